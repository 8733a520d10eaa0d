"""Which way a solver would push each hidden variable if it could. A maximum that is only pushed down needs no cap."""

import math
from collections import defaultdict

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints
from hpcpoly.lifting.ranges import Range, Ranges, declared_ranges
from hpcpoly.lifting.written_terms import Graph, Sum, sums_of
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.matrices import order_of
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH
from hpcpoly.polynomial.written import WrittenProblem

# A set of directions.
UP, DOWN, BOTH = 1, 2, 3


def pressures(stated: WrittenProblem) -> Ints:
    """On each operation."""
    on_symbols = _Pressures(stated) if (stated.operations.kinds != SEMIDEFINITE).any() else defaultdict(int)
    return np.array([on_symbols[stated.visible + 1 + k] for k in range(len(stated.operations))], dtype=np.int64)


def pushed_off_operands(stated: WrittenProblem) -> Bools:
    """The maxima and absolute values that may be pushed up, and the minima that may be pushed down."""
    kinds = stated.operations.kinds
    is_extremum = np.isin(kinds, (ABS, MAX, MIN))
    return (
        is_extremum & (pressures(stated) & np.where(kinds == MIN, DOWN, UP) > 0) if is_extremum.any() else is_extremum
    )


class _Pressures(defaultdict[int, int]):
    def __init__(self, stated: WrittenProblem) -> None:
        super().__init__(int)
        self._graph = graph = Graph(stated.symbols, stated.operations, stated.visible)
        rows = sums_of(stated.objective) + sums_of(stated.constraints)
        graph.include(rows)
        self._ranges = Ranges(graph, *declared_ranges(stated))
        goal = DOWN if stated.sense == "min" else UP
        for row, pressure in zip(rows, [goal, *np.where(stated.equalities, BOTH, UP).tolist()], strict=True):
            self._push(row, pressure)
        for symbol in reversed(graph.order):
            parts = graph.parts(symbol)
            passed = [self[symbol]] if graph.is_bracket(symbol) else self._on_operands(symbol, parts)
            for part, pressure in zip(parts, passed, strict=True):
                self._push(part, pressure)

    def _on_operands(self, symbol: int, operands: list[Sum]) -> list[int]:
        operations, k, own = self._graph.operations, symbol - self._graph.first, self[symbol]
        kind, first = operations.kinds[k], _sign(self._ranges.of(operands[0]))
        if kind == SEMIDEFINITE:
            return [UP if i == j else BOTH for i in range(order_of(len(operands))) for j in range(i + 1)]
        if kind == SWITCH:
            return [BOTH if is_equality else UP for is_equality in operations.equalities[operations.span(k)]]
        if kind == QUOTIENT:
            second = _sign(self._ranges.of(operands[1]))
            return [_turned(own, second), _turned(own, -first) if second else BOTH]
        if kind == POWER:
            # A radicand that can be negative is a constraint too.
            return [_turned(own, 1 if operations.exponents[k] > 0 else -1) | (UP if first <= 0 else 0)]
        return [_turned(own, first)] if kind == ABS else [own] * len(operands)

    def _push(self, terms: Sum, pressure: int) -> None:
        stopping.check()
        for coefficient, factors in terms if pressure else ():
            signs = {symbol: (_sign(self._ranges[symbol]), count) for symbol, count in exact.powers(factors)}
            for symbol in (symbol for symbol in signs if symbol >= self._graph.first):
                slope = math.prod(_power(sign, count - (other == symbol)) for other, (sign, count) in signs.items())
                self[symbol] |= _turned(pressure, slope if coefficient > 0 else -slope)


def _sign(span: Range) -> int:
    """0 if it keeps none."""
    return 1 if span[0] >= 0 else -1 if span[1] <= 0 else 0


def _power(sign: int, count: int) -> int:
    return sign if count % 2 else 1


def _turned(pressure: int, slope: int) -> int:
    """On what something depends on with a slope of this sign."""
    return pressure if slope > 0 or pressure in (0, BOTH) else BOTH - pressure if slope else BOTH
