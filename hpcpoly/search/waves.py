"""Multi-start: waves of rough descents, shared among the ranks, until the best basin is plain or the budget is spent."""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.search.descent import ROUGHLY_FEASIBLE, Descent, Ends
from hpcpoly.search.region import Region
from hpcpoly.search.starts import Starts
from hpcpoly.search.tabu import Tabu

_ITERATIONS = 200
_TYPICAL_ITERATIONS = 60
_POOL = 400


class Waves:
    def __init__(self, descent: Descent, tabu: Tabu | None, starts: Starts, region: Region, team: Team) -> None:
        self._descent, self._tabu, self._starts, self._region, self._team = descent, tabu, starts, region, team
        self._moves = 20 + 30 * int(region.discrete.sum()) if region.discrete.all() else 2 * int(region.discrete.sum())

    def descend(self, starts: Floats) -> Ends:
        """From each row, best first."""
        region, tabu = self._region, self._tabu
        if tabu is None:
            return self._shared(lambda rows: self._descent(rows, _ITERATIONS), starts).ranked()
        walked = self._shared(lambda rows: tabu(rows, self._moves), starts)
        if region.discrete.all():
            return walked.ranked()
        # The walk judges its moves with the continuous variables held still, so plain rounding gets its chance too.
        both = np.concatenate((walked.points, region.rounded(starts)))
        return self._shared(lambda rows: self._descent(rows, _ITERATIONS), both).ranked()

    def explore(self, seed: int, effort: int, terms: float, diagonal: Callable[[Floats], Floats]) -> Ends:
        """The best distinct ends. `diagonal` maps each number t to the point whose original variables all equal t."""
        starts, size = self._starts, self._region.variables
        cost = self._start_cost()
        budget = int(4**effort * self._seconds(terms) / cost)
        count = int(np.clip(0.01 / cost, 6 if size > 1000 else 16, 48) * 2**effort)
        rng = np.random.default_rng([seed, effort, 0])
        first = np.concatenate((self._on_diagonal(diagonal), starts.random(rng, count)))
        if self._tabu is not None and not self._region.discrete.all():
            first[::2] = self._shared(lambda rows: self._descent(rows, _ITERATIONS, True), first[::2]).points
        fresh = self.descend(first)
        pool, spent, quiet_waves = self.distinct(fresh), len(first), 0
        if len(pool) == 1 and not effort:
            return pool
        count = int(np.clip(budget // 12, count, 512))
        for wave in range(1, 2 + max(budget - spent, 0) // count):
            rng = np.random.default_rng([seed, effort, wave])
            parents = self._parents(pool)
            if wave % 2:
                extra = [starts.axes(rng, count)] if wave == 1 else []
                hops = [starts.mutations(rng, parents, count), starts.mirrors(parents[:2]), *extra]
                ends = self.descend(np.concatenate(hops))
            else:
                ends = self.descend(starts.random(rng, count))
                fresh = Ends.join([fresh, ends]).ranked().take(slice(_POOL))
            previous, pool = pool, self.distinct(Ends.join([pool, ends]).ranked().take(slice(_POOL)))
            quiet_waves = quiet_waves + 1 if self.ties(previous.take(slice(1)), pool).all() else 0
            if quiet_waves > effort and self.ties(fresh, pool).sum() >= 8 * 4**effort:
                break
        return self.distinct(Ends.join([pool, self.descend(starts.mirrors(self._parents(pool)[:2]))]).ranked())

    def ties(self, ends: Ends, pool: Ends) -> np.ndarray:
        """Which of the ends are as good as the best of the pool, as far as rough descents can tell."""
        finite = pool.values[np.isfinite(pool.values) & (abs(pool.points).max(axis=1) < self._descent.far)]
        spread = np.median(finite) - finite.min() if len(finite) else 0.0
        relative = 1e-5 if len(self._region.general) else max(10 * self._descent.tolerance, 1e-7)
        if self._region.discrete.all():
            relative = 1e-12
        slack = relative * (abs(pool.values[0]) + max(min(spread, 1.0), 1e-3))
        return (ends.violations <= ROUGHLY_FEASIBLE) & (ends.values <= pool.values[0] + slack)

    def distinct(self, ends: Ends) -> Ends:
        """Without those that lie beside an earlier one."""
        points, discrete = ends.points, self._region.discrete
        sizes = np.linalg.norm(points, axis=1)
        keep = np.isfinite(sizes) & ~np.isnan(ends.values)
        # A few random projections keep distances well enough, whatever the dimension.
        size = points.shape[1]
        sketch = np.where(discrete, 1e3 * points / self._region.steps, points)
        if size > 16:
            sketch = sketch @ np.random.default_rng(0).normal(size=(size, 16)) / 4
        radii = 0.01 * np.maximum(sizes, 0.1 * self._starts.radii[0])
        for row in range(len(points)):
            if keep[row]:
                keep[row + 1 :] &= ((sketch[row + 1 :] - sketch[row]) ** 2).sum(axis=1) > radii[row] ** 2
        keep[:1] = True
        return ends.take(keep)

    def _parents(self, pool: Ends) -> Floats:
        near = abs(pool.points).max(axis=1) < 1e-3 * self._descent.far
        return (pool.points[near] if near.any() else np.zeros_like(pool.points))[:8]

    def _shared(self, work: Callable[[Floats], Ends], rows: Floats) -> Ends:
        share = self._team.share(len(rows))
        return Ends.join(self._team.gather(work(rows[share.start : share.stop])))

    def _start_cost(self) -> float:
        """In modelled seconds."""
        walk = self._tabu.move_cost * self._moves if self._tabu else 0.0
        steps = _TYPICAL_ITERATIONS * (3 if len(self._region.general) else 1) * (2 if self._tabu else 1)
        return 1e-9 * (walk + (0 if self._region.discrete.all() else steps * self._descent.step_cost))

    def _seconds(self, terms: float) -> float:
        """The budget at effort 0 follows the cost of the relaxation that a missed optimum would waste."""
        degree = max(self._starts.degree, self._region.constraints.circuit.table.degree, 2)
        order = min(mono.count(self._region.variables, (degree + 1) // 2), 10**6)
        least = 0.02 * max(1.0, min(self._region.variables / 10, 5) ** 2)
        return float(np.clip(1.5 * (order / 1300) ** 4, least, max(1.0, 1.1e-5 * terms)))

    def _on_diagonal(self, diagonal: Callable[[Floats], Floats]) -> Floats:
        """The origin, and the lowest points of a scan along the line on which all variables are equal."""
        octaves = np.log2(self._starts.radii[[0, -1]])
        lengths = 2.0 ** np.arange(octaves[0] - 3, octaves[1] + 5, max(1, (octaves[1] - octaves[0]) // 16))
        points = np.clip(
            diagonal(np.concatenate((-lengths[::-1], [0], lengths))), self._region.lower, self._region.upper
        )
        values = np.concatenate(([np.inf], self._descent.objective(points)[0], [np.inf]))
        dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        return points[np.union1d(dips[np.argsort(values[dips + 1])[:3]], [len(lengths)])]
