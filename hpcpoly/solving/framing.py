"""Two ways in which a known good point makes a problem easier: as the origin, and as a cutoff on the objective."""

from dataclasses import dataclass, replace

import numpy as np

from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Point

_MOST_VARIABLES, _MOST_TERMS = 40, 5000


@dataclass(frozen=True)
class Framing:
    origin: list[float] | None = None  # in the original variables
    cutoff: float | None = None  # only points where the minimised objective is at most this are considered

    def problem(self, written: WrittenProblem) -> WrittenProblem:
        if self.cutoff is None:
            return written
        lowered = -written.objective if written.sense == "min" else written.objective
        row = Table.stack([Table.constants([self.cutoff]), lowered]).regrouped(np.zeros(2, dtype=np.int64), 1)
        constraints, equalities = Table.stack([written.constraints, row]), np.append(written.equalities, False)
        return replace(written, constraints=constraints, equalities=equalities)

    def model(self, framed: WrittenProblem, team: Team, tighten: bool) -> Model:
        return presolve(framed, team, tighten, None if self.origin is None else np.array(self.origin))


def recentred(written: WrittenProblem, model: Model, points: list[Point]) -> Framing | None:
    """Where the objective's terms cancel at the best points, a solver's small relative errors are large ones."""
    if not points or not _is_small(model):
        return None
    before = _cancellation(model, [point.u for point in points])
    if before < 200 * max(1.0, abs(points[0].value)):
        return None
    framing = Framing(origin=points[0].x.tolist())
    moved = framing.model(written, Team(), True)
    steps, kept = moved.derivation, moved.originals - 1
    after = _cancellation(moved, [(point.x - steps.centres)[kept] / steps.scales[kept] for point in points])
    return framing if 30 * after < before else None


def cut_off(written: WrittenProblem, model: Model, framing: Framing, points: list[Point]) -> Framing | None:
    """Points worse than the best one do not matter. Leaving them out can bound an unbounded set."""
    if framing.cutoff is not None or not points or not _is_small(model) or model.is_bounded:
        return None
    value = points[0].value
    candidate = replace(framing, cutoff=float(np.float32(value + 0.1 * max(abs(value), 1e-2))))
    if not value < (candidate.cutoff or 0.0) < np.inf:
        return None
    return candidate if candidate.model(candidate.problem(written), Team(), True).is_bounded else None


def _is_small(model: Model) -> bool:
    terms = sum(len(table.coefficients) for table in (model.objective, model.inequalities, model.equalities))
    return not model.sharded and model.variables <= _MOST_VARIABLES and terms <= _MOST_TERMS


def _cancellation(model: Model, points: list[np.ndarray]) -> float:
    objective = model.objective
    return max(float(np.abs(objective.coefficients * mono.values(objective.monomials, u)).sum()) for u in points)
