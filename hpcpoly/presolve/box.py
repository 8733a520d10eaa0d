"""Derive a box that holds the feasible set, by the bound steps of docs/internals/certificates.md."""

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache

from hpcpoly import stopping
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Number
from hpcpoly.presolve.facts import Facts
from hpcpoly.presolve.intervals import Interval, Split, interval

_ROUNDS = 12
# A finite bound moves only by this share of the width, and not once the box is this narrow for its size.
_WORTHWHILE, _NARROW = 0.05, 1e-3
# Terms that may be visited, after the first round, in facts whose variables are all bounded already.
_POLISH_WORK = 20_000
_MAX_DEGREE = 60
_LARGEST = 1e100


class Box:
    """Bounds on the variables that every feasible point meets, with the steps that derive them.

    `ends[side][x]` is the lower (side -1) or upper (side +1) bound of variable x, and `sources` its fact.
    """

    def __init__(self, facts: Facts) -> None:
        size = len(facts.problem.names) + 1
        self.ends = {side: [side * math.inf] * size for side in (-1, 1)}
        self.lower, self.upper = self.ends[-1], self.ends[1]
        self.sources: dict[tuple[int, int], int] = {}
        # The tightest bounds that a single quadratic fact gives, with no help from the box.
        self.ellipsoids: dict[tuple[int, int], float] = {}
        self.steps: list[tuple[int, int, int, int, int]] = []
        self.values: list[float] = []
        self.empty: int | None = None
        self._spans = [interval(-math.inf, math.inf)] * size
        self._derive(facts)

    def is_finite(self, x: int) -> bool:
        return math.isfinite(self.lower[x]) and math.isfinite(self.upper[x])

    def _derive(self, facts: Facts) -> None:
        rows: list[tuple[int, int, set[int]]] = []
        users = defaultdict(list)
        for fact, polynomial in enumerate(facts.polynomials):
            stopping.check()
            if any(m and m[0] == m[-1] for m in polynomial):
                mentioned = exact.variables(polynomial)
                for sign in (1, -1) if facts.equalities[fact] else (1,):
                    for x in mentioned if len(mentioned) > 1 else ():
                        users[x].append(len(rows))
                    rows.append((fact, sign, mentioned))

        bounded: set[int] = set()
        waiting, work = list(range(len(rows))), _POLISH_WORK
        for turn in range(max(_ROUNDS, len(self.lower))):
            found: dict[tuple[int, int], tuple[float, int, int]] = {}
            for fact, sign, mentioned in map(rows.__getitem__, waiting):
                stopping.check()
                # A term x·y has no supremum over all of space.
                if turn == 0 and any(len(m) == 2 and m[0] != m[1] for m in facts.polynomials[fact]):
                    continue
                if turn and mentioned <= bounded:
                    work -= len(facts.polynomials[fact])
                    if work < 0 or turn >= _ROUNDS:
                        continue
                quadratic = turn == 0 and exact.degree(facts.polynomials[fact]) == 2
                for x, side, value in _claims(Split(facts.polynomials[fact], sign), self._spans):
                    if quadratic and side * value < side * self.ellipsoids.get((x, side), side * math.inf):
                        self.ellipsoids[x, side] = value
                    best = found.get((x, side))
                    if side * value < side * best[0] if best else self._improves(turn, x, side, value):
                        found[x, side] = value, fact, sign
            for (x, side), (value, fact, sign) in sorted(found.items()):
                stopping.check()
                # A box that is empty only by the rounding of decimals, as in 0.1 + 0.2 ≤ 0.3, is taken as a point.
                if 0 < side * (self.ends[-side][x] - value) <= 1e-14 * abs(value):
                    value = self.ends[-side][x]
                self.ends[side][x], self.sources[x, side] = value, fact
                self.steps.append((turn, x, side, fact, sign))
                self.values.append(value)
                if self.lower[x] > self.upper[x]:
                    self.empty = x
                    return
            moved = {x for x, _ in found}
            bounded.update(filter(self.is_finite, moved))
            for x in moved:
                self._spans[x] = interval(self.lower[x], self.upper[x])
            waiting = sorted({row for x in moved for row in users[x]})
            if not waiting:
                return

    def _improves(self, turn: int, x: int, side: int, value: float) -> bool:
        own, other = self.ends[side][x], self.ends[-side][x]
        if math.isinf(own) or side * value < side * other:
            return True
        width = abs(own - other) if math.isfinite(other) else max(1.0, abs(own))
        return turn < _ROUNDS and width > _NARROW * abs(own) and side * (own - value) > _WORTHWHILE * width


