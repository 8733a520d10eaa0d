"""Quick looks at large blocks' spectra, by Lanczos's method, that steer the face search. They prove nothing."""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.sdp.cone import Cone, Part
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.lanczos import RitzPairs, lanczos
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.packed import SINGLE_NOISE
from hpcpoly.sdp.passes import blend, difference
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.tuning import projections as tuning


def central_height(sdp: BlockSdp, face: Face, held: float, monitor: Monitor) -> float:
    """Collective. Of a few t, that for which the solution nearest to t·I seems nearest to the cone.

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
        if not team.all(np.isfinite(face.project(solution) @ solution)):
            break
        distance = team.sum(sum(_negative_squares(block, solution) / block.team.size for block in _large(cone)))
        if distance >= least:
            break  # it is convex in t
        best, least = height, distance
    return best


@dataclass(frozen=True, eq=False)
class Glance:
    """How a block vector lies against the cone, on a face."""

    is_definite: bool | None  # False is certain, and None is too close to call
    # Where only a few eigenvalues are low: for each block, the U for which X + UUᵀ has them at the depth.
    lifts: list[tuple[LargeBlock, Floats]] | None = None


def glance(cone: Cone, face: Face, x: Floats, unit: float, depth: float) -> Glance:
    """Collective. Definite means by a hundredth of the depth. `unit` is a typical eigenvalue."""
    team, single = cone.team, blend(np.empty(len(x), dtype=np.float32), 0.0, 1 / unit, x)
    face.add_identity(single, -depth / unit / 100, 1.0)
    if not team.all(np.isfinite(single @ single)):
        return Glance(None)
    outside, inside, only_strays, lifts = False, True, True, []
    for block in _large(cone):
        for pairs in lanczos(block.matrix(single[block.span]), tuning.LANCZOS_STEPS):
            noise = SINGLE_NOISE * max(1.0, np.abs(pairs.values).max())
            is_deep = pairs.values[0] < -depth / unit - noise and block.size < tuning.LEAST_BOLD
            if is_deep or _count(pairs, pairs.values < -noise) > tuning.MOST_STRAYS:
                break
        outside |= pairs.values[0] < -noise
        inside &= pairs.values[0] - tuning.LANCZOS_DOUBT * pairs.residuals[0] > noise
        low = pairs.values < tuning.STRAY_DEPTH * depth / unit
        only_strays &= not is_deep and _count(pairs, low) <= tuning.MOST_STRAYS
        lifts.append((block, pairs.vectors(low) * np.sqrt(depth - unit * pairs.values[low])))
    if team.any(outside) and not team.all(only_strays):
        return Glance(False)
    # A list, so that every rank takes part in the tests of shared blocks.
    passed = [p.is_definite(single[p.span], np.zeros(p.indices.shape)) for p in cone.parts if not _is_large(p)]
    if not team.all(all(passed)):
        return Glance(False if team.any(outside) else None)
    if team.all(inside):
        return Glance(True)
    liftable = team.all(only_strays) and team.any(any(lift.size for _, lift in lifts))
    return Glance(False if team.any(outside) else None, lifts if liftable else None)


def _count(pairs: RitzPairs, chosen: Bools) -> float:
    """About how many eigenvalues these Ritz values stand for."""
    return float(pairs.basis.shape[1] * np.sum(pairs.coordinates[0, chosen] ** 2))


def _large(cone: Cone) -> list[LargeBlock]:
    return [part for part in cone.parts if _is_large(part)]


def _is_large(part: Part) -> TypeGuard[LargeBlock]:
    return isinstance(part, LargeBlock) and part.size >= tuning.LEAST_FILTERED


def _negative_squares(block: LargeBlock, vector: Floats) -> float:
    """The sum of the squares of the negative eigenvalues, estimated by Gauss quadrature."""
    *_, pairs = lanczos(block.matrix(vector[block.span]), tuning.CENTRAL_STEPS)
    return float(block.size * np.sum((pairs.coordinates[0] * np.minimum(pairs.values, 0)) ** 2))
