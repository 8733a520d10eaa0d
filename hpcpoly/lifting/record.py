"""The choices that fix a lifting. A checkpoint and a certificate hold them, and the checker replays them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.lifting.naming import names_under
from hpcpoly.lifting.pressure import UP, pressures, pushed_off_operands
from hpcpoly.lifting.ranges import Ranges, declared_ranges
from hpcpoly.lifting.rows import Rows, is_whole_denominator
from hpcpoly.lifting.written_terms import Graph
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.operations import HALF, POWER, QUOTIENT, SEMIDEFINITE
from hpcpoly.polynomial.written import COSINE, REAL, WrittenProblem
from hpcpoly.presolve.model import Derivation
from hpcpoly.presolve.presolve import presolve
from hpcpoly.tuning import lifting as tuning

_STEPS = "eliminations", "bound_steps", "bound_values"
# Covers the rounding of an arc's cosines and sines, and of its middle, for each radian of that.
_ARC_MARGIN = 2.0**-50


@dataclass(frozen=True, eq=False)
class Record:
    """docs/internals/lifting.md gives the meaning of each part."""

    closed: Bools
    arcs: Floats
    derivation: Derivation
    lower: Floats
    upper: Floats

    def arrays(self) -> dict[str, np.ndarray]:
        steps = {f"derivation/{name}": getattr(self.derivation, name) for name in _STEPS}
        return {"closed": self.closed, "arcs": self.arcs, "lower": self.lower, "upper": self.upper} | steps

    @classmethod
    def from_arrays(cls, read: Callable[[str], np.ndarray]) -> "Record":
        steps = {name: read(f"derivation/{name}") for name in _STEPS}
        derivation = replace(Derivation.empty(len(lower := read("lower"))), **steps)
        return cls(read("closed").astype(bool), read("arcs"), derivation, lower, read("upper"))


def lifted(stated: WrittenProblem, record: Record) -> WrittenProblem:
    problem = Rows(stated, record.closed, record.arcs).problem()
    assert problem.lifting
    pole = tuple(_vanishing_denominator(problem, record.derivation))
    lifting = replace(problem.lifting, is_pushed_up=pressures(stated) & UP > 0, pole=pole)
    return replace(problem, lower=record.lower, upper=record.upper, lifting=lifting)


def plan(stated: WrittenProblem, may_branch: bool) -> Record:
    """The same on every rank."""
    # The nodes that know real powers know no matrices.
    most = tuning.CLOSED_DEGREE[may_branch and SEMIDEFINITE not in stated.operations.kinds]
    is_low = [a.denominator > 1 and a != HALF and _degree(a) <= most for a in stated.operations.exponents]
    closed = pushed_off_operands(stated) | np.array(is_low, dtype=bool) | _whole_poles(stated)
    limits = zip(stated.lower[stated.domains == COSINE], stated.upper[stated.domains == COSINE], strict=True)
    arcs = np.array([_arc(lower, upper) for lower, upper in limits]).reshape(-1, 3)
    problem = Rows(stated, closed, arcs).problem()
    if (stated.operations.kinds == SEMIDEFINITE).all():
        return Record(closed, arcs, Derivation.empty(len(problem.names)), problem.lower, problem.upper)
    derivation = presolve(problem, Team(), tighten=False).derivation
    return Record(closed, arcs, derivation, *_derived_bounds(problem, derivation))


def _whole_poles(stated: WrittenProblem) -> Bools:
    """The quotients whose denominators are in whole variables, and may be 0."""
    operations, found = stated.operations, np.zeros(len(stated.operations), dtype=bool)
    if (stated.domains[: stated.visible] != REAL).any():
        graph = Graph(stated.symbols, operations, stated.visible)
        ranges = Ranges(graph, *declared_ranges(stated))
        for k in np.flatnonzero(operations.kinds == QUOTIENT).tolist():
            lower, upper = ranges.of(denominator := graph.parts(graph.first + k)[1])
            found[k] = lower <= 0 <= upper and is_whole_denominator(stated, denominator)
    return found


def _degree(exponent: Fraction) -> int:
    j, k = exponent.as_integer_ratio()
    return max(j, k) if j > 0 else k - j


def _arc(lower: float, upper: float) -> tuple[float, float, float]:
    """The cosine of an angle's distance from the middle of its limits is at least that of half their width."""
    if not upper - lower < math.tau:
        return 0.0, 0.0, 0.0
    if lower > upper:
        return 0.0, 0.0, 1.0
    middle = lower / 2 + upper / 2
    return math.cos(middle), math.sin(middle), math.cos(upper - middle) - _ARC_MARGIN * (2 + abs(middle))


def _vanishing_denominator(problem: WrittenProblem, derivation: Derivation) -> list[str]:
    assert problem.lifting
    (graph, ranges), operations = _ranges(problem, derivation), problem.lifting.operations
    for k, (kind, exponent) in enumerate(zip(operations.kinds.tolist(), operations.exponents, strict=True)):
        if kind == QUOTIENT or exponent < 0:
            lower, upper = ranges.of(denominator := graph.parts(graph.first + k)[-1])
            if lower <= 0 <= upper and not (kind == QUOTIENT and problem.lifting.closed[k]):
                return names_under(problem, graph, [denominator])
    return []


def _ranges(problem: WrittenProblem, derivation: Derivation) -> tuple[Graph, Ranges]:
    lifting, (lower, upper) = problem.lifting, problem.domain_box()
    assert lifting
    _, variables, sides, _, _ = derivation.bound_steps.T
    np.maximum.at(lower, variables[sides < 0] - 1, derivation.bound_values[sides < 0])
    np.minimum.at(upper, variables[sides > 0] - 1, derivation.bound_values[sides > 0])
    # Where the box is empty, any range will do.
    lower, upper = np.where(lower > upper, [[-np.inf], [np.inf]], [lower, upper])
    graph = Graph(problem.symbols, lifting.operations, lifting.visible)
    return graph, Ranges(graph, lower, upper, np.where(lifting.operations.kinds == POWER, lifting.extras, 0))


def _derived_bounds(problem: WrittenProblem, derivation: Derivation) -> tuple[Floats, Floats]:
    """Only real hidden variables get any. They are a little wide, so that none is active beside its cause."""
    lifting, ranges, count = problem.lifting, _ranges(problem, derivation)[1], len(problem.names)
    assert lifting
    ends = np.array([ranges[x] for x in range(1, count + 1)]).T * [[-1], [1]]
    ends += np.where(np.isfinite(ends), tuning.BOUND_MARGIN * abs(ends), 0.0)
    is_derived = (np.arange(count) >= lifting.visible) & (problem.domains == REAL)
    ends = np.where(is_derived & (ends < tuning.WIDEST_BOUND), ends, np.inf)
    return np.maximum(problem.lower, -ends[0]), np.minimum(problem.upper, ends[1])
