"""A program's claims as one polynomial, Σₖ zₖᵀ·Mₖ(x)·zₖ, which is affine in the unknowns. The z are the tags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Number, OutOfWork, Polynomial, as_tuple
from hpcpoly.polynomial.program import LOWEST_ORDER, Program
from hpcpoly.polynomial.rational import Expander, terms_at
from hpcpoly.polynomial.rounding import enclose
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols
from hpcpoly.presolve.facts import gather_facts
from hpcpoly.tuning import programs as tuning


@dataclass(frozen=True, eq=False)
class Claim:
    """What the bases of one claim depend on."""

    tags: range
    variables: Ints
    facts: Ints  # those of its set, then the declared ones of its variables
    order: int


class Form:
    """Polynomial 0 of `parts` has no unknown, and polynomial j is what unknown j multiplies.

    The exact methods raise OutOfWork where multiplying out in rationals would be too dear.
    """

    def __init__(self, program: Program) -> None:
        self.program, written, n = program, program.written, program.variables
        self.variables = int(program.tag_offsets[-1]) - 1  # with the tags
        self._expander = Expander(written.symbols, tuning.EXPANSION_WORK)
        self._exact_row = cache(self._expanded_row)
        rows, entries = self._settled(written.expanded_constraints), int(program.entry_offsets[-1])
        self._refuse_products(rows, entries)
        self.cost = self._cost()

        bare = replace(written.without_objective(), symbols=Symbols(len(written.names)), constraints=Table.stack([]))
        declared = gather_facts(replace(bare, equalities=written.equalities[:0]), Team())
        self._declared = declared.polynomials
        # By the numbers of docs/internals/certificates.md. The claims' own entries are no facts, and stay empty.
        self.facts = Table.stack([rows.where(rows.owners >= entries), exact.to_table(self._declared)])
        self.is_equality: Bools = np.append(written.equalities, declared.equalities).astype(bool)

        bodies, claims = rows.where(rows.owners < entries), owners_of(program.entry_offsets)
        places = np.arange(entries) - program.entry_offsets[claims]
        pairs = np.sort(np.column_stack(np.divmod(places, program.sizes[claims])), axis=1)
        tags = (pairs + program.tag_offsets[claims, None]).astype(np.int32)
        unknowns, owners = np.maximum(bodies.monomials[:, -1] - n, 0), bodies.owners
        own = bodies.monomials.copy()
        own[unknowns > 0] = mono.with_width(own[unknowns > 0, :-1], own.shape[1])
        terms = replace(bodies, offsets=np.arange(len(own) + 1), monomials=np.hstack((own, tags[owners])))
        parts = terms.regrouped(unknowns, program.unknowns + 1)
        self.parts = parts.merged() if (program.sizes > 1).any() else parts
        self.claims = self._claims(own, claims[owners])

    @property
    def gains(self) -> Floats:
        """What each unknown adds to the objective, signed for a maximisation."""
        n, sign = self.program.variables, -self.program.written.sign
        return np.array([sign * exact.rounded(self.cost.get((n + j,), 0), 1) for j in range(1, len(self.parts))])

    def objective_at(self, unknowns: Sequence[Number]) -> Number:
        return exact.value_at(self.cost, dict(enumerate(unknowns, self.program.variables + 1)))  # type: ignore[no-any-return]

    def claims_of(self, monomials: Ints) -> Ints:
        """For monomials that hold a tag."""
        return np.searchsorted(self.program.tag_offsets, monomials[:, -1], side="right") - 1

    def exact_fact(self, number: int) -> Polynomial:
        count = len(self.program.written.constraints)
        return self._exact_row(number) if number < count else self._declared[number - count]

    def exact_coefficients(self, parts: Ints, monomials: Ints) -> list[Number]:
        """In each of these parts, that of one tagged monomial."""
        if not len(parts):
            return []
        program, written, claims = self.program, self.program.written, self.claims_of(monomials)
        i, j = (monomials[:, -2:] - program.tag_offsets[claims, None]).T
        mirrored = program.entry_offsets[claims] + np.array([i, j]) * program.sizes[claims] + np.array([j, i])
        rows, places = np.unique(mirrored, return_inverse=True)
        wanted = np.sort(np.column_stack((monomials[:, :-2], (parts + program.variables) * (parts > 0))), axis=1)
        found = terms_at(written.symbols, written.constraints.take(rows), wanted, tuning.EXPANSION_WORK)
        listed = zip(map(as_tuple, wanted), *places.reshape(2, -1).tolist(), strict=True)
        return [sum(found[row].get(monomial, 0) for row in {one, other}) for monomial, one, other in listed]

    def exact_claim_at(self, claim: int, unknowns: Sequence[Number]) -> Polynomial:
        """With its tags."""
        weights, own = [1, *unknowns], self.parts.where(self.claims_of(self.parts.monomials) == claim)
        terms = zip(map(as_tuple, own.monomials), own.owners.tolist(), self.exact_values(own, own.owners), strict=True)
        return exact.add_into({}, ((monomial, weights[j] * c) for monomial, j, c in terms if weights[j] and c))

    def exact_values(self, terms: Table, parts: Ints) -> list[Number]:
        """For some terms of these parts."""
        values, rounded = list(map(exact.number, terms.coefficients.tolist())), np.flatnonzero(terms.errors)
        for k, value in zip(
            rounded.tolist(), self.exact_coefficients(parts[rounded], terms.monomials[rounded]), strict=True
        ):
            values[k] = value
        return values

    def _expanded_row(self, row: int) -> Polynomial:
        written = self.program.written
        if not (found := self._expander(written.constraints, written.expanded_constraints, [row])):
            raise OutOfWork
        return found[row]

    def _settled(self, rows: Table) -> Table:
        """A term that may be nothing but rounding error would hide a degree, a symmetry or a zero."""
        written, doubtful = self.program.written, np.flatnonzero(np.abs(rows.coefficients) <= rows.errors)
        if not len(doubtful):
            return rows
        owners, places = np.unique(rows.owners[doubtful], return_inverse=True)
        try:
            found = terms_at(
                written.symbols, written.constraints.take(owners), rows.monomials[doubtful], tuning.SETTLING_WORK
            )
        except OutOfWork:
            return rows
        values = (found[k].get(as_tuple(row), 0) for k, row in zip(places, rows.monomials[doubtful], strict=True))
        coefficients, radii = rows.coefficients.copy(), rows.errors.copy()
        coefficients[doubtful], radii[doubtful] = np.transpose([enclose(Fraction(value)) for value in values])
        return replace(rows, coefficients=coefficients, radii=radii).where((coefficients != 0) | (radii != 0))

    def _refuse_products(self, rows: Table, entries: int) -> None:
        n, names = self.program.variables, self.program.written.names
        for monomial in rows.monomials[(rows.monomials[:, -2:] > n).sum(axis=1) > 1][:1].tolist():
            raise _product_error([names[v - 1] for v in monomial if v > n], "a constraint")
        for unknown in rows.monomials[(rows.monomials[:, -1] > n) & (rows.owners >= entries), -1][:1].tolist():
            raise InputError(
                f"a set in `on` depends on the unknown {names[unknown - 1]}, and its multiplier is unknown too: "
                f"that is a product of two unknowns. Fix {names[unknown - 1]}, and bisect over it"
            )

    def _cost(self) -> Polynomial:
        written, n = self.program.written, self.program.variables
        cost = Expander(written.symbols, np.inf)(written.objective, written.expanded_objective, [0])[0]
        for monomial in cost:
            if monomial and monomial[0] <= n:
                name = written.names[monomial[0] - 1]
                raise InputError(f"the objective depends on the variable {name}: integrate over it, or give it a value")
            if len(monomial) > 1:
                raise _product_error([written.names[v - 1] for v in monomial], "the objective")
        return cost

    def _claims(self, monomials: Ints, owners: Ints) -> list[Claim]:
        """From the terms without their tags, and the claim of each."""
        program, facts, first = self.program, self.facts, len(self.program.written.constraints)
        count, in_sets = len(program.sizes), facts.owners < first
        sets = np.searchsorted(program.set_offsets, facts.owners[in_sets], side="right") - 1
        monomials, owners = mono.stack([monomials, facts.monomials[in_sets]]), np.append(owners, sets)
        degrees = np.zeros(count, dtype=np.int64)
        np.maximum.at(degrees, owners, mono.degrees(monomials))
        pairs = np.column_stack((owners.repeat(monomials.shape[1]), monomials.ravel()))
        pairs = mono.unique(pairs[pairs[:, 1] > 0])
        cuts, declared_on = offsets_of(np.bincount(pairs[:, 0], minlength=count)), facts.last_variables[first:]
        claims, is_equation = [], program.is_equation
        for k in range(count):
            stopping.check()
            variables, own = pairs[cuts[k] : cuts[k + 1], 1], np.arange(*program.set_offsets[k : k + 2])
            if len(declared_on) and len(variables) and not is_equation[k]:
                own = np.append(own, first + np.flatnonzero(np.isin(declared_on, variables)))
            lowest = (int(max(degrees[k], facts.degrees[own].max(initial=0))) + 1) // 2
            order = lowest if program.orders[k] == LOWEST_ORDER else int(program.orders[k])
            if order < lowest:
                raise InputError(
                    f"order {order} is too low for polynomials of this degree; the lowest order is {lowest}"
                )
            if 2 * order + 2 > MAX_DEGREE:
                raise InputError(f"order {order} is too high; the limit is {MAX_DEGREE // 2 - 1}")
            claims.append(Claim(range(*program.tag_offsets[k : k + 2]), variables, own, order if len(own) else lowest))
        return claims


def _product_error(names: list[str], place: str) -> InputError:
    return InputError(
        f"{place} has the product {'*'.join(names[:2])} of two unknowns, and an SOS program must be affine in them. "
        "Fix one of the two, and bisect or alternate"
    )
