"""The one place that chooses and chains the routes for a polynomial problem. docs/design.md tells the same in prose."""

import time
from typing import Any

import numpy as np

from hpcpoly import checker
from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.presolve import presolve
from hpcpoly.result import Answer
from hpcpoly.search.search import Search
from hpcpoly.solving.answer import answer_from
from hpcpoly.solving.attempt import Attempt
from hpcpoly.solving.certifier import add_sign_images, relaxation_summary
from hpcpoly.solving.findings import Findings, Source, certificate_arrays
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.refutation import refute
from hpcpoly.solving.run import Run
from hpcpoly.storage.problem import problem_arrays, problem_digest
from hpcpoly.storage.store import Stored

CLIMBING_SECONDS = 60.0
# A solve takes about this many steps, if all goes well.
_TYPICAL_STEPS = 40


class PolynomialJob:
    def __init__(self, problem: WrittenProblem, run: Run, start: Floats | None) -> None:
        self.problem, self.run, self._start = problem, run, start
        self._settings, self._team = run.settings, run.team
        self.attempt: Attempt | None = None
        self._rungs: list[Rung] | None = None
        self._presolve(None)

    def solve(self) -> None:
        if self.attempt is None and self._settled_without_relaxation():
            return
        rungs = self._rungs or self.ladder.first()
        if self.attempt is None:
            self._search_locally()
        if self._climb(rungs) and not self.findings.settled:
            self.findings.explore(
                2 if self.model.variables <= 200 and len(self.model.objective.coefficients) < 20_000 else 0
            )

    def _settled_without_relaxation(self) -> bool:
        """Interval arithmetic settles a written sum of squares. A small problem gets its relaxation all the same."""
        small = mono.count(self.model.variables, self.ladder.lowest) <= 100
        if self._settings.method != "auto" or self._settings.order or small or not self._add_written_bound():
            return False
        self._search_locally()
        if not self.findings.settled and self.findings.record.proven == 0:
            self.findings.explore(1)
        return self.findings.settled

    def _search_locally(self) -> None:
        findings = self.findings
        if findings.record.effort >= 0:
            return
        if self._start is not None:
            findings.search.start_from(self._start)
        findings.explore(0)
        if not findings.points:
            findings.explore(1)
        add_sign_images(findings, self.ladder)
        self.run.report("local-search", counted=False)
        if len(findings.search.runaways):
            self._look_for_curve()

    def _climb(self, rungs: list[Rung]) -> bool:
        """Each rung in turn, while a gap remains and the budget lasts."""
        findings, record = self.findings, self.findings.record
        while rungs and record.verdict != "unbounded":
            rung, *rungs = rungs
            seconds, optional = self._seconds_for(rung, rungs), record.solved or rung.order > self.ladder.orders[0]
            if seconds is None:
                break
            started = time.monotonic()
            try:
                with self.run.budget(seconds):
                    self._work_on(rung)
            finally:
                if self.attempt and self.attempt.rung is rung:
                    self.attempt.salvage() if not record.solved or self.run.stop_reason else None
                record.climbed_seconds += self._team.max(time.monotonic() - started) * optional
            if not findings.settled:
                self._add_written_bound()
                self._look_for_curve()
            if findings.settled:
                break
            if not rungs and rung.order + 1 in self.ladder.orders:
                rungs = self.ladder.affordable(rung.order + 1)
        return True

    def _seconds_for(self, rung: Rung, tighter: list[Rung]) -> float | None:
        """The first answer may take any time. Improving on it has a budget, and so has a weak rung before a tight one."""
        record, seconds = self.findings.record, np.inf
        if record.solved or rung.order > self.ladder.orders[0]:
            seconds = (self._settings.time_limit or CLIMBING_SECONDS) - record.climbed_seconds
            if self._settings.max_order:
                seconds = np.inf
            if _TYPICAL_STEPS * rung.shape.step_seconds(self._team.size) > seconds and rung.obstacle is None:
                return None
        if tighter:
            seconds = min(seconds, max(2.0, _TYPICAL_STEPS / 2 * tighter[0].shape.step_seconds(self._team.size)))
        return float(seconds)

    def _work_on(self, rung: Rung) -> None:
        findings, run = self.findings, self.run
        if self.attempt is None or self.attempt.rung is not rung:
            self.close()
            findings.latest = Source("pruning", relaxation_summary(rung, self.ladder.kind))
            if not findings.points and (certificate := refute(self.model, rung, run)):
                findings.record.verdict, findings.certificate = "infeasible", certificate_arrays(certificate)
                findings.best = Source("certificate", findings.latest.relaxation)
                return
            attempt = None if rung.obstacle is not None else Attempt(rung, self.ladder, findings, run)
            if attempt is None or attempt.relaxation.has_unmatched_term:
                findings.note_no_bound(rung, "no sum of squares of this degree can match the objective's terms")
                attempt.relaxation.sdp.close() if attempt else None
                return
            attempt.begin()
            self.attempt = attempt
        run.expect(rung.shape.step_seconds(self._team.size), 16 * rung.shape.entries / 2e8)
        self.attempt.solve()

    def _add_written_bound(self) -> bool:
        """The pure methods use it only to prove what their own relaxation has found."""
        if self.problem.sharded or (self._settings.method != "auto" and not self.findings.record.solved):
            return False
        arrays = problem_arrays(self.problem, self._team)
        bound = checker.written_bound({name.removeprefix("problem/"): np.asarray(a) for name, a in arrays.items()})
        if np.isfinite(bound) and self.findings.improves(bound):
            self.findings.add_proof(bound, Certificate("bound", bound, None))
        return bool(np.isfinite(bound))

    def _look_for_curve(self) -> None:
        findings = self.findings
        if findings.bound[1] or findings.settled:
            return
        from hpcpoly.search.curves import find_curve

        hints = np.vstack([findings.search.runaways, *(point.u for point in findings.points[:4])])
        curve = self._team.broadcast(
            find_curve(self.problem, self.model, hints, self._settings.seed) if self._team.rank == 0 else None
        )
        if curve:
            findings.record.verdict = "unbounded"
            findings.record.evidence = {"description": curve.describe(), "curve": curve.to_dict()}

    def _presolve(self, origin: Floats | None) -> None:
        self.model = presolve(self.problem, self._team, self._settings.structure != "none", origin)
        self.ladder = Ladder(self.model, self._settings, self._team)
        search = Search(self.problem, self.model, self._team, self._settings)
        self.findings = Findings(search, self._settings, 1.0 if self.problem.sense == "min" else -1.0)
        self.run.standing = self.findings.standing

    def answer(self) -> Answer:
        return answer_from(self.findings, self.problem, self.ladder, self.run.stop_reason)

    def names(self) -> tuple[str, ...]:
        return self.problem.names

    def digest(self) -> str:
        return problem_digest(self.problem, self._team)

    def problem_arrays(self) -> dict[str, Any]:
        return dict(problem_arrays(self.problem, self._team))

    def evidence_arrays(self) -> dict[str, Any]:
        proven = self.findings.bound[1] or self.findings.record.verdict == "infeasible"
        return self.findings.certificate if proven and self.findings.record.verdict != "unbounded" else {}

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = self.findings.snapshot()
        if self.attempt:
            state, more = self.attempt.snapshot()
            rung = self.attempt.rung
            meta, arrays = meta | {"rung": [rung.order, rung.structure], "attempt": state}, arrays | more
        return meta, arrays

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        self.findings.restore(meta, stored)
        if "rung" in meta:
            order, structure = meta["rung"]
            choices = self.ladder.choices(order)
            names = [rung.structure for rung in choices]
            if structure in names and self.ladder.fits(choices[names.index(structure)]):
                self._rungs = [rung for rung in choices[names.index(structure) :] if self.ladder.fits(rung)]
                self.attempt = Attempt(self._rungs[0], self.ladder, self.findings, self.run)
                self.attempt.restore(meta["attempt"], stored)

    def close(self) -> None:
        if self.attempt:
            self.attempt.relaxation.sdp.close()
            self.attempt = None
