"""Recognises a convex quadratic program, and writes it out exactly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.certify.convex.factorising import is_affordable, nearby_cholesky
from hpcpoly.certify.convex.quadratics import Quadratics, multiplied_out
from hpcpoly.polynomial.exact import Budget
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem

_MOST_VARIABLES, _MOST_ROWS, _MOST_TERMS, _MOST_CURVED_ROWS = 20_000, 50_000, 1_200_000, 500
_EXPANSION_WORK = 2e7


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise row 0 where the other rows are ≥ 0, or = 0 if marked. Row k + 1 is fact k of the certificate."""

    problem: WrittenProblem
    rows: Quadratics
    equalities: Bools  # one for each row

    @property
    def variables(self) -> int:
        return len(self.problem.names)


def convex_program(problem: WrittenProblem) -> Program | None:
    """None unless the objective and the feasible set are convex to rounding. Raises OutOfWork if it is too large."""
    n = len(problem.names)
    if not 0 < n <= _MOST_VARIABLES or len(problem.constraints) > _MOST_ROWS or (problem.domains != REAL).any():
        return None
    objective, constraints = problem.expanded_objective, problem.expanded_constraints
    if len(objective.coefficients) + len(constraints.coefficients) > _MOST_TERMS or objective.degree > 2:
        return None
    curved = np.flatnonzero(constraints.degrees > 1)
    if constraints.degree > 2 or len(curved) > _MOST_CURVED_ROWS or problem.equalities[curved].any():
        return None
    sign = 1 if problem.sense == "min" else -1
    rounded = Table.stack([objective if sign > 0 else -objective, -constraints.take(curved)])
    if not np.isfinite(np.concatenate((objective.coefficients, objective.errors, constraints.coefficients))).all():
        return None
    if not all(_is_convex(rounded.take([k])) for k in range(len(rounded))):
        return None

    budget = Budget(_EXPANSION_WORK)
    goal = multiplied_out(problem.objective, objective, problem.symbols, budget).combined([sign])
    written = multiplied_out(problem.constraints, constraints, problem.symbols, budget)
    fixed = problem.lower == problem.upper
    declared = np.column_stack((np.isfinite(problem.lower), np.isfinite(problem.upper) & ~fixed)).ravel()
    bounds = bound_rows(problem.lower, problem.upper).take(np.flatnonzero(declared))
    equalities = np.concatenate(([False], problem.equalities, np.repeat(fixed, 2)[declared])).astype(bool)
    rows = Quadratics.stack([goal, written, bounds])
    pattern = replace(rows, values=np.ones(len(rows.values), dtype=object), denominator=1)
    links = jacobian(pattern.where(rows.owners <= written.count), n, every_term=True)[1 : written.count + 1]
    return Program(problem, rows, equalities) if is_affordable(hessian(pattern, n), links) else None


def bound_rows(lower: Floats, upper: Floats) -> Quadratics:
    """x − lower and upper − x for each variable in turn. A row is zero where its bound is infinite."""
    ends, signs = np.column_stack((lower, upper)).ravel(), np.tile([1.0, -1.0], len(lower))
    symbols = np.column_stack((np.zeros(len(ends)), np.arange(len(ends)) // 2 + 1)).astype(np.int32).reshape(-1, 1)
    table = Table(2 * np.arange(len(ends) + 1), symbols, np.column_stack((-signs * ends, signs)).ravel())
    return Quadratics.of_table(table.where(np.repeat(np.isfinite(ends), 2))).merged()


def hessian(rows: Quadratics, variables: int) -> csr_array:
    """That of the rows' sum, in doubles."""
    terms = rows.where(rows.left > 0)
    return _symmetric(terms.left - 1, terms.right - 1, terms.floats(), variables)


def jacobian(rows: Quadratics, variables: int, every_term: bool = False) -> csr_array:
    """The linear terms in doubles. With `every_term`, a quadratic one counts under its last variable."""
    terms = rows.where(rows.right > 0 if every_term else rows.is_linear)
    return csr_array((terms.floats(), (terms.owners, terms.right - 1)), shape=(rows.count, variables))


def _symmetric(left: Ints, right: Ints, values: Floats, order: int) -> csr_array:
    upper = csr_array((values, (left, right)), shape=(order, order))
    return upper + upper.T


def _is_convex(polynomial: Table) -> bool:
    stopping.check()
    if polynomial.degree < 2:
        return True
    terms = polynomial.where((polynomial.monomials[:, -2] > 0) & (abs(polynomial.coefficients) > polynomial.errors))
    used, places = np.unique(terms.monomials[:, -2:], return_inverse=True)
    left, right = places.reshape(-1, 2).T
    matrix = _symmetric(left, right, terms.coefficients, len(used))
    if not (matrix.diagonal() > 0).all() or not is_affordable(matrix):
        return False
    return not len(used) or nearby_cholesky(matrix) is not None
