"""The solve of a polynomial problem: points from local search, and bounds from relaxations and from trees."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hpcpoly.arrays import Floats
from hpcpoly.bounding import Aim, BuiltRelaxation, Ending, Hierarchy, Source, bound, build
from hpcpoly.bounding.result import NO_BOUND_REASONS
from hpcpoly.errors import TooLargeError
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.verbatim import searchable_model
from hpcpoly.reformulate.reformulation import Chain, Statement
from hpcpoly.result import Answer
from hpcpoly.sdp.control import FAILURES, NUMERICAL_FAILURES
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, RESCUE_GRACE, Stopped
from hpcpoly.search.search import Search
from hpcpoly.solving import interruptions, resuming, saving
from hpcpoly.solving.answer import answer_before_presolve, answer_from
from hpcpoly.solving.branch_and_cut import BranchAndCut
from hpcpoly.solving.control import SolveControl
from hpcpoly.solving.direct import DirectProofs
from hpcpoly.solving.route import PLANNING, Route, Task
from hpcpoly.solving.selective_rounds import SelectiveRounds
from hpcpoly.solving.sensitivity import with_multipliers
from hpcpoly.solving.state import SolveState, Verdict
from hpcpoly.solving.turns import has_raised_order, route_clock, route_turn
from hpcpoly.storage.certificate import certificate_arrays
from hpcpoly.storage.problem import problem_arrays, problem_digest
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import routes as tuning
from hpcpoly.tuning import selective


class PolynomialJob:
    """Carries out the steps that the route chooses, and gives what they find to the state."""

    # These exist once the problem has been presolved.
    _state: SolveState
    _route: Route

    def __init__(
        self, problem: WrittenProblem, control: SolveControl, start: Floats | None, stated: WrittenProblem | None = None
    ) -> None:
        """`stated` is the problem of which this one is the lifting."""
        self._stated = stated or problem
        self._problem, self._control, self._start = problem, control, start
        self._settings, self._team = control.settings, control.team
        self._direct = DirectProofs(problem, control)
        self._trees = BranchAndCut(problem, control)
        self._selective = SelectiveRounds(problem, control)
        self._built: BuiltRelaxation | None = None  # of the route's task
        self._begun = False
        self._refusal: TooLargeError | None = None  # if no relaxation fits, so that only a tree can answer
        self._failure = ""  # a sentence on what ended some work early

    def solve(self) -> str | None:
        self._control.saves_midway = True
        try:
            self._solve()
            return None
        except Stopped as stop:
            reason = self._control.stop_reason or stop.args[0]
            if self._begun and self._state.search.trusts_start and not self._settings.checkpoint:
                with suppress(Stopped, TooLargeError):
                    self._state.search.deepen(0)  # no later run will
        except FAILURES as error:
            if not (self._control.can_survive(error) and self._has_something_to_lose(error)):
                raise
            self._state.drop_pending()
            self._failure = interruptions.sentence(error)
            reason = self._control.stop_reason or interruptions.stop_reason(error)
        if self._begun:
            self._direct.bound_by_intervals(self._state)
        return reason

    def _solve(self) -> None:
        if not self._begun:
            self._begin()
        if self._route.task is None and self._is_settled_at_once():
            return
        self._search_locally()
        # A resumed run first takes up the iterate that it holds.
        if self._selective.is_under_way or (self._selective.leads and not self._built):
            self._selective.run(self._state)
        if not self._selective.is_last_word(self._state):
            self._follow_route()
            self._selective.run(self._state)
        if self._refusal and not (self._state.known.tree or self._selective.has_begun):
            raise self._refusal
        if self._state.is_settled or not self._selective.is_last_word(self._state):
            self._take_last_look()

    def _follow_route(self) -> None:
        rounds = self._selective
        if rounds.leads and rounds.has_begun and (self._state.known.solved or rounds.is_large):
            self._route.follows_rounds = True
            if not rounds.is_large:
                self._trees.run(self._state, self._route.hierarchy.kind, lambda: selective.HEAD_START)
        if self._route.task is None and not self._needs_tree and (recentred := self._route.recentred(self._state)):
            self._reformulate(recentred)
        while self._is_open_after_trees() and (step := self._next_step()):
            if not isinstance(step, Task):
                self._reformulate(step)
            elif self._route.ending or self._is_open_after_trees():
                self._route.ending = self._route.ending or self._work_on(step)
                if self._route.ending:
                    self._follow_up(step, self._route.ending)
        self._state.vet()
        self.close()
        self._trees.run(self._state, self._route.hierarchy.kind)

    def _is_open_after_trees(self) -> bool:
        """The trees get their share of the route's work so far, and of that which it is about to do."""
        state, route, trees = self._state, self._route, self._trees
        if not (state.is_settled or self._settings.order or self._settings.max_order or self._needs_tree):
            trees.run(state, route.hierarchy.kind, lambda: route_clock(route, trees, state))
        return not (state.known.is_by_tree and state.is_decided)

    def _next_step(self) -> Task | Chain | None:
        if self._needs_tree:
            return None
        if not self._route.planned_order and not self._refusal and not self._state.is_settled:
            self._plan_first_order()
        return None if self._refusal else self._route.next_step(self._state)

    @property
    def _needs_tree(self) -> bool:
        """Relaxations know nothing of an open curve, so they run only if they are asked for."""
        is_asked = self._settings.order or self._settings.max_order
        return bool(self._problem.curves.is_open.any()) and not is_asked and self._trees.can_enter()

    def _begin(self) -> None:
        try:
            self._begin_with(SolveState(self._problem, self._restate(Chain()), self._control))
        except Stopped:
            # The problem as it was written can still be searched.
            with suppress(Stopped), self._control.stoppable("local search", RESCUE_GRACE):
                search = self._adopt(Chain(), self._problem, searchable_model(self._problem, self._team))
                self._begin_with(SolveState(self._problem, search, self._control))
            if self._begun:
                self._state.search.glance(self._start)
            raise

    def _begin_with(self, state: SolveState) -> None:
        self._state, self._begun, self._control.standing = state, True, self._standing
        is_provable = self._settings.may_branch and state.search.model.is_bounded and not self._route.is_cut_off
        # A well beside a pole may be far too narrow for any search to find, and that search knows no matrices.
        if is_provable or (self._problem.lifting and self._problem.lifting.pole) or self._problem.matrix_spans:
            state.insist_on_proof()

    def _is_settled_at_once(self) -> bool:
        """If not, the first order is planned, so that a problem which is too large is refused before any search."""
        try:
            if self._selective.leads and self._selective.use_symmetry and self._route.hierarchy.lowest > 1:
                self._direct.bound_by_intervals(self._state)  # the other direct proofs may plan a relaxation
                return False
            if self._direct.settle(self._state, self._route.hierarchy, self._search_locally):
                return True
            trees_lead = self._settings.branching == "on" or has_raised_order(self._problem, self._route.hierarchy)
            if not (self._selective.leads or (trees_lead and self._trees.can_enter())):
                self._plan_first_order()
        except Stopped:
            if not self._state.search.points:
                self._search_locally()  # short, and it gives the answer a point
            raise
        return False

    def _plan_first_order(self) -> None:
        route, grace = self._route, 0.0 if self._state.search.points else FIRST_POINT_GRACE / 2
        try:
            with self._control.stoppable(PLANNING, grace):
                route.plan(route.hierarchy.orders[0], math.inf)
                route.hierarchy.fitting([task.relaxation for task in route.queue])
        except TooLargeError as error:
            self._refusal = interruptions.NoRelaxationFits(f"{error}{interruptions.known_so_far(self._standing())}")
            if not (self._trees.can_enter() or self._selective.has_begun):
                raise self._refusal from None

    def _search_locally(self) -> None:
        """A start that is a local minimiser already gets its chance of a certificate before any multistart."""
        search = self._state.search
        if search.effort >= 0 or search.trusts_start:
            return
        search.begin(self._start, may_trust=self._settings.method == "auto")
        if len(search.runaways) and not self._route.is_cut_off:
            self._direct.look_for_curve(self._state)
        self._control.note("local-search")

    def _work_on(self, task: Task) -> Ending | None:
        """None if it was paused, for the trees to catch up."""
        state, route, control, planned = self._state, self._route, self._control, task.relaxation
        if route.is_solving_first_order and self._trees.has_solved_first_order:
            return Ending.GAP
        try:
            if self._built is None or self._built.planned is not planned:
                self.close()
                state.turn_to(Source("pruning", planned.summary()))
                step_seconds = planned.shape.usual_step_seconds(self._team.size, self._settings.method)
                control.expect(step_seconds, planned.shape.save_seconds())
                control.safe_point()
                if not route.is_cut_off and self._direct.refute(state, route.hierarchy, planned.spec):
                    return Ending.CLOSED
                if not state.search.points:
                    state.search.deepen(1)
                if planned.obstacle is not None:
                    return Ending.UNMATCHED
                self._built = build(planned, control)
            budget = route.budget - (control.work - route.began)
            turn, before = route_turn(route, self._trees, state), control.work
            result = bound(self._built, state.search, state.bracket, control, task.aim, min(budget, turn))
            state.accept(result, route.chain)
            if result.failure:
                raise result.failure
        except NUMERICAL_FAILURES as error:
            if not control.can_survive(error):
                raise
            self._failure = interruptions.sentence(error)
            return Ending.UNFINISHED
        is_paused = result.ending is Ending.UNFINISHED and turn < budget and control.work - before > turn
        return None if is_paused else result.ending

    def _follow_up(self, task: Task, ending: Ending) -> None:
        state, spec = self._state, task.relaxation.spec
        self._control.expect(0.0, proof_seconds=0.0)
        # A relaxation that `auto` chose to weaken says nothing of its order.
        if ending in NO_BOUND_REASONS and (spec.is_lossless or self._settings.structure != "auto"):
            state.offer_verdict(Verdict.NO_BOUND, {"description": NO_BOUND_REASONS[ending], "order": spec.order})
        if task.aim is not Aim.CERTIFICATE or ending is not Ending.UNFINISHED or state.is_settled:
            self._direct.bound_by_intervals(state)
            if not state.is_decided:
                state.search.deepen(0)
            if not self._route.is_cut_off:
                self._direct.look_for_curve(state)
        if state.is_settled:
            state.vet()
        self._route.conclude(task, state)

    def _take_last_look(self) -> None:
        """For other points. The answer stands without it, so a limit merely cuts it short."""
        state, hierarchy = self._state, self._route.hierarchy
        most = tuning.LAST_LOOK_SETTLED if state.is_settled else tuning.LAST_LOOK_OPEN
        small = hierarchy.model.variables <= most and hierarchy.terms < tuning.LAST_LOOK_TERMS
        with suppress(Stopped, TooLargeError):
            if small and not state.is_settled:
                state.search.deepen(tuning.LAST_LOOK_EFFORT)
                state.vet()
            if state.is_settled and (small or state.search.is_full):
                state.search.collect_optimisers(self._settings.max_points)

    def _reformulate(self, chain: Chain) -> None:
        self.close()
        # Only small problems are reformulated, and a stop halfway would drop points.
        with self._control.stoppable("presolve", math.inf):
            self._state.switch_to(self._restate(chain))

    def _restate(self, chain: Chain) -> Search:
        with self._control.stoppable("presolve", FIRST_POINT_GRACE / 3):
            statement = chain.apply(Statement(self._problem))
            model = statement.presolved(self._team, self._settings.structure != "none")
            return self._adopt(chain, statement.problem, model)

    def _adopt(self, chain: Chain, problem: WrittenProblem, model: Model) -> Search:
        hierarchy = Hierarchy(model, self._control)
        search = Search(problem, model, self._team, self._settings, self._control, lambda: hierarchy.sign_classes)
        old = self._route if self._begun else None
        carried = (old.climbed, old.recentrings, old.imprecise, old.follows_rounds) if old else ()
        self._route = Route(chain, hierarchy, self._control, *carried)
        return search

    def _current(self) -> SolveState:
        """With what a `bound` that is under way has found so far."""
        interim = self._built and self._built.interim
        return self._state.with_interim(interim, self._route.chain) if interim else self._state

    def _standing(self) -> dict[str, Any]:
        """For a progress report."""
        state = self._current()
        figures, latest = {"value": state.search.value, "bound": state.known.proven}, state.known.latest
        signed = {name: self._problem.sign * x for name, x in figures.items() if x is not None}
        return {"order": latest and latest.relaxation["order"], **signed}

    def _has_something_to_lose(self, error: Exception) -> bool:
        """A problem whose first relaxation is too large is refused, though a search may have come before that."""
        if not self._begun or isinstance(error, interruptions.NoRelaxationFits):
            return False
        return self._state.search.value is not None or self._state.bracket.bound[0] is not None

    def answer(self, stop_reason: str | None) -> Answer:
        if not self._begun:
            return answer_before_presolve(self._problem, self._settings, stop_reason)
        answer = answer_from(state := self._current(), self._route.hierarchy, stop_reason)
        # A time limit is how a long search for a better bound is meant to end.
        is_ripe = answer.status != "stopped" or (stop_reason == "time-limit" and state.known.solved)
        if stop_reason != interruptions.IN_PASSING and is_ripe:
            answer = with_multipliers(answer, self._stated, state.search.points, self._control)
        return answer if state.is_settled else replace(answer, message=answer.message + self._failure)

    def names(self) -> tuple[str, ...]:
        return self._problem.names

    def digest(self) -> str:
        return problem_digest(self._problem, self._team)

    def problem_arrays(self) -> dict[str, Any]:
        return dict(problem_arrays(self._problem, self._team))

    def evidence_arrays(self) -> dict[str, Any]:
        return certificate_arrays(self._state.known.certificate if self._begun else None)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if not self._begun:
            return {}, {}
        state = self._current()
        # The trees first, as they add their latest records to the certificate.
        trees, more = self._trees.snapshot(state)
        meta, arrays = saving.snapshot(state, self._route, self._built)
        rounds, iterate = self._selective.snapshot()
        return meta | trees | rounds, arrays | more | iterate

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        """Takes up all the saved work, or raises. The job must then not be saved."""
        if not meta:
            return
        try:
            search = self._restate(saving.chain_from(meta))
            self._begin_with(saving.state_from(meta, stored, self._problem, search, self._control))
            self._built = saving.take_up_route(meta, stored, self._route, self._state)
            self._trees.restore(meta, stored, self._state)
            self._selective.restore(meta, stored, resuming.raises_order(self._settings, stored))
        except TooLargeError as error:
            raise TooLargeError(f"{stored.path} cannot be continued here, and is left as it is: {error}") from None

    def close(self) -> None:
        self._selective.close()
        if self._built:
            self._built.close()
            self._built = None
