"""The face on which a certificate must lie if some points are global minimisers."""

from collections.abc import Sequence

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.matrices import square_places
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.face import Face
from hpcpoly.search.null_spaces import Spaces


def face_of(scaled: ScaledRelaxation, points: Sequence[Floats], binding: Sequence[Bools]) -> Face:
    """The face on which each sum of squares vanishes at each point, unless its constraint binds there.

    One that multiplies a matrix vanishes on that matrix's range.
    """
    plan, goal = scaled.relaxation.plan, scaled.relaxation.goal
    spanning = np.zeros((len(plan.monomials), len(points)))
    for k, (point, binds) in enumerate(zip(points, binding, strict=True)):
        vanishes = np.ones(len(goal.multipliers), dtype=bool)
        vanishes[goal.inequalities.start : goal.inequalities.stop] = ~binds
        # A coordinate that is zero but for rounding must not give a block a kernel.
        clean = np.where(np.abs(point) > 1e-11 * scaled.sizes, point, 0.0)
        spanning[:, k] = mono.values(plan.monomials, clean) * scaled.sdp.factors * vanishes[plan.multipliers]
    if goal.model.matrices and points:
        spanning = np.hstack([spanning[:, [k]] * _ranges(plan, point) for k, point in enumerate(points)])
    return Face(scaled.sdp.cone, spanning)


def _ranges(plan: Plan, point: Floats) -> Floats:
    """By index, columns that span the range of its block's matrix at the point. Other blocks get one column of ones."""
    goal, ranges = plan.goal, Spaces.in_model(plan.goal.model.matrices, point).ranges
    columns = np.zeros((len(goal.multipliers), max(1, *(own.shape[1] for own in ranges))))
    columns[: goal.equalities.stop, 0] = 1.0
    for first, own in zip(goal.matrices.tolist(), ranges, strict=True):
        columns[first + square_places(len(own)).diagonal(), : own.shape[1]] = own
    return columns[plan.diagonal_multipliers]
