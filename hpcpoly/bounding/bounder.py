"""`bound`: a certificate for the best points first, and the SDP itself if that fails."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum

import numpy as np

from hpcpoly.bounding.built import BuiltRelaxation
from hpcpoly.bounding.certificate_search import CertificateSearch, is_search_worthwhile, sizes_at
from hpcpoly.bounding.certifier import Certifier
from hpcpoly.bounding.driver import Event, Position, SdpDriver, SolverState, Stage, first_solver
from hpcpoly.bounding.interior_proofs import InteriorProofs
from hpcpoly.bounding.pruning import prune
from hpcpoly.bounding.result import BoundResult, Bracket, Ending, Source
from hpcpoly.certify.obstruction import ray
from hpcpoly.errors import TooLargeError
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import solver_stretch
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import FAILURES, Control
from hpcpoly.sdp.face_search import Step
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.search.search import Search
from hpcpoly.stopping import Stopped
from hpcpoly.tuning import routes as tuning


class Aim(StrEnum):
    """How far the work on a relaxation goes."""

    CERTIFICATE = "certificate"  # for the best points
    SOLUTION = "solution"  # of the SDP
    BOTH = "both"  # the second if the first fails
    PRUNING = "pruning"  # a proof that a node's bound reaches the known value, or a sign that it will not


def bound(
    relaxation: BuiltRelaxation,
    search: Search,
    known: Bracket,
    control: Control,
    aim: Aim = Aim.BOTH,
    budget: float = math.inf,
) -> BoundResult:
    """Collective. Tries to close the `known` bracket, and changes nothing but the relaxation's own solver state.

    A stop, or a failure that all ranks know of, ends the work and is reported in the result with all that was found.
    """
    result = BoundResult(search.fork(), Source("pruning", relaxation.planned.summary()))
    if relaxation.equations.has_unmatched_term:
        return replace(result, ending=Ending.UNMATCHED)
    relaxation.interim, work = result, None
    with _reported(result, control), control.budget(budget), control.charging_for(relaxation.shape):
        if aim is Aim.PRUNING:
            prune(relaxation, result, known, control)
        else:
            work = _Bounding(relaxation, result, known, control)
            work.pursue(aim, in_passing=budget < math.inf and not relaxation.planned.spec.is_lossless)
            work.prove_estimate()
    short_of_memory = isinstance(result.failure, MemoryError | TooLargeError)
    if work and (aim is not Aim.CERTIFICATE or result.failure) and not short_of_memory:
        with _reported(result, control):
            work.prove_last_iterate()
    relaxation.interim = None
    return replace(result, ending=Ending.CLOSED) if result.narrowed(known).is_closed else result


@contextmanager
def _reported(result: BoundResult, control: Control) -> Iterator[None]:
    try:
        yield
    except (Stopped, *FAILURES) as error:
        if not control.can_survive(error):
            raise
        result.failure = result.failure if isinstance(result.failure, Stopped) else error


class _Bounding:
    """One call of `bound`: it answers the solver's events with rounding, side trips and proofs."""

    def __init__(self, relaxation: BuiltRelaxation, result: BoundResult, known: Bracket, control: Control) -> None:
        self._relaxation, self._result, self._control, self._settings = relaxation, result, control, control.settings
        self._search, self._is_bounded = result.search, result.search.model.is_bounded
        self._certifier = certifier = Certifier(relaxation, result, known, control)
        if relaxation.state is None:
            scaled = ScaledRelaxation(relaxation.equations, sizes_at(relaxation.equations, certifier.points))
            relaxation.state = SolverState(scaled, scaled.sdp.start(), Position(Stage.CERTIFICATE))
        self._state = relaxation.state
        self._certificates = CertificateSearch(relaxation, self._state, certifier, control)
        self._driver = SdpDriver(self._state, relaxation.shape, control)
        self._inside = InteriorProofs(relaxation, self._state, certifier, self._certificates, control)
        shape, ranks = relaxation.planned.shape, control.team.size
        step_seconds = shape.usual_step_seconds(ranks, self._settings.method)
        control.expect(step_seconds, shape.save_seconds(), shape.proof_seconds(ranks) * self._is_bounded)

    def pursue(self, aim: Aim, in_passing: bool) -> None:
        fresh = self._state.position.stage is Stage.CERTIFICATE
        certifying = fresh and aim is not Aim.SOLUTION and self._settings.method == "auto" and self._search.points
        # A search that has closed the bracket, but with no proof, goes on to the solver for one.
        has_rival = self._certificates.solver_is_quick and not self._search.has_countless_minimisers
        done = certifying and (not has_rival or is_search_worthwhile(self._relaxation.shape)) and self._certify_points()
        if done or (aim is Aim.CERTIFICATE and not self._certifier.bracket.is_closed):
            return
        if fresh:
            self._start_solver()
        self._certifier.describe(self._driver.method, None)
        ends_work = {
            Event.STEPPED: self._report,
            Event.IMPROVED: self._review,
            Event.FINISHED: self._conclude,
            Event.STALLED: lambda accuracy: self._diverges() or (in_passing and self._has_little_left(accuracy)),
        }
        for event, accuracy in self._driver.events():
            with self._control.forgiving():
                if ends_work[event](accuracy):
                    return

    def prove_estimate(self) -> None:
        self._certifier.prove_estimate()

    def prove_last_iterate(self) -> None:
        """However the work ended, any iterate on a bounded set still proves a bound."""
        if not self._is_bounded or self._certifier.bracket.is_closed or self._result.ending is Ending.GAP:
            return
        monitor = self._control.for_last_proof(self._relaxation.planned.shape.proof_seconds(self._control.team.size))
        if monitor and self._certifier.prove_iterate(self._state.scaled, self._state.iterate.x, monitor):
            self._result.best, self._result.moments = self._result.latest, None

    def _certify_points(self) -> bool:
        """True if that ends the work."""
        certificates, state, again = self._certificates, self._state, True
        self._certifier.describe(Stage.CERTIFICATE.value, None)
        with self._control.forgiving():
            while again:
                self._control.between_iterations()
                if (step := certificates.run_on_face()) is None:
                    return True
                if step.distance < tuning.NEAR_FACE and self._search.points and not certificates.solver_is_quick:
                    # The face has no interior, but the steps may have solved the relaxation all the same.
                    state.iterate, again = self._with_best_moments(step), False
                    accuracy = state.scaled.accuracy(state.iterate, state.scaled.sdp.residuals(state.iterate))
                    concluded = accuracy.residual <= self._settings.tol and self._conclude(accuracy)
                    if concluded and (self._certifier.bracket.bound[1] or not self._is_bounded):
                        return True
                else:
                    again = certificates.learn_from(step)
                del step
                again = again or certificates.turn_to_new_face()
        return False

    def _start_solver(self) -> None:
        state, equations, points = self._state, self._relaxation.equations, self._certifier.points
        sizes = sizes_at(equations, points) * solver_stretch(equations.plan)
        state.position.degenerate = self._search.has_countless_minimisers
        if state.position.degenerate:
            # Their moments average out, so the variables' own sizes serve best.
            sizes = np.clip(np.sqrt(np.mean(np.square(points), axis=0)), sizes / 10, sizes)
        state.scaled = ScaledRelaxation(equations, sizes)
        state.iterate = state.scaled.sdp.start()
        state.enter(first_solver(self._relaxation.shape, self._control), self._control.counts)

    def _report(self, accuracy: Accuracy) -> bool:
        self._certifier.describe(self._driver.method, accuracy)
        self._driver.report(accuracy, self._search.problem.sign * accuracy.primal_value)
        is_inside = self._state.position.stage is Stage.INTERIOR_POINT
        return is_inside and not self._is_bounded and self._inside.look_at(accuracy, self._may_be_exact(accuracy))

    def _review(self, accuracy: Accuracy) -> bool:
        """Look into an unconverged iterate. True if that ends the work."""
        certifier, method = self._certifier, self._driver.method
        if self._settings.method != "auto" or accuracy.residual > tuning.REVIEW_RESIDUAL:
            return False
        certifier.round_moments(self._state.scaled, self._state.iterate, tuning.REVIEW_SAMPLES)
        if self._may_be_exact(accuracy):
            self._certificates.try_new_face(method)
            if not certifier.bracket.is_proven and accuracy.residual < tuning.NEAR_FACE:
                self._certificates.try_from_iterate(tuning.REVIEW_FACE_STEPS, method)
        return certifier.bracket.is_proven

    def _conclude(self, accuracy: Accuracy) -> bool:
        """Draw all that can be drawn from an iterate. False asks for more accuracy."""
        certifier, settings, method = self._certifier, self._settings, self._driver.method
        scaled, iterate = self._state.scaled, self._state.iterate
        most_errsdp = max(tuning.LEAST_ERRSDP, tuning.ERRSDP_SLACK * settings.tol)
        converged = accuracy.residual <= settings.tol and accuracy.errsdp <= most_errsdp
        certifier.round_moments(scaled, iterate, tuning.FINAL_SAMPLES)
        best = converged and certifier.estimate_bound(scaled, iterate, accuracy)
        if not certifier.bracket.is_closed and not self._may_be_exact(accuracy):
            self._search.deepen(int(self._relaxation.planned.spec.is_lossless))
        if self._inside.is_dear:  # else the face goes first, as its bound is the sharper
            best |= self._inside.follow_feasible_path()
        if self._may_be_exact(accuracy) and not certifier.bracket.is_proven:
            self._certificates.try_from_iterate(tuning.FINAL_FACE_STEPS, method)
            if not certifier.bracket.is_proven:
                self._certificates.try_new_face(method)
            if converged and (sharper := self._sharpened()):
                accuracy, best = sharper, True
        best |= self._inside.follow_feasible_path()
        if certifier.bracket.gap(certifier.bracket.proven) > tuning.GAP_TIGHTENING * settings.gap_tol:
            best |= certifier.prove_iterate(scaled, iterate.x, self._control)
        if best:
            certifier.describe(method, accuracy, best=True)
            certifier.keep_moments(scaled, iterate.y)
        self._control.note("proof")
        return self._is_accurate_enough(accuracy, converged)

    def _is_accurate_enough(self, accuracy: Accuracy, converged: bool) -> bool:
        """On a bounded set a little more accuracy turns an estimate into a proof."""
        bracket, tightening = self._certifier.bracket, self._state.position.tightening
        lower, proven = bracket.bound
        wants_proof = self._is_bounded and not proven
        if bracket.is_closed:
            return not wants_proof or bracket.proven is None or tightening < tuning.PROOF_TIGHTENING
        if converged and lower is None and self._search.model.matrices and not self._may_be_exact(accuracy):
            # Its Gram matrices are often singular for want of bounds, which a cutoff may yet supply.
            self._result.ending = Ending.GAP
            return True
        if not converged or lower is None:
            return False
        self._result.ending = Ending.UNFINISHED if self._may_be_exact(accuracy) else Ending.GAP
        unsure = wants_proof or accuracy.primal_value - lower > tuning.BOUND_SLACK * bracket.unit
        return self._result.ending is Ending.GAP and not (unsure and tightening > tuning.GAP_TIGHTENING)

    def _sharpened(self) -> Accuracy | None:
        """A face with no interior gives no proof, but it still fixes γ, and leaves the solver less to get right."""
        bracket = self._certifier.bracket
        # On a bounded set these steps often end in a proof after all, which is worth a try where they are cheap.
        hopeful = self._is_bounded and self._relaxation.shape.step_seconds() < tuning.CHEAP_STEP
        if bracket.is_proven if hopeful else bracket.is_closed:
            return None
        step = self._certificates.try_from_iterate(tuning.SHARP_FACE_STEPS, self._driver.method, tuning.SHARP_MARGIN)
        if step is None or self._certifier.bracket.is_proven or not np.isfinite(step.distance):
            return None
        accuracy = self._estimate(replace(self._state.iterate, x=step.nearest_in_cone()))
        if (
            accuracy
            and not self._certifier.bracket.is_closed
            and accuracy.allowance < tuning.NEAR_MISS * bracket.tolerance
        ):
            # A near miss. On such a face the solver's moments drift outwards and inflate the allowance.
            return self._estimate(self._with_best_moments(step)) or accuracy
        return accuracy

    def _estimate(self, iterate: Iterate) -> Accuracy | None:
        scaled = self._state.scaled
        accuracy = scaled.accuracy(iterate, scaled.sdp.residuals(iterate))
        good = accuracy.residual <= self._settings.tol and self._certifier.estimate_bound(scaled, iterate, accuracy)
        return accuracy if good else None

    def _with_best_moments(self, step: Step) -> Iterate:
        return self._state.scaled.with_moments_of(step.nearest_in_cone(), self._certifier.points[:32])

    def _diverges(self) -> bool:
        if self._is_bounded or ray(self._state.scaled, self._state.iterate.y) is None:
            return False
        self._result.ending = Ending.DIVERGED
        return True

    def _has_little_left(self, accuracy: Accuracy) -> bool:
        """Whether more accuracy could close only a small share of the gap."""
        value, proven = self._search.value, self._certifier.bracket.proven
        most = accuracy.dual_value if accuracy.residual < tuning.NEAR_FACE else math.inf
        return value is not None and proven is not None and most - proven < tuning.LITTLE_GAIN * (value - proven)

    def _may_be_exact(self, accuracy: Accuracy) -> bool:
        """Whether the relaxation's value may yet turn out to be the best point's."""
        bracket, doubt = self._certifier.bracket, tuning.DOUBT_FACTOR * accuracy.doubt
        return bracket.value is not None and bracket.value - accuracy.primal_value <= doubt + bracket.tolerance
