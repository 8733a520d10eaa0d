"""Points from a relaxation: random roundings of its moments, each improved one coordinate at a time."""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of
from hpcpoly.branching.semidefinite.quadratic import Frame, Quadratic
from hpcpoly.branching.semidefinite.work import seconds
from hpcpoly.jit import inner_kernel, kernel
from hpcpoly.tuning import semidefinite_nodes as tuning


class _Terms(NamedTuple):
    """The constraints, each divided by its largest coefficient, as the terms value·xᵢ·x_other of each variable i."""

    starts: Ints
    rows: Ints  # ascending for each variable
    others: Ints
    values: Floats
    constants: Floats
    equalities: Bools


_Problem = tuple[Floats, _Terms, Floats, Floats, Floats]  # the objective, the constraints, two bounds, and spacings
_State = tuple[Floats, Floats, Floats]  # x, half the objective's gradient, and the constraints' values
_STILL = 1e-9  # a relative change that counts as none


class Rounding:
    """Its points stay in the node's box, so that different nodes search different regions."""

    def __init__(self, quadratic: Quadratic) -> None:
        self._quadratic, lifted = quadratic, quadratic.lifted
        matrix = lifted.rows[1:]
        rows, (a, b) = owners_of(matrix.indptr), quadratic.factors[matrix.indices].T
        largest = np.full(matrix.shape[0], 1e-300)
        np.maximum.at(largest, rows, abs(matrix.data) * (a > 0))
        values = matrix.data / np.where(largest > 1e-300, largest, 1.0)[rows]
        constants = np.bincount(rows, values * (a == 0), matrix.shape[0]).astype(float)
        own = np.concatenate((a > 0, (b > 0) & (b != a)))
        variables, others, rows, values = (np.append(*two)[own] for two in ((a, b), (b, a), (rows,) * 2, (values,) * 2))
        order, starts = np.lexsort((rows, variables)), offsets_of(np.bincount(variables, minlength=lifted.z))
        self._terms = _Terms(starts, rows[order], others[order], values[order], constants, lifted.equalities[1:])

    def best(
        self, frame: Frame, factor: Floats, count: int, random: np.random.Generator
    ) -> tuple[float, Floats, float]:
        """The value of the best of so many, which is ∞ if none is feasible; its x; and the work."""
        quadratic = self._quadratic
        # The first is the mean. The others are cut by random hyperplanes, or scattered about the mean.
        mean, draws = factor[:, 0] @ factor, random.standard_normal((count, len(factor))) @ factor
        u = np.where(frame.two_valued, np.sign(draws * draws[:, :1]), mean + draws - draws[:, :1] * mean)
        u[0] = mean
        x = frame.points(u)
        price = float((abs(frame.objective[1:]).sum(axis=1) / frame.radii[frame.free]).max(initial=0)) or 1.0
        problem = quadratic.objective, self._terms, frame.lower, frame.upper, quadratic.spacings
        values, operations = _improve(x, problem, price, tuning.SWEEPS, tuning.EXCHANGE_OPERATIONS, tuning.FEASIBLE)
        best = int(np.argmin(values))
        return float(values[best]), x[best], seconds(tuning.ROUNDING_SECONDS, 1, operations)


@inner_kernel
def _violation(activity: float, is_equality: bool) -> float:
    return abs(activity) if is_equality else max(-activity, 0.0)


@inner_kernel
def _shift_rows(terms: _Terms, activities: Floats, x: Floats, i: int, step: float, for_good: bool) -> float:
    """How much the violations grow when xᵢ takes this step."""
    growth = change = 0.0
    for k in range(terms.starts[i], terms.starts[i + 1]):
        row, other = terms.rows[k], terms.others[k]
        change += terms.values[k] * step * (2 * x[i] + step if other == i else x[other])
        if k + 1 == terms.starts[i + 1] or terms.rows[k + 1] != row:
            is_equality = terms.equalities[row]
            growth += _violation(activities[row] + change, is_equality) - _violation(activities[row], is_equality)
            activities[row] += change if for_good else 0.0
            change = 0.0
    return growth


