"""The relaxations of a program: bases for each claim, and then the reductions that a minimisation gets."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.bounding import Hierarchy
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import OutOfWork, Polynomial, as_tuple
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import plain_model
from hpcpoly.programs.form import Claim
from hpcpoly.programs.linked_pruning import linked_step
from hpcpoly.programs.parameters import pruned_over_parameters
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.correlative import maximal_supports, variable_cliques
from hpcpoly.relax.plan import FIRST_CONSTRAINT, ONE, Plan, assemble
from hpcpoly.relax.planning import PlannedRelaxation, RelaxationSpec, shape_of
from hpcpoly.relax.pruning import Pruned
from hpcpoly.relax.reducing import Reducer
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape
from hpcpoly.settings import Structure
from hpcpoly.tuning import routes as tuning


@dataclass(frozen=True, eq=False)
class PlannedProgram(PlannedRelaxation):
    """With the functionals that justify its pruning. If it has an obstacle, the last of them shows that."""

    functionals: tuple[Polynomial, ...] = ()

    @property
    def can_refute(self) -> bool:
        """Whether evidence against its bases holds against the full ones. Facial reduction leaves no functional."""
        return self.spec.is_lossless and self.plan is not None and "facial reduction" not in self.plan.reductions


@dataclass(frozen=True)
class _Part:
    """Tags, each times the monomials in some variables with degrees in its range."""

    multiplier: int
    variables: Ints
    tags: list[tuple[tuple[int, ...], int, int]]

    @property
    def size(self) -> float:
        count = len(self.variables)
        sizes = (
            mono.count(count, most) - mono.count(count, least - 1) for _, least, most in self.tags if least <= most
        )
        return float(min(sum(sizes), 10**60))

    def monomials(self) -> Ints:
        numbers, pieces = np.append(0, self.variables).astype(np.int32), []
        for tags, least, most in (own for own in self.tags if own[1] <= own[2]):
            own = numbers[_up_to_degree(len(self.variables), most)[mono.count(len(self.variables), least - 1) :]]
            pieces.append(np.hstack((own, np.broadcast_to(np.array(tags, dtype=np.int32), (len(own), len(tags))))))
        return mono.stack(pieces)


def _up_to_degree(variables: int, degree: int) -> Ints:
    return mono.up_to_degree(variables, degree) if variables and degree else np.zeros((1, 1), dtype=np.int32)


class ProgramHierarchy(Hierarchy):
    """Chooses among structures as for a minimisation. There is one order, since each claim has its own."""

    def __init__(self, posed: Posed, control: Control) -> None:
        super().__init__(posed.goal.model, control, "constrained")
        self.posed, self.lowest = posed, max(1, posed.goal.order - 1)
        self.orders, self.terms = range(self.lowest, self.lowest + 1), len(posed.form.parts.coefficients)
        goal = posed.goal
        support = mono.stack([goal.target.monomials, goal.normaliser.monomials], 2)
        self._support = support = support[support[:, -1] > 0]
        self._support_claims = posed.form.claims_of(support)
        # A sum of squares has its terms' degrees, halved. So has each diagonal entry of a matrix that is one.
        diagonal = support[support[:, -1] == support[:, -2]]
        self._least, self._most = np.full(goal.model.variables + 1, 1), np.full(goal.model.variables + 1, -1)
        self._least[diagonal[:, -1]] = support.shape[1]
        np.minimum.at(self._least, diagonal[:, -1], (mono.degrees(diagonal) - 1) // 2)
        np.maximum.at(self._most, diagonal[:, -1], (mono.degrees(diagonal) - 2) // 2)
        self._planned = cache(self._plan)

    def plan(self, spec: RelaxationSpec, only_if_split: bool = False) -> PlannedProgram:
        return self._planned(spec, only_if_split)

    def _plan(self, spec: RelaxationSpec, only_if_split: bool) -> PlannedProgram:
        goal, parts, rows, cliques = self.posed.goal, list[_Part](), 0.0, list[Ints]()
        for number, claim in enumerate(self.posed.form.claims):
            stopping.check()
            own, homes = self._cliques(number, claim, spec.structure)
            parts += self._parts(number, claim, own, homes)
            pairs = len(claim.tags) * (len(claim.tags) + 1) // 2
            rows += float(min(pairs * sum(mono.count(len(clique), 2 * claim.order) for clique in own), 10**60))
            cliques += own if len(own) > 1 else []
        sizes = np.array([part.size for part in parts if part.multiplier not in goal.equalities])
        if (only_if_split and not cliques) or sum(part.size for part in parts) * goal.order > tuning.MOST_BASIS:
            return PlannedProgram(spec, Shape(sizes, rows, 0.0, self.terms, 2 * goal.order, True))
        everything = (np.arange(1, goal.model.variables + 1),)
        listed = [(part.multiplier, part.monomials()) for part in parts]
        pruned, functionals = self._reduced(assemble(goal, listed, tuple(cliques) or everything, False), spec)
        shape = shape_of(pruned.plan, self.terms, rows + 1)
        return PlannedProgram(spec, shape, pruned.plan, pruned.obstacle, functionals=tuple(functionals))

    def _cliques(self, number: int, claim: Claim, structure: Structure) -> tuple[list[Ints], Ints]:
        """And the one that holds each of the claim's multipliers."""
        places, goal = self.posed.multipliers_of[number], self.posed.goal
        if len(claim.variables) < 3 or not (structure.has_cliques or structure is Structure.SUPPORTS):
            return [claim.variables], np.zeros(len(places), dtype=np.int64)

        def local(monomials: Ints) -> Ints:
            return np.searchsorted(claim.variables, monomials, side="right").astype(np.int32)

        support = local(self._support[self._support_claims == number, :-2])
        sets = goal.multipliers.take(places)
        sets = Table(sets.offsets, local(sets.monomials), sets.coefficients)
        objective = Table.single(mono.with_width(support, max(1, support.shape[1])), np.ones(len(support)))
        model = plain_model(len(claim.variables), objective, sets, places >= goal.equalities.start)
        cliques, homes = (variable_cliques if structure.has_cliques else maximal_supports)(model, claim.order)
        return [claim.variables[clique - 1] for clique in cliques], homes[FIRST_CONSTRAINT:]

    def _parts(self, number: int, claim: Claim, cliques: list[Ints], homes: Ints) -> Iterator[_Part]:
        goal, places, tags = self.posed.goal, self.posed.multipliers_of[number], claim.tags
        if self.posed.form.program.is_equation[number]:
            return
        ranges = [(0, claim.order) if len(places) else (int(self._least[z]), int(self._most[z])) for z in tags]
        for clique in cliques:
            yield _Part(ONE, clique, [((z,), *own) for z, own in zip(tags, ranges, strict=True)])
        for place, home in zip(places.tolist(), homes.tolist(), strict=True):
            spare = 2 * claim.order - int(goal.multipliers.degrees[place])
            if place in goal.equalities:
                yield _Part(place, cliques[home], [((a, b), 0, spare) for b in tags for a in range(tags.start, b + 1)])
            else:
                yield _Part(place, cliques[home], [((z,), 0, spare // 2) for z in tags])

    def _reduced(self, plan: Plan, spec: RelaxationSpec) -> tuple[Pruned, list[Polynomial]]:
        reducer = Reducer(self._control, spec.most_pairs)
        pruned = reducer.reduced(plan, spec.structure, self.posed.classes, splits_squares=False)
        pruned, functionals = self._linked(reducer, pruned)
        if not spec.splits_squares or pruned.obstacle is not None:
            return pruned, functionals
        # No functional justifies the steps from here on.
        if (smaller := pruned_over_parameters(pruned.plan, self.posed.form, self._support)) is not pruned.plan:
            trial = self._linked(reducer, reducer.pruned(smaller))[0]
            # An obstacle refutes nothing here, and may only mean that a set has no interior.
            pruned = trial if trial.obstacle is None else pruned
        return reducer.without_squares(pruned), functionals

    def _linked(self, reducer: Reducer, pruned: Pruned) -> tuple[Pruned, list[Polynomial]]:
        """Prunes across linked rows and within single ones, in turn. The functionals begin with those of `pruned`."""
        functionals: list[Polynomial] = []
        while True:
            functionals += [
                dict(zip(map(as_tuple, rows), signs.tolist(), strict=True)) for rows, signs in pruned.rounds
            ]
            step = None
            if pruned.obstacle is None and reducer.pays_to_list(pruned.plan):
                with suppress(OutOfWork):
                    step = linked_step(pruned.plan, self.posed, self._control.stop_point)
            if step is None:
                return pruned, functionals
            functionals.append(step.functional)
            if step.plan is None:
                return Pruned(pruned.plan, np.array(next(iter(step.functional)))), functionals
            pruned = reducer.pruned(step.plan)
