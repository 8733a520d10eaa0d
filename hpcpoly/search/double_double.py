"""Polynomials evaluated to about 30 digits, with the sizes that set their rounding level."""

from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.polynomial.rounding import fma
from hpcpoly.polynomial.runs import Runs
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols
from hpcpoly.search.run_derivatives import by_pieces

# The rows of an evaluation. SIZE is the sum of the terms' absolute values, and DEEP_SIZE adds what cancelled
# inside brackets, times its effect on the result.
HIGH, LOW, SIZE, DEEP_SIZE = range(4)
# A generous bound on the relative error of double-double sums and products.
PRECISION = 2.0**-98


class WrittenSymbols:
    """From the evaluations of 1 and the variables to those of all the symbols of a written problem."""

    def __init__(self, symbols: Symbols) -> None:
        self._definitions, self._first = symbols.definitions, symbols.first_definition
        self._constants = np.zeros((4, len(symbols.constants)))
        for place, constant in enumerate(symbols.constants):
            high = float(constant)
            self._constants[:, place] = high, float(constant - Fraction(high)), abs(high), abs(high)

    def __call__(self, variables: Floats) -> Floats:
        table = self._definitions
        symbols = np.hstack((variables, self._constants, np.zeros((4, len(table)))))
        _evaluate(table.offsets, table.monomials, table.coefficients, symbols, symbols, self._first)
        return symbols


def at(point: Floats) -> Floats:
    """The evaluations of 1 and the variables."""
    symbols = np.zeros((4, 1 + len(point)))
    symbols[HIGH, 0], symbols[HIGH, 1:] = 1.0, point
    symbols[SIZE:] = abs(symbols[HIGH])
    return symbols


def evaluated(table: Table, symbols: Floats) -> Floats:
    if table.runs is not None:
        return _evaluated_by_runs(table.runs, table.coefficients, symbols)
    results = np.empty((4, len(table)))
    _evaluate(table.offsets, table.monomials, table.coefficients, symbols, results, 0)
    return results


def _evaluated_by_runs(runs: Runs, numbers: Floats, symbols: Floats) -> Floats:
    """First the cofactor of each last factor. Those sums are independent, so strict arithmetic vectorises."""
    count = symbols.shape[1]
    hidden = np.maximum(symbols[DEEP_SIZE] - abs(symbols[HIGH]), 0.0)
    # Each symbol times its cofactor, which follows the symbols as a further one.
    products = np.column_stack((np.arange(count), count + np.arange(count))).astype(np.int32)

    def work(piece: Runs) -> Floats:
        cofactors, result = np.zeros((4, count)), np.empty((4, 1))
        _add_cofactors(piece.starts, piece.firsts, numbers, symbols, hidden, *cofactors)
        used = cofactors[SIZE] + cofactors[DEEP_SIZE] != 0
        terms, both = products[used], np.hstack((symbols, cofactors))
        _evaluate(np.array([0, len(terms)]), terms, np.ones(len(terms)), both, result, 0)
        sizes, deep, factors = cofactors[SIZE, used], cofactors[DEEP_SIZE, used], abs(symbols[HIGH, used])
        with np.errstate(all="ignore"):
            result[SIZE] = np.sum(sizes * factors)
            result[DEEP_SIZE] = result[SIZE] + np.sum(
                deep * (factors + PRECISION * hidden[used]) + sizes * hidden[used]
            )
        return result

    parts, total = np.hstack(list(by_pieces(work, runs, 4 * count))), np.empty((4, 1))
    each = np.arange(parts.shape[1], dtype=np.int32)[:, None]
    _evaluate(np.array([0, len(each)]), each, np.ones(len(each)), parts, total, 0)
    total[SIZE:, 0] = parts[SIZE:].sum(axis=1)
    return total


@kernel
def _add_cofactors(
    starts: Ints,
    firsts: Ints,
    numbers: Floats,
    symbols: Floats,
    hidden: Floats,
    highs: Floats,
    lows: Floats,
    sizes: Floats,
    deeps: Floats,
) -> None:
    """`deeps` get only what cancelled inside the factors."""
    last = firsts.shape[1] - 1
    for run in range(len(firsts)):
        head, tail, deep = 1.0, 0.0, 0.0
        for place in range(last):
            symbol = firsts[run, place]
            factor = symbols[HIGH, symbol]
            rounded = head * factor
            tail = fma(tail, factor, fma(head, symbols[LOW, symbol], fma(head, factor, -rounded)))
            deep = deep * (abs(factor) + PRECISION * hidden[symbol]) + abs(head) * hidden[symbol]
            head = rounded
        term, first = np.uint64(starts[run]), np.uint64(firsts[run, last])
        for k in range(np.uint64(starts[run + 1] - starts[run])):
            number, high = numbers[term + k], highs[first + k]
            product = number * head
            total = high + product
            part = total - high
            low = lows[first + k] + ((high - (total - part)) + (product - part))
            low += fma(number, tail, fma(number, head, -product))
            high = total + low
            part = high - total
            highs[first + k], lows[first + k] = high, (total - (high - part)) + (low - part)
            sizes[first + k] += abs(product)
        if deep != 0:
            for k in range(np.uint64(starts[run + 1] - starts[run])):
                deeps[first + k] += abs(numbers[term + k]) * deep


@kernel
def _evaluate(offsets: Ints, monomials: Ints, numbers: Floats, symbols: Floats, results: Floats, first: int) -> None:
    for polynomial in range(len(offsets) - 1):
        high = low = size = deep_size = 0.0
        for term in range(offsets[polynomial], offsets[polynomial + 1]):
            product, tail, deep = numbers[term], 0.0, 0.0
            for place in range(monomials.shape[1]):
                symbol = monomials[term, place]
                factor = symbols[HIGH, symbol]
                rounded = product * factor
                tail = fma(tail, factor, fma(product, symbols[LOW, symbol], fma(product, factor, -rounded)))
                hidden = max(symbols[DEEP_SIZE, symbol] - abs(factor), 0.0)
                deep = deep * (abs(factor) + PRECISION * hidden) + abs(product) * hidden
                product = rounded
            total = high + product
            part = total - high
            low += (high - (total - part)) + (product - part) + tail
            high = total + low
            part = high - total
            low = (total - (high - part)) + (low - part)
            size += abs(product)
            deep_size += abs(product) + deep
        column = first + polynomial
        results[HIGH, column], results[LOW, column] = high, low
        results[SIZE, column], results[DEEP_SIZE, column] = size, deep_size
