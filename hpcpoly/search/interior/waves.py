"""Barrier solves from many starts, shared among the ranks, for as long as their budget lasts."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.search.evaluator import Point
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.interior.solver import InteriorSolver
from hpcpoly.search.starts import Starts
from hpcpoly.tuning import interior_search as tuning
from hpcpoly.tuning.local_search import BUDGET_GROWTH


class Waves:
    """One call's solves. `found` has the points that they reach, and `seconds` their modelled work. Collective."""

    def __init__(self, solver: InteriorSolver, incumbents: Incumbents, team: Team, far: float) -> None:
        self._solver, self._incumbents, self._team, self._far = solver, incumbents, team, far
        self.found: list[Point] = []
        self.seconds = 0.0
        self._sound: list[Point] = []

    def explore(self, starts: Starts, seed: int, effort: int, pause: Callable[[], None]) -> None:
        """At level 0 the rays come first, and need no budget until one gives a point."""
        budget = tuning.SECONDS * BUDGET_GROWTH**effort
        for x in () if effort else self._solver.cold_starts():
            if self._sound and not self._affordable(budget):
                return
            pause()
            self._solve([x], True, budget if self._sound else np.inf)
        further = self._further_starts(starts, np.random.default_rng([seed, effort, 2]))
        self._spend(islice(further, tuning.MOST_SOLVES * 2**effort), True, budget, pause)

    def refine(self, rows: Floats, budget: float) -> None:
        """From rows in model variables: the first in any case, and the others as far as the budget goes."""
        first, *others = self._incumbents.evaluator.to_original(rows)
        self._solve([first], False, np.inf)
        self._spend(others, False, budget, lambda: None)

    def _further_starts(self, starts: Starts, rng: np.random.Generator) -> Iterator[Floats]:
        """Random points, and mutations of the best one."""
        original = self._incumbents.evaluator.to_original
        while True:
            yield original(starts.random(rng, 1))[0]
            if known := self._incumbents.points[:1] + self._sound:
                yield original(starts.mutations(rng, min(known, key=lambda point: point.value).u[None], 1))[0]

    def _spend(self, xs: Iterable[Floats], is_cold: bool, budget: float, pause: Callable[[], None]) -> None:
        waiting = iter(xs)
        while wave := list(islice(waiting, min(self._affordable(budget), tuning.SOLVES_AT_ONCE))):
            pause()
            self._solve(wave, is_cold, budget)

    def _affordable(self, budget: float) -> int:
        return max(0, int((budget - self.seconds) / (tuning.TYPICAL_STEPS * self._solver.step_seconds)))

    def _solve(self, xs: list[Floats], is_cold: bool, budget: float) -> None:
        """A solve may overrun the budget a little, since one that is cut short is wasted."""
        share = (budget - self.seconds) / len(xs) / self._solver.step_seconds
        most = int(min(share + tuning.TYPICAL_STEPS, tuning.MOST_STEPS))
        parts = self._team.gather(
            [self._solver(xs[row], is_cold, most, self._far) for row in self._team.share(len(xs))]
        )
        for x, has_converged, steps in (end for part in parts for end in part):
            self.found.append(point := self._incumbents.evaluator.at_original_point(x))
            self.seconds += steps * self._solver.step_seconds
            if has_converged and self._incumbents.is_sound(point):
                self._sound.append(point)

    @property
    def is_unanimous(self) -> bool:
        """Whether several solves show no sign of a second basin."""
        values = [point.value for point in self._sound + self._incumbents.points[:1]]
        is_clean = len(self._sound) == len(self.found)
        return len(values) > 1 and is_clean and max(values) - min(values) <= 1e-8 * max(abs(values[0]), 1e-4)
