"""A point's value and feasibility in the problem as it was written, in double-double arithmetic."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.monomials import PLAIN
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, SPIN, WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.completion import Completion
from hpcpoly.search.cut_decimals import cut_share
from hpcpoly.search.discrete_rows import DiscreteRows
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, PRECISION, SIZE, WrittenSymbols, at, evaluated
from hpcpoly.search.magnification import Magnification
from hpcpoly.search.matrix_misses import MatrixMisses
from hpcpoly.search.substitution import Substitution

_LEEWAY = 1e-2
# Of a point's strain. Rounding explains the first; beyond the second, a point is no evidence that any is feasible.
_ROUNDING, _FIRM = 2.0**-48, 1e-12
_EXCUSED_SHARES = 10  # the errors of several rows may all end up in one
_MAGNIFIED = 1e-6  # the least strain where a quotient or a root makes much of it


@dataclass(frozen=True, eq=False)
class Point:
    """A point, with its value and violation in the problem as written."""

    x: Floats  # original variables
    u: Floats  # model variables
    value: float  # the written objective at x, negated for a maximisation
    violation: float
    size: float = field(default=0.0, repr=False)  # of the objective's terms, which sets its rounding level
    misfit: float = field(default=0.0, repr=False)  # the violation, where discrete terms earn no tolerance
    strain: float = field(default=0.0, repr=False)  # the violation against what rounding acts on
    is_excused: bool = field(default=False, repr=False)  # cut decimals explain its misses, so it counts as unstrained

    @property
    def is_feasible_to_rounding(self) -> bool:
        return self.strain <= _ROUNDING

    @property
    def is_firm(self) -> bool:
        """Whether it has no real need of the feasibility tolerance."""
        return self.strain <= _FIRM


class PointEvaluator:
    """The judge of points against the written problem. Collective if the problem is sharded."""

    def __init__(self, problem: WrittenProblem, model: Model, team: Team) -> None:
        problem = _clear_of_underflow(problem)
        self._problem, self._model = problem, model
        self._shards = team if problem.sharded else Team()
        self._whole = problem.domains != REAL
        self._spin = problem.domains == SPIN
        self._lower, self._upper = problem.domain_box()
        self._wide = problem.wide_integers[model.originals - 1] & (model.rules[1:] == PLAIN)
        self._symbols = WrittenSymbols(problem.symbols)
        self._completion = Completion(problem, self._symbols) if problem.lifting else None
        self._matrix_misses = MatrixMisses(problem) if problem.matrix_spans else None
        self._magnification = Magnification(problem, self._matrix_misses) if problem.lifting else None
        # The bounds of hidden variables follow from the constraints, and may be missed by as much as those are.
        self._visible = slice(problem.lifting.visible if problem.lifting else None)
        discrete = self._whole.copy()
        discrete[model.originals - 1] |= model.rules[1:] != PLAIN
        self._discrete_rows = DiscreteRows(problem, discrete)
        self._floors = np.minimum(largest_coefficients(problem.expanded_constraints), 1.0)
        self._floors[self._floors == 0] = 1.0
        rows = problem.expanded_constraints
        self._row_constants = abs(rows.sums(rows.coefficients * (rows.monomials[:, -1] == 0)))
        self.defined, self.defining, self.slopes = _defined_variables(problem, model)

    def at_model_point(self, u: Floats) -> Point:
        if self._wide.any():
            # A relaxation gives these any real value. They are rounded first, so that eliminated variables follow.
            scales = self._model.derivation.scales[self._model.originals - 1]
            u = np.where(self._wide, np.rint(u * scales) / scales, u)
        x = self._snapped(evaluated(self._model.lift, at(u))[HIGH, 1:])
        # The lift is multiplied out and rounded, so a variable such as `objvar` is set from its written row.
        for _ in range(min(len(self.defined), 3)):
            x, symbols, _ = self._completed(x)
            residuals = evaluated(self._problem.constraints, symbols)[HIGH]
            x[self.defined] -= residuals[self.defining] / self.slopes
        return self._point(self._snapped(x), u)

    def at_original_point(self, x: Floats) -> Point:
        x = self._snapped(x)
        return self._point(x, self.to_model(x))

    def objective_on_model(self, u: Floats) -> tuple[float, float]:
        """The minimised objective as written, at the image of any u, feasible or not; and the size of its terms."""
        return self._objective(self._symbols(evaluated(self._model.lift, at(u))))

    def to_model(self, x: Floats) -> Floats:
        derivation = self._model.derivation
        return ((x - derivation.centres) / derivation.scales)[..., self._model.originals - 1]

    def with_true_operations(self, us: Floats) -> Floats:
        """Rows in model variables, with the hidden ones moved to what the visible ones make them."""
        if self._substitution is None or not len(us):
            return us
        xs = np.array([self._substitution.completed(x) for x in self.to_original(us)])
        moved = self.to_model(np.clip(xs, self._lower, self._upper))
        return np.where((self._model.originals > self._visible.stop) & np.isfinite(moved), moved, us)

    def to_original(self, us: Floats) -> Floats:
        """For each row, in double precision."""
        return self._snapped(self._lift.values(us))

    @cached_property
    def _excuse(self) -> float:
        return _EXCUSED_SHARES * cut_share(self._problem)

    @cached_property
    def _substitution(self) -> Substitution | None:
        lifting = self._problem.lifting
        return Substitution(self._problem, lifting.operations.are_computed) if lifting else None

    @cached_property
    def _lift(self) -> Circuit:
        return Circuit(self._model.variables, self._model.lift.take(np.arange(1, len(self._model.lift))))

    def _completed(self, x: Floats) -> tuple[Floats, Floats, bool]:
        return self._completion(x) if self._completion else (x, self._symbols(at(x)), True)

    def _snapped(self, x: Floats) -> Floats:
        """Exactly within the declared bounds and domains."""
        x = np.where(self._spin, np.where(x < 0, -1.0, 1.0), np.where(self._whole, np.rint(x), x))
        return np.where(x < self._lower, self._lower, np.where(x > self._upper, self._upper, x))

    def _objective(self, symbols: Floats) -> tuple[float, float]:
        parts = np.array(self._shards.gather(evaluated(self._problem.objective, symbols)[:, 0]))
        size = float(parts[:, DEEP_SIZE].sum())
        value = math.fsum(parts[:, :SIZE].ravel()) if size < 1.79e308 and np.isfinite(parts).all() else math.nan
        return (value if self._problem.sense == "min" else -value) + 0.0, size

    def _point(self, x: Floats, u: Floats) -> Point:
        problem, (x, symbols, is_defined) = self._problem, self._completed(x)
        value, size = self._objective(symbols)
        rows = evaluated(problem.constraints, symbols)
        excess = np.where(problem.equalities, abs(rows[HIGH]), -rows[HIGH])
        if lifting := problem.lifting:
            u = self.to_model(x) if is_defined else u
            excess[lifting.defining_rows] = 0.0
        violation = float(np.max(excess / np.maximum(rows[SIZE], self._floors), initial=0.0)) + 0.0
        # Relative to its terms, any violation is small far enough out. So it must also be small against the row's
        # constant, or, where there is none to speak of, be mere rounding.
        rounding = 8e-16 * rows[SIZE] * (self._row_constants <= 1e-6 * self._floors) * (abs(x).max(initial=0) <= 1e12)
        scales = np.where(self._row_constants > 0, np.maximum(self._row_constants, 1e-10 * self._floors), self._floors)
        if (excess > np.maximum(_LEEWAY * scales, rounding)).any():
            violation = max(violation, 1.0)
        matrix_violation, matrix_strain = self._matrix_misses(symbols) if self._matrix_misses else (0.0, 0.0)
        violation = max(violation, matrix_violation)
        outside = (x < self._lower) | (x > self._upper) | (self._spin & (x == 0)) | ~np.isfinite(x)
        # Beyond this even double-double arithmetic cannot tell the value, so the point is of no use.
        unreliable = not PRECISION * size <= 1e-10 * max(1.0, abs(value))
        if outside[self._visible].any() or not is_defined or unreliable or math.isnan(value + violation):
            violation = math.inf
        strain = _strain(excess, rows[DEEP_SIZE], np.where(self._row_constants > 0, 0.0, self._floors))
        if strain > _ROUNDING and not problem.curves.is_open.any():
            # An eliminated variable may be a small difference of large ones, which the written rows cannot tell.
            strain = min(strain, self._model_strain(u))
        strain = max(strain, matrix_strain)
        is_excused = _FIRM < strain <= self._excuse
        strain = 0.0 if is_excused else strain
        if self._magnification and self._magnification.is_material(symbols, excess, rows[DEEP_SIZE]):
            strain = max(strain, _MAGNIFIED)
        misfit = self._discrete_rows.misfit(symbols, rows)
        return Point(x, u, value, violation, size, misfit, strain, is_excused and not strain)

    def _model_strain(self, u: Floats) -> float:
        table, equal, floors = self._model_rows
        rows = evaluated(table, at(u))
        return _strain(np.where(equal, abs(rows[HIGH]), -rows[HIGH]), rows[SIZE], floors)

    @cached_property
    def _model_rows(self) -> tuple[Table, Bools, Floats]:
        """The constraints that define the model's set, which of them are equalities, and their floors."""
        model = self._model
        table = Table.stack([model.inequalities.take(np.flatnonzero(~model.implied)), model.equalities])
        constants = table.sums(1.0 * (table.monomials[:, -1] == 0))
        equal = np.arange(len(table)) >= len(table) - len(model.equalities)
        return table, equal, np.where(constants > 0, 0.0, largest_coefficients(table))


