"""Constraints with discrete variables. Their terms are known exactly, so they earn no share of the tolerance."""

import math
from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.rational import RationalForm
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, PRECISION

# A number such as 0.1 may differ by this share from what its writer meant.
_DECIMAL_ROUNDING = 2.0**-51
# Up to this size, double-double sums of whole numbers and short binary fractions are exact.
_EXACT_SIZE = 2.0**60


class DiscreteRows:
    """The written constraints that hold a discrete variable, and the stricter test that they get."""

    def __init__(self, problem: WrittenProblem, discrete: Bools) -> None:
        self._problem, expanded = problem, problem.expanded_constraints
        is_discrete, is_real = (np.append(False, kind)[expanded.monomials] for kind in (discrete, ~discrete))
        self._rows = np.flatnonzero(expanded.sums(1.0 * is_discrete.any(axis=1)))
        self._real_terms = expanded.where(is_real.any(axis=1)).take(self._rows)
        self._floors = np.minimum(self._real_terms.sums(abs(self._real_terms.coefficients)), 1.0)
        self._tables = [problem.symbols.definitions, problem.constraints.take(self._rows)] if len(self._rows) else []
        self._doubts = [_rounding_of(table.coefficients) for table in self._tables]

    def misfit(self, symbols: Floats, rows: Floats) -> float:
        """The largest violation against the terms with a real variable: infinite in a row that has none."""
        if not len(self._rows):
            return 0.0
        values, sizes = rows[HIGH, self._rows], rows[DEEP_SIZE, self._rows]
        x, doubts = symbols[HIGH, 1 : len(self._problem.names) + 1].copy(), self._doubts_at(symbols[HIGH])
        unsure = (self._floors == 0) & (sizes > _EXACT_SIZE) & (abs(values) <= PRECISION * sizes) & np.isfinite(sizes)
        if unsure.any() and np.isfinite(x).all():
            form = RationalForm(self._problem.symbols, self._tables[1].take(np.flatnonzero(unsure)))
            values[unsure] = [float(value) for value in form([Fraction(number) for number in x])]
        excess = np.where(self._problem.equalities[self._rows], abs(values), -values) - doubts
        terms = self._real_terms
        scales = np.maximum(terms.sums(abs(terms.coefficients * mono.values(terms.monomials, x))), self._floors)
        broken = excess > 0
        return float(np.max(excess[broken] / scales[broken], initial=0.0)) if scales[broken].all() else math.inf

    def _doubts_at(self, values: Floats) -> Floats:
        """By row, how far the rounding of its numbers can move it."""
        symbols, doubts, rows = self._problem.symbols, np.zeros(len(values)), np.zeros(len(self._rows))
        constants = slice(symbols.variables + 1, symbols.first_definition)
        doubts[constants] = 2.0**-80 * abs(values[constants])
        for table, own, results in zip(self._tables, self._doubts, (doubts[constants.stop :], rows), strict=True):
            _propagate(table.offsets, table.monomials, table.coefficients, own, values, doubts, results)
        return rows


def _rounding_of(numbers: Floats) -> Floats:
    """None for a whole number, or for one with a few binary places, such as 0.375."""
    short = np.fmod(numbers, np.where(abs(numbers) < 2.0**32, 2.0**-10, 0.25)) == 0
    return np.where(short, 0.0, _DECIMAL_ROUNDING * abs(numbers))


@kernel
def _propagate(
    offsets: Ints, monomials: Ints, numbers: Floats, own: Floats, values: Floats, doubts: Floats, results: Floats
) -> None:
    for polynomial in range(len(offsets) - 1):
        for term in range(offsets[polynomial], offsets[polynomial + 1]):
            size, doubt = abs(numbers[term]), own[term]
            for symbol in monomials[term]:
                doubt = doubt * abs(values[symbol]) + size * doubts[symbol]
                size *= abs(values[symbol])
            results[polynomial] += doubt
