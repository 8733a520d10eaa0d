"""Bounds a node in rounds: steps of the relaxation, a bound, and new cuts, until it closes or is better split."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Box
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.semidefinite import warm
from hpcpoly.branching.semidefinite.proof import prove, prove_by_objective
from hpcpoly.branching.semidefinite.quadratic import Frame, Quadratic, quadratic_of
from hpcpoly.branching.semidefinite.relaxation import Relaxation
from hpcpoly.branching.semidefinite.rounding import Rounding
from hpcpoly.branching.semidefinite.splitting import split_of
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.tuning import semidefinite_nodes as tuning


def bounder_for(problem: WrittenProblem) -> "SemidefiniteNodes | None":
    """None unless the problem is quadratic and small enough."""
    quadratic = quadratic_of(problem)
    return SemidefiniteNodes(quadratic) if quadratic else None


class SemidefiniteNodes:
    """A `NodeBounder`."""

    dives = False

    def __init__(self, quadratic: Quadratic) -> None:
        self.lifted, self.lessons = quadratic.lifted, np.zeros(0)
        self._quadratic, self._rounding = quadratic, Rounding(quadratic)
        sizes = [1, len(quadratic.needed) ** 2, self.lifted.rows[1:].nnz]
        self.root_seconds = float(tuning.ROOT_SECONDS @ np.array(sizes))  # the modelled work of a typical root

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        if len(self._quadratic.constraints) or not np.isfinite(box.bounds[:, self._quadratic.needed]).all():
            box.propagate()
        else:
            box.forward()
        frame = None if box.is_closed else self._frame_of(box)
        if frame is None:
            return Outcome(0.0)
        if frame.order == 1:
            prove_by_objective(box)
            value, x, work = self._rounding.best(frame, np.ones((1, 1)), 1, np.random.default_rng(0))
            return Outcome(work, starts=[] if box.is_closed else [self._start(value, x)])
        return self._relax(box, frame, node, allowance)

    def _frame_of(self, box: Box) -> Frame | None:
        """None if a variable that is needed has no useful bound."""
        lower, upper, needed = box.lower[: self.lifted.z], box.upper[: self.lifted.z], self._quadratic.needed
        ends = np.tile(np.clip(0.0, lower, upper), (2, 1))
        ends[:, needed] = lower[needed], upper[needed]
        return Frame(self._quadratic, *ends) if abs(ends).max() < tuning.LARGEST_BOUND else None

    def _relax(self, box: Box, frame: Frame, node: Node, allowance: float) -> Outcome:
        relaxation = warm.restored(frame, box.bounds, node.warm) if node.warm else warm.cold(frame, box.bounds)
        cuts, trend = relaxation.cuts, list(node.warm.get("trend", ()))
        random = np.random.default_rng([node.number, node.depth, len(trend)])
        outcome = Outcome(tuning.CALL_SECONDS @ np.array([1, self.lifted.columns]))
        # A point that was handed in before and has not lowered the level will not do so now.
        found, target = float(node.warm.get("found", np.inf)), box.level
        while True:
            if trend:
                value, bound = trend[-1]
                is_closing = value - tuning.CLOSING * (value - bound) > target
                relaxation.balance(tuning.CLOSING_BALANCE if is_closing else tuning.BALANCE)
                if not is_closing or tuning.CLOSING_CUTS:
                    least = min(tuning.VIOLATION, tuning.VIOLATION_BY_ERROR * relaxation.error)
                    cuts.renew(relaxation.moments, least, random)
            dual = relaxation.dual(relaxation.advance(tuning.STEPS))
            trend.append((dual.value, dual.bound))
            if dual.bound < target and (node.depth == 0 or len(trend) % tuning.ROUNDING_PERIOD == 2):
                value, x, work = self._rounding.best(frame, relaxation.factor, tuning.ROUNDINGS, random)
                outcome.work += work
                if value < min(found, box.level):
                    found, outcome.starts = value, [self._start(value, x)]
                    target = min(target, self.lifted.lattice.level_for(value - tuning.GAP * max(1, abs(value))))
            if dual.bound > frame.objective[0, 0] + abs(frame.objective[1:]).sum() + abs(frame.objective[0, 1:]).sum():
                ray = relaxation.dual(dual.multipliers, with_objective=False)
                if ray.bound > 0:
                    prove(box, frame, cuts, ray, with_objective=False)
            is_reached = dual.bound >= target
            is_stuck = not is_reached and _is_stuck(trend, relaxation, target, node.depth)
            is_late = outcome.work + relaxation.work + cuts.work >= allowance
            if box.is_closed or is_reached or is_stuck or is_late:
                break
        if not box.is_closed and dual.bound > box.bound and (is_reached or is_stuck or node.depth == 0):
            prove(box, frame, cuts, dual)
        outcome.work, outcome.cuts = float(outcome.work + relaxation.work + cuts.work), cuts.added
        if box.is_closed:
            return outcome
        outcome.warm = warm.saved(frame, relaxation)
        # If rounding errors have spoilt the proof, a few more rounds may make up for them.
        if not is_stuck and (len(trend) < 2 or trend[-2][1] < box.level):
            outcome.waits = True
            outcome.warm |= {"trend": np.array(trend), "found": np.array(found)}
            return outcome
        outcome.split = split_of(frame, relaxation)
        if not outcome.starts and len(self._quadratic.constraints) and not self._quadratic.spacings[frame.free].all():
            outcome.starts = [self._start(np.inf, frame.to_x @ np.append(1, relaxation.moments[0, 1:].clip(-1, 1)))]
        return outcome

    def _start(self, value: float, x: Floats) -> tuple[float | None, Floats]:
        return value if value < np.inf else None, self.lifted.point(np.append(x, 0.0))


def _is_stuck(trend: list[float], relaxation: Relaxation, target: float, depth: int) -> bool:
    """Whether the bounds of the rounds so far give no hope of the target."""
    if len(trend) < (tuning.LEAST_ROUNDS if depth else tuning.LEAST_ROOT_ROUNDS):
        return False
    values, bounds = zip(*trend, strict=True)
    gain = abs(values[-1] - values[-2])
    hope = (
        values[-1]
        + (tuning.PATIENCE if depth else tuning.ROOT_PATIENCE) * gain
        + tuning.DOUBT * (values[-1] - bounds[-1])
    )
    if hope < target:
        return True
    span = max(tuning.STALL_ROUNDS, len(trend) // 3)
    return len(trend) > span and target - max(bounds) >= tuning.STALL * (target - max(bounds[:-span]))
