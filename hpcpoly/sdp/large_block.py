"""One large block, whole or as this rank's piece of it. The methods are those of `Stack`, for a batch of one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import kernel, vector_kernel
from hpcpoly.parallel.layout import LargePlace, Layout
from hpcpoly.sdp.spectrum import SmallSide, Tridiagonal
from hpcpoly.sdp.stack import Derivative

_ROOT_TWO = float(np.sqrt(2.0))
# Up to this many columns, one pass over the packed entries beats unpacking them for gemm.
_THIN = 6
_STRIP = 128


class LargeBlock:
    """One block of the cone that is worked on by itself, on one rank or spread over several."""

    def __init__(self, layout: Layout, place: LargePlace) -> None:
        self.span, self.blocks, self.size = place.span, np.array([place.block]), place.dense.order
        self.indices = layout.index_offsets[self.blocks, None] + np.arange(self.size)
        self.team, self._dense = place.dense.team, place.dense
        self._tops, self._offsets = place.tops, place.offsets
        self._rows, self._columns = place.dense.rows, place.dense.columns
        # The local columns whose first entry is on the diagonal, and where those entries stand.
        self._crossing = np.flatnonzero(np.isin(self._columns, self._rows))
        self._diagonal, self._diagonal_indices = place.offsets[self._crossing], self._columns[self._crossing]

    def diagonals(self, packed: Floats) -> Floats:
        values = np.zeros((1, self.size))
        values[0, self._diagonal_indices] = packed[self._diagonal]
        return self.team.sum_array(values)

    def add_diagonals(self, packed: Floats, values: Floats) -> None:
        packed[self._diagonal] += values[0, self._diagonal_indices]

    def scale(self, packed: Floats, factors: Floats) -> None:
        _scale(packed, self._offsets, factors[0, self._rows], factors[0, self._columns])

    def times(self, packed: Floats, thin: Floats) -> Floats:
        at_rows, at_columns = self._at(thin[0])
        down, across = np.zeros_like(at_rows), np.zeros_like(at_columns)
        if len(at_rows) <= _THIN:
            _times(packed, self._offsets, at_rows, at_columns, down, across)
        else:
            for columns, top, offsets in self._strips():
                strip = np.zeros((len(offsets) - 1, len(self._rows) - top))
                _unpack(packed, offsets, 1.0, strip)
                down[:, top:] += at_columns[:, columns] @ strip
                across[:, columns] = at_rows[:, top:] @ strip.T
        result = np.zeros(thin.shape[1:])
        result[self._rows] = down.T / _ROOT_TWO
        result[self._columns] += across.T / _ROOT_TWO
        # The diagonal was counted twice, and as though it had the √2.
        on = self._diagonal_indices
        result[on] -= (_ROOT_TWO - 1) * packed[self._diagonal, None] * thin[0, on]
        return self.team.sum_array(result)[None]

    def add_products(self, packed: Floats, left: Floats, right: Floats) -> None:
        on = self._diagonal_indices
        diagonal = packed[self._diagonal] + 2 * np.sum(left[0, on] * right[0, on], axis=1)
        (left_rows, left_columns), (right_rows, right_columns) = self._at(left[0] * _ROOT_TWO), self._at(right[0])
        if len(left_rows) <= _THIN:
            _add_products(packed, self._offsets, left_rows, right_columns, right_rows, left_columns)
        else:
            at_rows, at_columns = np.vstack((left_rows, right_rows)), np.vstack((right_columns, left_columns))
            self._add_outer(packed, at_rows, at_columns)
        packed[self._diagonal] = diagonal

    def smallest_eigenvalues(self, packed: Floats) -> Floats:
        return np.array([Tridiagonal(self._dense, self._piece(packed)).smallest_eigenvalue()])

    def are_definite(self, packed: Floats, margins: Floats, weighted: bool = True) -> Bools:
        piece = self._piece(packed, weighted=weighted)
        diagonal = (self._tops[self._crossing], self._crossing)
        piece[diagonal] -= margins[0, self._diagonal_indices]
        # Some builds of LAPACK let a NaN pivot pass.
        return np.array([self._dense.cholesky(piece) and self.team.all(np.isfinite(piece[diagonal]).all())])

    def project(self, packed: Floats, single: bool = False, differentiable: bool = False) -> Derivative | None:
        """Works through the smaller side of the spectrum: W₊ is either that side, or W less that side."""
        form = Tridiagonal(self._dense, self._piece(packed, np.float32 if single else np.float64))
        side = form.small_side(differentiable)
        sign = 1.0 if side.positive else -1.0
        if side.positive:
            packed[:] = 0
        if not differentiable and (piece := side.into_matrix(form.reflectors)) is not None:
            diagonal = packed[self._diagonal] + piece[self._tops[self._crossing], self._crossing]
            _add_strip(packed, self._offsets, _ROOT_TWO, piece.T)
            packed[self._diagonal] = diagonal
            return None
        for values, vectors in side.panels():
            on = self._diagonal_indices
            diagonal = packed[self._diagonal] + np.square(vectors[on], dtype=float) @ np.abs(values)
            at_rows, at_columns = self._at(vectors)
            self._add_outer(packed, at_rows, at_columns * (sign * _ROOT_TWO * values[:, None]))
            packed[self._diagonal] = diagonal
        return (lambda direction: self._differentiate(side, direction)) if differentiable else None

    def _differentiate(self, side: SmallSide, packed: Floats) -> None:
        sign = 1.0 if side.positive else -1.0
        in_one_panel = len(side.values) <= side.PANEL
        direction = packed if in_one_panel and not side.positive else packed.copy()
        if side.positive:
            packed[:] = 0
        for values, vectors in side.panels():
            partners = side.weigh(values, self.times(direction, vectors[None])[0])
            self.add_products(packed, sign * partners[None], vectors[None])

    def _piece(self, packed: Floats, dtype: Any = np.float64, weighted: bool = True) -> Floats:
        piece = self._dense.empty(dtype)
        _unpack(packed, self._offsets, 1 / _ROOT_TWO if weighted else 1.0, piece.T)
        piece[self._tops[self._crossing], self._crossing] = packed[self._diagonal]
        return piece

    def _at(self, thin: Floats) -> tuple[Floats, Floats]:
        """A thin matrix's values at this rank's rows and at its columns, transposed."""
        at_rows = np.ascontiguousarray(thin[self._rows].T, dtype=float)
        return at_rows, at_rows if self.team.size == 1 else np.ascontiguousarray(thin[self._columns].T, dtype=float)

    def _add_outer(self, packed: Floats, at_rows: Floats, at_columns: Floats) -> None:
        for columns, top, offsets in self._strips():
            _add_strip(packed, offsets, 1.0, at_columns[:, columns].T @ at_rows[:, top:])

    def _strips(self) -> Iterator[tuple[slice, int, Ints]]:
        for first in range(0, len(self._columns), _STRIP):
            yield slice(first, first + _STRIP), int(self._tops[first]), self._offsets[first : first + _STRIP + 1]


# In these kernels column c is packed[offsets[c]:offsets[c + 1]], and ends at the last local row.


@kernel
def _unpack(packed: Floats, offsets: Ints, factor: float, transposed: Floats) -> None:
    for c in range(len(offsets) - 1):
        column = packed[offsets[c] : offsets[c + 1]]
        target = transposed[c, transposed.shape[1] - len(column) :]
        for i in range(len(column)):
            target[i] = factor * column[i]


@kernel
def _add_strip(packed: Floats, offsets: Ints, factor: float, transposed: Floats) -> None:
    for c in range(len(offsets) - 1):
        column = packed[offsets[c] : offsets[c + 1]]
        source = transposed[c, transposed.shape[1] - len(column) :]
        for i in range(len(column)):
            column[i] += factor * source[i]


@kernel
def _scale(packed: Floats, offsets: Ints, at_rows: Floats, at_columns: Floats) -> None:
    for c in range(len(offsets) - 1):
        column = packed[offsets[c] : offsets[c + 1]]
        factors = at_rows[len(at_rows) - len(column) :]
        for i in range(len(column)):
            column[i] *= factors[i] * at_columns[c]


@vector_kernel
def _times(packed: Floats, offsets: Ints, at_rows: Floats, at_columns: Floats, down: Floats, across: Floats) -> None:
    for c in range(len(offsets) - 1):
        column = packed[offsets[c] : offsets[c + 1]]
        top = at_rows.shape[1] - len(column)
        for k in range(len(at_rows)):
            source, target, factor, total = at_rows[k, top:], down[k, top:], at_columns[k, c], 0.0
            for i in range(len(column)):
                target[i] += column[i] * factor
                total += column[i] * source[i]
            across[k, c] = total


@vector_kernel
def _add_products(
    packed: Floats, offsets: Ints, a_rows: Floats, a_columns: Floats, b_rows: Floats, b_columns: Floats
) -> None:
    for c in range(len(offsets) - 1):
        column = packed[offsets[c] : offsets[c + 1]]
        top = a_rows.shape[1] - len(column)
        for k in range(len(a_rows)):
            a, b, a_factor, b_factor = a_rows[k, top:], b_rows[k, top:], a_columns[k, c], b_columns[k, c]
            for i in range(len(column)):
                column[i] += a[i] * a_factor + b[i] * b_factor
