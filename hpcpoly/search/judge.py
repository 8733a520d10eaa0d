"""A point's value and feasibility in the problem as it was written, in double-double arithmetic."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.rounding import fma
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, REAL, SPIN, WrittenProblem
from hpcpoly.presolve.model import Model

# The rows of an evaluation. SIZE is the sum of the terms' absolute values, and DEEP_SIZE adds what cancelled
# inside brackets, times its effect on the result.
HIGH, LOW, SIZE, DEEP_SIZE = range(4)
# A generous bound on the relative error of double-double sums and products.
_PRECISION = 2.0**-98
_LEEWAY = 1e-2


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats  # original variables
    u: Floats  # model variables
    value: float  # the written objective at x, negated for a maximisation
    violation: float
    size: float = field(default=0.0, repr=False)  # of the objective's terms, which sets its rounding level


class Judge:
    """Collective if the problem is sharded."""

    def __init__(self, problem: WrittenProblem, model: Model, team: Team) -> None:
        self._problem, self._model = problem, model
        self._shards = team if problem.sharded else Team()
        self._whole = problem.domains != REAL
        self._spin = problem.domains == SPIN
        two_valued = self._spin | (problem.domains == BINARY)
        lower = np.where(two_valued, np.maximum(problem.lower, -1.0 * self._spin), problem.lower)
        upper = np.where(two_valued, np.minimum(problem.upper, 1.0), problem.upper)
        self._lower = np.where(self._whole, np.ceil(lower), lower)
        self._upper = np.where(self._whole, np.floor(upper), upper)
        self._constants = np.zeros((4, len(problem.symbols.constants)))
        for place, constant in enumerate(problem.symbols.constants):
            high = float(constant)
            self._constants[:, place] = high, float(constant - Fraction(high)), abs(high), abs(high)
        self._floors = np.minimum(largest_coefficients(problem.expanded_constraints), 1.0)
        self._floors[self._floors == 0] = 1.0
        rows = problem.expanded_constraints
        self._row_constants = abs(rows.sums(rows.coefficients * (rows.monomials[:, -1] == 0)))
        self.defined, self.defining, self.slopes = _defined_variables(problem, model)

    def at_model_point(self, u: Floats) -> Point:
        symbols = _plain_symbols(u, 0)
        x = self._snapped(_evaluated(self._model.lift, symbols)[HIGH, 1:])
        # The lift is multiplied out and rounded, so a variable such as `objvar` is set from its written row.
        for _ in range(min(len(self.defined), 3)):
            residuals = _evaluated(self._problem.constraints, self._symbols(x))[HIGH]
            x[self.defined] -= residuals[self.defining] / self.slopes
        return self._point(self._snapped(x), u)

    def at_original_point(self, x: Floats) -> Point:
        x = self._snapped(x)
        return self._point(x, self.to_model(x))

    def to_model(self, x: Floats) -> Floats:
        derivation = self._model.derivation
        return ((x - derivation.centres) / derivation.scales)[..., self._model.originals - 1]

    def _snapped(self, x: Floats) -> Floats:
        """Exactly within the declared bounds and domains."""
        x = np.where(self._spin, np.where(x < 0, -1.0, 1.0), np.where(self._whole, np.rint(x), x))
        return np.where(x < self._lower, self._lower, np.where(x > self._upper, self._upper, x))

    def _symbols(self, x: Floats) -> Floats:
        definitions, first = self._problem.symbols.definitions, self._problem.symbols.first_definition
        symbols = _plain_symbols(x, self._constants.shape[1] + len(definitions))
        symbols[:, len(x) + 1 : first] = self._constants
        _evaluate(definitions.offsets, definitions.monomials, definitions.coefficients, symbols, symbols, first)
        return symbols

    def _point(self, x: Floats, u: Floats) -> Point:
        problem, symbols = self._problem, self._symbols(x)
        parts = np.array(self._shards.gather(_evaluated(problem.objective, symbols)[:, 0]))
        size = float(parts[:, DEEP_SIZE].sum())
        value = math.fsum(parts[:, :SIZE].ravel()) if size < 1e307 and np.isfinite(parts).all() else math.nan
        rows = _evaluated(problem.constraints, symbols)
        excess = np.where(problem.equalities, abs(rows[HIGH]), -rows[HIGH])
        violation = float(np.max(excess / np.maximum(rows[SIZE], self._floors), initial=0.0)) + 0.0
        # Relative to its terms, any violation is small far enough out. So it must also be small against the row's
        # constant, or, where there is none to speak of, be mere rounding.
        rounding = 8e-16 * rows[SIZE] * (self._row_constants <= 1e-6 * self._floors) * (abs(x).max(initial=0) <= 1e12)
        scales = np.where(self._row_constants > 0, np.maximum(self._row_constants, 1e-10 * self._floors), self._floors)
        if (excess > np.maximum(_LEEWAY * scales, rounding)).any():
            violation = max(violation, 1.0)
        outside = (x < self._lower) | (x > self._upper) | (self._spin & (x == 0)) | ~np.isfinite(x)
        # Beyond this even double-double arithmetic cannot tell the value, so the point is of no use.
        unreliable = not _PRECISION * size <= 1e-10 * max(1.0, abs(value))
        if outside.any() or unreliable or math.isnan(value + violation):
            violation = math.inf
        return Point(x, u, (value if problem.sense == "min" else -value) + 0.0, violation, size)


def largest_coefficients(table: Table) -> Floats:
    largest = np.zeros(len(table))
    np.maximum.at(largest, table.owners, abs(table.coefficients))
    return largest


def _defined_variables(problem: WrittenProblem, model: Model) -> tuple[Ints, Ints, Floats]:
    """Variables (from 0) that presolve replaced by a nonlinear polynomial, their written rows and slopes there."""
    found = []
    for variable, fact in model.derivation.eliminations:
        if fact < len(problem.constraints) and model.lift.degrees[variable] > 1:
            row = problem.expanded_constraints.take([fact])
            holds = (row.monomials == variable).any(axis=1)
            if holds.sum() == 1 and np.count_nonzero(row.monomials[holds]) == 1:
                found.append((variable - 1, fact, row.coefficients[holds][0]))
    variables, facts, slopes = np.array(found).reshape(-1, 3).T
    return variables.astype(np.int64), facts.astype(np.int64), slopes


def _plain_symbols(point: Floats, spare: int) -> Floats:
    symbols = np.zeros((4, 1 + len(point) + spare))
    symbols[HIGH, 0], symbols[HIGH, 1 : len(point) + 1] = 1.0, point
    symbols[SIZE:] = abs(symbols[HIGH])
    return symbols


def _evaluated(table: Table, symbols: Floats) -> Floats:
    results = np.empty((4, len(table)))
    _evaluate(table.offsets, table.monomials, table.coefficients, symbols, results, 0)
    return results


@kernel
def _evaluate(offsets: Ints, monomials: Ints, numbers: Floats, symbols: Floats, results: Floats, first: int) -> None:
    for polynomial in range(len(offsets) - 1):
        high = low = size = deep_size = 0.0
        for term in range(offsets[polynomial], offsets[polynomial + 1]):
            product, tail, deep = numbers[term], 0.0, 0.0
            for place in range(monomials.shape[1]):
                symbol = monomials[term, place]
                factor = symbols[HIGH, symbol]
                rounded = product * factor
                tail = fma(tail, factor, fma(product, symbols[LOW, symbol], fma(product, factor, -rounded)))
                hidden = max(symbols[DEEP_SIZE, symbol] - abs(factor), 0.0)
                deep = deep * (abs(factor) + _PRECISION * hidden) + abs(product) * hidden
                product = rounded
            total = high + product
            part = total - high
            low += (high - (total - part)) + (product - part) + tail
            high = total + low
            part = high - total
            low = (total - (high - part)) + (low - part)
            size += abs(product)
            deep_size += abs(product) + deep
        column = first + polynomial
        results[HIGH, column], results[LOW, column] = high, low
        results[SIZE, column], results[DEEP_SIZE, column] = size, deep_size
