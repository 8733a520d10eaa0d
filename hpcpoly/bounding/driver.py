"""The sequence of methods on one SDP: a warm start, Newton-CG, rescaling after a stall, and the interior point."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from itertools import islice
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.boundary_point import boundary_point, low_rank_boundary_point
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape, interior_point_work
from hpcpoly.sdp.interior_point import central_start, interior_point, step_seconds
from hpcpoly.sdp.iterate import Counts, Iterate, Residuals
from hpcpoly.sdp.newton_cg import newton_cg
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.tuning import routes as tuning


class Stage(StrEnum):
    """The method that works on an SDP."""

    CERTIFICATE = "certificate"
    BOUNDARY_POINT = "boundary-point"
    NEWTON_CG = "newton-cg"
    INTERIOR_POINT = "interior-point"


@dataclass
class Position:
    """Where the sequence stands."""

    stage: Stage
    steps: int = 0  # in this stage
    tightening: float = 1.0  # the tolerance in force, over the user's
    best_residual: float = 1e300
    best_at: int = 0
    reviewed_at: float = 1e300  # the residual when the iterate was last offered for review
    cg_steps_before: int = 0  # when this stage began
    rescalings: int = 0
    balancings: int = 0  # of the certificate search on its present face
    tried_interior_point: bool = False
    degenerate: bool = False  # the dual solution has a high rank, which makes the Newton systems singular
    low_rank: bool = False  # it should have a low one, which makes the boundary point method's steps cheap


class ScaledSdp(Protocol):
    """An SDP in the solver's scaling, which knows the way back to its owner's terms."""

    sdp: BlockSdp

    def accuracy(self, iterate: Iterate, residuals: Residuals) -> Accuracy: ...
    def rescaled(self, iterate: Iterate) -> Self | None: ...


Scaled = TypeVar("Scaled", bound=ScaledSdp)


@dataclass
class SolverState(Generic[Scaled]):
    """All that a restart needs."""

    scaled: Scaled
    iterate: Iterate
    position: Position

    def enter(self, stage: Stage, counts: Counts) -> None:
        self.iterate.forget()
        position = self.position
        position.stage, position.steps, position.best_residual, position.best_at = stage, 0, 1e300, 0
        position.cg_steps_before = counts.cg_steps

    def rescale(self, scaled: Scaled) -> None:
        scaled.sdp.adopt(self.iterate, self.scaled.sdp)
        self.scaled = scaled


class Event(Enum):
    """What the driver tells its caller."""

    STEPPED = auto()  # an iteration has been made
    IMPROVED = auto()  # the iterate is much more accurate than at the last such event, though it has not converged
    FINISHED = auto()  # the method has converged, or come as near as it can; going on asks for more accuracy
    STALLED = auto()  # it makes no progress, as where one side is infeasible; going on asks for a remedy


# A stage yields events, each with the iterate's accuracy, and returns the stage that follows it.
_StageRun = Generator[tuple[Event, Accuracy], None, Stage | None]


class SdpDriver(Generic[Scaled]):
    """Advances a solver state, and tells its caller what happens. The caller ends the work by leaving `events`."""

    def __init__(self, state: SolverState[Scaled], shape: Shape, control: Control, polishes: bool = False) -> None:
        """With `polishes`, Newton-CG takes over from a stalled interior-point method, as it needs no interior."""
        self._state, self._position, self._shape = state, state.position, shape
        self._control, self._settings, self._polishes = control, control.settings, polishes
        self._interior_work = interior_point_work(shape, control.team, control.settings)

    @property
    def method(self) -> str:
        """As a result names it. The warm-up counts as part of Newton-CG."""
        position = self._position
        warming_up = position.stage is Stage.BOUNDARY_POINT and not position.low_rank
        warming_up = warming_up and self._settings.method != Stage.BOUNDARY_POINT
        return (Stage.NEWTON_CG if warming_up and position.steps <= tuning.WARM_UP_STEPS else position.stage).value

    def events(self) -> Iterator[tuple[Event, Accuracy]]:
        """Ends when no remedy is left."""
        stages = {
            Stage.BOUNDARY_POINT: self._boundary_point,
            Stage.NEWTON_CG: self._newton_cg,
            Stage.INTERIOR_POINT: self._interior_point,
        }
        while True:
            self._control.between_iterations()
            try:
                following = yield from stages[self._position.stage]()
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                if not self._control.can_survive(error):
                    raise
                self._state.iterate = self._state.scaled.sdp.start()
                following = self._remedy()
            if following is None:
                return
            self._state.enter(following, self._control.counts)

    def report(self, accuracy: Accuracy, objective: float) -> None:
        """One iteration's progress, with the objective in the caller's terms."""
        figures = {"primal_residual": accuracy.primal, "dual_residual": accuracy.dual, "objective": objective}
        self._control.report(self._position.stage.value, sigma=self._state.iterate.sigma, **figures)

    def _boundary_point(self) -> _StageRun:
        state, position = self._state, self._position
        arguments = (state.scaled.sdp, state.iterate, self._control)
        if self._settings.method == Stage.BOUNDARY_POINT:
            return (yield from self._follow(boundary_point(*arguments), tuning.PURE_BOUNDARY_PATIENCE))
        if position.degenerate and self._settings.method == "auto" and not position.rescalings:
            return (yield from self._follow(boundary_point(*arguments), tuning.BOUNDARY_PATIENCE))
        if position.low_rank:
            return (yield from self._follow(low_rank_boundary_point(*arguments), tuning.BOUNDARY_PATIENCE))
        warm_up = boundary_point(*arguments, warming_up=True)
        while position.steps < tuning.WARM_UP_STEPS:
            yield Event.STEPPED, self._after_step(next(warm_up))
            if position.steps < tuning.WARM_UP_STEPS:
                self._control.between_iterations()
        return Stage.NEWTON_CG

    def _newton_cg(self) -> _StageRun:
        iterations = newton_cg(self._state.scaled.sdp, self._state.iterate, self._control, self._tolerance)
        return (yield from self._follow(iterations, tuning.NEWTON_PATIENCE))

    def _follow(self, iterations: Iterator[Residuals], patience: int) -> _StageRun:
        position = self._position
        while True:
            yield Event.STEPPED, (accuracy := self._after_step(next(iterations)))
            if accuracy.residual <= self._tolerance():
                yield Event.FINISHED, accuracy
                if accuracy.residual < tuning.TIGHTEST:
                    return None
                reached = min(position.tightening, accuracy.residual / self._settings.tol)
                position.tightening = reached / tuning.TIGHTENING
            elif accuracy.residual < position.reviewed_at / tuning.REVIEW_FALL:
                position.reviewed_at = accuracy.residual
                yield Event.IMPROVED, accuracy
            allowed = patience // tuning.IMPATIENCE if position.tightening < 1 else patience
            if accuracy.residual < tuning.PROGRESS * position.best_residual:
                position.best_residual, position.best_at = accuracy.residual, position.steps
            elif position.steps - position.best_at >= allowed or self._is_too_slow():
                yield Event.FINISHED, accuracy
                yield Event.STALLED, accuracy
                return self._remedy()
            self._control.between_iterations()

    def _interior_point(self) -> _StageRun:
        state, position, control, settings = self._state, self._position, self._control, self._settings
        position.tried_interior_point = True
        if control.team.any(any(part.team.size > 1 for part in state.scaled.sdp.cone.parts)):
            return Stage.BOUNDARY_POINT  # memory was short when the blocks were laid out
        control.stop_point()
        step_work = step_seconds(state.scaled.sdp)
        if not position.steps:
            # Where steps are cheap, one or two more cost less than a second look.
            caution = tuning.TIGHTENING if step_work < tuning.CHEAP_STEP else 1.0
            state.iterate = central_start(state.scaled.sdp)
            position.reviewed_at = min(settings.tol, settings.gap_tol) / caution
        # The first step also finds the start, and is the first to touch the factor's memory.
        control.expect(3 * step_work)
        control.stop_point()
        accuracy, least_doubt, best = None, np.inf, None
        steps = interior_point(state.scaled.sdp, state.iterate, control)
        for residuals in islice(steps, max(0, tuning.MOST_INTERIOR_STEPS - position.steps)):
            control.work += step_work
            if accuracy is None:
                control.expect(step_work)
            yield Event.STEPPED, (accuracy := self._after_step(residuals))
            doubt = max(accuracy.doubt / max(1.0, abs(accuracy.primal_value)), accuracy.residual / tuning.TIGHTENING)
            if doubt < least_doubt:
                least_doubt, best = doubt, (replace(state.iterate), accuracy)
            if doubt < position.reviewed_at / tuning.INTERIOR_FALL:
                position.reviewed_at = doubt / tuning.TIGHTENING
                yield Event.FINISHED, accuracy
                accuracy = best = None
            control.between_iterations()
        if best and least_doubt < tuning.INTERIOR_DOUBT:
            state.iterate, accuracy = best  # rounding errors often spoil the last steps
        if accuracy:
            yield Event.FINISHED, accuracy
        yield Event.STALLED, state.scaled.accuracy(state.iterate, state.scaled.sdp.residuals(state.iterate))
        inaccurate = accuracy is None or accuracy.errsdp > tuning.TIGHTENING * settings.tol
        if self._interior_work < tuning.INTERIOR_AGAIN and inaccurate and self._rescale():
            return Stage.INTERIOR_POINT
        if self._polishes:
            position.tightening, state.iterate.sigma = 0.99, 100.0
        return Stage.NEWTON_CG if self._polishes else None

    def _after_step(self, residuals: Residuals) -> Accuracy:
        self._position.steps += 1
        return self._state.scaled.accuracy(self._state.iterate, residuals)

    def _tolerance(self) -> float:
        return self._settings.tol * self._position.tightening

    def _is_too_slow(self) -> bool:
        """Whether CG has already cost as much as the interior-point method would."""
        spent = (self._control.counts.cg_steps - self._position.cg_steps_before) * self._shape.step_seconds() / 10
        return not self._position.tried_interior_point and self._interior_work < min(spent, tuning.INTERIOR_AFTER_STALL)

    def _remedy(self) -> Stage | None:
        if not self._position.tried_interior_point and self._interior_work < tuning.INTERIOR_AFTER_STALL:
            return Stage.INTERIOR_POINT
        if self._position.tightening == 1 and self._rescale():
            self._state.iterate.sigma = 1.0
            return Stage.BOUNDARY_POINT
        return None

    def _rescale(self) -> bool:
        state = self._state
        state.position.rescalings += 1
        scaled = state.scaled.rescaled(state.iterate) if state.position.rescalings <= tuning.MOST_RESCALINGS else None
        if scaled:
            state.rescale(scaled)
        return scaled is not None


def first_solver(shape: Shape, control: Control) -> Stage:
    """The interior-point method gives little before its end, so a run that cannot be resumed must have time for it."""
    settings, work = control.settings, interior_point_work(shape, control.team, control.settings)
    limit = np.inf if settings.checkpoint or settings.time_limit is None else settings.time_limit
    most = min(shape.slow_first_order_seconds(), tuning.OVERRUN * limit)
    return Stage.INTERIOR_POINT if work < most else Stage.BOUNDARY_POINT


def needs_whole_blocks(shape: Shape, control: Control) -> bool:
    """The interior-point method cannot use a block that is spread over ranks, and must be at hand on any number."""
    return interior_point_work(shape, control.team, control.settings) < np.inf
