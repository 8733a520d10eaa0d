"""What is drawn from one relaxation's iterates: points, proofs and estimates of the bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.extraction import MomentFactor, extract, moment_factor
from hpcpoly.certify.faces import face_of
from hpcpoly.certify.proof import Proof, Prover
from hpcpoly.certify.rounding import factor_starts, gaussian_starts
from hpcpoly.certify.support import supported_distances
from hpcpoly.moments import MOST_KEPT, Moments
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.goal import sphere_form
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.symmetry import sign_images
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.face_search import FaceSearch, Step
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.solving.answer import empty_relaxation
from hpcpoly.solving.findings import Findings, Source
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.run import Run


class Certifier:
    def __init__(self, relaxation: Relaxation, rung: Rung, ladder: Ladder, findings: Findings, run: Run) -> None:
        self._relaxation, self._plan, self._rung, self._ladder = relaxation, relaxation.plan, rung, ladder
        self._findings, self._run = findings, run
        self._flat_rank: int | None = None

    def search_face(self, scaled: ScaledRelaxation, iterate: Iterate, margin: float, method: str) -> Iterator[Step]:
        """Steps towards a certificate that the best points are global. It is proved and recorded if one is found."""
        findings, points = self._findings, [point.u for point in self._findings.points]
        binding = [findings.search.binding(point)[self._rung.inequalities] for point in findings.points]
        face, gamma = face_of(scaled, points, binding), scaled.gamma_entry(findings.points[0].value)
        for step in FaceSearch(scaled.sdp, face, gamma, self._run).steps(iterate, margin):
            if step.interior:
                prover = self._prover(scaled, self._run)
                if self._accept(prover, prover.from_face(step.x, face, points[:8]) or prover.from_iterate(step.x)):
                    exact = scaled.with_moments_of(step.x, points[:8])
                    self.describe(method, scaled.accuracy(exact, scaled.sdp.residuals(exact)), best=True)
                    findings.record.solved = True
            yield step
            del step

    def prove_iterate(self, scaled: ScaledRelaxation, x: Floats, monitor: Monitor) -> bool:
        prover = self._prover(scaled, monitor)
        return self._accept(prover, prover.from_iterate(x.copy()))

    def estimate_bound(self, scaled: ScaledRelaxation, iterate: Iterate, accuracy: Accuracy) -> bool:
        """Record the unproven bound of a converged iterate. True if it is as good as any so far."""
        findings, model, bound = self._findings, self._plan.goal.model, accuracy.primal_value - accuracy.allowance
        if not (model.is_bounded and self._rung.structure != "unboxed") and not (
            _resolves_every_term(scaled, iterate.x) and findings.search.is_at_rest()
        ):
            return False
        findings.record.solved, earlier = True, findings.estimate
        if earlier is not None and bound < earlier:
            return bool(earlier - bound <= 2 * accuracy.allowance)
        point = findings.points[0].u if findings.points else np.clip(0.0, model.lower, model.upper)
        height = np.inf if findings.value is None else max(0.0, findings.value - bound)
        slack = max(0.0, scaled.gamma(iterate.x) - bound) + findings.tolerance
        distances = supported_distances(scaled, iterate.x, point, slack, height)
        if distances is None:
            findings.record.doubt = "its residual is too large at the best point"
            return False
        findings.add_estimate(float(bound), distances)
        return True

    def round_moments(self, scaled: ScaledRelaxation, iterate: Iterate, samples: int) -> bool:
        """Local solves from the atoms of a flat moment matrix, or else from samples. True if the points changed."""
        random, starts = self._random(), [np.zeros((0, self._plan.goal.model.variables))]
        if not starts[0].shape[1]:
            return False
        samples = max(2, min(samples, 4000 // starts[0].shape[1]))
        if len(self._plan.cliques) == 1:
            factor = moment_factor(scaled, iterate.z, random)
            atoms = extract(self._plan, factor, random)
            self._flat_rank = None if atoms is None else len(atoms)
            starts += [factor_starts(self._plan, factor, samples, random)] if atoms is None else [atoms]
        if self._plan.goal.kind != "sphere":
            starts.append(gaussian_starts(scaled, iterate.y, samples if self._flat_rank is None else 0, random))
        return self._refine(np.vstack(starts))

    def round_separator(self, scaled: ScaledRelaxation, push: Floats) -> bool:
        """What keeps the face from the cone is a better point's monomial vector, less its part along ours."""
        if len(self._plan.cliques) > 1 or not self._plan.goal.model.variables:
            return False
        random = self._random()
        factor = moment_factor(scaled, push, random)
        own = mono.values(factor.basis, self._findings.points[0].u)[:, None]
        columns = factor.columns[:, :3]
        sizes = np.linalg.norm(columns * factor.weights[:, None], axis=0).max(initial=0)
        own *= 0.5 * sizes / (np.linalg.norm(own[:, 0] * factor.weights) or 1.0)
        mixed = MomentFactor(factor.basis, np.hstack((columns, own)), factor.weights)
        return self._refine(factor_starts(self._plan, mixed, 16, random))

    def describe(self, method: str, accuracy: Accuracy | None, best: bool = False) -> None:
        plan, sign = self._plan, self._findings.sign
        summary = relaxation_summary(self._rung, plan.goal.kind) | {"rows": self._relaxation.index.count - 1}
        summary["flat_rank"] = self._flat_rank
        if accuracy is not None:
            figures = (sign * accuracy.primal_value, accuracy.errsdp, accuracy.primal, accuracy.dual)
            names = ("value", "errsdp", "primal_residual", "dual_residual")
            summary |= {name: float(x) if np.isfinite(x) else None for name, x in zip(names, figures, strict=True)}
        self._findings.latest = Source(method, summary)
        if best:
            self._findings.best, self._findings.moments = self._findings.latest, None

    def keep_moments(self, scaled: ScaledRelaxation, y: Floats) -> None:
        index, model = self._relaxation.index, self._plan.goal.model
        monomials = index.monomials(0, min(index.count, MOST_KEPT))
        symmetric = "sign symmetry" in self._plan.reductions
        classes = self._ladder.sign_classes if symmetric else np.zeros(model.variables + 1, dtype=np.uint64)
        form = sphere_form(model.equalities) if self._plan.goal.kind == "sphere" else Table.stack([])
        values = scaled.moments(y, monomials)
        if self._plan.goal.kind == "unconstrained" and values[0] > 0:
            values /= values[0]
        self._findings.moments = Moments(monomials, values, model.lift, model.rules, classes, form)

    def _refine(self, starts: Floats) -> bool:
        changed = self._findings.search.refine(self._run.team.broadcast(starts))
        if changed:
            add_sign_images(self._findings, self._ladder)
        return changed

    def _prover(self, scaled: ScaledRelaxation, monitor: Monitor) -> Prover:
        return Prover(scaled, monitor, self._findings.search.evaluator.objective_on_model)

    def _accept(self, prover: Prover, proof: Proof | None) -> bool:
        if prover.failed_spot_check:
            self._findings.distrust_relaxations()
        if proof is None or not self._findings.improves(proof.bound):
            return False
        wanted = self._findings.keeps_certificate
        self._findings.add_proof(
            proof.bound, Certificate("bound", proof.bound, prover.identity(proof)) if wanted else None
        )
        return True

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self._run.settings.seed, self._run.counts.iterations])


