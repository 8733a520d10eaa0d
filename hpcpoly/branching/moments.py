"""Nodes that are bounded by a moment relaxation of the written problem on their box."""

from dataclasses import replace

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats
from hpcpoly.bounding import Aim, BoundResult, Bracket, Hierarchy, bound, build
from hpcpoly.branching.box import MOMENTS, Box
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.lifting import Lifter
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.splitting import Splitter
from hpcpoly.certify.certificate import Certificate
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.exact import OutOfWork
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.goal import lowest_order
from hpcpoly.relax.planning import PlannedRelaxation
from hpcpoly.sdp.control import NUMERICAL_FAILURES, Control
from hpcpoly.sdp.costs import interior_point_work
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.storage.certificate import certificate_arrays
from hpcpoly.storage.store import Share
from hpcpoly.tuning import branching as tuning


class NodeControl(Control):
    """A node is one rank's work, which ends wherever the round does."""

    def poll(self) -> None:
        stopping.check()


class MomentNodes:
    """A `NodeBounder`. Each node's proof is an ordinary certificate."""

    dives = False

    def __init__(self, lifted: Lifted, settings: Settings, root_seconds: float) -> None:
        self.lifted, self.lessons, self.root_seconds = lifted, np.zeros(4 * lifted.symbols), root_seconds
        self._settings, self._splitter = settings, Splitter(lifted, self.lessons)
        # On a smaller box a far dearer relaxation may come within reach, but the race has paid for the root's kind.
        self._most_work = min(tuning.MOMENT_WORK, tuning.NODE_GROWTH * root_seconds)
        variables = range(1, lifted.z)
        self._powers = Table.from_dicts([{(x,) * power: 1.0} for power in (1, 2) for x in variables])

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        box.propagate()
        if box.is_closed or (not node.side and node.bound > -np.inf):  # it has had its relaxation
            return Outcome(0.0)
        # A variable that only names the objective keeps its declared bounds, so that presolve still removes it.
        lower, upper = declared_within(box, self.lifted.used)
        lifted, control, own = self.lifted, NodeControl(self._settings, Team()), slice(1, self.lifted.z)
        result = _bounded(replace(lifted.problem, lower=lower, upper=upper), box.level, control, self._most_work)
        if lifted.problem.matrix_spans and _proven(result) < box.level and self._is_last(box, node):
            # The level's cut may leave a sliver that is barely infeasible, which is far harder to prove than a bound.
            ends = declared_within(box, self._splitter.candidates)
            wider = _bounded(replace(lifted.problem, lower=ends[0], upper=ends[1]), box.level, control, self._most_work)
            if _proven(wider) > _proven(result):
                result, (lower, upper) = wider, ends
        outcome = Outcome(tuning.INTERIOR_SHARE * control.work + presolve_seconds(lifted))
        if result and result.proof:
            accept_proof(box, result.proof, lower, upper)
        # With matrices a proof needs no bounds on the variables that no split would ever narrow.
        needed = self._splitter.candidates if lifted.problem.matrix_spans else lifted.used
        is_bounded = np.isfinite(box.bounds[:, own][:, needed[own]]).all()
        if is_bounded and not box.is_closed:
            self._split(box, node, result, outcome)
        return outcome

    def _is_last(self, box: Box, node: Node) -> bool:
        return self._splitter.widest(box, self._splitter.reference(box, node)) is None

    def _split(self, box: Box, node: Node, result: BoundResult | None, outcome: Outcome) -> None:
        """Where the pseudo-moments are spread widest, since they are those of one point if the relaxation is exact."""
        reference = self._splitter.reference(box, node)
        outcome.warm = {"reference": reference}
        means, squares = self._moments(result)
        if np.isfinite(means + squares).all():
            x = np.concatenate(([1.0], means, [0.0]))
            outcome.starts.append((box.bound, self.lifted.point(x)))
            deviations = np.sqrt(np.maximum(np.concatenate(([0.0], squares - means**2, [0.0])), 0.0))
            if self.lifted.problem.matrix_spans and not len(self._splitter.nonlinear):
                # No row of a linear problem holds the second moments, so only the fractions tell.
                outcome.split = self._splitter.split(box, x, np.zeros(len(x)), reference)
            else:
                outcome.split = self._splitter.by_deviation(box, x, deviations, reference)
        else:
            outcome.split = self._splitter.widest(box, reference)

    def _moments(self, result: BoundResult | None) -> Floats:
        """The first and the second of each variable that matters, or NaN."""
        values, used = np.zeros(len(self._powers)), np.flatnonzero(np.tile(self.lifted.used[1 : self.lifted.z], 2))
        try:
            values[used] = result.moments.of(self._powers.take(used)) if result and result.moments else np.nan
        except InputError:
            values[used] = np.nan
        return values.reshape(2, -1)


