"""A proof that no point is feasible: −1 as a combination of the constraints and squares."""

from dataclasses import replace
from itertools import islice

import numpy as np

from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.faces import face_of
from hpcpoly.certify.proof import Proof, Prover
from hpcpoly.parallel.layout import SMALLEST_SHARED
from hpcpoly.presolve.model import Model
from hpcpoly.relax.goal import feasibility_model
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import variable_sizes
from hpcpoly.sdp.interior import InteriorSearch
from hpcpoly.sdp.interior_point import central_start, interior_point
from hpcpoly.solving.costs import Shape
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.run import Run


def refute(model: Model, like: Rung, run: Run) -> Certificate | None:
    """Tries a relaxation of the same order and structure as `like`."""
    settings = replace(run.settings, order=like.order)
    plan = Ladder(feasibility_model(model), settings, run.team).rung(like.order, like.structure).plan
    if plan is None:
        return None
    relaxation = Relaxation(plan, run.team)
    certificate = _search(relaxation, run)
    relaxation.sdp.close()
    return certificate


def _search(relaxation: Relaxation, run: Run) -> Certificate | None:
    plan = relaxation.plan
    scaled = ScaledRelaxation(relaxation, variable_sizes(plan, run.team, None))
    sdp, prover = scaled.sdp, Prover(scaled, run)
    gamma = 1.0 / np.sqrt(max(1, len(plan.sizes)))
    search = InteriorSearch(sdp, face_of(scaled, [], []), gamma, run)
    for step in islice(search.steps(sdp.start(), 0.05), 300):
        run.report("certificate", counted=False, primal_residual=step.distance)
        if step.hopeless:
            break
    proof = prover.from_iterate(step.x)
    shape = Shape.of(plan, 0, relaxation.index.count)
    if not _refutes(proof) and shape.interior_point_seconds() < 5 and max(plan.sizes, default=0) < SMALLEST_SHARED:
        iterate = central_start(sdp)
        for _ in islice(interior_point(sdp, iterate, run), 30):
            if scaled.gamma(iterate.x) > 1e-3 * sdp.team.norm(iterate.x) and _refutes(
                proof := prover.from_iterate(iterate.x.copy())
            ):
                break
    return Certificate("infeasible", proof.bound, prover.identity(proof)) if proof and _refutes(proof) else None


def _refutes(proof: Proof | None) -> bool:
    return proof is not None and proof.bound > 0
