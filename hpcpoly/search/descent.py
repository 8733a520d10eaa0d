"""Rough descents from many starts at once, which tell the promising basins from the rest."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.search import lbfgs
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.dense_evaluator import DenseEvaluator, is_dense
from hpcpoly.search.region import Region

ROUGHLY_FEASIBLE = 1e-4
_PENALTY_ROUNDS = 8
_NUMBERS_PER_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Ends:
    """Where descents ended."""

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
    """Where a search in hand has come to, in case it is stopped."""

    best: Floats | None = None  # ends of descents, the best first
    under_way: Floats | None = None

    def take(self) -> list[Floats]:
        """A few of each, which are then forgotten."""
        parts, self.best, self.under_way = (self.best, self.under_way), None, None
        return [part[:2] for part in parts if part is not None]


class Descent:
    """Bounds are kept by projection, balls by a change of variables, and the rest by an augmented Lagrangian.

    A ball is the image of v / (Σ weights·v^p + s²)^(1/p), with one more variable s, which stays 0 for a sphere.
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
        self.step_cost = shards.sum(per_term * objective.terms) + 500 + 25 * size + 3 * region.general.circuit.terms

    def __call__(self, starts: Floats, iterations: int, relaxed: bool = False) -> Ends:
        """Discrete variables stay as they are, unless `relaxed`."""
        moving = 1.0 if relaxed or not self._region.discrete.any() else 1.0 * ~self._region.discrete
        batches = np.array_split(starts, max(1, -(-len(starts) // self._batch)))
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
        lifted = self._lifted(starts)
        if len(self._region.general):
            return self._descend_penalised(lifted, iterations, moving)
        function = partial(self._pulled_back, lambda points, _: self.objective(points), moving)
        lifted, values, rested = lbfgs.minimise(function, lifted, self._box, iterations, self.tolerance, self.far)
        return Ends(self._mapped(lifted)[0], values, np.zeros(len(values)), rested)

    def _descend_penalised(self, lifted: Floats, iterations: int, moving: Floats | float) -> Ends:
        general, count = self._region.general, len(lifted)
        points = self._mapped(lifted)[0]
        steepness = np.linalg.norm(self.objective(points)[1] * np.maximum(abs(points), 1.0), axis=1)
        # Soft penalties let the objective choose the basin, and stiff ones the constraints: a start's digits pick one.
        stiffness = 10.0 ** (np.floor(points.sum(axis=1) * 1e6 % 5))
        penalties = (10 * stiffness * np.where(steepness > 0, steepness, 1.0))[:, None] / general.growth(points) ** 2
        multipliers, violations = np.zeros((count, len(general))), np.full(count, np.inf)

        def lagrangian(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
            rows = open_rows[rows]
            values, gradients = self.objective(points)
            shifted = general.shortfalls(general.circuit.values(points) - multipliers[rows] / penalties[rows])
            forces = penalties[rows] * shifted
            return values + 0.5 * (forces * shifted).sum(axis=1), gradients + general.circuit.gradients(points, forces)[
                1
            ]

        function = partial(self._pulled_back, lagrangian, moving)
        open_rows, rested = np.arange(count), np.zeros(count, dtype=bool)
        for turn in range(_PENALTY_ROUNDS):
            ends, _, at_rest = lbfgs.minimise(function, lifted[open_rows], self._box, iterations // 6, 1e-7, self.far)
            points = self._mapped(ends)[0]
            values = general.circuit.values(points)
            now = general.violations(points)
            # A penalty too weak to hold the descent is raised, and the round is run again.
            kept = (abs(points).max(axis=1) < 1e-3 * self.far) | (now == 0) | (turn == _PENALTY_ROUNDS - 1)
            rows, weights = open_rows[kept], penalties[open_rows]
            updated = -weights * general.shortfalls(values - multipliers[open_rows] / weights)
            drift = abs((updated - multipliers[open_rows]) / weights / general.growth(points)).max(axis=1)
            rises = np.where(kept, np.where(now > 0.1 * violations[open_rows], 5.0, 1.5), 100.0)
            penalties[open_rows] *= rises[:, None]
            lifted[rows], multipliers[rows], violations[rows] = ends[kept], updated[kept], now[kept]
            rested[open_rows] = kept & at_rest & (drift < 0.01 * ROUGHLY_FEASIBLE)
            open_rows = np.flatnonzero(~rested)
            if not len(open_rows):
                break
        points = self._mapped(lifted)[0]
        # To first order, this is the value once the violation has been removed.
        cost = (abs(multipliers * general.shortfalls(general.circuit.values(points)))).sum(axis=1)
        return Ends(points, self.objective(points)[0] + cost, violations, rested)

    def _lifted(self, points: Floats) -> Floats:
        balls, size = self._region.balls, points.shape[1]
        lifted = np.zeros((len(points), len(self._box[0])))
        lifted[:, :size] = points
        if len(balls):
            part = points[:, balls.members]
            part = np.where(balls.spread(balls.sums(abs(part)) == 0), balls.spread(1.0 * balls.hollow), part)
            gauges = balls.sums(part * balls.normals(part))
            shrink = np.where(balls.hollow, gauges, np.maximum(gauges, 1.0))
            lifted[:, balls.members] = part / balls.spread(shrink ** (1 / balls.powers))
            lifted[:, size:] = np.where(balls.hollow, 0.0, np.sqrt(np.maximum(1 - gauges, 1e-3)))
        return np.clip(lifted, *self._box)

    def _mapped(self, lifted: Floats) -> tuple[Floats, tuple[Floats, Floats, Floats] | None]:
        """The model's points; and each ball's sum under the root, with its members' shrinkage and gradient over p."""
        balls, size = self._region.balls, self._region.variables
        points = lifted[:, :size].copy()
        if not len(balls):
            return points, None
        part = lifted[:, balls.members]
        normals = balls.normals(part)
        gauges = balls.sums(normals * part) + lifted[:, size:] ** 2
        shrinkage = balls.spread(gauges ** (-1 / balls.powers))
        points[:, balls.members] = part * shrinkage
        return points, (gauges, shrinkage, normals)

    def _pulled_back(
        self, function: lbfgs.BatchFunction, moving: Floats | float, lifted: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        balls, size = self._region.balls, self._region.variables
        points, mapping = self._mapped(lifted)
        self._leads.under_way = points
        values, gradients = function(points, rows)
        pulled = np.empty(lifted.shape)
        pulled[:, :size] = gradients * moving
        if mapping:
            (gauges, shrinkage, normals), part = mapping, gradients[:, balls.members]
            radial = balls.sums(part * points[:, balls.members]) / gauges
            pulled[:, balls.members] = part * shrinkage - balls.spread(radial) * normals
            pulled[:, size:] = -2 / balls.powers * radial * lifted[:, size:]
        return values, pulled