def add_sign_images(findings: Findings, ladder: Ladder) -> bool:
    if not findings.points or not ladder.sign_classes.any():
        return False
    most = findings.settings.max_points
    images = np.vstack([sign_images(point.u, ladder.sign_classes)[:most] for point in findings.points[:8]])
    return findings.search.offer(images[: max(2, min(4 * most, 20_000 // images.shape[1]))])


def relaxation_summary(rung: Rung, kind: str) -> dict[str, Any]:
    plan = rung.plan
    reductions = [
        *(["correlative sparsity"] if plan and len(plan.cliques) > 1 else []),
        *(plan.reductions if plan else ()),
    ]
    blocks = sorted(plan.sizes.tolist(), reverse=True) if plan else []
    return empty_relaxation(kind, rung.order) | {"structure": reductions, "blocks": blocks}


def _resolves_every_term(scaled: ScaledRelaxation, x: Floats) -> bool:
    """On an unbounded set a tiny coefficient can decide the optimum, so no term may drown in the residual."""
    sdp = scaled.sdp
    operator = sdp.operator
    absolute = replace(operator, extra_weights=np.abs(operator.extra_weights))
    sizes = np.maximum(absolute(np.abs(x)), np.abs(sdp.b))
    return scaled.team.all((np.abs(sdp.residual(x)) <= 0.1 * sizes)[np.abs(sdp.b) > _doubt(scaled)].all())


def _doubt(scaled: ScaledRelaxation) -> Floats | float:
    radii = scaled.relaxation.b_radii
    return 0.0 if radii is None else radii / scaled.sdp.b_unit
