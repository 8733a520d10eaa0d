"""Written polynomials, with their constants and definitions, evaluated or multiplied out exactly."""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Budget, OutOfWork, Polynomial
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols

_EXPANSION_WORK = 300_000


class RationalForm:
    """The polynomials of `table` as an exact function of the variables. Their brackets are kept."""

    def __init__(self, symbols: Symbols, table: Table) -> None:
        self._constants, self._polynomials = symbols.constants, exact.from_table(table)
        self._definitions = dict(_definitions_behind(self._polynomials, symbols))

    def __call__(self, point: Sequence[Any]) -> list[Any]:
        known = dict(enumerate([*point, *self._constants], 1))
        for symbol in sorted(self._definitions):
            known[symbol] = exact.value_at(self._definitions[symbol], known)
        return [exact.value_at(polynomial, known) for polynomial in self._polynomials]


class Expander:
    """Multiplies written polynomials out exactly, until a fixed amount of work is spent."""

    def __init__(self, symbols: Symbols, work: float = _EXPANSION_WORK) -> None:
        self._symbols, self._budget = symbols, Budget(work)
        self._images: dict[int, Polynomial] = {
            symbols.variables + 1 + k: {(): value} if value else {} for k, value in enumerate(symbols.constants)
        }
        self._substitute = exact.Substitution(self._images, self._multiply)

    def __call__(self, written: Table, expanded: Table, which: Iterable[int]) -> dict[int, Polynomial]:
        """Those of the chosen polynomials that were affordable. One whose expansion did not round costs nothing."""
        chosen = np.fromiter(which, dtype=np.int64)
        taken = expanded.take(chosen)
        inexact = taken.sums(taken.errors) > 0
        result = dict(zip(chosen[~inexact].tolist(), exact.from_table(expanded.take(chosen[~inexact])), strict=True))
        rest = chosen[inexact][np.argsort(taken.lengths[inexact], kind="stable")]
        with suppress(OutOfWork):
            for index, polynomial in zip(rest.tolist(), exact.from_table(written.take(rest)), strict=True):
                result[index] = self.expanded(polynomial)
        return result

    def expanded(self, written: Polynomial) -> Polynomial:
        """It may raise OutOfWork."""
        self._define(written)
        return self._substitute(written)

    def _define(self, polynomial: Polynomial) -> None:
        needed = {}
        for symbol, body in _definitions_behind([polynomial], self._symbols, self._images):
            needed[symbol] = body
            self._budget.spend(len(body))
        for symbol in sorted(needed):
            self._images[symbol] = image = self._substitute(needed[symbol])
            # Along a recurrence the numbers grow, and the cost of a fraction's arithmetic with their square.
            self._budget.spend(len(image) * (1 + (exact.bits(image) // 500) ** 2) // 8)

    def _multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._budget.spend(len(first) * len(second) * (1 + (exact.bits(first) + exact.bits(second)) // 1000))
        return exact.product(first, second)


class _DivisorExpander(Expander):
    """Drops every product that is none of some monomials."""

    def __init__(self, symbols: Symbols, work: float, divisors: Ints) -> None:
        super().__init__(symbols, work)
        self._divisors = {tuple(filter(None, row)) for row in divisors.tolist()}

    def _multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._budget.spend(len(first) * len(second) * (1 + (exact.bits(first) + exact.bits(second)) // 1000))
        products = ((tuple(sorted(m + k)), a, b) for m, a in first.items() for k, b in second.items())
        return exact.add_into({}, ((monomial, a * b) for monomial, a, b in products if monomial in self._divisors))


def terms_at(symbols: Symbols, written: Table, wanted: Ints, work: float) -> list[Polynomial]:
    """The written polynomials' exact terms at these monomials, and at their divisors. It may raise OutOfWork.

    No other term can contribute to those, so a few terms of a large product cost little.
    """
    levels = [mono.unique(wanted)]
    while levels[-1].shape[1] > 1:
        stopping.check()
        levels.append(mono.unique(mono.stack([np.delete(levels[-1], k, axis=1) for k in range(levels[-1].shape[1])])))
    divisors = mono.Lookup(mono.unique(mono.stack([*levels, np.zeros((1, 1), dtype=np.int32)])))

    def cut(table: Table) -> Table:
        variables = np.sort(table.monomials * (table.monomials <= symbols.variables), axis=1)
        return table.where(divisors.find(variables) >= 0)

    expander = _DivisorExpander(replace(symbols, definitions=cut(symbols.definitions)), work, divisors.monomials)
    return list(map(expander.expanded, exact.from_table(cut(written))))


def _definitions_behind(
    polynomials: Iterable[Polynomial], symbols: Symbols, known: Container[int] = ()
) -> Iterator[tuple[int, Polynomial]]:
    """Each definition that these use at any depth, once, with its symbol. Those that are `known` are not entered."""
    first, seen, waiting = symbols.first_definition, set(), list(polynomials)
    while waiting:
        stopping.check()
        for symbol in exact.variables(waiting.pop()):
            if symbol >= first and symbol not in seen and symbol not in known:
                seen.add(symbol)
                waiting.append(exact.polynomial_at(symbols.definitions, symbol - first))
                yield symbol, waiting[-1]
