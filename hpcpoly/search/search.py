"""Local search: the best feasible points that descents can find. docs/internals/local-search.md has the method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy

import numpy as np

from hpcpoly import timing
from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import one_thread
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.relax.symmetry import sign_images
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, RESCUE_GRACE, Monitor, Stopped
from hpcpoly.search import multipliers
from hpcpoly.search.evaluator import Point, PointEvaluator
from hpcpoly.search.guesses import Guesses
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.local_solver import LocalSolver
from hpcpoly.search.matrices import magnitude
from hpcpoly.search.near_misses import neighbours
from hpcpoly.search.objective import best_form
from hpcpoly.search.region import Region
from hpcpoly.settings import Settings
from hpcpoly.tuning import local_search as tuning

__all__ = ["Point", "Search"]

# A descent that ran off with a larger relative violation was led by its penalty, and says nothing of the set.
_PLAINLY_INFEASIBLE = 0.1


@contextmanager
def _searching() -> Iterator[None]:
    # The number of threads follows the number of ranks, and changes how LAPACK rounds.
    with timing.phase("local search"), one_thread(), np.errstate(all="ignore"):
        yield


class Search:
    """The best feasible points of one model, and the ways to look for better ones.

    Every method is collective, and gives the same bits on any number of ranks unless the model is sharded. Those that
    return a bool tell whether `points` changed.
    """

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
        self.trusts_start = False  # the user's start is a local minimiser, so multistart waits until it is asked for
        self._monitor, self._team = monitor or Monitor(), team
        self.problem, self.model, self._settings = problem, model, settings
        shards = team if model.sharded else Team()
        self.evaluator = PointEvaluator(problem, model, team)
        self.region = Region(problem, model)
        self.objective = best_form(problem, model, self.evaluator, shards)
        numbers = model.objective.coefficients
        unit = shards.max(min(1.0, magnitude(np.array([numbers.max(initial=0), numbers.min(initial=0)]), 0.0)))
        self._incumbents = Incumbents(self.evaluator, settings, self.region, unit)
        self._solver = LocalSolver(model, self.region, self.objective, self._incumbents, team, problem)
        self._guesses = Guesses(problem, self.evaluator, self.region, self.objective)

    @property
    def runaways(self) -> Floats:
        """Rows in model variables at which descents were heading to infinity, the latest first."""
        return self._solver.runaways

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
        twin._solver = self._solver.fork(twin._incumbents)
        return twin

    def begin(self, start: Floats | None, may_trust: bool) -> None:
        """The first points: from the start, and by multistart unless the start is a local minimiser already."""
        if start is not None:
            self.start_from(start)
            with _searching():
                given, best = self.evaluator.at_original_point(start), self.value
            slack = np.inf if best is None else abs(given.value - best) / max(1.0, abs(best))
            self.trusts_start = may_trust and bool(max(slack, given.violation) <= tuning.GOOD_START)
        if self.trusts_start or not self.deepen(0):
            self._add_sign_images()

    def deepen(self, effort: int) -> bool:
        """Multistart at the levels up to this one that have not run yet."""
        changed = False
        while self.effort < effort:
            level = self.effort + 1
            # The first pass is short, and gives even a run that is stopped at once a point.
            changed |= self.explore(level, self._monitor.stop_point) if level else self.explore(0)
            self.effort = level
            # Descents cannot cross a box that is nearly as wide as doubles go.
            changed |= not self.points and self._offer_corner()
        if changed:
            self._add_sign_images()
        return changed

    def _add_sign_images(self) -> bool:
        """The best points' images under the model's sign symmetries."""
        with self._monitor.stoppable("local search", FIRST_POINT_GRACE):
            if not self.points or not (classes := self._sign_classes()).any():
                return False
            most = self._incumbents.limit
            images = np.vstack(
                [
                    sign_images(point.u, classes)[: most // tuning.KEPT_PER_WANTED]
                    for point in self.points[: tuning.IMAGED_POINTS]
                ]
            )
            return self.offer(images[: max(2, min(most, tuning.IMAGE_COORDINATES // images.shape[1]))])

    def collect_optimisers(self, wanted: int) -> None:
        """Once the best value is known to be optimal: search on for more points while that finds any."""
        if tuning.KEPT_PER_WANTED * wanted > self._incumbents.limit:
            self._incumbents.limit = tuning.KEPT_PER_WANTED * wanted
            self._add_sign_images()
        known = tuning.MANY_OPTIMISERS - 1
        while known < len(self.points) < wanted and self.effort < tuning.MOST_EFFORT:
            known = len(self.points)
            self.deepen(self.effort + 1)

    def explore(self, effort: int = 0, pause: Callable[[], None] = lambda: None) -> bool:
        """Multi-start. Each level of effort costs about four times the last, and uses fresh starts.

        `pause` is called now and then, and may raise to end the search.
        """
        with self._stoppable(0.0 if effort else FIRST_POINT_GRACE):
            if not self.model.variables:
                return self.offer(np.zeros((1, 0)))
            return self._accept(self._solver.explore(self._settings.seed, effort, self._guesses.origin, pause))

    def refine(self, starts: Floats) -> bool:
        """Local solves from rows in model variables, which may be fractional where they should be discrete."""
        rows = self._rows(starts)
        with self._stoppable():
            changed = self._accept(self._solver.refine(rows)) if rows.size else self.offer(rows)
        if changed:
            self._add_sign_images()
        return changed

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
            found, settled = self._solver.solve(given.u[None])
            if self.model.variables and (self.region.discrete.any() or not (settled[0] or stands_against(found))):
                found += self._solver.descend(self._rows(given.u))
            return incumbents.add([given]) if stands_against(found) else self._accept(found)

    def polish(self, xs: Floats) -> float:
        """Newton steps alone from rows in original variables, with discrete ones rounded. Returns their work."""
        with self._stoppable():
            given = [self.evaluator.at_original_point(x) for x in self._rows(xs)]
            found, work = self._solver.polish(np.array([point.u for point in given]))
            self._accept(found + given)
            return work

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
            rows = self._solver.starts.random(np.random.default_rng(self._settings.seed), 1)
            if start is not None:
                self._accept([given := self.evaluator.at_original_point(start)])
                rows = given.u[None]
            self._accept(self._solver.refine(rows))

    @_searching()
    def _rescue(self, start: Floats | None) -> None:
        """After a stop: make feasible points, for a short while, of the work in hand and the plainest guesses."""
        region, solver = self.region, self._solver
        leads = solver.leads.take()
        with suppress(Stopped, TooLargeError), self._monitor.stoppable("local search", RESCUE_GRACE):
            rows = self._team.broadcast(np.vstack([np.zeros((0, region.variables)), *leads]))
            if start is not None:
                self._accept([given := self.evaluator.at_original_point(start)])
                rows = np.vstack((given.u, rows))
            if not self.points:
                rows = np.vstack((rows, self._guesses.all()))
            rows = region.rounded(self._rows(rows))
            self._accept(list(filter(self._incumbents.is_sound, map(self.evaluator.at_model_point, rows))))
            for row in rows[:2] if region.variables else ():
                self._accept([self.evaluator.at_model_point(solver.newton.made_feasible(row))])
            self._accept(solver.solve(rows[:1])[0] if rows.size else [])

    @_searching()
    def offer(self, us: Floats) -> bool:
        """Keep the rows that are feasible as they are, with no descent."""
        return self._incumbents.add([self.evaluator.at_model_point(u) for u in self._rows(us)])

    def is_at_rest(self) -> bool:
        """Whether descents have stopped falling. A slope too slight for a solver to see may lead to minus infinity."""
        for _ in range(tuning.RESTING_SOLVES if self.points else 0):
            before = self.points[0]
            self.refine(before.u[None])
            with _searching():
                far = map(self.evaluator.at_model_point, self.runaways)
                later = [self.points[0], *(point for point in far if point.violation <= _PLAINLY_INFEASIBLE)]
            lower = [point.value < before.value - 1e-13 * before.size for point in later]
            if any(lower[1:]) or not lower[0]:
                return not any(lower)
        return False

    def would_lose_excuse(self, bound: float) -> bool:
        """Whether a bound refutes a point that only cut decimals spoil, and so says nothing of what was meant."""
        return self._incumbents.would_lose_excuse(bound)

    def discard_below(self, bound: float) -> None:
        """Drop and from now on refuse the points that a proven bound shows to be infeasible."""
        self._incumbents.discard_below(bound)

    @_searching()
    def binding(self, point: Point) -> Bools:
        """Which of the model's inequalities are active at the point and can carry a positive multiplier."""
        if not len(self.model.inequalities):
            return np.zeros(0, dtype=bool)
        gradient = self.objective.gradient(point.u)[1]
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
            self._solver.leads.take()

    @_searching()
    def _offer_corner(self) -> bool:
        return self.offer(self._guesses.downhill_corner())

    def _rows(self, points: Floats) -> Floats:
        rows = np.array(points, dtype=np.float64, ndmin=2)
        return rows[np.isfinite(rows).all(axis=1)]

    def _accept(self, found: list[Point]) -> bool:
        """A point that needs the tolerance may have a value that no feasible point has, so it is the last resort."""
        best, tolerance = self.points[0].value if self.points else np.inf, self._settings.feasibility_tol
        misses = [point for point in found if point.violation <= tolerance < point.misfit and point.value < best]
        if misses and not self.model.sharded:
            found = [*found, *neighbours(misses[: tuning.NEAR_MISSES], self.evaluator, self.region)]
        sound = list(filter(self._incumbents.is_sound, found))
        return self._incumbents.add(sound if sound or self.points else found)
