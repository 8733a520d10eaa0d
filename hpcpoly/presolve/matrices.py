"""The model's matrices, read back from the facts that stand for them in the lifting."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import combinations

import numpy as np

from hpcpoly import stopping
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.polynomial.matrices import place_of, square_places
from hpcpoly.presolve.change import Change
from hpcpoly.presolve.constraints import Row
from hpcpoly.presolve.facts import Facts

# Of a constant matrix with a unit diagonal: a negative eigenvalue that the rounding of decimals explains.
_ROUNDING = 1e-14
_MINORS_WORK = 2_000  # products of terms


def matrix_entries(facts: Facts, change: Change) -> tuple[list[int], list[Row]]:
    """The orders and the entries of those that still constrain anything. Entry (i, j) names the fact of row (i, j)."""
    orders, entries = [], []
    for first, order in facts.problem.matrix_spans:
        own = [Row(change(row.polynomial), row.fact) for row in _entries(facts, first, order)]
        if not _always_holds([row.polynomial for row in own], order):
            orders.append(order)
            entries += own
    return orders, entries


def small_minors(facts: Facts) -> list[Polynomial]:
    """Principal minors of order 2, as many as are cheap. They say more of a matrix than its rows do."""
    minors, budget = [], exact.Budget(_MINORS_WORK)
    with suppress(exact.OutOfWork):
        for first, order in facts.problem.matrix_spans:
            entries = [row.polynomial for row in _entries(facts, first, order)]
            for i, j in combinations(range(order), 2):
                a, b, c = (entries[place_of(*at)] for at in ((i, i), (i, j), (j, j)))
                budget.spend(1 + len(a) * len(c) + len(b) ** 2)
                minors.append(exact.add_into(exact.product(a, c), exact.product(b, exact.scaled(b, -1)).items()))
    return minors


def _entries(facts: Facts, first: int, order: int) -> Iterator[Row]:
    for i in range(order):
        for j in range(i):
            stopping.check()
            above = exact.scaled(facts.polynomials[first + j * order + i], -1)
            difference = exact.add_into(above, facts.polynomials[first + i * order + j].items())
            yield Row(exact.scaled(difference, Fraction(1, 4)), first + i * order + j)
        yield Row(facts.polynomials[first + i * order + i], first + i * order + i)


def _always_holds(entries: list[Polynomial], order: int) -> bool:
    """Leaving a constraint out is always valid, so this test need not be rigorous."""
    if any(map(any, entries)):
        return False
    matrix = exact.to_table(entries)(np.zeros(0))[square_places(order)]
    roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    matrix = matrix / roots / roots[:, None]
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING)
