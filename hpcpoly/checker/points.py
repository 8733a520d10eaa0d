"""Whether points are feasible, and what the objective is there. Variables, constraints and points count from 1."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from hpcpoly.checker.angles import is_within
from hpcpoly.checker.evaluation import Numbers, evaluated, objective_values, symbol_values
from hpcpoly.checker.expansion import Expander
from hpcpoly.checker.hidden import Enclosed, at_point
from hpcpoly.checker.lifted import with_conditions
from hpcpoly.checker.limits import Rejected, allow, require, spend
from hpcpoly.checker.matrices import MatrixJudge
from hpcpoly.checker.polynomials import EFFORT, ONE, Monomial
from hpcpoly.checker.reading import BINARY, INTEGER, REAL, SPIN, Problem
from hpcpoly.checker.stated import SWITCH, Stated

_POINTS_AT_ONCE = 32
# How far a number may be from the decimal that it stands for, and a row from 0 at the doubles nearest to its zeros.
_ROUNDING = Fraction(1, 2**50)
# The limits on a violation are met by a solver that rounds in judging them.
_GRACE = Fraction(1001, 1000)
_ANGLE_TOLERANCE = Fraction(1, 10**7)


def values_and_violations(problem: Stated, points: np.ndarray, tolerance: float) -> Iterator[tuple[Fraction, float]]:
    """For each point, once it has passed: the objective, exact for a polynomial, and the largest violation."""
    _require_declarations(problem, points)
    rows, matrices = _Rows(problem, Fraction(tolerance)), MatrixJudge(problem, Fraction(tolerance), _GRACE)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        batch = points[start : start + _POINTS_AT_ONCE]
        allow(problem.term_count * len(batch), batch.size)
        symbols = symbol_values(problem, batch)
        if problem.operations:
            named = [(point, f"point {k}") for k, point in enumerate(batch, start + 1)]
            found = [at_point(problem, rows.problem, point, rows.computed, where) for point, where in named]
            objective, enclosed = [value for value, _ in found], [some for _, some in found]
        else:
            objective, enclosed = objective_values(problem, batch, symbols), [{}] * len(batch)
        for k, violation in enumerate(rows.violations(symbols, enclosed, start)):
            yield objective[k], max(float(violation), matrices.violation(batch[k], f"point {start + k + 1}"))


def in_domain(values: np.ndarray, domains: np.ndarray) -> np.ndarray:
    allowed = [(values == 0) | (values == 1), abs(values) == 1, values % 1 == 0]
    return np.select([domains == BINARY, domains == SPIN, domains == INTEGER], allowed, True)


def _require_declarations(problem: Stated, points: np.ndarray) -> None:
    within = {
        "bounds": (problem.lower <= points) & (points <= problem.upper),
        "domain": in_domain(points, problem.domains),
    }
    for name, holds in within.items():
        for point, x in np.argwhere(~holds)[:1]:
            raise Rejected(f"at point {point + 1}, {problem.name(x + 1)} is outside its {name}")
    for number, row in enumerate(points, 1):
        allow(problem.term_count)
        for angle in problem.angles:
            fault = f"at point {number}, {problem.name(angle.cosine)}, an angle, is outside its limits"
            cos, sin = map(Fraction, row[angle.cosine - 1 : angle.cosine + 1])
            require(is_within(angle, cos, sin, _ANGLE_TOLERANCE), fault)


def _symbols_over(problem: Problem, variables: np.ndarray) -> np.ndarray:
    """For each symbol, whether it is one of these variables or holds one."""
    marks = np.zeros(problem.first_definition + problem.definitions.count, dtype=bool)
    marks[variables] = True
    for k in range(problem.definitions.count):
        marks[problem.first_definition + k] = marks[problem.definitions.rows(k)].any()
    return marks


class _Rows:
    """Measures how far points violate the constraints, as docs/internals/certificates.md defines that."""

    def __init__(self, stated: Stated, tolerance: Fraction) -> None:
        allow(stated.term_count)
        self.problem = problem = with_conditions(stated) if stated.operations or stated.angles else stated
        self._stated, self._table, self._tolerance = stated, problem.constraints, tolerance
        self._floor = cache(self._largest_coefficient)
        self._expander = Expander(problem)
        self._real = _symbols_over(problem, np.flatnonzero(problem.domains == REAL) + 1)
        self.computed: list[int] = []  # the rows that hold a hidden variable other than a switch
        if hidden := [operation.w for operation in stated.operations if operation.kind != SWITCH]:
            terms = _symbols_over(problem, np.array(hidden))[self._table.monomials].any(axis=1)
            self.computed = np.unique(self._table.owners[terms]).tolist()

    def violations(
        self, symbols: Numbers, enclosed: Sequence[Mapping[int, Enclosed]], earlier_points: int
    ) -> Iterator[Fraction]:
        """`enclosed` has the `computed` rows at each point. Each is judged by the worse end of its enclosure."""
        sums, sizes = evaluated(self._table, np.arange(self._table.count), symbols)
        missed = np.where(self.problem.equalities[:, None], sums.mantissas != 0, sums.mantissas < 0)
        for point, column in enumerate(missed.T):
            largest, doubts = Fraction(0), _Doubts(self.problem, symbols, point)
            misses = {k: (abs(sums.at(k, point)), sizes.at(k, point)) for k in np.flatnonzero(column).tolist()}
            for k, (lower, upper, size) in enclosed[point].items():
                misses[k] = max(-lower, upper if self.problem.equalities[k] else Fraction(0)), size
            for k, (excess, size) in sorted(misses.items()):
                if not excess:
                    continue
                fault = f"point {earlier_points + point + 1} violates {self._name(k)}"
                if not self._real[self._table.rows(k)].any():
                    reason = f"{fault}, which has only discrete variables and so must hold exactly"
                    require(excess <= doubts.of_constraint(k), reason)
                violation = self._violation(k, excess, size)
                if violation > self._tolerance * _GRACE:
                    limit = f"the feasibility tolerance is {float(self._tolerance):g}"
                    raise Rejected(f"{fault} by {float(violation):.3g}, and {limit}")
                largest = max(largest, violation)
            yield largest

    def _name(self, k: int) -> str:
        stated, from_end = self._stated, self._table.count - k
        if k < stated.constraints.count:
            return f"constraint {k + 1}"
        if from_end <= len(stated.angles):
            return f"cos² + sin² = 1 for {stated.name(stated.angles[-from_end].cosine)}"
        return "the option that it chooses in an either-or constraint"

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
        origin = symbol_values(self.problem, np.zeros((1, self.problem.variables)))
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
