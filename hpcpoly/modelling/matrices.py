"""Matrix inequalities."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.modelling import graph, grid, operators
from hpcpoly.modelling.collecting import native
from hpcpoly.modelling.constraint import Constraint
from hpcpoly.modelling.expression import PolynomialArray, wrap
from hpcpoly.modelling.fingerprints import fingerprints
from hpcpoly.modelling.values import Pair, is_complex, plainest, real_of, value_of
from hpcpoly.polynomial.operations import SEMIDEFINITE


class MatrixInequality(Constraint):
    """The constraint that a symmetric matrix is positive semidefinite.

    Its body is a hidden variable that is 0 there, and undefined elsewhere. That of a 1×1 matrix is its entry.
    """

    def __init__(self, matrix: PolynomialArray) -> None:
        self.matrix, self.equality = matrix, False

    @cached_property
    def body(self) -> Any:
        entries = real_of(self.matrix)
        rows, columns = np.tril_indices(entries.shape[0])
        below, above = entries.at(entries.places[rows, columns]), entries.at(entries.places[columns, rows])
        if len(rows) == 1:
            return wrap(grid.shaped(below.terms, ()))
        keys = np.array(fingerprints(entries.compiled), dtype=object).reshape(entries.shape)
        terms, differ = below.terms, (keys != keys.T)[rows, columns]
        if differ.any():
            means = grid.multiply(grid.add(below, above), grid.grid_of(0.5))
            terms = terms.replaced(differ, means.terms.take(np.flatnonzero(differ)))
        return wrap(grid.shaped(operators.applied(graph.uniform(SEMIDEFINITE, terms.table, len(terms)), terms), ()))

    def __getitem__(self, key: Any) -> NoReturn:
        raise InputError("a matrix inequality is one constraint, and has no elements; index its .matrix")


def psd(matrix: Any) -> MatrixInequality:
    """A symmetric matrix of polynomials is positive semidefinite."""
    if isinstance(matrix, Constraint):
        raise InputError("psd takes a matrix, not a comparison; for A ⪰ B, write psd(A - B)")
    if is_complex(matrix := native(matrix)) and isinstance(plainest(value_of(matrix)), Pair):
        raise InputError("psd takes a real matrix; write a Hermitian one, A + iB, as np.block([[A, -B], [B, A]])")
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
