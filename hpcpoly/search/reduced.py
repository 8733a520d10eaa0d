"""Local solves of a lifted problem with its quotients and powers put back, by sequential quadratic programming.

The constraints that define those are sharply curved, and their variables range over many magnitudes, so Newton steps
on the lifted problem crawl. They only finish what is found here.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, ranges
from hpcpoly.polynomial.operations import HALF, POWER, QUOTIENT, SWITCH
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.search.substitution import Substitution
from hpcpoly.tuning import local_search as tuning

# In the units of the scaled problem. The first stands for a value that is undefined.
_HUGE, _STEEPEST = 1e12, 1e4
_ACCURACY, _NEARLY_FEASIBLE, _AT_BOUND, _DEPENDENT = 1e-10, 1e-6, 1e-11, 1e-9


class ReducedSolver:
    """It leaves the discrete variables as they are. An extremum that is only pushed one way keeps its variable.

    Its functions are the minimised objective, the constraints that are left, and the radicands.
    """

    def __init__(self, problem: WrittenProblem) -> None:
        assert problem.lifting
        lifting, operations = problem.lifting, problem.lifting.operations
        chosen = np.isin(operations.kinds, (QUOTIENT, POWER)) | (lifting.closed & (operations.kinds != SWITCH))
        is_free = (problem.domains == REAL) & (lifting.lower < lifting.upper)
        is_free[lifting.visible + np.flatnonzero(chosen)] = is_free[lifting.visible + len(chosen) :] = False
        self.free = np.flatnonzero(is_free)
        self.lower, self.upper = lifting.lower[is_free], lifting.upper[is_free]

        is_kept = np.ones(len(problem.constraints), dtype=bool)
        is_kept[ranges(lifting.first_rows[:-1][chosen], np.diff(lifting.first_rows)[chosen])] = False
        # Any other radicand is a variable, which has a bound.
        is_root = np.array([exponent == HALF for exponent in operations.exponents], dtype=bool)
        is_root |= (operations.kinds == POWER) & (lifting.extras > 0)
        radicands = operations.operands.take(operations.starts[:-1][is_root])
        objective = problem.objective if problem.sense == "min" else -problem.objective
        table = Table.stack([objective, problem.constraints.take(np.flatnonzero(is_kept)), radicands])
        self.functions = Substitution(problem, chosen, table)
        self.equal = np.concatenate(([False], problem.equalities[is_kept], np.zeros(len(radicands), dtype=bool)))
        # Modelled, since a clock would make runs differ.
        count = len(self.free)
        self.step_seconds = 2e-4 + 1e-9 * (count**2 * (6 * count + len(table)) + self.functions.size * (20 + count))

    @classmethod
    def for_problem(cls, problem: WrittenProblem) -> "ReducedSolver | None":
        """None with a matrix inequality, with nothing to put back, or if too much is left for dense matrices."""
        if not (problem.lifting and np.isin(problem.lifting.operations.kinds, (QUOTIENT, POWER)).any()):
            return None
        if problem.matrix_spans:
            return None
        solver = cls(problem)
        return solver if solver.step_seconds <= tuning.REDUCED_STEP_SECONDS else None

    def __call__(self, start: Floats) -> tuple[Floats, bool, int]:
        """In all the problem's variables: the end, whether it is nearly feasible, and the number of steps."""
        point, steps, is_feasible = start, 0, True
        for _ in range(tuning.REDUCED_ROUNDS if len(self.free) else 0):
            point, is_feasible, more, distance = _Round(self, point).solve()
            steps += more + 2
            if distance <= tuning.RESCALING_DISTANCE or not (is_feasible or more == tuning.REDUCED_STEPS):
                break
        return self.functions.completed(point), is_feasible, steps


