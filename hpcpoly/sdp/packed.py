"""Passes over the packed entries of a large block. An entry off the diagonal is stored times √2."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel, vector_kernel
from hpcpoly.parallel.pool import in_threads
from hpcpoly.parallel.triangle import Triangle
from hpcpoly.sdp.passes import blend

ROOT_TWO = float(np.sqrt(2.0))
# What single precision may hide of an eigenvalue, against the largest one.
SINGLE_NOISE = 2e-6
# Up to this many columns, one pass over the packed entries beats unpacking them for gemm.
_THIN = 16
_STRIP = 128


class Packed:
    """A symmetric matrix whose entries are a view of a block vector. Thin matrices are whole on every rank."""

    def __init__(self, triangle: Triangle, entries: Floats) -> None:
        self.triangle, self.entries, self.order, self.team = triangle, entries, triangle.order, triangle.team
        self._held, self._on_diagonal = slice(triangle.first, triangle.stop), triangle.offsets[:-1]

    def diagonal(self) -> Floats:
        values = np.zeros(self.order)
        values[self._held] = self.entries[self._on_diagonal]
        return self.team.sum_array(values)

    def add_diagonal(self, values: Floats) -> None:
        self.entries[self._on_diagonal] += values[self._held]

    def norm(self) -> float:
        return self.team.norm(self.entries)

    def in_single(self, factor: float) -> "Packed":
        """A copy of a multiple, in single precision."""
        copy = Packed(self.triangle, np.empty(len(self.entries), dtype=np.float32))
        copy.blend(0.0, factor, self)
        return copy

    def blend(self, kept: float, factor: float, other: "Packed") -> None:
        """X ← kept·X + factor·other."""
        if kept != 1 or factor:
            blend(self.entries, kept, factor, other.entries)

    def scale(self, factors: Floats) -> None:
        """Xᵢⱼ times factorᵢ·factorⱼ."""
        factors = np.ascontiguousarray(factors, dtype=float)
        in_threads(lambda share: _scale(self.entries, *share, factors), self.triangle.shares())

    def times(self, thin: Floats) -> Floats:
        """The product, summed in the precision of the entries."""
        across = np.ascontiguousarray(thin.T, dtype=self.entries.dtype)
        if len(across) <= _THIN:
            total, *others = in_threads(lambda share: _times(self.entries, *share, across), self.triangle.shares())
            total = sum(others, total)
        else:
            total = np.zeros_like(across)
            for first, offsets in self._strips():
                strip, columns = _strip(self.entries, offsets), slice(first, first + len(offsets) - 1)
                total[:, first:] += across[:, columns] @ strip
                total[:, columns] += across[:, first:] @ strip.T
        result = np.divide(total.T, ROOT_TWO, dtype=float, order="C")
        # The diagonal was counted twice, and as though it had the √2.
        result[self._held] -= (ROOT_TWO - 1) * (self.entries[self._on_diagonal, None] * thin[self._held].astype(float))
        return self.team.sum_array(result)

    def add_outer(self, left: Floats, right: Floats) -> None:
        """X += left·rightᵀ, which must be symmetric."""
        if not left.shape[1]:
            return
        diagonal = self.entries[self._on_diagonal] + np.einsum("ik,ik->i", left[self._held], right[self._held])
        at_rows, at_columns = (np.ascontiguousarray(thin.T, self.entries.dtype) for thin in (left, right * ROOT_TWO))
        if len(at_rows) <= _THIN:
            in_threads(lambda share: _add_outer(self.entries, *share, at_rows, at_columns), self.triangle.shares())
        else:
            for first, offsets in self._strips():
                _add_strip(
                    self.entries, offsets, at_columns[:, first : first + len(offsets) - 1].T @ at_rows[:, first:]
                )
        self.entries[self._on_diagonal] = diagonal

    def _strips(self) -> Iterator[tuple[int, Ints]]:
        held = self.triangle
        for start in range(0, held.stop - held.first, _STRIP):
            yield held.first + start, held.offsets[start : start + _STRIP + 1]


# In these kernels column first + c is packed[offsets[c]:offsets[c + 1]].


@kernel
def _strip(packed: Floats, offsets: Ints) -> Floats:
    transposed = np.zeros((len(offsets) - 1, offsets[1] - offsets[0]), dtype=packed.dtype)
    for c in range(len(offsets) - 1):
        column, target = packed[offsets[c] : offsets[c + 1]], transposed[c, c:]
        for i in range(len(column)):
            target[i] = column[i]
    return transposed


@kernel
def _add_strip(packed: Floats, offsets: Ints, transposed: Floats) -> None:
    for c in range(len(offsets) - 1):
        column, source = packed[offsets[c] : offsets[c + 1]], transposed[c, c:]
        for i in range(len(column)):
            column[i] += source[i]


@kernel
def _scale(packed: Floats, first: int, offsets: Ints, factors: Floats) -> None:
    for c in range(len(offsets) - 1):
        column, at_rows, at_column = packed[offsets[c] : offsets[c + 1]], factors[first + c :], factors[first + c]
        for i in range(len(column)):
            column[i] *= at_rows[i] * at_column


@vector_kernel
def _times(packed: Floats, first: int, offsets: Ints, thin: Floats) -> Floats:
    """Four columns go at once, which saves most loads and stores of the thin matrices."""
    result, count, zero = np.zeros_like(thin), len(offsets) - 1, thin.dtype.type(0)
    for group in range(0, count, 4):
        top, whole = first + group, group + 4 <= count
        for c in range(group, min(group + 4, count)):
            column, j = packed[offsets[c] : offsets[c] + group + 4 - c if whole else offsets[c + 1]], first + c
            for k in range(len(thin)):
                for i in range(len(column)):
                    result[k, j + i] += column[i] * thin[k, j]
                    result[k, j] += column[i] * thin[k, j + i]
        if whole:
            a, b = packed[offsets[group] + 4 :], packed[offsets[group + 1] + 3 :]
            d, e = packed[offsets[group + 2] + 2 :], packed[offsets[group + 3] + 1 :]
            for k in range(len(thin)):
                source, target = thin[k, top + 4 :], result[k, top + 4 :]
                at_a, at_b, at_d, at_e = thin[k, top], thin[k, top + 1], thin[k, top + 2], thin[k, top + 3]
                sum_a = sum_b = sum_d = sum_e = zero
                for i in range(len(source)):
                    ai, bi, di, ei, value = a[i], b[i], d[i], e[i], source[i]
                    sum_a += ai * value
                    sum_b += bi * value
                    sum_d += di * value
                    sum_e += ei * value
                    target[i] += ai * at_a + bi * at_b + di * at_d + ei * at_e
                result[k, top] += sum_a
                result[k, top + 1] += sum_b
                result[k, top + 2] += sum_d
                result[k, top + 3] += sum_e
    return result


@vector_kernel
def _add_outer(packed: Floats, first: int, offsets: Ints, at_rows: Floats, at_columns: Floats) -> None:
    """Two products go at once."""
    for c in range(len(offsets) - 1):
        column, j = packed[offsets[c] : offsets[c + 1]], first + c
        for k in range(0, len(at_rows), 2):
            other = min(k + 1, len(at_rows) - 1)
            a, b, at_a = at_rows[k, j:], at_rows[other, j:], at_columns[k, j]
            at_b = at_columns[other, j] if other > k else at_a - at_a
            for i in range(len(column)):
                column[i] += a[i] * at_a + b[i] * at_b