@inner_kernel
def _repair(terms: _Terms, activities: Floats, x: Floats, i: int) -> float:
    """Newton's step of xᵢ for the most violated row that it can move."""
    step = worst = slope = 0.0
    for k in range(terms.starts[i], terms.starts[i + 1]):
        row, other = terms.rows[k], terms.others[k]
        slope += terms.values[k] * x[other] * (2 if other == i else 1)
        if k + 1 == terms.starts[i + 1] or terms.rows[k + 1] != row:
            violation = _violation(activities[row], terms.equalities[row])
            if slope and violation > worst:
                step, worst = -activities[row] / slope, violation
            slope = 0.0
    return step


@inner_kernel
def _best_move(state: _State, problem: _Problem, i: int, weight: float) -> tuple[float, float]:
    """A value for xᵢ, and the change that it makes to the objective plus weight·violations. That is 0 if it stays."""
    (x, slopes, activities), (objective, terms, lower, upper, spacings) = state, problem
    curvature, spacing, best, least = objective[i, i], spacings[i], x[i], 0.0
    aim = x[i] - slopes[i] / curvature if curvature > 0 else lower[i] if slopes[i] > 0 else upper[i]
    if spacing:
        trials = x[i] + spacing * np.rint((aim - x[i]) / spacing), x[i] - spacing, x[i] + spacing
    else:
        trials = aim, x[i] + _repair(terms, activities, x, i), x[i]
    for unbounded in trials:
        trial = min(max(unbounded, lower[i]), upper[i])
        step = trial - x[i]
        if abs(step) > _STILL * (upper[i] - lower[i]) * (spacing == 0):
            change = step * (2 * slopes[i] + curvature * step)
            change += weight * _shift_rows(terms, activities, x, i, step, False) if weight else 0.0
            if change < least:
                best, least = trial, change
    return best, least


@inner_kernel
def _move(state: _State, problem: _Problem, i: int, value: float) -> float:
    """Returns the growth of the violations."""
    (x, slopes, activities), objective = state, problem[0]
    step = value - x[i]
    growth = _shift_rows(problem[1], activities, x, i, step, True)
    for j in range(len(x)):
        slopes[j] += step * objective[i, j]
    x[i] = value
    return growth


@kernel
def _exchange(state: _State, problem: _Problem, i: int, weight: float) -> bool:
    """Moves xᵢ as the objective alone would have it, if the move of one other variable makes up for the violations."""
    old, (new, change) = state[0][i], _best_move(state, problem, i, 0.0)
    if new == old:
        return False
    change += weight * _move(state, problem, i, new)
    partner, value, least = i, old, -change - _STILL * weight
    for j in range(1, len(state[0])):
        trial, other = _best_move(state, problem, j, weight)
        if j != i and other < least:
            partner, value, least = j, trial, other
    _move(state, problem, partner, value)
    return partner != i


@kernel
def _improve(
    points: Floats, problem: _Problem, price: float, sweeps: int, exchanges: int, tolerance: float
) -> tuple[Floats, int]:
    """Descends on the objective plus a rising price for violations. Returns the values, and a count of operations."""
    (objective, terms, _, _, spacings), values, total = problem, np.full(len(points), np.inf), 0
    count = len(spacings)
    sweep = 8 * count + 3 * len(terms.rows) + len(terms.constants)
    for p in range(len(points)):
        state = x, _, activities = np.zeros(count), objective[0].copy(), terms.constants.copy()
        x[0] = 1.0
        for i in range(1, count):
            _move(state, problem, i, points[p, i])
        # A high price keeps close to the rounding. One that rises slowly gives up the least useful moves first.
        weight, growth = (price / 16, 1.3) if p % 2 else (2 * price, 8.0)
        worst, operations = np.inf, sweep
        for _ in range(sweeps):
            has_moved, operations = False, operations + sweep
            for i in range(1, count):
                value, change = _best_move(state, problem, i, weight)
                if change < 0:
                    _move(state, problem, i, value)
                    has_moved = True
            if len(activities) and not has_moved and (worst <= tolerance or weight > price):
                for i in range(1, count):
                    if spacings[i] and operations < exchanges:
                        has_moved |= _exchange(state, problem, i, weight)
                        operations += sweep
            worst = 0.0
            for row in range(len(activities)):
                worst = max(worst, _violation(activities[row], terms.equalities[row]))
            if not has_moved and (worst <= tolerance or weight > 100 * price):
                break
            weight *= growth if worst > tolerance and weight <= 100 * price else 1.0
        points[p], total = x, total + operations
        if worst <= tolerance:
            values[p] = x @ (objective @ x)
    return values, total
