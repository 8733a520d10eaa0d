"""From a relaxation's multipliers to a step that the checker can repeat."""

import numpy as np

from hpcpoly.branching.box import Box
from hpcpoly.branching.facts import PRODUCT, ROW, Block, Sum, multiplied_out
from hpcpoly.branching.semidefinite.cliques import lengths_of
from hpcpoly.branching.semidefinite.constraints import shapes_and_points
from hpcpoly.branching.semidefinite.cuts import Cuts
from hpcpoly.branching.semidefinite.polyhedron import ROOT_2
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.relaxation import Dual

# The slack is shifted by this share of its size more than it needs, so that its Cholesky factor exists.
_MARGIN = 1e-13
# With this, |u| ≤ 1 holds in spite of rounding.
_INSIDE = 1 - 2.0**-48


def prove(box: Box, frame: Frame, cuts: Cuts, dual: Dual, with_objective: bool = True) -> None:
    """z − bound is the sum of z − g, the cuts, multiples of 1 − uᵢ², and the squares of the shifted slack."""
    lifted, free = box.lifted, frame.free
    shifts = dual.shifts + _MARGIN * float(np.linalg.norm(dual.slack)) + 1e-100
    try:
        factor = np.linalg.cholesky(dual.slack + np.diag(shifts)).T
    except np.linalg.LinAlgError:
        return
    diagonal, of_facts, of_cliques = cuts.parts(2 * dual.multipliers)
    centres, radii = frame.centres[free], frame.radii[free]
    used = of_cliques > 0
    weights = of_cliques[used] / lengths_of(cuts.cliques[used])
    block = Block(free, centres, _INSIDE / radii, factor, cuts.cliques[used].astype(np.int64), weights)

    # 1 − u² is −(x − lower)·(x − upper)/radius², which for a binary variable or a spin is 0 as it stands.
    ends = np.column_stack(
        (np.minimum(frame.lower[free], centres - radii), np.maximum(frame.upper[free], centres + radii))
    )
    shapes, points = shapes_and_points(frame, cuts.names)
    shapes = np.vstack(([ROW, 0, 0], np.column_stack((np.full(len(free), PRODUCT), free, free)), shapes))
    facts = multiplied_out(lifted, shapes, np.vstack(([0.0, 0.0], ends, points)), box.bounds)
    of_ends = -(diagonal[1:] / ROOT_2 + shifts[1:]) / radii**2
    multipliers = np.concatenate(([float(with_objective)], of_ends, of_facts * cuts.facts.scales))
    box.deduce(Sum(lifted, facts, multipliers, (block,), fold=True), lifted.z)


def prove_by_objective(box: Box) -> None:
    """For a box that is a point."""
    facts = multiplied_out(box.lifted, np.array([[ROW, 0, 0]]), np.zeros((1, 2)), box.bounds)
    box.deduce(Sum(box.lifted, facts, np.ones(1), fold=True), box.lifted.z)
