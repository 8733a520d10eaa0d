"""An answer's multipliers: the derivatives of the optimal value by the right-hand sides of the stated constraints."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import one_thread
from hpcpoly.polynomial.operations import SWITCH
from hpcpoly.polynomial.written import BINARY, INTEGER, SPIN, WrittenProblem
from hpcpoly.result import Answer
from hpcpoly.sdp.control import FAILURES, NUMERICAL_FAILURES, Control
from hpcpoly.sdp.iterate import FIRST_POINT_GRACE, Stopped
from hpcpoly.search.active_rows import Shape, probed
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.evaluator import Point
from hpcpoly.search.lagrange import Slope, multipliers_at
from hpcpoly.search.null_spaces import ScalarForm

_ALIKE = 1e-6


def with_multipliers(answer: Answer, problem: WrittenProblem, points: Sequence[Point], control: Control) -> Answer:
    """Collective. `points` start with the answer's, and their coordinates with those of the stated `problem`."""
    points = points[: len(answer.points)]
    if not points:
        return answer
    if not len(problem.constraints):
        return replace(answer, multipliers=[])
    is_discrete = np.isin(problem.domains, (BINARY, SPIN, INTEGER)).any() or SWITCH in problem.operations.kinds
    if is_discrete or not points[0].is_firm:
        return answer
    found, team = None, control.team
    with suppress(Stopped, *FAILURES), control.stoppable("finding multipliers", FIRST_POINT_GRACE):
        with one_thread(), np.errstate(all="ignore"):
            slopes = _slopes(problem, points, team)
            fit = _with_matrices if problem.matrix_constraints else _shared_by_all
            own = fit(Shape(problem), slopes) if team.rank == 0 else None
        found = team.broadcast(own)
    if found is None:
        return answer
    signs = problem.sign * (1.0 if problem.flipped is None else np.where(problem.flipped, -1.0, 1.0))
    return replace(answer, multipliers=(signs * found + 0.0).tolist(), written=problem.without_objective())


def _slopes(problem: WrittenProblem, points: Sequence[Point], team: Team) -> list[Slope]:
    count, slopes = len(problem.names), []
    objective = Circuit(count, problem.objective, problem.symbols.rounded_bodies(), team if problem.sharded else None)
    for point in points:
        x = point.x[:count]
        here, nearby = (problem.sign * objective.gradient(place)[1] for place in (x, probed(x)))
        slopes.append(Slope(x, here, nearby - here, point.size))
    return slopes


def _with_matrices(shape: Shape, slopes: list[Slope]) -> Floats | None:
    """Each point has rows of its own, so the points must come to the same multipliers by themselves."""
    found: list[Floats] = []
    for slope in slopes:
        try:
            form = ScalarForm(shape.problem, slope.x)
            own = multipliers_at(Shape(form.problem), slope)
            own = None if own is None else form.folded(own)
        except NUMERICAL_FAILURES:
            return None
        if own is None or (found and not np.allclose(own, found[0], rtol=_ALIKE, atol=_ALIKE * abs(own).max())):
            return None
        found.append(own)
    return found[0]


def _shared_by_all(shape: Shape, slopes: list[Slope]) -> Floats | None:
    """Those of the first point, or failing that of the first point at which they do not hold."""

    def holds(candidate: Floats, slope: Slope) -> bool:
        own = multipliers_at(shape, slope)
        return own is not None and (
            np.allclose(own, candidate, rtol=_ALIKE, atol=0.0) or multipliers_at(shape, slope, candidate) is not None
        )

    source: Slope | None = slopes[0]
    with suppress(*NUMERICAL_FAILURES):
        for _ in range(2):
            if source is None or (candidate := multipliers_at(shape, source)) is None:
                break
            source = next((slope for slope in slopes if slope is not source and not holds(candidate, slope)), None)
            if source is None:
                return candidate
    return None
