"""The search for a certificate that the best points are global: on which faces, in what scaling, and for how long."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.bounding.built import BuiltRelaxation
from hpcpoly.bounding.certifier import Certifier
from hpcpoly.bounding.driver import SolverState, Stage, first_solver
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import variable_sizes
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape
from hpcpoly.sdp.face_search import Step
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.tuning import routes as tuning


def sizes_at(equations: Relaxation, points: list[Floats]) -> Floats:
    typical = np.sqrt(np.mean(np.square(points), axis=0)) if points else None
    return variable_sizes(equations.plan, equations.team, typical)


def is_search_worthwhile(shape: Shape) -> bool:
    """Overlapping blocks take it many steps, so it goes before the interior-point method only if that is far dearer."""
    step = shape.face_step_seconds()
    if not shape.is_overlapping or tuning.LEAST_FACE_STEPS * step < tuning.CHEAP_WORK:
        return True
    return shape.interior_point_seconds() > tuning.MOST_FACE_STEPS * step


class CertificateSearch:
    """Runs face searches on one relaxation: as a stage of their own, and as side trips while it is being solved."""

    def __init__(
        self, relaxation: BuiltRelaxation, state: SolverState[ScaledRelaxation], certifier: Certifier, control: Control
    ) -> None:
        self._relaxation, self._state, self._certifier, self._control = relaxation, state, certifier, control
        self._search, self._plan, self._faces = certifier.search, relaxation.equations.plan, relaxation.faces
        self.solver_is_quick = first_solver(relaxation.shape, control) is Stage.INTERIOR_POINT

    def run_on_face(self) -> Step | None:
        """The stage's steps on the best points' face. None if they prove the points optimal, and else the last step."""
        state, position, certifier, shape = self._state, self._state.position, self._certifier, self._relaxation.shape
        self._claim_face()
        countless = self._search.has_countless_minimisers
        most, patient = tuning.MOST_LARGE_FACE_STEPS if shape.has_large_block else tuning.MOST_FACE_STEPS, countless
        if self.solver_is_quick:
            # All these steps cost no more than the solver that would follow, so a plateau does not end them.
            share = tuning.COUNTLESS_FACE_SHARE if countless else tuning.FACE_SHARE
            affordable = share * shape.interior_point_seconds() / shape.face_step_seconds()
            most, patient = int(np.clip(affordable, tuning.LEAST_FACE_STEPS, most)), True
        while True:
            margin = tuning.BALANCED_MARGIN if position.balancings else tuning.FIRST_MARGIN
            for step in certifier.search_face(state.scaled, state.iterate, margin, Stage.CERTIFICATE.value):
                position.steps += 1
                self._control.report(Stage.CERTIFICATE.value, primal_residual=step.distance)
                if step.interior and certifier.bracket.is_proven:
                    state.iterate = state.scaled.with_moments_of(step.x, certifier.points[:1])
                    return None
                hopeless = step.hopeless and not (patient and np.isfinite(step.distance))
                if step.interior or hopeless or position.steps >= most or (countless and not self._is_spanned(step)):
                    if self.solver_is_quick and not step.interior:
                        # The face's interior may be too thin for any margin, and yet thick enough for a proof.
                        self.try_from_iterate(1, Stage.CERTIFICATE.value, tuning.SHARP_MARGIN)
                    return None if certifier.bracket.is_proven else step
                balanced = position.steps == tuning.BALANCING_STEP * 2**position.balancings and self._balance(step)
                del step
                self._control.between_iterations()
                if balanced:
                    break

    def learn_from(self, step: Step) -> bool:
        """After a failed search: look for better points. True if the same face deserves a search in another scaling."""
        if step.push is None or self._certifier.round_separator(self._state.scaled, step.push) or self.solver_is_quick:
            return False
        if not self._state.position.balancings and not self._search.has_countless_minimisers and self._balance(step):
            return True
        self._search.deepen(int(self._relaxation.planned.spec.is_lossless))
        return False

    def turn_to_new_face(self) -> bool:
        """False if the best points are still the same, or if enough faces have been tried."""
        state, state.position.balancings = self._state, 0
        if len(self._faces) >= tuning.MOST_FACES or not self._search.points or self._face_key in self._faces:
            return False
        state.scaled = self._scaled_for_points()
        state.iterate = state.scaled.sdp.start()
        state.enter(Stage.CERTIFICATE, self._control.counts)
        return True

    def try_new_face(self, method: str) -> None:
        if len(self._faces) < 2 * tuning.MOST_FACES and self._search.points and self._claim_face():
            scaled = self._scaled_for_points()
            self._side_trip(scaled, scaled.sdp.start(), tuning.FIRST_MARGIN, tuning.NEW_FACE_STEPS, method)

    def try_from_iterate(self, steps: int, method: str, margin: float = tuning.ITERATE_MARGIN) -> Step | None:
        iterate = self._state.iterate
        start = Iterate(iterate.x.copy(), np.zeros_like(iterate.y), iterate.z, 1.0)
        return self._side_trip(self._state.scaled, start, margin, steps, method) if self._search.points else None

    def _side_trip(
        self, scaled: ScaledRelaxation, start: Iterate, margin: float, steps: int, method: str
    ) -> Step | None:
        """Its state is not saved, and its steps are no iterations. None if a numerical step fails."""
        with self._control.forgiving():
            for step in self._certifier.search_face(scaled, start, margin, method):
                if step.interior and self._certifier.bracket.is_proven:
                    self._state.scaled = scaled
                    self._state.iterate = scaled.with_moments_of(step.x, self._certifier.points[:1])
                if step.interior or step.hopeless or not (steps := steps - 1):
                    return step
                del step
                self._control.stop_point()
        return None

    def _is_spanned(self, step: Step) -> bool:
        """Whether the points are dependent in every block. If not, more of them would enlarge its kernel."""
        ranks = np.add.reduceat(step.on_kernel[self._plan.free :], self._plan.block_offsets[:-1])
        return bool(ranks.max(initial=0) < tuning.INDEPENDENT_SHARE * len(self._search.points))

    def _balance(self, step: Step) -> bool:
        """Rescale the bases so that the Gram matrices found so far have an even diagonal, if they are far from it."""
        state, free, sdp = self._state, self._plan.free, self._state.scaled.sdp
        if state.position.balancings >= tuning.MOST_BALANCINGS or step.push is None:
            return False
        x = step.nearest_in_cone()
        diagonal = sdp.cone.diagonal(x)[free:]
        diagonal = np.maximum(diagonal / (diagonal.mean() or 1.0), 0) + step.on_kernel[free:] + 1e-3
        if not diagonal.max() > tuning.IMBALANCE * np.quantile(diagonal, 0.1):
            return False
        factors = sdp.factors * np.sqrt(np.pad(diagonal, (free, 0), constant_values=1))
        state.iterate = replace(sdp.start(), x=x)
        state.rescale(ScaledRelaxation(self._relaxation.equations, state.scaled.sizes, factors))
        state.enter(Stage.CERTIFICATE, self._control.counts)
        state.position.balancings += 1
        return True

    def _scaled_for_points(self) -> ScaledRelaxation:
        equations = self._relaxation.equations
        return ScaledRelaxation(equations, sizes_at(equations, self._certifier.points))

    def _claim_face(self) -> bool:
        """False if it has been searched before."""
        new = self._face_key not in self._faces
        self._faces.extend([self._face_key] * new)
        return new

    @property
    def _face_key(self) -> str:
        return f"{self._search.value:.10e} {len(self._search.points)}"
