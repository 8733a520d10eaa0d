"""Points that take no search to find."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.evaluator import PointEvaluator
from hpcpoly.search.region import Region


class Guesses:
    """The plainest candidates for a feasible point, as rows in model variables. Some may be infinite."""

    def __init__(self, problem: WrittenProblem, evaluator: PointEvaluator, region: Region, objective: Circuit) -> None:
        self._objective = objective
        self._zeros, self._ones = evaluator.to_model(np.outer([0.0, 1.0], np.ones(len(problem.names))))
        self._middle = region.rounded(np.zeros(region.variables))
        self._lower = np.maximum(region.start_lower, evaluator.to_model(problem.lower))
        self._upper = np.minimum(region.start_upper, evaluator.to_model(problem.upper))
        self.origin: Floats = np.clip(self._zeros, region.lower, region.upper)  # of the original variables

    def downhill_corner(self) -> Floats:
        """The corner of the box towards which the objective falls from the middle."""
        slopes = self._objective.gradients(self._middle[None], np.ones((1, 1)))[1][0]
        return np.where(slopes > 0, self._lower, np.where(slopes < 0, self._upper, self._middle))

    def all(self) -> Floats:
        """Packing constraints hold at zeros or at the lower corner, and covering ones at ones or the upper corner."""
        return np.array([self._zeros, self._ones, self._middle, self._lower, self._upper, self.downhill_corner()])
