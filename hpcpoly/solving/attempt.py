"""The work on one relaxation: a certificate for the best points first, and the SDP itself if that fails."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.obstruction import ray
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import SOLVER_STRETCH, variable_sizes
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.face_search import Step
from hpcpoly.sdp.iterate import Iterate, Residuals
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.solving.certifier import Certifier, add_sign_images
from hpcpoly.solving.findings import Findings
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.run import Run
from hpcpoly.solving.stages import Position, Stages
from hpcpoly.storage.store import Stored

_FIRST_MARGIN = 0.05
_MOST_FACES = 6
_MOST_BALANCINGS = 4
_MOST_FACE_STEPS = 400
_CHEAP_STEP_SECONDS = 2e-3


class Attempt(Stages):
    def __init__(self, rung: Rung, ladder: Ladder, findings: Findings, run: Run) -> None:
        super().__init__(run)
        assert rung.plan is not None
        self.rung, self.findings, self._ladder, self._plan = rung, findings, ladder, rung.plan
        self.relaxation = Relaxation(rung.plan, run.team)
        self.shape = replace(rung.shape, rows=self.relaxation.index.count)
        self._certifier = Certifier(self.relaxation, rung, ladder, findings, run)
        self.position = Position("certificate")
        self._conclusive = False  # whether this relaxation is known to leave a gap
        self._faces: list[str] = []  # the sets of points for which a certificate has been sought from scratch

    def begin(self) -> None:
        self.scaled = ScaledRelaxation(self.relaxation, self._sizes_at_best_point())
        self.iterate = self.sdp.start()
        certify = self.settings.method == "auto" and bool(self.findings.points)
        self.position = Position(
            "certificate" if certify else self._start_solver(), cg_steps_before=self.run.counts.cg_steps
        )
        self._certifier.describe(self.method, None)

    @property
    def sdp(self) -> BlockSdp:  # type: ignore[override]
        return self.scaled.sdp

    def accuracy(self, residuals: Residuals) -> Accuracy:
        return self.scaled.accuracy(self.iterate, residuals)

    def report(self, accuracy: Accuracy) -> None:
        self._certifier.describe(self.method, accuracy)
        figures = {"primal_residual": accuracy.primal, "dual_residual": accuracy.dual, "sigma": self.iterate.sigma}
        self.run.report(self.position.stage, objective=self.findings.sign * accuracy.primal_value, **figures)

    def review(self, accuracy: Accuracy) -> bool:
        if self.settings.method != "auto" or accuracy.residual > 0.03:
            return False
        self._certifier.round_moments(self.scaled, self.iterate, 12)
        if self._may_be_exact(accuracy):
            self._try_new_face()
            if not self.findings.proven_optimal and accuracy.residual < 1e-4:
                self._try_face_from_iterate(15)
        return self.findings.settled

    def conclude(self, accuracy: Accuracy) -> bool:
        findings, certifier, scaled, iterate = self.findings, self._certifier, self.scaled, self.iterate
        converged = accuracy.residual <= self.settings.tol and accuracy.errsdp <= max(1e-4, 100 * self.settings.tol)
        certifier.round_moments(scaled, iterate, 48)
        best = converged and certifier.estimate_bound(scaled, iterate, accuracy)
        if not findings.settled and not self._may_be_exact(accuracy):
            findings.explore(int(self.rung.lossless))
        if self._may_be_exact(accuracy) and not findings.proven_optimal:
            self._try_face_from_iterate(20)
            if not findings.proven_optimal:
                self._try_new_face()
            # On a bounded set those steps often end in a proof after all, which is worth a try where they are cheap.
            hopeful = self._ladder.model.is_bounded and self.shape.step_seconds() < _CHEAP_STEP_SECONDS
            wanted = not (findings.proven_optimal if hopeful else findings.settled)
            if converged and wanted and (sharper := self._sharpen_estimate()):
                accuracy, best = sharper, True
        if findings.gap(findings.record.proven) > 1e-3 * self.settings.gap_tol:
            best |= certifier.prove_iterate(scaled, iterate.x, self.run) and findings.bound[1]
        if best:
            certifier.describe(self.method, accuracy, best=True)
            certifier.keep_moments(scaled, iterate.y)
        self.run.note("proof")

        bound, proven = findings.bound
        if findings.settled:
            # On a bounded set a little more accuracy turns an estimate into a proof.
            return (
                proven
                or findings.record.proven is None
                or not self._ladder.model.is_bounded
                or self.position.tightening < 1e-2
            )
        if not converged or bound is None:
            return False
        unsure = accuracy.primal_value - bound > 1e-5 * findings.unit or (self._ladder.model.is_bounded and not proven)
        self._conclusive = not self._may_be_exact(accuracy)
        return self._conclusive and not (unsure and self.position.tightening > 1e-3)

    def wind_up(self) -> None:
        """However the work ended, any iterate on a bounded set still proves a bound."""
        findings = self.findings
        if findings.settled or self._conclusive:
            return
        findings.record.imprecise_rungs += self.rung.lossless and self.run.stop_reason is None
        if self._ladder.model.is_bounded:
            improved = self._certifier.prove_iterate(self.scaled, self.iterate.x, self.run.unstoppable())
            if improved and findings.bound[1]:
                findings.best, findings.moments = findings.latest, None

    def diverges(self) -> bool:
        if self._ladder.model.is_bounded or ray(self.scaled, self.iterate.y) is None:
            return False
        self.findings.note_no_bound(self.rung, "checked pseudo-moments make the objective's top-degree part negative")
        self._conclusive = True
        return True

    def rescale(self) -> bool:
        """Rule (5.1), with the roots of second moments, since first moments vanish on symmetric problems.

        Where that changes little, the diagonals of X and Z are balanced instead.
        """
        linear = mono.of_degree(self._plan.goal.model.variables, 1)
        with np.errstate(all="ignore"):
            magnitudes = np.sqrt(np.abs(self.scaled.moments(self.iterate.y, np.hstack((linear, linear)))))
        sizes, factors = self.scaled.sizes, None
        if np.isfinite(magnitudes).all() and magnitudes.any():
            sizes = variable_sizes(self._plan, self.team, magnitudes) * self._stretch
        if np.abs(np.log(sizes / self.scaled.sizes)).max(initial=0) < np.log(2):
            sizes, factors = self.scaled.sizes, balanced_factors(self.sdp, self.iterate)
            if factors is None:
                return False
        old, self.scaled = self.sdp, ScaledRelaxation(self.relaxation, sizes, factors)
        self.sdp.adopt(self.iterate, old)
        return True

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = super().snapshot()
        return meta | {"plan": self._digest, "faces": self._faces}, arrays | {"state/sizes": self.scaled.sizes}

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        if meta["plan"] != self._digest:
            self.begin()  # another release chose other bases, so only the findings carry over
            return
        self.scaled = ScaledRelaxation(self.relaxation, stored.array("state/sizes"), stored.array("state/factors"))
        self._faces = meta["faces"]
        super().restore(meta, stored)

    def _certificate(self) -> str | None:
        findings, position = self.findings, self.position
        if not findings.points:
            return self._start_solver()
        self._is_new_face()
        # Where all these steps cost little beside the solver that would follow, a plateau does not end them.
        most, patient = _MOST_FACE_STEPS, self._has_too_many_points
        if self.first_solver() == "interior-point":
            most, patient = int(np.clip(self.interior_point_seconds / self.shape.step_seconds() / 15, 16, most)), True
        margin = _FIRST_MARGIN / (5 if position.balancings else 1)
        for step in self._certifier.search_face(self.scaled, self.iterate, margin, "certificate"):
            position.steps += 1
            self.run.report("certificate", primal_residual=step.distance)
            if step.interior and findings.proven_optimal:
                self.iterate = self.scaled.with_moments_of(step.x, [findings.points[0].u])
                break
            if position.steps == 8 and self._has_too_many_points and not self._is_spanned(step):
                most = 8
            hopeless = step.hopeless and not (patient and np.isfinite(step.distance))
            if step.interior or hopeless or position.steps >= most:
                return self._after_failed_face(step)
            if position.steps == 12 * 2**position.balancings and self._balance(step):
                return "certificate"
            del step
            self.run.between_iterations()
        return None

    def _is_spanned(self, step: Step) -> bool:
        """Whether the last points added nothing to any block's kernel, so that more of them would not either."""
        ranks = np.add.reduceat(step.on_kernel[self._plan.free :], self._plan.block_offsets[:-1])
        return bool(ranks.max() < len(self.findings.points) - 8)

    def _balance(self, step: Step) -> bool:
        """Rescale the bases so that the Gram matrices found so far have an even diagonal, if they are far from it."""
        if self.position.balancings >= _MOST_BALANCINGS or step.push is None:
            return False
        x = step.nearest_in_cone()
        diagonal = self.sdp.cone.diagonal(x)[self._plan.free :]
        diagonal = np.maximum(diagonal / (diagonal.mean() or 1.0), 0) + step.on_kernel[self._plan.free :] + 1e-3
        if not diagonal.max() > 8 * np.quantile(diagonal, 0.1):
            return False
        old, factors = self.sdp, self.sdp.factors * np.sqrt(np.pad(diagonal, (self._plan.free, 0), constant_values=1))
        self.scaled = ScaledRelaxation(self.relaxation, self.scaled.sizes, factors)
        self.iterate = replace(self.sdp.start(), x=x)
        self.sdp.adopt(self.iterate, old)
        self.position.balancings += 1
        return True

    def _after_failed_face(self, step: Step) -> str | None:
        findings, slow = self.findings, self.first_solver() != "interior-point"
        if step.distance < 1e-4 and slow and findings.points:
            # The face has no interior, but the steps may have solved the relaxation all the same.
            self.iterate = self.scaled.with_moments_of(step.nearest_in_cone(), [p.u for p in findings.points[:32]])
            accuracy = self.accuracy(self.sdp.residuals(self.iterate))
            if accuracy.residual <= self.settings.tol and self.conclude(accuracy):
                return None
        elif step.push is not None and not self._certifier.round_separator(self.scaled, step.push):
            if slow and not self.position.balancings and not self._has_too_many_points and self._balance(step):
                return "certificate"
            if slow and self.rung.lossless and findings.explore(1):
                add_sign_images(findings, self._ladder)
        self.position.balancings = 0
        if len(self._faces) < _MOST_FACES and findings.points and self._face_key not in self._faces:
            self.scaled = ScaledRelaxation(self.relaxation, self._sizes_at_best_point())
            self.iterate = self.sdp.start()
            return "certificate"
        return self._start_solver()

    def _start_solver(self) -> str:
        sizes = self._sizes_at_best_point() * self._stretch
        if self._has_too_many_points:
            # Their moments average out, so the variables' own sizes serve best.
            spread = np.sqrt(np.mean([point.u**2 for point in self.findings.points], axis=0))
            sizes = np.clip(spread, sizes / 10, sizes)
        self.scaled = ScaledRelaxation(self.relaxation, sizes)
        self.iterate = self.sdp.start()
        return self.first_solver()

    def prefers_boundary_point(self) -> bool:
        """A moment matrix of high rank makes the Newton systems singular."""
        return self.settings.method == "auto" and self._has_too_many_points

    @property
    def _stretch(self) -> float:
        return SOLVER_STRETCH if self._plan.goal.kind == "constrained" else 1.0

    def _try_new_face(self) -> None:
        if len(self._faces) < 2 * _MOST_FACES and self.findings.points and self._is_new_face():
            scaled = ScaledRelaxation(self.relaxation, self._sizes_at_best_point())
            self._try_face(scaled, scaled.sdp.start(), _FIRST_MARGIN, 60)

    def _try_face_from_iterate(self, steps: int, margin: float = 1e-3) -> Step:
        start = Iterate(self.iterate.x.copy(), np.zeros_like(self.iterate.y), self.iterate.z, 1.0)
        return self._try_face(self.scaled, start, margin, steps)

    def _sharpen_estimate(self) -> Accuracy | None:
        """A face with no interior gives no proof, but it still fixes γ, and leaves the solver less to get right."""
        step = self._try_face_from_iterate(40, 1e-13)
        if self.findings.proven_optimal or not np.isfinite(step.distance):
            return None
        findings, x = self.findings, step.nearest_in_cone()
        accuracy = self._estimate(replace(self.iterate, x=x))
        if accuracy and not findings.settled and accuracy.allowance < 10 * findings.tolerance:
            # A near miss. On such a face the solver's moments drift outwards and inflate the allowance.
            return self._estimate(self.scaled.with_moments_of(x, [p.u for p in findings.points[:32]])) or accuracy
        return accuracy

    def _estimate(self, iterate: Iterate) -> Accuracy | None:
        accuracy = self.scaled.accuracy(iterate, self.sdp.residuals(iterate))
        good = accuracy.residual <= self.settings.tol and self._certifier.estimate_bound(self.scaled, iterate, accuracy)
        return accuracy if good else None

    def _try_face(self, scaled: ScaledRelaxation, start: Iterate, margin: float, steps: int) -> Step:
        """A side trip: its state is not saved, and its steps are no iterations."""
        search = self._certifier.search_face(scaled, start, margin, self.method)
        for _ in range(steps - 1):
            step = next(search)
            if step.interior or step.hopeless:
                break
            del step
            self.run.stop_point()
        else:
            step = next(search)
        if step.interior and self.findings.proven_optimal:
            self.scaled, self.iterate = scaled, scaled.with_moments_of(step.x, [self.findings.points[0].u])
        return step

    def _is_new_face(self) -> bool:
        new = self._face_key not in self._faces
        self._faces += [self._face_key] * new
        return new

    @property
    def _has_too_many_points(self) -> bool:
        if not self.findings.search.is_full:
            return False
        points = np.array([point.u for point in self.findings.points])
        flippable = self._ladder.sign_classes[1:] != 0
        return len(np.unique(np.where(flippable, np.abs(points), points).round(6), axis=0)) > len(points) // 2

    @property
    def _face_key(self) -> str:
        return f"{self.findings.value:.10e} {len(self.findings.points)}"

    def _may_be_exact(self, accuracy: Accuracy) -> bool:
        """Whether the relaxation's value may yet turn out to be the best point's."""
        value, doubt = self.findings.value, accuracy.allowance + abs(accuracy.primal_value - accuracy.dual_value)
        return (
            value is not None
            and value - accuracy.primal_value <= 3 * doubt + self.settings.gap_tol * self.findings.unit
        )

    def _sizes_at_best_point(self) -> Floats:
        points = [point.u for point in self.findings.points]
        return variable_sizes(self._plan, self.team, np.sqrt(np.mean(np.square(points), axis=0)) if points else None)

    @property
    def _digest(self) -> str:
        plan = self._plan
        parts = (plan.monomials, plan.multipliers, plan.block_offsets, plan.goal.multipliers.coefficients)
        return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()
