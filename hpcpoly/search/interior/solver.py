"""Local solves by the barrier method, in the variables of the written problem."""

from functools import cached_property

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.interior.barrier import Barrier
from hpcpoly.search.interior.finishing import finished
from hpcpoly.search.interior.kkt import Kkt
from hpcpoly.search.interior.rays import Rays
from hpcpoly.search.interior.standard_form import StandardForm
from hpcpoly.tuning import interior_search as tuning

_FINISHING_STEPS = 8  # what `finished` is charged


class InteriorSolver:
    """For a continuous problem whose Newton systems have sparse factors. Nothing here is collective."""

    def __init__(self, problem: WrittenProblem, form: StandardForm, kkt: Kkt) -> None:
        self._problem, self._form, self._kkt = problem, form, kkt
        self.step_seconds = kkt.step_seconds

    @staticmethod
    def for_problem(problem: WrittenProblem, sizes: Floats | float = 1.0) -> "InteriorSolver | None":
        """None if its second derivatives or their factors would be too many."""
        tables = problem.expanded_objective, problem.expanded_constraints
        if sum(len(table.coefficients) * table.degree**2 for table in tables) > tuning.MOST_DERIVATIVE_WORK:
            return None
        kkt = Kkt(form := StandardForm(problem, sizes))
        return None if kkt.fills_in else InteriorSolver(problem, form, kkt)

    def __call__(self, x: Floats, is_cold: bool, most_steps: int, far: float) -> tuple[Floats, bool, int]:
        """The end, whether the run converged, and its steps. A warm start is trusted as far as it is feasible."""
        miss = np.inf if is_cold else self._rays.misses(x[None]).max(initial=0.0)
        looseness = tuning.COLD if is_cold else tuning.WARM if miss > tuning.NEARLY_FEASIBLE else tuning.HOT
        run = Barrier(self._form, self._kkt, self._form.lifted(x, not is_cold), looseness)
        has_converged = run.run(most_steps, 10 * far)
        return self._form.original(finished(run, has_converged)), has_converged, run.steps + _FINISHING_STEPS

    def cold_starts(self) -> Floats:
        """The best points of two rays, the more feasible first.

        One has all variables alike. The other is the first Newton step from the centre, with constraints too soft to
        matter. In a long model that step fades with the distance from what drives it, but it keeps its direction.
        """
        form, rays = self._form, self._rays
        starts = [rays.alike()]
        run = Barrier(form, self._kkt, form.lifted(rays.centre, False), tuning.SLACK)
        if (step := run.newton_step()) is not None:
            starts.append(rays.best(rays.centre, form.original(step[0])))
        points = np.unique(starts, axis=0)
        return points[np.argsort((rays.misses(points) ** 2).sum(axis=1), kind="stable")]

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self._problem)
