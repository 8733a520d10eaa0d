"""Which kind of tree gets the next round: the cheap ones first, and then mostly the one with the smallest gap."""

import math
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.branching.entrant import Entrant
from hpcpoly.branching.node import NodeBounder
from hpcpoly.branching.root import Root
from hpcpoly.certify.certificate import Certificate
from hpcpoly.errors import TooLargeError
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import memory_at_hand
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import branching as tuning

PURPOSE = "branch and cut"


class Kind(StrEnum):
    """Of node."""

    TABLES = "tables"
    LINEAR = "linear"
    SEMIDEFINITE = "semidefinite"
    MOMENT = "moment"


class Race:
    """Each kind has a clock that shows its work divided by its share, and the one that is most behind goes next.

    A *target* is the bound that would settle the problem. Every method is collective.
    """

    def __init__(self, problem: WrittenProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self.entrants: dict[Kind, Entrant] = {}
        self._prices: dict[Kind, float] = {}  # of the roots
        self._felled = 0.0  # the work of trees that are gone
        self._bounders: dict[Kind, NodeBounder | None] = {}

    @property
    def work(self) -> float:
        return self._felled + sum(entrant.work for entrant in self.entrants.values())

    @property
    def has_entrants(self) -> bool:
        """Whether the problem is small enough for any tree."""
        return any(self._shares.values())

    @property
    def leader(self) -> Entrant | None:
        return max(self.entrants.values(), key=lambda entrant: entrant.bound, default=None)

    @property
    def has_solved_first_order(self) -> bool:
        """Whether a tree has split a root that is as tight as that relaxation."""
        return any(self.entrants[kind].tree.open > 1 for kind in {Kind.SEMIDEFINITE, Kind.MOMENT} & set(self.entrants))

    def fell_trees_below(self, bound: float) -> None:
        """Those that can no longer reach it are planted again."""
        for kind in [kind for kind, entrant in self.entrants.items() if not entrant.can_reach(bound)]:
            self._felled += self.entrants.pop(kind).work

    def next_entrant(self, target: float, until: float, budget: float, is_bounded: bool) -> Entrant | None:
        """None if no clock is behind `until`. A tree whose root would pass the `budget` is not planted."""
        while True:
            clocks = {kind: self._clock(kind, target, budget) for kind in Kind}
            if not (is_bounded or self._problem.matrix_spans or Kind.MOMENT in self.entrants):
                del clocks[Kind.MOMENT]
            kind = min(clocks, key=clocks.__getitem__)
            if not clocks[kind] < until:
                return None
            if kind in self.entrants:
                return self.entrants[kind]
            if bounder := self._bounders.get(kind):
                with self._control.stoppable(PURPOSE):
                    root = replace(Root.for_target(bounder.lifted, target), may_mirror=kind is not Kind.MOMENT)
                self.entrants[kind] = Entrant.planted(bounder, root, self._control)
                return self.entrants[kind]
            self._make_bounder(kind)

    def snapshot(self, certificate: Certificate | None) -> tuple[dict[str, Any], dict[str, Any]]:
        metas, arrays = {}, dict[str, Any]()
        for kind, entrant in self.entrants.items():
            metas[kind.value], own = entrant.snapshot(f"trees/{kind}/", certificate)
            arrays |= own
        return metas, arrays

    def restore(self, metas: dict[str, Any], stored: Stored, certificate: Certificate | None) -> None:
        for kind in (kind for kind in Kind if kind in metas):
            bounder, shared = self._make_bounder(kind, tuning.RESTORING_GRACE), certificate and certificate.tree
            if bounder is None and kind is Kind.MOMENT:
                raise TooLargeError("the relaxations of its moment nodes do not fit in memory")
            saved = metas[kind], stored, f"trees/{kind}/", shared
            if entrant := bounder and Entrant.restored(bounder, *saved, self._control):
                self.entrants[kind] = entrant

    def _clock(self, kind: Kind, target: float, budget: float) -> float:
        share = self._shares[kind]
        if entrant := self.entrants.get(kind):
            share = min(1.0, max(tuning.LEAST_SHARE, share * self._merit(entrant, target)))
            return entrant.work / share if entrant.can_grow else math.inf
        price = tuning.ENTRY_WORK[kind] + tuning.LIFTING_SECONDS * self._terms + self._prices.get(kind, 0.0)
        return price / share if share and price <= budget else math.inf

    def _merit(self, entrant: Entrant, target: float) -> float:
        """A power of the best other tree's gap over its own, each after as much work."""
        merits = []
        for rival in self.entrants.values():
            work = min(entrant.work, rival.work)
            own, other = (target - tree.bound_after(work) for tree in (entrant, rival))
            if rival is not entrant and rival.can_grow and 0 < min(own, other) < math.inf:
                merits.append(min(other / own, 1e3) ** tuning.MERIT_POWER)
        return min(merits, default=1.0)

    @cached_property
    def is_dense(self) -> bool:
        """With so many nonlinear terms that linear nodes stand little chance."""
        tables = self._problem.expanded_objective, self._problem.expanded_constraints
        rows = np.vstack(
            [table.monomials[:, -2:] for table in tables if table.monomials.shape[1] > 1] or [np.zeros((1, 2))]
        )
        terms = np.count_nonzero(rows[:, 0]) if self._degree > 2 else len(np.unique(rows[rows[:, 0] > 0], axis=0))
        return bool(terms > tuning.DENSE_TERMS[self._degree > 2] * len(self._problem.names))

    @cached_property
    def _degree(self) -> int:
        return max(self._problem.expanded_objective.degree, self._problem.expanded_constraints.degree)

    @cached_property
    def _terms(self) -> int:
        return len(self._problem.expanded_objective.coefficients) + len(self._problem.expanded_constraints.coefficients)

    @cached_property
    def _shares(self) -> dict[Kind, float]:
        """By structure."""
        problem = self._problem
        room = memory_at_hand(self._control.team, self._control.settings)
        if problem.sharded or self._terms > min(tuning.LIFTING_WORK, room / tuning.TERM_BYTES):
            return dict.fromkeys(Kind, 0.0)
        count, second = len(problem.names), tuning.SECOND_SHARE
        shares = {Kind.TABLES: float((problem.domains != REAL).any()), Kind.LINEAR: 1.0}
        if problem.curves.is_open.any():
            pass  # only linear nodes know the curves
        elif problem.matrix_spans:
            shares = {Kind.MOMENT: 1.0}  # the others know only a matrix's rows
        elif self._degree == 2 and self.is_dense:
            shares |= {Kind.SEMIDEFINITE: 1.0, Kind.LINEAR: second}
        elif self._degree == 2:
            shares[Kind.SEMIDEFINITE] = 1.0 if len(problem.constraints) <= 1 else second
        elif self._degree > 2 and 2 * np.count_nonzero(problem.domains == REAL) > count:
            shares |= (
                {Kind.MOMENT: 1.0, Kind.LINEAR: tuning.DENSE_LINEAR_SHARE} if self.is_dense else {Kind.MOMENT: second}
            )
        return dict.fromkeys(Kind, 0.0) | shares

    def _make_bounder(self, kind: Kind, grace: float = 0.0) -> NodeBounder | None:
        """Each is imported when it is needed, as loading HiGHS and the kernels takes longer than many a solve."""
        bounder: NodeBounder | None
        settings, team = self._control.settings, self._control.team
        room = memory_at_hand(team, settings)
        with self._control.stoppable(PURPOSE, grace), stopping.apart():
            if kind is Kind.TABLES:
                from hpcpoly.branching import tables

                bounder = tables.bounder_for(self._problem)
            elif kind is Kind.LINEAR:
                from hpcpoly.branching.linear import nodes as linear

                bounder = linear.bounder_for(self._problem)
            elif kind is Kind.SEMIDEFINITE:
                from hpcpoly.branching.semidefinite import nodes as semidefinite

                bounder = semidefinite.bounder_for(self._problem)
            else:
                from hpcpoly.branching import moments, selective

                arguments = self._problem, settings, room
                bounder = None if self._problem.matrix_spans else selective.bounder_for(*arguments)
                bounder = bounder or moments.bounder_for(*arguments)
        # Each rank has looked at its own memory.
        price = team.max(bounder.root_seconds if bounder else math.inf)
        self._bounders[kind], self._prices[kind] = bounder if price < math.inf else None, price
        return self._bounders[kind]
