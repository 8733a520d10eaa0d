"""Rough descents from many starts at once, which tell the promising basins from the rest."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.search import lbfgs
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.dense_evaluator import DenseEvaluator, is_dense
from hpcpoly.search.region import Region
from hpcpoly.tuning import local_search as tuning

ROUGHLY_FEASIBLE = 1e-4
_PENALTY_ROUNDS, _ROUND_STEPS = 8, 33
PENALISED_STEPS = _PENALTY_ROUNDS * _ROUND_STEPS
_ROUND_TOLERANCE = 1e-7
# After a round, a penalty grows by these: if the violation fell tenfold, if it did not, and if the descent escaped.
_RISE, _RISE_IF_SLOW, _RISE_IF_ESCAPED = 1.5, 5.0, 100.0
_NUMBERS_PER_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Ends:
    """The points at which descents ended, with a row or an entry for each."""

    points: Floats
    values: Floats
    violations: Floats
    rested: Bools  # False where the descent was cut short

    @staticmethod
    def join(parts: "list[Ends]") -> "Ends":
        return Ends(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: Ints | Bools | slice) -> "Ends":
        return Ends(*(array[which] for array in vars(self).values()))

    def ranked(self) -> "Ends":
        """The roughly feasible ones by value, then the others by violation."""
        excess = np.where(self.violations <= ROUGHLY_FEASIBLE, 0.0, self.violations)
        return self.take(np.lexsort((self.values, excess)))


class Leads:
    """The latest points of a search in progress, kept in case it is stopped."""

    finished: Floats | None = None  # ends of barrier solves, the best first
    best: Floats | None = None  # ends of descents, the best first
    under_way: Floats | None = None

    def take(self) -> list[Floats]:
        """A few of each, which are then forgotten."""
        parts = self.finished, self.best, self.under_way
        self.finished = self.best = self.under_way = None
        return [part[:2] for part in parts if part is not None]


class Descent:
    """L-BFGS from many starts. Bounds are kept by projection, balls by a map, and the rest by an augmented Lagrangian.

    Where a start ends depends on no other start, so the ranks may share them out in any way.
    """

    def __init__(self, objective: Circuit, region: Region, far: float, leads: Leads | None = None) -> None:
        self._leads = leads or Leads()
        self._objective, self._region, self.far = objective, region, far
        size, shards = region.variables, objective.shards
        inside = np.zeros(size, dtype=bool)
        inside[region.balls.members] = True
        spare = np.full(len(region.balls), np.inf)
        self._box = (
            np.append(np.where(inside, -np.inf, region.lower), -spare),
            np.append(np.where(inside, np.inf, region.upper), spare),
        )
        dense = not len(objective.definitions) and is_dense(objective.table, size)
        # Single precision has neither the range for an unbounded set nor the digits for a penalty.
        single = shards.any(dense) and bool(inside.all()) and not len(region.general)
        self._staircase = DenseEvaluator(objective.table, size, np.float32 if single else np.float64) if dense else None
        self.tolerance = 3e-6 if single else 1e-10
        # How close two ends must be to count as one, relative to their size.
        self.resolution = 1e-2 if single or len(region.general) else 1e-3
        self._batch = int(np.clip(_NUMBERS_PER_BATCH // (1 + 8 * size + len(objective.definitions)), 8, 128))
        width = min(objective.table.monomials.shape[1], 8) * (2 if len(objective.definitions) else 1)
        per_term = (0.04 if single else 0.1) if dense else (0.2 if size <= 100 else 0.7) * width
        # Nanoseconds for one step of one start: a model, since a clock would make runs differ.
        self.step_cost = shards.sum(per_term * objective.terms) + 500 + 25 * size
        self.step_cost += 3 * region.general.circuit.terms + 15 * len(region.general)
        self.step_cost += region.general.matrices.cost if region.general.matrices else 0.0

    def __call__(self, starts: Floats, iterations: int = tuning.DESCENT_STEPS, relaxed: bool = False) -> Ends:
        """Discrete variables stay as they are, unless `relaxed`. A penalised descent has its own number of steps."""
        moving = 1.0 if relaxed or not self._region.discrete.any() else 1.0 * ~self._region.discrete
        batches = np.split(starts, range(self._batch, len(starts), self._batch))
        return Ends.join([self._descend(batch, iterations, moving) for batch in batches])

    def objective(self, points: Floats) -> tuple[Floats, Floats]:
        if self._staircase is None:
            values, gradients = self._objective.gradients(points, np.ones((len(points), 1)))
            return values[:, 0], gradients
        values, gradients = self._staircase(points)
        # The same two sums as in `Circuit.gradients`, which a rank with few terms may be using.
        return self._objective.shards.sum_array(values), self._objective.shards.sum_array(gradients.T).T

    def _descend(self, starts: Floats, iterations: int, moving: Floats | float) -> Ends:
        if not len(starts):
            return Ends(starts, np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))
        lifted = np.clip(self._region.balls.lifted(starts), *self._box)
        if len(self._region.general):
            return self._descend_penalised(lifted, moving)
        function = partial(self._pulled_back, lambda points, _: self.objective(points), moving)
        lifted, values, rested = lbfgs.minimise(function, lifted, self._box, iterations, self.tolerance, self.far)
        return Ends(self._region.balls.mapped(lifted), values, np.zeros(len(values)), rested)

    def _descend_penalised(self, lifted: Floats, moving: Floats | float) -> Ends:
        general, balls, count = self._region.general, self._region.balls, len(lifted)
        points = balls.mapped(lifted)
        steepness = np.sqrt(_row_sums((self.objective(points)[1] * np.maximum(abs(points), 1.0)) ** 2))
        # Soft penalties let the objective choose the basin, and stiff ones the constraints: a start's digits pick one.
        stiffness = np.take(
            tuning.STIFFNESSES, (_row_sums(points) * 1e6 % len(tuning.STIFFNESSES)).astype(int), mode="clip"
        )
        penalties = (stiffness * np.where(steepness > 0, steepness, 1.0))[:, None] / general.growth(points) ** 2
        penalties = np.ascontiguousarray(penalties)
        multipliers, violations = np.zeros((count, len(general))), np.full(count, np.inf)

        def lagrangian(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
            values, gradients = self.objective(points)
            forces = general.circuit.values(points).T
            if general.matrices:
                weights = penalties[open_rows[rows]]
                shifted = general.shortfalls(forces.T - multipliers[open_rows[rows]] / weights)
                forces, costs = (weights * shifted).T, _row_sums(weights * shifted**2) / 2
            else:
                costs = _penalise(forces, general.equal, multipliers, penalties, open_rows[rows])
            return values + costs, gradients + general.circuit.gradients(points, forces.T)[1]

        function = partial(self._pulled_back, lagrangian, moving)
        open_rows, rested = np.arange(count), np.zeros(count, dtype=bool)
        for turn in range(_PENALTY_ROUNDS):
            ends, _, at_rest = lbfgs.minimise(
                function, lifted[open_rows], self._box, _ROUND_STEPS, _ROUND_TOLERANCE, self.far
            )
            points = balls.mapped(ends)
            values = general.circuit.values(points)
            now = general.violations(points)
            # A penalty too weak to hold the descent is raised, and the round is run again.
            kept = (abs(points).max(axis=1) < 1e-3 * self.far) | (now == 0) | (turn == _PENALTY_ROUNDS - 1)
            rows, weights = open_rows[kept], penalties[open_rows]
            updated = -weights * general.shortfalls(values - multipliers[open_rows] / weights)
            drift = abs((updated - multipliers[open_rows]) / weights / general.growth(points)).max(axis=1)
            rises = np.where(now > 0.1 * violations[open_rows], _RISE_IF_SLOW, _RISE)
            penalties[open_rows] *= np.where(kept, rises, _RISE_IF_ESCAPED)[:, None]
            lifted[rows], multipliers[rows], violations[rows] = ends[kept], updated[kept], now[kept]
            rested[open_rows] = kept & at_rest & (drift < 0.01 * ROUGHLY_FEASIBLE)
            open_rows = np.flatnonzero(~rested)
            if not len(open_rows):
                break
        points = balls.mapped(lifted)
        # To first order, this is the value once the violation has been removed.
        cost = _row_sums(abs(multipliers * general.shortfalls(general.circuit.values(points))))
        return Ends(points, self.objective(points)[0] + cost, violations, rested)

    def _pulled_back(
        self, function: lbfgs.BatchFunction, moving: Floats | float, lifted: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        self._leads.under_way = points = self._region.balls.mapped(lifted)
        values, gradients = function(points, rows)
        return values, self._region.balls.pulled_back(lifted, gradients * moving)


def _row_sums(array: Floats) -> Floats:
    """NumPy orders a sum by the layout in memory, which for a single row is another than for several."""
    return np.ascontiguousarray(array).sum(axis=1)


@kernel
def _penalise(values: Floats, equal: Bools, multipliers: Floats, penalties: Floats, starts: Ints) -> Floats:
    """Each start's penalty term. Its column of constraint values is replaced by the term's slopes in them."""
    costs = np.zeros(len(starts))
    for row in range(len(equal)):
        for lane, start in enumerate(starts):
            shifted = values[row, lane] - multipliers[start, row] / penalties[start, row]
            if shifted > 0 and not equal[row]:
                shifted = 0.0
            values[row, lane] = penalties[start, row] * shifted
            costs[lane] += 0.5 * values[row, lane] * shifted
    return costs
