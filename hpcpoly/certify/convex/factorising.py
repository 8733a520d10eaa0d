"""Factorisations of symmetric matrices, dense or sparse as suits them, and what they would cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints

_MOST_OPERATIONS = 4e9
# An eigenvalue this far below zero, with the diagonal scaled to 1, may be rounding. The proof decides.
_CURVATURE_TOLERANCE = 1e-11


def is_affordable(matrix: csr_array, border: csr_array | None = None) -> bool:
    """Whether to factorise [[matrix, borderᵀ], [border, I]]."""
    if border is not None:
        # The normal equations give one bound on the work, however many rows the border has.
        order = matrix.shape[0]
        if order**3 / 3 + (np.diff(border.indptr) ** 2.0).sum() <= _MOST_OPERATIONS:
            return True
        matrix = block_array([[matrix, border.T], [border, None]], format="csr")
    return matrix.shape[0] ** 3 / 3 <= _MOST_OPERATIONS or envelope_operations(matrix) <= _MOST_OPERATIONS


def envelope_operations(matrix: csr_array) -> float:
    """Those of a Cholesky factorisation within the envelope of a Cuthill–McKee ordering. Others seldom take more."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = matrix.shape[0]
    # Rows with very many entries go last, where each adds one to every width.
    short = np.flatnonzero(np.diff(matrix.indptr) <= np.sqrt(order))
    if (last := order - len(short)) == order:
        return order**3 / 3
    graph = csr_array(abs(matrix[short][:, short]) + eye_array(len(short)))
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    return float(((widths + last) ** 2.0).sum() + last**3 / 3)


def cholesky(matrix: csr_array, dense: bool | None = None) -> tuple[csc_array, Ints] | None:
    """L and an order of the rows in which the matrix is L·Lᵀ, or None if it is not positive definite."""
    if is_dense(matrix) if dense is None else dense:
        factor = _dense_cholesky(matrix)
        return None if factor is None else (csc_array(factor), np.arange(len(factor)))
    if (found := _sparse_cholesky(matrix)) is None:
        return None
    return csc_array(found.L @ diags_array(np.sqrt(found.U.diagonal()))), np.argsort(found.perm_c)


def definite_solver(matrix: csr_array) -> Callable[[Floats], Floats] | None:
    """For one right-hand side or several. None if the matrix is not positive definite."""
    if is_dense(matrix):
        factor = _dense_cholesky(matrix)
        return None if factor is None else lambda right: dpotrs(factor, right, lower=True)[0]
    found = _sparse_cholesky(matrix)
    return None if found is None else found.solve


def _dense_cholesky(matrix: csr_array) -> Floats | None:
    stopping.reserve(32 * matrix.shape[0] ** 2)
    factor, failure = dpotrf(matrix.toarray(), lower=True)
    return None if failure or not np.isfinite(factor).all() else factor


def _sparse_cholesky(matrix: csr_array) -> Any:
    """SuperLU's L·U with positive pivots, all on the diagonal; or None."""
    from scipy.sparse.linalg import splu

    try:
        found = splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return found if (found.U.diagonal() > 0).all() and (found.perm_r == found.perm_c).all() else None


def nearby_cholesky(matrix: csr_array) -> tuple[csc_array, Ints] | None:
    """`cholesky` for a matrix with a positive diagonal that is semidefinite to rounding."""
    return cholesky(matrix + diags_array(_CURVATURE_TOLERANCE * matrix.diagonal()))


def linear_solver(matrix: csr_array) -> Callable[[Floats], Floats]:
    """By LU factorisation. Raises LinAlgError if the matrix is singular."""
    from scipy.sparse.linalg import splu

    if is_dense(matrix):
        stopping.reserve(16 * matrix.shape[0] ** 2)
        factors, pivots, failure = dgetrf(matrix.toarray())
        if failure:
            raise np.linalg.LinAlgError
        return lambda right: dgetrs(factors, pivots, right)[0]
    # A long row is scaled down, as it would fill the factors if it became a pivot early.
    scales = 1.0 / np.maximum(np.diff(matrix.indptr), 1) ** 2.0
    try:
        found = splu(csc_array(diags_array(scales) @ matrix), diag_pivot_thresh=0.01)
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    return lambda right: found.solve(scales * right)


def is_dense(matrix: csr_array) -> bool:
    return bool(matrix.shape[0] <= 50 or 20 * matrix.nnz > matrix.shape[0] ** 2)
