"""The one owner of the incumbent and of the global bound. Values are those of the minimised objective."""

from copy import copy
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.bounding import BoundResult, Bracket, Source
from hpcpoly.bounding.result import CUT_FRACTION, UnprovenBound
from hpcpoly.certify.certificate import Certificate
from hpcpoly.moments import Moments
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.progress import BRANCH_AND_CUT
from hpcpoly.reformulate.reformulation import Reformulation
from hpcpoly.sdp.control import Control
from hpcpoly.search.search import Search


class Verdict(StrEnum):
    """A status for which there is evidence other than a bound."""

    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_BOUND = "no-bound"


@dataclass(frozen=True)
class TreeReport:
    """How far branch and cut has come."""

    nodes: int
    open: int
    cuts: int
    is_spent: bool  # its budget
    obstacle: str | None  # why it cannot go on


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that has been shown about the problem as written, apart from its points."""

    proven: float | None = None
    certificate: Certificate | None = None  # of that bound, or of infeasibility
    pending: UnprovenBound | None = None  # the best estimate of a converged relaxation, until it is vetted
    vetted: float | None = None  # the best that has stood a search beyond its support: only this one is reported
    searched_at: float | None = None  # the value from which that search last ran
    ceiling: float = np.inf  # no estimate above this can be right
    doubt: str | None = None  # why an estimate was last withheld
    falls: bool = False  # a valley was still falling where that search left it, so no relaxation will give a bound
    solved: bool = False  # some relaxation has been solved to the tolerance
    verdict: Verdict | None = None
    evidence: dict[str, Any] | None = None
    latest: Source | None = None
    best: Source | None = None  # of the best bound
    moments: Moments | None = None
    tree: TreeReport | None = None

    @property
    def is_by_tree(self) -> bool:
        """Whether the best bound is a tree's."""
        return self.best is not None and self.best.method == BRANCH_AND_CUT


class SolveState:
    """Others read `known` and `bracket`, and offer what they find. Points are offered through `search`."""

    def __init__(
        self, problem: WrittenProblem, search: Search, control: Control, known: Knowledge | None = None
    ) -> None:
        self.problem, self._search, self._known, self._control = problem, search, known or Knowledge(), control
        self._settings = control.settings
        self._discard_refuted_points()

    def insist_on_proof(self) -> None:
        """From now on an unproven bound counts for nothing."""
        self._settings = replace(self._settings, require_proof=True)

    @property
    def search(self) -> Search:
        return self._search

    @property
    def known(self) -> Knowledge:
        return self._known

    @property
    def bracket(self) -> Bracket:
        """The one to work with."""
        return replace(self.reported, unproven=self.known.pending.bound) if self.known.pending else self.reported

    @property
    def reported(self) -> Bracket:
        known = self.known
        return Bracket(self._settings, self.search.value, known.proven, known.vetted, known.ceiling)

    @property
    def has_no_optimum(self) -> bool:
        return self.known.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED)

    @property
    def is_settled(self) -> bool:
        return self.has_no_optimum or self.bracket.is_closed

    @property
    def is_decided(self) -> bool:
        """Settled, and not by an estimate."""
        return self.has_no_optimum or self.bracket.is_proven

    def accept(self, result: BoundResult, reformulation: Reformulation) -> None:
        """The result must be of a relaxation of the whole problem, restated so."""
        self._search, known = result.search, self.known
        self._learn(latest=result.latest, solved=known.solved or result.solved, doubt=result.doubt or known.doubt)
        self._learn(pending=result.estimate or known.pending)
        if result.best:
            self._learn(best=result.best, moments=result.moments)
        if result.proof:
            self.offer_proof(reformulation.recover(result.proof))
        if result.failed_spot_check:
            doubt = "it failed a test against the problem as written, which is a bug: please report it"
            self._learn(ceiling=-np.inf, doubt=doubt)

    def with_interim(self, result: BoundResult, reformulation: Reformulation) -> "SolveState":
        """A copy that has accepted a result which is not yet final."""
        twin = copy(self)
        twin.accept(result, reformulation)
        return twin

    def offer_proof(self, certificate: Certificate, source: Source | None = None) -> None:
        """Of a bound or of infeasibility, for the problem as written."""
        if self.search.would_lose_excuse(np.inf if certificate.claim == "infeasible" else certificate.bound):
            self._learn(doubt=CUT_FRACTION)
        elif certificate.claim == "infeasible":
            self._learn(verdict=Verdict.INFEASIBLE, certificate=certificate, best=source)
        elif self.bracket.is_raised_by(certificate.bound):
            self._learn(proven=certificate.bound, certificate=certificate, best=source or self.known.best)
            if source and source.method == BRANCH_AND_CUT:
                self._learn(moments=None)  # they were another bound's
            self._discard_refuted_points()

    def hold_certificate(self, certificate: Certificate) -> None:
        """The same one, in another form."""
        self._learn(certificate=certificate)

    def note_solved(self) -> None:
        self._learn(solved=True)

    def note_tree(self, report: TreeReport) -> None:
        self._learn(tree=report)

    def offer_verdict(self, verdict: Verdict, evidence: dict[str, Any]) -> None:
        self._learn(verdict=verdict, evidence=evidence)

    def turn_to(self, source: Source) -> None:
        self._learn(latest=source)

    def switch_to(self, search: Search) -> None:
        """Go on with another model of the same problem, and bring the best points along."""
        earlier, self._search = self._search, search
        search.effort, search.trusts_start = earlier.effort, earlier.trusts_start
        self._discard_refuted_points()
        for point in earlier.points:
            search.start_from(point.x)

    def vet(self) -> None:
        """Before an unproven bound is relied on, search beyond its support. It is withheld unless it stands that."""
        pending, (bound, proven) = self.known.pending, self.bracket.bound
        if pending is None or bound is None or proven or self.has_no_optimum:
            return
        self.search_beyond(pending.support)
        if self.bracket.estimate is None:
            self._learn(doubt=self.known.doubt or "the objective falls below it far from the iterate's own scale")
        else:
            self._learn(vetted=bound)
        self.drop_pending()

    def drop_pending(self) -> None:
        self._learn(pending=None)

    def search_beyond(self, support: Floats) -> None:
        """Look for wells further than these distances from the best point. Once is enough for each best value."""
        from hpcpoly.search.far_search import far_wells

        search, known, bracket, model = self.search, self.known, self.bracket, self.search.model
        level = next((x for x in (bracket.value, bracket.unproven) if x is not None), 0.0)
        repeated = known.searched_at is not None and abs(level - known.searched_at) <= bracket.tolerance
        if repeated or np.isinf(support).all():
            return
        origin = np.clip(0.0, model.lower, model.upper)
        centre = search.points[0] if search.points else search.evaluator.at_model_point(origin)
        with self._control.stoppable("the search for far wells"):
            wells = far_wells(self.problem, centre, level, support, bracket.tolerance, self._control.settings.seed)
        if wells is None:
            self._learn(ceiling=-np.inf, doubt="the problem is too large to search beyond the iterate's own scale")
            return
        self._learn(falls=known.falls or bool(wells.ceiling == -np.inf), ceiling=min(known.ceiling, wells.ceiling))
        for start in wells.starts:
            search.start_from(start)
        self._learn(searched_at=level)

    def _learn(self, **changes: Any) -> None:
        self._known = replace(self._known, **changes)

    def _discard_refuted_points(self) -> None:
        if self.known.proven is not None:
            self.search.discard_below(self.known.proven)
