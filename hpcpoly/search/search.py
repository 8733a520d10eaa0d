"""Local search: the best feasible points that descents can find. docs/local-search.md describes the method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcpoly import timing
from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import one_thread
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.relax.symmetry import sign_images
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, RESCUE_GRACE, Monitor, Stopped
from hpcpoly.search import multipliers
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.crossover import Crossover
from hpcpoly.search.descent import ROUGHLY_FEASIBLE, Descent, Ends, Leads
from hpcpoly.search.evaluator import Point, PointEvaluator
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.matrices import magnitude
from hpcpoly.search.multistart import Multistart
from hpcpoly.search.near_misses import neighbours
from hpcpoly.search.newton import Newton
from hpcpoly.search.region import Region
from hpcpoly.search.starts import Starts
from hpcpoly.search.tabu import Tabu
from hpcpoly.settings import Settings
from hpcpoly.tuning import local_search as tuning

__all__ = ["Point", "Search"]

_MOST_RUNAWAYS = 8
_ROUNDING = 1e-12
_STEPS_PER_SECOND = 8000
# A descent that goes this many times beyond every scale in the problem is heading to infinity.
_FAR = 1e9


@contextmanager
def _searching() -> Iterator[None]:
    # The number of threads follows the number of ranks, and changes how LAPACK rounds.
    with timing.phase("local search"), one_thread(), np.errstate(all="ignore"):
        yield


class Search:
    """Every method is collective and deterministic. Those that return a bool tell whether `points` changed."""

    @_searching()
    def __init__(
        self,
        problem: WrittenProblem,
        model: Model,
        team: Team,
        settings: Settings,
        monitor: Monitor | None = None,
        sign_classes: Callable[[], Ints] | None = None,
    ) -> None:
        """`sign_classes` gives the model's sign symmetries, by which one minimiser yields others."""
        self._sign_classes = sign_classes or (lambda: np.zeros(model.variables + 1, dtype=np.uint64))
        self.effort = -1  # the highest level of multistart that has run
        self._monitor, self._team = monitor or Monitor(), team
        self._leads = Leads()
        self.problem, self.model, self._settings = problem, model, settings
        # The ranks share out either the objective's terms or the starts.
        self._shards, self._crew = (team, Team()) if model.sharded else (Team(), team)
        self.evaluator = PointEvaluator(problem, model, team)
        self.region = Region(problem, model)
        self.objective = _objective(problem, model, self.evaluator, self._shards)
        self._starts = Starts(model, self.region, self._shards)
        self._far = _FAR * self._starts.reach
        numbers = model.objective.coefficients
        unit = self._shards.max(min(1.0, magnitude(np.array([numbers.max(initial=0), numbers.min(initial=0)]), 0.0)))
        self._newton = Newton(
            self.objective,
            self.region,
            self._far,
            unit,
            self._starts.degree <= 2 and not model.sharded and not self.region.discrete.any(),
        )
        self._incumbents = Incumbents(self.evaluator, settings, self.region.discrete, unit)
        self.runaways: Floats = np.zeros((0, model.variables))
        self._walks_agree = False  # on the best point, so that more of them would be wasted

    @property
    def points(self) -> list[Point]:
        """Distinct feasible points whose values tie with the best, best first."""
        return self._incumbents.points

    @property
    def is_full(self) -> bool:
        """It keeps no more points, so there may be minimisers that it has dropped."""
        return len(self.points) >= self._incumbents.limit

    @property
    def value(self) -> float | None:
        return self.points[0].value if self.points else None

    @property
    def has_countless_minimisers(self) -> bool:
        """More than it keeps, and not by sign symmetry alone."""
        if not self.is_full:
            return False
        points = np.array([point.u for point in self.points])
        folded = np.where(self._sign_classes()[1:] != 0, np.abs(points), points)
        return len(np.unique(folded.round(6), axis=0)) > len(points) // 2

    def fork(self) -> "Search":
        """A search that starts from all that this one knows, and leaves it unchanged."""
        twin = copy(self)
        twin._incumbents = copy(self._incumbents)
        return twin

    def deepen(self, effort: int) -> bool:
        """Multistart at the levels up to this one that have not run yet."""
        changed = False
        while self.effort < effort:
            level = self.effort + 1
            # The first pass is short, and gives even a run that is stopped at once a point.
            changed |= self.explore(level, self._monitor.stop_point) if level else self.explore(0)
            self.effort = level
            # Descents cannot cross a box that is nearly as wide as doubles go.
            changed |= not self.points and self.offer(self._downhill_corner())
        return changed

    def add_sign_images(self) -> bool:
        """The best points' images under the model's sign symmetries."""
        with self._monitor.stoppable("local search", FIRST_POINT_GRACE):
            if not self.points or not (classes := self._sign_classes()).any():
                return False
            most = self._incumbents.limit
            images = np.vstack([sign_images(point.u, classes)[: most // 4] for point in self.points[:8]])
            return self.offer(images[: max(2, min(most, 20_000 // images.shape[1]))])

    def collect_optimisers(self, wanted: int) -> None:
        """Once the best value is known to be optimal: search on for more points while that finds any."""
        if 4 * wanted > self._incumbents.limit:
            self._incumbents.limit = 4 * wanted
            self.add_sign_images()
        known = tuning.MANY_OPTIMISERS - 1
        while known < len(self.points) < wanted and self.effort < tuning.MOST_EFFORT:
            known = len(self.points)
            self.deepen(self.effort + 1)

    def explore(self, effort: int = 0, pause: Callable[[], None] = lambda: None) -> bool:
        """Multi-start. Each level of effort costs about four times the last, and uses fresh starts.

        `pause` is called now and then, and may raise to end the search.
        """
        with self._stoppable(0.0 if effort else FIRST_POINT_GRACE):
            return self._explore(effort, pause)

    def _explore(self, effort: int, pause: Callable[[], None]) -> bool:
        if not self.model.variables:
            return self.offer(np.zeros((1, 0)))
        if self._walks_agree:
            return False
        multistart, seconds, ones = self._multistart(), 4**effort * self._seconds, np.ones(len(self.problem.names))
        multistart.pause = pause
        pool = multistart.explore(
            self._settings.seed, effort, seconds, lambda t: self.evaluator.to_model(np.outer(t, ones))
        )
        self._walks_agree = effort > 0 and multistart.is_plain and bool(self.region.discrete.all())
        found = self._finish(multistart, pool, 2 * 2**effort, seconds)
        if len(self.region.general) and not any(map(self._is_sound, found)):
            # Penalties can draw every descent to an infeasible point at which a constraint is flat.
            starts = self._starts.random(np.random.default_rng([self._settings.seed, effort]), 3 * 2**effort)
            found += self._solve(starts, cautious=True)[0]
        return self._accept(found)

    def refine(self, starts: Floats) -> bool:
        """Local solves from rows in model variables, which may be fractional where they should be discrete."""
        rows = self._rows(starts)
        with self._stoppable():
            return self._accept(self._descend_from(rows)) if rows.size else self.offer(rows)

    def start_from(self, x: Floats) -> bool:
        """A local solve from a point in original variables. One that is a solution already is kept as it is."""
        x = np.array(x, dtype=np.float64)
        if x.shape != (len(self.problem.names),) or not np.isfinite(x).all():
            raise InputError(f"a start must be {len(self.problem.names)} finite numbers, one for each variable")
        given, incumbents = self.evaluator.at_original_point(x), self._incumbents

        def stands_against(found: list[Point]) -> bool:
            # A start that leans on the feasibility tolerance yields to its refined form, even if that is higher.
            return incumbents.admits(given) and all(
                given.value <= point.value + incumbents.tolerance(given, point)
                and given.violation <= max(1e-14, 10 * point.violation)
                for point in filter(incumbents.admits, found)
            )

        with self._stoppable(start=x):
            found = self._solve(given.u[None])[0]
            if self.model.variables and (self.region.discrete.any() or not stands_against(found)):
                found += self._descend_from(self._rows(given.u))
            return incumbents.add([given]) if stands_against(found) else self._accept(found)

    def take_back(self, xs: Floats) -> None:
        """Points that an earlier search kept, in original variables. Only those that no longer pass are solved from."""
        with _searching(), self._monitor.stoppable("local search", RESCUE_GRACE):
            given = [self.evaluator.at_original_point(x) for x in xs]
            self._incumbents.add(given)
            for x, point in zip(xs, given, strict=True):
                if not self._incumbents.admits(point):
                    self.start_from(x)

    def glance(self, start: Floats | None) -> None:
        """All the search that a run gets which was stopped before it: one descent, as far as the grace allows."""
        with suppress(Stopped, TooLargeError), self._stoppable(start=start):
            rows = self._starts.random(np.random.default_rng(self._settings.seed), 1)
            if start is not None:
                self._accept([given := self.evaluator.at_original_point(start)])
                rows = given.u[None]
            self._accept(self._descend_from(rows))

    @_searching()
    def _rescue(self, start: Floats | None) -> None:
        """After a stop: make feasible points, for a short while, of the work in hand and the plainest guesses."""
        region, leads = self.region, self._leads.take()
        with suppress(Stopped, TooLargeError), self._monitor.stoppable("local search", RESCUE_GRACE):
            rows = self._team.broadcast(np.vstack([np.zeros((0, region.variables)), *leads]))
            if start is not None:
                self._accept([given := self.evaluator.at_original_point(start)])
                rows = np.vstack((given.u, rows))
            if not self.points:
                plain = self.evaluator.to_model(np.outer([0.0, 1.0], np.ones(len(self.problem.names))))
                rows = np.vstack((rows, plain, np.zeros(region.variables), region.start_lower, region.start_upper))
            rows = region.rounded(self._rows(rows))
            self._accept(list(filter(self._is_sound, map(self.evaluator.at_model_point, rows))))
            for row in rows[:2] if region.variables else ():
                self._accept([self.evaluator.at_model_point(self._newton.made_feasible(row))])
            self._accept(self._solve(rows[:1])[0] if rows.size else [])

    @_searching()
    def offer(self, us: Floats) -> bool:
        """Keep the rows that are feasible as they are, with no descent."""
        return self._incumbents.add([self.evaluator.at_model_point(u) for u in self._rows(us)])

    def is_at_rest(self) -> bool:
        """Whether descents have stopped falling. A slope too slight for a solver to see may lead to minus infinity."""
        for _ in range(3 if self.points else 0):
            before = self.points[0]
            self.refine(before.u[None])
            with _searching():
                later = [self.points[0], *map(self.evaluator.at_model_point, self.runaways)]
            lower = [point.value < before.value - 1e-13 * before.size for point in later]
            if any(lower[1:]) or not lower[0]:
                return not any(lower)
        return False

    def discard_below(self, bound: float) -> None:
        """Drop and from now on refuse the points that a proven bound shows to be infeasible."""
        self._incumbents.discard_below(bound)

    @_searching()
    def binding(self, point: Point) -> Bools:
        """Which of the model's inequalities are active at the point and can carry a positive multiplier."""
        if not len(self.model.inequalities):
            return np.zeros(0, dtype=bool)
        gradient = self.objective.gradients(point.u[None], np.ones((1, 1)))[1][0]
        noise = 100 * self._incumbents.tolerance(point, point) / magnitude(point.u)
        return multipliers.binding(self.model, point.u, gradient, noise)

    @contextmanager
    def _stoppable(self, grace: float = FIRST_POINT_GRACE, start: Floats | None = None) -> Iterator[None]:
        try:
            with _searching(), self._monitor.stoppable("local search", grace):
                yield
        except (Stopped, TooLargeError):
            self._rescue(start)
            raise
        finally:
            self._leads.take()

    def _downhill_corner(self) -> Floats:
        region, evaluator, problem = self.region, self.evaluator, self.problem
        lower = np.maximum(region.start_lower, evaluator.to_model(problem.lower))
        upper = np.minimum(region.start_upper, evaluator.to_model(problem.upper))
        middle = region.rounded(np.zeros(region.variables))
        slopes = self.objective.gradients(middle[None], np.ones((1, 1)))[1][0]
        return np.where(slopes > 0, lower, np.where(slopes < 0, upper, middle))

    def _rows(self, points: Floats) -> Floats:
        rows = np.array(points, dtype=np.float64, ndmin=2)
        return rows[np.isfinite(rows).all(axis=1)]

    def _multistart(self) -> Multistart:
        """Built anew for each call, so that a dense objective's second copy is not held during the relaxation."""
        descent = Descent(self.objective, self.region, self._far, self._leads)
        separable = self._newton.sparse and not len(self.region.constraints)
        crossover = Crossover(self.objective) if separable else None
        return Multistart(descent, self._tabu, crossover, self._starts, self.region, self._crew, self._leads)

    @cached_property
    def _tabu(self) -> Tabu | None:
        if not self.region.discrete.any():
            return None
        parts = Table.stack(self._shards.gather(self.model.objective))
        return Tabu(replace(parts, offsets=parts.offsets[[0, -1]]), self.region, self._leads)

    @cached_property
    def _seconds(self) -> float:
        """The budget at effort 0 follows the cost of the relaxation that a missed optimum would waste."""
        size, terms = self.model.variables, self._shards.sum(len(self.model.objective.coefficients))
        degree = max(self._starts.degree, self.region.constraints.circuit.table.degree, 2)
        order = min(mono.count(size, (degree + 1) // 2), 10**6)
        least = 0.02 * max(1.0, min(size / 10, 5) ** 2)
        return float(np.clip(1.5 * (order / 1300) ** 4, least, max(1.5, 1.1e-5 * terms)))

    def _descend_from(self, rows: Floats) -> list[Point]:
        multistart = self._multistart()
        found = self._finish(
            multistart, multistart.distinct(multistart.descend(rows), closeness=0.1), 4, 4 * self._seconds
        )
        # A rough descent knows no multipliers, so it may slide away from a good start that Newton steps would keep.
        return found + (self._solve(rows[:4])[0] if len(self.region.general) else [])

    def _finish(self, multistart: Multistart, pool: Ends, doubtful: int, seconds: float) -> list[Point]:
        """Solve from the ends that tie with the best, and from a few whose descents were cut short."""
        gone = ~(np.linalg.norm(pool.points, axis=1) <= self._far) | (pool.values < -1e100)
        self._note_runaways(pool.points[gone & (pool.violations <= 100 * ROUGHLY_FEASIBLE)])
        pool = pool.take(~gone)
        self._leads.best = pool.points
        if not len(pool):
            return []
        is_tied = multistart.ties(pool, pool)
        tied, others = np.flatnonzero(is_tied)[: self._incumbents.limit], np.flatnonzero(~is_tied)
        unfinished = others[~pool.rested[others]][: doubtful if self.model.variables <= 1000 else doubtful // 4]
        found, steps = self._solve(pool.points[np.append(tied[:4], unfinished)])
        # Degenerate minimisers take many steps each, and a continuum has no end of them.
        for first in range(4, len(tied), 4):
            if steps > _STEPS_PER_SECOND * min(seconds, 0.1) + 4 * first:
                break
            more, extra = self._solve(pool.points[tied[first : first + 4]])
            found, steps = found + more, steps + extra
        others = np.setdiff1d(others, unfinished)
        for rows in (others[:doubtful], others[doubtful :: max(1, len(others) // (2 * doubtful))]):
            if not any(map(self._is_sound, found)):
                found += self._solve(pool.points[rows])[0]
        return found

    def _solve(self, starts: Floats, cautious: bool = False) -> tuple[list[Point], int]:
        """The points that Newton steps reach, and how many steps they took."""
        parts = self._crew.gather([self._newton(starts[row], cautious) for row in self._crew.share(len(starts))])
        solutions = [solution for part in parts for solution in part]
        for point, rested, _ in solutions:
            if not rested and magnitude(point) > 100 * self._starts.reach:
                self._note_runaways(self._rows(point))
        found = [self.evaluator.at_model_point(point) for point, _, _ in solutions if magnitude(point) <= self._far]
        return found, sum(solution.steps for solution in solutions)

    def _is_sound(self, point: Point) -> bool:
        """Feasible to rounding level, and not only within the tolerance."""
        return self._incumbents.admits(point) and self.region.constraints.violations(point.u[None])[0] <= _ROUNDING

    def _accept(self, found: list[Point]) -> bool:
        """A point that needs the tolerance may have a value that no feasible point has, so it is the last resort."""
        best, tolerance = self.points[0].value if self.points else np.inf, self._settings.feasibility_tol
        misses = [point for point in found if point.violation <= tolerance < point.misfit and point.value < best]
        if misses and not self.model.sharded:
            found = [*found, *neighbours(misses[:8], self.evaluator, self.region)]
        sound = list(filter(self._is_sound, found))
        return self._incumbents.add(sound if sound or self.points else found)

    def _note_runaways(self, points: Floats) -> None:
        self.runaways = np.concatenate((points, self.runaways))[:_MOST_RUNAWAYS]


def _objective(problem: WrittenProblem, model: Model, evaluator: PointEvaluator, shards: Team) -> Circuit:
    """The written objective as a function of the model's variables where that is the better form, else the model's own.

    Multiplying out brackets, or powers of shifted variables, adds terms that cancel.
    """
    table, symbols = problem.objective, problem.symbols
    if len(evaluator.defined) and table.degree == 1:
        # A variable that only names the objective gives way to its written row, which is zero on the model.
        for variable, row, slope in zip(evaluator.defined, evaluator.defining, evaluator.slopes, strict=True):
            if weight := problem.objective.coefficients[problem.objective.monomials[:, -1] == variable + 1].sum():
                written = problem.constraints.take([row])
                table += replace(written, coefficients=-weight / slope * written.coefficients)
    bracketed = len(symbols.definitions) > 0 and table.monomials.max(initial=0) >= symbols.first_definition
    shifted_powers = table.degree > 4 and model.derivation.centres.any() and not model.rules[1:].all()
    if model.sharded or not (bracketed or shifted_powers):
        return Circuit(model.variables, model.objective, shards=shards)

    def shifted(written: Table) -> Table:
        return replace(written, monomials=np.where(written.monomials > 0, written.monomials + model.variables, 0))

    lift = model.lift.take(np.arange(1, len(model.lift)))
    used = np.isin(np.arange(1, len(model.lift)), np.append(table.monomials, symbols.definitions.monomials))
    lift = lift.where(used[lift.owners])
    constants = Table.constants([float(constant) for constant in symbols.constants])
    definitions = Table.stack([lift, constants, shifted(symbols.definitions)])
    return Circuit(model.variables, shifted(table if problem.sense == "min" else -table), definitions)
