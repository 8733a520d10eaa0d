"""The range of each operation on a box, by the interval arithmetic of docs/internals/lifting.md."""

import math
from fractions import Fraction

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.lifting.written_terms import Graph, Sum
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE
from hpcpoly.polynomial.written import COSINE, DEFINED, SINE, WrittenProblem
from hpcpoly.presolve.intervals import Extended, Interval, interval, power, product, times

Range = tuple[float, float]
ANY: Range = -math.inf, math.inf
# An end that is not exact moves outwards by this share, which leaves the checker room to round in its own way.
_MARGIN = 1e-12
# Sizes beyond these are rounded outwards to 0, to themselves or to infinity.
_TINY, _HUGE = 1e-100, 1e100


class Ranges(dict[int, Range]):
    """By symbol: of the variables, the constants, and all in the graph's order."""

    def __init__(self, graph: Graph, lower: Floats, upper: Floats, bases: Ints | None = None) -> None:
        """`bases` names for each operation a variable that equals its operand, or 0."""
        super().__init__(enumerate(zip(lower.tolist(), upper.tolist(), strict=True), 1))
        symbols, operations = graph.symbols, graph.operations
        self.update({s: _outwards((c, c)) for s, c in enumerate(symbols.constants, symbols.variables + 1)})
        for symbol in graph.order:
            stopping.check()
            if not graph.is_bracket(symbol) and operations.kinds[symbol - graph.first] == SEMIDEFINITE:
                self[symbol] = 0.0, 0.0
                continue
            parts = [self.of(terms) for terms in graph.parts(symbol)]
            if graph.is_bracket(symbol):
                self[symbol] = parts[0]
                continue
            k = symbol - graph.first
            if bases is not None and bases[k]:
                self._cut(int(bases[k]), parts[0])
            self._cut(symbol, _operated(int(operations.kinds[k]), parts, operations.exponents[k]))

    def of(self, terms: Sum) -> Range:
        ends: list[Interval] = []
        for coefficient, factors in terms:
            span = interval(coefficient, coefficient)
            for symbol, count in exact.powers(factors):
                span = product(span, power(interval(*self[symbol]), count))
            ends.append(interval(*_outwards(span)))
        return _outwards((_total([low for low, _ in ends], -1), _total([high for _, high in ends], 1)))

    def _cut(self, symbol: int, limits: Range) -> None:
        """An empty range would show that no point is feasible, which is left to the solvers to find."""
        lower, upper = max(self[symbol][0], limits[0]), min(self[symbol][1], limits[1])
        if lower <= upper:
            self[symbol] = lower, upper


def declared_ranges(stated: WrittenProblem) -> tuple[Floats, Floats]:
    """Of the variables of a problem that is not lifted yet."""
    is_free, is_real = np.isin(stated.domains, (DEFINED, COSINE, SINE)), stated.domains >= DEFINED
    lower, upper = np.where(is_real, [stated.lower, stated.upper], stated.domain_box())
    return np.where(is_free, -np.inf, lower), np.where(is_free, np.inf, upper)


def _operated(kind: int, operands: list[Range], exponent: Fraction) -> Range:
    (low, high), (lows, highs) = operands[0], zip(*operands, strict=True)
    if kind == QUOTIENT:
        return _quotient(operands[0], operands[1])
    if kind == POWER:
        ends = sorted((max(low, 0.0), max(high, 0.0)), reverse=exponent < 0)
        return _power(ends[0], float(exponent), -1), _power(ends[1], float(exponent), 1)
    if kind == ABS:
        return max(low, -high, 0.0), max(high, -low)
    return (max(lows), max(highs)) if kind == MAX else (min(lows), min(highs)) if kind == MIN else ANY


def _quotient(numerator: Range, denominator: Range) -> Range:
    low, high = denominator
    if low < 0 < high or low == high == 0:
        return ANY

    def reciprocal(end: float) -> Extended:
        return 0 if math.isinf(end) else 1 / Fraction(end) if end else math.inf if high > 0 else -math.inf

    corners = [
        times(a, b) for a in interval(*numerator) for b in interval(*_outwards((reciprocal(high), reciprocal(low))))
    ]
    return _outwards((min(corners), max(corners)))


def _power(base: float, exponent: float, side: int) -> float:
    if base in (0.0, math.inf):
        return math.inf if (base > 0) == (exponent > 0) and side > 0 else 0.0
    if base == 1:
        return 1.0
    logarithm = exponent * math.log(base)
    value = math.exp(min(logarithm, 700.0)) * (1 + side * _MARGIN * (1 + abs(exponent) + abs(logarithm)))
    return _moderate(max(value, 1e-300), side)


def _total(ends: list[Extended], side: int) -> Extended:
    return side * math.inf if any(isinstance(end, float) for end in ends) else sum(ends)


def _outwards(span: Interval) -> Range:
    return _rounded(span[0], -1), _rounded(span[1], 1)


def _rounded(end: Extended, side: int) -> float:
    if isinstance(end, float):
        return side * math.inf
    near = exact.rounded(end, side)
    return _moderate(near if near == end else near + side * _MARGIN * abs(near), side)


def _moderate(end: float, side: int) -> float:
    if end == 0 or _TINY <= abs(end) <= _HUGE:
        return end
    if end * side > 0:
        return side * (math.inf if abs(end) > _HUGE else _TINY)
    return -side * _HUGE if abs(end) > _HUGE else 0.0
