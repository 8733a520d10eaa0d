"""BoxQP files: n, c and Q, for maximising ½xᵀQx + cᵀx over 0 ≤ x ≤ 1."""

import math

import numpy as np

from hpcpoly.formats import limits
from hpcpoly.formats.numeric import maximisation, read_count, read_vector, too_small_to_halve
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem


def read(source: Source) -> WrittenProblem:
    source = source.without("#.*")
    n, position = read_count(source, 0, "variables", 1, math.isqrt(limits.MAX_CELLS))
    numbers = read_vector(source, position, len(source.text))
    numbers.require_count(n + n * n, f"numbers ({n} of c and {n} × {n} of Q)")
    c, q = numbers.values[:n], numbers.values[n:].reshape(n, n)
    for faulty, cause in (
        (np.tril(q != q.T), "Q is not symmetric: this entry differs from its mirror image"),
        (np.diag(too_small_to_halve(q.diagonal())), "this entry is too small to halve exactly"),
    ):
        if faulty.any():
            raise numbers.error(n + int(faulty.argmax()), cause)

    # Row 0 holds c, and row i the upper triangle of Q, so an entry's place is its monomial.
    coefficients = np.vstack((c, np.triu(q)))
    np.fill_diagonal(coefficients[1:], q.diagonal() / 2)
    rows, columns = np.nonzero(coefficients)
    objective = Table.single(np.column_stack((rows, columns + 1)), coefficients[rows, columns])
    return maximisation(n, REAL, objective, Table.stack([]), lower=0.0, upper=1.0)
