"""Small polynomials with exact coefficients, as {sorted variable numbers: coefficient}. No coefficient is zero.

In a Laurent polynomial, the number −x stands for 1/x.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcpoly import stopping
from hpcpoly.errors import InputError
from hpcpoly.polynomial.monomials import INVOLUTION
from hpcpoly.polynomial.table import Table

# Whole numbers stay ints, which are many times faster.
Number = int | Fraction
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Number]


class Square(NamedTuple):
    """weight·root², with a positive weight."""

    weight: Number
    root: Polynomial

    def expanded(self) -> Polynomial:
        return product(scaled(self.root, self.weight), self.root)

    def renumbered(self, numbers: Sequence[int]) -> "Square":
        return Square(self.weight, {tuple(sorted(numbers[v] for v in m)): c for m, c in self.root.items()})


class OutOfWork(Exception):
    """Raised when a `Budget` is spent."""


class Budget:
    """An allowance of operations. It counts them rather than time, so that every rank stops at the same place."""

    def __init__(self, work: float) -> None:
        self._work = work

    def spend(self, work: float) -> None:
        stopping.check()
        self._work -= work
        if self._work < 0:
            raise OutOfWork


@lru_cache(maxsize=1024)
def number(value: float) -> Number:
    numerator, denominator = value.as_integer_ratio()
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def quotient(a: Number, b: Number) -> Number:
    if b == 1 or b == -1:
        return a if b == 1 else -a
    result = Fraction(a, b)
    return result.numerator if result.denominator == 1 else result


def size(value: Number) -> Number:
    return -value if value.numerator < 0 else value


def rounded(value: Number, side: int) -> float:
    """The nearest double on that side: +1 above, -1 below."""
    try:
        near = float(value)
    except OverflowError:
        near = sys.float_info.max if value > 0 else -sys.float_info.max
    top, bottom = near.as_integer_ratio()
    return (
        near
        if side * (top * value.denominator - value.numerator * bottom) >= 0
        else math.nextafter(near, side * math.inf)
    )


def as_tuple(row: np.ndarray) -> Monomial:
    """From a row of a table's monomials."""
    return tuple(filter(None, row.tolist()))


def degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def variables(polynomial: Polynomial) -> set[int]:
    return set().union(*polynomial)


def powers(monomial: Monomial) -> list[tuple[int, int]]:
    return [(variable, len(list(run))) for variable, run in groupby(monomial)]


def add_into(total: Polynomial, terms: Iterable[tuple[Monomial, Number]]) -> Polynomial:
    for monomial, value in terms:
        if monomial not in total:
            total[monomial] = value
        elif combined := total[monomial] + value:
            total[monomial] = combined
        else:
            del total[monomial]
    return total


def scaled(polynomial: Polynomial, factor: Number) -> Polynomial:
    if factor == 1:
        return dict(polynomial)
    return {monomial: value * factor for monomial, value in polynomial.items()}


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    terms = ((tuple(sorted(m + k)) if m and k else m or k, a * b) for m, a in first.items() for k, b in second.items())
    return add_into({}, terms)


def laurent_product(first: Polynomial, second: Polynomial) -> Polynomial:
    """As `product`, with x and 1/x cancelled."""

    def cancelled(monomial: Monomial) -> Monomial:
        factors = list(monomial)
        for x in monomial:
            if x < 0 and -x in factors:
                factors.remove(x)
                factors.remove(-x)
        return tuple(factors)

    return add_into({}, ((cancelled(monomial), value) for monomial, value in product(first, second).items()))


def reciprocal(term: Polynomial) -> Polynomial:
    """Of a Laurent polynomial with one term."""
    return {tuple(-x for x in reversed(monomial)): quotient(1, value) for monomial, value in term.items()}


def cancel_term(polynomial: Polynomial, monomial: Monomial, row: Polynomial) -> None:
    """Subtract the multiple of `row` that removes this monomial: one step of Gaussian elimination."""
    add_into(polynomial, scaled(row, quotient(-polynomial[monomial], row[monomial])).items())


