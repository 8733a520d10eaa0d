"""Quick looks at large blocks' spectra, by Lanczos's method, that steer the face search. They prove nothing."""

from typing import TypeGuard

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.blending import blend, difference
from hpcpoly.sdp.cone import Cone, Part
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.lanczos import lanczos
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.packed import SINGLE_NOISE
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.tuning import projections as tuning


def central_height(sdp: BlockSdp, face: Face, held: float, monitor: Monitor) -> float:
    """Collective. The t for which the solution nearest to t·I lies about nearest to the cone.

    The solution of least norm spreads a block's diagonal over all entries that share its rows. That makes a few huge
    eigenvalues, and leaves the others low. Starting from t·I takes much of it back.
    """
    cone, team, operator = sdp.cone, sdp.team, sdp.operator
    x = cone.zeros()
    x[sdp.cost_entries] = held
    wanted = sdp.residual(x)
    x[sdp.cost_entries] = 0
    cone.add_diagonal(x, np.ones(len(sdp.factors)))
    identity_rows = operator(x)
    of_wanted, of_identity = (sdp.solve_normal(rows, 0.1, monitor) for rows in (wanted, identity_rows))
    # This t brings the solution nearest to t·I. It is too high where the huge eigenvalues differ much in size.
    fitted = team.dot(of_identity, wanted) / (team.dot(of_identity, identity_rows) or 1.0)
    if not 0 < fitted < np.inf:
        return 0.0
    best, least, single = 0.0, np.inf, np.empty(len(x), dtype=np.float32)
    for height in (fitted * share for share in tuning.CENTRAL_SHARES):
        solution = operator.adjoint(difference(of_identity, of_wanted, -1.0, height), out=single)
        cone.add_diagonal(solution, np.full(len(sdp.factors), height))
        face.project(solution)
        distance = team.sum(sum(_negative_squares(block, solution) / block.team.size for block in _large(cone)))
        if distance >= least:
            break  # it is convex in t
        best, least = height, distance
    return best


def looks_definite(cone: Cone, face: Face, x: Floats, unit: float, margin: float) -> bool | None:
    """Collective. Whether X exceeds the margin on the face. False is certain, and None is too close to call."""
    single = blend(np.empty(len(x), dtype=np.float32), 0.0, 1 / unit, x)
    face.add_identity(single, -margin / unit, 1.0)
    if not cone.team.all(np.isfinite(single @ single)):
        return None
    outside, inside = False, True
    for block in _large(cone):
        for pairs in lanczos(block.matrix(single[block.span]), tuning.LANCZOS_STEPS):
            noise = SINGLE_NOISE * max(1.0, np.abs(pairs.values).max())
            if pairs.values[0] < -noise:
                outside = True
                break
        inside &= pairs.values[0] - tuning.LANCZOS_DOUBT * pairs.residuals[0] > noise
    if cone.team.any(outside):
        return False
    for part in cone.parts:
        if not _is_large(part):
            inside &= bool(part.are_definite(single[part.span], np.zeros(part.indices.shape)).all())
    return cone.team.all(inside) or None


def _large(cone: Cone) -> list[LargeBlock]:
    return [part for part in cone.parts if _is_large(part)]


def _is_large(part: Part) -> TypeGuard[LargeBlock]:
    return isinstance(part, LargeBlock) and part.size >= tuning.LEAST_FILTERED


def _negative_squares(block: LargeBlock, vector: Floats) -> float:
    """The sum of the squares of the negative eigenvalues, estimated by Gauss quadrature."""
    *_, pairs = lanczos(block.matrix(vector[block.span]), tuning.CENTRAL_STEPS)
    return float(block.size * np.sum((pairs.coordinates[0] * np.minimum(pairs.values, 0)) ** 2))
