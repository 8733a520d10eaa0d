"""Large exact polynomials: arrays of monomials and of Python integers. Nothing here rounds."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcpoly.checker.limits import mean_bits, spend
from hpcpoly.checker.polynomials import Polynomial, substitute

BATCH = 1 << 15
_FEW_PRODUCTS = 200
IDEMPOTENT, INVOLUTION = 1, 2  # the power rules u² = u and u² = 1; 0 is no rule


@dataclass(frozen=True)
class Terms:
    """An exact polynomial, held as Σ values[k]·monomial(rows[k]) / 2^exponent.

    A value is an int or, failing that, a Fraction.
    """

    rows: np.ndarray  # variables in ascending order, padded on the left with zeros
    values: np.ndarray
    exponent: int

    @staticmethod
    def of_doubles(rows: np.ndarray, numbers: np.ndarray, scales: np.ndarray | int = 0) -> "Terms":
        """The coefficients are numbers·2^scales."""
        mantissas, powers = np.frexp(numbers)
        powers = powers + scales
        exponent = 53 - int(powers.min(initial=0))
        spend(len(numbers), exponent + powers.sum() / max(len(numbers), 1), shorter=0)
        values = np.ldexp(mantissas, 53).astype(np.int64).astype(object) << (powers - 53 + exponent)
        return Terms(rows, values, exponent)

    @staticmethod
    def of_polynomials(*polynomials: Polynomial) -> "Terms":
        """All their terms, in order."""
        monomials = [monomial for p in polynomials for monomial in p]
        numbers = [number for p in polynomials for number in p.values()]
        width = max([1, *map(len, monomials)])
        exponent = max([0, *((number.denominator & -number.denominator).bit_length() - 1 for number in numbers)])
        spend(len(numbers), exponent, width)
        rows = np.array([(0,) * (width - len(monomial)) + monomial for monomial in monomials], dtype=np.int32)
        scaled = (number * (1 << exponent) for number in numbers)
        values = np.array([number.numerator if number.denominator == 1 else number for number in scaled], dtype=object)
        return Terms(rows.reshape(-1, width), values, exponent)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray | slice) -> "Terms":
        return Terms(self.rows[which], self.values[which], self.exponent)

    @property
    def degrees(self) -> np.ndarray:
        return np.count_nonzero(self.rows, axis=1)

    @property
    def bits(self) -> float:
        """The mean length of a value, from a sample."""
        return mean_bits(self.values[:: len(self) // 256 + 1])

    def polynomial(self) -> Polynomial:
        """The monomials must be distinct."""
        pairs = zip(self.rows.tolist(), self.values, strict=True)
        return {tuple(filter(None, row)): Fraction(value, 1 << self.exponent) for row, value in pairs}


class Factors:
    """A list of polynomials to multiply by."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self._terms = Terms.of_polynomials(*polynomials)
        self._lengths = np.array([len(p) for p in polynomials], dtype=np.int64)
        self._ends = np.cumsum(self._lengths)

    def times(self, terms: Terms, which: np.ndarray | int = 0) -> Iterator[Terms]:
        """Term k times polynomial which[k], in batches."""
        chosen = np.broadcast_to(which, len(terms))
        ends = np.cumsum(self._lengths[chosen])
        count = int(ends[-1]) if len(terms) else 0
        bits, degree = (terms.bits, self._terms.bits), terms.rows.shape[1] + self._terms.rows.shape[1]
        spend(count, sum(bits), degree, at_once=BATCH, shorter=min(bits))
        for start in range(0, count, BATCH):
            products = np.arange(start, min(start + BATCH, count))
            owners = np.searchsorted(ends, products, side="right")
            a, b = terms[owners], self._terms[self._ends[chosen[owners]] - (ends[owners] - products)]
            yield Terms(product_rows(a.rows, b.rows), a.values * b.values, a.exponent + b.exponent)


def product_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows = np.hstack((a, b))
    rows.sort(axis=1)
    unused = 0
    while unused < rows.shape[1] - 1 and not rows[:, unused].any():
        unused += 1
    return np.ascontiguousarray(rows[:, unused:])


