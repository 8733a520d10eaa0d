"""Exact suprema over a box, as docs/internals/certificates.md defines them. The only floats here are ±∞."""

import math
from collections.abc import Mapping
from functools import reduce

from hpcpoly import stopping
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Monomial, Number, Polynomial

Extended = Number | float
Interval = tuple[Extended, Extended]
Spans = list[Interval] | Mapping[int, Interval]


def interval(lower: float, upper: float) -> Interval:
    return lower if math.isinf(lower) else exact.number(lower), upper if math.isinf(upper) else exact.number(upper)


class Split:
    """A polynomial as its constant, the terms in each variable alone (by power), and the mixed terms."""

    def __init__(self, polynomial: Polynomial, sign: int = 1) -> None:
        self.constant: Number = 0
        self.alone: dict[int, dict[int, Number]] = {}
        self.mixed: list[tuple[Monomial, Number]] = []
        for monomial, value in polynomial.items():
            value = value if sign > 0 else -value
            if not monomial:
                self.constant = value
            elif monomial[0] == monomial[-1]:
                self.alone.setdefault(monomial[0], {})[len(monomial)] = value
            else:
                self.mixed.append((monomial, value))

    def supremum(self, box: Spans) -> Extended:
        stopping.check()
        return _sum([self._shared(box), *(_alone(terms, box[x]) for x, terms in self.alone.items())])

    def rests(self, box: Spans) -> dict[int, Number]:
        """For each variable where it is finite, the supremum of all but that variable's own terms."""
        shared = self._shared(box)
        if isinstance(shared, float):
            return {}
        if len(self.alone) == 1:
            return dict.fromkeys(self.alone, shared)
        finite: dict[int, Number] = {}
        unbounded: list[int] = []
        for x, terms in self.alone.items():
            if not isinstance(part := _alone(terms, box[x]), float):
                finite[x] = part
            elif unbounded:
                return {}
            else:
                unbounded.append(x)
        total = sum(finite.values(), shared)
        return dict.fromkeys(unbounded, total) or {x: total - part for x, part in finite.items()}

    def _shared(self, box: Spans) -> Extended:
        total = self.constant
        for monomial, value in self.mixed:
            span = reduce(product, (power(box[x], count) for x, count in exact.powers(monomial)))
            part = times(value, span[value > 0])
            if isinstance(part, float):
                return math.inf
            total += part
        return total


def _sum(parts: list[Extended]) -> Extended:
    return math.inf if any(isinstance(part, float) for part in parts) else sum(parts)


def times(a: Extended, b: Extended) -> Extended:
    if isinstance(a, float) or isinstance(b, float):
        return 0 if not a or not b else math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def product(first: Interval, second: Interval) -> Interval:
    if first[0] == -first[1] and second[0] == -second[1] and first[1] >= 0 <= second[1]:
        return -(end := times(first[1], second[1])), end
    corners = [times(a, b) for a in first for b in second]
    return min(corners), max(corners)


def power(span: Interval, count: int) -> Interval:
    if count == 1:
        return span
    low, high = span[0] ** count, span[1] ** count
    return (low, high) if count % 2 else (0 if span[0] <= 0 <= span[1] else min(low, high), max(low, high))


def _alone(terms: dict[int, Number], span: Interval) -> Extended:
    if len(terms) == 1 or max(terms) > 2:
        return _sum([times(value, power(span, count)[value > 0]) for count, value in terms.items()])
    a, b = terms[2], terms[1]
    points = [min(max(exact.quotient(-b, 2 * a), span[0]), span[1])] if a < 0 else span
    return max(math.inf if isinstance(x, float) else (a * x + b) * x for x in points)
