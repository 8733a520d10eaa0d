"""The sizes of a polynomial's coefficients, from which starts and scales are chosen."""

from collections.abc import Iterator

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import vector_kernel
from hpcpoly.polynomial.runs import runs_of
from hpcpoly.polynomial.table import Table

_TERMS_BETWEEN_CHECKS = 1 << 21


def norms_by_degree(table: Table, degree: int) -> Floats:
    """For each degree up to this one, the sum of the absolute coefficients."""
    norms = np.zeros(degree + 1)
    for piece in _pieces(table):
        _add_norms(*piece, norms)
    return norms


def pure_powers(table: Table, variables: int, degree: int) -> Floats:
    """Entry (v − 1, k) is the coefficient of the k-th power of variable v, for k ≥ 1."""
    powers = np.zeros((variables + 1, degree + 1))
    for piece in _pieces(table):
        _add_powers(*piece, powers)
    return powers[1:]


def sum_of_squared_terms(table: Table, point: Floats) -> float:
    """At the point, and without the constant."""
    symbols = np.append(1.0, point)
    return float(sum(_squared_terms(*piece, symbols) for piece in _pieces(table)))


def _pieces(table: Table) -> Iterator[tuple[Ints, Ints, Floats]]:
    if table.runs is None:
        for part in table.batches():
            runs = runs_of(part.monomials)
            yield runs.starts, runs.firsts, part.coefficients
    else:
        for runs in table.runs.pieces(_TERMS_BETWEEN_CHECKS):
            stopping.check()
            yield runs.starts, runs.firsts, table.coefficients


@vector_kernel
def _add_norms(starts: Ints, firsts: Ints, numbers: Floats, norms: Floats) -> None:
    for run in range(len(firsts)):
        own, degree, total = numbers[starts[run] : starts[run + 1]], 0, 0.0
        for place in range(firsts.shape[1]):
            degree += firsts[run, place] > 0
        for k in range(len(own)):
            total += abs(own[k])
        norms[degree] += total


@vector_kernel
def _add_powers(starts: Ints, firsts: Ints, numbers: Floats, powers: Floats) -> None:
    last = firsts.shape[1] - 1
    for run in range(len(firsts)):
        place, variable = 0, firsts[run, last]
        while place < last and firsts[run, place] == 0:
            place += 1
        if place == last:
            for k in range(starts[run + 1] - starts[run]):
                powers[variable + k, int(variable > 0)] += numbers[starts[run] + k]
        elif firsts[run, place] == variable:
            powers[variable, last + 1 - place] += numbers[starts[run]]


@vector_kernel
def _squared_terms(starts: Ints, firsts: Ints, numbers: Floats, symbols: Floats) -> float:
    last, total = firsts.shape[1] - 1, 0.0
    for run in range(len(firsts)):
        own, factors, head = numbers[starts[run] : starts[run + 1]], symbols[firsts[run, last] :], 1.0
        for place in range(last):
            head *= symbols[firsts[run, place]]
        for k in range(len(own) if firsts[run, last] else 0):
            total += (own[k] * head * factors[k]) ** 2
    return total
