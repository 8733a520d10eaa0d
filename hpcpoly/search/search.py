"""Local search: the best feasible points that descents can find. docs/local-search.md describes the method."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcpoly import timing
from hpcpoly.arrays import Bools, Floats
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search import multipliers
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.descent import ROUGHLY_FEASIBLE, Descent, Ends
from hpcpoly.search.incumbents import Incumbents
from hpcpoly.search.judge import Judge, Point
from hpcpoly.search.newton import Newton
from hpcpoly.search.region import Region
from hpcpoly.search.starts import Starts
from hpcpoly.search.tabu import Tabu
from hpcpoly.search.waves import Waves
from hpcpoly.settings import Settings

__all__ = ["Point", "Search"]

_MOST_RUNAWAYS = 8
# A descent that goes this many times beyond every scale in the problem is heading to infinity.
_FAR = 1e9


@contextmanager
def _searching() -> Iterator[None]:
    with timing.phase("local search"), np.errstate(all="ignore"):
        yield


class Search:
    """Every method is collective and deterministic. Those that return a bool tell whether `points` changed."""

    @_searching()
    def __init__(self, problem: WrittenProblem, model: Model, team: Team, settings: Settings) -> None:
        self._problem, self._model, self._settings = problem, model, settings
        # The ranks share out either the objective's terms or the starts.
        self._shards, self._crew = (team, Team()) if model.sharded else (Team(), team)
        self._judge = Judge(problem, model, team)
        self._region = Region(problem, model)
        self._objective = _objective(problem, model, self._judge, self._shards)
        self._starts = Starts(model, self._region, self._shards)
        self._far = _FAR * self._starts.reach
        self._newton = Newton(self._objective, self._region, self._far)
        numbers = model.objective.coefficients
        unit = self._shards.max(min(1.0, max(numbers.max(initial=0), -numbers.min(initial=0))))
        self._incumbents = Incumbents(self._judge, settings, self._region.discrete, unit)
        self.runaways: Floats = np.zeros((0, model.variables))

    @property
    def points(self) -> list[Point]:
        """Distinct feasible points whose values tie with the best, best first."""
        return self._incumbents.points

    @_searching()
    def explore(self, effort: int = 0) -> bool:
        """Multi-start. Each level of effort costs about four times the last, and uses fresh starts."""
        if not self._model.variables:
            return self.offer(np.zeros((1, 0)))
        waves, terms = self._waves(), self._shards.sum(len(self._model.objective.coefficients))
        ones = np.ones(len(self._problem.names))
        pool = waves.explore(self._settings.seed, effort, terms, lambda t: self._judge.to_model(np.outer(t, ones)))
        return self._finish(waves, pool, 2 * 2**effort)

    @_searching()
    def refine(self, starts: Floats) -> bool:
        """Local solves from rows in model variables, which may be fractional where they should be discrete."""
        rows = self._rows(starts)
        if not rows.size:
            return self.offer(rows)
        waves = self._waves()
        return self._finish(waves, waves.distinct(waves.descend(rows)), 4, len(rows))

    @_searching()
    def start_from(self, x: Floats) -> bool:
        """A local solve from a point in original variables. A feasible point that it cannot improve is kept as it is."""
        x = np.array(x, dtype=np.float64)
        if x.shape != (len(self._problem.names),) or not np.isfinite(x).all():
            raise InputError(f"a start must be {len(self._problem.names)} finite numbers, one for each variable")
        given, incumbents = self._judge.at_original_point(x), self._incumbents
        found = self._solve(given.u[None])
        if found and given.violation <= max(1e-14, 10 * found[0].violation) and incumbents.admits(given):
            level = incumbents.tolerance(given, found[0])
            settled = (
                np.allclose(given.u, found[0].u, rtol=1e-12, atol=1e-12) or given.value <= found[0].value + 1e-6 * level
            )
            if settled or not incumbents.admits(found[0]):
                return incumbents.add([given])
        changed = incumbents.add(found) | self.refine(given.u[None])
        return incumbents.add([] if self.points else [given]) | changed

    @_searching()
    def offer(self, us: Floats) -> bool:
        """Keep the rows that are feasible as they are, with no descent."""
        return self._incumbents.add([self._judge.at_model_point(u) for u in self._rows(us)])

    def discard_below(self, bound: float) -> None:
        """Drop and from now on refuse the points that a proven bound shows to be infeasible."""
        self._incumbents.discard_below(bound)

    @_searching()
    def binding(self, point: Point) -> Bools:
        """Which of the model's inequalities are active at the point and can carry a positive multiplier."""
        if not len(self._model.inequalities):
            return np.zeros(0, dtype=bool)
        gradient = self._objective.gradients(point.u[None], np.ones((1, 1)))[1][0]
        noise = 100 * self._incumbents.tolerance(point, point) / max(abs(point.u).max(initial=0), 1.0)
        return multipliers.binding(self._model, point.u, gradient, noise)

    def _rows(self, points: Floats) -> Floats:
        rows = np.array(points, dtype=np.float64, ndmin=2)
        return rows[np.isfinite(rows).all(axis=1)] if rows.shape[1] == self._model.variables else self.runaways[:0]

    def _waves(self) -> Waves:
        """Built anew for each call, so that a dense objective's second copy is not held during the relaxation."""
        descent = Descent(self._objective, self._region, self._far)
        return Waves(descent, self._tabu, self._starts, self._region, self._crew)

    @cached_property
    def _tabu(self) -> Tabu | None:
        if not self._region.discrete.any():
            return None
        parts = Table.stack(self._shards.gather(self._model.objective))
        return Tabu(replace(parts, offsets=parts.offsets[[0, -1]]), self._region)

    def _finish(self, waves: Waves, pool: Ends, doubtful: int, wanted: int = 0) -> bool:
        """Solve from the ends that tie with the best, and from a few whose descents were cut short."""
        gone = (abs(pool.points).max(axis=1) > self._far / np.sqrt(2 * self._model.variables)) | (pool.values < -1e100)
        self._note_runaways(pool.points[gone & (pool.violations <= ROUGHLY_FEASIBLE * self._far)])
        pool = pool.take(~gone)
        if not len(pool):
            return False
        tied = np.flatnonzero(waves.ties(pool, pool))[: self._incumbents.limit]
        others = np.setdiff1d(np.arange(len(pool)), tied)
        unfinished = others[~pool.rested[others]][: doubtful if self._model.variables <= 1000 else doubtful // 4]
        found = self._solve(
            pool.points[np.concatenate((tied, unfinished, np.setdiff1d(others[:1], unfinished)[:wanted]))]
        )
        others = np.setdiff1d(others, unfinished)
        for rows in (others[:doubtful], others[doubtful : 4 * doubtful]):
            if not any(map(self._incumbents.admits, found)):
                found += self._solve(pool.points[rows])
        return self._incumbents.add(found)

    def _solve(self, starts: Floats) -> list[Point]:
        share = self._crew.share(len(starts))
        parts = self._crew.gather([self._newton(starts[row]) for row in share])
        ends = [end for part in parts for end in part]
        sizes = [abs(end).max(initial=0) for end, _ in ends]
        drifting = [
            not rested and size > 100 * self._starts.reach for (_, rested), size in zip(ends, sizes, strict=True)
        ]
        self._note_runaways(
            self._rows(np.array([end for (end, _), drifts in zip(ends, drifting, strict=True) if drifts]))
        )
        return [
            self._judge.at_model_point(end) for (end, _), size in zip(ends, sizes, strict=True) if size <= self._far
        ]

    def _note_runaways(self, points: Floats) -> None:
        self.runaways = np.concatenate((points, self.runaways))[:_MOST_RUNAWAYS]


def _objective(problem: WrittenProblem, model: Model, judge: Judge, shards: Team) -> Circuit:
    """The written objective as a function of the model's variables if it has brackets, else the model's own."""
    table, symbols = problem.objective, problem.symbols
    if len(symbols.definitions) and table.degree == 1:
        # A variable that only names the objective gives way to its written row, which is zero on the model.
        for variable, row, slope in zip(judge.defined, judge.defining, judge.slopes, strict=True):
            if weight := problem.objective.coefficients[problem.objective.monomials[:, -1] == variable + 1].sum():
                written = problem.constraints.take([row])
                table += replace(written, coefficients=-weight / slope * written.coefficients)
    if model.sharded or not len(symbols.definitions) or table.monomials.max(initial=0) < symbols.first_definition:
        return Circuit(model.variables, model.objective, shards=shards)

    def shifted(written: Table) -> Table:
        return replace(written, monomials=np.where(written.monomials > 0, written.monomials + model.variables, 0))

    lift = model.lift.take(np.arange(1, len(model.lift)))
    constants = Table.constants([float(constant) for constant in symbols.constants])
    definitions = Table.stack([lift, constants, shifted(symbols.definitions)])
    return Circuit(model.variables, shifted(table if problem.sense == "min" else -table), definitions)
