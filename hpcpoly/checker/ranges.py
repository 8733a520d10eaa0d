"""Interval arithmetic in rationals on a stated problem, and the bounds of its lifting that this shows."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hpcpoly.checker.limits import Rejected, mean_bits, spend
from hpcpoly.checker.polynomials import EFFORT, Box, Extended, add_up, extended, round_down, round_up, term_range, times
from hpcpoly.checker.powers import power_ends, shortened
from hpcpoly.checker.reading import BINARY, REAL, SPIN, Problem, Table
from hpcpoly.checker.stated import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, Operation, Stated

Interval = Sequence[Extended]  # its two ends
_POWER_BITS = 80
_SUM_BITS = 4096  # more than any sum of doubles needs


class Ranges:
    """The ranges of written polynomials; or, if `unsigned`, of the sums of their terms' absolute values at every depth.

    A bracket's range is found when it is first needed, so those of the variables under it must be final by then.
    """

    def __init__(
        self,
        problem: Problem,
        variables: Sequence[Interval],
        rounded: Callable[[Interval], Interval],
        unsigned: bool = False,
    ) -> None:
        self._problem, self._rounded, self._unsigned = problem, rounded, unsigned
        given = [*variables, *((c, c) for c in problem.constants)]
        self.symbols: Any = dict(enumerate(map(absolute, given) if unsigned else given, 1))

    def of(self, table: Table, k: int) -> Interval:
        return sum_of(self.of_terms(table, k))

    def of_terms(self, table: Table, k: int) -> list[Interval]:
        problem = self._problem
        for symbol in problem.definitions_under(table.rows(k), self.symbols):
            contents = self._terms(problem.definitions, symbol - problem.first_definition)
            self.symbols[symbol] = self._rounded(sum_of(contents))
        return self._terms(table, k)

    def _terms(self, table: Table, k: int) -> list[Interval]:
        found: list[Interval] = []
        for monomial, c in table.terms(k):
            factors = [self.symbols[symbol] for symbol in monomial]
            spend(1 + len(monomial), _length(factors) * len(monomial), effort=4 * EFFORT)
            if all(lower == upper for lower, upper in factors):
                found.append([math.prod((lower for lower, _ in factors), start=c)] * 2)
            else:
                found.append(term_range(monomial, c, self.symbols))
        return list(map(absolute, found)) if self._unsigned else found


def sum_of(terms: Sequence[Interval]) -> Interval:
    lower = upper = Fraction(0)
    for term in terms:
        spend(2, _length([term, (lower, upper)]), effort=EFFORT, shorter=_length([term]))
        lower, upper = outward((-add_up((-lower, -term[0])), add_up((upper, term[1]))), _SUM_BITS)
    return lower, upper


def outward(ends: Interval, bits: int) -> Interval:
    return shortened(ends[0], bits, up=False), shortened(ends[1], bits, up=True)


def absolute(ends: Interval) -> Interval:
    return max(ends[0], -ends[1], 0), max(-ends[0], ends[1])


def operation_range(operation: Operation, operands: Sequence[Interval], bits: int) -> Interval | None:
    """It holds all values that the operation takes where it is defined. None if there are none."""
    kind, (lower, upper) = operation.kind, operands[-1]
    spend(4 * len(operands), _length(operands), effort=EFFORT)
    if kind == QUOTIENT:
        if lower == upper == 0:
            return None
        least = -math.inf if lower < 0 <= upper else _reciprocal(upper)
        most = math.inf if lower <= 0 < upper else _reciprocal(lower)
        corners = [times(p, r) for p in operands[0] for r in (least, most)]
        return min(corners), max(corners)
    if kind == POWER:
        if upper < 0 or (upper == 0 and operation.exponent < 0):
            return None
        spend(4 * bits, bits, effort=EFFORT)
        ends = [end for x in {max(lower, 0), upper} for end in power_ends(x, operation.exponent, bits)]
        return min(ends), max(ends)
    if kind == ABS:
        return absolute(operands[0])
    if kind in (MAX, MIN):
        return [(max if kind == MAX else min)(ends) for ends in zip(*operands, strict=True)]
    return (0, 0) if kind == SEMIDEFINITE else (0, 1)


def require_bounds(stated: Stated, lifted: Problem, box: Box, lower: np.ndarray, upper: np.ndarray) -> None:
    """The bounds hold at each feasible point of the stated problem, as extended to the lifting. The box does so too."""
    shown = _shown_ranges(stated, lifted, box)
    for x, ends in enumerate(shown or (), 1):
        for sign, claim, end in (-1, float(lower[x - 1]), ends[0]), (1, float(upper[x - 1]), ends[1]):
            if sign * claim < sign * end:
                name = stated.name(x) if x <= stated.visible else f"its variable {x}"
                limit, reached = ("most", round_up(end)) if sign > 0 else ("least", round_down(end))
                raise Rejected(f"the lifting claims that {name} is at {limit} {claim!r}, but only {reached!r} is shown")


def _shown_ranges(stated: Stated, lifted: Problem, box: Box) -> list[Interval] | None:
    """None if no point is feasible."""
    declared = zip(lifted.domains.tolist(), lifted.lower.tolist(), lifted.upper.tolist(), box[1:], strict=True)
    shown = [_in_domain(domain, _met((extended(low), extended(high)), ends)) for domain, low, high, ends in declared]
    if any(low > high for low, high in shown):
        return None
    ranges = Ranges(stated, shown[: stated.variables], _in_doubles)
    new_bases = {w: v for w, v, _ in lifted.curves if v > stated.variables}
    for operation in stated.operations:
        w, operands = operation.w, [_in_doubles(ranges.of(stated.operands, k)) for k in operation.operands]
        if w in new_bases:
            operands[0] = shown[new_bases[w] - 1] = _met(shown[new_bases[w] - 1], operands[0])
        ends = None if operands[0][0] > operands[0][1] else operation_range(operation, operands, _POWER_BITS)
        if ends is None or (ends := _met(shown[w - 1], _in_doubles(ends)))[0] > ends[1]:
            return None
        ranges.symbols[w] = shown[w - 1] = ends
    return shown


def _met(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


def _in_domain(domain: int, ends: Interval) -> Interval:
    if domain == REAL:
        return ends
    lower, upper = _met(ends, {BINARY: (0, 1), SPIN: (-1, 1)}.get(domain, ends))
    if domain == SPIN and lower <= upper:
        return (1 if lower > -1 else -1), (-1 if upper < 1 else 1)
    return (lower if lower == -math.inf else math.ceil(lower)), (upper if upper == math.inf else math.floor(upper))


def _in_doubles(ends: Interval) -> Interval:
    return extended(round_down(ends[0])), extended(round_up(ends[1]))


def _reciprocal(x: Extended) -> Extended:
    return 0 if isinstance(x, float) else 1 / Fraction(x)


def _length(intervals: Sequence[Interval]) -> float:
    return mean_bits(end for ends in intervals for end in ends if not isinstance(end, float))