def _claims(split: Split, spans: list[Interval]) -> Iterator[tuple[int, int, float]]:
    """Every (variable, side, bound) that one step can take from a fact."""
    for x, rest in split.rests(spans).items():
        stopping.check()
        for side, value in _ends(tuple(split.alone[x].items()), rest):
            yield x, side, value


@lru_cache(maxsize=256)
def _ends(powers: tuple[tuple[int, Number], ...], rest: Number) -> list[tuple[int, float]]:
    """The bounds that one fact gives a variable. They are cached, since large models repeat a few kinds of row."""
    terms = dict(powers)
    top = max(terms)
    sides = [side for side in (-1, 1) if top <= _MAX_DEGREE and (terms[top] > 0) != (side**top > 0)]
    return [(side, value) for side in sides if abs(value := _end(terms, rest, side)) <= _LARGEST]


def _end(terms: dict[int, Number], rest: Number, side: int) -> float:
    """The tightest double t for which φ(t + side·z) + rest has no positive coefficient."""
    top = max(terms)
    if top == 1:
        return exact.rounded(exact.quotient(-rest, terms[1]), side)
    values = [rest, *(terms.get(power, 0) for power in range(1, top + 1))]
    common = math.lcm(*(value.denominator for value in values))
    whole = tuple(v.numerator * (common // v.denominator) * side**power for power, v in enumerate(values))
    return side * _upper_end(whole) + 0.0


@lru_cache(maxsize=256)
def _upper_end(coefficients: tuple[int, ...]) -> float:
    """The same for side +1, whole coefficients from the constant up, and a negative leading one."""
    guess = 1.0
    if len(coefficients) == 3:
        c, b, a = coefficients
        discriminant = b * b - 4 * a * c
        root = math.isqrt(abs(discriminant) << 128)
        guess = exact.rounded(exact.quotient((b << 64) + root, -a << 65), 1)
        # With no real root any t beyond the vertex is valid, and one that leaves the box some width scales better.
        if discriminant < 0 or root * root == discriminant << 128:
            return guess

    def holds(t: float) -> bool:
        top, bottom = t.as_integer_ratio()
        last = len(coefficients) - 1
        shifted = [value * bottom ** (last - power) for power, value in enumerate(coefficients)]
        for done in range(last):
            for power in range(last - 1, done - 1, -1):
                shifted[power] += top * shifted[power + 1]
            if shifted[done] > 0:
                return False
        return True

    return _least(holds, guess) if abs(guess) <= _LARGEST else math.inf


def _least(holds: Callable[[float], bool], guess: float) -> float:
    """The least double at which a monotone test holds, by galloping from a guess. Sizes below 1e-30 count as 0."""
    floor = _bits(1e-30)
    limit = _bits(2 * _LARGEST) - floor

    def double(place: int) -> float:
        return math.copysign(struct.unpack("d", struct.pack("q", abs(place) + floor))[0], place) if place else 0.0

    start = max(_bits(abs(guess)) - floor, 0) * (1 if guess > 0 else -1)
    inside, step = holds(double(start)), 1
    near = far = start
    while holds(double(far)) == inside:
        if abs(far) >= limit:
            return math.inf
        near, far = far, max(-limit, min(limit, start + (-step if inside else step)))
        step <<= 8
    low, high = sorted((near, far))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(double(middle)) else (middle, high)
    return double(high)


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])
