"""A primal-dual interior-point method, for SDPs whose Schur complement is small or sparse enough to factorise.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling, from an infeasible start, with further correctors.
"""

from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.newton_system import Direction, NewtonSystem, Point
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.subdomain import Subdomain, analysis_of
from hpcpoly.timing import phase
from hpcpoly.tuning import interior_point as tuning


def central_start(sdp: BlockSdp) -> Iterate:
    """From (I, 0, I), marked as cold, `interior_point` first moves to a start that suits the data."""
    return Iterate(sdp.cone.identity(), np.zeros(len(sdp.b)), sdp.cone.identity(), 1.0, {"cold": 1.0})


def step_seconds(sdp: BlockSdp) -> float:
    """Collective. One step's modelled work, from the SDP's real pattern. `interior_point` reuses the analysis."""
    return analysis_of(sdp).step_seconds


def interior_point(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Iterator[Residuals]:
    """Advances an interior iterate and yields after each step. It ends when rounding errors stop its progress."""
    part, correctors, before = Subdomain(sdp), analysis_of(sdp).correctors, np.inf
    system = NewtonSystem(part)
    if not system.move_to(Point(*part.take(iterate))) or (iterate.numbers.get("cold") and not _start(system)):
        return
    while _step(system, correctors):
        monitor.counts.eigendecompositions += 1
        following = part.give(*system.point)
        residuals = sdp.residuals(following)
        merit = max(residuals.primal_norm, residuals.dual_norm, sdp.team.dot(following.x, following.z))
        if not merit < (10 * before if before < 1e-7 else 1e30) or sdp.team.norm(following.y) > 1e30:
            return
        iterate.x, iterate.y, iterate.z, before = following.x, following.y, following.z, merit
        iterate.numbers.pop("cold", None)
        yield residuals
        if merit < 1e-14:
            return


@phase("interior point")
def _start(system: NewtonSystem) -> bool:
    """Mehrotra's start: the least solutions of the equations, shifted well into the cone."""
    if not system.factorise():
        return False
    identity, (x, y, z) = system.point.x, system.least_squares()
    x, z = (side + 1.5 * system.team.max(system.scaling.reach(side, tuning.LEAST_SHIFT)) * identity for side in (x, z))
    shift = tuning.START_SHIFT * system.mean_product(x, z)
    x_shift, z_shift = (shift / (system.mean_product(side, identity) or 1.0) for side in (z, x))
    return system.move_to(Point(x + x_shift * identity, y, z + z_shift * identity))


@phase("interior point")
@np.errstate(over="ignore", invalid="ignore")
def _step(system: NewtonSystem, correctors: int) -> bool:
    if not system.factorise():
        return False
    predictor = system.direction(central_target(system, 0.0), 0.0)
    if not (shortest := min(predictor.lengths())):
        return False
    ahead = system.mean_product(*_scaled_point(system, predictor, predictor.lengths()))
    # The residuals fall no faster than μ. Else, where one side has no interior, the other side runs off.
    centring = float(np.clip(ahead / (system.mu or 1.0), 1e-3, 1)) ** max(2.0, 3 * shortest**2)
    fraction = tuning.EDGE[0] + (tuning.EDGE[1] - tuning.EDGE[0]) * shortest
    step = system.direction(central_target(system, centring, predictor), centring, predictor)
    for _ in range(correctors):
        if _remainder(other := _corrected(system, step, fraction), fraction) >= _remainder(step, fraction):
            break
        step = other
    step, change = system.refined(step)
    primal, dual = step.lengths(fraction)
    if max(primal, dual) < 1e-4:
        return False
    # Near the end, rounding errors can carry a step of the computed length out of the cone.
    x, y, z = system.point
    shares = (0.6**attempt for attempt in range(5))
    return any(
        system.move_to(Point(x + t * primal * change.x, y + t * dual * change.y, z + t * dual * change.z))
        for t in shares
    )


def central_target(system: NewtonSystem, centring: float, guess: Direction | None = None) -> Floats:
    """ΔX + ΔZ in the scaled space, from (Λ + ΔX)∘(Λ + ΔZ) = centring·μ·I, with ΔX∘ΔZ as in the guess."""
    scaling = system.scaling
    target = scaling.second_order(guess.x, guess.z) if guess else np.zeros(len(system.point.x))
    target[scaling.diagonal] += centring * system.mu / scaling.values - scaling.values
    return target


def _corrected(system: NewtonSystem, step: Direction, fraction: float) -> Direction:
    """A long step aims lower. A short one gets Gondzio's corrector, for the products that would block a longer one."""
    if min(step.lengths(fraction)) > tuning.LONG_STEP:
        centring = tuning.LOWER_AIM * step.centring
        return system.direction(central_target(system, centring, step), centring, step)
    primal, dual = (min(1.0, 1.5 * length + 0.1) for length in step.lengths(fraction))
    x, z = _scaled_point(system, step, (primal, dual))
    mu = max(step.centring * system.mu, system.mean_product(x, z))
    change = system.scaling.recentring(x, z, tuning.CENTRAL[0] * mu, tuning.CENTRAL[1] * mu)
    return system.direction(step.target + change, step.centring, step)


def _remainder(step: Direction, fraction: float) -> float:
    """About the share of the residuals and of μ that a step leaves. The shorter side counts more."""
    shorter, longer = sorted(step.lengths(fraction))
    return 1 - (0.7 * shorter + 0.3 * longer) * (1 - step.centring)


def _scaled_point(system: NewtonSystem, step: Direction, lengths: tuple[float, float]) -> tuple[Floats, Floats]:
    x, z = lengths[0] * step.x, lengths[1] * step.z
    x[system.scaling.diagonal] += system.scaling.values
    z[system.scaling.diagonal] += system.scaling.values
    return x, z
