"""Newton systems whose sparse factors would fill in. A factorisation cannot be stopped, and these steps can."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.search.circuit import Matrix
from hpcpoly.search.elimination import elimination_tree
from hpcpoly.tuning import local_search as tuning

_STEPS, _TOLERANCE = 1000, 1e-12


def fills_in(matrix: Matrix) -> bool:
    """Whether SuperLU would take too long over this symmetric CSC matrix."""
    size, most = matrix.shape[0], tuning.MOST_FACTOR_WORK
    if size**3 / 3 <= most:
        return False
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import spilu

    starts, rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    if elimination_tree(starts, rows, np.arange(size), 0.1 * most)[2] < 0.1 * most:
        return False
    # An incomplete factorisation that keeps nothing gives the ordering of the complete one.
    pattern = csc_array((np.full(matrix.nnz, 1e-9), matrix.indices, matrix.indptr), shape=matrix.shape)
    options = {"SymmetricMode": True}
    places = spilu((pattern + eye_array(size)).tocsc(), 0.5, 1, diag_pivot_thresh=0.0, options=options).perm_c
    return elimination_tree(starts, rows, places.astype(np.int64), most)[2] >= most


def solve_definite(matrix: Matrix, right: Floats) -> Floats | None:
    """CG on the Schur complement of a border of −I. None where it meets a direction without curvature."""
    size = len(right)
    main, border = matrix[:size, :size].tocsr(), matrix[size:, :size].tocsr()
    diagonal = main.diagonal() + (border * border).sum(axis=0)
    if not (diagonal > 0).all():
        return None
    solution, residual, direction = np.zeros(size), right.copy(), right / diagonal
    length = first = residual @ direction
    for _ in range(_STEPS):
        stopping.check()
        if length <= _TOLERANCE**2 * first:
            break
        image = main @ direction + border.T @ (border @ direction)
        if not (curvature := direction @ image) > 0:
            return None
        solution += length / curvature * direction
        residual -= length / curvature * image
        previous, length = length, residual @ (residual / diagonal)
        direction = residual / diagonal + length / previous * direction
    return solution if np.isfinite(solution).all() else None


def solve_symmetric(matrix: Matrix, right: Floats) -> Floats:
    from scipy.sparse.linalg import minres

    return np.asarray(minres(matrix, right, rtol=_TOLERANCE, maxiter=_STEPS, callback=lambda _: stopping.check())[0])
