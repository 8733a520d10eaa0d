"""The hidden variables at a point, as enclosures, and what depends on them."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcpoly.checker.limits import Rejected, require
from hpcpoly.checker.ranges import Interval, Ranges, absolute, operation_range, outward, sum_of
from hpcpoly.checker.reading import Problem
from hpcpoly.checker.stated import POWER, QUOTIENT, SEMIDEFINITE, SWITCH, Operation, Stated

_PRECISIONS = (192, 768, 3072)
_RADICAND_ROUNDING = Fraction(1, 2**46)
_NARROW, _NEGLIGIBLE = Fraction(1, 2**70), Fraction(1, 2**120)


class Enclosed(NamedTuple):
    """A polynomial at one point."""

    lower: Fraction
    upper: Fraction
    size: Fraction  # at most the sum of its terms' absolute values


class _Undecided(Rejected):
    """More bits might help."""


def at_point(
    stated: Stated, judged: Problem, point: np.ndarray, rows: Sequence[int], where: str
) -> tuple[Fraction, dict[int, Enclosed]]:
    """The objective, to 2⁻⁷⁰ of its size or of 1, and these rows of `judged`. Every operation must be defined."""
    for bits in _PRECISIONS:
        try:
            ranges = _Point(stated, point, bits, where).ranges
        except _Undecided:
            if bits == _PRECISIONS[-1]:
                raise
            continue
        lower, upper = ranges.of(stated.objective, 0)
        is_decided = upper - lower <= _NARROW * max(1, abs(lower))
        found = {k: _enclosed(ranges.of_terms(judged.constraints, k)) for k in rows}
        if is_decided and all(map(_is_narrow, found.values())):
            break
    require(is_decided, f"the objective at {where} cannot be found accurately, even with {bits} bits")
    return (lower + upper) / 2, found


def operands_at(stated: Stated, point: np.ndarray, operands: Sequence[int], where: str) -> dict[int, Enclosed]:
    """At a point that `at_point` has passed."""
    found: dict[int, Enclosed] = {}
    for bits in _PRECISIONS:
        with suppress(_Undecided):
            ranges = _Point(stated, point, bits, where).ranges
            found = {k: _enclosed(ranges.of_terms(stated.operands, k)) for k in operands}
            if all(map(_is_narrow, found.values())):
                break
    return found


def _is_narrow(row: Enclosed) -> bool:
    return row.upper - row.lower <= _NARROW * row.size + _NEGLIGIBLE


def _enclosed(terms: Sequence[Interval]) -> Enclosed:
    lower, upper = sum_of(terms)
    return Enclosed(lower, upper, sum_of([absolute(term) for term in terms])[0])


class _Point:
    """Of the hidden variables' columns, only those of the switches are read."""

    def __init__(self, stated: Stated, point: np.ndarray, bits: int, where: str) -> None:
        self._stated, self._where = stated, where
        values, rounded = [(Fraction(x),) * 2 for x in point.tolist()], partial(outward, bits=bits)
        self.ranges = Ranges(stated, values, rounded)
        self._sizes = Ranges(stated, values, rounded, unsigned=True)
        for operation in stated.operations:
            if operation.kind == SEMIDEFINITE:
                self.ranges.symbols[operation.w] = self._sizes.symbols[operation.w] = Fraction(0), Fraction(0)
            elif operation.kind != SWITCH:
                ends = operation_range(operation, self._operands(operation, bits), bits)
                assert ends is not None
                self.ranges.symbols[operation.w] = ends = rounded(ends)
                self._sizes.symbols[operation.w] = absolute(ends)

    def _operands(self, operation: Operation, bits: int) -> list[Interval]:
        """Their enclosures, all over which the operation is defined."""
        table = self._stated.operands
        operands = [outward(self.ranges.of(table, k), bits) for k in operation.operands]
        lower, upper = operands[-1]
        if operation.kind == QUOTIENT and lower <= 0 <= upper:
            raise self._fault("a denominator is 0", certain=lower == upper)
        if operation.exponent < 0 and lower <= 0:
            raise self._fault("a negative power has a base that is not positive", certain=upper <= 0)
        if operation.kind == POWER and lower < 0:
            least = -_RADICAND_ROUNDING * self._sizes.of(table, operation.operands[0])[1]
            if upper < least or lower < least - _NEGLIGIBLE:
                raise self._fault("a root or a real power has a negative base", certain=upper < least)
            return [(0, max(upper, 0))]
        return operands

    def _fault(self, what: str, certain: bool) -> Rejected:
        if certain:
            return Rejected(f"at {self._where}, {what}")
        return _Undecided(f"at {self._where}, it cannot be ruled out that {what}")
