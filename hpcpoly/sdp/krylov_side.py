"""The derivative of a projection whose smaller side is known, but none of the other side's eigenpairs."""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.sdp.packed import Packed
from hpcpoly.sdp.spectrum import SmallSide
from hpcpoly.tuning import projections as tuning


def chebyshev_degrees(sizes: Floats, reach: float) -> Ints:
    """The steps in which Chebyshev's iteration nearly inverts each M + size·I, where 0 ⪯ M ⪯ reach·I."""
    with np.errstate(divide="ignore"):
        steps = np.arccosh(1 / tuning.HESSIAN_ERROR) / np.arccosh(1 + 2 * sizes / reach)
    return np.ceil(np.clip(steps, 1, 1e6)).astype(np.int64)


class KrylovSide(SmallSide):
    """The other side is the semidefinite matrix M = unit·rest + shift·I, on the complement of the vectors.

    Its weights are |λ|·(M + |λ|)⁻¹. A fixed polynomial stands for each inverse, so the derivative is linear and
    symmetric, and lies within a few percent of the exact one in every direction.
    """

    def __init__(
        self, positive: bool, values: Floats, vectors: Floats, rest: Packed, unit: float, shift: float, reach: float
    ) -> None:
        self.positive, self.values, self._vectors = positive, values, vectors
        self._rest, self._unit, self._shift, self._reach = rest, unit, shift, reach + shift

    def vectors(self, start: int, stop: int) -> Floats:
        return self._vectors[:, start:stop]

    def weigh(self, values: Floats, columns: Floats) -> Floats:
        own, sizes = self._vectors, np.abs(values)
        along = own @ (own.T @ columns)
        across = columns - along
        solved = self._solve(sizes, across)
        # The derivative has the weights ω on a positive side, and 1 − ω on a negative one. Either may be tiny.
        across = sizes * solved if self.positive else across - self._times(solved)
        return np.asarray(across - own @ (own.T @ across) + along / 2)

    def _times(self, thin: Floats) -> Floats:
        scale = self._rest.team.broadcast(float(np.abs(thin).max(initial=0))) or 1.0
        return self._unit * scale * self._rest.times(thin / scale) + self._shift * thin

    def _solve(self, sizes: Floats, right_sides: Floats) -> Floats:
        """Chebyshev's iteration for (M + size·I)·x = right side, column by column."""
        degrees = self._rest.team.broadcast(chebyshev_degrees(sizes, self._reach))
        radius = self._reach / 2
        centres, residuals = sizes + radius, right_sides.copy()
        ratios, steps = radius / centres, residuals / centres
        solutions = steps.copy()
        for degree in range(1, degrees.max(initial=0)):
            on = degrees > degree
            residuals[:, on] -= self._times(steps[:, on]) + sizes[on] * steps[:, on]
            following = 1 / (2 * centres / radius - ratios)
            steps, ratios = following * (ratios * steps + 2 / radius * residuals) * on, following
            solutions += steps
        return solutions
