"""Multi-start: waves of rough descents, shared among the ranks, until the best basin is plain or time is up."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats
from hpcpoly.parallel.team import Team
from hpcpoly.search.crossover import Crossover
from hpcpoly.search.descent import PENALISED_STEPS, ROUGHLY_FEASIBLE, Descent, Ends, Leads
from hpcpoly.search.matrix_walk import MatrixWalk
from hpcpoly.search.region import Region
from hpcpoly.search.starts import Starts
from hpcpoly.search.tabu import Tabu
from hpcpoly.tuning import local_search as tuning

# The modelled seconds of one step of a penalised batch, whatever its size.
_PENALISED_CALL_SECONDS = 8e-5


class Multistart:
    """Waves of rough descents and tabu walks, from random starts and from mutations of the best ends."""

    def __init__(
        self,
        descent: Descent,
        tabu: Tabu | MatrixWalk | None,
        crossover: Crossover | None,
        starts: Starts,
        region: Region,
        team: Team,
        leads: Leads,
        completed: Callable[[Floats], Floats],
    ) -> None:
        """`completed` gives the hidden variables of starts their true values."""
        self._crossover, self._leads, self._completed = crossover, leads, completed
        self.is_plain = False  # whether the last exploration kept reaching its best value
        self.pause: Callable[[], None] = lambda: None  # called on all ranks before each batch of descents
        self.descent, self._tabu, self._starts, self._region, self._team = descent, tabu, starts, region, team
        count = int(region.discrete.sum())
        fewest, most = (count * moves for moves in tuning.MOVES_PER_VARIABLE)
        longest = tuning.SPARE_MOVES + (most if region.discrete.all() else fewest)
        self._moves = int(np.clip(1e9 * tuning.WALK_SECONDS / tabu.move_cost, fewest, longest)) if tabu else 0

    def descend(self, starts: Floats) -> Ends:
        """From each row, best first."""
        region, tabu, starts = self._region, self._tabu, self._completed(starts)
        if tabu is None:
            return self._shared(self.descent, starts).ranked()
        walked = self._shared(lambda rows: tabu(rows, self._moves), starts)
        if region.discrete.all():
            return walked.ranked()
        # The walk judges its moves with the continuous variables held still, so plain rounding gets its chance too.
        return self._shared(self.descent, np.concatenate((walked.points, region.rounded(starts)))).ranked()

    def explore(self, seed: int, effort: int, given: Floats, seconds: float, cutoff: float) -> Ends:
        """The best distinct ends, within about so many modelled seconds. The first wave includes the `given` starts.

        The first few waves run even if they exceed the budget, unless they exceed `cutoff`.
        """
        starts, region = self._starts, self._region
        cost, count = self._cost(tuning.TYPICAL_DESCENT_STEPS), self._first_count(effort)
        first = np.concatenate((given, starts.random(np.random.default_rng([seed, effort, 0]), count)))
        if self._tabu is not None and (~region.discrete | (region.upper - region.lower > 1.5 * region.steps)).any():
            first[::2] = self._shared(lambda rows: self.descent(rows, relaxed=True), first[::2]).points
            if region.wide.any():
                first[2::4] = self._scattered(first[2::4], np.random.default_rng([seed, effort, 0, 1]))
        if region.variables > tuning.MANY_VARIABLES and self._tabu is None and not effort:
            count_probed = len(given) + tuning.PROBES
            probed = self._shared(self.descent, self._completed(first[:count_probed]))
            if self._has_leader(leaders := probed.take(slice(len(given))), probed.take(slice(len(given), None))):
                return self.distinct(leaders.ranked())
            ends = Ends.join([probed, self.descend(first[count_probed:])]).ranked()
        else:
            ends = self.descend(first)
        # Only the values of the independent starts are kept, to count how often they reach the best.
        fresh = replace(ends, points=ends.points[:, :0])
        pool, spent, quiet_waves = self.distinct(ends), 0.0, 0
        if len(pool) == 1 and pool.violations[0] <= ROUGHLY_FEASIBLE and not effort:
            return pool
        count = int(np.clip(seconds / cost / tuning.PLANNED_WAVES, count, tuning.MOST_WAVE_STARTS))
        for wave in itertools.count(1):
            self._leads.best = pool.points
            spent += self._wave_cost(ends)
            self.is_plain = quiet_waves > effort and self._is_repeated(fresh, pool, effort)
            if spent > cutoff or (wave >= tuning.LEAST_WAVES and (self.is_plain or spent > seconds)):
                break
            rng, parents = np.random.default_rng([seed, effort, wave]), self._parents(pool)
            if wave % 2:
                extra = [starts.axes(rng, count)] if wave == 1 else []
                ends = self.descend(np.concatenate([starts.mutations(rng, parents, count), *extra]))
            else:
                rows = starts.random(rng, count)
                if region.wide.any():
                    relaxed = self._shared(lambda part: self.descent(part, relaxed=True), rows[::2]).points
                    rows[::2] = self._scattered(relaxed, rng)
                ends = self.descend(rows)
                fresh = Ends.join([fresh, replace(ends, points=ends.points[:, :0])])
            if self._crossover:
                ends = Ends.join([ends, self.descend(self._crossover(parents[0], ends.points))])
            previous, pool = pool, self.distinct(Ends.join([pool, ends]).ranked().take(slice(tuning.POOL)))
            quiet_waves = quiet_waves + 1 if self.ties(previous.take(slice(1)), pool).all() else 0
        if region.balls and not len(region.general) and not pool.rested[0]:
            # Newton steps creep along a curved boundary, where these descents move freely.
            longer = self._shared(lambda rows: self.descent(rows, tuning.LONG_DESCENT_STEPS), pool.points[:1])
            pool = Ends.join([longer, pool.take(slice(1, None))])
        return self.distinct(Ends.join([pool, self.descend(-self._parents(pool)[: tuning.NEGATED_PARENTS])]).ranked())

    def least_seconds(self, effort: int) -> float:
        """Of the waves that run whatever the budget."""
        return (tuning.LEAST_WAVES + 1) * self._first_count(effort) * self._cost(tuning.DESCENT_STEPS)

    def ties(self, ends: Ends, pool: Ends) -> Bools:
        """Which of the ends are as good as the best of the pool, as far as rough descents can tell."""
        finite = pool.values[np.isfinite(pool.values) & (abs(pool.points).max(axis=1) < self.descent.far)]
        spread = np.median(finite) - finite.min() if len(finite) else 0.0
        relative = 1e-5 if len(self._region.general) else max(10 * self.descent.tolerance, 1e-7)
        if self._region.discrete.all():
            relative = 1e-12
        slack = relative * (abs(pool.values[0]) + max(min(spread, 1.0), 1e-3))
        return (ends.violations <= ROUGHLY_FEASIBLE) & (ends.values <= pool.values[0] + slack)

    def distinct(self, ends: Ends, closeness: float = 1.0) -> Ends:
        """Without those that lie beside an earlier one."""
        stopping.check()
        points, discrete = ends.points, self._region.discrete
        sizes = np.linalg.norm(points, axis=1)
        keep = np.isfinite(sizes) & ~np.isnan(ends.values)
        # A few random projections keep distances well enough, whatever the dimension.
        size = points.shape[1]
        sketch = np.where(discrete, 1e3 * points / self._region.steps, points)
        if size > 16:
            sketch = sketch @ np.random.default_rng(0).normal(size=(size, 16)) / 4
        radii = closeness * self.descent.resolution * np.maximum(sizes, 0.1 * self._starts.radii[0])
        for row in range(len(points)):
            if keep[row]:
                keep[row + 1 :] &= ((sketch[row + 1 :] - sketch[row]) ** 2).sum(axis=1) > radii[row] ** 2
        keep[:1] = True
        return ends.take(keep)

    def _has_leader(self, given: Ends, random: Ends) -> bool:
        """Whether a given start ended far below the random ones, which in a large model all end much alike."""
        best = given.ranked()
        is_clear = random.values.min() - best.values[0] > tuning.CLEAR_LEAD * np.ptp(random.values)
        return bool(best.violations[0] <= ROUGHLY_FEASIBLE and is_clear and not self.ties(random, best).any())

    def _first_count(self, effort: int) -> int:
        cost, (fewest, most) = self._cost(tuning.TYPICAL_DESCENT_STEPS), tuning.FIRST_WAVE_STARTS
        if self._region.variables > tuning.MANY_VARIABLES:
            fewest = tuning.FIRST_WAVE_STARTS_IF_LARGE
        return int(np.clip(tuning.FIRST_WAVE_SECONDS / cost, fewest, most) * 2**effort)

    def _scattered(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Shaken so that rounding goes up or down at random. Many relaxed descents end at one point."""
        return points + np.where(self._region.discrete, self._region.steps, 0.0) * (rng.random(points.shape) - 0.5)

    def _is_repeated(self, fresh: Ends, pool: Ends, effort: int) -> bool:
        """Whether independent starts have reached the best value too often for a better one to be likely."""
        is_discrete = bool(self._region.discrete.all())
        # The more basins there are, the more starts it takes before repeats of the best mean anything.
        # A tabu walk passes through many basins by itself.
        needed = min(tuning.STARTS_PER_BASIN * len(pool), tuning.POOL) * tuning.BUDGET_GROWTH**effort
        repeats = tuning.REPEATS * tuning.REPEATS_GROWTH[is_discrete] ** effort
        return (is_discrete or len(fresh) >= needed) and bool(self.ties(fresh, pool).sum() >= repeats)

    def _parents(self, pool: Ends) -> Floats:
        near = abs(pool.points).max(axis=1) < 1e-3 * self.descent.far
        return (pool.points[near] if near.any() else np.zeros_like(pool.points))[: tuning.PARENTS]

    def _shared(self, work: Callable[[Floats], Ends], rows: Floats) -> Ends:
        self.pause()
        share = self._team.share(len(rows))
        return Ends.join(self._team.gather(work(rows[share.start : share.stop])))

    def _cost(self, steps: int) -> float:
        """Of one start, in modelled seconds."""
        walk = self._tabu.move_cost * self._moves + self._tabu.stride_cost if self._tabu else 0.0
        # A penalised descent takes about the same number of steps, whether or not it comes to rest.
        steps = 0 if self._region.discrete.all() else PENALISED_STEPS if len(self._region.general) else steps
        return 1e-9 * (walk + steps * self.descent.step_cost)

    def _wave_cost(self, ends: Ends) -> float:
        rested, region = int(ends.rested.sum()), self._region
        calls = PENALISED_STEPS * _PENALISED_CALL_SECONDS if len(region.general) and not region.discrete.any() else 0.0
        short, long = self._cost(tuning.TYPICAL_DESCENT_STEPS), self._cost(tuning.DESCENT_STEPS)
        return calls + rested * short + (len(ends) - rested) * long
