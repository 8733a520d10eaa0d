"""Expressions that may be complex, as a grid or a pair of them, and the linear and bilinear maps on those."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpcpoly.arrays import Bools, Ints
from hpcpoly.errors import InputError
from hpcpoly.modelling import grid, operators
from hpcpoly.modelling import matmul as real_matmul
from hpcpoly.modelling.compiler import compile_terms
from hpcpoly.modelling.grid import Grid, Shape, Wrapper, array_of, grid_of, is_sparse
from hpcpoly.modelling.nodes import Sum
from hpcpoly.modelling.terms import Terms
from hpcpoly.polynomial.table import Table

# A matrix that was computed as a Hermitian one is off by less than this, relative to its largest entry.
_ROUNDING = 1e-12
_MOST_AXES = 64


@dataclass(frozen=True, eq=False)
class Pair:
    """A complex expression, or an array of them."""

    real: Grid
    imag: Grid

    @property
    def shape(self) -> Shape:
        return self.real.shape

    @property
    def size(self) -> int:
        return self.real.size

    @property
    def places(self) -> Ints:
        return self.real.places

    def at(self, places: Any) -> Value:
        return _paired(self.real.at(places), self.imag.at(places))

    @cached_property
    def rows(self) -> Grid:
        """With a last axis for the two parts."""
        return grid.rearranged(lambda *places: np.stack(places, axis=-1), self.real, self.imag)

    @cached_property
    def negligible(self) -> Bools:
        """For each of `rows`, whether it multiplies out to zero, but for rounding in the coefficients."""
        (compiled,) = compile_terms([self.rows.terms])
        symbols, table = compiled.symbols, compiled.table
        unsigned = replace(
            symbols, constants=tuple(map(abs, symbols.constants)), definitions=symbols.definitions.absolute()
        )
        parts, sizes = symbols.expand(table), unsigned.expand(table.absolute())
        # Each coefficient is compared with those of its degree in its element.
        scales = np.zeros((self.size, 1 + max(parts.degree, sizes.degree)))
        np.maximum.at(scales, (sizes.owners // 2, np.count_nonzero(sizes.monomials, axis=1)), sizes.coefficients)
        limits = _ROUNDING * scales[parts.owners // 2, np.count_nonzero(parts.monomials, axis=1)]
        return (parts.sums((np.abs(parts.coefficients) > limits).astype(float)) == 0).reshape(self.rows.shape)

    @property
    def is_real(self) -> bool:
        return bool(self.negligible[..., 1].all())

    def as_real(self) -> Grid:
        if not self.is_real:
            raise InputError(
                "this needs a real expression, and got a complex one: take its .real, its .imag, or abs(...)**2"
            )
        return grid.add(self.real, operators.nothing_of(self.imag))


Value = Grid | Pair


def is_complex(item: Any, axes: int = 0) -> bool:
    if isinstance(item, Wrapper):
        return isinstance(item._value, Pair)
    if isinstance(item, (float, int, Grid)):
        return False
    if isinstance(item, (list, tuple)):
        return axes < _MOST_AXES and any(is_complex(part, axes + 1) for part in item)
    kind = "c" if isinstance(item, (complex, Pair)) else getattr(getattr(item, "dtype", None), "kind", None)
    return kind == "c" or (kind == "O" and is_complex(array_of(item).ravel().tolist(), axes + 1))


def value_of(item: Any) -> Value:
    """As `grid_of`, for what may be complex."""
    if isinstance(item, Wrapper):
        return item._value
    if isinstance(item, (Grid, Pair)):
        return item
    if isinstance(item, (float, int)):
        return grid_of(item)
    real, imag = parts_of(item)
    return grid_of(real) if imag is None else _paired(grid_of(real), grid_of(imag))


def real_of(item: Any) -> Grid:
    value = value_of(item)
    return value if isinstance(value, Grid) else value.as_real()


def plainest(value: Value) -> Value:
    """Real, if it is."""
    return value.as_real() if isinstance(value, Pair) and value.is_real else value


def parts_of(item: Any) -> tuple[Any, Any]:
    """The real part, and the imaginary part or None. Matrices of numbers stay as they are, dense or sparse."""
    if not is_complex(item):
        return item, None
    if isinstance(item, (Wrapper, Pair)):
        pair: Any = value_of(item)
        return pair.real, pair.imag
    elements: Any = item.tocoo() if is_sparse(item) else item if np.isscalar(item) else array_of(item)
    if getattr(elements, "dtype", None) != np.dtype(object):
        return elements.real, elements.imag
    real, imag = np.empty((2, elements.size), dtype=object)
    for k, (first, second) in enumerate(map(parts_of, elements.flat)):
        real[k], imag[k] = first, 0 if second is None else second
    return grid_of(real.reshape(elements.shape)), grid_of(imag.reshape(elements.shape))


def real_part(a: Value) -> Grid:
    return a if isinstance(a, Grid) else a.real


def imaginary_part(a: Value) -> Grid:
    if isinstance(a, Pair):
        return a.imag
    return grid.shaped(Terms(Table.single(np.zeros((0, 1)), [])).take(np.zeros(a.size, dtype=np.int64)), a.shape)


def conjugate(a: Value) -> Value:
    return a if isinstance(a, Grid) else Pair(a.real, grid.negative(a.imag))


def rows_of(a: Value) -> Grid:
    """All its real polynomials."""
    return a if isinstance(a, Grid) else a.rows


def linear(function: Callable[..., Grid], *operands: Value) -> Value:
    """Applies a map that is linear in all its operands together."""
    if Pair not in map(type, operands):
        return function(*operands)
    return Pair(function(*map(real_part, operands)), function(*map(imaginary_part, operands)))


def add(a: Value, b: Value) -> Value:
    return grid.add(a, b) if isinstance(a, Grid) and isinstance(b, Grid) else linear(grid.add, a, b)


def subtract(a: Value, b: Value) -> Value:
    return grid.subtract(a, b) if isinstance(a, Grid) and isinstance(b, Grid) else linear(grid.subtract, a, b)


def multiply(a: Value, b: Value) -> Value:
    return grid.multiply(a, b) if isinstance(a, Grid) and isinstance(b, Grid) else _bilinear(grid.multiply, a, b)


def matmul(a: Any, b: Any) -> Value:
    return _bilinear(real_matmul.matmul, a, b)


def total(a: Value, axis: Any = None, keepdims: bool = False) -> Value:
    return linear(lambda part: grid.total(part, axis, keepdims), a)


def rearranged(arrange: Callable[..., Any], *items: Any) -> Value:
    """Applies a NumPy function that only moves elements about, or fills in zeros."""
    return linear(partial(grid.rearranged, arrange), *map(value_of, items))


def reshaped(a: Value, shape: Shape) -> Value:
    return linear(lambda part: grid.shaped(part.terms, shape), a)


def _bilinear(function: Callable[[Any, Any], Grid], a: Any, b: Any) -> Value:
    (p, q), (r, s) = parts_of(a), parts_of(b)
    if q is None and s is None:
        return function(p, r)
    if q is None or s is None:
        return Pair(function(p, r), function(p, s) if q is None else function(q, r))
    return Pair(grid.subtract(function(p, r), function(q, s)), grid.add(function(p, s), function(q, r)))


def _paired(real: Grid, imag: Grid) -> Value:
    """Real, if the imaginary part has no terms."""
    node = imag.node
    is_empty = (
        not len(node.table.coefficients) if isinstance(node, Terms) else isinstance(node, Sum) and not node.length
    )
    return real if is_empty else Pair(real, imag)