class _Round:
    """The variables are scaled by their sizes at its start, and the functions by their slopes there."""

    def __init__(self, solver: ReducedSolver, start: Floats) -> None:
        self._solver, self._start, x, widths = solver, start, start[solver.free], solver.upper - solver.lower
        least = np.where(widths < tuning.WIDEST_SCALE, tuning.LEAST_SCALE_SHARE * widths, 1.0)
        self._scales = np.minimum(widths, np.maximum(abs(x), least))
        slopes = _finite(solver.functions.jacobian(start, solver.free) * self._scales)
        # A root at 0 has one enormous slope, which says nothing of its function's size.
        inner = abs(slopes[:, (x > solver.lower) & (x < solver.upper)]).max(axis=1, initial=0.0)
        steepest, sizes = abs(slopes).max(axis=1), abs(_finite(solver.functions.values(start)))
        norms = np.where(inner + sizes > 0, np.minimum(steepest, 1e2 * np.maximum(inner, sizes)), steepest)
        norms[0] = max(norms[0], 1e-3 * sizes[0])
        self._norms = np.where(norms > 0, norms, 1.0)
        equalities = _independent(slopes / self._norms[:, None], solver.equal)
        self._rows = {"eq": equalities, "ineq": 1 + np.flatnonzero(~solver.equal[1:])}
        self._worst = np.where(np.arange(len(norms)), -_HUGE, _HUGE)

    def solve(self) -> tuple[Floats, bool, int, float]:
        """The end, whether it is nearly feasible, the number of steps, and how far they went."""
        from scipy.optimize import Bounds, minimize

        solver, values, jacobian = self._solver, _rows_of(self._values), _rows_of(self._jacobian)
        first = self._start[solver.free] / self._scales
        constraints = [
            {"type": kind, "fun": values, "jac": jacobian, "args": (rows,)}
            for kind, rows in self._rows.items()
            if len(rows)
        ]
        bounds = Bounds(solver.lower / self._scales, solver.upper / self._scales)
        options = {"maxiter": tuning.REDUCED_STEPS, "ftol": _ACCURACY}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of steps that rounding takes past a bound
            found = minimize(values, first, (0,), "SLSQP", jacobian, None, None, bounds, constraints, options=options)
        last = found.x if np.isfinite(found.x).all() else first
        last = np.where(last <= bounds.lb + _AT_BOUND, -np.inf, np.where(last >= bounds.ub - _AT_BOUND, np.inf, last))
        rows, end = self._values(last)[1:], self._point(last)
        is_feasible = np.where(solver.equal[1:], abs(rows), -rows).max(initial=0.0) <= _NEARLY_FEASIBLE
        return end, bool(is_feasible), int(found.nit), float(abs(end[solver.free] / self._scales - first).max())

    def _point(self, y: Floats) -> Floats:
        point, solver = self._start.copy(), self._solver
        point[solver.free] = np.minimum(np.maximum(y * self._scales, solver.lower), solver.upper)
        return point

    def _values(self, y: Floats) -> Floats:
        stopping.check()
        values = self._solver.functions.values(self._point(y)) / self._norms
        return np.where(np.isfinite(values), values, self._worst)

    def _jacobian(self, y: Floats) -> Floats:
        slopes = self._solver.functions.jacobian(self._point(y), self._solver.free)
        return np.clip(_finite(slopes * self._scales / self._norms[:, None]), -_STEEPEST, _STEEPEST)


def _finite(array: Floats) -> Floats:
    return np.where(np.isfinite(array), array, 0.0)


def _rows_of(function: Callable[[Floats], Floats]) -> Callable[[Floats, Any], Any]:
    """SciPy asks for the objective and each kind of constraint in turn, at the same point."""
    known: dict[bytes, Floats] = {}

    def rows(y: Floats, which: Any) -> Any:
        if (key := y.tobytes()) not in known:
            known.clear()
            known[key] = function(y)
        return known[key][which].copy()

    return rows


def _independent(rows: Floats, among: Bools) -> Ints:
    """The method needs equalities whose gradients are independent."""
    places = np.flatnonzero(among)
    if not len(places):
        return places
    triangle, order = scipy.linalg.qr(rows[places].T, mode="r", pivoting=True)
    return np.sort(places[order[: np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT)]])
