"""Multiplies out the constants and definitions in written polynomials."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.limits import mean_bits
from hpcpoly.checker.polynomials import Polynomial
from hpcpoly.checker.reading import Problem, Table
from hpcpoly.checker.terms import Terms, Total, substituted, with_images

Choice = Callable[[np.ndarray], np.ndarray]  # from monomials to a truth value for each
_LONG_BITS = 3000


class Expander:
    """Multiplies written polynomials out exactly. A definition is multiplied out when it is first needed.

    In a recurrence such as u ← 0.9·u + x the numbers grow with each step. A definition whose numbers have grown long is
    therefore deferred: it stays a symbol in those that follow, and is replaced only in the finished polynomial.
    The `kept` definitions stay symbols for good.
    """

    def __init__(self, problem: Problem, kept: Sequence[int] = ()) -> None:
        self._problem = problem
        self._images = {problem.variables + 1 + k: poly.collect([((), c)]) for k, c in enumerate(problem.constants)}
        self._levels: dict[int, int] = {}  # a deferred symbol's image holds only ones of lower levels
        self._deferred: dict[int, dict[int, Polynomial]] = defaultdict(dict)  # the images, by level
        self._images |= {symbol: {(symbol,): Fraction(1)} for symbol in kept}
        self._last_unknown = max([problem.variables, *kept])

    def constraint(self, k: int) -> Polynomial:
        return self.polynomial(self._problem.constraints, k)

    def polynomial(self, table: Table, k: int) -> Polynomial:
        self._prepare(table.rows(k))
        p = with_images(poly.collect(table.terms(k)), self._images, self._last_unknown)
        if not self._levels or not any(symbol in self._levels for monomial in p for symbol in monomial):
            return p
        return self._finished(Terms.of_polynomials(p)).polynomial()

    def minimised_objective(self, without: Choice | None = None) -> Terms:
        """`without` chooses written terms to leave out."""
        written = Total()
        for rows, numbers in self._problem.objective.batches():
            kept = slice(None) if without is None else np.flatnonzero(~without(rows))
            self._prepare(rows[kept])
            written.add(Terms.of_doubles(rows[kept], self._problem.sign * numbers[kept]))
        return self._finished(substituted(written.result(), self._images, self._last_unknown))

    def _prepare(self, rows: np.ndarray) -> None:
        problem = self._problem
        for symbol in problem.definitions_under(rows, self._images):
            written = poly.collect(problem.definitions.terms(symbol - problem.first_definition))
            self._images[symbol] = image = with_images(written, self._images, self._last_unknown)
            if mean_bits(image.values()) > _LONG_BITS:
                level = 1 + max((self._levels.get(other, 0) for monomial in image for other in monomial), default=0)
                self._levels[symbol], self._deferred[level][symbol] = level, image
                self._images[symbol], self._last_unknown = {(symbol,): Fraction(1)}, max(self._last_unknown, symbol)

    def _finished(self, terms: Terms) -> Terms:
        for level in sorted(self._deferred, reverse=True):
            terms = substituted(terms, self._deferred[level], self._last_unknown)
        return terms
