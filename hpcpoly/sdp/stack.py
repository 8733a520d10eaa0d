"""Small blocks of one size, handled in batched calls.

Entries are packed as in `parallel.layout`, with off-diagonal ones times √2, so that the dot product is the trace
inner product. `LargeBlock` has the same methods, for a batch of one.
"""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.layout import Layout, StackPlace
from hpcpoly.parallel.team import Team

# Applies the derivative of a projection to packed entries, in place.
Derivative = Callable[[Floats], None]


class Stack:
    """This rank's small blocks of one order, worked on as a batch."""

    team = Team()

    def __init__(self, layout: Layout, place: StackPlace) -> None:
        self.span, self.blocks, self.size = place.span, place.blocks, place.size
        self.indices = layout.index_offsets[place.blocks, None] + np.arange(place.size)
        self.columns, self.rows = np.triu_indices(place.size)
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2.0))
        self._places = np.empty((place.size, place.size), dtype=np.int64)
        self._places[self.rows, self.columns] = self._places[self.columns, self.rows] = np.arange(len(self.rows))

    def matrices(self, packed: Floats) -> Floats:
        return np.take(self._by_block(packed) / self.weights, self._places, axis=1)

    def packed(self, matrices: Floats) -> Floats:
        flat = matrices.reshape(len(matrices), -1)
        return (np.take(flat, self.rows * self.size + self.columns, axis=1) * self.weights).ravel()

    def diagonals(self, packed: Floats) -> Floats:
        return self._by_block(packed)[:, self._places.diagonal()]

    def add_diagonals(self, packed: Floats, values: Floats) -> None:
        self._by_block(packed)[:, self._places.diagonal()] += values

    def scale(self, packed: Floats, factors: Floats) -> None:
        """Xᵢⱼ times factorᵢ·factorⱼ."""
        self._by_block(packed)[:] *= factors[:, self.rows] * factors[:, self.columns]

    def times(self, packed: Floats, thin: Floats) -> Floats:
        return self.matrices(packed) @ thin

    def add_products(self, packed: Floats, left: Floats, right: Floats) -> None:
        """X += left·rightᵀ + right·leftᵀ."""
        product = left @ right.mT
        packed += self.packed(product + product.mT)

    def smallest_eigenvalues(self, packed: Floats) -> Floats:
        return np.linalg.eigvalsh(self.matrices(packed))[:, 0]

    def is_definite(self, packed: Floats, margins: Floats, weighted: bool = True) -> bool:
        """Whether Cholesky's method gets through every X − diag(margins). Unless `weighted`, no entry has the √2."""
        matrices = self.matrices(packed) if weighted else np.take(self._by_block(packed), self._places, axis=1)
        matrices[:, *np.diag_indices(self.size)] -= margins
        try:
            return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
        except np.linalg.LinAlgError:
            return False

    def project(self, packed: Floats, differentiable: bool = False) -> "StackDerivative | None":
        """Project on the semidefinite cone, in place."""
        if self.size == 1:
            values, vectors = packed[:, None].copy(), np.ones((len(packed), 1, 1))
            np.maximum(packed, 0, out=packed)
        else:
            values, vectors = np.linalg.eigh(self.matrices(packed))
            packed[:] = self.packed((vectors * np.maximum(values, 0)[:, None, :]) @ vectors.mT)
        return StackDerivative(self, values, vectors) if differentiable else None

    def _by_block(self, packed: Floats) -> Floats:
        return packed.reshape(len(self.blocks), -1)


def whole_stacks(layout: Layout) -> list[Stack]:
    """All of this rank's blocks as stacks, the large ones too. None may be shared."""
    large = (StackPlace(place.span, np.array([place.block]), place.triangle.order) for place in layout.large)
    return [Stack(layout, place) for place in (*layout.stacks, *large)]


class StackDerivative:
    """H ↦ Q(Ω ∘ QᵀHQ)Qᵀ, where Ωᵢⱼ = (λᵢ₊ + λⱼ₊)/(|λᵢ| + |λⱼ|)."""

    def __init__(self, stack: Stack, values: Floats, vectors: Floats) -> None:
        positive, absolute = np.maximum(values, 0), np.abs(values) + 1e-300
        self.omega = (positive[:, :, None] + positive[:, None, :]) / (absolute[:, :, None] + absolute[:, None, :])
        self.stack, self.vectors = stack, vectors

    def __call__(self, packed: Floats) -> None:
        if self.stack.size == 1:
            packed *= self.omega.ravel()
        else:
            q = self.vectors
            packed[:] = self.stack.packed(q @ (self.omega * (q.mT @ self.stack.matrices(packed) @ q)) @ q.mT)
