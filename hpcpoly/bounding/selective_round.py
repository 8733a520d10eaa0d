"""The work on one selective relaxation: interior-point steps while they matter, and the proof from the best of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from hpcpoly.bounding.driver import Stage
from hpcpoly.bounding.result import Source
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.proof import Prover
from hpcpoly.certify.spot_check import Objective
from hpcpoly.relax.goal import feasibility_model
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import memory_at_hand, save_seconds
from hpcpoly.sdp.interior_point import central_start, interior_point
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, Iterate
from hpcpoly.sdp.subdomain import analysis_of
from hpcpoly.search.evaluator import PointEvaluator
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.proof import on_monomials
from hpcpoly.selective.relaxation import SelectiveRelaxation, Solution
from hpcpoly.selective.selection import Clique
from hpcpoly.tuning import selective as tuning

METHOD = Stage.INTERIOR_POINT.value


class Round:
    """Every method is collective. A checkpoint holds `iterate` and `steps`."""

    def __init__(self, program: QuadraticProgram, raised: Sequence[Clique], control: Control) -> None:
        self._program, self._control = program, control
        with control.stoppable("building the relaxation"):
            self.relaxation = SelectiveRelaxation(program, raised, control.team)
            analysis = analysis_of(self.relaxation.sdp)
        self.step_price, self.proof_price = analysis.step_seconds, tuning.PROOF_SECONDS * analysis.matrix.nnz
        self.bytes = analysis.bytes + tuning.PROOF_BYTES * analysis.matrix.nnz
        self.fits = self.bytes <= memory_at_hand(control.team, control.settings)
        self.iterate, self.steps = central_start(self.relaxation.sdp), 0
        self.accuracy: Accuracy | None = None  # of the best iterate
        self._best: Iterate = self.iterate
        self._summary = self.relaxation.summary()

    @property
    def work(self) -> float:
        return self.steps * self.step_price + self.proof_price

    @property
    def lower(self) -> float:
        """About what the best iterate proves."""
        return self.accuracy.primal_value - self.accuracy.allowance if self.accuracy else -math.inf

    @property
    def is_solved(self) -> bool:
        return self.accuracy is not None and self.accuracy.doubt <= tuning.SOLVED * max(1.0, abs(self.lower))

    @property
    def has_run_away(self) -> bool:
        """Far above any value that the objective has in the box, as happens where no point is feasible."""
        return self.lower > tuning.RUNAWAY * self._program.objective_size

    def source(self) -> Source:
        figures = self.accuracy.figures(self._program.problem.sign) if self.accuracy else {}
        return Source(METHOD, self._summary | figures)

    def solve(self, target: float) -> None:
        """Until the bound reaches the target, which may be infinite, or is near the relaxation's own value."""
        control, relaxation, sdp = self._control, self.relaxation, self.relaxation.sdp
        control.expect(self.step_price, 2 * save_seconds(sdp.cone.layout.total), self.proof_price)
        improved = self.steps
        if self.steps and self._review(relaxation.accuracy(self.iterate, sdp.residuals(self.iterate)), target):
            return
        control.between_iterations()
        for residuals in islice(interior_point(sdp, self.iterate, control), max(0, tuning.MOST_STEPS - self.steps)):
            self.steps, accuracy = self.steps + 1, relaxation.accuracy(self.iterate, residuals)
            is_done = self._review(accuracy, target)
            figures = {"primal_residual": accuracy.primal, "dual_residual": accuracy.dual}
            control.report(METHOD, objective=self._program.problem.sign * accuracy.primal_value, **figures)
            improved = self.steps if self.accuracy is accuracy else improved
            if is_done or self.steps - improved >= tuning.PATIENCE:
                return
            control.between_iterations()

    def solution(self) -> Solution:
        return self.relaxation.solution(self._best)

    def certificate(self) -> Certificate | None:
        """Of the best iterate's bound, or of infeasibility if that has run away. It may follow a stop."""
        control, model, settings = self._control, self._program.model, self._control.settings
        if (monitor := control.for_last_proof(self.proof_price)) is None:
            return None
        objective: Objective = PointEvaluator(self._program.problem, model, control.team).objective_on_model
        if self.has_run_away:
            model, objective = feasibility_model(model), lambda point: (0.0, 0.0)
        parts = model, self._program, self.relaxation.blocks, self.solution(), control.team
        with control.stoppable("the proof", FIRST_POINT_GRACE):
            scaled, x = on_monomials(*parts)
        prover = Prover(scaled, monitor, objective, keeps_entries=bool(settings.output or settings.checkpoint))
        proof = prover.from_iterate(x)
        identity = prover.identity(proof) if proof and proof.entries is not None else None
        scaled.relaxation.close()
        if proof is None or (self.has_run_away and proof.bound <= 0):
            return None
        return Certificate("infeasible" if self.has_run_away else "bound", proof.bound, identity)

    def _review(self, accuracy: Accuracy, target: float) -> bool:
        """Keeps the iterate if it is the best. True if more accuracy would change little."""
        if not np.isfinite(accuracy.doubt) or accuracy.primal_value - accuracy.allowance <= self.lower:
            return False
        self._best, self.accuracy = replace(self.iterate), accuracy
        unit, left = max(1.0, abs(self.lower)), target - self.lower
        least = tuning.LEAST_DOUBT * self._control.settings.gap_tol * unit
        enough = tuning.GAP_SHARE * min(left, tuning.WIDE_GAP * unit) if left < math.inf else tuning.ROUGH * unit
        is_near = accuracy.doubt <= max(least, enough) and accuracy.dual <= tuning.FEASIBLE_MOMENTS
        return left <= 0 or is_near or self.has_run_away
