"""The model's matrices, read back from the facts that stand for them in the lifting."""

from fractions import Fraction

import numpy as np

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.polynomial.matrices import square_places
from hpcpoly.presolve.change import Change
from hpcpoly.presolve.constraints import Row
from hpcpoly.presolve.facts import Facts

# Of a constant matrix with a unit diagonal: a negative eigenvalue that the rounding of decimals explains.
_ROUNDING = 1e-14


def matrix_entries(facts: Facts, change: Change) -> tuple[list[int], list[Row]]:
    """The orders and the entries of those that still constrain anything. Entry (i, j) names the fact of row (i, j)."""
    orders, entries = [], []
    for first, order in facts.problem.matrix_spans:
        own = []
        for i, j in np.transpose(np.tril_indices(order)).tolist():
            entry = facts.polynomials[fact := first + i * order + j]
            if i != j:
                mirrored = exact.scaled(facts.polynomials[first + j * order + i], -1)
                entry = exact.scaled(exact.add_into(mirrored, entry.items()), Fraction(1, 4))
            own.append(Row(change(entry), fact))
        if not _always_holds([row.polynomial for row in own], order):
            orders.append(order)
            entries += own
    return orders, entries


def _always_holds(entries: list[Polynomial], order: int) -> bool:
    """Leaving a constraint out is always valid, so this test need not be rigorous."""
    if any(map(any, entries)):
        return False
    matrix = exact.to_table(entries)(np.zeros(0))[square_places(order)]
    roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    matrix = matrix / roots / roots[:, None]
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING)
