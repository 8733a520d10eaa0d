"""A symmetric matrix as a plain array, which is how the BLAS and LAPACK want it."""

from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.pool import in_threads
from hpcpoly.parallel.triangle import Triangle


class Pieces:
    """Between packed columns and a *piece*: the Fortran-ordered array at `rows` × `columns`, here the whole matrix.

    Only a piece's entries on and below the diagonal count.
    """

    def __init__(self, triangle: Triangle) -> None:
        self.order, self.team, self.triangle = triangle.order, triangle.team, triangle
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

    def _unpack(self, packed: Floats, factor: float, piece: Floats) -> None:
        in_threads(lambda share: _unpack_columns(packed, *share, factor, piece.T), self.triangle.shares())

    def _add_to_packed(self, piece: Floats, factor: float, packed: Floats) -> None:
        in_threads(lambda share: _add_to_columns(packed, *share, factor, piece.T), self.triangle.shares())

    @cached_property
    def _diagonal_places(self) -> tuple[Ints, tuple[Ints, Ints]]:
        """The indices of the diagonal entries that this rank holds, and their places in a piece."""
        indices, rows, columns = np.intersect1d(self.rows, self.columns, return_indices=True)
        return indices, (rows, columns)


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
