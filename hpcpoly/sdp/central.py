"""Where the face search starts.

The solution of least norm spreads a large block's diagonal over all entries that share its rows. That makes a few huge
eigenvalues, and leaves the others low. The solution nearest to a multiple of the identity takes much of it back.
"""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.blending import blend
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.lanczos import lanczos
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.tuning import projections as tuning


def central_height(sdp: BlockSdp, face: Face, held: float, monitor: Monitor) -> float:
    """Collective. The t for which the solution nearest to t·I lies about nearest to the cone."""
    cone, team, operator = sdp.cone, sdp.team, sdp.operator
    if cone.layout.sizes.max(initial=0) < tuning.LEAST_FILTERED:
        return 0.0
    x = cone.zeros()
    x[sdp.cost_entries] = held
    wanted = sdp.residual(x)
    x[sdp.cost_entries] = 0
    cone.add_diagonal(x, np.ones(len(sdp.factors)))
    identity_rows = operator(x)
    del x
    of_wanted, of_identity = (sdp.solve_normal(rows, 0.1, monitor) for rows in (wanted, identity_rows))
    # This t brings the solution nearest to t·I. It is too high where the huge eigenvalues differ much in size.
    fitted = team.dot(of_identity, wanted) / (team.dot(of_identity, identity_rows) or 1.0)
    if not 0 < fitted < np.inf:
        return 0.0
    best, least = 0.0, np.inf
    for height in (fitted * share for share in tuning.CENTRAL_SHARES):
        solution = operator.adjoint(blend(of_wanted.copy(), 1.0, -height, of_identity))
        cone.add_diagonal(solution, np.full(len(sdp.factors), height))
        face.project(solution)
        blocks = [part for part in cone.parts if isinstance(part, LargeBlock)]
        distance = team.sum(sum(_negative_squares(block, solution) / block.team.size for block in blocks))
        if distance >= least:
            break  # it is convex in t
        best, least = height, distance
    return best


def _negative_squares(block: LargeBlock, vector: Floats) -> float:
    """The sum of the squares of the negative eigenvalues, estimated by Gauss quadrature."""
    *_, pairs = lanczos(block.matrix(vector[block.span]), tuning.CENTRAL_STEPS)
    return float(block.size * np.sum((pairs.coordinates[0] * np.minimum(pairs.values, 0)) ** 2))
