"""Rounds of selective relaxations, each with more raised cliques, whose points and bounds go to the state."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

from hpcpoly.arrays import Ints
from hpcpoly.bounding.selective_round import Round
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.raising import more_cliques, step_price
from hpcpoly.selective.recognition import QuadraticForm, quadratic_form
from hpcpoly.selective.relaxation import Solution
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
    bound: float | None = None  # of the last round that was not in vain
    vain_rounds: int = 0  # the last ones, which hardly narrowed the gap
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

    @property
    def is_under_way(self) -> bool:
        return self._round is not None

    @cached_property
    def leads(self) -> bool:
        """Whether they go first, as they use structure that the route's relaxations cannot."""
        if len(self._problem.names) < tuning.LEAST_LEADING or not len(self._problem.constraints) or not self._form:
            return False
        if self._form.has_norm_constraints:
            return bool(self._cliques)
        return self.use_symmetry and len(self._cliques) > 1

    @property
    def use_symmetry(self) -> bool:
        """Only that puts them far ahead of the route on a large problem."""
        if not (self._form and self._form.alphabet.charges.any()):
            return False
        return bool(self._program and self._program.alphabet.charges.any())

    @property
    def is_large(self) -> bool:
        return len(self._problem.names) > tuning.MOST_FOLLOWED and self._settings.branching != "on"

    def first_round(self) -> Round:
        assert self._program
        return Round(self._program, (), self._control)

    def is_last_word(self, state: SolveState) -> bool:
        """Whether the route and the trees have nothing to add. Presolve's scaling may succeed where rounds stall."""
        if not self.leads:
            return False
        # If they gave up early, the problem is within the route's reach too.
        spent = self._course.first_work + self._course.later_work
        went_far = spent > tuning.LEAST_SPENT * tuning.RAISING_WORK and state.known.solved
        return state.is_decided or (self.is_large and self.use_symmetry and went_far)

    def run(self, state: SolveState) -> None:
        """Until the gap is closed by a proof, the budget is spent, or nothing is left to raise."""
        may_trail = len(self._problem.names) >= tuning.LEAST_TRAILING and not state.is_settled
        if state.is_decided or not (self.leads or (may_trail and len(self._cliques) > 1)):
            return
        while not (self._course.has_ended or state.is_decided):
            assert self._program
            self._round = self._round or Round(self._program, self._course.raised, self._control)
            if self._round.fits and tuning.STEPS * self._round.step_price <= tuning.OVERRUN * self._left(self._course):
                self._work_on(self._round, state)
            else:
                self._course.has_ended = True
            self.close()
        self._control.expect(0.0, proof_seconds=0.0)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta: dict[str, Any] = asdict(self._course)
        arrays: dict[str, Any] = {}
        if own := self._round:
            iterate, arrays = iterate_record(own.iterate, own.relaxation.sdp)
            meta["round"] = iterate | {"steps": own.steps, "digest": own.relaxation.digest}
        return {"selective": meta} if self._course != _Course() or self._round else {}, arrays

    def restore(self, meta: dict[str, Any], stored: Stored, asks_for_more: bool) -> None:
        """With `asks_for_more`, the rounds go on from the last one even if they had ended."""
        if not (saved := meta.get("selective")) or self._program is None:
            return
        course = self._course = _Course(**{key.name: saved[key.name] for key in fields(_Course)})
        course.raised, course.has_ended = list(map(tuple, course.raised)), course.has_ended and not asks_for_more
        if "round" in saved:
            own = self._round = Round(self._program, course.raised, self._control)
            # If another release chose other bases, only the points and bounds carry over.
            if saved["round"]["digest"] == own.relaxation.digest:
                own.iterate = iterate_from(saved["round"], stored, own.relaxation.sdp)
                own.steps = saved["round"]["steps"]

    def close(self) -> None:
        if self._round:
            self._round.relaxation.close()
            self._round = None

    def _work_on(self, own: Round, state: SolveState) -> None:
        course, value = self._course, state.search.value
        state.turn_to(own.source())
        try:
            own.solve(math.inf if value is None else value - tuning.TOLERANCE_SHARE * state.bracket.tolerance)
        except Stopped:
            with suppress(Stopped):
                self._prove(own, state)
            raise
        bound = self._prove(own, state)
        if own.is_solved:
            state.note_solved()
        if state.is_decided:
            return
        solution = own.solution()
        with self._control.stoppable("rounding the moments"):
            start = rounded_point(own.relaxation.program, own.relaxation.cliques, solution)
        state.search.start_from(self._control.team.broadcast(start))
        if state.is_decided:
            return
        bracket = state.bracket
        left = bracket.unit if bracket.value is None else bracket.value - bound
        is_vain = course.bound is not None and bound - course.bound < tuning.LEAST_GAIN * left
        following = _Course(
            first_work=course.first_work or own.work,
            later_work=course.later_work + own.work * bool(course.raised),
            bound=course.bound if is_vain or bound == -math.inf else bound,
            vain_rounds=(course.vain_rounds + 1) * (is_vain or not own.is_solved),
        )
        following.raised = self._next_cliques(own, solution, self._left(following))
        following.has_ended = following.raised == course.raised or following.vain_rounds >= tuning.MOST_VAIN_ROUNDS
        self.close()
        self._course = following

    def _next_cliques(self, own: Round, solution: Solution, left: float) -> list[Clique]:
        """Each round costs a multiple of the last. If none would fit after the next, that one takes all the rest."""
        program, raised, price = own.relaxation.program, self._course.raised, own.step_price
        most = (left - own.proof_price) / max(tuning.STEPS, own.steps) - price
        if most < tuning.LEAST_GROWTH * price:
            return raised
        room = max(tuning.LEAST_ROOM, tuning.GROWTH * price)
        is_last = (price + room) * (2 + tuning.GROWTH) > price + most
        with self._control.stoppable(PLANNING):
            chosen = more_cliques(program, raised, solution, most if is_last else room, most)
        return self._control.team.broadcast(chosen)

    def _prove(self, own: Round, state: SolveState) -> float:
        """Returns the round's bound. One that would be no news is not proved."""
        state.turn_to(source := own.source())
        if own.accuracy and state.bracket.is_raised_by(own.lower):
            with self._control.forgiving():
                if certificate := own.certificate():
                    state.offer_proof(certificate, source)
                    self._control.note("proof")
                    return certificate.bound
        return own.lower

    def _left(self, course: _Course) -> float:
        """Of the budget for the next round and all after it."""
        if self._settings.max_order:
            return math.inf
        if not course.first_work:
            return tuning.MOST_FIRST_WORK
        return max(tuning.RAISING_WORK, tuning.RAISING_FACTOR * course.first_work) - course.later_work

    @cached_property
    def _form(self) -> QuadraticForm | None:
        settings = self._settings
        if not settings.method == settings.structure == "auto" or settings.order or settings.max_order == 1:
            return None
        if self._problem.matrix_spans:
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
