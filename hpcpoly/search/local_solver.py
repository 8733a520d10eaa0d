"""From starts to local minimisers: rough descents tell the basins apart, and Newton steps finish the best."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.crossover import Crossover
from hpcpoly.search.descent import ROUGHLY_FEASIBLE, Descent, Ends, Leads
from hpcpoly.search.evaluator import Point
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.interior.waves import Interior, Waves
from hpcpoly.search.matrices import magnitude
from hpcpoly.search.matrix_newton import MatrixNewton
from hpcpoly.search.matrix_walk import MatrixWalk
from hpcpoly.search.multistart import Multistart
from hpcpoly.search.newton import Newton, Solution
from hpcpoly.search.objective import linear_residuals
from hpcpoly.search.reduced import ReducedSolver
from hpcpoly.search.region import CurvedConstraints, Region
from hpcpoly.search.starts import Starts
from hpcpoly.search.tabu import Tabu
from hpcpoly.tuning import interior_search as interior_tuning
from hpcpoly.tuning import local_search as tuning

# A descent that goes this many times beyond every scale in the problem is heading to infinity.
_FAR = 1e9


class LocalSolver:
    """The descents of a search. It returns candidate points, and only reads `incumbents`, to know what is wanted."""

    def __init__(
        self,
        model: Model,
        region: Region,
        objective: Circuit,
        incumbents: Incumbents,
        team: Team,
        problem: WrittenProblem,
    ) -> None:
        self._reduced = ReducedSolver.for_problem(problem)
        self._model, self._region, self._objective, self._incumbents = model, region, objective, incumbents
        # The ranks share out either the objective's terms or the starts.
        self._shards, self._crew = objective.shards, Team() if model.sharded else team
        self.starts, self.leads = Starts(model, region, self._shards), Leads()
        self._far = _FAR * self.starts.reach
        # Powers of discrete variables are reduced in the model, so its degree may be below that of the written form.
        is_quadratic = self.starts.degree <= 2 and not model.sharded and not region.discrete.any()
        self.newton = (MatrixNewton if model.matrices else Newton)(
            objective, region, self._far, incumbents.unit, is_quadratic
        )
        self._interior = Interior(problem, model, region, self._crew, self._far)
        self.runaways: Floats = np.zeros((0, model.variables))
        self._walks_agree = False  # on the best point, so that more of them would be wasted

    def fork(self, incumbents: Incumbents) -> "LocalSolver":
        twin = copy(self)
        twin._incumbents = incumbents
        return twin

    def explore(self, seed: int, effort: int, origin: Floats, pause: Callable[[], None]) -> list[Point]:
        """One level of multistart: barrier solves, and rough descents unless those agree or these are too dear."""
        if self._walks_agree:
            return []
        if not (waves := self._interior.waves(self._incumbents, self.leads)):
            return self._explore_roughly(seed, effort, origin, pause)
        waves.explore(self.starts, seed, effort, pause)
        found = self._within_reach(waves.found)
        allowed = interior_tuning.ROUGH_SECONDS[not self._has_point(found)] * tuning.BUDGET_GROWTH**effort
        if not self._interior.replaces_newton:
            return found if waves.agree and effort else found + self._explore_roughly(seed, effort, origin, pause)
        if waves.agree or self._multistart().least_seconds(effort) > allowed:
            return found
        return found + self._explore_roughly(seed, effort, origin, pause, allowed)

    def _explore_roughly(
        self, seed: int, effort: int, origin: Floats, pause: Callable[[], None], most: float = np.inf
    ) -> list[Point]:
        region, multistart = self._region, self._multistart()
        seconds, cutoff = min(tuning.BUDGET_GROWTH**effort * self._seconds, most), np.inf
        if len(region.general) and not region.discrete.any() and not effort:
            seconds, cutoff = min(seconds, tuning.PENALISED_SECONDS), tuning.PENALISED_CUTOFF_SECONDS
        multistart.pause = pause
        pool = multistart.explore(seed, effort, self._first_starts(origin, multistart.descent), seconds, cutoff)
        self._walks_agree = effort > 0 and multistart.is_plain and bool(region.discrete.all())
        found = self._finish(multistart, pool, tuning.DOUBTFUL_ENDS * 2**effort, seconds)
        if self._reduced and not region.discrete.any():
            # Rough descents on the lifted problem miss basins that are plain in the user's variables.
            for batch in range(tuning.REDUCED_BATCHES * 2**effort):
                pause()
                rng = np.random.default_rng([seed, effort, 1, batch])
                solutions = self._solutions(self.starts.random(rng, tuning.SOLVES_AT_ONCE))
                found += self._points(solutions)
                seconds -= self.newton.step_seconds * sum(solution.steps for solution in solutions)
                if seconds < 0:
                    break
        if (
            len(region.general)
            and not any(map(self._incumbents.is_sound, found))
            and not (self._interior.replaces_newton and self._has_point([]))
        ):
            # Penalties can draw every descent to an infeasible point at which a constraint is flat.
            starts = self.starts.random(np.random.default_rng([seed, effort]), tuning.CAUTIOUS_STARTS * 2**effort)
            found += self._points(self._solutions(starts, cautious=True))
        return found

    def refine(self, rows: Floats) -> list[Point]:
        if not len(self._region.general):
            return self.descend(rows)
        if self._model.matrices:
            # Moments of low rank give one start many times, and these solves are dear.
            rows = rows[np.sort(np.unique(rows.round(tuning.START_DIGITS), axis=0, return_index=True)[1])]
            if self._is_convex and self._incumbents.points and self._incumbents.points[0].is_firm:
                return self.solve(rows[:1])[0]
        if waves := self._refined_inside(rows):
            return waves.found
        # A rough descent knows no multipliers, so it may slide away from a good start that Newton steps would keep.
        found, settled = self.solve(rows[: tuning.SOLVES_AT_ONCE])
        rows = np.delete(rows, np.flatnonzero(settled), axis=0)
        return found + (self.descend(rows) if len(rows) else [])

    def solve(self, rows: Floats) -> tuple[list[Point], Bools]:
        """Newton steps alone: the points reached, and which rows lay beside a feasible local minimiser."""
        if waves := self._refined_inside(rows):
            return waves.found, np.ones(len(rows), dtype=bool)
        found, settled = [], np.zeros(len(rows), dtype=bool)
        for row, solution in enumerate(self._solutions(rows)):
            found += (reached := self._points([solution]))
            if self._model.matrices and not row and not any(map(self._incumbents.is_sound, reached)):
                # Where the variables differ in size, the penalty may lose a start that was all but optimal.
                found += self._points([Solution(self.newton.made_feasible(self._region.rounded(rows[0])), False, 0)])
            is_near = magnitude(solution.point - rows[row], 0.0) <= tuning.SETTLED_DISTANCE * magnitude(rows[row])
            settled[row] = solution.rested and is_near and any(map(self._incumbents.is_sound, reached))
        # Newton steps leave the discrete variables as they are.
        return found, settled & ~self._region.discrete.any()

    def polish(self, rows: Floats) -> tuple[list[Point], float]:
        """The points that Newton steps reach, and the work of those."""
        if waves := self._refined_inside(rows):
            return waves.found, waves.seconds
        solutions = self._solutions(rows) if rows.size else []
        return self._points(solutions), self.newton.step_seconds * sum(solution.steps + 2 for solution in solutions)

    def descend(self, rows: Floats) -> list[Point]:
        """Rough descents from all the rows, and Newton steps from their best ends."""
        multistart = self._multistart()
        pool = multistart.distinct(multistart.descend(rows), closeness=0.1)
        return self._finish(multistart, pool, tuning.DOUBTFUL_GIVEN_ENDS, tuning.BUDGET_GROWTH * self._seconds)

    def _refined_inside(self, rows: Floats, seconds: float = interior_tuning.GIVEN_SECONDS) -> Waves | None:
        """Barrier solves, where they take the place of Newton steps."""
        if not (rows.size and self._interior.replaces_newton):
            return None
        if not (waves := self._interior.waves(self._incumbents, self.leads)):
            return None
        waves.refine(rows, seconds)
        waves.found = self._within_reach(waves.found)
        return waves

    def _has_point(self, found: list[Point]) -> bool:
        is_known = bool(self._incumbents.points) or self.leads.finished is not None
        return is_known or any(map(self._incumbents.is_sound, found))

    def _within_reach(self, found: list[Point]) -> list[Point]:
        """The others are noted as runaways."""
        far = [point.u for point in found if self._far < magnitude(point.u) < np.inf]
        self._note_runaways(np.array(far).reshape(-1, self._model.variables))
        return [point for point in found if magnitude(point.u) <= self._far]

    def _first_starts(self, origin: Floats, descent: Descent) -> Floats:
        """The origin, the dips on a line, and the fit to the linear residuals alone, such as measurements."""
        rows = [origin[None], self.starts.along_slope(self._objective, lambda line: descent.objective(line)[0])]
        if (residuals := linear_residuals(self._objective)) is not None:
            rows.append(Descent(residuals, self._region, self._far)(origin[None], relaxed=True).points)
        return np.concatenate(rows)

    def _multistart(self) -> Multistart:
        """Built anew for each call, so that a dense objective's second copy is not held during the relaxation."""
        descent = Descent(self._objective, self._region, self._far, self.leads)
        separable = self.newton.sparse and not len(self._region.constraints)
        crossover = Crossover(self._objective) if separable else None
        completed = self._incumbents.evaluator.with_true_operations
        return Multistart(descent, self._tabu, crossover, self.starts, self._region, self._crew, self.leads, completed)

    @cached_property
    def _is_convex(self) -> bool:
        """Plainly so, with a linear objective and linear rows. Other starts then lead to no better value."""
        is_linear = max(self.starts.degree, self._region.constraints.circuit.table.degree) <= 1
        return is_linear and not (self._region.discrete.any() or isinstance(self._region.general, CurvedConstraints))

    @cached_property
    def _tabu(self) -> Tabu | MatrixWalk | None:
        if not self._region.discrete.any():
            return None
        if self._model.matrices:
            return MatrixWalk(self._objective, self._region)
        parts = Table.stack(self._shards.gather(self._model.objective))
        return Tabu(replace(parts, offsets=parts.offsets[[0, -1]]), self._region, self.leads)

    @cached_property
    def _seconds(self) -> float:
        """The budget at effort 0 follows the cost of the relaxation that a missed optimum would waste."""
        size, terms = self._model.variables, self._shards.sum(len(self._model.objective.coefficients))
        degree = max(self.starts.degree, self._region.constraints.circuit.table.degree, 2)
        side = min(mono.count(size, (degree + 1) // 2), 10**6)
        least = np.clip(tuning.LEAST_SECONDS[0] * (size / tuning.FEW_VARIABLES) ** 2, *tuning.LEAST_SECONDS)
        most = max(tuning.USUAL_SECONDS, tuning.SECONDS_PER_TERM * terms)
        return float(np.clip(tuning.USUAL_SECONDS * (side / tuning.SIDE_AT_USUAL_SECONDS) ** 4, least, most))

    def _finish(self, multistart: Multistart, pool: Ends, doubtful: int, seconds: float) -> list[Point]:
        """Solve from the ends that tie with the best, and from a few whose descents were cut short."""
        gone = ~(np.linalg.norm(pool.points, axis=1) <= self._far) | (pool.values < -1e100)
        self._note_runaways(pool.points[gone & (pool.violations <= 100 * ROUGHLY_FEASIBLE)])
        pool = pool.take(~gone)
        self.leads.best = pool.points
        if not len(pool):
            return []
        if (waves := self._refined_inside(pool.points[: doubtful + 1], seconds)) and self._has_point(waves.found):
            return waves.found
        is_tied, at_once = multistart.ties(pool, pool), tuning.SOLVES_AT_ONCE
        tied, others = np.flatnonzero(is_tied)[: self._incumbents.limit], np.flatnonzero(~is_tied)
        solutions = self._solutions(pool.points[tied[:at_once]])

        def steps() -> int:
            return sum(solution.steps for solution in solutions)

        if steps() * self.newton.step_seconds <= max(seconds, tuning.DOUBTFUL_CUTOFF_SECONDS):
            divisor = tuning.DOUBTFUL_DIVISOR_IF_LARGE if self._model.variables > tuning.MANY_VARIABLES else 1
            unfinished = others[~pool.rested[others]][: doubtful // divisor]
            solutions += self._solutions(pool.points[unfinished])
            others = np.setdiff1d(others, unfinished)
        # Degenerate minimisers take many steps each, and a continuum has no end of them.
        allowed = min(tuning.TIED_STEPS_PER_SECOND * seconds, tuning.MOST_TIED_STEPS)
        for first in range(at_once, len(tied), at_once):
            if steps() > allowed + tuning.STEPS_PER_TIED_END * first:
                break
            solutions += self._solutions(pool.points[tied[first : first + at_once]])
        found = self._points(solutions)
        for rows in (others[:doubtful], others[doubtful :: max(1, len(others) // (2 * doubtful))]):
            if not any(map(self._incumbents.is_sound, found)):
                found += self._points(self._solutions(pool.points[rows]))
        return found

    def _solutions(self, starts: Floats, cautious: bool = False) -> list[Solution]:
        parts = self._crew.gather([self._solution(starts[row], cautious) for row in self._crew.share(len(starts))])
        solutions = [solution for part in parts for solution in part]
        for point, rested, _ in solutions:
            if not rested and np.isfinite(point).all() and magnitude(point) > 100 * self.starts.reach:
                self._note_runaways(point[None])
        return solutions

    def _solution(self, start: Floats, cautious: bool) -> Solution:
        if self._reduced is None or cautious:
            return self.newton(start, cautious)
        evaluator = self._incumbents.evaluator
        x, is_feasible, steps = self._reduced(evaluator.to_original(self._region.rounded(start)[None])[0])
        end = self.newton.finished(evaluator.to_model(x)) if is_feasible else Solution(evaluator.to_model(x), False, 0)
        return end._replace(steps=end.steps + round(steps * self._reduced.step_seconds / self.newton.step_seconds))

    def _points(self, solutions: list[Solution]) -> list[Point]:
        judged = self._incumbents.evaluator.at_model_point
        return [judged(point) for point, _, _ in solutions if magnitude(point) <= self._far]

    def _note_runaways(self, points: Floats) -> None:
        self.runaways = np.concatenate((points, self.runaways))[: tuning.RUNAWAYS]
