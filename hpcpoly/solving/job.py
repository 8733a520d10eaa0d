"""The one place that chooses and chains the routes for a polynomial problem. docs/design.md tells the same in prose."""

import math
import time
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.written import written_bound
from hpcpoly.errors import TooLargeError
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.verbatim import searchable_model
from hpcpoly.result import Answer
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, RESCUE_GRACE, Stopped
from hpcpoly.search.search import Search
from hpcpoly.solving import failures, progression
from hpcpoly.solving.answer import answer_from
from hpcpoly.solving.attempt import Attempt
from hpcpoly.solving.certifier import add_sign_images, relaxation_summary
from hpcpoly.solving.findings import Findings, Source, certificate_arrays
from hpcpoly.solving.framing import Framing, cut_off, recentred
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.refutation import refute, refute_exactly
from hpcpoly.solving.run import Run
from hpcpoly.storage.problem import problem_arrays, problem_digest
from hpcpoly.storage.store import Stored

# Once there is an answer, this long may be spent on higher orders, and this long on less sparsity at the first order.
CLIMBING_SECONDS, TIGHTENING_SECONDS = 60.0, 900.0
_PLANNING, _BUILDING = "planning the relaxation", "building the relaxation"


class PolynomialJob:
    # These exist once the problem has been presolved.
    findings: Findings
    model: Model
    ladder: Ladder

    def __init__(self, problem: WrittenProblem, run: Run, start: Floats | None) -> None:
        self.problem, self.run, self._start = problem, run, start
        self._settings, self._team = run.settings, run.team
        self.attempt: Attempt | None = None
        self._rungs: list[Rung] = []  # the one in hand, and the tighter ones of its order
        self._reached: Rung | None = None  # the last one on which work began
        self._concluded = False  # whether that work has come to its own end
        self._begun = False
        self._failure = ""  # a sentence on what ended the work early

    def solve(self) -> None:
        self.run.saves_midway = True
        try:
            self._solve()
        except Stopped:
            self._add_written_bound()
            raise
        except failures.LATE_FAILURES as error:
            if not (failures.is_survivable(error, self.run) and self._has_something_to_lose(error)):
                raise
            # The failure may have come before an unproven bound was vetted.
            self.findings.record.unproven = self.findings.record.vetted
            self._failure = failures.sentence(error)
            self.run.stop_reason = self.run.stop_reason or failures.stop_reason(error)
            self._add_written_bound()

    def _solve(self) -> None:
        if not self._begun:
            self._begin()
        if self._reached is None:
            if self._settled_without_relaxation():
                return
            self._plan_first_order()
        self._search_locally()
        self._climb()
        self.findings.vet()
        if self.model.variables <= (20 if self.findings.settled else 200) and self.ladder.terms < 20_000:
            # A last look for other points. The answer stands without it, so a limit merely cuts it short.
            with suppress(Stopped, TooLargeError):
                if not self.findings.settled:
                    self.findings.explore(2)
                    self.findings.vet()
                self.findings.collect_optimisers()
            self.run.stop_reason = None

    def _begin(self) -> None:
        try:
            self._begin_with(self._frame(Framing()))
        except Stopped:
            # The problem as it was written can still be searched.
            with suppress(Stopped), self.run.stoppable("local search", RESCUE_GRACE):
                self._begin_with(self._adopt(Framing(), self.problem, searchable_model(self.problem, self._team)))
            if self._begun:
                self.findings.search.glance(self._start)
            raise

    def _begin_with(self, search: Search) -> None:
        self.findings = Findings(search, self._settings, 1.0 if self.problem.sense == "min" else -1.0, self.run)
        self.run.standing, self._begun = self.findings.standing, True

    def _has_something_to_lose(self, error: Exception) -> bool:
        """A problem whose first relaxation is too large is refused, though a search may have come before that."""
        if not self._begun or isinstance(error, failures.NoRelaxationFits):
            return False
        return bool(self.findings.points) or self.findings.bound[0] is not None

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
        if hopeful:
            with self.run.stoppable(_PLANNING):
                hopeful = self.ladder.choices(self.ladder.lowest)[0].shape.solve_seconds() > 20
        if hopeful:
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
        with self.run.stoppable("local search", FIRST_POINT_GRACE):
            add_sign_images(findings, self.ladder)
        self.run.note("local-search")
        if self._settings.structure != "none" and self._reached is None:
            self._reframe(recentred(self.problem, self.model, findings.points))

    def _climb(self) -> None:
        """Each rung in turn, while a gap remains and the budget lasts."""
        findings, record, settings = self.findings, self.findings.record, self._settings
        while self._rungs and record.verdict not in ("unbounded", "infeasible"):
            rung = self._rungs[0]
            if not (rung is self._reached and self._concluded) and not self._work_within_budget(rung):
                break
            self._add_written_bound()
            self._look_for_curve()
            if findings.settled:
                findings.vet()
            if findings.settled or record.falls:
                break
            if self._follows_best_point():
                continue
            if record.imprecise_rungs >= 2:
                break
            del self._rungs[0]
            if rung.lossless and findings.points and record.imprecise_rungs and rung.order == self.ladder.orders[0]:
                with self.run.stoppable(_PLANNING):
                    self._rungs += filter(None, [self.ladder.without_far_bounds(rung.order, findings.points[0].u)])
            free_hand = settings.method == settings.structure == "auto" and not settings.order
            if self._rungs or (
                free_hand and self._reframe(cut_off(self.problem, self.model, self._framing, findings.points))
            ):
                continue
            if rung.order + 1 in self.ladder.orders:
                self._plan_higher_order(rung.order + 1)

    def _follows_best_point(self) -> bool:
        """Start again around a best point that has turned up far from the origin."""
        record = self.findings.record
        if self._settings.structure == "none" or self._framing.cutoff is not None or record.recentrings >= 2:
            return False
        moved = self._reframe(recentred(self.problem, self.model, self.findings.points))
        record.recentrings += moved
        return moved

    def _plan_first_order(self) -> None:
        self.run.expect(0.0, 0.0)
        try:
            with self.run.stoppable(_PLANNING, 0.0 if self.findings.points else FIRST_POINT_GRACE / 2):
                self._rungs = self.ladder.first()
        except TooLargeError as error:
            raise failures.NoRelaxationFits(f"{error}{failures.known_so_far(self.findings.standing())}") from None
        except Stopped:
            self._search_locally()  # short, and it gives the answer a point
            raise

    def _plan_higher_order(self, order: int) -> None:
        self.run.expect(0.0, 0.0)
        started = time.monotonic()
        # An order that cannot even be planned within the memory limit is one that does not fit.
        with (
            suppress(TooLargeError),
            self.run.budget(lambda _: self._seconds_for(order)),
            self.run.stoppable(_PLANNING),
        ):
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
        if rung.shape.solve_seconds(ranks) > seconds and rung.obstacle is None and rung is not self._reached:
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
                self._concluded = True
        except Stopped:
            self._after_work(rung, climbing * (time.monotonic() - started))
            raise
        except failures.NUMERICAL_FAILURES as error:
            if not failures.is_survivable(error, self.run):
                raise
            self._failure, self._concluded = failures.sentence(error), True
        self._after_work(rung, climbing * (time.monotonic() - started))
        return True

    def _work_on(self, rung: Rung) -> None:
        findings, run = self.findings, self.run
        if self.attempt is None or self.attempt.rung is not rung:
            self.close()
            self._reached, self._concluded = rung, False
            findings.latest = Source("pruning", relaxation_summary(rung, self.ladder.kind))
            run.expect(rung.shape.step_seconds(self._team.size), 16 * rung.shape.entries / 2e8)
            run.safe_point()
            if (not findings.is_feasible or self.model.contradictory) and self._is_refuted(rung):
                return
            if not findings.points and findings.explore(1):
                add_sign_images(findings, self.ladder)
            self.attempt = None if rung.obstacle is not None else self._new_attempt(rung)
            if self.attempt is None:
                findings.note_no_bound(rung, "no sum of squares of this degree can match the objective's terms")
                return
        run.expect(rung.shape.step_seconds(self._team.size), 16 * rung.shape.entries / 2e8)
        run.proof_seconds = rung.shape.proof_seconds(self._team.size) * self.model.is_bounded
        self.attempt.solve()

    def _new_attempt(self, rung: Rung) -> Attempt | None:
        with self.run.stoppable(_BUILDING):
            attempt = Attempt(rung, self.ladder, self.findings, self.run)
        if attempt.relaxation.has_unmatched_term:
            attempt.relaxation.sdp.close()
            return None
        attempt.begin()
        return attempt

    def _is_refuted(self, rung: Rung) -> bool:
        findings = self.findings
        if self._framing.cutoff is not None:
            return False
        first = rung.order == self.ladder.orders[0] and not self.problem.sharded
        with self.run.stoppable("the search for a refutation", FIRST_POINT_GRACE):
            certificate = refute_exactly(self.problem, self._team) if first else None
        certificate = certificate or refute(self.model, rung, self.run)
        if certificate and findings.latest:
            findings.record.verdict, findings.certificate = "infeasible", certificate_arrays(certificate)
            findings.best = Source("certificate", findings.latest.relaxation)
        return certificate is not None

    def _after_work(self, rung: Rung, climbed_seconds: float) -> None:
        self.findings.record.climbed_seconds += self._team.max(climbed_seconds)
        self.run.proof_seconds = 0.0
        if self.attempt and self.attempt.rung is rung:
            if self.run.stop_reason and not self.run.has_time_for_proof(rung.shape.proof_seconds(self._team.size)):
                return
            try:
                self.attempt.wind_up()
            except Stopped as stop:
                self.run.stop_reason = self.run.stop_reason or stop.args[0]
                raise

    def _add_written_bound(self) -> None:
        """The pure methods use it only to prove what their own relaxation has found."""
        if not self._begun:
            return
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
        return written_bound(self.problem)

    def _look_for_curve(self) -> None:
        findings = self.findings
        if findings.record.proven is not None or findings.record.verdict in ("unbounded", "infeasible"):
            return
        if self._framing.cutoff is not None:
            return
        from hpcpoly.unbounded.curves import find_curve

        hints = np.vstack([findings.search.runaways, *(point.u for point in findings.points[:4])])
        with self.run.stoppable("the search for a curve", FIRST_POINT_GRACE):
            curve = self._team.broadcast(
                find_curve(self.problem, self.model, hints, self._settings.seed) if self._team.rank == 0 else None
            )
        if curve:
            findings.record.verdict = "unbounded"
            findings.record.evidence = {"description": curve.describe(), "curve": curve.to_dict()}

    def _frame(self, framing: Framing) -> Search:
        with self.run.stoppable("presolve", FIRST_POINT_GRACE / 3):
            framed = framing.problem(self.problem)
            return self._adopt(framing, framed, framing.model(framed, self._team, self._settings.structure != "none"))

    def _adopt(self, framing: Framing, framed: WrittenProblem, model: Model) -> Search:
        ladder = Ladder(model, self._settings, self._team, pause=self.run.stop_point)
        search = Search(framed, model, self._team, self._settings, self.run)
        self._framing, self.model, self.ladder, self._rungs, self._reached = framing, model, ladder, [], None
        return search

    def _reframe(self, framing: Framing | None) -> bool:
        """Start again from the first rung, with all that has been found."""
        if framing is None:
            return False
        self.close()
        # Only small problems are reframed, and a stop halfway would drop points.
        with self.run.stoppable("presolve", math.inf):
            self.findings.switch_to(self._frame(framing), framing.cutoff, [point.x for point in self.findings.points])
        with self.run.stoppable(_PLANNING, FIRST_POINT_GRACE):
            self._rungs = self.ladder.affordable(self.ladder.orders[0])
        return True

    def answer(self) -> Answer:
        if not self._begun:
            return failures.answer_before_presolve(self.problem, self._settings, self.run.stop_reason)
        answer = answer_from(self.findings, self.problem, self.ladder, self.run.stop_reason)
        if self._failure and not self.findings.settled:
            return replace(answer, message=f"{answer.message} {self._failure}")
        return answer

    def names(self) -> tuple[str, ...]:
        return self.problem.names

    def digest(self) -> str:
        return problem_digest(self.problem, self._team)

    def problem_arrays(self) -> dict[str, Any]:
        return dict(problem_arrays(self.problem, self._team))

    def evidence_arrays(self) -> dict[str, Any]:
        return self.findings.certificate if self._begun else {}

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if not self._begun:
            return {}, {}
        meta, arrays = self.findings.snapshot()
        meta["framing"] = asdict(self._framing)
        if self._reached:
            meta |= {"reached": progression.described(self._reached), "concluded": self._concluded}
        if self.attempt:
            state, more = self.attempt.snapshot()
            rung = self.attempt.rung
            meta, arrays = meta | {"rung": [rung.order, rung.structure], "attempt": state}, arrays | more
        return meta, arrays

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        """Takes up all the saved work, or raises. The job must then not be saved."""
        if not meta:
            return
        try:
            self._restore_findings(meta, stored)
            self._restore_rung(meta, stored)
        except TooLargeError as error:
            raise progression.cannot_continue(stored.path, error) from None

    def _restore_findings(self, meta: dict[str, Any], stored: Stored) -> None:
        framing, saved, settings = Framing(**meta["framing"]), stored.meta["settings"], self._settings
        self._begin_with(self._frame(Framing()))
        search = self.findings.search if framing == self._framing else self._frame(framing)
        self.findings.restore(meta, stored)
        self.findings.switch_to(search, framing.cutoff, [])
        search.take_back(stored.array("search/points"))
        record = self.findings.record
        if settings.max_points > saved["max_points"] or settings.feasibility_tol != saved["feasibility_tol"]:
            record.effort = -1
        if (settings.max_order or 0) > (saved["max_order"] or 0):
            record.imprecise_rungs = 0

    def _restore_rung(self, meta: dict[str, Any], stored: Stored) -> None:
        points = self.findings.points
        with self.run.stoppable(_PLANNING, RESCUE_GRACE):
            # With no pause, which would leave room for steps that are not being taken yet.
            ladder = Ladder(self.model, self._settings, self._team)
            self._rungs = progression.saved_rungs(ladder, meta, points[0].u if points else None)
            if not self._rungs:
                return
            self._reached = rung = self._rungs[0]
            if not ladder.fits(rung):
                raise ladder.refusal(rung)
            attempt = Attempt(rung, self.ladder, self.findings, self.run) if "attempt" in meta else None
        same = progression.asks_the_same_of_a_rung(self._settings, stored.meta["settings"])
        self._concluded, self.attempt = same and meta.get("concluded", False), attempt
        if attempt:
            attempt.restore(meta["attempt"], stored)
            if attempt.position.stage == "interior-point" and not self._concluded:
                ladder.check_room_for_interior_point(attempt.shape)

    def close(self) -> None:
        if self.attempt:
            self.attempt.relaxation.sdp.close()
            self.attempt = None
