"""The Newton-CG augmented Lagrangian method, Algorithm 3.3."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.passes import difference, move_products
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.stack import Derivative
from hpcpoly.sdp.tracking import Tracker
from hpcpoly.timing import phase
from hpcpoly.tuning import projections as tuning

_ARMIJO = 1e-4
_MOST_CG_STEPS = 500
_MOST_NEWTON_STEPS = 20
_LARGEST_SIGMA = 1e8


@dataclass(eq=False)
class Trial:
    """φ of (3.5) at one y, with the X that goes with it."""

    y: Floats
    x: Floats
    value: float
    gradient: Floats
    gradient_norm: float
    dual_norm: float
    derivatives: list[Derivative]
    tests: list[Callable[[], bool]]  # that its projection missed no eigenvalue; only an outer iterate needs them


def newton_cg(sdp: BlockSdp, iterate: Iterate, monitor: Monitor, tolerance: Callable[[], float]) -> Iterator[Residuals]:
    """Advances the iterate and yields after each outer iteration, for ever."""
    numbers = iterate.numbers
    while True:
        trial = evaluate(sdp, iterate, iterate.y, monitor)
        while not (done := _inner_loop_done(trial, iterate, tolerance())) or not _passes_tests(sdp, trial):
            if done:
                numbers["misled"] = 1  # from now on, every projection is tested
                del trial
                trial = evaluate(sdp, iterate, iterate.y, monitor)
                continue
            before = monitor.counts.cg_steps
            direction = _newton_direction(sdp, iterate.sigma, trial, monitor)
            numbers.update(cg_steps=monitor.counts.cg_steps - before, gradient_norm=trial.gradient_norm)
            trial = _line_search(sdp, iterate, trial, direction, monitor)
            iterate.y, numbers["gradient_norm"] = trial.y, trial.gradient_norm
            numbers["inner_steps"] = numbers.get("inner_steps", 0) + 1
            monitor.counts.newton_steps += 1
            monitor.safe_point()

        trial.derivatives.clear()
        dual, iterate.x = difference(trial.x, iterate.x, 1 / iterate.sigma), trial.x
        iterate.z = sdp.shifted(dual, iterate.y, -1.0)
        residuals = Residuals(trial.gradient, dual, trial.gradient_norm, trial.dual_norm)
        _update_sigma(iterate, residuals)
        del trial, dual
        yield residuals
        del residuals


def evaluate(sdp: BlockSdp, iterate: Iterate, y: Floats, monitor: Monitor) -> Trial:
    """The projection may err, but only by a small share of the gradient."""
    team, sigma, numbers = sdp.team, iterate.sigma, iterate.numbers
    tolerance = tuning.ERROR_AIM * numbers.get("gradient_norm", 1e-2)
    while True:
        x, tests = sdp.shifted(iterate.x, y, sigma), list[Callable[[], bool]]()
        tracker = Tracker(
            iterate.guesses, tolerance, numbers.get("cg_steps", 5), None if "misled" in numbers else tests
        )
        derivatives = sdp.cone.project(x, tracker, differentiable=True)
        monitor.counts.eigendecompositions += 1
        gradient = sdp.residual(x)
        gradient_norm = sdp.row_norm(gradient)
        if not team.sum(tracker.squared_error) ** 0.5 > tuning.ERROR_LIMIT * gradient_norm:
            break
        tolerance = min(tuning.ERROR_AIM * gradient_norm, tolerance / 10)
        del x, derivatives, gradient, tracker, tests
        monitor.stop_point()
    # ‖X‖² − ‖Y‖², in a form that does not cancel.
    squared_move, along = team.sum_array(move_products(x, iterate.x))
    value = team.dot(sdp.b, y) - (squared_move + 2 * along) / (2 * sigma)
    return Trial(y, x, value, gradient, gradient_norm, squared_move**0.5 / sigma, derivatives, tests)


@phase("hessian products")
def hessian_product(sdp: BlockSdp, derivatives: list[Derivative], direction: Floats, room: Floats) -> Floats:
    """−∇²φ·direction / σ. It overwrites the block vector `room`."""
    sdp.cone.differentiate(derivatives, sdp.operator.adjoint(direction, out=room))
    return sdp.operator(room)


def _inner_loop_done(trial: Trial, iterate: Iterate, tolerance: float) -> bool:
    return (
        trial.gradient_norm <= max(0.2 * trial.dual_norm, 0.1 * tolerance)
        or iterate.numbers.get("inner_steps", 0) >= _MOST_NEWTON_STEPS
    )


def _passes_tests(sdp: BlockSdp, trial: Trial) -> bool:
    """All are run, since a shared block's test needs every rank."""
    passed = [test() for test in trial.tests]
    trial.tests.clear()
    return sdp.team.all(all(passed))


def _newton_direction(sdp: BlockSdp, sigma: float, trial: Trial, monitor: Monitor) -> Floats:
    """Solves (3.7). Rough directions cost a few more Newton steps, and save most of the CG steps.

    It overwrites the trial's X, which is no longer needed.
    """
    ridge = min(1e-4, 0.01 * trial.gradient_norm) / sigma * sdp.diagonal

    def product(direction: Floats) -> Floats:
        result = hessian_product(sdp, trial.derivatives, direction, trial.x)
        result += ridge * direction
        return result

    tolerance = min(0.2, trial.gradient_norm**0.25)
    return sdp.solve(product, trial.gradient, tolerance, _MOST_CG_STEPS, monitor) / sigma


def _line_search(sdp: BlockSdp, iterate: Iterate, start: Trial, direction: Floats, monitor: Monitor) -> Trial:
    """(3.8), from a full step. Each retreat aims at the zero of the slope."""
    slope, step = sdp.team.dot(start.gradient, direction), 1.0
    start.derivatives.clear()
    start.tests.clear()
    start.x = start.gradient = np.zeros(0)
    while True:
        trial = evaluate(sdp, iterate, start.y + step * direction, monitor)
        end_slope = sdp.team.dot(trial.gradient, direction)
        # φ is concave, so the slope test implies the other; it still works when φ's gain is lost in rounding.
        rises = trial.value >= start.value + _ARMIJO * step * slope or end_slope >= _ARMIJO * slope
        if rises or not step > 1e-4 or trial.gradient_norm < 0.5 * start.gradient_norm:
            return trial
        step *= float(np.clip(slope / (slope - end_slope + 1e-300), 0.2, 0.6))
        del trial


def _update_sigma(iterate: Iterate, residuals: Residuals) -> None:
    numbers = iterate.numbers
    if numbers.pop("inner_steps", 0) >= _MOST_NEWTON_STEPS and residuals.primal_norm > residuals.dual_norm:
        iterate.sigma /= 2
    elif residuals.dual_norm > 0.2 * numbers.get("dual_norm", 0) and residuals.dual_norm > residuals.primal_norm:
        iterate.sigma = min(2 * iterate.sigma, _LARGEST_SIGMA)
    numbers["dual_norm"] = residuals.dual_norm
