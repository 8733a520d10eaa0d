"""Tabu search over the discrete variables of a model with matrices, with the continuous ones held still."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.descent import Ends
from hpcpoly.search.region import Region
from hpcpoly.tuning import matrices as tuning

_ROUNDING = 1e-12
_NUMBERS_AT_ONCE = 1 << 20
# After each move, the violation's weight is multiplied by this while there is one, and else divided.
_REWEIGHTING = 2.0


class MatrixWalk:
    """Eigenvalues have no cheap update, so each move evaluates every neighbour. Walks do not depend on each other."""

    stride_cost = 0.0

    def __init__(self, objective: Circuit, region: Region) -> None:
        assert region.constraints.matrices
        self._objective, self._region, self._constraints = objective, region, region.constraints
        self._variables = np.tile(np.flatnonzero(region.discrete), 2)
        self._steps = region.steps[self._variables] * np.repeat([1, -1], len(self._variables) // 2)
        terms = objective.terms + region.constraints.circuit.terms
        self.move_cost = len(self._steps) * (region.constraints.matrices.cost + 3 * terms)  # in modelled nanoseconds

    def __call__(self, starts: Floats, moves: int) -> Ends:
        moves = min(moves, len(self._steps), tuning.MOST_WALK_MOVES)
        size = max(1, _NUMBERS_AT_ONCE // (len(self._steps) * (len(self._constraints) + self._region.variables)))
        batches = np.split(self._region.rounded(starts), range(size, len(starts), size))
        return Ends.join([self._walk(batch, moves) for batch in batches])

    def _walk(self, points: Floats, moves: int) -> Ends:
        """To the least violated point on each walk, and of those the lowest."""
        region, variables, walks = self._region, self._variables, np.arange(len(points))
        best = Ends(points.copy(), *self._judged(points), np.ones(len(points), dtype=bool))
        weights, freed = 1 + abs(best.values), np.zeros(points.shape, dtype=np.int64)
        for move in range(moves):
            stopping.check()
            targets = points[:, variables] + self._steps
            slack = 1e-6 * abs(self._steps)
            inside = (targets > region.lower[variables] - slack) & (targets < region.upper[variables] + slack)
            owners, which = np.nonzero(inside & (freed[:, variables] <= move))
            neighbours = points[owners]
            neighbours[np.arange(len(owners)), variables[which]] = targets[owners, which]
            values, violations = np.full((2, *targets.shape), np.inf)
            values[owners, which], violations[owners, which] = self._judged(neighbours)

            chosen = np.argmin(values + weights[:, None] * violations, axis=1)
            value, violation = values[walks, chosen], violations[walks, chosen]
            moving = np.flatnonzero(np.isfinite(value + violation))
            points[moving, variables[chosen[moving]]] = targets[moving, chosen[moving]]
            freed[walks, variables[chosen]] = move + 1 + min(tuning.TENURE, len(variables) // 4)
            weights = np.where(violation > 0, weights * _REWEIGHTING, weights / _REWEIGHTING)
            gains = (violation < best.violations) | ((violation == best.violations) & (value < best.values))
            best.points[gains], best.values[gains], best.violations[gains] = (
                points[gains],
                value[gains],
                violation[gains],
            )
        return Ends(region.rounded(best.points), best.values, best.violations, best.rested)

    def _judged(self, points: Floats) -> tuple[Floats, Floats]:
        violations = self._constraints.violations(points)
        return self._objective.values(points)[:, 0].copy(), np.where(violations <= _ROUNDING, 0.0, violations)
