"""The linear algebra of the Newton steps, for NumPy and SciPy sparse matrices alike."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.search import iterative
from hpcpoly.search.circuit import Matrix

_MANY_ROWS = 1000


def magnitude(vector: Floats, least: float = 1.0) -> float:
    """The largest absolute entry, or `least` if that is more."""
    return float(abs(vector).max(initial=least))


def plus_gram(matrix: Matrix, rows: Matrix) -> Matrix:
    """matrix + rowsᵀ·rows. Long rows would fill a sparse matrix, so they border it: the sum is the Schur complement."""
    if isinstance(rows, np.ndarray):
        return matrix + rows.T @ rows
    from scipy.sparse import block_array, eye_array

    rows = rows.tocsr()
    is_long = np.diff(rows.indptr) > 3 * rows.shape[1] ** 0.5
    if not is_long.any():
        return matrix + rows.T @ rows
    short, long = rows[~is_long], rows[is_long]
    return block_array([[matrix + short.T @ short, long.T], [long, -eye_array(long.shape[0])]], format="csr")


def row_norms(matrix: Matrix) -> Floats:
    return np.asarray(np.sqrt((matrix * matrix).sum(axis=1)))


def definite_solver(matrix: Matrix, shift: Floats) -> Callable[[Floats], Floats | None]:
    """Solves with `shift` added to the diagonal, and gives None unless that is positive definite.

    The matrix may have a border: see `plus_gram`.
    """
    stopping.check()
    if isinstance(matrix, np.ndarray):
        factor, failed = lapack.dpotrf(matrix + np.diag(shift), clean=False)
        return lambda right: None if failed else _if_finite(lapack.dpotrs(factor, right)[0])
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    border = np.zeros(matrix.shape[0] - len(shift))
    shifted = (matrix + diags_array(np.append(shift, border))).tocsc()
    if iterative.fills_in(shifted):
        return partial(iterative.solve_definite, shifted)
    try:
        # Without pivoting, the signs of U's diagonal are those of the eigenvalues.
        factors = splu(shifted, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda _: None
    failed = (factors.U.diagonal() > 0).sum() != len(shift)
    return lambda right: None if failed else _if_finite(factors.solve(np.append(right, border))[: len(right)])


def _if_finite(solution: Floats) -> Floats | None:
    return solution if np.isfinite(solution).all() else None


def solve_saddle(
    matrix: Matrix | None, rows: Matrix, top: Floats, bottom: Floats, slack: float, unit: float = 0.0
) -> tuple[Floats, Floats]:
    """Solve matrix·d − rowsᵀ·y = top and rows·d = bottom, where None is the identity. Zeros if that fails.

    Both diagonal blocks are regularised by the relative `slack`, so the matrix may be singular and the rows dependent.
    `unit` stands in for the size of a matrix that is nearly zero.
    """
    stopping.check()
    count, size = rows.shape
    if not size:
        return np.zeros(0), np.zeros(count)
    norms = row_norms(rows)
    norms[norms == 0] = 1.0
    rows = rows * (1 / norms[:, None])
    unit = 1.0 if matrix is None else max(abs(matrix).max(), unit) or 1.0
    shift = np.concatenate((np.full(size, 1.0 if matrix is None else slack), np.full(count, -slack)))
    right = np.concatenate((top / unit, bottom / norms))
    if isinstance(rows, np.ndarray):
        solution, failed = _solve_dense_saddle(None if matrix is None else matrix / unit, rows, shift, right)
    else:
        from scipy.sparse import block_array, diags_array
        from scipy.sparse.linalg import splu

        system = block_array([[None if matrix is None else matrix / unit, rows.T], [rows, None]]) + diags_array(shift)
        system, failed = system.tocsc(), False
        try:
            if iterative.fills_in(system):
                solution = iterative.solve_symmetric(system, right)
            else:
                solution = splu(system, diag_pivot_thresh=1e-9, options={"SymmetricMode": True}).solve(right)
        except RuntimeError:
            failed = True
    if failed or not np.isfinite(solution).all():
        return np.zeros(size), np.zeros(count)
    return solution[:size], -unit * solution[size:] / norms


def _solve_dense_saddle(matrix: Floats | None, rows: Floats, shift: Floats, right: Floats) -> tuple[Floats, bool]:
    count, size = rows.shape
    if count > max(_MANY_ROWS, 2 * size):
        # The rows span no more dimensions than there are variables. In the others only the shift acts.
        basis, triangle = np.linalg.qr(rows)
        inside = basis.T @ right[size:]
        small, failed = _solve_dense_saddle(matrix, triangle, shift[: 2 * size], np.append(right[:size], inside))
        return np.append(small[:size], basis @ small[size:] + (right[size:] - basis @ inside) / shift[-1]), failed
    stopping.reserve(16 * len(shift) ** 2)
    system = np.diag(shift)
    system[size:, :size], system[:size, size:] = rows, rows.T
    if matrix is not None:
        system[:size, :size] += matrix
    *_, solution, failed = lapack.dgesv(system, right)
    return solution, bool(failed)
