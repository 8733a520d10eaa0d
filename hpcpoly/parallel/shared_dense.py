"""One dense symmetric matrix on a grid of ranks: its products by panels, and its factorisations by ScaLAPACK."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.parallel.dense import PANEL, Dense
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.native import blas, precision, scalapack
from hpcpoly.parallel.tiling import Tiling
from hpcpoly.parallel.triangle import Triangle

# Measured. The reduction to tridiagonal form works inside a tile by vector operations, so it wants small ones.
PRODUCT_TILE, SPECTRUM_TILE = 128, 32
# A product covers the triangle with rectangles, down to this width. They overhang the diagonal by as much.
_NARROWEST = 64


class SharedDense(Dense):
    """A matrix spread block-cyclically over a grid. Every method is collective."""

    def __init__(self, triangle: Triangle, grid: Grid, largest_tile: int) -> None:
        super().__init__(triangle)
        # Each rank gets several tiles, or else the triangle is shared unevenly.
        tile = max(1, min(largest_tile, self.order // (8 * grid.width)))
        self._grid, self._tile, self._tiling = grid, tile, Tiling(triangle, grid, tile)
        self.rows, self.columns = self._tiling.rows_of(grid.row), self._tiling.columns_of(grid.column)
        shape = [1, grid.context, self.order, self.order, tile, tile, 0, 0, max(1, len(self.rows))]
        self._descriptor = np.array(shape, dtype=np.int32)

    def add_square(self, piece: Floats, kept: float, result: Floats) -> None:
        """A panel goes along each grid row, and its transpose along each grid column. The BLAS does the rest."""
        self._tiling.mirror(piece)
        name, height, factors = precision(piece) + "gemm", len(self.rows), np.array([1, kept], dtype=piece.dtype)
        for at_rows, at_columns in self._panels(piece):
            depth = len(at_columns)
            for rows, columns in self._rectangles:
                target = result[rows, columns]
                operands = (at_rows[rows], height, at_columns[:, columns], depth)
                blas(name, "N", "N", *target.shape, depth, factors[:1], *operands, factors[1:], target, height)
            factors[1] = 1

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
        values, vectors = diagonal.copy(), self.empty(diagonal.dtype)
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

    def _unpack(self, packed: Floats, factor: float, piece: Floats) -> None:
        self._tiling.unpack(packed, factor, piece)

    def _add_to_packed(self, piece: Floats, factor: float, packed: Floats) -> None:
        self._tiling.add_to_packed(piece, factor, packed)

    def _panels(self, piece: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For a few indices K at a time: matrix[rows, K] and matrix[K, columns], in Fortran order."""
        grid, room = self._grid, np.empty((len(self.rows), min(PANEL, self.order)), dtype=piece.dtype, order="F")
        for source in range(grid.width):
            held = self._tiling.columns_of(source)
            for start in range(0, len(held), PANEL):
                stopping.check()
                indices = held[start : start + PANEL]
                at_rows = piece[:, start : start + PANEL] if source == grid.column else room[:, : len(indices)]
                grid.broadcast_along_row(at_rows.T, source)
                yield at_rows, self._tiling.whole_rows(piece, indices)

    @cached_property
    def _rectangles(self) -> list[tuple[slice, slice]]:
        """They cover the piece's part of the lower triangle, and are as large as may be."""
        tops = np.searchsorted(self.rows, self.columns).tolist()

        def cover(left: int, right: int, bottom: int) -> Iterator[tuple[slice, slice]]:
            if right - left <= _NARROWEST:
                yield slice(tops[left], bottom), slice(left, right)
                return
            middle = left + -(-(right - left) // (2 * _NARROWEST)) * _NARROWEST
            yield slice(tops[middle], bottom), slice(left, middle)
            yield from cover(left, middle, tops[middle])
            yield from cover(middle, right, bottom)

        found = cover(0, len(tops), len(self.rows)) if tops else ()
        return [(rows, columns) for rows, columns in found if rows.start < rows.stop]

    def _whole(self, piece: Floats) -> tuple[Any, ...]:
        return piece, 1, 1, self._descriptor
