"""Linear conditions on a symmetric matrix, and Hildreth's method for the nearest matrix that meets them."""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel, vector_kernel

ROOT_2 = 2**0.5


class Rows(NamedTuple):
    """Conditions a·y ≥ b or a·y = b, with |a| = 1.

    y is the lower triangle of a flattened matrix Y, with the diagonal divided by √2. So |y|² is half of |Y|².
    """

    starts: Ints
    entries: Ints  # of 16 bits, which is enough up to order 256
    values: Floats
    sides: Floats


def stacked(*parts: Rows) -> Rows:
    offsets = np.cumsum([0, *(len(part.entries) for part in parts)])
    starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
    return Rows(np.concatenate([*starts, offsets[-1:]]), *(np.concatenate([p[k] for p in parts]) for k in (1, 2, 3)))


def diagonal_rows(order: int) -> Rows:
    """Yᵢᵢ ≤ 1."""
    entries = (np.arange(order) * (order + 1)).astype(np.uint16)
    return Rows(np.arange(order + 1), entries, np.full(order, -1.0), np.full(order, -1 / ROOT_2))


@kernel
def rescaled(rows: Rows, scales: Floats) -> tuple[Rows, Floats]:
    """The same conditions on the matrix times the scales, entry by entry; and the length that each was divided by."""
    inverses, values, lengths = 1 / scales.reshape(-1), np.empty_like(rows.values), np.ones(len(rows.sides))
    for r in range(len(lengths)):
        first, last, square = np.uint64(rows.starts[r]), np.uint64(rows.starts[r + 1]), 0.0
        for k in range(first, last):
            values[k] = rows.values[k] * inverses[rows.entries[k]]
            square += values[k] * values[k]
        lengths[r] = np.sqrt(square) if square else 1.0
        for k in range(first, last):
            values[k] /= lengths[r]
    return Rows(rows.starts, rows.entries, values, rows.sides / lengths), lengths


@kernel
def combined(rows: Rows, multipliers: Floats, order: int) -> Floats:
    """The symmetric matrix A with ⟨A, Y⟩ = 2·Σ multiplier·(a·y)."""
    flat = np.zeros(order * order)
    for r, multiplier in enumerate(multipliers):
        for k in range(rows.starts[r], rows.starts[r + 1]):
            flat[rows.entries[k]] += multiplier * rows.values[k]
    matrix = flat.reshape(order, order)
    for i in range(order):
        matrix[i, i] *= ROOT_2
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    return matrix


@vector_kernel
def project(
    matrix: Floats, starts: Ints, entries: Ints, values: Floats, sides: Floats, floors: Floats, z: Floats, passes: int
) -> None:
    """The matrix already holds the push of the multipliers z, which stay above their floors. Both change."""
    y = matrix.reshape(-1)
    for i in range(len(matrix)):
        matrix[i, i] /= ROOT_2
    for _ in range(passes):
        for r in range(len(z)):
            first, last, lack = np.uint64(starts[r]), np.uint64(starts[r + 1]), sides[r]
            for k in range(first, last):
                lack -= values[k] * y[entries[k]]
            step = max(lack, floors[r] - z[r])
            if step:
                z[r] += step
                for k in range(first, last):
                    y[entries[k]] += step * values[k]
    for i in range(len(matrix)):
        matrix[i, i] *= ROOT_2
