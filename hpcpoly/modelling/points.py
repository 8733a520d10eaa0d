"""Values for variables, in the forms that users give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.errors import InputError
from hpcpoly.modelling import calculus, numbers
from hpcpoly.modelling.compiler import renamed
from hpcpoly.modelling.declaration import names_of
from hpcpoly.modelling.grid import Grid, Shape, broadcast, common_shape, grid_of, shaped
from hpcpoly.modelling.terms import Terms
from hpcpoly.polynomial.table import Table


def value_at(grid: Grid, point: Mapping[str, Any]) -> float | Floats:
    names = grid.compiled.variables.names
    if missing := [name for name in names if name not in point]:
        raise InputError(f"the point has no value for {_some(missing)}")
    coordinates = numbers.floats_of([point[name] for name in names], "a point's coordinates")
    if coordinates.ndim != 1:
        raise InputError("give one number for each variable")
    values = grid.compiled(coordinates)
    return values.reshape(grid.shape) if grid.shape else float(values[0])


def point_from(grid: Grid, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, float]:
    """From a mapping, from keywords, or from numbers and arrays that follow the order of the variables."""
    names = grid.compiled.variables.names
    point: dict[str, float] = {}
    if len(arguments) == 1 and isinstance(arguments[0], Mapping):
        pairs = [*arguments[0].items(), *keywords.items()]
    else:
        pairs = list(keywords.items())
        if arguments:
            flat = np.concatenate([numbers.floats_of(part, "a point's coordinates").ravel() for part in arguments])
            if len(flat) != len(names):
                raise InputError(f"the point has {len(flat)} coordinates for {len(names)} variables ({_some(names)})")
            point = dict(zip(names, flat.tolist(), strict=True))
    for key, value in pairs:
        values = numbers.floats_of(value, "a point's coordinates")
        targets, shape = _targets(key, values.shape)
        point.update(zip(targets, np.broadcast_to(values, shape).ravel().tolist(), strict=True))
    return point


def substituted(grid: Grid, pairs: Sequence[tuple[Any, Any]]) -> Grid:
    names, replacements = [], []
    for key, value in pairs:
        replacement = grid_of(value)
        targets, shape = _targets(key, replacement.shape)
        names += targets
        replacements.append(broadcast(replacement, shape).terms)
    return shaped(calculus.substituted(grid.compiled, names, Terms.stack(replacements)), grid.shape)


def expanded_in(grid: Grid, names: Sequence[str]) -> Table:
    """Multiplied out, with variable j + 1 standing for names[j]."""
    number = {name: j + 1 for j, name in enumerate(names)}
    own, expanded = grid.compiled.variables.names, grid.compiled.expanded
    used = np.bincount(expanded.monomials.ravel(), minlength=len(own) + 1)[1:]
    if unknown := [name for name, uses in zip(own, used.tolist(), strict=True) if uses and name not in number]:
        raise InputError(f"unknown variable: {_some(unknown)}")
    return renamed(expanded, np.array([0, *(number.get(name, 0) for name in own)]))


def _targets(key: Any, given: Shape) -> tuple[list[str], Shape]:
    """The variables that a key stands for. The name "v" with an array of values stands for v[0], v[1], ..."""
    if isinstance(key, str) and given:
        return [f"{key}[{','.join(map(str, index))}]" for index in np.ndindex(given)], given
    names, shape = names_of(key)
    if common_shape(shape, given) != shape:
        raise InputError(f"values of shape {given} do not fit variables of shape {shape}")
    return names, shape


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
