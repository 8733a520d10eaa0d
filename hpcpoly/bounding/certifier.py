"""What is drawn from one relaxation's iterates: points, proofs and estimates of the bound."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.bounding.built import BuiltRelaxation
from hpcpoly.bounding.result import CUT_FRACTION, BoundResult, Bracket, Source, UnprovenBound
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.faces import face_of
from hpcpoly.certify.facial import exact_identity, is_affordable
from hpcpoly.certify.proof import Proof, Prover
from hpcpoly.certify.rounding import moment_starts, separator_starts
from hpcpoly.certify.support import resolves_every_term, supported_distances
from hpcpoly.moments import Moments
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.face_search import FaceSearch, Step
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.timing import phase
from hpcpoly.tuning import facial as tuning


class Certifier:
    """The only writer of a result's points and bounds."""

    def __init__(self, relaxation: BuiltRelaxation, result: BoundResult, known: Bracket, control: Control) -> None:
        self._planned, self._equations, self._plan = relaxation.planned, relaxation.equations, relaxation.equations.plan
        self._result, self._known, self._control, self.search = result, known, control, result.search
        self._flat_rank: int | None = None

    @property
    def bracket(self) -> Bracket:
        return self._result.narrowed(self._known)

    @property
    def points(self) -> list[Floats]:
        """The best ones, in the model's variables."""
        return [point.u for point in self.search.points]

    def search_face(self, scaled: ScaledRelaxation, iterate: Iterate, margin: float, method: str) -> Iterator[Step]:
        """Steps towards a certificate that the best points are global. It is proved and recorded if one is found."""
        search, points = self.search, self.points
        binding = [search.binding(point)[self._planned.inequalities] for point in search.points]
        face, gamma = face_of(scaled, points, binding), scaled.gamma_entry(search.points[0].value)

        def prove(x: Floats, is_interior: bool) -> bool:
            prover = self._prover(scaled, self._control)
            proof = prover.from_face(x, face, points[:8], once=not is_interior)
            proof = proof or (prover.from_iterate(x) if is_interior else None)
            if self._accept(prover, proof):
                self.describe(method, scaled.accuracy_with_moments_of(x, points[:8]), best=True)
                self._result.solved = True
            return proof is not None

        return FaceSearch(scaled.sdp, face, gamma, self._control, prove).steps(iterate, margin)

    def prove_iterate(self, scaled: ScaledRelaxation, x: Floats, monitor: Monitor) -> bool:
        """True if that gives the bound to work with."""
        prover = self._prover(scaled, monitor)
        return self._accept(prover, prover.from_iterate(x.copy())) and self.bracket.bound[1]

    def prove_estimate(self) -> None:
        """By facial reduction, where no Gram matrix of the relaxation is definite."""
        bracket, team = self.bracket, self._control.team
        if bracket.is_proven or (top := bracket.estimate) is None or not self._result.estimate:
            return
        if bracket.value is not None and bracket.value - top <= bracket.tolerance:
            top = bracket.value
        levels = [float(top - share * bracket.tolerance) for share in tuning.TOLERANCE_SHARES]
        if not (bracket.is_raised_by(min(levels)) and is_affordable(self._plan)):
            return
        with self._control.stoppable("facial reduction"), phase("proof"):
            identity = team.broadcast(exact_identity(self._plan, levels) if team.rank == 0 else None)
        if identity and self._admits(identity.gamma):
            self._result.proof = Certificate("bound", identity.gamma, identity)
            self.search.discard_below(identity.gamma)

    def estimate_bound(self, scaled: ScaledRelaxation, iterate: Iterate, accuracy: Accuracy) -> bool:
        """Record the unproven bound of a converged iterate. True if it is as good as any so far."""
        model, bound = self._plan.goal.model, accuracy.primal_value - accuracy.allowance
        boxed = model.is_bounded and not self._planned.spec.unboxed
        if not (boxed or (resolves_every_term(scaled, iterate.x) and self.search.is_at_rest())):
            return False
        self._result.solved, bracket = True, self.bracket
        if bracket.estimate is not None and bound < bracket.estimate:
            return bool(bracket.estimate - bound <= 2 * accuracy.allowance)
        point = self.points[0] if self.points else np.clip(0.0, model.lower, model.upper)
        height = np.inf if bracket.value is None else max(0.0, bracket.value - bound)
        slack = max(0.0, scaled.gamma(iterate.x) - bound) + bracket.tolerance
        distances = supported_distances(scaled, iterate.x, point, slack, height)
        if distances is None:
            self._result.doubt = "its residual is too large at the best point"
            return False
        scales, kept = model.derivation.scales, model.originals - 1
        support = np.full(len(scales), distances.min(initial=np.inf))
        support[kept] = distances * scales[kept]
        self._result.estimate = UnprovenBound(float(bound), support)
        return True

    def round_moments(self, scaled: ScaledRelaxation, iterate: Iterate, samples: int) -> None:
        starts, self._flat_rank = moment_starts(scaled, iterate, samples, self._random())
        self._refine(starts)

    def round_separator(self, scaled: ScaledRelaxation, push: Floats) -> bool:
        """True if the points changed."""
        return self._refine(separator_starts(scaled, push, self.points[0], self._random()))

    def describe(self, method: str, accuracy: Accuracy | None, best: bool = False) -> None:
        summary = self._result.latest.relaxation | {"rows": self._equations.index.count - 1}
        summary["flat_rank"] = self._flat_rank
        if accuracy is not None:
            summary |= accuracy.figures(self.search.problem.sign)
        self._result.latest = Source(method, summary)
        if best:
            self._result.best, self._result.moments = self._result.latest, None

    def keep_moments(self, scaled: ScaledRelaxation, y: Floats) -> None:
        # Forced squares take moments with them. Where the bracket is closed, the optimisers have them all.
        lacking = self._plan.goal.squares and self.bracket.is_closed
        self._result.moments = None if lacking else Moments.from_iterate(scaled, y, self._planned.sign_classes)

    def _refine(self, starts: Floats | None) -> bool:
        return starts is not None and self.search.refine(self._control.team.broadcast(starts))

    def _prover(self, scaled: ScaledRelaxation, monitor: Monitor) -> Prover:
        kept = self._control.settings.output or self._control.settings.checkpoint
        return Prover(scaled, monitor, self.search.evaluator.objective_on_model, keeps_entries=bool(kept))

    def _accept(self, prover: Prover, proof: Proof | None) -> bool:
        self._result.failed_spot_check |= prover.failed_spot_check
        if proof is None or not self.bracket.is_raised_by(proof.bound) or not self._admits(proof.bound):
            return False
        identity = None if proof.entries is None else prover.identity(proof)
        self._result.proof = Certificate("bound", proof.bound, identity)
        self.search.discard_below(proof.bound)
        return True

    def _admits(self, bound: float) -> bool:
        if is_withheld := self.search.would_lose_excuse(bound):
            self._result.doubt = CUT_FRACTION
        return not is_withheld

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self._control.settings.seed, self._control.counts.iterations])
