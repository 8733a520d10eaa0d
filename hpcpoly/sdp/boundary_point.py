"""The boundary point method, Algorithm 3.2, as an accelerated fixed-point iteration on W = X − σZ."""

import math
from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp import anderson
from hpcpoly.sdp.filtering import Filter
from hpcpoly.sdp.following import Follower
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.passes import blend, difference
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.projector import EXACT, Exact, Projector
from hpcpoly.tuning import projections as tuning

_RELAXATION = 1.6
# Z has a low rank and a large norm, and the method is fastest with its residual this many times the other.
_BALANCE = 10.0


def boundary_point(sdp: BlockSdp, iterate: Iterate, monitor: Monitor, warming_up: bool = False) -> Iterator[Residuals]:
    """Advances the iterate and yields after each step, for ever. A warm-up has rough projections and no history."""
    depth = anderson.affordable_depth(sdp.cone.layout.total, 0 if warming_up else 10)
    while True:
        y = blend(_multiplier_step(sdp, iterate, monitor), 1.0, 1.0, iterate.y)
        w = _next_w(sdp, iterate, sdp.shifted(iterate.x, y, iterate.sigma), depth)
        x = w.copy()
        sdp.cone.project(x, _rough_projector(sdp, iterate, monitor) if warming_up else EXACT)
        iterate.x, iterate.y, iterate.z = x, y, difference(x, w, 1 / iterate.sigma, out=w)
        del x, y, w
        monitor.counts.eigendecompositions += 1

        residuals = sdp.residuals(iterate)
        _balance(iterate, residuals)
        yield residuals
        del residuals


def low_rank_boundary_point(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Iterator[Residuals]:
    """The same steps where solves with AA* are cheap, and Z has a low rank, so that its eigenvectors can be followed.

    y is the best one for each Z. So neither residual shows the other, nor the last extrapolation.
    """
    depth, numbers = anderson.affordable_depth(sdp.cone.layout.total, tuning.LOW_RANK_HISTORY), iterate.numbers
    residuals = _with_best_y(sdp, iterate, monitor)
    while True:
        sigma = iterate.sigma
        step = sdp.operator.adjoint(sdp.solve_normal(residuals.primal, 1e-6, monitor))
        blend(step, _RELAXATION, _RELAXATION * sigma, residuals.dual)
        image = blend(blend(step.copy(), 1.0, 1.0, iterate.x), 1.0, -sigma, iterate.z)
        x = (w := anderson.accelerated(sdp.team, iterate, image, step, depth)).copy()
        sdp.cone.project(x, Follower(iterate.guesses, numbers.get("move", 1.0) > tuning.SINGLE_MOVE))
        iterate.x, iterate.z = x, difference(x, w, 1 / sigma, out=w)
        del x, w, image, step
        monitor.counts.eigendecompositions += 1

        residuals = _with_best_y(sdp, iterate, monitor)
        _balance(iterate, residuals, tuning.LOW_RANK_BALANCE, tuning.LOW_RANK_PERIOD)
        yield residuals


def _with_best_y(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Residuals:
    rest = -iterate.z
    rest[sdp.cost_entries] += sdp.cost_values
    iterate.y = sdp.solve_normal(sdp.operator(rest), 1e-12, monitor)
    return sdp.residuals(iterate)


def _rough_projector(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Projector:
    """The last steps are finer, since what they leave near zero makes Newton's systems singular."""
    if sdp.cone.layout.sizes.max(initial=0) < tuning.LEAST_TRACKED:
        return Exact(single=True)  # Newton's exact projections will cost far more than these
    late = iterate.numbers.get("steps", 0) >= tuning.ROUGH_STEPS
    error, negligible = tuning.LATE_WARM_UP if late else tuning.EARLY_WARM_UP
    return Filter(error, negligible * iterate.numbers.get("move", 0.0), Exact(single=True), monitor)


def _multiplier_step(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Floats:
    """Solves AA*·y = A(C − Z) + (b − A(X))/σ for the change in y."""
    ahead = blend(sdp.shifted(iterate.x, iterate.y, iterate.sigma), 1.0, iterate.sigma, iterate.z)
    right_side = sdp.residual(ahead)
    right_side /= iterate.sigma
    del ahead
    return sdp.solve_normal(right_side, 1e-3, monitor)


def _next_w(sdp: BlockSdp, iterate: Iterate, plain: Floats, depth: int) -> Floats:
    step = difference(iterate.z, iterate.x, _RELAXATION - 1, weight=iterate.sigma)
    blend(step, 1.0, _RELAXATION - 1, plain)
    return anderson.accelerated(sdp.team, iterate, blend(plain, 1.0, 1.0, step), step, depth)


def _balance(iterate: Iterate, residuals: Residuals, balance: float = _BALANCE, least_period: int = 5) -> None:
    """Now and then, move σ so that the two residuals keep their balance."""
    numbers = iterate.numbers
    numbers["move"] = max(residuals.primal_norm, iterate.sigma * residuals.dual_norm)
    numbers["steps"] = steps = numbers.get("steps", 0) + 1
    ratio = (residuals.dual_norm + 1e-300) / (residuals.primal_norm + 1e-300) / balance
    numbers["imbalance"] = numbers.get("imbalance", 0.0) + math.log(ratio)
    period = steps - numbers.get("balanced_at", 0)
    if period >= max(least_period, steps / 6):
        change = math.exp(float(np.clip(numbers["imbalance"] / period, -5, 5)) / 2)
        numbers["imbalance"], numbers["balanced_at"] = 0.0, steps
        if not 0.7 < change < 1.4:
            iterate.sigma = float(np.clip(iterate.sigma * change, 1e-8, 1e8))
            anderson.restart(iterate)
