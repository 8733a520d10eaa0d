"""Whether points are feasible, and what the objective is there. Variables, constraints and points count from 1."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from hpcpoly.checker.evaluation import Numbers, evaluated, objective_values, symbol_values
from hpcpoly.checker.expansion import Expander
from hpcpoly.checker.limits import Rejected, allow, require, spend
from hpcpoly.checker.polynomials import EFFORT, ONE, Monomial
from hpcpoly.checker.reading import BINARY, INTEGER, REAL, SPIN, Problem

_POINTS_AT_ONCE = 32
# How far a number may be from the decimal that it stands for, and a row from 0 at the doubles nearest to its zeros.
_ROUNDING = Fraction(1, 2**50)
# The limits on a violation are met by a solver that rounds in judging them.
_GRACE = Fraction(1001, 1000)


def values_and_violations(problem: Problem, points: np.ndarray, tolerance: float) -> Iterator[tuple[Fraction, float]]:
    """For each point, once it has passed: the exact objective, and the largest violation to within 2⁻⁵⁰."""
    _require_declarations(problem, points)
    rows = _Rows(problem, Fraction(tolerance))
    for start in range(0, len(points), _POINTS_AT_ONCE):
        batch = points[start : start + _POINTS_AT_ONCE]
        allow(problem.term_count * len(batch), batch.size)
        symbols = symbol_values(problem, batch)
        objective = objective_values(problem, batch, symbols)
        for k, violation in enumerate(rows.violations(symbols, start)):
            yield objective[k], float(violation)


def in_domain(values: np.ndarray, domains: np.ndarray) -> np.ndarray:
    allowed = [(values == 0) | (values == 1), abs(values) == 1, values % 1 == 0]
    return np.select([domains == BINARY, domains == SPIN, domains == INTEGER], allowed, True)


def _require_declarations(problem: Problem, points: np.ndarray) -> None:
    within = {
        "bounds": (problem.lower <= points) & (points <= problem.upper),
        "domain": in_domain(points, problem.domains),
    }
    for name, holds in within.items():
        for point, x in np.argwhere(~holds)[:1]:
            raise Rejected(f"at point {point + 1}, variable {x + 1} is outside its {name}")


class _Rows:
    """The constraints, as a measure of how far points violate them. docs/certificates.md defines a violation."""

    def __init__(self, problem: Problem, tolerance: Fraction) -> None:
        self._problem, self._table, self._tolerance = problem, problem.constraints, tolerance
        self._floor = cache(self._largest_coefficient)
        self._expander = Expander(problem)
        self._real = np.zeros(problem.first_definition + problem.definitions.count, dtype=bool)
        self._real[1 : problem.variables + 1] = problem.domains == REAL
        for k in range(problem.definitions.count):
            self._real[problem.first_definition + k] = self._real[problem.definitions.rows(k)].any()

    def violations(self, symbols: Numbers, earlier_points: int) -> Iterator[Fraction]:
        sums, sizes = evaluated(self._table, np.arange(self._table.count), symbols)
        missed = np.where(self._problem.equalities[:, None], sums.mantissas != 0, sums.mantissas < 0)
        for point, column in enumerate(missed.T):
            largest, doubts = Fraction(0), _Doubts(self._problem, symbols, point)
            for k in np.flatnonzero(column).tolist():
                excess, fault = (
                    abs(sums.at(k, point)),
                    f"point {earlier_points + point + 1} violates constraint {k + 1}",
                )
                if not self._real[self._table.rows(k)].any():
                    reason = f"{fault}, which has only discrete variables and so must hold exactly"
                    require(excess <= doubts.of_constraint(k), reason)
                violation = self._violation(k, excess, sizes.at(k, point))
                if violation > self._tolerance * _GRACE:
                    limit = f"the feasibility tolerance is {float(self._tolerance):g}"
                    raise Rejected(f"{fault} by {float(violation):.3g}, and {limit}")
                largest = max(largest, violation)
            yield largest

    def _violation(self, k: int, excess: Fraction, size: Fraction) -> Fraction:
        constant = abs(self._constants.at(k, 0))
        # The floor takes multiplying out, and here it changes nothing that matters.
        if excess <= min(_ROUNDING, self._tolerance) * size and (not constant or 100 * excess <= constant):
            return excess / size
        floor = self._floor(k)
        leeway = constant / 100 if constant > floor / 500_000 else max(floor / 100, _ROUNDING * size)
        return excess / max(size, floor) if excess <= leeway * _GRACE else ONE

    @cached_property
    def _constants(self) -> Numbers:
        origin = symbol_values(self._problem, np.zeros((1, self._problem.variables)))
        return evaluated(self._table, np.arange(self._table.count), origin)[0]

    def _largest_coefficient(self, k: int) -> Fraction:
        """Of the row multiplied out, but at most 1; and 1 if there is none."""
        return min(max(map(abs, self._expander.constraint(k).values()), default=ONE), ONE)


class _Doubts:
    """How far values at one point can move if each number in the problem moves by its rounding."""

    def __init__(self, problem: Problem, symbols: Numbers, point: int) -> None:
        self._problem = problem
        self._size = cache(lambda symbol: abs(symbols.at(symbol, point)))
        self._of_definitions: dict[int, Fraction] = {}

    def of_constraint(self, k: int) -> Fraction:
        problem, known = self._problem, self._of_definitions
        for symbol in problem.definitions_under(problem.constraints.rows(k), known):
            known[symbol] = self._of_terms(problem.definitions.terms(symbol - problem.first_definition))
        return self._of_terms(problem.constraints.terms(k))

    def _of_terms(self, terms: Iterable[tuple[Monomial, Fraction]]) -> Fraction:
        total = Fraction(0)
        for monomial, c in terms:
            spend(1 + len(monomial), effort=EFFORT)
            most = math.prod(self._size(symbol) + self._of_symbol(symbol) for symbol in monomial)
            total += (abs(c) + _rounding_of(c)) * most - abs(c) * math.prod(map(self._size, monomial))
        return total

    def _of_symbol(self, symbol: int) -> Fraction:
        if symbol >= self._problem.first_definition:
            return self._of_definitions[symbol]
        return _rounding_of(self._size(symbol)) if symbol > self._problem.variables else Fraction(0)


def _rounding_of(number: Fraction) -> Fraction:
    return Fraction(0) if number.denominator == 1 and abs(number) <= 2**53 else abs(number) * _ROUNDING
