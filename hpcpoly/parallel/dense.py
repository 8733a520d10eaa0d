"""Factorisations of one dense symmetric matrix: by LAPACK on its owner, or by ScaLAPACK on all ranks."""

from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from hpcpoly.arrays import Floats
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.native import lapack, precision, scalapack
from hpcpoly.parallel.pieces import Pieces
from hpcpoly.parallel.tiles import Tiles
from hpcpoly.parallel.triangle import Triangle

# Measured. The reduction to tridiagonal form works inside a tile by vector operations, so it wants small ones.
CHOLESKY_TILE, SPECTRUM_TILE = 96, 32


class Dense:
    """A matrix that one rank holds whole."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.order, self.team = pieces, pieces.order, pieces.team
        self.rows, self.columns = pieces.rows, pieces.columns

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
        values, vectors = diagonal.copy(), self.pieces.empty(diagonal.dtype)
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

    def _check(self, info: int) -> None:
        """ScaLAPACK may tell only some ranks of a failure."""
        if code := next(filter(None, self.team.gather(info)), 0):
            raise np.linalg.LinAlgError(f"the eigendecomposition failed with code {code}")


class SharedDense(Dense):
    """A matrix spread block-cyclically over a grid. Every method is collective."""

    def __init__(self, triangle: Triangle, grid: Grid, largest_tile: int) -> None:
        # Each rank gets several tiles, or else the triangle is shared unevenly.
        order, tile = triangle.order, max(1, min(largest_tile, triangle.order // (4 * grid.width)))
        edges = np.append(np.arange(0, order, tile), order)
        tiles = np.arange(len(edges) - 1)
        super().__init__(Tiles(triangle, grid, edges, tiles % grid.height, tiles % grid.width))
        shape = [1, grid.context, order, order, tile, tile, 0, 0, max(1, len(self.rows))]
        self._descriptor, self._grid, self._tile = np.array(shape, dtype=np.int32), grid, tile

    def panel(self, piece: Floats, start: int, stop: int, first_row: int = 0) -> Floats:
        columns, top = self.local_columns(start, stop), int(np.searchsorted(self.rows, first_row))
        transposed = np.zeros((stop - start, self.order - first_row), dtype=piece.dtype)
        if self._grid.height == 1:
            transposed[self.columns[columns] - start] = piece[top:, columns].T
        else:
            transposed[np.ix_(self.columns[columns] - start, self.rows[top:] - first_row)] = piece[top:, columns].T
        return self.team.sum_array(transposed).T

    def cholesky(self, piece: Floats) -> bool:
        return self.team.all(scalapack(f"p{precision(piece)}potrf", "L", self.order, *self._whole(piece)) == 0)

    def tridiagonalise(self, piece: Floats) -> tuple[Floats, Floats, Floats]:
        local = np.zeros((3, len(self.columns) + 1), dtype=piece.dtype)
        work = np.empty(self._tile * (self.order + 3 * self._tile), dtype=piece.dtype)
        name = f"p{precision(piece)}sytrd"
        self._check(scalapack(name, "L", self.order, *self._whole(piece), *local, work, len(work)))
        whole = np.zeros((3, self.order), dtype=piece.dtype)
        if self._grid.row == 0:
            whole[:, self.columns] = local[:, :-1]
        diagonal, off_diagonal, factors = self.team.sum_array(whole)
        return diagonal, off_diagonal, factors

    def tridiagonal_eigenpairs(self, diagonal: Floats, off_diagonal: Floats) -> tuple[Floats, Floats]:
        n = self.order
        values, vectors = diagonal.copy(), self.pieces.empty(diagonal.dtype)
        # The documented sizes, with room for the sort that ends the routine.
        padded = (len(self.rows) + self._tile) * (len(self.columns) + self._tile)
        work = np.empty(6 * n + 2 * padded + n * 2 * self._tile, dtype=values.dtype)
        indices = np.empty(7 * n + 8 * self._grid.width + 2 * self._tile + 2, dtype=np.int32)
        spaces = (work, len(work), indices, len(indices))
        name = f"p{precision(values)}stedc"
        self._check(scalapack(name, "I", n, values, off_diagonal.copy(), *self._whole(vectors), *spaces))
        return self.team.broadcast(values), vectors

    def reflect(self, reflectors: Floats, factors: Floats, vectors: Floats, start: int, stop: int) -> None:
        work = np.empty(self._tile * (2 * self.order + 4 * self._tile), dtype=vectors.dtype)
        source = (*self._whole(reflectors), np.append(factors[self.columns], factors[:1]))
        target = (vectors, 1, start + 1, self._descriptor)
        name = f"p{precision(vectors)}ormtr"
        self._check(scalapack(name, "L", "L", "N", self.order, stop - start, *source, *target, work, len(work)))

    def gram(self, vectors: Floats, start: int, stop: int, result: Floats) -> None:
        one, zero = np.ones(1, dtype=result.dtype), np.zeros(1, dtype=result.dtype)
        source = (vectors, 1, start + 1, self._descriptor)
        scalapack(
            f"p{precision(result)}syrk", "L", "N", self.order, stop - start, one, *source, zero, *self._whole(result)
        )

    def _whole(self, piece: Floats) -> tuple[Any, ...]:
        return piece, 1, 1, self._descriptor
