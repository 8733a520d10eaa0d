"""Rounds of selective relaxations, each with more raised cliques, whose points and bounds go to the state."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from hpcpoly.bounding.selective_round import Round
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.sdp.control import Control
from hpcpoly.search.evaluator import PointEvaluator
from hpcpoly.selective.program import QuadraticProgram, quadratic_program
from hpcpoly.selective.raising import first_step_price, more_cliques
from hpcpoly.selective.rounding import rounded_point
from hpcpoly.selective.selection import Clique, first_order_cliques
from hpcpoly.solving.route import PLANNING
from hpcpoly.solving.state import SolveState
from hpcpoly.stopping import Stopped
from hpcpoly.storage.iterate import iterate_from, iterate_record
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import selective as tuning


@dataclass
class _Course:
    """How far the rounds have come."""

    raised: list[Clique] = field(default_factory=list)  # in the round in hand, or the next
    first_work: float = 0.0
    later_work: float = 0.0
    has_ended: bool = False


class SelectiveRounds:
    """Every method is collective. It keeps its own account of work, so the route's budgets are as without it."""

    def __init__(self, problem: WrittenProblem, control: Control) -> None:
        self._problem, self._control, self._settings = problem, control, control.settings
        self._course = _Course()
        self._round: Round | None = None

    @property
    def has_begun(self) -> bool:
        return self._course.first_work > 0

    @cached_property
    def leads(self) -> bool:
        """Whether they go first, as they use structure that the route's relaxations cannot."""
        if not (self._are_allowed and may_lead(self._problem)) or self._program is None:
            return False
        program = self._program
        has_norms = (program.rows.monomials >= program.first_name).any()
        return bool(has_norms or (program.alphabet.charges.any() and self._is_sparse))

    def run(self, state: SolveState) -> None:
        """Until the gap is closed by a proof, the budget is spent, or nothing is left to raise."""
        if _is_decided(state) or not (self.leads or self._is_sparse):
            return
        while not (self._course.has_ended or _is_decided(state)):
            assert self._program
            self._round = self._round or Round(self._program, self._course.raised, self._control)
            if self._round.fits and tuning.STEPS * self._round.step_price <= tuning.OVERRUN * self._allowance():
                self._work_on(self._round, state)
            else:
                self._course.has_ended = True
            self.close()
        self._control.expect(0.0, proof_seconds=0.0)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = asdict(self._course), {}
        if own := self._round:
            iterate, arrays = iterate_record(own.iterate, own.relaxation.sdp)
            meta["round"] = iterate | {"steps": own.steps, "digest": own.relaxation.digest}
        return {"selective": meta} if self._course != _Course() or self._round else {}, arrays

    def restore(self, meta: dict[str, Any], stored: Stored, asks_for_more: bool) -> None:
        """With `asks_for_more`, the rounds go on from the last one even if they had ended."""
        if not (saved := meta.get("selective")) or self._program is None:
            return
        raised, has_ended = list(map(tuple, saved["raised"])), saved["has_ended"] and not asks_for_more
        self._course = _Course(raised, saved["first_work"], saved["later_work"], has_ended)
        if "round" in saved:
            own = self._round = Round(self._program, raised, self._control)
            # If another release chose other bases, only the points and bounds carry over.
            if saved["round"]["digest"] == own.relaxation.digest:
                own.iterate = iterate_from(saved["round"], stored, own.relaxation.sdp)
                own.steps = saved["round"]["steps"]

    def close(self) -> None:
        if self._round:
            self._round.relaxation.close()
            self._round = None

    def _work_on(self, own: Round, state: SolveState) -> None:
        program, course, sign = own.relaxation.program, self._course, self._problem.sign
        state.turn_to(own.source(sign))
        try:
            own.solve(state.bracket, sign)
        except Stopped:
            with suppress(Stopped):
                self._prove(own, state)
            raise
        if not self._prove(own, state) or _is_decided(state):
            course.has_ended = not _is_decided(state)
            return
        state.note_solved()
        solution = own.solution()
        with self._control.stoppable("rounding the moments"):
            start = self._control.team.broadcast(rounded_point(program, own.relaxation.cliques, solution))
        state.search.start_from(start)

        first = course.first_work or own.work
        later = course.later_work + own.work * bool(course.raised)
        most = (self._budget(first) - later - own.proof_price) / max(tuning.STEPS, own.steps) - own.step_price
        room = max(tuning.LEAST_ROOM, tuning.GROWTH * own.step_price)
        # Where the budget leaves no room for a round after the next, the next takes it all.
        room = most if (room + own.step_price) * (2 + tuning.GROWTH) > most + own.step_price else room
        with self._control.stoppable(PLANNING):
            raised = self._control.team.broadcast(more_cliques(program, course.raised, solution, room, most))
        self._course = _Course(raised, first, later, has_ended=raised == course.raised)

    def _prove(self, own: Round, state: SolveState) -> bool:
        """False if the round has not raised the bound."""
        state.turn_to(source := own.source(self._problem.sign))
        if own.accuracy is None or not state.bracket.is_raised_by(own.lower):
            return False
        with self._control.forgiving():
            if certificate := own.certificate(self._evaluator.objective_on_model):
                state.offer_proof(certificate, source)
                self._control.note("proof")
                return True
        return False

    def _allowance(self) -> float:
        course = self._course
        return self._budget(course.first_work) - course.later_work if course.raised else tuning.MOST_FIRST_WORK

    def _budget(self, first_work: float) -> float:
        return math.inf if self._settings.max_order else max(tuning.RAISING_WORK, tuning.RAISING_FACTOR * first_work)

    @property
    def _are_allowed(self) -> bool:
        settings = self._settings
        return settings.method == settings.structure == "auto" and not settings.order and settings.max_order != 1

    @cached_property
    def _program(self) -> QuadraticProgram | None:
        with self._control.stoppable(PLANNING):
            program = quadratic_program(self._problem) if self._are_allowed else None
            is_dear = program and tuning.STEPS * first_step_price(program) > tuning.MOST_FIRST_WORK
        return None if is_dear else program

    @cached_property
    def _is_sparse(self) -> bool:
        if self._program is None:
            return False
        with self._control.stoppable(PLANNING):
            return len(first_order_cliques(self._program, ())) > 1

    @cached_property
    def _evaluator(self) -> PointEvaluator:
        assert self._program
        return PointEvaluator(self._problem, self._program.model, self._control.team)


def _is_decided(state: SolveState) -> bool:
    return state.has_no_optimum or state.bracket.is_proven
