"""The one place that chooses and chains the routes for a polynomial problem. docs/design.md tells the same in prose."""

import time
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from itertools import dropwhile
from typing import Any

import numpy as np

from hpcpoly import checker
from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.result import Answer
from hpcpoly.sdp.iterate import Stopped
from hpcpoly.search.search import Search
from hpcpoly.solving.answer import answer_from
from hpcpoly.solving.attempt import Attempt
from hpcpoly.solving.certifier import add_sign_images, relaxation_summary
from hpcpoly.solving.findings import Findings, Source, certificate_arrays
from hpcpoly.solving.framing import Framing, cut_off, recentred
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.refutation import refute, refute_exactly
from hpcpoly.solving.run import Run
from hpcpoly.storage.problem import checker_arrays, problem_arrays, problem_digest
from hpcpoly.storage.store import Stored

# Once there is an answer, this long may be spent on higher orders, and this long on less sparsity at the first order.
CLIMBING_SECONDS, TIGHTENING_SECONDS = 60.0, 900.0


class PolynomialJob:
    def __init__(self, problem: WrittenProblem, run: Run, start: Floats | None) -> None:
        self.problem, self.run, self._start = problem, run, start
        self._settings, self._team = run.settings, run.team
        self.attempt: Attempt | None = None
        self._rungs: list[Rung] = []  # the one in hand, and the tighter ones of its order
        self.findings = Findings(self._frame(Framing()), self._settings, 1.0 if problem.sense == "min" else -1.0, run)
        run.standing = self.findings.standing

    def solve(self) -> None:
        try:
            if self.attempt is None:
                if self._settled_without_relaxation():
                    return
                self._plan_first_order()
                self._search_locally()
            self._climb()
        except Stopped:
            self._add_written_bound()
            raise
        if not self.findings.settled and self.model.variables <= 200 and self.ladder.terms < 20_000:
            # A last look for a better point. The answer stands without it, so a limit merely cuts it short.
            with suppress(Stopped):
                self.findings.explore(2)
            self.run.stop_reason = None

    def _settled_without_relaxation(self) -> bool:
        """Interval arithmetic settles a written sum of squares. A small problem gets its relaxation all the same."""
        small = mono.count(self.model.variables, self.ladder.lowest) <= 100
        if self._settings.method != "auto" or self._settings.order or small:
            return False
        self._add_written_bound()
        if self.findings.record.proven is None or (self.model.is_bounded and self.ladder.terms > 100_000):
            return False
        self._search_locally()
        hopeful = self.findings.record.proven == 0 and not self.findings.settled
        if hopeful and self.ladder.choices(self.ladder.lowest)[0].shape.solve_seconds() > 20:
            self.findings.explore(1)
        return self.findings.settled

    def _search_locally(self) -> None:
        findings = self.findings
        if findings.record.effort >= 0:
            return
        if self._start is not None:
            findings.search.start_from(self._start)
        findings.explore(0)
        if len(findings.search.runaways):
            self._look_for_curve()
        add_sign_images(findings, self.ladder)
        self.run.note("local-search")
        if self._settings.structure != "none":
            self._reframe(recentred(self.problem, self.model, findings.points))

    def _climb(self) -> None:
        """Each rung in turn, while a gap remains and the budget lasts."""
        findings, record, settings = self.findings, self.findings.record, self._settings
        while self._rungs and record.verdict not in ("unbounded", "infeasible"):
            rung = self._rungs[0]
            if not self._work_within_budget(rung):
                break
            self._add_written_bound()
            self._look_for_curve()
            if findings.settled or record.imprecise_rungs >= 2:
                break
            del self._rungs[0]
            if rung.lossless and findings.points and record.imprecise_rungs and rung.order == self.ladder.orders[0]:
                self._rungs += filter(None, [self.ladder.without_far_bounds(rung.order, findings.points[0].u)])
            free_hand = settings.method == settings.structure == "auto" and not settings.order
            if self._rungs or (
                free_hand and self._reframe(cut_off(self.problem, self.model, self._framing, findings.points))
            ):
                continue
            if rung.order + 1 in self.ladder.orders:
                self._plan_higher_order(rung.order + 1)

    def _plan_first_order(self) -> None:
        self.run.expect(0.0, 0.0)
        try:
            self._rungs = self.ladder.first()
        except Stopped:
            self._search_locally()  # short, and it gives the answer a point
            raise

    def _plan_higher_order(self, order: int) -> None:
        self.run.expect(0.0, 0.0)
        started = time.monotonic()
        with self.run.budget(lambda _: self._seconds_for(order)):
            self._rungs = self.ladder.affordable(order)
        self.findings.record.climbed_seconds += self._team.max(time.monotonic() - started)

    def _seconds_for(self, order: int) -> float:
        """The first answer may take any time. Improving on it has a budget."""
        record, climbing = self.findings.record, order > self.ladder.orders[0]
        if self._settings.max_order or not (climbing or record.solved):
            return np.inf
        return CLIMBING_SECONDS - record.climbed_seconds if climbing else TIGHTENING_SECONDS

    def _work_within_budget(self, rung: Rung) -> bool:
        """A weak rung gets only a share of what a tighter one would cost."""
        ranks, seconds = self._team.size, self._seconds_for(rung.order)
        climbing = rung.order > self.ladder.orders[0]
        if rung.shape.solve_seconds(ranks) > seconds and rung.obstacle is None:
            return False
        shares = [later.shape.share_for_weaker(ranks) for later in self._rungs[1:]]

        def earned(steps: int) -> float:
            # The interior-point method gives nothing until its end, which is near, so it gets the most.
            ending = self.attempt is not None and self.attempt.position.stage == "interior-point"
            # Where there are more minimisers than the search keeps, only small blocks get a certificate.
            if self.findings.search.is_full:
                return min([seconds, *(4 * share(np.inf) for share in shares)])
            return min([seconds, *(share(np.inf if ending else steps) for share in shares)])

        started = time.monotonic()
        try:
            with self.run.budget(earned):
                self._work_on(rung)
        except Stopped:
            self._after_work(rung, climbing * (time.monotonic() - started))
            raise
        self._after_work(rung, climbing * (time.monotonic() - started))
        return True

    def _work_on(self, rung: Rung) -> None:
        findings, run = self.findings, self.run
        if self.attempt is None or self.attempt.rung is not rung:
            self.close()
            findings.latest = Source("pruning", relaxation_summary(rung, self.ladder.kind))
            run.expect(rung.shape.step_seconds(self._team.size), 16 * rung.shape.entries / 2e8)
            if (not findings.points or self.model.contradictory) and self._is_refuted(rung):
                return
            if not findings.points and findings.explore(1):
                add_sign_images(findings, self.ladder)
            if rung.obstacle is None:
                self.attempt = Attempt(rung, self.ladder, findings, run)
            if self.attempt is None or self.attempt.relaxation.has_unmatched_term:
                findings.note_no_bound(rung, "no sum of squares of this degree can match the objective's terms")
                self.close()
                return
            self.attempt.begin()
        run.expect(rung.shape.step_seconds(self._team.size), 16 * rung.shape.entries / 2e8)
        self.attempt.solve()

    def _is_refuted(self, rung: Rung) -> bool:
        findings = self.findings
        if self._framing.cutoff is not None:
            return False
        first = rung.order == self.ladder.orders[0] and not self.problem.sharded
        certificate = (refute_exactly(self.problem, self._team) if first else None) or refute(
            self.model, rung, self.run
        )
        if certificate and findings.latest:
            findings.record.verdict, findings.certificate = "infeasible", certificate_arrays(certificate)
            findings.best = Source("certificate", findings.latest.relaxation)
        return certificate is not None

    def _after_work(self, rung: Rung, climbed_seconds: float) -> None:
        self.findings.record.climbed_seconds += self._team.max(climbed_seconds)
        if self.attempt and self.attempt.rung is rung:
            self.attempt.wind_up()

    def _add_written_bound(self) -> None:
        """The pure methods use it only to prove what their own relaxation has found."""
        findings = self.findings
        if findings.proven_optimal or findings.record.verdict == "infeasible" or self.problem.sharded:
            return
        allowed = self._settings.method == "auto" or findings.record.solved
        if allowed and self._written_bound > -np.inf and findings.improves(self._written_bound):
            findings.add_proof(self._written_bound, Certificate("bound", self._written_bound, None))

    @cached_property
    def _written_bound(self) -> float:
        if self.ladder.terms > 200_000 and not len(self.problem.symbols.definitions):
            return -np.inf
        return checker.written_bound(checker_arrays(self.problem))

    def _look_for_curve(self) -> None:
        findings = self.findings
        if findings.record.proven is not None or findings.record.verdict in ("unbounded", "infeasible"):
            return
        if self._framing.cutoff is not None:
            return
        from hpcpoly.search.curves import find_curve

        hints = np.vstack([findings.search.runaways, *(point.u for point in findings.points[:4])])
        curve = self._team.broadcast(
            find_curve(self.problem, self.model, hints, self._settings.seed) if self._team.rank == 0 else None
        )
        if curve:
            findings.record.verdict = "unbounded"
            findings.record.evidence = {"description": curve.describe(), "curve": curve.to_dict()}

    def _frame(self, framing: Framing) -> Search:
        framed, self._framing = framing.problem(self.problem), framing
        self.model = framing.model(framed, self._team, self._settings.structure != "none")
        self.ladder = Ladder(self.model, self._settings, self._team, pause=self.run.stop_point)
        self._rungs = []
        return Search(framed, self.model, self._team, self._settings)

    def _reframe(self, framing: Framing | None) -> bool:
        """Start again from the first rung, with all that has been found."""
        if framing is not None:
            self.close()
            self.findings.switch_to(self._frame(framing), framing.cutoff, [point.x for point in self.findings.points])
            self._rungs = self.ladder.affordable(self.ladder.orders[0])
        return framing is not None

    def answer(self) -> Answer:
        return answer_from(self.findings, self.problem, self.ladder, self.run.stop_reason)

    def names(self) -> tuple[str, ...]:
        return self.problem.names

    def digest(self) -> str:
        return problem_digest(self.problem, self._team)

    def problem_arrays(self) -> dict[str, Any]:
        return dict(problem_arrays(self.problem, self._team))

    def evidence_arrays(self) -> dict[str, Any]:
        return self.findings.certificate

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = self.findings.snapshot()
        meta["framing"] = asdict(self._framing)
        if self.attempt:
            state, more = self.attempt.snapshot()
            rung = self.attempt.rung
            meta, arrays = meta | {"rung": [rung.order, rung.structure], "attempt": state}, arrays | more
        return meta, arrays

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        framing = Framing(**meta["framing"])
        search = self.findings.search if framing == self._framing else self._frame(framing)
        self.findings.restore(meta, stored)
        self.findings.switch_to(search, framing.cutoff, list(stored.array("search/points")))
        if "rung" in meta:
            order, structure = meta["rung"]
            # With no pause, as a stop here would drop the saved iterate.
            rungs = Ladder(self.model, self._settings, self._team).affordable(order)
            self._rungs = list(dropwhile(lambda rung: rung.structure != structure, rungs))
            if self._rungs:
                self.attempt = Attempt(self._rungs[0], self.ladder, self.findings, self.run)
                self.attempt.restore(meta["attempt"], stored)

    def close(self) -> None:
        if self.attempt:
            self.attempt.relaxation.sdp.close()
            self.attempt = None
