"""Matrix inequalities as rows of the local solvers' constraints.

An augmented Lagrangian needs of a constraint only the projection onto its cone. For a matrix that takes the negative
eigenvalues, and is well behaved also where they are multiple. The rows of one matrix must then share one penalty.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial.matrices import Matrices
from hpcpoly.polynomial.table import Table
from hpcpoly.search.circuit import Matrix, assemble
from hpcpoly.search.evaluator import largest_coefficients
from hpcpoly.tuning import matrices as tuning

_ROOT_2 = float(np.sqrt(2))
_triangle = cache(np.tril_indices)


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """The entries of some matrices, as the constraints from `first` on.

    Those off the diagonal are multiplied by √2, so that a matrix's rows have its Frobenius norm.
    """

    matrices: Matrices
    first: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.matrices.entries))

    @cached_property
    def table(self) -> Table:
        """After a congruence that brings the largest coefficient on each diagonal entry near 1."""
        matrices, largest = self.matrices, largest_coefficients(self.matrices.entries)
        sizes = np.where(largest > 0, largest, matrices.largest(largest)[matrices.owners])
        return matrices.entries.scaled(self._weights * matrices.balancing(2.0 ** np.frexp(sizes)[1].clip(-1000, 1000)))

    @property
    def cost(self) -> float:
        """Modelled nanoseconds for `negative_parts` at one point."""
        return float(np.sum(tuning.EIGEN_COST[0] + tuning.EIGEN_COST[1] * self.matrices.orders**2))

    def evened(self, by_row: Floats) -> Floats:
        """In place, with each matrix's largest number in all its rows."""
        by_row[..., self.span] = self.matrices.largest(by_row[..., self.span])[..., self.matrices.owners]
        return by_row

    def negative_parts(self, values: Floats) -> Floats:
        """Of the matrices, along the last axis. One that is not finite stays so."""
        own = values[..., self.span] / self._weights
        finite = np.isfinite(own)
        parts = np.where(finite, own, 0.0)
        for places in self.matrices.stacks:
            eigenvalues, vectors = np.linalg.eigh(parts[..., places])
            parts[..., places] = (vectors * np.minimum(eigenvalues, 0.0)[..., None, :]) @ vectors.mT
        return np.where(finite, parts * self._weights, np.nan)

    def frame(self, values: Floats, equal: Bools, sparse: bool) -> tuple[Matrix, Floats]:
        """Orthonormal rows R and weights 0 < w ≤ 1, such that Rᵀ·diag(w)·R is the derivative of all the shortfalls.

        In a matrix's eigenvectors, w is 1 for a pair of negative eigenvalues, and less if only one is negative.
        """
        is_active = equal | (values < 0)
        is_active[self.span] = False
        count, scalars = int(is_active.sum()), np.flatnonzero(is_active)
        rows, columns, entries, weights = [np.arange(count)], [scalars], [np.ones(count)], [np.ones(count)]
        own = np.where(np.isfinite(values[self.span]), values[self.span] / self._weights, 0.0)
        for places in self.matrices.stacks:
            eigenvalues, vectors = np.linalg.eigh(own[places])
            i, j = _triangle(places.shape[1])
            # The eigenvalues ascend, so in a pair the j-th is the lower.
            which, pairs = np.nonzero(eigenvalues[:, j] < 0)
            low, high = eigenvalues[which, j[pairs]], eigenvalues[which, i[pairs]]
            v, w = vectors[which, :, i[pairs]], vectors[which, :, j[pairs]]
            halves = np.where(i == j, 1 / _ROOT_2, 1.0)
            entries.append(((v[:, i] * w[:, j] + v[:, j] * w[:, i]) * halves * halves[pairs, None]).ravel())
            columns.append(self.first + places[:, i, j][which].ravel())
            rows.append(np.arange(count, count := count + len(pairs)).repeat(len(i)))
            weights.append(low / (low - np.maximum(high, 0.0)))
        triples: list[Ints] = [np.concatenate(part) for part in (rows, columns, entries)]
        return assemble(triples[0], triples[1], triples[2], (count, len(values)), sparse), np.concatenate(weights)

    def identity(self, count: int) -> Floats:
        """For so many rows: 1 for each scalar, and the unit matrices."""
        ones = np.ones(count)
        ones[self.span] = self.matrices.is_diagonal
        return ones

    @cached_property
    def _weights(self) -> Floats:
        return np.where(self.matrices.is_diagonal, 1.0, _ROOT_2)
