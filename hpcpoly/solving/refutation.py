"""A proof that no point is feasible: −1 as a combination of the constraints and squares."""

from dataclasses import replace
from itertools import islice

import numpy as np

from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.faces import face_of
from hpcpoly.certify.proof import Prover
from hpcpoly.presolve.model import Model
from hpcpoly.relax.goal import feasibility_model
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import variable_sizes
from hpcpoly.sdp.interior import InteriorSearch
from hpcpoly.sdp.interior_point import interior_point
from hpcpoly.solving import costs
from hpcpoly.solving.ladder import Ladder, Rung
from hpcpoly.solving.run import Run


def refute(model: Model, like: Rung, run: Run) -> Certificate | None:
    """Tries a relaxation of the same order and structure as `like`."""
    settings = replace(run.settings, order=like.order)
    plan = Ladder(feasibility_model(model), settings, run.team).rung(like.order, like.structure).plan
    if plan is None:
        return None
    relaxation = Relaxation(plan, run.team)
    try:
        scaled = ScaledRelaxation(relaxation, variable_sizes(plan, run.team, None))
        sdp, prover = scaled.sdp, Prover(scaled, run)
        gamma = 1.0 / np.sqrt(max(1, len(plan.sizes)))
        search = InteriorSearch(sdp, face_of(scaled, [], []), gamma, run)
        for step in islice(search.steps(sdp.start(), 0.05), 300):
            run.report("certificate", counted=False, primal_residual=step.distance)
            if step.hopeless:
                break
        proof = prover.from_iterate(step.x)
        small = costs.interior_point_seconds(plan.sizes, relaxation.index.count) < 5
        if (proof is None or proof.bound <= 0) and small and run.settings.method == "auto":
            outcome = interior_point(sdp, run, 1e-9)
            proof = prover.from_iterate(outcome.iterate.x) if outcome.ray == "x" else None
        return Certificate("infeasible", proof.bound, prover.identity(proof)) if proof and proof.bound > 0 else None
    finally:
        relaxation.sdp.close()
