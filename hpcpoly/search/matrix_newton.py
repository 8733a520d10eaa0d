"""A local solve with matrix inequalities, by semismooth Newton steps."""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.search.circuit import Circuit, Matrix
from hpcpoly.search.matrices import magnitude, plus_gram, solve_saddle
from hpcpoly.search.newton import Function, Newton
from hpcpoly.search.region import Region
from hpcpoly.tuning import local_search as tuning

_EPSILON = 2.0**-52
_KKT_STEPS, _RESTORING_STEPS, _CUTS = 40, 60, 10
# Over the objective's curvature. Beside a solution it only tells active eigenvalues from the others.
_KKT_PENALTY = 10.0
# A weight above this counts as 1: its row is then an equality, where its curvature would be all but infinite.
_BINDING = 1 - 1e-9
# The steps onto a matrix hold still the eigenvalues up to this multiple of its violation.
_HELD = 30.0


class MatrixNewton(Newton):
    """In place of an active set it has a frame: the active scalars, and the pairs of eigenvectors that count."""

    _first_penalty = 100.0  # a stiffer one makes the steps creep along the cone's curved surface

    def __init__(self, objective: Circuit, region: Region, far: float, unit: float, is_quadratic: bool) -> None:
        super().__init__(objective, region, far, unit, is_quadratic)
        assert region.constraints.matrices
        self._rows = region.constraints.matrices
        self._identity = self._rows.identity(len(self._constraints))
        self._iterations = min(self._iterations, tuning.MATRIX_NEWTON_STEPS)
        self.step_seconds += 4e-4 + 1e-8 * self._rows.cost + 1e-8 * float(np.sum(self._rows.matrices.orders**4.0)) / 4

    def _frame(self, values: Floats) -> tuple[Matrix, Floats]:
        return self._rows.frame(values, self._constraints.equal, self.sparse)

    def _norms(self, point: Floats, jacobian: Matrix) -> Floats:
        return self._rows.evened(super()._norms(point, jacobian))

    def _first_multipliers(self, point: Floats, gradient: Floats, jacobian: Matrix, norms: Floats) -> Floats:
        constraints, length, values, free = (
            self._constraints,
            magnitude(point),
            self._values(point),
            self._interior(point),
        )
        frame, weights = self._frame(values - 1e-4 * length * norms * self._identity)
        frame = frame[weights == 1]
        slack = min(magnitude(constraints.shortfalls(values) / (length * norms), 1e-8), 1.0)
        estimate = solve_saddle(None, (frame @ jacobian)[:, free], -gradient[free], np.zeros(frame.shape[0]), slack)[1]
        return -constraints.shortfalls(-(frame.T @ estimate))

    def _curvature(
        self, multipliers: Floats, penalties: Floats, point: Floats
    ) -> tuple[Matrix, Callable[[Floats], Floats]]:
        values = self._values(point)
        forces = penalties * self._constraints.shortfalls(shifted := values - multipliers / penalties)
        frame, weights = self._frame(shifted)
        roots = np.sqrt(weights * self._by_frame(frame, penalties))
        slopes = frame @ self._circuit.jacobian(point, self.sparse)
        rows, held = slopes * roots[:, None], weights == 1

        def bending(step: Floats) -> Floats:
            # The cone's own surface is curved too, so shortfalls are compared, and not the entries.
            straight = frame.T @ (held * (frame @ shifted + slopes @ step))
            true, expected = self._constraints.shortfalls(
                np.array([shifted + self._values(point + step) - values, straight])
            )
            return np.asarray((held * roots * (frame @ (true - expected))) @ rows)

        return plus_gram(self._hessian(point) + self._circuit.hessian(point, forces, self.sparse), rows), bending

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
        """A step that is too long has met a new penalty. It is cut to just inside that, so the next step sees it."""
        (step, bend), region = arc, self._region

        def trial(fraction: float) -> tuple[tuple[Floats, float, Floats, float], float]:
            aim = point + fraction * (step + fraction * bend)
            moved = np.clip(aim, region.lower, region.upper)
            height, pull = function(moved)
            return (moved, height, pull, fraction), float(pull @ ((step + 2 * fraction * bend) * (moved == aim)))

        end, end_slope = trial(1.0)
        if end[1] < value or (near and np.linalg.norm(end[2][free]) < 0.5 * np.linalg.norm(gradient[free])):
            return end
        start, first_slope = (point, value, gradient, 0.0), float(gradient @ step)
        slope = first_slope
        for _ in range(2 if near else _CUTS):
            # The model is a straight line, to which a parabola is added from some place on.
            width, turn = end[3] - start[3], end_slope - slope
            depth = 2 * (end[1] - start[1] - slope * width) / turn if turn > 0 else np.inf
            back = depth * end_slope / turn if 0 < depth <= 2 * width and end_slope > 0 else 0.7 * width
            middle, middle_slope = trial(end[3] - float(np.clip(back, 0.1 * width, 0.999 * width)))
            if not middle[1] < start[1]:
                end, end_slope = middle, middle_slope
            elif middle_slope > 0.9 * first_slope:
                return middle
            else:
                start, slope = middle, middle_slope
        return start if start[3] else None

    def _solve_kkt(self, point: Floats, multipliers: Floats) -> Floats:
        """Steps on the equation that the multipliers are their own update, for as long as they shrink."""
        free, limit = self._interior(point), 1e-3 * magnitude(point)
        curvature = (
            max(magnitude(self._value(point)[1], 0.0) / magnitude(point), abs(self._hessian(point)).max()) or 1.0
        )
        penalties = _KKT_PENALTY * curvature / self._norms(point, self._circuit.jacobian(point, self.sparse)) ** 2
        for _ in range(_KKT_STEPS):
            if not free.any():
                break
            values, gradient = self._values(point), self._value(point)[1]
            frame, weights = self._frame(values - multipliers / penalties)
            rows, misses, held = frame @ self._circuit.jacobian(point, self.sparse), frame @ values, weights > _BINDING
            # The other rows act as springs: they are the curvature of the cone.
            springs = np.where(held, 0.0, self._by_frame(frame, penalties) * weights / (1 - weights + held))
            matrix = self._hessian(point) - self._circuit.hessian(point, multipliers, self.sparse)
            matrix = matrix + rows.T @ (rows * springs[:, None])
            turned = np.where(held, frame @ multipliers, -springs * misses)
            residuals = (rows.T @ turned - gradient)[free], -misses[held]
            unit = magnitude(gradient[free], 0.0) / magnitude(point)
            step, change = solve_saddle(matrix[free][:, free], rows[held][:, free], *residuals, 1e-12, unit)
            if not (size := magnitude(step, 0.0)) < limit:
                break
            moved = point.copy()
            moved[free] += step
            moved = self._region.rounded(moved)
            if (free & ~self._interior(moved)).any():
                point, free = np.where(self._interior(moved), point, moved), free & self._interior(moved)
                continue
            turned -= springs * (rows[:, free] @ step)
            turned[held] += change
            point, multipliers, limit = moved, frame.T @ turned, 0.9 * size
            if size < 1e-13 * magnitude(point):
                break
        return point

    def _restore(self, point: Floats) -> Floats:
        constraints, best, least, idle = self._constraints, point, np.inf, 0
        for _ in range(_RESTORING_STEPS):
            values, sizes = self._values(point), constraints.sizes(point[None])[0]
            shortfalls = constraints.shortfalls(values)
            excess = np.max(abs(shortfalls) - 2 * _EPSILON * sizes)
            if not excess < 1e3 * least:
                break
            idle += excess > 0.9 * least
            if excess < least:
                best, least = point, excess
            if excess <= 1e-40 or idle > 5:
                break
            self._steps += 1
            near = min(_HELD * magnitude(shortfalls, 0.0), 1e-6)
            frame, weights = self._frame(values - near * self._identity)
            frame = frame[weights == 1]
            rows, misses = frame @ self._circuit.jacobian(point, self.sparse), frame @ shortfalls
            # A variable at a bound may leave it, if that is the way to the constraints.
            pull = -(rows.T @ misses)
            inward = np.where(pull > 0, point < self._region.upper, point > self._region.lower) & (pull != 0)
            free, step = self._interior(point) | (inward & ~self._region.discrete), np.zeros(len(point))
            step[free] = solve_saddle(None, rows[:, free], step[free], -misses, 1e-14)[0]
            point = self._region.rounded(point + step)
        return best

    @staticmethod
    def _by_frame(frame: Matrix, by_row: Floats) -> Floats:
        """Numbers that are alike within each matrix, for the frame's rows."""
        return np.asarray((frame * frame) @ by_row)