def declared_within(box: Box, narrowed: Bools) -> tuple[Floats, Floats]:
    """The box's bounds for the variables whose columns are marked, and the declared ones for the others."""
    problem, own = box.lifted.problem, slice(1, box.lifted.z)
    marked = narrowed[own]
    return np.where(marked, box.lower[own], problem.lower), np.where(marked, box.upper[own], problem.upper)


def accept_proof(box: Box, proof: Certificate, lower: Floats, upper: Floats) -> None:
    """Of the written problem with these bounds declared."""
    if (bound := _bound_of(proof)) > box.bound:
        if box.record.kept:
            for name, array in certificate_arrays(proof, f"leaves/{box.number}/").items():
                box.record.leaves[name] = array.values if isinstance(array, Share) else array
        box.accept(bound, [MOMENTS, box.number], np.append(lower, upper))


def node_settings(settings: Settings, room: float) -> Settings:
    """Each rank's node may take `room` bytes."""
    settings = replace(settings, memory_limit=int(max(room, 0.0)) + stopping.START_UP_BYTES)
    return replace(settings, method="auto", order=None, max_order=None, structure="auto", time_limit=None)


def lifted_for(problem: WrittenProblem) -> Lifted | None:
    try:
        return Lifter(problem, by_inequality=False).finish(keeps_products=False)
    except OutOfWork:
        return None


def bounder_for(problem: WrittenProblem, settings: Settings, room: float) -> MomentNodes | None:
    if (lifted := lifted_for(problem)) is None:
        return None
    settings = node_settings(settings, room)
    control = NodeControl(settings, Team())
    if (planned := _planned(Hierarchy(_node_model(problem), control), control, tuning.MOMENT_WORK)) is None:
        return None
    seconds = tuning.INTERIOR_SHARE * planned.shape.interior_point_seconds() + presolve_seconds(lifted)
    return MomentNodes(lifted, settings, seconds)


def _proven(result: BoundResult | None) -> float:
    return _bound_of(result.proof) if result and result.proof else -np.inf


def _bound_of(proof: Certificate) -> float:
    return np.inf if proof.claim == "infeasible" else proof.bound


def _node_model(problem: WrittenProblem) -> Model:
    """With matrices the next order is far dearer, so an integer whose polynomial needs it is left to the splits."""
    model = presolve(problem, Team())
    if not model.matrices:
        return model
    is_stated = model.equality_facts < len(problem.constraints)
    order = lowest_order(replace(model, equalities=model.equalities.take(np.flatnonzero(is_stated))), Team())
    kept = np.flatnonzero(model.equalities.degrees <= 2 * order)
    return replace(model, equalities=model.equalities.take(kept), equality_facts=model.equality_facts[kept])


def _bounded(problem: WrittenProblem, level: float, control: Control, most: float) -> BoundResult | None:
    """None where no relaxation of the box can prove anything."""
    try:
        model = _node_model(problem)
        is_provable = (model.is_bounded and model.variables) or problem.matrix_spans
        planned = _planned(Hierarchy(model, control), control, most) if is_provable else None
        if planned is None:
            return None
        search, built = Search(problem, model, control.team, control.settings, control), build(planned, control)
    except (InputError, *NUMERICAL_FAILURES):
        return None
    result = bound(built, search, Bracket(control.settings, level if level < np.inf else None), control, Aim.PRUNING)
    built.close()
    return result


def _planned(hierarchy: Hierarchy, control: Control, most: float) -> PlannedRelaxation | None:
    """The tightest of the lowest order that should take the interior-point method less than the `most` work."""
    with control.budget(tuning.NODE_PLANNING_WORK):
        for planned in reversed(hierarchy.choices(hierarchy.lowest)):
            is_usable = planned.obstacle is None and hierarchy.fits(planned)
            if is_usable and interior_point_work(planned.shape, control.team, control.settings) < most:
                return planned
    return None


def presolve_seconds(lifted: Lifted) -> float:
    return tuning.PRESOLVE_SECONDS[0] + tuning.PRESOLVE_SECONDS[1] * lifted.rows.nnz
