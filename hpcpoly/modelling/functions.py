"""The modelling functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.errors import InputError
from hpcpoly.modelling import numbers, points
from hpcpoly.modelling.compiler import Compiled
from hpcpoly.modelling.constraint import Constraint
from hpcpoly.modelling.declaration import declare, named
from hpcpoly.modelling.expression import PolynomialArray, wrap
from hpcpoly.modelling.grid import Shape, Wrapper, array_of, broadcast, common_shape, grid_of, lifted
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols


def variables(
    names: str | Sequence[str], shape: Any = None, *, lower: Any = None, upper: Any = None, domain: str = "real"
) -> Any:
    """A variable for "x", an array that unpacks for "x y", and an array v[0], v[1], ... for "v" with a shape."""
    return wrap(declare(names, shape, lower, upper, domain))


def array(items: Any) -> Any:
    """An array of polynomials from nested lists or a NumPy array."""
    return wrap(grid_of(items))


def between(lower: Any, expression: Any, upper: Any) -> list[Constraint]:
    """lower ≤ expression ≤ upper, elementwise. An infinite bound or None drops its side; equal ones give ==."""
    body = grid_of(expression)
    sides = [array_of(-np.inf if lower is None else lower), array_of(np.inf if upper is None else upper)]
    shape = common_shape(body.shape, *(side.shape for side in sides))
    middle = wrap(broadcast(body, shape)) if shape else wrap(body)
    low, high = (np.broadcast_to(side, shape) for side in sides)
    # Only numbers are compared: a bound may itself be a polynomial.
    plain_low, plain_high = _plain(low), _plain(high)
    with np.errstate(invalid="ignore"):
        fixed = (plain_low == plain_high) & (plain_low != -np.inf) & (plain_high != np.inf)
    parts = (
        (fixed, lambda f, low, _: f == low),
        (~fixed & (plain_low != -np.inf), lambda f, low, _: f >= low),
        (~fixed & (plain_high != np.inf), lambda f, _, high: f <= high),
    )
    return [
        compare(middle, low, high) if np.all(which) else compare(middle[which], low[which], high[which])
        for which, compare in parts
        if np.any(which)
    ]


def sphere(vector: Any, radius: Any = 1) -> Constraint:
    """The sum of the squares of the elements equals radius²."""
    if not array(vector).size or not numbers.exact(radius) > 0:
        raise InputError("a sphere needs at least one variable and a positive radius")
    return (array(vector) ** 2).sum() == array(radius) ** 2


def evaluate(expression: Any, point: Mapping[str, float]) -> float | Floats:
    """The written form's value at a point, for a polynomial, a number, or an array or list of them."""
    return points.value_at(grid_of(expression), point)


def expansion(expression: Any, names: Sequence[str]) -> tuple[Table, Shape]:
    """The elements multiplied out, in C order, with variable j + 1 standing for names[j]."""
    grid = grid_of(expression)
    return points.expanded_in(grid, names), grid.shape


def polynomials(table: Table, names: Sequence[str], like: Any = ()) -> PolynomialArray:
    """The way back from `expansion`. Variables that occur in `like` keep their bounds, domains and order."""
    variables, known = named(names), grid_of(like).compiled.variables
    place = {name: len(names) + k for k, name in enumerate(known.names)}
    chosen = np.array([place.get(name, j) for j, name in enumerate(names)], dtype=np.int64)
    variables = variables.stack([variables, known]).take(chosen)
    return wrap(lifted(Compiled(variables, Symbols(len(names)), table), (len(table),)))


def _plain(bounds: np.ndarray) -> np.ndarray:
    """The bounds, with nan for each polynomial."""
    if bounds.dtype != object:
        return bounds
    plain = [np.nan if isinstance(bound, Wrapper) else bound for bound in bounds.flat]
    return np.array(plain, dtype=object).reshape(bounds.shape)
