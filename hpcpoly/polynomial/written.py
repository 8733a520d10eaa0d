"""A problem exactly as it was written: products and powers are kept, and nothing is rounded."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import expansion, rounding
from hpcpoly.polynomial.lifting import NO_CURVES, Curves, Lifting
from hpcpoly.polynomial.matrices import order_of
from hpcpoly.polynomial.operations import SEMIDEFINITE, Operations
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table

Sense = Literal["min", "max"]
Notes = Mapping[str, Floats]
REAL, BINARY, SPIN, INTEGER = 0, 1, 2, 3
# Lifting removes these domains: that of a hidden variable, and those of the two neighbours that make up an angle or a
# complex variable. Each of a pair has the user's name with a suffix.
DEFINED, COSINE, SINE, REAL_PART, IMAGINARY_PART = 4, 5, 6, 7, 8
SUFFIXES = {COSINE: ".cos", SINE: ".sin", REAL_PART: ".real", IMAGINARY_PART: ".imag"}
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

    def rounded_bodies(self) -> Table:
        """The constants as doubles, and then the definitions: a polynomial for each symbol after the variables."""
        return Table.stack([Table.constants([float(constant) for constant in self.constants]), self.definitions])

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

    The last variables are hidden, one for each of the `operations`. Solvers see such a problem only once it is lifted.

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
    operations: Operations = field(default_factory=Operations)
    # The constraints, if any, that hold their right-hand side with a plus sign, as 1 − x ≥ 0 does for x ≤ 1.
    flipped: Bools | None = None
    lifting: Lifting | None = None  # if it is the lifting of another problem
    # What its reader needs to put an answer in the file's own terms. They are stored with it, and no solver reads them.
    notes: Notes = field(default_factory=dict)

    @property
    def curves(self) -> Curves:
        return self.lifting.curves if self.lifting else NO_CURVES

    @cached_property
    def matrix_constraints(self) -> dict[int, int]:
        """Of a problem as stated: the operation of each constraint that is a matrix inequality."""
        rows, matrices = self.constraints, np.flatnonzero(self.operations.kinds == SEMIDEFINITE)
        lone = np.flatnonzero((rows.lengths == 1) & ~self.equalities) if len(matrices) else matrices
        monomials = rows.monomials[rows.offsets[lone]]
        operations = monomials[:, -1] - self.visible - 1
        fits = np.isin(operations, matrices) & ~monomials[:, :-1].any(axis=1)
        return dict(zip(lone[fits].tolist(), operations[fits].tolist(), strict=True))

    @cached_property
    def matrix_spans(self) -> list[tuple[int, int]]:
        """Of a lifted problem: for each matrix inequality, its first constraint and its order k. It has k² of them.

        Those are consequences of it, so code that knows nothing of matrices works on a relaxation of the problem.
        """
        if not self.lifting:
            return []
        operations, rows = self.lifting.operations, self.lifting.first_rows
        return [
            (int(rows[k]), order_of(len(operations.span(k))))
            for k in np.flatnonzero(operations.kinds == SEMIDEFINITE).tolist()
        ]

    @cached_property
    def matrix_rows(self) -> frozenset[int]:
        return frozenset(row for first, order in self.matrix_spans for row in range(first, first + order**2))

    @property
    def visible(self) -> int:
        """The number of variables that are not hidden."""
        return len(self.names) - len(self.operations)

    @property
    def needs_lifting(self) -> bool:
        return bool((self.domains >= DEFINED).any())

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
    def last_operations(self) -> Ints:
        """For each symbol, the last operation under it, counted from 1; or 0 if there is none."""
        symbols, count = self.symbols, len(self.operations)
        last = np.zeros(symbols.first_definition + len(symbols.definitions), dtype=np.int64)
        last[self.visible + 1 : symbols.variables + 1] = np.arange(1, count + 1)
        for symbol, (start, stop) in enumerate(pairwise(symbols.definitions.offsets), symbols.first_definition):
            last[symbol] = last[symbols.definitions.monomials[start:stop]].max(initial=0)
        return last

    @cached_property
    def operation_levels(self) -> Ints | None:
        """For each operation, one more than the highest that its operands use. None if one uses a later one."""
        symbols, operations, first = self.symbols, self.operations, self.visible + 1
        last = self.last_operations
        levels = np.zeros_like(last)  # for each symbol, the highest under it
        bodies = np.split(symbols.definitions.monomials, symbols.definitions.offsets[1:-1])[: len(symbols.definitions)]
        waiting = sorted(range(symbols.first_definition, len(last)), key=lambda symbol: (-last[symbol], -symbol))
        ends = operations.operands.offsets[operations.starts]
        for k, used in enumerate(np.split(operations.operands.monomials, ends[1:-1])[: len(operations)]):
            if last[used].max(initial=0) > k:
                return None
            while waiting and last[waiting[-1]] <= k:
                symbol = waiting.pop()
                levels[symbol] = levels[bodies[symbol - symbols.first_definition]].max(initial=0)
            levels[first + k] = levels[used].max(initial=0) + 1
        return levels[first : first + len(operations)]

    @cached_property
    def wide_integers(self) -> Bools:
        """Relaxations take them as real."""
        return (self.domains == INTEGER) & is_wide(self.lower, self.upper)

    def without_objective(self) -> WrittenProblem:
        """It has the objective 0, and so keeps no large one in memory."""
        return replace(self, objective=Table.from_dicts([{}]), sharded=False)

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


def is_wide(lower: Floats, upper: Floats) -> Bools:
    """Whether these ranges hold too many integers for one polynomial to vanish at."""
    return np.floor(upper) / 2 - np.ceil(lower) / 2 >= MAX_INTEGER_VALUES / 2
