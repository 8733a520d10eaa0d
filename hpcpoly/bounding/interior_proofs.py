"""Proofs on an unbounded set from the interior-point method's iterates.

There only a definite solution is a proof. The last iterates are too near the cone's edge for their residuals, so
earlier ones serve: put on the best points' face, or made feasible.
"""

import math
from dataclasses import replace
from itertools import islice

from hpcpoly.bounding.built import BuiltRelaxation
from hpcpoly.bounding.certificate_search import CertificateSearch
from hpcpoly.bounding.certifier import Certifier
from hpcpoly.bounding.driver import SolverState, Stage
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.feasible_path import feasible_path
from hpcpoly.sdp.interior_point import step_seconds
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.tuning import routes as tuning


class InteriorProofs:
    """Its side trips are not saved, and their steps are no iterations."""

    def __init__(
        self,
        relaxation: BuiltRelaxation,
        state: SolverState[ScaledRelaxation],
        certifier: Certifier,
        certificates: CertificateSearch,
        control: Control,
    ) -> None:
        self._state, self._certifier, self._certificates, self._control = state, certifier, certificates, control
        self.is_dear = relaxation.shape.interior_point_seconds() > tuning.CHEAP_WORK
        self._tried_doubt = math.inf  # of the iterate that was last put on the face
        self._start: tuple[ScaledRelaxation, Iterate] | None = None  # for the feasible path
        self._followed: ScaledRelaxation | None = None  # the scaling in which that has been done

    def look_at(self, accuracy: Accuracy, may_be_exact: bool) -> bool:
        """After each step. True if the best points are now proven to be optimal."""
        state, bracket = self._state, self._certifier.bracket
        is_new = self._followed is not state.scaled and not (self._start and self._start[0] is state.scaled)
        if is_new and accuracy.doubt < tuning.FEASIBLE_START * bracket.unit:
            self._start = state.scaled, replace(state.iterate)
        is_due = accuracy.residual < tuning.EARLY_RESIDUAL and accuracy.doubt < self._tried_doubt / tuning.EARLY_FALL
        if not (self.is_dear and is_due and may_be_exact):
            return False
        self._tried_doubt = accuracy.doubt
        self._certificates.try_from_iterate(1, Stage.INTERIOR_POINT.value, tuning.EARLY_MARGIN)
        return self._certifier.bracket.is_proven

    def follow_feasible_path(self) -> bool:
        """Once for each run of the method. True if that gives the bound to work with."""
        if self._start is None or self._certifier.bracket.is_proven:
            return False
        (scaled, start), certifier, control, is_best = self._start, self._certifier, self._control, False
        self._start, self._followed, infeasible = None, scaled, 0
        most = tuning.MOST_INFEASIBLE_STEPS + tuning.MOST_FEASIBLE_STEPS
        for point in islice(feasible_path(scaled.sdp, start, control), most):
            control.work += step_seconds(scaled.sdp)
            control.stop_point()
            if point is None:
                if (infeasible := infeasible + 1) == tuning.MOST_INFEASIBLE_STEPS:
                    break
                continue
            is_best |= certifier.prove_iterate(scaled, point.x, control)
            accuracy, bracket = scaled.accuracy(point, scaled.sdp.residuals(point)), certifier.bracket
            if bracket.is_proven or accuracy.doubt < bracket.tolerance / tuning.TIGHTENING:
                break
        return is_best
