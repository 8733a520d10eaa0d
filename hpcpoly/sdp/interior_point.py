"""A primal-dual interior-point method, for SDPs whose Schur complement is small or sparse enough to factorise.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling, from an infeasible start.
"""

from collections.abc import Iterator

import numpy as np

from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.newton_system import NewtonSystem, Point
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.subdomain import Subdomain, analysis_of
from hpcpoly.timing import phase


def central_start(sdp: BlockSdp) -> Iterate:
    identity = sdp.cone.identity()
    return Iterate(identity, np.zeros(len(sdp.b)), 10 * identity, 1.0)


def step_seconds(sdp: BlockSdp) -> float:
    """Collective. One step's modelled work, from the SDP's real pattern. `interior_point` reuses the analysis."""
    return analysis_of(sdp).step_seconds


def interior_point(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Iterator[Residuals]:
    """Advances an interior iterate and yields after each step. It ends when rounding errors stop its progress."""
    part = Subdomain(sdp)
    system = NewtonSystem(part)
    before = _merit(sdp, iterate, sdp.residuals(iterate))
    if not system.move_to(Point(*part.take(iterate))):
        return
    while _step(system):
        monitor.counts.eigendecompositions += 1
        following = part.give(*system.point)
        merit = _merit(sdp, following, residuals := sdp.residuals(following))
        if not merit < (10 * before if before < 1e-7 else 1e30) or sdp.team.norm(following.y) > 1e30:
            return
        iterate.x, iterate.y, iterate.z, before = following.x, following.y, following.z, merit
        yield residuals
        if merit < 1e-14:
            return


def _merit(sdp: BlockSdp, iterate: Iterate, residuals: Residuals) -> float:
    return max(residuals.primal_norm, residuals.dual_norm, sdp.team.dot(iterate.x, iterate.z))


@phase("interior point")
def _step(system: NewtonSystem) -> bool:
    if not system.factorise() or (predictor := system.direction(0.0, None, 1.0)) is None:
        return False
    shortest = min(predictor.lengths)
    centring = float(np.clip(system.mu_after(predictor) / (system.mu or 1.0), 1e-3, 1)) ** max(1.0, 3 * shortest**2)
    # The residuals fall no faster than μ. Else, where one side has no interior, the other side runs off.
    step = system.direction(centring, predictor, 0.9 + 0.09 * shortest)
    if step is None or max(step.lengths) < 1e-4:
        return False
    # Near the end, rounding errors can carry a step of the computed length out of the cone.
    return any(system.move_to(system.after(step, 0.6**attempt)) for attempt in range(5))
