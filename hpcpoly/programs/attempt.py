"""The work on one of a program's SDPs: the solver's events, answered with margins, proofs and refutations."""

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.bounding import build
from hpcpoly.bounding.driver import Event, Position, SdpDriver, SolverState, Stage, first_solver
from hpcpoly.certify.findings import Witness
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.programs.planning import PlannedProgram
from hpcpoly.programs.posing import Posed
from hpcpoly.programs.proof import ProgramProver
from hpcpoly.programs.refutation import inner_rays, separating_functional
from hpcpoly.programs.scaling import ScaledProgram
from hpcpoly.programs.sizes import stretch_of, variable_sizes
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import interior_point_work
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.face_search import FaceSearch
from hpcpoly.tuning import programs as tuning
from hpcpoly.tuning import routes


@dataclass
class Marks:
    """What an attempt remembers beside the solver's state. A checkpoint holds it."""

    margins: int = 0  # how often one has been set
    tried_residual: float = tuning.FEASIBLE_RESIDUAL * tuning.PROOF_FALL
    tried_quality: float = tuning.RAY_QUALITY * tuning.RAY_FALL
    least_error: float = 1e300  # of the iterate that gave the approximation
    gain: float | None = None  # the estimate of the best one
    gain_error: float = 1e300  # of the iterate that gave that
    looked_inside: bool = False  # the dual cone, for a ray
    diverged: bool = False


