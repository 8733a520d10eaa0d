"""The work on one node, in rounds of new cuts, steps and a bound, until it closes or is better split."""

import numpy as np

from hpcpoly.branching.box import Box
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.semidefinite import warm
from hpcpoly.branching.semidefinite.proof import prove
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.relaxation import Dual
from hpcpoly.branching.semidefinite.rounding import Rounding
from hpcpoly.branching.semidefinite.splitting import split_of
from hpcpoly.branching.semidefinite.work import seconds
from hpcpoly.tuning import semidefinite_nodes as tuning


class Rounds:
    """From where the node's parent or its last pause left off."""

    def __init__(self, box: Box, frame: Frame, node: Node, rounding: Rounding) -> None:
        self._box, self._frame, self._depth, self._rounding = box, frame, node.depth, rounding
        self._relaxation = warm.restored(frame, box.bounds, node.warm) if node.warm else warm.cold(frame, box.bounds)
        self._trend = list(node.warm.get("trend", ()))  # the dual value and the bound after each round
        # A point that was handed in before a pause, and has not lowered the level, must not cause another.
        self._found = float(node.warm.get("found", np.inf))
        self._target = box.level  # a bound that would close the node, once the points that it has found are known
        self._is_blurred = False  # by rounding errors as large as the gap, which narrower real ranges would add to
        self._random = np.random.default_rng([node.number, node.depth, len(self._trend)])
        self._starts: list[tuple[float | None, np.ndarray]] = []
        self._work = seconds(tuning.CALL_SECONDS, 1, box.lifted.columns)

    @property
    def work(self) -> float:
        return float(self._work + self._relaxation.work + self._relaxation.cuts.work)

    def run(self, allowance: float) -> Outcome:
        box = self._box
        while True:
            dual = self._round()
            if dual.bound < self._target and (not self._depth or len(self._trend) % tuning.ROUNDING_PERIOD == 2):
                self._look_for_points()
            is_reached = dual.bound >= self._target
            is_stuck, is_late = not is_reached and self._is_stuck(), self.work >= allowance
            if len(self._frame.quadratic.constraints) and (is_stuck or dual.bound > self._frame.ceiling):
                self._try_infeasibility(dual)
            has_risen = dual.bound - box.bound >= tuning.PAUSE_GAIN * (min(self._target, dual.value) - box.bound)
            if dual.bound > box.bound and (is_reached or is_stuck or (is_late and has_risen and not self._depth)):
                self._prove(dual)
            if box.is_closed:
                return Outcome(self.work, starts=self._starts, cuts=self._relaxation.cuts.added)
            if is_reached and box.bound < self._target:
                # Rounding errors have spoilt the proof. A little more may make up for them.
                is_reached = False
                is_stuck = sum(bound >= self._target for _, bound in self._trend) >= tuning.PROOF_TRIES
                self._is_blurred = dual.bound - box.bound > tuning.GAP * max(1, abs(dual.bound))
            if is_reached or is_stuck or is_late:
                return self._open_outcome(waits=not is_stuck)

    def _round(self) -> Dual:
        relaxation, trend = self._relaxation, self._trend
        if trend:
            # Once the dual value has passed the target, only the slack's negative eigenvalues are in the way.
            relaxation.balance(tuning.CLOSING_BALANCE if trend[-1][0] > self._target else tuning.BALANCE)
            least = min(tuning.VIOLATION, tuning.VIOLATION_BY_ERROR * relaxation.error)
            relaxation.cuts.renew(relaxation.moments, least, self._random)
        longest = min(tuning.MOST_STEPS, tuning.LONGEST_ROUND / relaxation.step_seconds)
        steps = max(tuning.STEPS, min(longest, tuning.STEPS * tuning.GROWTH ** (len(trend) - tuning.SHORT_ROUNDS)))
        dual = relaxation.dual(relaxation.advance(int(steps)))
        trend.append((dual.value, dual.bound))
        return dual

    def _is_stuck(self) -> bool:
        """The dual value settles long before the bound does, so it tells early whether the target can be reached."""
        target, rounds = min(self._target, self._frame.ceiling), len(self._trend)
        least = tuning.LEAST_ROUNDS_WITH_FACTS if len(self._relaxation.cuts.names) else tuning.LEAST_ROUNDS
        if rounds < (least if self._depth else tuning.LEAST_ROOT_ROUNDS):
            return False
        values, bounds = zip(*self._trend, strict=True)
        gain = (tuning.PATIENCE if self._depth else tuning.ROOT_PATIENCE) * abs(values[-1] - values[-2])
        if rounds >= tuning.MOST_ROUNDS or not values[-1] + gain + tuning.DOUBT * (values[-1] - bounds[-1]) >= target:
            return True
        span = max(tuning.STALL_ROUNDS, rounds // 3)
        return rounds > span and target - max(bounds) >= tuning.STALL * (target - max(bounds[:-span]))

    def _look_for_points(self) -> None:
        value, x, work = self._rounding.best(self._frame, self._relaxation.factor, tuning.ROUNDINGS, self._random)
        self._work += work
        if value < min(self._found, self._box.level):
            self._found, self._starts = value, [self._frame.quadratic.start(x, value)]
            level = self._box.lifted.lattice.level_for(value - tuning.GAP * max(1, abs(value)))
            self._target = min(self._target, level)

    def _try_infeasibility(self, dual: Dual) -> None:
        ray = self._relaxation.dual(dual.multipliers, with_objective=False)
        if ray.bound > 0:
            self._prove(ray, with_objective=False)

    def _prove(self, dual: Dual, with_objective: bool = True) -> None:
        cuts = self._relaxation.cuts
        prove(self._box, self._frame, cuts, dual, with_objective)
        self._work += seconds(tuning.PROOF_SECONDS, 1, self._frame.order**2, len(cuts.rows.entries))

    def _open_outcome(self, waits: bool) -> Outcome:
        frame, relaxation, quadratic = self._frame, self._relaxation, self._frame.quadratic
        outcome = Outcome(self.work, None, waits, warm.saved(frame, relaxation), self._starts, relaxation.cuts.added)
        if waits:
            outcome.warm |= {"trend": np.array(self._trend), "found": np.array(self._found)}
            return outcome
        outcome.split = split_of(frame, relaxation, only_whole=self._is_blurred)
        # Moves of one coordinate cannot slide along a constraint, so there a local solve is worth its cost.
        needs_solve = len(quadratic.constraints) and not quadratic.spacings[frame.free].all()
        if needs_solve and self._random.random() * (tuning.SOLVED_DEPTH + self._depth) < tuning.SOLVED_DEPTH:
            outcome.starts.append(quadratic.start(frame.points(relaxation.moments[0])))
        return outcome