def value_at(polynomial: Polynomial, known: Mapping[int, Any]) -> Any:
    """At rational numbers, or at anything else that adds and multiplies."""
    stopping.check()
    terms = (math.prod(map(known.__getitem__, monomial), start=c) for monomial, c in polynomial.items())
    return sum(terms, Fraction())


def reduced(polynomial: Polynomial, rules: Mapping[int, int]) -> Polynomial:
    """With u² = u or u² = 1 applied to the variables that have a rule."""

    def lowered(monomial: Monomial) -> Monomial:
        kept: list[int] = []
        for variable in monomial:
            if not kept or kept[-1] != variable or variable not in rules:
                kept.append(variable)
            elif rules[variable] == INVOLUTION:
                kept.pop()
        return tuple(kept)

    return add_into({}, ((lowered(monomial), value) for monomial, value in polynomial.items())) if rules else polynomial


class Substitution:
    """Replaces variables by polynomials, and remembers their powers."""

    def __init__(
        self, images: Mapping[int, Polynomial], multiply: Callable[[Polynomial, Polynomial], Polynomial] = product
    ) -> None:
        self._images, self._multiply = images, multiply
        self._powers: dict[int, list[Polynomial]] = {}

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        total: Polynomial = {}
        for monomial, value in polynomial.items():
            stopping.check()
            if len(monomial) == 1 and monomial[0] in self._images:
                add_into(total, scaled(self._images[monomial[0]], value).items())
                continue
            term = {tuple(v for v in monomial if v not in self._images): value}
            for variable in dict.fromkeys(monomial):
                if variable in self._images:
                    term = self._multiply(term, self._power(variable, monomial.count(variable)))
            add_into(total, term.items())
        return total

    def _power(self, variable: int, exponent: int) -> Polynomial:
        known = self._powers.setdefault(variable, [self._images[variable]])
        while len(known) < exponent:
            known.append(self._multiply(known[-1], known[0]))
        return known[exponent - 1]


def bits(polynomial: Polynomial) -> int:
    """The length of the longest numerator or denominator."""
    return max((max(v.numerator.bit_length(), v.denominator.bit_length()) for v in polynomial.values()), default=0)


def from_table(table: Table) -> list[Polynomial]:
    """The stored coefficients, taken exactly."""
    stopping.reserve(200 * len(table.coefficients))
    rows, values = table.monomials.tolist(), table.coefficients.tolist()
    polynomials: list[Polynomial] = []
    for start, stop in pairwise(table.offsets.tolist()):
        stopping.check()
        polynomials.append(_from_terms(rows[start:stop], values[start:stop]))
    return polynomials


def polynomial_at(table: Table, index: int) -> Polynomial:
    terms = slice(*table.offsets[index : index + 2])
    return _from_terms(table.monomials[terms].tolist(), table.coefficients[terms].tolist())


def _from_terms(rows: list[list[int]], values: list[float]) -> Polynomial:
    pairs = zip(rows, values, strict=True)
    return add_into({}, ((tuple(row[row.count(0) :]), number(value)) for row, value in pairs if value))


def to_table(polynomials: list[Polynomial]) -> Table:
    """Each coefficient as the nearest double, with a radius where that differs from it. Terms are in graded order."""
    midpoints, radii = [], []
    for polynomial in polynomials:
        stopping.check()
        terms = {}
        for monomial in sorted(sorted(polynomial), key=len):
            ratio = polynomial[monomial].as_integer_ratio()
            try:
                terms[monomial] = near = ratio[0] / ratio[1]
            except OverflowError:
                raise InputError("a coefficient overflows double precision when variables are substituted") from None
            radii.append(0.0 if near.as_integer_ratio() == ratio else math.ulp(near))
        midpoints.append(terms)
    return replace(Table.from_dicts(midpoints), radii=np.array(radii) if any(radii) else None)


def image_table(images: Mapping[int, Polynomial], count: int) -> Table:
    """The images as `substitute` takes them, for `count` variables."""
    return to_table([{(): 1}, *(images.get(x, {(x,): 1}) for x in range(1, count + 1))])
