"""Barrier solves from many starts, shared among the ranks, for as long as their budget lasts."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search.evaluator import Point
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.interior.solver import InteriorSolver
from hpcpoly.search.matrices import magnitude
from hpcpoly.search.region import Region
from hpcpoly.search.starts import Starts
from hpcpoly.tuning import interior_search as tuning
from hpcpoly.tuning.local_search import BUDGET_GROWTH

_Start = tuple[Floats, bool]  # in original variables, and whether it is cold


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
            self._solve([(x, True)], budget if self._sound else np.inf)
        further = self._further_starts(starts, np.random.default_rng([seed, effort, 2]))
        self._spend(islice(further, tuning.MOST_SOLVES * 2**effort), budget, pause)

    def refine(self, rows: Floats, budget: float) -> None:
        """From rows in model variables: the first in any case, and the others as far as the budget goes."""
        first, *others = ((x, False) for x in self._incumbents.evaluator.to_original(rows))
        self._solve([first], np.inf)
        self._spend(others, budget, lambda: None)

    def _further_starts(self, starts: Starts, rng: np.random.Generator) -> Iterator[_Start]:
        """Random points, and mutations of the best one. Those are warm, or the barrier would undo them."""
        original = self._incumbents.evaluator.to_original
        while True:
            yield original(starts.random(rng, 1))[0], True
            if known := self._incumbents.points[:1] + self._sound:
                yield original(starts.mutations(rng, min(known, key=lambda point: point.value).u[None], 1))[0], False

    def _spend(self, starts: Iterable[_Start], budget: float, pause: Callable[[], None]) -> None:
        waiting = iter(starts)
        while wave := list(islice(waiting, min(self._affordable(budget), tuning.SOLVES_AT_ONCE))):
            pause()
            self._solve(wave, budget)

    def _affordable(self, budget: float) -> int:
        return max(0, int((budget - self.seconds) / (tuning.TYPICAL_STEPS * self._solver.step_seconds)))

    def _solve(self, wave: list[_Start], budget: float) -> None:
        """A solve may overrun the budget a little, since one that is cut short is wasted."""
        share = (budget - self.seconds) / len(wave) / self._solver.step_seconds
        most = int(min(share + tuning.TYPICAL_STEPS, tuning.MOST_STEPS))
        parts = self._team.gather([self._solver(*wave[row], most, self._far) for row in self._team.share(len(wave))])
        for x, has_converged, steps in (end for part in parts for end in part):
            self.found.append(point := self._incumbents.evaluator.at_original_point(x))
            self.seconds += steps * self._solver.step_seconds
            if has_converged and self._incumbents.is_sound(point):
                self._sound.append(point)

    @property
    def agree(self) -> bool:
        """Whether so many solves have reached the best known value that a better basin is unlikely."""
        known = [*filter(self._incumbents.is_sound, self.found), *self._incumbents.points[:1]]
        best = min((point.value for point in known), default=-np.inf)
        repeats = sum(point.value - best <= 1e-8 * max(abs(best), 1e-4) for point in self._sound)
        return repeats >= max(tuning.AGREEING_SOLVES, len(self.found) / 2)


class Interior:
    """Whether a model gets barrier solves. Their solver is built on first use."""

    def __init__(self, problem: WrittenProblem, model: Model, region: Region, team: Team, far: float) -> None:
        self._problem, self._model, self._team = problem, model, team
        self._far = far * magnitude(model.derivation.scales)
        is_smooth = not (region.discrete.any() or (problem.domains != REAL).any() or problem.lifting)
        self._suits = is_smooth and not problem.sharded and len(region.general) > 0

    @property
    def leads(self) -> bool:
        """Whether they replace Newton steps."""
        return self._model.variables >= tuning.LEADING_VARIABLES and self._solver is not None

    def waves(self, incumbents: Incumbents) -> Waves | None:
        return Waves(self._solver, incumbents, self._team, self._far) if self._solver else None

    @cached_property
    def _solver(self) -> InteriorSolver | None:
        is_wanted = self._suits and self._model.variables >= tuning.FEWEST_VARIABLES
        return InteriorSolver.for_problem(self._problem, self._model.derivation.scales) if is_wanted else None
