"""The positive part of a symmetric matrix W that changes slowly and has few positive eigenvalues."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.jit import vector_kernel
from hpcpoly.tuning import semidefinite_nodes as tuning


class PositivePart:
    """W's leading eigenpairs: found once, and then followed by subspace iteration."""

    def __init__(self, matrix: Floats) -> None:
        values, vectors = np.linalg.eigh(matrix)
        size = min(len(values), int((values > 0).sum()) + tuning.SPARE_VECTORS)
        self.values, self.vectors = values[-size:].copy(), vectors.T[-size:].copy()
        self._depth = max(-values[0], 0.05 * values[-1], 1e-3)

    @property
    def factor(self) -> Floats:
        """V, with VᵀV the positive part."""
        kept = self.values > 0
        return np.asarray(np.sqrt(self.values[kept, None]) * self.vectors[kept])

    def follow(self, matrix: Floats, positive: Floats) -> None:
        """Writes the positive part of the next matrix."""
        _follow(matrix, self.vectors, self.values, tuning.SHIFT * self._depth, tuning.POWERS, positive)


@vector_kernel
def _orthonormalise(rows: Floats) -> None:
    """From the last, whose eigenvalue is the largest."""
    for i in range(len(rows) - 1, -1, -1):
        for j in range(len(rows) - 1, i - 1, -1):
            overlap = rows.dtype.type(0)
            for t in range(rows.shape[1]):
                overlap += rows[i, t] * rows[j, t]
            if j > i:
                for t in range(rows.shape[1]):
                    rows[i, t] -= overlap * rows[j, t]
            elif overlap > 0:
                scale = rows.dtype.type(1 / np.sqrt(overlap))
                for t in range(rows.shape[1]):
                    rows[i, t] *= scale


@vector_kernel
def _follow(matrix: Floats, vectors: Floats, values: Floats, shift: float, powers: int, positive: Floats) -> None:
    size, order = vectors.shape
    image = np.empty_like(vectors)
    for _ in range(powers if size < order else 0):
        np.dot(vectors, matrix, image)
        for i in range(size):
            for t in range(order):
                vectors[i, t] += image[i, t] / shift
    _orthonormalise(vectors)
    np.dot(vectors, matrix, image)
    values[:], turn = np.linalg.eigh(image @ vectors.T)
    vectors[:] = turn.T @ vectors
    for i in range(size):
        weight = max(values[i], 0)
        for t in range(order):
            image[i, t] = weight * vectors[i, t]
    np.dot(vectors.T, image, positive)
