"""One dense symmetric matrix on one rank: its products by the BLAS, and its factorisations by LAPACK."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.native import blas, lapack, precision
from hpcpoly.parallel.pool import in_threads
from hpcpoly.parallel.triangle import Triangle

# The columns that one round of a product takes. A stop is heeded between rounds.
PANEL = 768


class Dense:
    """A matrix that one rank holds whole.

    A *piece* is the Fortran-ordered array at `rows` × `columns`. Only its entries on and below the diagonal count.
    """

    def __init__(self, triangle: Triangle) -> None:
        self.order, self.team, self._triangle = triangle.order, triangle.team, triangle
        self.rows: Ints = np.arange(self.order)
        self.columns: Ints = self.rows

    def empty(self, dtype: Any = np.float64) -> Floats:
        return np.zeros((len(self.rows), len(self.columns)), dtype=dtype, order="F")

    def unpacked(self, packed: Floats, factor: float, dtype: Any, diagonal: Floats) -> Floats:
        """The piece that has `factor` times the packed entries, but for the given diagonal."""
        piece = self.empty(dtype)
        self._unpack(packed, factor, piece)
        indices, places = self._diagonal_places
        piece[places] = diagonal[indices]
        return piece

    def add_to_packed(self, piece: Floats, factor: float, diagonal_factor: float, packed: Floats) -> None:
        """It spoils the piece."""
        piece[self._diagonal_places[1]] *= diagonal_factor / factor
        self._add_to_packed(piece, factor, packed)

    def add_to_diagonal(self, piece: Floats, value: float) -> None:
        piece[self._diagonal_places[1]] += value

    def largest_diagonal(self, piece: Floats) -> float:
        """In absolute value, or NaN if there is one."""
        return self.team.max(np.abs(piece[self._diagonal_places[1]]).max(initial=0))

    def add_square(self, piece: Floats, kept: float, result: Floats) -> None:
        """result ← piece² + kept·result. The piece's other triangle is filled in."""
        n, name = self.order, precision(piece) + "syrk"
        in_threads(lambda share: _mirror(piece.T, share[0], len(share[1]) - 1), self._triangle.shares())
        for start in range(0, n, PANEL):
            stopping.check()
            panel, factors = piece[:, start : start + PANEL], np.array([1, 1 if start else kept], dtype=piece.dtype)
            blas(name, "L", "N", n, panel.shape[1], factors[:1], panel, n, factors[1:], result, n)

    def local_columns(self, start: int, stop: int) -> slice:
        first, last = np.searchsorted(self.columns, (start, stop))
        return slice(int(first), int(last))

    def panel(self, piece: Floats, start: int, stop: int, first_row: int = 0) -> Floats:
        """matrix[first_row:, start:stop] on every rank."""
        return piece[first_row:, start:stop]

    def cholesky(self, piece: Floats) -> bool:
        """Factorise the lower triangle in place. False if a pivot is not positive."""
        return lapack(precision(piece) + "potrf", "L", self.order, piece, self.order) == 0

    def tridiagonalise(self, piece: Floats) -> tuple[Floats, Floats, Floats]:
        """Leaves the Householder vectors in the piece. Returns the diagonal, the off-diagonal and the factors τ."""
        n = self.order
        diagonal, off_diagonal, factors = np.zeros((3, n), dtype=piece.dtype)
        work = np.empty(64 * n, dtype=piece.dtype)
        name = precision(piece) + "sytrd"
        self._check(lapack(name, "L", n, piece, n, diagonal, off_diagonal, factors, work, len(work)))
        return diagonal, off_diagonal, factors

    def tridiagonal_eigenpairs(self, diagonal: Floats, off_diagonal: Floats) -> tuple[Floats, Floats]:
        """All eigenvalues in ascending order, and the piece of their vectors."""
        n = self.order
        values, vectors = diagonal.copy(), self.empty(diagonal.dtype)
        work, indices = np.empty(n * n + 4 * n + 1, dtype=values.dtype), np.empty(5 * n + 3, dtype=np.int32)
        spaces = (work, len(work), indices, len(indices))
        self._check(lapack(precision(values) + "stedc", "I", n, values, off_diagonal.copy(), vectors, n, *spaces))
        return values, vectors

    def reflect(self, reflectors: Floats, factors: Floats, vectors: Floats, start: int, stop: int) -> None:
        """Turn these columns from eigenvectors of the tridiagonal form into those of the matrix."""
        n, columns = self.order, vectors[:, start:stop]
        work = np.empty(64 * n + 8192, dtype=vectors.dtype)
        name = precision(vectors) + "ormtr"
        self._check(lapack(name, "L", "L", "N", n, stop - start, reflectors, n, factors, columns, n, work, len(work)))

    def gram(self, vectors: Floats, start: int, stop: int, result: Floats) -> None:
        """Overwrite the lower triangle of `result` with V·Vᵀ, where V is these columns."""
        get_blas_funcs("syrk", (result,))(1.0, vectors[:, start:stop], c=result, lower=True, overwrite_c=True)

    def _unpack(self, packed: Floats, factor: float, piece: Floats) -> None:
        in_threads(lambda share: _unpack_columns(packed, *share, factor, piece.T), self._triangle.shares())

    def _add_to_packed(self, piece: Floats, factor: float, packed: Floats) -> None:
        in_threads(lambda share: _add_to_columns(packed, *share, factor, piece.T), self._triangle.shares())

    @cached_property
    def _diagonal_places(self) -> tuple[Ints, tuple[Ints, Ints]]:
        """The indices of the diagonal entries that this rank holds, and their places in a piece."""
        indices, rows, columns = np.intersect1d(self.rows, self.columns, return_indices=True)
        return indices, (rows, columns)

    def _check(self, info: int) -> None:
        """ScaLAPACK may tell only some ranks of a failure."""
        if code := next(filter(None, self.team.gather(info)), 0):
            raise np.linalg.LinAlgError(f"the eigendecomposition failed with code {code}")


@kernel
def _unpack_columns(packed: Floats, first: int, offsets: Ints, factor: float, transposed: Floats) -> None:
    for c in range(len(offsets) - 1):
        column, target = packed[offsets[c] : offsets[c + 1]], transposed[first + c, first + c :]
        for i in range(len(column)):
            target[i] = factor * column[i]


@kernel
def _add_to_columns(packed: Floats, first: int, offsets: Ints, factor: float, transposed: Floats) -> None:
    for c in range(len(offsets) - 1):
        column, source = packed[offsets[c] : offsets[c + 1]], transposed[first + c, first + c :]
        for i in range(len(column)):
            column[i] += factor * source[i]


@kernel
def _mirror(transposed: Floats, first: int, count: int) -> None:
    """Copies these columns into their rows, a few at a time so that both stay in the cache."""
    for start in range(first, first + count, 32):
        stop = min(start + 32, first + count)
        for i in range(start, len(transposed)):
            for c in range(start, min(stop, i)):
                transposed[np.uint64(i), np.uint64(c)] = transposed[np.uint64(c), np.uint64(i)]
