"""The few eigenpairs on one side of zero, by a restarted block Krylov method that starts from a guess at them."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.sdp.packed import Packed
from hpcpoly.tuning import projections as tuning


class Subspace:
    """Ritz pairs of sign·W, in ascending order. Every method is collective over the block's ranks.

    The ranks' branches rest on these numbers, so all take the first rank's rounding.
    """

    def __init__(self, matrix: Packed, sign: float) -> None:
        self._matrix, self._sign, self._team = matrix, sign, matrix.team
        # By rows: an orthonormal basis, and its images.
        self._basis = self._images = np.zeros((0, matrix.order))
        self._projected = np.zeros((0, 0))
        self.values, self._coordinates = np.zeros(0), np.zeros((0, 0))

    def vectors(self, count: int) -> Floats:
        return np.asarray(self._coordinates[:, :count].T @ self._basis).T

    def residuals(self, count: int) -> tuple[Floats, Floats]:
        """Those of the lowest pairs, and their lengths."""
        coordinates = self._coordinates[:, :count].T
        rows = coordinates @ self._images - (coordinates * self.values[:count, None]) @ self._basis
        return rows.T, self._team.broadcast(np.sqrt(np.einsum("ij,ij->i", rows, rows)))

    def extend(self, directions: Floats, wanted: int) -> int:
        """Returns how many of the directions were new. A full basis is first cut to a few more pairs than `wanted`."""
        stopping.check()
        if len(self.values) + directions.shape[1] > tuning.BASIS_ROOM + 4 * wanted:
            self._restart(tuning.BASIS_ROOM // 3 + 2 * wanted)
        new = self._team.broadcast(_orthonormal_beside(self._basis, directions.T))
        if len(new):
            images, old = self._sign * self._matrix.times(new.T).T, len(self._basis)
            self._basis, self._images = np.vstack((self._basis, new)), np.vstack((self._images, images))
            projected = np.zeros((len(self._basis), len(self._basis)))
            projected[:old, :old], projected[old:] = self._projected, images @ self._basis.T
            self._projected = self._team.broadcast(projected)
            self.values, self._coordinates = self._team.broadcast(np.linalg.eigh(self._projected))
        return len(new)

    def _restart(self, kept: int) -> None:
        coordinates, self.values = self._coordinates[:, :kept].T, self.values[:kept]
        self._basis, self._images = coordinates @ self._basis, coordinates @ self._images
        self._projected, self._coordinates = np.diag(self.values), np.eye(len(self.values))


def _orthonormal_beside(basis: Floats, rows: Floats) -> Floats:
    """Orthonormal rows for what these add to the basis. The second round mends the first one's rounding."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    for least in (1e-13, 0.25):
        rows = rows - (rows @ basis.T) @ basis
        squares, turns = np.linalg.eigh(rows @ rows.T)
        kept = squares > least
        rows = (turns[:, kept] / np.sqrt(squares[kept])).T @ rows
    return rows
