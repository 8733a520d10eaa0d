"""Written polynomials with a shape, and NumPy's rules for combining them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from hpcpoly.arrays import Ints
from hpcpoly.errors import InputError
from hpcpoly.modelling import nodes, numbers, terms
from hpcpoly.modelling.compiler import Compiled, Lifted, compile_terms
from hpcpoly.modelling.nodes import Node, Sum, Term
from hpcpoly.modelling.terms import Terms
from hpcpoly.polynomial.table import Table

Shape = tuple[int, ...]


class Grid:
    """An array of written polynomials. The node has a row for each element, in C order."""

    def __init__(self, node: Node, shape: Shape = ()) -> None:
        self.node, self.shape = node, shape

    def __reduce__(self) -> tuple[Any, ...]:
        compiled = self.compiled
        return lifted, (Compiled(compiled.variables, compiled.symbols, compiled.table), self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def terms(self) -> Terms:
        flat = nodes.flatten(self.node)
        if self.shape:
            self.node = flat
        return flat

    @cached_property
    def places(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    @cached_property
    def compiled(self) -> Compiled:
        variables, symbols, (table,) = compile_terms([self.terms])
        return Compiled(variables, symbols, table)

    def at(self, places: Any) -> Grid:
        """The elements at these flat positions, in their shape."""
        if places.ndim == 0:
            return Grid(nodes.row_of(self.terms, int(places)))
        return Grid(self.terms.take(places.ravel()), places.shape)

    def spread_to(self, shape: Shape) -> Ints:
        """For each element of a broadcast shape, its flat position here."""
        return np.broadcast_to(self.places, shape).ravel()


class Wrapper:
    """The base of the public expression classes, which hold a grid."""

    __slots__ = ("_grid",)
    _grid: Grid


def lifted(compiled: Compiled, shape: Shape) -> Grid:
    return shaped(Lifted(compiled.variables, compiled.symbols)(compiled.table), shape)


def shaped(rows: Terms, shape: Shape) -> Grid:
    return Grid(rows, shape) if shape else Grid(nodes.row_of(rows, 0))


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def is_operand(value: Any) -> bool:
    listed = isinstance(value, (Wrapper, list, tuple, range))
    return listed or numbers.is_number(value) or hasattr(value, "__array__") or is_sparse(value)


def grid_of(value: Any) -> Grid:
    """A polynomial, a number, or an array or nested list of either."""
    if isinstance(value, Wrapper):
        return value._grid
    if isinstance(value, Grid):
        return value
    if numbers.is_number(value):
        return Grid(numbers.term_of(value) if value else Sum(()))
    if not is_operand(value):
        raise InputError(f"expected a polynomial or a number, not {numbers.describe(value)}")
    if isinstance(value, (list, tuple)) and value and all(isinstance(item, Wrapper) for item in value):
        grids = [item._grid for item in value]
        if all(grid.shape == grids[0].shape for grid in grids) and grids[0].shape:
            return Grid(Terms.stack([grid.terms for grid in grids]), (len(grids), *grids[0].shape))
    elements = array_of(value)
    if elements.dtype == object:
        items = [grid_of(item) for item in elements.flat]
        if any(item.shape for item in items):
            raise InputError("the items of an array must all have the same shape")
        return shaped(nodes.gather([nodes.leaves(item.node) for item in items]), elements.shape)
    rows = numbers.terms_of(elements)
    return shaped(Terms(rows.table.where(rows.table.coefficients != 0), rows.sources), elements.shape)


def array_of(value: Any) -> np.ndarray:
    try:
        return np.asarray(value.toarray() if is_sparse(value) else value)
    except InputError:
        raise
    except ValueError:
        raise InputError("the items of an array must all have the same shape") from None


def common_shape(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"the shapes {' and '.join(map(str, shapes))} do not broadcast together") from None


def broadcast(grid: Grid, shape: Shape) -> Grid:
    return grid if grid.shape == shape else grid.at(grid.spread_to(shape).reshape(shape))


def add(a: Grid, b: Grid, subtract: bool = False) -> Grid:
    if a.shape != b.shape:
        shape = common_shape(a.shape, b.shape)
        a, b = broadcast(a, shape), broadcast(b, shape)
    return Grid(Sum((a.node,), (b.node,), a.size) if subtract else Sum((a.node, b.node), (), a.size), a.shape)


def subtract(a: Grid, b: Grid) -> Grid:
    return add(a, b, subtract=True)


def negative(a: Grid) -> Grid:
    return Grid(-a.node, a.shape)


def multiply(a: Grid, b: Grid) -> Grid:
    if not a.shape and not b.shape:
        return Grid(nodes.multiply(a.node, b.node))
    shape = common_shape(a.shape, b.shape)
    return Grid(terms.elementwise(a.terms, a.spread_to(shape), b.terms, b.spread_to(shape)), shape)


def divide(a: Any, divisor: Any) -> Grid:
    if numbers.is_number(divisor):
        return multiply(grid_of(a), Grid(numbers.term_of(numbers.reciprocal(divisor))))
    divisors = None if isinstance(divisor, Wrapper) else array_of(divisor)
    if divisors is None or (divisors.dtype == object and any(isinstance(item, Wrapper) for item in divisors.flat)):
        raise InputError("division by a polynomial does not give a polynomial; multiply through by it instead")
    distinct, which = np.unique(divisors, return_inverse=True)
    reciprocals = numbers.terms_of(np.array([numbers.reciprocal(value) for value in distinct], dtype=object))
    return multiply(grid_of(a), shaped(reciprocals.take(which.ravel()), divisors.shape))


def power(base: Any, exponent: Any) -> Grid:
    if isinstance(exponent, Wrapper):
        raise InputError("a variable in an exponent does not give a polynomial")
    a = grid_of(base)
    if numbers.is_number(exponent):
        whole = numbers.exponent_of(exponent)
        return Grid(terms.power(a.terms, whole) if a.shape else nodes.power(a.node, whole), a.shape)
    given = array_of(exponent)
    shape = common_shape(a.shape, given.shape)
    checked = np.array([numbers.exponent_of(value) for value in given.flat], dtype=np.int64).reshape(given.shape)
    exponents, rows, bases = np.broadcast_to(checked, shape).ravel(), a.spread_to(shape), a.terms.singles
    parts = [terms.power(bases.take(rows[exponents == whole]), whole) for whole in np.unique(exponents).tolist()]
    return shaped(Terms.stack(parts).take(np.argsort(np.argsort(exponents, kind="stable"))), shape)


def total(a: Grid, axis: int | Sequence[int] | None = None, keepdims: bool = False) -> Grid:
    axes = _axes(a, axis)
    kept = tuple(1 if k in axes else length for k, length in enumerate(a.shape))
    shape = kept if keepdims else tuple(length for k, length in enumerate(a.shape) if k not in axes)
    if math.prod(kept) == 1:
        return shaped(a.terms.summed(np.array([0, a.size])), shape)
    targets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), a.shape)
    return Grid(a.terms.regrouped(targets.ravel(), math.prod(kept)), shape)


def mean(a: Grid, axis: int | Sequence[int] | None = None, keepdims: bool = False) -> Grid:
    return divide(total(a, axis, keepdims), math.prod(a.shape[k] for k in _axes(a, axis)))


def product(a: Grid, axis: int | Sequence[int] | None = None) -> Grid:
    axes = _axes(a, axis)
    places = np.moveaxis(a.places, axes, range(len(axes)))
    shape = places.shape[len(axes) :]
    layers = places.reshape(math.prod(places.shape[: len(axes)]), *shape)
    factors = [a.at(layer) for layer in layers] or [broadcast(Grid(Term(1.0)), shape)]
    return reduce(multiply, factors)


def rearranged(arrange: Callable[..., Any], *grids: Grid) -> Grid:
    """Applies a NumPy function that only moves elements about, or fills in zeros."""
    starts = np.cumsum([1, *(grid.size for grid in grids)])
    try:
        places = np.asarray(arrange(*(start + grid.places for start, grid in zip(starts, grids, strict=False))))
    except ValueError as error:
        raise InputError(str(error)) from None
    zero = Terms(Table.single(np.zeros((0, 1)), []))
    return Grid(Terms.stack([zero, *(grid.terms for grid in grids)]), (int(starts[-1]),)).at(places)


def _axes(a: Grid, axis: int | Sequence[int] | None) -> tuple[int, ...]:
    try:
        return normalize_axis_tuple(range(len(a.shape)) if axis is None else axis, len(a.shape))
    except ValueError as error:
        raise InputError(str(error)) from None
