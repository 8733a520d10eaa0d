"""One local solve to full precision, with dense or sparse second derivatives."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.search.circuit import Circuit, Matrix
from hpcpoly.search.matrices import definite_solver, magnitude, plus_gram, row_norms, solve_saddle
from hpcpoly.search.region import Region
from hpcpoly.tuning import local_search as tuning

_EPSILON = 2.0**-52
# The first penalty over the objective's curvature, and the most rounds that follow it, not counting those run again.
_FIRST_PENALTY, _ROUNDS = 1e3, 11
# A round has this many steps even if the solve has used up its own.
_LEAST_ROUND_STEPS = 12
_KKT_STEPS, _RESTORING_STEPS = 40, 100
_ONE = np.ones(1)
Function = Callable[[Floats], tuple[float, Floats]]
# At a point: a Hessian, and a map from a step to the part of the gradient at its end that curved constraints add.
Curvature = Callable[[Floats], tuple[Matrix, Callable[[Floats], Floats] | None]]


class Solution(NamedTuple):
    """The end of one Newton solve."""

    point: Floats
    rested: bool  # False if the descent was still under way
    steps: int


class Newton:
    """A local solver that leaves the discrete variables as they are.

    Projected Newton steps on an augmented Lagrangian find the active set; steps on its KKT system finish.
    """

    _first_penalty = _FIRST_PENALTY

    def __init__(self, objective: Circuit, region: Region, far: float, unit: float, is_quadratic: bool) -> None:
        """A change in the objective far below `unit` is of no interest, even where the minimum is 0."""
        self._negligible, self._steps = 1e-40 * unit, 0
        self._objective, self._region, self._far = objective, region, far
        self._constraints, self._circuit = region.constraints, region.constraints.circuit
        size, terms = region.variables, objective.terms + self._circuit.terms
        self.sparse = objective.shards.size == 1 and size > tuning.DENSE_ORDER and size * size > 2 * terms
        # A dense Hessian is not worth its memory during the relaxation.
        self._is_quadratic = is_quadratic and (self.sparse or size <= tuning.DENSE_ORDER)
        self._constant_hessian: Matrix | None = None
        self._iterations = tuning.NEWTON_STEPS[size > tuning.DENSE_ORDER]
        # Modelled, since a clock would make runs differ.
        algebra = 3e-3 if self.sparse else 3e-4 + 3e-11 * size**2 * (size / 3 + len(self._constraints))
        self.step_seconds = algebra + 1e-7 * (objective.shards.sum(objective.terms) + self._circuit.terms)

    def __call__(self, start: Floats, cautious: bool = False) -> Solution:
        """A `cautious` solve first becomes feasible, and then stays close to every constraint, however small."""
        point, rested, self._steps = self._region.rounded(start), True, 0
        if len(self._constraints) and not self._region.discrete.all():
            point, multipliers, rested = self._augmented_lagrangian(
                self._restore(point) if cautious else point, cautious
            )
            if magnitude(point) <= self._far:
                point = self._restore(self._solve_kkt(point, multipliers))
        elif not self._region.discrete.all():
            point, rested = self._minimise(self._value, lambda at: (self._hessian(at), None), point, 0.0)
        return Solution(point, rested, self._steps)

    def finished(self, start: Floats) -> Solution:
        """From beside a local minimiser, by steps on the KKT system alone."""
        point, self._steps = self._region.rounded(start), 0
        if not len(self._constraints):
            return self(point)
        if not self._region.discrete.all():
            gradient, jacobian = self._value(point)[1], self._circuit.jacobian(point, self.sparse)
            multipliers = self._first_multipliers(point, gradient, jacobian, self._norms(point, jacobian))
            point = self._restore(self._solve_kkt(point, multipliers))
        return Solution(point, True, self._steps)

    def made_feasible(self, point: Floats) -> Floats:
        """A nearby point on the constraints, if steps can reach one, whatever its value."""
        return self._restore(point) if len(self._constraints) and not self._region.discrete.all() else point

    def _value(self, point: Floats) -> tuple[float, Floats]:
        return self._objective.gradient(point)

    def _hessian(self, point: Floats) -> Matrix:
        self._steps += 1
        if self._constant_hessian is not None:
            return self._constant_hessian
        matrix = self._objective.hessian(point, _ONE, self.sparse)
        if self._is_quadratic and np.isfinite(matrix.sum()):
            self._constant_hessian = matrix
        return matrix

    def _values(self, point: Floats) -> Floats:
        return self._circuit.values(point[None])[0]

    def _interior(self, point: Floats) -> Bools:
        return (point > self._region.lower) & (point < self._region.upper) & ~self._region.discrete

    def _minimise(
        self, function: Function, curvature: Curvature, point: Floats, tolerance: float
    ) -> tuple[Floats, bool]:
        """Levenberg-Marquardt damping, in proportion to the diagonal, with a projected line search."""
        lower, upper, damping = self._region.lower, self._region.upper, 1e-10
        value, gradient = function(point)
        for _ in range(max(self._iterations - self._steps, _LEAST_ROUND_STEPS)):
            length = np.maximum(abs(point), 1.0)
            wall = np.where(gradient > 0, lower, upper)
            held = (abs(wall - point) <= 1e-9 * length) | self._region.discrete
            step = np.where(held & ~self._region.discrete, wall - point, 0.0)
            free = np.flatnonzero(~held)
            if not gradient[free].any():
                return point + step, True
            matrix, bending = curvature(point)
            if held.any():
                kept = np.append(free, np.arange(len(point), matrix.shape[0]))
                matrix = matrix[kept][:, kept]
            metric = abs(matrix.diagonal()[: len(free)]) + abs(gradient / length)[free]
            metric = np.where(metric > 0, metric, metric.max())
            while (solution := (solve := definite_solver(matrix, damping * metric))(-gradient[free])) is None:
                damping = max(10 * damping, 1e-3 * damping**0.5)
                if damping > 1e30:
                    return point, False
            step[free] = solution
            step /= max(1.0, abs(step).max() / (10 * length.max()))
            relative = magnitude(step / length, 0.0)
            if (relative <= max(tolerance, _EPSILON / 4) and damping < 1e-3) or -gradient @ step < self._negligible:
                return np.clip(point + step, lower, upper), True
            # A second-order correction: a straight step would leave a curved constraint, so it could only be short.
            bend = np.zeros(len(point))
            if bending and (correction := solve(-bending(step)[free])) is not None:
                bend[free] = correction
            found = self._line_search(function, point, value, gradient, (step, bend), relative < 1e-5, free)
            if found is not None:
                point, value, gradient, fraction = found
                damping = max(damping / 20, 1e-16) if fraction >= 1 else damping * (2 if fraction > 0.1 else 20)
            elif relative < 1e-9 or damping > 1e3:
                return point, True
            else:
                damping = max(1e3 * damping, 1e-8)
            if abs(point).max() > self._far or value < -1e150:
                break
        return point, False

    def _line_search(
        self,
        function: Function,
        point: Floats,
        value: float,
        gradient: Floats,
        arc: tuple[Floats, Floats],
        near: bool,
        free: Ints,
    ) -> tuple[Floats, float, Floats, float] | None:
        step, bend = arc

        def trial(fraction: float) -> tuple[Floats, float, Floats, float]:
            moved = np.clip(point + fraction * (step + fraction * bend), self._region.lower, self._region.upper)
            return moved, *function(moved), fraction

        best = trial(1.0)
        if best[1] < value:
            # Flatter than quadratic: at a minimiser like that of x⁴, the right step is three times as long.
            while best[2] @ step < 0.2 * (gradient @ step) and best[3] < 16:
                longer = trial(best[3] + 2)
                if not longer[1] < best[1]:
                    break
                best = longer
            return best
        # Close to a minimiser the values differ only by rounding, while the gradient still tells.
        if near and np.linalg.norm(best[2][free]) < 0.5 * np.linalg.norm(gradient[free]):
            return best
        shorter = (trial(0.3**cuts) for cuts in range(1, 3 if near else 8))
        return next((found for found in shorter if found[1] < value), None)

    def _norms(self, point: Floats, jacobian: Matrix) -> Floats:
        return np.maximum(row_norms(jacobian), 1e-3 * self._constraints.growth(point[None])[0] / magnitude(point))

    def _first_multipliers(self, point: Floats, gradient: Floats, jacobian: Matrix, norms: Floats) -> Floats:
        constraints, length, values = self._constraints, magnitude(point), self._values(point)
        near = constraints.equal | (values < 1e-4 * length * norms)
        free, multipliers = self._interior(point), np.zeros(len(constraints))
        rows = jacobian[near][:, free]
        # Rows that are dependent on the feasible set are nearly so beside it, and would get huge multipliers.
        slack = min(magnitude(constraints.shortfalls(values) / (length * norms), 1e-8), 1.0)
        estimate = solve_saddle(None, rows, -gradient[free], np.zeros(near.sum()), slack)[1]
        multipliers[near] = np.where(constraints.equal[near], estimate, np.maximum(estimate, 0.0))
        return multipliers

    def _augmented_lagrangian(self, point: Floats, cautious: bool) -> tuple[Floats, Floats, bool]:
        constraints, length = self._constraints, magnitude(point)
        gradient, jacobian = self._value(point)[1], self._circuit.jacobian(point, self.sparse)
        norms = self._norms(point, jacobian)
        curvature = max(float(np.linalg.norm(gradient)) / length, 0.01 * abs(self._hessian(point)).max()) or 1.0
        penalties = self._first_penalty * curvature / norms**2
        multipliers = self._first_multipliers(point, gradient, jacobian, norms)
        allowed = max(2 * constraints.violations(point[None])[0], 1e-4)
        previous, rested, retries = np.inf, False, 8 if cautious else 3
        # Only a constant term gives a constraint a size of its own.
        watched = cautious & (self._values(np.zeros(len(point))) != 0)
        for turn in range(_ROUNDS + retries):
            terms = multipliers, penalties
            end, rested = self._minimise(partial(self._merit, *terms), partial(self._curvature, *terms), point, 1e-7)
            values = self._values(end)
            # A penalty too weak to keep the descent near the feasible set is raised, and the round is run again.
            broken = watched & (abs(constraints.shortfalls(values)) > 0.5 * constraints.sizes(end[None])[0])
            if retries and (broken.any() or not constraints.violations(end[None])[0] <= allowed):
                penalties, retries = 100 * penalties, retries - 1
                continue
            if not magnitude(end) <= self._far:
                return end, multipliers, False
            updated = -penalties * constraints.shortfalls(values - multipliers / penalties)
            drift = (abs(updated - multipliers) / penalties / norms).max() / magnitude(end)
            point, multipliers = end, updated
            if drift < 1e-8 or (turn >= 5 and drift > 0.9 * previous):
                break
            penalties, previous = penalties * (10 if drift > 0.01 * previous else 1), drift
        return point, multipliers, rested

    def _merit(self, multipliers: Floats, penalties: Floats, point: Floats) -> tuple[float, Floats]:
        value, gradient = self._value(point)
        shifted = self._constraints.shortfalls(self._values(point) - multipliers / penalties)
        forces = penalties * shifted
        pull = self._circuit.gradients(point[None], forces[None])[1][0]
        return value + 0.5 * float(forces @ shifted), gradient + pull

    def _curvature(
        self, multipliers: Floats, penalties: Floats, point: Floats
    ) -> tuple[Matrix, Callable[[Floats], Floats]]:
        values = self._values(point)
        forces = penalties * self._constraints.shortfalls(values - multipliers / penalties)
        active = self._constraints.equal | (forces != 0)
        roots = np.sqrt(penalties[active])
        rows = self._circuit.jacobian(point, self.sparse)[active] * roots[:, None]

        def bending(step: Floats) -> Floats:
            return np.asarray((roots * (self._values(point + step) - values)[active] - rows @ step) @ rows)

        return plus_gram(self._hessian(point) + self._circuit.hessian(point, forces, self.sparse), rows), bending

    def _solve_kkt(self, point: Floats, multipliers: Floats) -> Floats:
        """Stabilised Newton steps, for as long as they shrink."""
        active, free = self._constraints.equal | (multipliers > 0), self._interior(point)
        limit = 1e-3 * magnitude(point)
        for _ in range(_KKT_STEPS):
            if not free.any():
                break
            jacobian = self._circuit.jacobian(point, self.sparse)
            gradient = self._value(point)[1]
            matrix = self._hessian(point) - self._circuit.hessian(point, multipliers, self.sparse)
            residuals = (jacobian.T @ multipliers - gradient)[free], -self._values(point)[active]
            unit = magnitude(gradient[free], 0.0) / magnitude(point)
            step, change = solve_saddle(matrix[free][:, free], jacobian[active][:, free], *residuals, 1e-12, unit)
            moved = point.copy()
            moved[free] += step
            size = magnitude(step, 0.0)
            if not size < limit:
                break
            moved, violated = self._region.rounded(moved), self._values(moved) < -1e-9
            # A step across a bound or a constraint shows that it belongs to the active set.
            if (free & ~self._interior(moved)).any() or (violated & ~active).any():
                point = np.where(self._interior(moved), point, moved)
                active, free = active | violated, free & self._interior(moved)
                continue
            point, limit = moved, 0.9 * size
            multipliers[active] += change
            if size < 1e-13 * magnitude(point):
                break
        return point

    def _restore(self, point: Floats) -> Floats:
        """Shortest steps onto the violated constraints, until only rounding is left: the tolerance is not for use."""
        active, best, least, idle = self._constraints.equal.copy(), point, np.inf, 0
        for _ in range(_RESTORING_STEPS):
            values, sizes = self._values(point), self._constraints.sizes(point[None])[0]
            shortfalls = abs(self._constraints.shortfalls(values))
            excess = np.max(shortfalls - 2 * _EPSILON * sizes)
            if not excess < 1e3 * least:
                break
            idle += excess > 0.9 * least
            if excess < least:
                best, least = point, excess
            if excess <= 1e-40 or idle > 5:
                break
            active |= shortfalls > 0
            self._steps += 1
            jacobian = self._circuit.jacobian(point, self.sparse)[active]
            # A variable at a bound may leave it, if that is the way to the constraints.
            pull = -(jacobian.T @ values[active])
            inward = np.where(pull > 0, point < self._region.upper, point > self._region.lower) & (pull != 0)
            free = self._interior(point) | (inward & ~self._region.discrete)
            step = np.zeros(len(point))
            step[free] = solve_saddle(None, jacobian[:, free], step[free], -values[active], 1e-14)[0]
            point = self._region.rounded(point + step)
            if magnitude(step, 0.0) <= _EPSILON * magnitude(point, 1e-3):
                return point if excess == least else best
        return best
