"""A program as a goal: the same identity as a minimisation's, with one free number for each unknown."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Number, OutOfWork, Polynomial, as_tuple
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import plain_model
from hpcpoly.programs.form import Claim, Form
from hpcpoly.relax.plan import Goal
from hpcpoly.relax.symmetry import sign_classes
from hpcpoly.tuning import programs as tuning

_ONE, _NO_FACT = Table.constants([1.0]), -1


class Posed:
    """A program's goal, and the way back to its unknowns, its facts and its exact coefficients.

    With `as_ray` the claims lose their constant parts, and the row of the monomial 1 says that the objective gains 1.
    """

    def __init__(self, form: Form, uses_symmetry: bool, as_ray: bool = False) -> None:
        self.form, self.as_ray = form, as_ray
        pairs = [_fact_pairs(form, claim) for claim in form.claims]
        distinct = sorted({pair for own in pairs for pair in own}, key=lambda pair: (form.is_equality[pair[0]], pair))
        facts = np.array(distinct, dtype=np.int64).reshape(-1, 2)
        sets = form.facts.take(facts[:, 0])
        if (facts[:, 1] >= 0).any():
            sets = sets * Table.stack([form.facts, _ONE]).take(facts[:, 1] % (len(form.facts) + 1))
        gains = form.gains
        self.classes, unknown_classes = _sign_classes(form, sets, gains if uses_symmetry else None)
        # An unknown that changes sign under a symmetry can be 0: the mean of a solution and its image is one too.
        self.unknowns = np.flatnonzero((unknown_classes == 0) & ((form.parts.lengths[1:] > 0) | (gains != 0)))
        gains, target, normalisers = gains[self.unknowns], form.parts.take([0]), -form.parts.take(self.unknowns + 1)
        if as_ray:
            constants = Table.constants(gains)
            target, normalisers, gains = _ONE, normalisers.unmerged_sum(constants.where(gains != 0)), 0 * gains

        first = 1 + len(self.unknowns)
        places = {pair: first + k for k, pair in enumerate(distinct)}
        self.multipliers_of = [np.array([places[pair] for pair in own], dtype=np.int64) for own in pairs]  # by claim
        self.facts = np.vstack((np.full((first, 2), _NO_FACT), facts))  # by multiplier, the two whose product it is
        model = plain_model(form.variables, target, sets, form.is_equality[facts[:, 0]])
        order = 1 + max((claim.order for claim in form.claims), default=0)
        multipliers = Table.stack([_ONE, normalisers, sets])
        self.goal = Goal(model, "constrained", order, target, multipliers, 0, gains=gains)
        self._target_rows, self._owners = mono.Lookup(target.monomials), multipliers.owners
        self.exact_multiplier = cache(self._exact_multiplier)
        if target.radii is not None and len(form.parts.coefficients) <= tuning.MOST_ROUNDED_TERMS:
            with suppress(OutOfWork):
                model.rounded_terms.update(self.exact_target(self.goal, target.monomials[target.radii > 0]))

    def all_unknowns(self, values: Sequence[Number]) -> tuple[Number, ...]:
        """From those of the goal."""
        chosen = dict(zip(self.unknowns.tolist(), values, strict=True))
        return tuple(chosen.get(j, 0) for j in range(self.form.program.unknowns))

    def exact_terms(self, terms: Ints) -> list[Number]:
        """Of the goal's multipliers."""
        table, owners = self.goal.multipliers, self._owners[terms]
        values = list(map(exact.number, table.coefficients[terms].tolist()))
        rounded = np.flatnonzero(table.errors[terms])
        own, others = (rounded[(owners[rounded] < self.goal.unknowns.stop) == side] for side in (True, False))
        found = self.form.exact_coefficients(self.unknowns[owners[own] - 1] + 1, table.monomials[terms[own]])
        for k, value in zip(own.tolist(), found, strict=True):
            values[k] = -value
        for k in others.tolist():
            values[k] = self.exact_multiplier(int(owners[k])).get(as_tuple(table.monomials[terms[k]]), 0)
        return values

    def exact_target(self, goal: Goal, monomials: Ints) -> Polynomial:
        """Its terms at these monomials, less those of the goal's forced squares."""
        taken = exact.add_into({}, (term for square in goal.squares for term in square.expanded().items()))
        terms = {m: -taken[m] for m in (map(as_tuple, monomials) if taken else ()) if m in taken}
        own = self.goal.target.where(
            np.isin(np.arange(len(self.goal.target.coefficients)), self._target_rows.find(monomials))
        )
        listed = zip(map(as_tuple, own.monomials), self.form.exact_values(own, own.owners), strict=True)
        return exact.add_into(terms, (term for term in listed if term[1]))

    def _exact_multiplier(self, place: int) -> Polynomial:
        if place in self.goal.unknowns:
            terms = np.arange(*self.goal.multipliers.offsets[place : place + 2])
            pairs = zip(map(as_tuple, self.goal.multipliers.monomials[terms]), self.exact_terms(terms), strict=True)
            return {monomial: value for monomial, value in pairs if value}
        return exact_product(self.form, self.facts[place].tolist())


def exact_product(form: Form, facts: Sequence[int]) -> Polynomial:
    one: Polynomial = {(): 1}
    return reduce(exact.product, (form.exact_fact(number) for number in facts if number != _NO_FACT), one)


def _fact_pairs(form: Form, claim: Claim) -> list[tuple[int, int]]:
    """Its inequalities first. Without (x − l)(u − x), bounds could not hold a polynomial of the top degree."""
    if not len(claim.facts):
        return []
    facts, equal = form.facts.take(claim.facts), form.is_equality[claim.facts]
    pairs = [(number, _NO_FACT) for number in claim.facts[facts.lengths > 0].tolist()]
    if form.program.multiplies_bounds:
        slopes = facts.sums(facts.coefficients * (facts.monomials[:, -1] > 0))
        bounds, variables = (facts.degrees == 1) & facts.is_univariate & ~equal, facts.last_variables
        lower, upper = (
            dict(zip(variables[side].tolist(), claim.facts[side].tolist(), strict=True))
            for side in (bounds & (slopes > 0), bounds & (slopes < 0))
        )
        pairs += [(lower[variable], upper[variable]) for variable in lower if variable in upper]
    return sorted(pairs, key=lambda pair: bool(form.is_equality[pair[0]]))


def _sign_classes(form: Form, sets: Table, gains: np.ndarray | None) -> tuple[Ints, Ints]:
    """Of the variables and tags, and of the unknowns, which may change sign with them unless they have a gain."""
    parts, count = form.parts, form.variables + form.program.unknowns
    classes = np.zeros(count + 1, dtype=np.uint64)
    if gains is not None:
        unknowns = np.where(parts.owners > 0, form.variables + parts.owners, 0).astype(np.int32)
        whole = replace(parts, monomials=np.sort(np.column_stack((parts.monomials, unknowns)), axis=1))
        cost = Table.identity(count).take(form.variables + 1 + np.flatnonzero(gains))
        invariants = Table.stack([cost, sets, whole])
        model = plain_model(count, Table.from_dicts([{}]), invariants, np.ones(len(invariants), dtype=bool))
        classes = sign_classes(model, Team())
    return classes[: form.variables + 1], classes[form.variables + 1 :]
