"""Factorisations of symmetric matrices, dense or sparse as suits them, and what they would cost."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints

_MOST_OPERATIONS = 4e9
# An eigenvalue this far below zero, with the diagonal scaled to 1, may be rounding. The proof decides.
_CURVATURE_TOLERANCE = 1e-11


def is_affordable(matrix: csr_array, border: csr_array | None = None) -> bool:
    """Whether to factorise [[matrix, borderᵀ], [border, I]], by the envelope of a Cuthill–McKee ordering."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if border is not None:
        # The normal equations give one bound on the work, however many rows the border has.
        order = matrix.shape[0]
        if order**3 / 3 + (np.diff(border.indptr) ** 2.0).sum() <= _MOST_OPERATIONS:
            return True
        matrix = block_array([[matrix, border.T], [border, None]], format="csr")
    order = matrix.shape[0]
    if order**3 / 3 <= _MOST_OPERATIONS:
        return True
    # Rows with very many entries go last, where each adds one to every width.
    short = np.flatnonzero(np.diff(matrix.indptr) <= np.sqrt(order))
    if (last := order - len(short)) ** 3 / 3 > _MOST_OPERATIONS:
        return False
    graph = csr_array(abs(matrix[short][:, short]) + eye_array(len(short)))
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    return bool(((widths + last) ** 2.0).sum() + last**3 / 3 <= _MOST_OPERATIONS)


def cholesky(matrix: csr_array) -> tuple[csc_array, Ints] | None:
    """L and an order of the rows in which the matrix is L·Lᵀ, or None if it is not positive definite."""
    from scipy.sparse.linalg import splu

    if is_dense(matrix):
        stopping.reserve(32 * matrix.shape[0] ** 2)
        factor, failure = dpotrf(matrix.toarray(), lower=True)
        return None if failure or not np.isfinite(factor).all() else (csc_array(factor), np.arange(len(factor)))
    try:
        found = splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = found.U.diagonal()
    if not (pivots > 0).all() or (found.perm_r != found.perm_c).any():
        return None
    return csc_array(found.L @ diags_array(np.sqrt(pivots))), np.argsort(found.perm_c)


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
