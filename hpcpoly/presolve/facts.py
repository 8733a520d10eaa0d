"""The objective and the numbered facts of docs/internals/certificates.md, exactly where that is affordable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.polynomial.rational import Expander
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, REAL, SPIN, WrittenProblem

EXACT_TERMS = 5_000
_DEFINING_TERMS, _SHORT_ROW = 2_000_000, 12


@dataclass(frozen=True, eq=False)
class Bulk:
    """Polynomials too large for exact arithmetic. They stay tables, and no step is derived from them.

    The figures are collective, so all ranks must ask for them in the same order.
    """

    objective: Table | None
    constraints: Table
    facts: list[int]
    variables: int
    sharded: bool
    team: Team

    @property
    def tables(self) -> list[Table]:
        return [self.constraints] if self.objective is None else [self.constraints, self.objective]

    @cached_property
    def terms(self) -> int:
        return int(self.team.sum(sum(len(table.coefficients) for table in self.tables)))

    @cached_property
    def degree(self) -> int:
        return int(self.team.max(max(table.degree for table in self.tables)))

    @cached_property
    def occurrences(self) -> Floats:
        """How often each variable is a factor."""
        counts = np.zeros(self.variables + 1)
        for table in self.tables:
            for batch in table.batches():
                counts += np.bincount(batch.monomials.ravel(), minlength=len(counts))
        return self.team.sum_array(counts)


@dataclass(eq=False)
class Facts:
    """A problem's objective and numbered constraints, as exact polynomials.

    A polynomial that is held in `bulk` is empty here.
    """

    problem: WrittenProblem
    objective: Polynomial
    polynomials: list[Polynomial]
    equalities: list[bool]
    bulk: Bulk

    def copy(self) -> Facts:
        return replace(self, objective=dict(self.objective), polynomials=[dict(p) for p in self.polynomials])


def gather_facts(problem: WrittenProblem, team: Team) -> Facts:
    team = team if problem.sharded else Team()
    declared = _declared(problem)
    with team.agreeing():
        objective, constraints = problem.expanded_objective, problem.expanded_constraints
    count, expand = len(problem.names), Expander(problem.symbols)

    affordable = constraints.lengths <= max(EXACT_TERMS, 2 * count + 1)
    # Long inequalities of high degree seldom yield a step, and fractions make many of them dear.
    is_long = (constraints.degrees > 2) & (constraints.lengths > _SHORT_ROW) & ~problem.equalities
    is_long &= constraints.sums(constraints.errors) > 0
    if constraints.lengths[is_long].sum() > EXACT_TERMS:
        affordable &= ~is_long
    if not problem.sharded and len(objective.coefficients) <= 2 and objective.degree == 1:
        mentions = constraints.sums((constraints.monomials[:, -1] == objective.monomials.max()).astype(float))
        affordable |= (mentions > 0) & (constraints.lengths <= _DEFINING_TERMS)
    known = expand(problem.constraints, constraints, np.flatnonzero(affordable))
    # A matrix's entries are differences of its rows, which must cancel exactly.
    if missing := sorted(problem.matrix_rows - known.keys()):
        known |= Expander(problem.symbols, math.inf)(problem.constraints, constraints, missing)
    left = [k for k in range(len(constraints)) if k not in known]

    small = not problem.sharded and len(objective.coefficients) <= EXACT_TERMS
    goal = expand(problem.objective, objective, [0]).get(0) if small else None
    sign = -1 if problem.sense == "max" else 1
    table = None if goal is not None else objective if sign > 0 else -objective
    return Facts(
        problem,
        exact.scaled(goal or {}, sign),
        [known.get(k, {}) for k in range(len(constraints))] + [polynomial for polynomial, _ in declared],
        problem.equalities.tolist() + [equality for _, equality in declared],
        Bulk(table, constraints.take(left), left, count, problem.sharded, team),
    )


def bound_fact(variable: int, side: int, value: float) -> Polynomial:
    """x − value for side -1, and value − x for side +1."""
    return {(variable,): -side, (): exact.number(side * value)} if value else {(variable,): -side}


def _declared(problem: WrittenProblem) -> list[tuple[Polynomial, bool]]:
    bounds: list[tuple[Polynomial, bool]] = []
    domains: list[tuple[Polynomial, bool]] = []
    columns = problem.wide_integers.tolist(), problem.domains.tolist(), problem.lower.tolist(), problem.upper.tolist()
    for x, (wide, domain, lower, upper) in enumerate(zip(*columns, strict=True), 1):
        stopping.check()
        if math.isfinite(lower):
            bounds.append((bound_fact(x, -1, lower), lower == upper))
        if math.isfinite(upper) and lower != upper:
            bounds.append((bound_fact(x, 1, upper), False))
        if wide:
            # The fact keeps its number, as the checker counts it, but no step can use it.
            domains.append(({}, True))
        elif domain != REAL:
            values = (0, 1) if domain == BINARY else (-1, 1) if domain == SPIN else _integers(lower, upper)
            domains.append(({(x,) * len(m): value for m, value in _vanishing_at(values).items()}, True))
    return bounds + domains


@lru_cache(maxsize=64)
def _vanishing_at(values: Sequence[int]) -> Polynomial:
    """In variable 1."""
    one: Polynomial = {(): 1}
    return reduce(exact.product, (bound_fact(1, -1, k) for k in values), one)


def _integers(lower: float, upper: float) -> range:
    return range(math.ceil(lower), math.floor(upper) + 1)