def reduced_rows(rows: np.ndarray, rules: np.ndarray) -> np.ndarray:
    if not rules.any():
        return rows
    rows = rows.copy()
    for left, right in zip(rows.T[:-1], rows.T[1:], strict=True):
        rule = np.where(left == right, rules[right], 0)
        left[rule != 0] = 0
        right[rule == INVOLUTION] = 0
    return np.sort(rows, axis=1)


def widened(rows: np.ndarray, width: int) -> np.ndarray:
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (width - rows.shape[1], 0)))


def keys(rows: np.ndarray, base: int) -> np.ndarray:
    """One scalar for each row of numbers below `base`. They sort as the rows do."""
    width = rows.shape[1]
    if base**width >= 2**63:
        return np.ascontiguousarray(rows, dtype=">u4").view(f"S{4 * width}").ravel()
    packed = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        packed *= base
        packed += column
    return packed


class Total:
    """A running sum."""

    def __init__(self) -> None:
        self._held, self._waiting = [Terms.of_polynomials()], 0

    def add(self, part: Terms) -> None:
        if len(part):
            self._held.append(part)
            self._waiting += len(part)
        if self._waiting > max(len(self._held[0]), 8 * BATCH):
            self.result()

    def result(self) -> Terms:
        """In sorted order, with like terms merged and zeros dropped."""
        if self._waiting:
            self._held, self._waiting = [_merged(self._held)], 0
        return self._held[0]


def total(parts: Iterable[Terms], rules: np.ndarray | None = None) -> Terms:
    """The result of a Total, reduced by the power rules."""
    running = Total()
    for part in parts:
        running.add(part if rules is None else replace(part, rows=reduced_rows(part.rows, rules)))
    return running.result()


def _merged(parts: list[Terms]) -> Terms:
    parts = [part for part in parts if len(part)]
    exponent, width = max(part.exponent for part in parts), max(part.rows.shape[1] for part in parts)
    count = sum(map(len, parts))
    spend(count, sum(len(part) * (part.bits + exponent - part.exponent) for part in parts) / count, width, shorter=0)
    rows = np.concatenate([widened(part.rows, width) for part in parts])
    values = np.concatenate(
        [part.values * (1 << exponent - part.exponent) if part.exponent < exponent else part.values for part in parts]
    )
    names = keys(rows, int(rows.max()) + 1)
    order = np.argsort(names, kind="stable")
    names = names[order]
    starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    sums = np.add.reduceat(values[order], starts)
    return Terms(rows[order[starts]], sums, exponent)[sums != 0]


def with_images(p: Polynomial, images: Mapping[int, Polynomial], variables: int) -> Polynomial:
    """`substituted` for a dictionary. Arrays repay their overhead only where there is much to multiply."""
    products = sum(math.prod(len(images[symbol]) or 1 for symbol in monomial if symbol in images) for monomial in p)
    if products <= len(p) + _FEW_PRODUCTS:
        return substitute(p, images)
    return substituted(Terms.of_polynomials(p), images, variables).polynomial()


def substituted(terms: Terms, images: Mapping[int, Polynomial], variables: int) -> Terms:
    """Replace all symbols that have an image, at once. Every symbol above `variables` must have one."""
    occurs = np.zeros(int(terms.rows.max(initial=0)) + 1, dtype=bool)
    occurs[terms.rows] = True
    symbols = [symbol for symbol in np.flatnonzero(occurs).tolist() if symbol in images]
    if not symbols:
        return terms
    # Numbered above the variables, they come last in their rows. Each pass replaces one in every row.
    renamed = np.arange(len(occurs), dtype=np.int32)
    renamed[symbols] = variables + 1 + np.arange(len(symbols))
    factors = Factors([images[symbol] for symbol in symbols])
    terms, finished = replace(terms, rows=np.sort(renamed[terms.rows], axis=1)), []
    while len(terms):
        waiting = terms.rows[:, -1] > variables
        finished.append(terms[~waiting])
        terms = terms[waiting]
        terms = total(factors.times(replace(terms, rows=terms.rows[:, :-1]), terms.rows[:, -1] - variables - 1))
    return total(finished)
