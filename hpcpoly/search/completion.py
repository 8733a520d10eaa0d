"""The true values of a lifted problem's hidden variables, from the visible ones."""

import decimal
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial.operations import HALF, MAX, MIN, POWER, QUOTIENT
from hpcpoly.polynomial.points import angle_within
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, LOW, WrittenSymbols, at, evaluated
from hpcpoly.search.substitution import Substitution

_DIGITS = decimal.Context(prec=34, traps=[])
# Against the size of its terms: a denominator this small may be 0 but for rounding, and so may a radicand.
_POLE, _ROUNDING = 1e-11, 2.0**-48
# A point moves by at most this share of its size to put a radicand at 0, in so many steps.
_NUDGE, _NUDGES = 1e-12, 4
_MOST_SLOPES = 1e7


class Completion:
    """Switches keep the values that they have. Everything else that is hidden follows from the operations."""

    def __init__(self, problem: WrittenProblem, symbols: WrittenSymbols) -> None:
        assert problem.lifting
        self._problem, self._lifting, self._symbols = problem, problem.lifting, symbols
        self._operations = operations = problem.lifting.operations
        levels = np.where(operations.are_computed, problem.lifting.levels, 0)
        self._levels = [self._with_operands(np.flatnonzero(levels == level)) for level in np.unique(levels[levels > 0])]
        self._roots, self._radicands = self._with_operands(np.flatnonzero(operations.powers > 0))
        self._are_limits_ordered = all(lower <= upper for _, lower, upper in problem.lifting.arcs)

    def __call__(self, x: Floats) -> tuple[Floats, Floats, bool]:
        """The completed point, the evaluations of all symbols there, and whether every operation is defined.

        One that is not keeps the value that it had.
        """
        given, x = x, x.copy()
        for cosine, lower, upper in self._lifting.arcs:
            # On a narrow arc its constraint is nearly flat, so a slight miss of that is a large one of the limits.
            if (angle := angle_within(x[cosine - 1], x[cosine], lower, upper)) in (lower, upper):
                x[cosine - 1 : cosine + 1] = np.cos(angle), np.sin(angle)
        symbols, is_defined = self._completed(x)
        for turn in range(_NUDGES if len(self._roots) else 0):
            if not self._nudge(x, symbols, given, turn):
                break
            symbols, is_defined = self._completed(x)
        x = symbols[HIGH, 1 : len(x) + 1].copy()
        return x, symbols, is_defined and self._are_limits_ordered and self._are_roots_real(x, symbols)

    def _with_operands(self, members: Ints) -> tuple[Ints, Table]:
        return members, self._operations.operands.take(self._operations.operands_of(members)[0])

    def _completed(self, x: Floats) -> tuple[Floats, bool]:
        variables, operations, is_defined = at(x), self._operations, True
        for members, table in self._levels:
            stopping.check()
            operands, start = evaluated(table, self._symbols(variables)), 0
            for k in members.tolist():
                own = operands[:, start : (start := start + len(operations.span(k)))]
                is_defined &= self._operate(k, own, variables)
        return self._symbols(variables), is_defined

    def _operate(self, k: int, operands: Floats, variables: Floats) -> bool:
        kind, w, extra = self._operations.kinds[k], self._lifting.variable(k), self._lifting.extras[k]
        first, count = operands[:, 0], operands.shape[1]
        if not np.isfinite(operands).all():
            return False
        if kind in (MAX, MIN):
            chosen = np.lexsort((operands[LOW], operands[HIGH]))[-1 if kind == MAX else 0]
            result: Floats | None = operands[:, chosen]
            added = at(1.0 * (np.arange(count) == chosen))[:, 1:]
        elif kind == POWER:
            result, added = _power(first, self._operations.exponents[k]), operands * (first[HIGH] > 0)
        else:
            result = _quotient(*operands.T) if kind == QUOTIENT else first * [*[np.sign(first[HIGH])] * 2, 1, 1]
        if result is None or not np.isfinite(result).all():
            return False
        variables[:, w] = result
        if extra:
            variables[:, extra : extra + count] = added
        return True

    def _are_roots_real(self, x: Floats, symbols: Floats) -> bool:
        """A radicand may be negative by the rounding of its own terms alone."""
        radicands = evaluated(self._radicands, symbols)[HIGH]
        if not (radicands < 0).any():
            return True
        return bool((radicands >= -_ROUNDING * evaluated(self._radicands, self._symbols(at(x)))[DEEP_SIZE]).all())

    def _nudge(self, x: Floats, symbols: Floats, given: Floats, turn: int) -> bool:
        """A root is infinitely steep at 0, so rounding errors in a radicand that was meant to be 0 matter.

        The first step aims at 0, and later ones, from below, a little beyond it. False if there is no more to do.
        """
        radicands, lifting = evaluated(self._radicands, symbols)[HIGH], self._lifting
        roots, before = lifting.visible + self._roots, x.copy()
        is_off = (radicands < 0) | ((turn == 0) & (radicands > 0) & (given[roots] < symbols[HIGH, roots + 1] / 2))
        free = np.flatnonzero(self._problem.domains[: lifting.visible] == REAL)
        if not (is_off.any() and 0 < len(free) * self._slopes.size <= _MOST_SLOPES):
            return False
        lower, upper, reach = lifting.lower[free], lifting.upper[free], _NUDGE * float(abs(x[free]).max(initial=1.0))
        for radicand, slope in zip(radicands[is_off], self._slopes.jacobian(x, free)[is_off], strict=True):
            slope *= np.where(slope * radicand < 0, x[free] < upper, x[free] > lower)
            step = -radicand * slope / (slope @ slope)
            if abs(step).max() <= reach:
                x[free] = np.clip(x[free] + step + turn * np.sign(step) * np.spacing(abs(x[free])), lower, upper)
        return bool((x != before).any() or (turn == 0 and -reach <= radicands.min() < 0))

    @cached_property
    def _slopes(self) -> Substitution:
        return Substitution(self._problem, self._operations.are_computed, self._radicands)


def _quotient(p: Floats, q: Floats) -> Floats | None:
    if not abs(q[HIGH]) > _POLE * q[DEEP_SIZE]:
        return None
    value = _DIGITS.divide(_decimal(p), _decimal(q))
    return _evaluation(value, (_cancelled(p) + abs(float(value)) * _cancelled(q)) / abs(q[HIGH]))


def _power(p: Floats, exponent: Fraction) -> Floats | None:
    if exponent > 0 >= p[HIGH]:
        return np.zeros(4)
    if not p[HIGH] > (exponent < 0) * _POLE * p[DEEP_SIZE]:
        return None
    base, (j, k) = _decimal(p), exponent.as_integer_ratio()
    value = _DIGITS.sqrt(base) if exponent == HALF else _DIGITS.power(base, _DIGITS.divide(j, k))
    return _evaluation(value, abs(float(value) * j / k) * _cancelled(p) / p[HIGH])


def _decimal(evaluation: Floats) -> Decimal:
    return _DIGITS.add(Decimal(evaluation[HIGH]), Decimal(evaluation[LOW]))


def _cancelled(evaluation: Floats) -> float:
    return max(float(evaluation[DEEP_SIZE] - abs(evaluation[HIGH])), 0.0)


def _evaluation(value: Decimal, cancelled: float) -> Floats:
    high = float(value)
    return np.array([high, float(_DIGITS.subtract(value, Decimal(high))), abs(high), abs(high) + cancelled])
