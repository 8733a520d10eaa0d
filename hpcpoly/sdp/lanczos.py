"""The ends of a large block's spectrum, by Lanczos's method."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.linalg import eigh_tridiagonal

from hpcpoly.arrays import Floats
from hpcpoly.sdp.packed import Packed

_STEPS_BETWEEN_LOOKS = 8


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """In ascending order. The values lie within the spectrum, and each is within its residual of an eigenvalue."""

    values: Floats
    residuals: Floats
    basis: Floats  # by rows
    coordinates: Floats

    def vectors(self, chosen: np.ndarray) -> Floats:
        return self.basis.T @ self.coordinates[:, chosen]

    @property
    def ends(self) -> tuple[float, float]:
        """They enclose the spectrum, unless the start was unlucky. Nothing is proved by them."""
        return float(self.values[0] - self.residuals[0]), float(self.values[-1] + self.residuals[-1])


def lanczos(matrix: Packed, most_steps: int, seed: int = 0) -> Iterator[RitzPairs]:
    """Collective over the block's ranks. Yields every few steps, and after the last one."""
    team, most_steps = matrix.team, min(most_steps, matrix.order)
    basis, diagonal, off_diagonal = np.empty((most_steps, matrix.order)), np.zeros(most_steps), np.zeros(most_steps)
    vector = np.random.default_rng(seed).standard_normal(matrix.order)
    basis[0] = vector / np.linalg.norm(vector)
    for steps in count(1):
        # The ranks' branches rest on these numbers, so all take the first rank's rounding.
        vector, diagonal[steps - 1], length = team.broadcast(
            _next(basis[:steps], matrix.times(basis[steps - 1 : steps].T))
        )
        off_diagonal[steps - 1] = length
        if not np.isfinite(length):
            raise np.linalg.LinAlgError("a block is not finite")
        last = steps == most_steps or length <= 1e-6 * max(np.abs(diagonal).max(), off_diagonal.max())
        if last or steps % _STEPS_BETWEEN_LOOKS == 0:
            values, coordinates = team.broadcast(eigh_tridiagonal(diagonal[:steps], off_diagonal[: steps - 1]))
            yield RitzPairs(values, length * np.abs(coordinates[-1]), basis[:steps], coordinates)
        if last:
            return
        np.divide(vector, length, out=basis[steps])


def _next(basis: Floats, image: Floats) -> tuple[Floats, float, float]:
    """The image less its part in the basis, its part along the last vector, and its length."""
    vector = image[:, 0]
    along = float(basis[-1] @ vector)
    for rows in (basis[-2:], basis):
        vector -= (rows @ vector) @ rows
    return vector, along, float(np.sqrt(vector @ vector))
