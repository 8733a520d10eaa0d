"""Semidefinite nodes, as the tree sees them."""

import numpy as np

from hpcpoly.branching.box import Box
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.semidefinite.proof import prove_by_objective
from hpcpoly.branching.semidefinite.quadratic import Frame, Quadratic, quadratic_of
from hpcpoly.branching.semidefinite.rounding import Rounding
from hpcpoly.branching.semidefinite.rounds import Rounds
from hpcpoly.branching.semidefinite.work import seconds
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.tuning import semidefinite_nodes as tuning


def bounder_for(problem: WrittenProblem) -> "SemidefiniteNodes | None":
    """None unless the problem is quadratic and small enough."""
    quadratic = quadratic_of(problem)
    return SemidefiniteNodes(quadratic) if quadratic else None


class SemidefiniteNodes:
    """A `NodeBounder`. `root_seconds` is the modelled work of a typical root."""

    dives = False

    def __init__(self, quadratic: Quadratic) -> None:
        self.lifted, self.lessons = quadratic.lifted, np.zeros(0)
        self._quadratic, self._rounding = quadratic, Rounding(quadratic)
        self.root_seconds = seconds(tuning.ROOT_SECONDS, 1, len(quadratic.needed) ** 2, self.lifted.rows[1:].nnz)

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
            return Outcome(work, starts=[] if box.is_closed else [self._quadratic.start(x, value)])
        rounds = Rounds(box, frame, node, self._rounding)
        try:
            return rounds.run(allowance)
        except np.linalg.LinAlgError:
            return Outcome(rounds.work)

    def _frame_of(self, box: Box) -> Frame | None:
        """None if a variable that is needed has no useful bound."""
        lower, upper, needed = box.lower[: self.lifted.z], box.upper[: self.lifted.z], self._quadratic.needed
        ends = np.tile(np.clip(0.0, lower, upper), (2, 1))
        ends[:, needed] = lower[needed], upper[needed]
        return Frame(self._quadratic, *ends) if abs(ends).max() < tuning.LARGEST_BOUND else None
