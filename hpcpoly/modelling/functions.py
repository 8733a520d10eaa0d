"""The modelling functions."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.modelling import numbers, points, rotations
from hpcpoly.modelling.collecting import flattened, is_collection, native
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.constraint import Constraint, either
from hpcpoly.modelling.declaration import declare, named
from hpcpoly.modelling.expression import PolynomialArray, wrap
from hpcpoly.modelling.grid import Shape, Wrapper, array_of, broadcast, common_shape, grid_of, holds_expressions, lifted
from hpcpoly.modelling.matrices import MatrixInequality
from hpcpoly.modelling.values import is_complex, value_of
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols


def variables(
    names: str | Sequence[str], shape: Any = None, *, lower: Any = None, upper: Any = None, domain: str = "real"
) -> Any:
    """A variable for "x", an array that unpacks for "x y", and an array v[0], v[1], ... for "v" with a shape."""
    return wrap(declare(names, shape, lower, upper, domain))


def rotation(names: str | Sequence[str], order: int = 3) -> Any:
    """A matrix in SO(2) or SO(3). Any problem that uses one of its entries gets its constraints."""
    return wrap(rotations.rotation(names, order))


def array(items: Any) -> Any:
    """An array of polynomials from nested lists or a NumPy array."""
    return wrap(value_of(native(items)))


def sqrt(x: Any) -> Any:
    """The square root. Points where x < 0 are infeasible."""
    return np.sqrt(_operand(x))


def cos(angle: Any) -> Any:
    """Of whole multiples of angles, added to each other and to a number."""
    return np.cos(_operand(angle))


def sin(angle: Any) -> Any:
    """Of whole multiples of angles, added to each other and to a number."""
    return np.sin(_operand(angle))


def maximum(*items: Any) -> Any:
    """The largest of two or more, elementwise."""
    return _extremum(np.maximum, items)


def minimum(*items: Any) -> Any:
    """The least of two or more, elementwise."""
    return _extremum(np.minimum, items)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """As numpy.linalg.norm. By default, the root of the sum of the squares of all elements."""
    return np.linalg.norm(_operand(x), ord, axis, keepdims)


def any_of(options: Any) -> Constraint:
    """At least one of the options holds. An option is a constraint, or a list or array of them that all hold."""
    if not is_collection(options):
        raise InputError(f"any_of takes a list of options, such as [x <= 1, y <= 1], not {numbers.describe(options)}")
    listed = [list(flattened(option)) for option in options]
    if any(isinstance(constraint, MatrixInequality) for option in listed for constraint in option):
        raise InputError("any_of cannot hold a matrix inequality; with a binary variable b, write psd(b * M)")
    return Constraint(wrap(either(listed)), equality=True)


def between(lower: Any, expression: Any, upper: Any) -> list[Constraint]:
    """lower ≤ expression ≤ upper, elementwise. An infinite bound or None drops its side; equal ones give ==."""
    body = grid_of(native(expression))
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
    elements = array(vector)
    return ((abs(elements) if is_complex(elements) else elements) ** 2).sum() == array(radius) ** 2


def evaluate(expression: Any, point: Mapping[str, Any]) -> Any:
    """The written form's value at a point, for an expression, a number, an array or list of them, or a name."""
    if isinstance(expression, str):
        return points.value_named(expression, point)
    return points.value_at(value_of(native(expression)), point)


def expansion(expression: Any, names: Sequence[str]) -> tuple[Table, Shape]:
    """The elements multiplied out, in C order, with variable j + 1 standing for names[j]."""
    grid = grid_of(native(expression))
    return points.expanded_in(grid, names), grid.shape


def polynomials(table: Table, names: Sequence[str], like: Any = ()) -> PolynomialArray:
    """The way back from `expansion`. Variables that occur in `like` keep their bounds, domains and order."""
    variables, known = named(names), grid_of(like).compiled.variables
    place = {name: len(names) + k for k, name in enumerate(known.names)}
    chosen = np.array([place.get(name, j) for j, name in enumerate(names)], dtype=np.int64)
    variables = variables.stack([variables, known]).take(chosen)
    return wrap(lifted(Compiled(variables, Symbols(len(names)), table), (len(table),)))


def _operand(item: Any) -> Any:
    """An expression, or numbers that NumPy's functions take."""
    if holds_expressions(item := native(item)):
        return array(item)
    return numbers.scalars_of(item, "the arguments")


def _extremum(function: np.ufunc, items: Sequence[Any]) -> Any:
    if len(items) < 2:
        name = function.__name__
        raise InputError(f"{name} takes two or more arguments; for the {name} within an array, use its .{name[:3]}()")
    items = list(map(native, items))
    return reduce(function, map(array if any(map(holds_expressions, items)) else _operand, items))


def _plain(bounds: np.ndarray) -> np.ndarray:
    """The bounds, with nan for each polynomial."""
    if bounds.dtype != object:
        return bounds
    plain = [np.nan if isinstance(bound, Wrapper) else bound for bound in bounds.flat]
    return np.array(plain, dtype=object).reshape(bounds.shape)
