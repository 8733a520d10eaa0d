"""A proof that no point is feasible: −1 as a combination of the constraints and squares."""

from itertools import islice

import numpy as np

from hpcpoly.certify.certificate import Certificate, shared_out
from hpcpoly.certify.faces import face_of
from hpcpoly.certify.proof import Proof, Prover
from hpcpoly.parallel.layout import SMALLEST_SHARED
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.relax.goal import feasibility_model
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.planning import Planner, RelaxationSpec, shape_of
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.relax.sizes import variable_sizes
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.face_search import FaceSearch
from hpcpoly.sdp.interior_point import central_start, interior_point
from hpcpoly.tuning import routes as tuning


def refute(model: Model, like: RelaxationSpec, control: Control) -> Certificate | None:
    """Tries a relaxation of the same order and structure as `like`."""
    planner = Planner(feasibility_model(model), control)
    with control.stoppable("building the relaxation"):
        plan = planner.plan(RelaxationSpec(like.order, like.structure)).plan
        relaxation = None if plan is None else Relaxation(_without_idle_variables(plan), control.team)
    if relaxation is None:
        return None
    try:
        certificate = _search(relaxation, control)
    except FloatingPointError:
        certificate = None
    relaxation.close()
    return certificate


def refute_exactly(problem: WrittenProblem, team: Team) -> Certificate | None:
    from hpcpoly.certify.farkas import exact_refutation

    return shared_out(team.broadcast(exact_refutation(problem) if team.rank == 0 else None), team)


def _without_idle_variables(plan: Plan) -> Plan:
    """One that is in no constraint is unbounded, so any rounding in its terms would spoil the proof."""
    used = np.isin(np.arange(plan.goal.model.variables + 1), plan.goal.multipliers.monomials)
    members = np.flatnonzero(used[plan.basis].all(axis=1))
    plan = plan.with_free(used[plan.free_monomials].all(axis=1))
    return plan.regrouped(members, np.zeros(len(members), dtype=np.int64), "pruning")


def _search(relaxation: Relaxation, control: Control) -> Certificate | None:
    plan = relaxation.plan
    scaled = ScaledRelaxation(relaxation, variable_sizes(plan, control.team, None))
    sdp, prover = scaled.sdp, Prover(scaled, control, lambda _: (0.0, 0.0))
    gamma = 1.0 / np.sqrt(max(1, len(plan.sizes)))
    search = FaceSearch(sdp, face_of(scaled, [], []), gamma, control)
    for step in islice(search.steps(sdp.start(), tuning.FIRST_MARGIN), tuning.REFUTATION_STEPS):
        control.note("certificate", primal_residual=step.distance)
        if step.hopeless:
            break
    proof = prover.from_iterate(step.x)
    shape = shape_of(plan, 0, relaxation.index.count)
    quick = shape.interior_point_seconds() < tuning.INTERIOR_AGAIN and max(plan.sizes, default=0) < SMALLEST_SHARED
    if quick and not _refutes(proof):
        iterate = central_start(sdp)
        for _ in islice(interior_point(sdp, iterate, control), tuning.MOST_INTERIOR_STEPS // 2):
            if scaled.gamma(iterate.x) > 0 and _refutes(proof := prover.from_iterate(iterate.x.copy())):
                break
    return Certificate("infeasible", proof.bound, prover.identity(proof)) if proof and _refutes(proof) else None


def _refutes(proof: Proof | None) -> bool:
    return proof is not None and proof.bound > 0
