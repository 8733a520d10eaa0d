"""A node's linear program in HiGHS, scaled to the node's box. Nothing that it returns is trusted."""

from enum import Enum, auto
from typing import Any, NamedTuple

import highspy
import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching.box import Box
from hpcpoly.branching.facts import NEGATIVE, POSITIVE, ZERO
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.linear.relaxation import Rows
from hpcpoly.jit import kernel
from hpcpoly.tuning import branching as tuning

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": tuning.SIMPLEX_STEPS,
}
_DUAL, _PRIMAL, _BY_ROWS, _MINIMISE = 1, 4, 2, 1
_STATUSES = [highspy.HighsBasisStatus(code) for code in range(5)]
_NOISE = 1e-13


class Status(Enum):
    """How a solve ended."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Solution(NamedTuple):
    """In the units of the columns and of the rows."""

    x: Floats
    multipliers: Floats


class Basis:
    """HiGHS's own object, which becomes an array only when its node is sent or saved."""

    def __init__(self, basis: Any, size: int) -> None:
        self.basis, self.nbytes = basis, size

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array([status.value for status in (*self.basis.col_status, *self.basis.row_status)], dtype=np.int8)


class Program:
    """Each column is measured from its lower bound in units of its width, so a small box is solved as finely as any."""

    def __init__(self, lifted: Lifted) -> None:
        self._lifted = lifted
        self._highs: Any = highspy.Highs()  # its stubs lack some of its methods
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._all = np.arange(lifted.columns, dtype=np.int32)
        self.work = 0.0

    def load(self, rows: Rows, box: Box, basis: Any) -> None:
        """z is left free, so that the level makes no program infeasible."""
        lifted, highs, count = self._lifted, self._highs, self._lifted.columns
        scaled = _scaled(*rows, box.bounds, lifted.whole, lifted.z)
        self._shifts, self.scales, self._norms, self._lower, self._upper, *matrix = scaled
        least, most, starts, columns, values = matrix
        self._rows, self._size = len(least), len(values) + 4 * (len(least) + count)
        sizes, zeros = (count, len(least), len(values)), np.zeros(count)
        arrays = zeros, self._lower, self._upper, least, most, starts, columns, values, np.zeros(count, np.int32)
        highs.passModel(*sizes, _BY_ROWS, _MINIMISE, 0.0, *arrays)
        if basis is not None:
            highs.setBasis(basis.basis if isinstance(basis, Basis) else self._basis_from(basis))
        self.work += tuning.LOAD_SECONDS[0] + tuning.LOAD_SECONDS[1] * self._size

    def basis(self) -> Basis:
        return Basis(self._highs.getBasis(), self._rows + self._lifted.columns)

    def narrow(self, box: Box) -> None:
        """To the box as it is now, with z at most the level."""
        lower, upper = ((ends - self._shifts) / self.scales for ends in (box.lower, box.upper))
        lower[self._lifted.z] = -np.inf
        self._highs.changeColsBounds(len(lower), self._all, lower, upper)

    def confine(self, reach: float) -> None:
        """Stand-ins for the infinite bounds. They give a solution, but prove nothing."""
        lower, upper = np.maximum(self._lower, -reach), np.minimum(self._upper, reach)
        lower[self._lifted.z], upper[self._lifted.z] = -np.inf, np.inf
        self._highs.changeColsBounds(len(lower), self._all, lower, upper)

    def loosen(self) -> None:
        """Lets each row be violated at a cost of 1, which makes the program feasible."""
        count, places = 2 * self._rows, np.arange(2 * self._rows, dtype=np.int32)
        costs, entries = np.ones(count), np.where(places % 2, 1.0, -1.0)
        self._highs.addCols(count, costs, 0 * costs, np.inf * costs, count, places, places // 2, entries)

    def minimise(self, costs: Floats, from_feasible: bool = False) -> Status:
        """The costs are those of the scaled columns."""
        highs, statuses = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(len(costs), self._all, costs)
        highs.setOptionValue("simplex_strategy", _PRIMAL if from_feasible else _DUAL)
        start, per_entry, per_step, per_step_and_entry = tuning.SIMPLEX_SECONDS
        for _ in range(1 + 3 * (self._rows + len(costs)) // tuning.SIMPLEX_STEPS):
            stopping.check()
            highs.run()
            # After a failure the count is whatever was in memory.
            validity, steps = highs.getInfoValue("simplex_iteration_count")
            steps = steps if validity == highspy.HighsStatus.kOk else tuning.SIMPLEX_STEPS // 10
            self.work += start + per_entry * self._size + steps * (per_step + per_step_and_entry * self._size)
            if highs.getModelStatus() != statuses.kIterationLimit:
                break
        return {
            statuses.kOptimal: Status.OPTIMAL,
            statuses.kInfeasible: Status.INFEASIBLE,
            statuses.kUnbounded: Status.UNBOUNDED,
            statuses.kUnboundedOrInfeasible: Status.UNBOUNDED,
        }.get(highs.getModelStatus(), Status.FAILED)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def solution(self) -> Solution:
        solution = self._highs.getSolution()
        x = self._shifts + self.scales * np.array(solution.col_value)[: len(self.scales)]
        return Solution(x, self._multipliers(np.array(solution.row_dual)))

    def ray(self) -> Floats | None:
        """Multipliers of the rows that should add up to a contradiction."""
        _, exists, ray = self._highs.getDualRay()
        return self._multipliers(np.asarray(ray)) if exists else None

    def _multipliers(self, duals: Floats) -> Floats:
        return np.where(abs(duals) > _NOISE, duals, 0.0) / self._norms

    def _basis_from(self, codes: Ints) -> Any:
        basis, statuses = highspy.HighsBasis(), [_STATUSES[code] for code in codes.tolist()]
        basis.col_status, basis.row_status = statuses[: self._lifted.columns], statuses[self._lifted.columns :]
        basis.valid, basis.alien = True, False
        return basis


@kernel
def _scaled(signs: Ints, starts: Ints, columns: Ints, values: Floats, box: Floats, whole: Any, z: int) -> tuple:
    """The columns' shifts and scales, the rows' norms, the bounds of both, and the matrix."""
    lower, upper, count = -box[0], box[1].copy(), box.shape[1]
    shifts, scales = np.zeros(count), np.ones(count)
    for j in range(count):
        shifts[j] = lower[j] if np.isfinite(lower[j]) else upper[j] if np.isfinite(upper[j]) else 0.0
        if lower[j] < 0 < upper[j]:
            shifts[j] = 0.0
        size, width = max(1.0, abs(shifts[j])), upper[j] - lower[j]
        scales[j] = max(width, 1.0 if whole[j] else tuning.LEAST_SCALE * size) if np.isfinite(width) else size
        scales[j] = min(scales[j], tuning.MOST_SCALE * size)
    lower[z], upper[z], shifts[z], scales[z] = -np.inf, np.inf, 0.0, 1e-300
    for k in range(starts[1]):
        if columns[k] != z:
            shifts[z] -= values[k] * shifts[columns[k]]
            scales[z] = max(scales[z], abs(values[k]) * scales[columns[k]] * (columns[k] > 0))
    scales[z] = scales[z] if scales[z] > 1e-300 else 1.0

    norms, least, most = np.ones(len(signs)), np.full(len(signs), -np.inf), np.full(len(signs), np.inf)
    new_starts, new_columns = np.zeros(len(signs), np.int32), np.empty(len(values), np.int32)
    new_values, places, end = np.empty(len(values)), np.full(count, -1), 0
    for row in range(len(signs)):
        new_starts[row], start, constant = end, end, 0.0
        for k in range(starts[row], starts[row + 1]):
            j = columns[k]
            constant += values[k] * shifts[j]
            if j and places[j] < start:
                places[j], new_columns[end], new_values[end], end = end, j, 0.0, end + 1
            if j:
                new_values[places[j]] += values[k] * scales[j]
        norm = 0.0
        for k in range(start, end):
            norm = max(norm, abs(new_values[k]))
        if 0 < norm < np.inf and np.isfinite(constant):
            norms[row] = norm
            new_values[start:end] /= norm
            least[row] = -constant / norm if signs[row] == POSITIVE or signs[row] == ZERO else -np.inf
            most[row] = -constant / norm if signs[row] == NEGATIVE or signs[row] == ZERO else np.inf
        else:
            new_values[start:end] = 0.0
    bounds = (lower - shifts) / scales, (upper - shifts) / scales
    return shifts, scales, norms, bounds[0], bounds[1], least, most, new_starts, new_columns[:end], new_values[:end]
