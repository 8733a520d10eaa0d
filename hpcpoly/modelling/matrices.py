"""Matrix inequalities."""

from typing import Any

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.modelling import grid
from hpcpoly.modelling.collecting import native
from hpcpoly.modelling.expression import PolynomialArray, wrap
from hpcpoly.modelling.values import Pair, real_of


class MatrixInequality:
    """The constraint that a symmetric matrix is positive semidefinite."""

    def __init__(self, matrix: PolynomialArray) -> None:
        self.matrix = matrix


def psd(matrix: Any) -> MatrixInequality:
    """A symmetric matrix of polynomials is positive semidefinite."""
    return MatrixInequality(symmetric_matrix(matrix))


def symmetric_matrix(matrix: Any) -> PolynomialArray:
    """Mirrored entries may differ by rounding in their coefficients. Their mean is what counts."""
    entries = real_of(native(matrix))
    if len(entries.shape) != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
        raise InputError(f"expected a square matrix, not an array of shape {entries.shape}")
    rows, columns = np.tril_indices(entries.shape[0], -1)
    below, above = entries.at(entries.places[rows, columns]), entries.at(entries.places[columns, rows])
    if len(rows) and len(odd := np.flatnonzero(~Pair(below, grid.subtract(below, above)).negligible[..., 1])):
        i, j = rows[odd[0]], columns[odd[0]]
        raise InputError(f"the matrix is not symmetric: [{i}, {j}] differs from [{j}, {i}]. Did you mean (M + M.T)/2?")
    return wrap(entries)
