"""Exact values of the written polynomials at several points at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from hpcpoly.checker.doubles import run_sums, two_product
from hpcpoly.checker.limits import mean_bits, spend
from hpcpoly.checker.reading import Problem, Table

_BATCH = 1 << 16
_FEW_PARTS = 1000


@dataclass(frozen=True)
class _Batch:
    """Some terms, as a table of one polynomial."""

    offsets: np.ndarray
    monomials: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True)
class Numbers:
    """Exact numbers, held as mantissas·2^exponents, with a column for each point.

    A mantissa is an int or, failing that, a Fraction.
    """

    mantissas: np.ndarray
    exponents: np.ndarray

    @staticmethod
    def of_doubles(numbers: np.ndarray) -> "Numbers":
        fractions, exponents = np.frexp(numbers)
        whole = np.ldexp(fractions, 53).astype(np.int64)
        zeros = np.maximum(np.frexp(whole & -whole)[1] - 1, 0).astype(np.int64)
        return Numbers((whole >> zeros).astype(object), np.where(whole != 0, exponents - 53 + zeros, 0))

    def at(self, row: int, point: int) -> Fraction:
        return self.mantissas[row, point] * Fraction(2) ** int(self.exponents[row, point])


def symbol_values(problem: Problem, points: np.ndarray) -> Numbers:
    """By symbol, from the 0 that pads a monomial."""
    table, first = problem.definitions, problem.first_definition
    values = Numbers.of_doubles(
        np.vstack((np.ones(len(points)), points.T, np.zeros((len(problem.constants) + table.count, len(points)))))
    )
    for symbol, constant in enumerate(problem.constants, problem.variables + 1):
        twos = (constant.denominator & -constant.denominator).bit_length() - 1
        scaled = constant * (1 << twos)
        values.mantissas[symbol], values.exponents[symbol] = scaled if scaled.denominator > 1 else int(scaled), -twos
    order = np.argsort(problem.depths, kind="stable")
    for level in np.split(order, np.flatnonzero(np.diff(problem.depths[order])) + 1):
        sums = evaluated(table, level, values)[0]
        values.mantissas[first + level], values.exponents[first + level] = sums.mantissas, sums.exponents
    return values


def objective_values(problem: Problem, points: np.ndarray, values: Numbers) -> list[Fraction]:
    """At each point, from the objective's terms as they are read. `values` are the symbols' there."""
    doubles = np.full((len(points), len(values.mantissas)), np.nan)  # constants and definitions need long numbers
    doubles[:, 0], doubles[:, 1 : problem.variables + 1] = 1, points
    totals = [Fraction(0)] * len(points)
    for rows, numbers in problem.objective.batches():
        parts = [_value_in_doubles(rows, numbers, point) for point in doubles]
        if None in parts:
            sums = evaluated(_Batch(np.array([0, len(rows)]), rows, numbers), np.arange(1), values)[0]
        totals = [totals[k] + (sums.at(0, k) if part is None else part) for k, part in enumerate(parts)]
    return totals


def _value_in_doubles(rows: np.ndarray, numbers: np.ndarray, point: np.ndarray) -> Fraction | None:
    """By Horner's rule: neighbours that differ only in their last factor are added up before the others multiply them.

    None if doubles cannot hold the parts exactly, or if the parts grow in number, as few terms have such neighbours.
    """
    most = 2 * len(numbers) + _FEW_PARTS
    while len(numbers) and rows.shape[1]:
        if len(numbers) > most or (products := two_product(numbers, point.take(rows[:, -1]))) is None:
            return None
        spend(len(numbers))
        rows, changes = rows[:, :-1], np.arange(len(numbers)) == 0
        for column in rows.T:
            changes[1:] |= column[1:] != column[:-1]
        starts = np.flatnonzero(changes)
        parts = run_sums(np.column_stack(products).ravel(), 2 * starts)
        rows, numbers = rows[starts[np.nonzero(parts)[0]]], parts[parts != 0]
    return sum(map(Fraction, numbers.tolist()), Fraction(0))


def evaluated(table: Table | _Batch, which: np.ndarray, values: Numbers) -> tuple[Numbers, Numbers]:
    """For these polynomials, the sums of their terms and of the terms' absolute values."""
    shape = len(which), values.mantissas.shape[1]
    sums, sizes = np.zeros(shape, dtype=object), np.zeros(shape, dtype=object)
    exponents = np.zeros(shape, dtype=np.int64)
    for terms, owners in _batches(table, which, max(_BATCH // shape[1], 1)):
        products = _products(table, terms, values)
        present, starts, places = np.unique(owners, return_index=True, return_inverse=True)
        least = np.minimum(np.minimum.reduceat(products.exponents, starts), exponents[present])
        aligned = _shifted(products.mantissas, products.exponents - least[places])
        for totals, parts in (sums, aligned), (sizes, abs(aligned)):
            totals[present] = _shifted(totals[present], exponents[present] - least) + np.add.reduceat(parts, starts)
        exponents[present] = least
    return Numbers(sums, exponents), Numbers(sizes, exponents)


def _batches(table: Table | _Batch, which: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Terms, and the place in `which` of each one's polynomial."""
    ends = np.cumsum(table.offsets[which + 1] - table.offsets[which])
    count = int(ends[-1]) if len(which) else 0
    for start, stop in pairwise([*range(0, count, size), count]):
        numbers = np.arange(start, stop)
        owners = np.searchsorted(ends, numbers, side="right")
        yield table.offsets[which[owners] + 1] - (ends[owners] - numbers), owners


def _products(table: Table | _Batch, terms: np.ndarray, values: Numbers) -> Numbers:
    rows, numbers = table.monomials[terms], Numbers.of_doubles(table.coefficients[terms, None])
    points = values.mantissas.shape[1]
    mantissas, exponents = numbers.mantissas.repeat(points, axis=1), numbers.exponents.repeat(points, axis=1)
    for column in rows.T[rows.any(axis=0)]:
        used = np.flatnonzero(column)
        partial, factors = mantissas[used], values.mantissas[column[used]]
        bits = _bits(partial), _bits(factors)
        spend(factors.size, sum(bits), shorter=min(bits))
        mantissas[used] = partial * factors
        exponents[used] += values.exponents[column[used]]
    return Numbers(mantissas, np.where(mantissas != 0, exponents, 0))


def _shifted(mantissas: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    spend(mantissas.size, _bits(mantissas) + float(shifts.mean()), shorter=0)
    return mantissas * (1 << shifts.astype(object))


def _bits(mantissas: np.ndarray) -> float:
    """The mean length, from a sample."""
    return mean_bits(mantissas.flat[:: mantissas.size // 64 + 1])
