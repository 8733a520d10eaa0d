"""The face on which a certificate must lie if some points are global minimisers."""

from collections.abc import Sequence

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.face import Face


def face_of(scaled: ScaledRelaxation, points: Sequence[Floats], binding: Sequence[Bools]) -> Face:
    """The face on which each sum of squares vanishes at each point, unless its constraint binds there."""
    plan, goal = scaled.relaxation.plan, scaled.relaxation.goal
    spanning = np.zeros((len(plan.monomials), len(points)))
    for k, (point, binds) in enumerate(zip(points, binding, strict=True)):
        vanishes = np.ones(len(goal.multipliers), dtype=bool)
        vanishes[goal.inequalities.start : goal.inequalities.stop] = ~binds
        # A coordinate that is zero but for rounding must not give a block a kernel.
        clean = np.where(np.abs(point) > 1e-11 * scaled.sizes, point, 0.0)
        spanning[:, k] = mono.values(plan.monomials, clean) * scaled.sdp.factors * vanishes[plan.multipliers]
    return Face(scaled.sdp.cone, spanning)
