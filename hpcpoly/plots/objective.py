"""A problem in one or two variables: its objective, its feasible set and the points found."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.display import shown_name
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, REAL, SPIN, WrittenProblem
from hpcpoly.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID, _LONGEST_NAME = 301, 40
_OPTIMISER: dict[str, Any] = {"marker": "*", "color": "crimson", "mec": "white", "ms": 15, "ls": "", "zorder": 5}


def draw_curve(axes: Axes, problem: WrittenProblem, result: Result) -> None:
    x = _axis(problem, result, 0)
    f, constraints = _on_grid(problem, [x])
    axes.plot(x, f)
    axes.set(title="The objective", xlabel=_label(problem, 0))
    if not (allowed := _allowed(problem, [x], constraints)).all():
        shade = {"transform": axes.get_xaxis_transform(), "color": "0.85", "label": "infeasible"}
        axes.fill_between(x, 0, 1, where=~allowed, **shade)  # type: ignore[arg-type]
    roots = [x[1:][np.diff(np.sign(g)) != 0] for g, equal in zip(constraints, problem.equalities, strict=True) if equal]
    _draw_lines(axes, "x", np.concatenate([[], *roots]).tolist(), "an equality holds")
    _draw_lines(axes, "x", _discrete_values(problem.domains[0], x), "allowed values")
    _draw_points(axes, result, [[*point.values(), result.value] for point in result.points])


def draw_contours(axes: Axes, problem: WrittenProblem, result: Result) -> None:
    sides = [_axis(problem, result, variable) for variable in (0, 1)]
    grid = list(np.meshgrid(*sides))
    f, constraints = _on_grid(problem, grid)
    axes.set(title="The objective and the feasible set", xlabel=_label(problem, 0), ylabel=_label(problem, 1))
    # Quantiles, crowded towards the optimum, since a polynomial's range on a box is vast.
    shares = np.linspace(0, 1, 15) ** 2
    finite = np.ma.compressed(f)
    if (
        len(finite)
        and len(levels := np.unique(np.quantile(finite, shares if problem.sense == "min" else 1 - shares))) > 1
    ):
        from matplotlib.colors import BoundaryNorm

        filled = axes.contourf(*grid, f, levels, norm=BoundaryNorm(levels, 256), cmap="viridis")
        axes.figure.colorbar(filled, ax=axes, format="%.3g")
    if not (allowed := _allowed(problem, grid, constraints)).all():
        axes.contourf(*grid, allowed.astype(float), [-1, 0.5], colors="white", alpha=0.75)
        axes.fill([], [], color="0.88", label="infeasible (pale)")
    for g, equal in zip(constraints, problem.equalities, strict=True):
        if g.min() < 0 < g.max():
            axes.contour(*grid, g, [0], colors="orangered" if equal else "black", linewidths=2 if equal else 0.8)
    if problem.equalities.any():
        axes.plot([], [], color="orangered", lw=2, label="an equality holds")
    for variable, side in enumerate(sides):
        values = _discrete_values(problem.domains[variable], side)
        _draw_lines(axes, "xy"[variable], values, f"allowed values of {_label(problem, variable)}")
    _draw_points(axes, result, [list(point.values()) for point in result.points])
    axes.set(xlim=sides[0][[0, -1]], ylim=sides[1][[0, -1]])


def _label(problem: WrittenProblem, variable: int) -> str:
    """Matplotlib would take what lies between dollars for a formula."""
    name = shown_name(problem.names[variable])
    return (name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…").replace("$", r"\$")


def _on_grid(problem: WrittenProblem, coordinates: list[Floats]) -> tuple[Floats, list[Floats]]:
    """The objective and each constraint, as written: an expansion can cancel badly far from the origin."""
    symbols: list[Any] = [np.ones_like(coordinates[0]), *coordinates, *map(float, problem.symbols.constants)]

    def evaluated(table: Table, row: int) -> Floats:
        total = np.zeros_like(coordinates[0])
        for term in range(table.offsets[row], table.offsets[row + 1]):
            factors = zip(*np.unique(table.monomials[term], return_counts=True), strict=True)
            total += table.coefficients[term] * math.prod(symbols[symbol] ** power for symbol, power in factors)
        return total

    for row in range(len(problem.symbols.definitions)):
        symbols.append(evaluated(problem.symbols.definitions, row))
    constraints = [evaluated(problem.constraints, row) for row in range(len(problem.constraints))]
    return np.ma.masked_invalid(evaluated(problem.objective, 0)), constraints


def _axis(problem: WrittenProblem, result: Result, variable: int) -> Floats:
    """Round the points, or the origin, and out to the variable's bounds where those are near."""
    lower, upper = problem.lower[variable], problem.upper[variable]
    known = [point[problem.names[variable]] for point in result.points] or [np.clip(0.0, lower, upper)]
    low, high = min(known), max(known)
    reach = max(1.5, 0.3 * (high - low), 0.5 * max(abs(low), abs(high)))
    low, high = (
        (lower if low - lower <= 5 * reach else low - reach),
        (upper if upper - high <= 5 * reach else high + reach),
    )
    margin = 0.05 * (high - low) or 1.0
    return np.linspace(low - margin, high + margin, _GRID)


def _allowed(problem: WrittenProblem, coordinates: list[Floats], constraints: list[Floats]) -> np.ndarray:
    """Where the bounds and inequalities hold."""
    tests = [(low <= x) & (x <= high) for low, x, high in zip(problem.lower, coordinates, problem.upper, strict=True)]
    return np.all(
        tests + [g >= 0 for g, equal in zip(constraints, problem.equalities, strict=True) if not equal], axis=0
    )


def _discrete_values(domain: int, axis: Floats) -> list[float]:
    first, last = np.ceil(axis[0]), np.floor(axis[-1])
    whole = np.arange(first, last + 1).tolist() if last - first <= 100 else []
    return {REAL: [], BINARY: [0.0, 1.0], SPIN: [-1.0, 1.0]}.get(domain, whole)


def _draw_points(axes: Axes, result: Result, places: list[list[float | None]]) -> None:
    if places:
        label = "optimisers" if result.status == "optimal" else "best points found"
        axes.plot(*np.array(places).T, label=label, **_OPTIMISER)


def _draw_lines(axes: Axes, axis: str, places: list[float], label: str) -> None:
    for number, place in enumerate(places):
        (axes.axvline if axis == "x" else axes.axhline)(place, color="orangered", ls=":", label=label * (number == 0))
