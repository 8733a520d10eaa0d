"""Two ways in which a known good point makes a problem easier: as the origin, and as a cutoff on the objective."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.reformulate.reformulation import Statement
from hpcpoly.search.search import Point
from hpcpoly.tuning import routes as tuning


@dataclass(frozen=True)
class Recentring:
    """Expands every polynomial about a point."""

    origin: tuple[float, ...]

    def apply(self, statement: Statement) -> Statement:
        return replace(statement, origin=np.array(self.origin))

    def recover(self, certificate: Certificate) -> Certificate:
        return certificate  # presolve has put the shift in its derivation

    def record(self) -> dict[str, Any]:
        return {"origin": self.origin}


@dataclass(frozen=True)
class Cutoff:
    """Adds the constraint that the minimised objective is at most a level, which some feasible point is below."""

    level: float

    @classmethod
    def above(cls, value: float) -> "Cutoff | None":
        cutoff = cls(float(np.float32(value + tuning.CUTOFF_MARGIN * max(abs(value), tuning.LEAST_CUTOFF_SCALE))))
        return cutoff if value < cutoff.level < np.inf else None

    def apply(self, statement: Statement) -> Statement:
        problem = statement.problem
        lowered = -problem.objective if problem.sense == "min" else problem.objective
        row = Table.constants([self.level]).unmerged_sum(lowered)
        constraints, equalities = Table.stack([problem.constraints, row]), np.append(problem.equalities, False)
        flipped = None if problem.flipped is None else np.append(problem.flipped, False)
        cut = replace(problem, constraints=constraints, equalities=equalities, flipped=flipped)
        return replace(statement, problem=cut)

    def recover(self, certificate: Certificate) -> Certificate:
        return replace(certificate, bound=min(certificate.bound, self.level), cutoff=self.level)

    def record(self) -> dict[str, Any]:
        return {"cutoff": self.level}


def useful_recentring(statement: Statement, model: Model, points: list[Point]) -> Recentring | None:
    """Where the objective's terms cancel at the best points, a solver's small relative errors are large ones."""
    if not points or not _is_small(model):
        return None
    before = _cancellation(model, [point.u for point in points])
    if before < tuning.CANCELLATION * max(1.0, abs(points[0].value)):
        return None
    recentring = Recentring(tuple(points[0].x.tolist()))
    moved = recentring.apply(statement).presolved(Team())
    steps, kept = moved.derivation, moved.originals - 1
    after = _cancellation(moved, [(point.x - steps.centres)[kept] / steps.scales[kept] for point in points])
    return recentring if tuning.RECENTRING_GAIN * after < before else None


def useful_cutoff(statement: Statement, model: Model, value: float | None) -> Cutoff | None:
    """Points worse than the best one do not matter. Leaving them out can bound an unbounded set."""
    if value is None or not _is_small(model) or model.is_bounded:
        return None
    cutoff = Cutoff.above(value)
    return cutoff if cutoff and cutoff.apply(statement).presolved(Team()).is_bounded else None


def _is_small(model: Model) -> bool:
    tables = model.objective, model.inequalities, model.equalities, model.matrices.entries
    terms = sum(len(table.coefficients) for table in tables)
    small = model.variables <= tuning.REFORMULATED_VARIABLES and terms <= tuning.REFORMULATED_TERMS
    return small and not model.sharded


def _cancellation(model: Model, points: list[Floats]) -> float:
    objective = model.objective
    return max(float(np.abs(objective.coefficients * mono.values(objective.monomials, u)).sum()) for u in points)
