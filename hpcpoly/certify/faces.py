"""The face on which a certificate must lie if some points are global minimisers."""

from collections.abc import Sequence

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.face import Face
from hpcpoly.search.multipliers import NULL_EIGENVALUE, spectra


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
    goal, matrices = plan.goal, plan.goal.model.matrices
    factors, values, stacks = spectra(matrices, point)
    columns = np.zeros((len(goal.multipliers), matrices.orders.max()))
    columns[: goal.equalities.stop, 0] = 1.0
    for places, eigenvalues, vectors in zip(matrices.stacks, values, stacks, strict=True):
        diagonal = places.diagonal(axis1=1, axis2=2)
        kept = np.where((eigenvalues[:, None, :] > NULL_EIGENVALUE) & (np.abs(vectors) > 1e-11), vectors, 0.0)
        columns[goal.equalities.stop + diagonal, : places.shape[1]] = kept / np.sqrt(factors[diagonal])[:, :, None]
    return columns[plan.diagonal_multipliers][:, columns.any(axis=0)]
