"""Rounds of branch and cut between the route's tasks, whose points and bounds go to the state."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly import stopping, timing
from hpcpoly.bounding import Source
from hpcpoly.branching.entrant import Entrant
from hpcpoly.branching.race import PURPOSE, Race
from hpcpoly.branching.tree import Start
from hpcpoly.parallel.threads import one_thread
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.progress import BRANCH_AND_CUT
from hpcpoly.relax.planning import empty_summary
from hpcpoly.sdp.control import Control
from hpcpoly.solving.state import SolveState, TreeReport
from hpcpoly.stopping import Stopped
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import branching as tuning


class BranchAndCut:
    """Every method is collective. It keeps its own account of work, so the route's budgets are as without it."""

    def __init__(self, problem: WrittenProblem, control: Control) -> None:
        self._control, self._team, self._settings = control, control.team, control.settings
        self._race = Race(problem, control)
        self._kind = ""  # of the problem, as a result names it
        self._searching = 0.0  # work on local solves from nodes that were not feasible

    def can_enter(self) -> bool:
        return self._settings.may_branch and self._race.has_entrants

    def can_go_on(self, state: SolveState) -> bool:
        entrants = self._race.entrants.values()
        is_stuck = entrants and not any(entrant.can_grow for entrant in entrants)
        return self.can_enter() and not is_stuck and self._race.work < self._budget(state)

    @property
    def has_solved_first_order(self) -> bool:
        return self._race.has_solved_first_order

    def solves_first_order(self, state: SolveState) -> bool:
        """Whether a tree's root is the better way to the first order's bound."""
        return self.can_enter() and self._race.is_dense and state.search.model.is_bounded

    def route_share(self, state: SolveState) -> float:
        """Of the work. It is small while a tree is closing in."""
        leader, target = self._race.leader, self._target(state)
        least, most = tuning.ROUTE_SHARES
        if leader is None or target == math.inf:
            return most
        share = tuning.SHARE_PER_GAP * (target - leader.bound) / state.bracket.unit
        return min(most, max(share, tuning.STAGNANT_SHARE if leader.is_stagnant(target) else least))

    def run(self, state: SolveState, kind: str, until: Callable[[], float] = lambda: math.inf) -> None:
        """Until the gap is closed by a proof, or every tree's clock has reached the route's."""
        control, race, self._kind = self._control, self._race, kind
        while self._settings.may_branch and not state.is_decided:
            control.expect(0.0, proof_seconds=0.0)
            race.fell_trees_below(self._target(state, tuning.KEPT_TOLERANCE_SHARE))
            left = self._budget(state) - race.work
            target, is_bounded = self._target(state), state.search.model.is_bounded
            price = min(left, tuning.PROVING_PRICE) if state.is_settled and left < math.inf else left
            with timing.phase(PURPOSE):
                entrant = race.next_entrant(target, until(), price, is_bounded) if left > 0 else None
            if entrant is None:
                if race.entrants:
                    self._report(state, is_spent=left <= 0)
                return
            control.between_iterations()
            self._round(entrant, state)

    def snapshot(self, state: SolveState) -> tuple[dict[str, Any], dict[str, Any]]:
        trees, arrays = self._race.snapshot(state.known.certificate)
        return {"branching": {"trees": trees, "searching": self._searching}} if trees else {}, arrays

    def restore(self, meta: dict[str, Any], stored: Stored, state: SolveState) -> None:
        if saved := meta.get("branching"):
            self._race.restore(saved["trees"], stored, state.known.certificate)
            self._searching = saved["searching"]
            for kind, entrant in self._race.entrants.items():
                # The certificate is this tree's own again, so that the next save holds it once.
                if saved["trees"][kind]["is_certificate"] and (certificate := state.known.certificate):
                    state.hold_certificate(replace(certificate, tree=entrant.tree.transcript))

    def _round(self, entrant: Entrant, state: SolveState) -> None:
        control, tree, size = self._control, entrant.tree, self._team.size
        quota = float(np.clip(tuning.ROUND_SHARE * entrant.work / size, *tuning.ROUND_WORK))
        best = state.search.points[0].x if state.search.points else None
        try:
            with timing.phase(PURPOSE), one_thread(), control.stoppable(PURPOSE), stopping.apart():
                starts = tree.grow(entrant.level_for(self._target(state)), quota, best)
        except Stopped:
            tree.meet()
            self._report(state)
            raise
        tree.meet()
        entrant.note_course()
        self._report(state)
        self._search_from(starts, state)
        if (level := entrant.level_for(self._target(state))) < tree.level:
            tree.prune(level)
        report = self._report(state)
        control.report(BRANCH_AND_CUT, nodes=report.nodes, open_nodes=report.open)

    def _search_from(self, starts: list[Start], state: SolveState) -> None:
        """From the best nodes that seem feasible, and from others while that takes only its share of the work."""
        search, target, work = state.search, self._target(state), self._race.work
        valued = [(value, x) for value, x in starts if value is not None and value < target]
        valued = sorted(valued, key=lambda start: start[0])[: tuning.FEASIBLE_STARTS]
        others = [x for value, x in starts if value is None][-1:]
        all_valued, all_others = zip(*self._team.gather((valued, others)), strict=True)
        best = sorted((start for own in all_valued for start in own), key=lambda start: start[0])
        for value, x in best[: tuning.FEASIBLE_STARTS]:
            if value < self._target(state):
                search.polish(x[None])
        share = tuning.SEARCHING_SHARE if target < math.inf else tuning.SEARCHING_SHARE_WITHOUT_POINT
        if self._searching <= share * work and (rows := [x for own in all_others for x in own]):
            self._searching += search.polish(np.array(rows))
        search.deepen(sum(work > threshold for threshold in tuning.DEEPENING_WORK))

    def _report(self, state: SolveState, is_spent: bool = False) -> TreeReport:
        entrants, leader = self._race.entrants.values(), self._race.leader
        assert leader
        tallies = [entrant.tree.tally for entrant in entrants]
        nodes, cuts = sum(tally.nodes for tally in tallies), sum(tally.cuts for tally in tallies)
        obstacle = None if any(entrant.can_grow for entrant in entrants) else leader.tree.obstacle()
        state.note_tree(report := TreeReport(nodes, leader.tree.open, cuts, is_spent, obstacle))
        if leader.bound > -math.inf:
            certificate = leader.certificate(self._value(state))
            state.offer_proof(certificate, Source(BRANCH_AND_CUT, empty_summary(self._kind, None)))
        return report

    def _budget(self, state: SolveState) -> float:
        if self._settings.branching == "on":
            return math.inf
        return tuning.PROVING_WORK if state.is_settled else tuning.BRANCHING_WORK

    def _target(self, state: SolveState, share: float = tuning.TOLERANCE_SHARE) -> float:
        value = self._value(state)
        return value if value == math.inf else value - share * state.bracket.tolerance

    @staticmethod
    def _value(state: SolveState) -> float:
        """A point that needs the feasibility tolerance prunes nothing, as the problem may yet be infeasible."""
        points = state.search.points
        return points[0].value if points and points[0].is_firm else math.inf
