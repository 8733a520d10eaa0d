"""The positive part of a symmetric matrix, and its change to first order, which costs a tenth as much."""

import numpy as np
from scipy.linalg import lapack

from hpcpoly.arrays import Floats
from hpcpoly.jit import vector_kernel


class PositivePart:
    """Of W = Σ λᵢ·qᵢqᵢᵀ, from its lower triangle.

    The derivative is H ↦ Σⱼ (pⱼqⱼᵀ + qⱼpⱼᵀ) over λⱼ > 0, with pⱼ = Σᵢ ωᵢⱼ·qᵢqᵢᵀ·Hqⱼ. The weight ωᵢⱼ is ½ for λᵢ > 0,
    and else λⱼ/(λⱼ − λᵢ). Its eigenvalues lie in [0, 1], so steps that use it for the projection stay stable.
    """

    def __init__(self, matrix: Floats, is_rough: bool) -> None:
        values, vectors, failed = (lapack.ssyevd if is_rough else lapack.dsyevd)(matrix.T, lower=0)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues do not converge")
        self.factor, self._vectors, self._weights = _parts(values, vectors.T)  # V, with VᵀV the positive part
        self.matrix = self.factor.T @ self.factor

    def follow(self, change: Floats) -> None:
        """Moves the lower triangle of `matrix` as W moves by that of `change`, which is in single precision."""
        if len(self.factor):
            _follow(change, self._vectors, self._weights, self.matrix)


@vector_kernel
def _parts(values: Floats, vectors: Floats) -> tuple[Floats, Floats, Floats]:
    order, first = len(values), (values <= 0).sum()
    factor, weights = np.empty((order - first, order)), np.empty((order - first, order), np.float32)
    for j in range(order - first):
        value = values[first + j]
        for i in range(order):
            factor[j, i] = np.sqrt(value) * vectors[first + j, i]
            weights[j, i] = value / (value - values[i]) if i < first else 0.5
    return factor, vectors.astype(np.float32), weights


@vector_kernel
def _follow(change: Floats, vectors: Floats, weights: Floats, positive: Floats) -> None:
    order = len(change)
    for i in range(order):
        for j in range(i):
            change[j, i] = change[i, j]
    own = vectors[order - len(weights) :]
    coordinates = (own @ change) @ vectors.T
    coordinates *= weights
    np.dot(own.T, coordinates @ vectors, change)
    for i in range(order):
        for j in range(i + 1):
            positive[i, j] += change[i, j] + change[j, i]