class Attempt:
    """Collective. Its results are the latest of each kind, for the caller to take."""

    def __init__(self, posed: Posed, planned: PlannedProgram, control: Control) -> None:
        self._posed, self.planned, self._control, self._settings = posed, planned, control, control.settings
        self._built = built = build(planned, control)
        self.relaxation, self._optimises = built.equations, bool(built.equations.goal.gains.any())
        self.sizes = control.team.broadcast(variable_sizes(posed))
        self.first_solver = first_solver(built.shape, control)
        self._interior_work = interior_point_work(built.shape, control.team, control.settings)
        is_large = self.first_solver is not Stage.INTERIOR_POINT and self._settings.method == "auto"
        scaled = ScaledProgram.for_sizes(self.relaxation, self.sizes, is_large and self._optimises)
        self._prover = ProgramProver(posed, self.relaxation, self.sizes, scaled.sdp, control)
        stage = Stage.CERTIFICATE if is_large and not self._optimises else self.first_solver
        position = Position(stage, low_rank=scaled.frees_unknowns)
        self.state = SolverState(scaled, replace(scaled.sdp.start(), sigma=tuning.FIRST_SIGMA), position)
        self.marks, self.method = Marks(), self.state.position.stage.value
        self.solution: Witness | None = None
        self.approximation: Witness | None = None
        self.functional: Polynomial | None = None
        self._offset = float(posed.form.cost.get((), 0)) * -posed.form.program.written.sign

    def run(self, share: float = 0.0, least_unit: float = 1.0) -> bool:
        """Until there is a proof that backs off by at most this share of the value, or no hope of one. True if so."""
        shape, control = self._built.shape, self._control
        control.expect(shape.usual_step_seconds(control.team.size, self._settings.method), shape.save_seconds())
        if self.relaxation.has_unmatched_term:
            return False
        if not len(self.relaxation.plan.sizes):
            return self._prove(self.state.scaled.sdp.cone.zeros()) and not self._optimises
        with control.charging_for(shape):
            if self.state.position.stage is Stage.CERTIFICATE and self._search_interior():
                return self.solution is not None
            while (ending := self._follow(share, least_unit)) is None:
                pass
        return ending

    def start_again(self) -> None:
        """For a larger margin. The interior-point method cannot go back from the cone's edge, but the others can."""
        state, self.marks.margins = self.state, 0
        if balanced := state.scaled.rescaled(state.iterate):
            state.rescale(balanced)
        stage = Stage.INTERIOR_POINT if state.position.stage is Stage.INTERIOR_POINT else Stage.BOUNDARY_POINT
        state.position = Position(stage, rescalings=state.position.rescalings, low_rank=state.position.low_rank)
        state.enter(stage, self._control.counts)

    def hair(self, share: float, least_unit: float, gain: float) -> float:
        return share * max(least_unit, abs(gain + self._offset))

    def close(self) -> None:
        self._built.close()

    def _search_interior(self) -> bool:
        state, control, sdp = self.state, self._control, self.state.scaled.sdp
        whole = Face(sdp.cone, np.zeros((len(sdp.factors), 0)))
        with control.forgiving():
            control.between_iterations()
            search = FaceSearch(sdp, whole, 0.0, control, lambda x, _: self._prove(x.copy()))
            for step in search.steps(state.iterate, routes.FIRST_MARGIN):
                state.position.steps += 1
                control.report(Stage.CERTIFICATE.value, primal_residual=step.distance)
                if step.interior or step.hopeless or state.position.steps >= routes.MOST_FACE_STEPS:
                    break
                control.between_iterations()
            self._refute([])
        if not self.solution:
            state.iterate = sdp.start()
            state.enter(self.first_solver, control.counts)
        return bool(self.solution or self.functional)

    def _follow(self, share: float, least_unit: float) -> bool | None:
        """None if the margin, the scaling or the method has changed, so that the solver must be started again."""
        state, driver = self.state, SdpDriver(self.state, self._built.shape, self._control)
        for event, accuracy in driver.events():
            self.method, hair = driver.method, self.hair(share, least_unit, accuracy.primal_value)
            if event is Event.STEPPED:
                value = -self._posed.form.program.written.sign * (accuracy.primal_value + self._offset)
                driver.report(accuracy, value if self._optimises else math.nan)
            with self._control.forgiving():
                if event in (Event.STEPPED, Event.STALLED) and self._diverges(accuracy, event is Event.STALLED):
                    return False
                if event is Event.STEPPED and (self._changes_course() or self._sets_margin(accuracy, hair)):
                    return None
                if self._is_proof_due(event, accuracy, hair) and self._prove(state.scaled.solution(state.iterate)):
                    self._note_gain(accuracy)
                    if not self._optimises or accuracy.doubt <= hair:
                        return True
                if event is Event.FINISHED:
                    self._keep_approximation(accuracy)
                if event is Event.STALLED and self.marks.least_error <= self._settings.tol:
                    return False
        return False

    def _changes_course(self) -> bool:
        position = self.state.position
        if following := self._faster_method():
            position.low_rank = False
            self.state.enter(following, self._control.counts)
            return True
        is_early = position.stage is Stage.BOUNDARY_POINT and position.steps in tuning.RESIZING_STEPS
        return is_early and position.low_rank and not position.rescalings and self._optimises and self._resizes()

    def _faster_method(self) -> Stage | None:
        """A proof needs more digits than a slow first-order solve will give, so it is left before it stalls."""
        position = self.state.position
        if position.stage is Stage.BOUNDARY_POINT and position.low_rank:
            return Stage.NEWTON_CG if position.steps >= tuning.MOST_BOUNDARY_STEPS else None
        if position.stage is not Stage.NEWTON_CG or position.tried_interior_point:
            return None
        spent = (self._control.counts.cg_steps - position.cg_steps_before) * self._built.shape.hessian_seconds
        return Stage.INTERIOR_POINT if spent > tuning.NEWTON_SHARE * self._interior_work else None

    def _resizes(self) -> bool:
        """The boundary point method's first steps tell the variables' sizes."""
        state, n = self.state, self._posed.form.program.variables
        sdp, (least, most) = state.scaled.sdp, tuning.RESIZING_RANGE
        stretch = stretch_of(self.relaxation.plan, self.sizes, n, sdp.cone.diagonal(state.iterate.z) / sdp.factors**2)
        if not abs(np.log(stretch)) > np.log(least):
            return False
        self.sizes = np.append(self.sizes[:n] * np.clip(stretch, 1 / most, most), self.sizes[n:])
        state.rescale(ScaledProgram.for_sizes(self.relaxation, self.sizes, state.scaled.frees_unknowns))
        state.iterate.forget()
        return True

    def _sets_margin(self, accuracy: Accuracy, hair: float) -> bool:
        """It is set while the residuals are still far larger, so that the solver hardly feels it."""
        state, marks = self.state, self.marks
        is_near = accuracy.doubt <= max(tuning.NEAR_DOUBT * abs(accuracy.primal_value), hair / tuning.NEAR_RESIDUAL)
        is_near = is_near and accuracy.residual <= tuning.NEAR_RESIDUAL
        if not (self._optimises and is_near and marks.margins < tuning.MOST_MARGINS):
            return False
        price, (low, high) = state.scaled.margin_price(state.iterate), tuning.MARGIN_RANGE
        margin = min(tuning.MARGIN_SHARE * hair / max(price, 1e-300), tuning.LARGEST_MARGIN)
        if low * margin <= tuning.MARGIN_SHARE * state.scaled.margin <= high * margin:
            return False
        state.scaled, marks.margins = state.scaled.with_margin(margin), marks.margins + 1
        return True

    def _is_proof_due(self, event: Event, accuracy: Accuracy, hair: float) -> bool:
        if self._optimises:
            is_close = accuracy.doubt <= tuning.PROOF_DOUBT * hair and accuracy.residual <= tuning.NEAR_RESIDUAL
            return (event is Event.STEPPED and is_close) or event is Event.STALLED
        if is_due := accuracy.primal < self.marks.tried_residual / tuning.PROOF_FALL:
            self.marks.tried_residual = accuracy.primal
        # A feasible interior point may still be too near the edge, and the next one not.
        is_inside = event is Event.STEPPED and self.state.position.stage is Stage.INTERIOR_POINT
        return is_due or (is_inside and accuracy.primal < routes.TIGHTEST)

    def _prove(self, x: Floats) -> bool:
        found = self._prover.prove(self.state.scaled.plain, x)
        self.solution = found or self.solution
        return found is not None

    def _error(self, accuracy: Accuracy) -> float:
        if not self._optimises:
            return accuracy.primal
        return max(accuracy.residual, accuracy.doubt / self.hair(1.0, 1.0, accuracy.primal_value))

    def _note_gain(self, accuracy: Accuracy) -> None:
        state, error = self.state, self._error(accuracy)
        if self._optimises and error <= min(tuning.ESTIMATE_DOUBT, self.marks.gain_error):
            gain = accuracy.dual_value + state.scaled.margin * state.scaled.margin_price(state.iterate)
            if math.isfinite(gain):
                self.marks.gain, self.marks.gain_error = gain, error

    def _keep_approximation(self, accuracy: Accuracy) -> None:
        self._note_gain(accuracy)
        scaled, error, tolerance = self.state.scaled, self._error(accuracy), self._settings.tol
        if accuracy.primal <= tolerance and error < self.marks.least_error:
            found = self._prover.approximation(scaled.plain, scaled.solution(self.state.iterate))
            if found and found.residual <= tolerance:
                self.approximation, self.marks.least_error = found, error

    def _refute(self, rays: list[Floats]) -> None:
        sdp, marks, control = self.state.scaled.plain, self.marks, self._control
        if self.solution or self._posed.as_ray or not self.planned.can_refute:
            return
        looks_inside = self.first_solver is not Stage.INTERIOR_POINT and not marks.looked_inside
        for y in chain(rays, inner_rays(sdp, control) if looks_inside else ()):
            if functional := separating_functional(self._posed, self.relaxation, self.sizes, sdp, y, control):
                self.functional = functional
                return
        marks.looked_inside = True

    def _diverges(self, accuracy: Accuracy, has_stalled: bool) -> bool:
        """Whether one side runs off along a ray. A ray of the dual side is made a refutation, if it can be."""
        sdp, iterate, marks = self.state.scaled.plain, self.state.iterate, self.marks
        reach = sdp.team.dot(sdp.b, iterate.y)
        quality = (sdp.team.norm(sdp.cost_values) + accuracy.dual) / reach if reach > 0 else math.inf
        is_due = quality < marks.tried_quality / tuning.RAY_FALL or (has_stalled and quality < 1)
        if is_due:
            marks.tried_quality = quality
            self._refute([iterate.y])
        marks.diverged = quality < tuning.DIVERGED or -sdp.objective(iterate.x) * tuning.DIVERGED > 1 + accuracy.primal
        return marks.diverged or self.functional is not None
