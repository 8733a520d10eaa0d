"""A problem exactly as it was written: products and powers are kept, and nothing is rounded."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import expansion, rounding
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table

Sense = Literal["min", "max"]
REAL, BINARY, SPIN, INTEGER = 0, 1, 2, 3
# An integer variable with more values than this is wide.
MAX_INTEGER_VALUES = 16


@dataclass(frozen=True, eq=False)
class Symbols:
    """What the numbers in a written monomial stand for.

    1 to n are the variables. Next come the constants that no double equals, such as 1/3. Last come the
    definitions: bracketed sums, each a polynomial in earlier symbols. 100·(y − x²)² is the term 100·u·u
    with the definition u = y − x².
    """

    variables: int
    constants: tuple[Fraction, ...] = ()
    definitions: Table = field(default_factory=lambda: Table.stack([]))

    @property
    def first_definition(self) -> int:
        return self.variables + len(self.constants) + 1

    @cached_property
    def depths(self) -> Ints:
        """For each definition: 1 if it uses no other, else one more than the deepest that it uses."""
        return expansion.depths(self.definitions.offsets, self.definitions.monomials, self.first_definition)

    def expand(self, table: Table) -> Table:
        """Written polynomials multiplied out, in the variables alone."""
        if not len(self.definitions):
            return substitute(table, self._known)
        return expansion.expanded(table, self._known, self.definitions)

    @cached_property
    def _known(self) -> Table:
        enclosed = np.array([rounding.enclose(constant) for constant in self.constants]).reshape(-1, 2)
        return Table.stack([Table.identity(self.variables), Table.constants(enclosed[:, 0], enclosed[:, 1].copy())])


@dataclass(frozen=True, eq=False)
class WrittenProblem:
    """A problem in its written form.

    Minimise or maximise `objective` where each constraint is ≥ 0, or = 0 if it is marked in `equalities`.

    With `sharded`, `objective` holds only this rank's terms, and the objective is the sum over the ranks. Only a
    dense objective with no constants or definitions is sharded, in graded order from the first rank to the last.
    """

    names: tuple[str, ...]
    domains: Ints
    lower: Floats
    upper: Floats
    sense: Sense
    symbols: Symbols
    objective: Table
    constraints: Table
    equalities: Bools
    sharded: bool = False

    @property
    def sign(self) -> float:
        """The factor that makes the objective one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    def domain_box(self) -> tuple[Floats, Floats]:
        """The declared bounds, cut to the domains and rounded inwards for whole variables."""
        whole, spin = self.domains != REAL, self.domains == SPIN
        two_valued = spin | (self.domains == BINARY)
        lower = np.where(two_valued, np.maximum(self.lower, np.where(spin, -1.0, 0.0)), self.lower)
        upper = np.where(two_valued, np.minimum(self.upper, 1.0), self.upper)
        return np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)

    @cached_property
    def expanded_objective(self) -> Table:
        return self.symbols.expand(self.objective)

    @cached_property
    def expanded_constraints(self) -> Table:
        return self.symbols.expand(self.constraints)

    @cached_property
    def wide_integers(self) -> Bools:
        """Integer variables with too many values for one polynomial to vanish at. Relaxations take them as real."""
        return (self.domains == INTEGER) & (
            np.floor(self.upper) / 2 - np.ceil(self.lower) / 2 >= MAX_INTEGER_VALUES / 2
        )

    def with_integer_bounds(self) -> WrittenProblem:
        """Where an integer variable has no declared bounds, constraints on it alone supply them."""
        lacking = (self.domains == INTEGER) & ~(np.isfinite(self.lower) & np.isfinite(self.upper))
        if not lacking.any():
            return self
        rows, lower, upper = self.expanded_constraints, self.lower.copy(), self.upper.copy()
        for k in np.flatnonzero((rows.degrees == 1) & (rows.lengths <= 2)):
            row = rows.take([k])
            terms = dict(zip(row.monomials[:, -1].tolist(), map(Fraction, row.coefficients), strict=True))
            constant, at = terms.pop(0, 0), max(terms) - 1
            if (
                len(terms) == 1
                and lacking[at]
                and not row.errors.any()
                and abs(edge := -constant / terms[at + 1]) < 2**53
            ):
                if terms[at + 1] > 0 or self.equalities[k]:
                    lower[at] = max(lower[at], math.ceil(edge))
                if terms[at + 1] < 0 or self.equalities[k]:
                    upper[at] = min(upper[at], math.floor(edge))
        return replace(self, lower=lower, upper=upper)
