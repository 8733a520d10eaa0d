"""Checked evidence that one side of an SDP is infeasible."""

import numpy as np
from scipy.sparse import diags_array

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.sdp.assembly import entry_positions, whole_problem
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.problem import BlockSdp, RawSdp

_MOST_ROWS = 4000


def infeasible_side(raw: RawSdp, sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> str | None:
    """In SDPA's terms, if the iterate gives a checked ray.

    A first-order method's ray lies on the cone's edge, so a little of the identity is tried with it.
    """
    team, x, y, identity = sdp.team, iterate.x, iterate.y, sdp.cone.identity()
    inward = sdp.solve_normal(sdp.operator(identity), 1e-8, monitor)
    sizes = team.norm(x) / team.norm(identity), team.norm(y) / (team.norm(inward) or 1.0)
    for share in (0.0, 1e-3, 3e-2, 0.3):
        if separates(raw, share * sizes[1] * inward - y):
            return "dual"
        if is_improving_ray(sdp, x + share * sizes[0] * identity):
            return "primal"
    return None


def separates(
    sdp: RawSdp, w: Floats, extra_radii: Floats | float = 0.0, b_radii: Floats | None = None, held: bool = False
) -> bool:
    """Whether A*(w) is in the dual cone and bᵀw < 0, so that A(X) = b has no solution in the cone.

    Each block of A*(w) must be definite by more than its rounding, apart from rows that are exactly zero.
    Free numbers must get exactly zero; with `held`, the caller has shown that of a w that rounds to this one.
    """
    team, cone, extras = sdp.cone.team, sdp.cone, sdp.extras
    doubt = 2 * (sdp.rows.total + 4) * UNIT_ROUNDOFF * np.abs(sdp.b) + (0 if b_radii is None else 2 * b_radii)
    if not team.dot(sdp.b, w) + team.dot(doubt, np.abs(w)) < -1e-200:
        return False

    factors, halves = np.ones(len(sdp.mapped)), np.where(extras.left == extras.right, 1.0, 0.5)
    terms = np.bincount(extras.entries, minlength=1)[extras.entries]
    rounding = 2 * (terms + 2) * UNIT_ROUNDOFF * np.abs(extras.values) + 4 * extra_radii

    matrix = sdp.operator(factors, 1.0, extras.values * halves).adjoint(w)
    errors = sdp.operator(0 * factors, 1.0, rounding + 1e-300).adjoint(np.where(w != 0, np.abs(w) + 1e-10, 0))
    sizes = np.abs(matrix) + errors
    if held:
        sizes[cone.layout.free_span] = 0
    if team.any(sizes[cone.layout.free_span].any() or not np.isfinite(sizes).all()):
        return False

    ones = np.ones((len(sdp.mapped), 1))
    idle = cone.times(sizes, ones)[:, 0] == 0
    diagonal = np.where(idle, 1.0, cone.diagonal(matrix))
    if not ((diagonal > 1e-200) & (diagonal < 1e200)).all():
        return False
    cone.add_diagonal(matrix, 1.0 * idle)
    scales = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    cone.scale(matrix, scales)
    cone.scale(errors, scales)
    # The scaled diagonal is below 2, so 2N bounds the trace in Cholesky's backward error.
    orders = np.pad(np.repeat(cone.layout.sizes, cone.layout.sizes), (cone.layout.free, 0))
    margins = 4 * (orders + 4) ** 2 * UNIT_ROUNDOFF + 2 * cone.times(errors, ones)[:, 0]
    return cone.is_definite(matrix, margins, weighted=False)


def is_improving_ray(sdp: BlockSdp, x: Floats) -> bool:
    """Whether some X in the cone near x has A(X) = 0 and C•X < 0, which makes the dual infeasible.

    Rows of x that have died out are set to zero. The rest must be definite by far more than the distance to A(X) = 0.
    """
    cone, team, diagonal = sdp.cone, sdp.team, sdp.cone.diagonal(x)
    if not diagonal.max(initial=0) > 0 or sdp.operator.rows.total > _MOST_ROWS:
        return False
    matrix, _, cost = whole_problem(sdp)
    positions = entry_positions(sdp)

    def whole(vector: Floats) -> Floats:
        return team.sum_array(np.bincount(positions, vector, cone.layout.total).astype(float))

    alive, support = diagonal > 1e-6 * diagonal.max(), np.ones(cone.layout.length)
    cone.scale(support, alive.astype(float))
    used = np.flatnonzero(whole(support))
    matrix, ray = matrix[:, used], whole(x)[used] / diagonal.max()
    lengths = np.sqrt(matrix.power(2).sum(axis=1))
    matrix = diags_array(1 / lengths[lengths > 0]) @ matrix[np.flatnonzero(lengths)]
    values, vectors = np.linalg.eigh((matrix @ matrix.T).toarray())
    smallest = values.min(initial=1.0)
    if not team.all(smallest > 1e-10):
        return False
    for _ in range(2):
        ray -= matrix.T @ (vectors @ (vectors.T @ (matrix @ ray) / values))
    rounding = (
        (len(ray) + cone.layout.sizes.max() ** 2) * UNIT_ROUNDOFF * np.linalg.norm(ray) * np.sqrt(len(values) + 1)
    )
    distance = team.max(10 * (np.linalg.norm(matrix @ ray) + rounding) / np.sqrt(smallest))
    corrected = np.zeros(cone.layout.total)
    corrected[used] = ray
    improves = team.all(cost @ corrected + distance * np.linalg.norm(cost) < 0)
    return improves and cone.is_definite(corrected[positions], np.where(alive, distance, -1.0))