def _clear_of_underflow(problem: WrittenProblem) -> WrittenProblem:
    """Tiny rows times a power of two, as their terms would lose digits."""
    rows, sizes = problem.constraints, largest_coefficients(problem.expanded_constraints)
    tiny = (sizes > 0) & (sizes < 1e-250)
    if not tiny.any():
        return problem
    powers = tiny * np.clip(1000 - np.frexp(largest_coefficients(rows))[1], 0, 600)
    return replace(problem, constraints=replace(rows, coefficients=np.ldexp(rows.coefficients, powers[rows.owners])))


def _strain(excess: Floats, sizes: Floats, floors: Floats) -> float:
    """A row with no constant has no size of its own near 0, and gets a floor."""
    broken = excess > 0
    return float(np.max(excess[broken] / np.maximum(sizes, floors)[broken], initial=0.0))


def largest_coefficients(table: Table) -> Floats:
    largest = np.zeros(len(table))
    np.maximum.at(largest, table.owners, abs(table.coefficients))
    return largest


def _defined_variables(problem: WrittenProblem, model: Model) -> tuple[Ints, Ints, Floats]:
    """Variables (from 0) that presolve replaced by something nonlinear, their written rows and slopes there."""
    found, lifting = [], problem.lifting
    for variable, fact in model.derivation.eliminations:
        if lifting:
            is_stated = variable <= lifting.visible and fact < lifting.stated_rows
            is_nonlinear = is_stated and problem.expanded_constraints.take([fact]).monomials.max() > lifting.visible
        else:
            is_stated, is_nonlinear = fact < len(problem.constraints), False
        if is_stated and (is_nonlinear or model.lift.degrees[variable] > 1):
            row = problem.expanded_constraints.take([fact])
            holds = (row.monomials == variable).any(axis=1)
            if holds.sum() == 1 and np.count_nonzero(row.monomials[holds]) == 1:
                found.append((variable - 1, fact, row.coefficients[holds][0]))
    variables, facts, slopes = np.array(found).reshape(-1, 3).T
    return variables.astype(np.int64), facts.astype(np.int64), slopes
