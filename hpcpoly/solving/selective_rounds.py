"""Rounds of selective relaxations, each with more raised cliques, whose points and bounds go to the state."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from hpcpoly.arrays import Ints
from hpcpoly.bounding.selective_round import Round
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE
from hpcpoly.search.evaluator import PointEvaluator
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.raising import more_cliques, step_price
from hpcpoly.selective.recognition import QuadraticForm, quadratic_form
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
        if len(self._problem.names) < tuning.LEAST_LEADING or not len(self._problem.constraints) or not self._form:
            return False
        if self._form.has_norm_constraints:
            return bool(self._cliques)
        is_symmetric = self._form.alphabet.charges.any() and self._program and self._program.alphabet.charges.any()
        return bool(is_symmetric) and len(self._cliques) > 1

    def is_last_word(self, state: SolveState) -> bool:
        """Whether the route and the trees have nothing to add. On a large problem they would not get as far."""
        is_large = len(self._problem.names) > tuning.MOST_FOLLOWED and self._settings.branching != "on"
        return self.leads and (_is_decided(state) or (is_large and self.has_begun))

    def run(self, state: SolveState) -> None:
        """Until the gap is closed by a proof, the budget is spent, or nothing is left to raise."""
        if _is_decided(state) or not (self.leads or len(self._cliques) > 1):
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
        self._prove(own, state)
        if _is_decided(state) or own.accuracy is None:
            course.has_ended = own.accuracy is None
            return
        solution = own.solution()
        with self._control.stoppable("rounding the moments"):
            start = self._control.team.broadcast(rounded_point(program, own.relaxation.cliques, solution))
        state.search.start_from(start)
        first, later = course.first_work or own.work, course.later_work + own.work * bool(course.raised)
        # A tighter relaxation mends a gap, but not a want of accuracy.
        if own.accuracy.doubt > tuning.MOST_DOUBT * state.bracket.gap(own.lower) * state.bracket.unit:
            self._course = _Course(course.raised, first, later, has_ended=True)
            return
        state.note_solved()
        most = (self._budget(first) - later - own.proof_price) / max(tuning.STEPS, own.steps) - own.step_price
        room = max(tuning.LEAST_ROOM, tuning.GROWTH * own.step_price)
        # Where the budget leaves no room for a round after the next, the next takes it all.
        room = most if (room + own.step_price) * (2 + tuning.GROWTH) > most + own.step_price else room
        with self._control.stoppable(PLANNING):
            raised = self._control.team.broadcast(more_cliques(program, course.raised, solution, room, most))
        self._course = _Course(raised, first, later, has_ended=raised == course.raised)

    def _prove(self, own: Round, state: SolveState) -> None:
        state.turn_to(source := own.source(self._problem.sign))
        if own.accuracy and state.bracket.is_raised_by(own.lower):
            with self._control.forgiving():
                if certificate := own.certificate(self._evaluator.objective_on_model):
                    state.offer_proof(certificate, source)
                    self._control.note("proof")

    def _allowance(self) -> float:
        course = self._course
        return self._budget(course.first_work) - course.later_work if course.raised else tuning.MOST_FIRST_WORK

    def _budget(self, first_work: float) -> float:
        return math.inf if self._settings.max_order else max(tuning.RAISING_WORK, tuning.RAISING_FACTOR * first_work)

    @cached_property
    def _form(self) -> QuadraticForm | None:
        settings = self._settings
        if not settings.method == settings.structure == "auto" or settings.order or settings.max_order == 1:
            return None
        with self._control.stoppable(PLANNING, FIRST_POINT_GRACE / 2):
            return quadratic_form(self._problem)

    @cached_property
    def _program(self) -> QuadraticProgram | None:
        with self._control.stoppable(PLANNING, FIRST_POINT_GRACE / 2):
            return self._form.program() if self._form else None

    @cached_property
    def _cliques(self) -> list[Ints]:
        """Those of the first round; none if it is not to be."""
        if (program := self._program) is None:
            return []
        with self._control.stoppable(PLANNING, FIRST_POINT_GRACE / 2):
            cliques = first_order_cliques(program, ())
            price = max((step_price(program, tuple(clique), 1) for clique in cliques), default=0.0)
        return cliques if tuning.STEPS * price <= tuning.MOST_FIRST_WORK else []

    @cached_property
    def _evaluator(self) -> PointEvaluator:
        assert self._program
        return PointEvaluator(self._problem, self._program.model, self._control.team)


def _is_decided(state: SolveState) -> bool:
    return state.has_no_optimum or state.bracket.is_proven
