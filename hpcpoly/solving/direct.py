"""Proofs beside the route: by intervals, convexity, low rank or a curve; of a single ratio, or of infeasibility."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from hpcpoly.bounding import Hierarchy, Source
from hpcpoly.certify import lowrank
from hpcpoly.certify.certificate import Certificate, shared_out
from hpcpoly.certify.convex import convex_optimum
from hpcpoly.certify.refutation import refute, refute_exactly
from hpcpoly.certify.written import written_bound
from hpcpoly.parallel.threads import one_thread
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.relax.planning import RelaxationSpec, empty_summary
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE
from hpcpoly.solving.ratio import SingleRatio
from hpcpoly.solving.route import PLANNING
from hpcpoly.solving.state import SolveState, Verdict
from hpcpoly.solving.turns import has_raised_order
from hpcpoly.tuning import low_rank
from hpcpoly.tuning import routes as tuning

T = TypeVar("T")


class DirectProofs:
    """Each method offers what it proves to the state."""

    def __init__(self, problem: WrittenProblem, control: Control) -> None:
        self._problem, self._control, self._settings, self._team = problem, control, control.settings, control.team

    def settle(self, state: SolveState, hierarchy: Hierarchy, search_locally: Callable[[], None]) -> bool:
        """A convex quadratic program needs no relaxation, and nor does a large written sum of squares with a zero."""
        if self._settings.method != "auto" or self._settings.order or hierarchy.model.matrices:
            return False
        model = hierarchy.model
        if self._settings.structure == "auto" and hierarchy.lowest == 1 and not self._problem.sharded:
            self._solve_if_convex(state, hierarchy)
        if self._settings.structure == "auto" and not state.known.tree and (ratio := SingleRatio.of(self._problem)):
            search_locally()
            if state.search.points and not state.is_settled:
                ratio.prove(state, self._control)
        if self._settings.structure == "auto" and hierarchy.lowest == 1 and not state.is_settled:
            self._solve_at_low_rank(state, hierarchy, search_locally)
        if state.is_settled or mono.count(model.variables, hierarchy.lowest) <= tuning.SMALL_BASIS:
            return state.is_settled
        self.bound_by_intervals(state)
        if state.known.proven is None or (model.is_bounded and hierarchy.terms > tuning.BOUNDED_INTERVAL_TERMS):
            return False
        search_locally()
        trees_lead = self._settings.may_branch and has_raised_order(self._problem, hierarchy)
        if state.known.proven == 0 and not (state.is_settled or trees_lead):
            with self._control.stoppable(PLANNING):
                dear = hierarchy.choices(hierarchy.lowest)[0].shape.solve_seconds() > tuning.DEAR_WORK
            if dear:
                state.search.deepen(1)
        return state.is_settled

    def bound_by_intervals(self, state: SolveState) -> None:
        """The pure methods use it only to prove what their own relaxation has found."""
        if state.bracket.is_proven or state.known.verdict is Verdict.INFEASIBLE or self._problem.sharded:
            return
        expanded = not len(self._problem.symbols.definitions)
        if expanded and len(state.search.model.objective.coefficients) > tuning.INTERVAL_TERMS:
            return
        if (self._settings.method == "auto" or state.known.solved) and self._interval_bound > -np.inf:
            state.offer_proof(Certificate("bound", self._interval_bound, None))

    def look_for_curve(self, state: SolveState) -> None:
        """One along which the objective falls for ever."""
        if state.known.proven is not None or state.has_no_optimum:
            return
        from hpcpoly.unbounded.curves import find_curve

        search, team = state.search, self._team
        hints = np.vstack([search.runaways, *(point.u for point in search.points[:4])])
        with self._control.stoppable("the search for a curve", FIRST_POINT_GRACE):
            found = find_curve(self._problem, search.model, hints, self._settings.seed) if team.rank == 0 else None
            curve = team.broadcast(found)
        if curve:
            state.offer_verdict(Verdict.UNBOUNDED, {"description": curve.describe(), "curve": curve.to_dict()})

    def refute(self, state: SolveState, hierarchy: Hierarchy, like: RelaxationSpec) -> bool:
        """Unless a point shows that the problem is feasible. One that is only within the tolerance does not."""
        points, latest = state.search.points, state.known.latest
        if points and points[0].is_feasible_to_rounding and not hierarchy.model.contradictory:
            return False
        first = like.order == hierarchy.orders[0] and not self._problem.sharded
        with self._control.stoppable("the search for a refutation", FIRST_POINT_GRACE):
            certificate = refute_exactly(self._problem, self._team) if first else None
        if certificate := certificate or refute(hierarchy.model, like, self._control):
            state.offer_proof(certificate, latest and Source("certificate", latest.relaxation))
        return state.has_no_optimum

    def _solve_if_convex(self, state: SolveState, hierarchy: Hierarchy) -> None:
        team = self._team
        with self._control.stoppable("solving a convex program", FIRST_POINT_GRACE):
            optimum = team.broadcast(convex_optimum(self._problem, hierarchy.model) if team.rank == 0 else None)
        if optimum is None:
            return
        state.search.start_from(optimum.x)
        if certificate := shared_out(optimum.certificate, team):
            state.offer_proof(certificate, Source("certificate", empty_summary(hierarchy.kind, 1)))
        self._control.note("proof")

    def _solve_at_low_rank(self, state: SolveState, hierarchy: Hierarchy, search_locally: Callable[[], None]) -> None:
        """Rank 0 descends, and all ranks refine the points to which its factor leads."""
        team, search, settings = self._team, state.search, self._settings
        is_resumed = state.known.tree or state.known.best or search.problem is not self._problem
        if is_resumed or not lowrank.suits(hierarchy.model):
            return
        if not (len(search.region.general) or search.region.balls):
            search_locally()  # quick on a box, and then a stop finds a good point
        relaxation = lowrank.LowRank(hierarchy.model, settings.seed)

        def on_rank_0(work: Callable[..., T], *arguments: float | None) -> T:
            with self._control.stoppable("the relaxation at low rank"), one_thread():
                return cast(T, team.broadcast(work(*arguments) if team.rank == 0 else None))

        gap = max(low_rank.ROUGH_GAP, last_gap := low_rank.GAP_SHARE * settings.gap_tol)
        while (value := on_rank_0(relaxation.advance, gap, search.value)) is not None:
            if search.value is None or search.value > value + state.bracket.tolerance / 2:
                search.refine(on_rank_0(relaxation.start))
            gap = gap if search.value is None else last_gap
        if certificate := shared_out(on_rank_0(relaxation.certificate), team):
            state.offer_proof(certificate, Source("certificate", empty_summary(hierarchy.kind, 1)))
            self._control.note("proof")

    @cached_property
    def _interval_bound(self) -> float:
        return written_bound(self._problem)
