"""Strictly feasible points near the optimum, which an infeasible interior-point method need never visit."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.sdp.interior_point import central_target
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.newton_system import NewtonSystem, Point
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.subdomain import Subdomain
from hpcpoly.timing import phase
from hpcpoly.tuning import routes as tuning


def feasible_path(sdp: BlockSdp, start: Iterate, monitor: Monitor) -> Iterator[Iterate | None]:
    """From an interior iterate, Newton steps remove the residuals while μ stays as it is, and only then lower it.

    Each step yields its point, or None while that is infeasible. Without an interior, none ever is feasible.
    """
    system, is_feasible = NewtonSystem(part := Subdomain(sdp)), False
    if not system.move_to(Point(*part.take(start))):
        return
    while length := _step(system, tuning.FEASIBLE_CENTRING if is_feasible else 1.0):
        monitor.counts.eigendecompositions += 1
        is_feasible = is_feasible or length == 1
        yield part.give(*system.point) if is_feasible else None


@phase("interior point")
@np.errstate(over="ignore", invalid="ignore")
def _step(system: NewtonSystem, centring: float) -> float:
    """The length of the primal step, or 0 if there is none."""
    if not system.factorise():
        return 0.0
    step = system.direction(central_target(system, centring), 0.0)
    if min(step.lengths()) < 1:
        corrected = system.direction(central_target(system, centring, step), 0.0, step)
        step = max(step, corrected, key=lambda direction: min(direction.lengths()))
    step, change = system.refined(step)
    (primal, dual), (x, y, z) = step.lengths(tuning.FEASIBLE_EDGE), system.point
    moved = min(primal, dual) > 0 and system.move_to(
        Point(x + primal * change.x, y + dual * change.y, z + dual * change.z)
    )
    return primal if moved else 0.0
