"""Diagonal scalings of the blocks, from the data or from an iterate."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.sdp.problem import BlockSdp, RawSdp


def equilibrating_factors(raw: RawSdp) -> Floats:
    """A few sweeps of Ruiz's method, which evens out the coefficients in each row of each block."""
    extras, factors, team = raw.extras, np.ones(len(raw.mapped)), raw.cone.team
    for _ in range(8):
        sdp = raw.scaled(factors)
        squares = sdp.operator.extra_weights**2 / raw.rows.to_ghosts(sdp.diagonal)[raw.extra_targets]
        loads = team.sum_array(
            sum(np.bincount(side, squares, len(factors)) for side in (extras.left, extras.right)) + 0.0 * factors
        )
        loads = np.where(loads > 0, loads / (np.median(loads[loads > 0]) if loads.any() else 1), 1)
        factors = np.clip(factors * loads**-0.2, 1e-4, 1e4)
    return factors


def balanced_factors(sdp: BlockSdp, iterate: Iterate) -> Floats | None:
    """Factors that bring the diagonals of X and Z closer to each other; None if they are close already."""
    diagonals = [np.abs(sdp.cone.diagonal(vector)) for vector in (iterate.x, iterate.z)]
    if not all(diagonal.any() and np.isfinite(diagonal).all() for diagonal in diagonals):
        return None
    primal, dual = (diagonal / diagonal.mean() + 1e-4 for diagonal in diagonals)
    change = (primal / dual) ** 0.25
    change[: sdp.cone.layout.free] = 1
    return sdp.factors * change if change.max() > 1.5 * change.min() else None
