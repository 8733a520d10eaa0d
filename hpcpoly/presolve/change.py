"""Choose the change of variables x = centre + scale·u and the power rules, and apply them."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import exact, rounding
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Number, Polynomial
from hpcpoly.polynomial.monomials import IDEMPOTENT, INVOLUTION
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.facts import Facts

# A box that reaches this many times further than its nearest point, or than 1, is only a safeguard.
_LOOSE = 1e5
# So is one that is this many times wider than the origin's coordinate, or than 1.
_WIDE = 100
# Shifting multiplies terms out. These limit the products formed, and the terms that result.
_EXACT_WORK, _BULK_WORK, _FEW_TERMS, _GROWTH = 400_000, 3_000_000, 20_000, 16
# No monomial's scale may leave 2^±this.
_EXPONENT_RANGE = 400


class Change:
    """The change of variables x = centre + scale·u, and the rules that reduce powers of two-valued variables.

    `centres` and `scales` are indexed by variable number, and `rules` maps a variable to its kind of rule.
    """

    def __init__(self, facts: Facts, box: Box, images: dict[int, Polynomial], origin: Floats | None) -> None:
        self._facts, self._box, self._eliminated = facts, box, images
        size = len(box.lower)
        self.centres, self.scales = [0.0] * size, [1.0] * size
        self.rules: dict[int, int] = {}
        self.rule_facts: dict[int, int] = {}
        self._pairs = _two_valued(facts)
        if self._pairs or box.steps or origin is not None:
            self._choose(origin, shift=True)
            if any(self.centres) and not self._affords_shift():
                self._choose(None, shift=False)
        self._images: dict[int, Polynomial] = {}
        for x, (centre, scale) in enumerate(zip(self.centres, self.scales, strict=True)):
            stopping.check()
            if centre or scale != 1:
                self._images[x] = {(x,): exact.number(scale)} | ({(): exact.number(centre)} if centre else {})
        self._substitute = exact.Substitution(self._images)

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        stopping.check()
        moved = not self._images.keys().isdisjoint(exact.variables(polynomial))
        return exact.reduced(self._substitute(polynomial) if moved else polynomial, self.rules)

    def image(self, x: int) -> Polynomial:
        return self._images.get(x) or {(x,): 1}

    def table(self, table: Table, eliminate: bool = True) -> Table:
        """The change applied to a large table, which is returned as it is if nothing changes.

        Powers are not reduced.
        """
        if not len(table.coefficients):
            return table
        if eliminate and self._eliminated:
            table = substitute(table, exact.image_table(self._eliminated, len(self.scales) - 1))
        if any(self.centres) or any(math.frexp(scale)[0] != 0.5 for scale in self.scales):
            return substitute(table, exact.image_table(self._images, len(self.scales) - 1))
        return _rescaled(table, np.array(self.scales[1:])) if self._images else table

    def end(self, x: int, side: int) -> float:
        """The bound of u, rounded outwards. An empty box is turned round, since any box holds the empty set."""
        stopping.check()
        value = side * max(side * self._box.lower[x], side * self._box.upper[x])
        if math.isfinite(value) and x in self._images:
            value = _moved_end(value, self.centres[x], self.scales[x], side)
        if x in self.rules:
            return min(max(value, 0.0 if self.rules[x] == IDEMPOTENT else -1.0), 1.0)
        return value

    def _choose(self, origin: Floats | None, shift: bool) -> None:
        facts, box = self._facts, self._box
        degree = max(1, facts.bulk.degree, exact.degree(facts.objective), *map(exact.degree, facts.polynomials))
        widest = 2.0 ** (_EXPONENT_RANGE // degree)
        radii = self._ball_radii()
        zero_one = not shift or self._has_products_of_binaries()
        self.rules, self.rule_facts = {}, {}
        for x in range(1, len(self.scales)):
            stopping.check()
            lower, upper = sorted((box.lower[x], box.upper[x]))
            reach, centre, scale = max(-lower, upper), 0.0, 1.0
            wanted = math.nan if origin is None else min(max(float(origin[x - 1]), lower), upper)
            loose = reach >= _LOOSE * max(1.0, lower, -upper) or upper - lower >= _WIDE * max(abs(wanted), 1.0)
            if x in self._pairs and (shift or self._pairs[x][1] in (0, -self._pairs[x][2])):
                self.rule_facts[x], low, high = self._pairs[x]
                self.rules[x] = IDEMPOTENT if low == 0 and zero_one else INVOLUTION
                centre, scale = (0.0, high) if self.rules[x] == IDEMPOTENT else ((low + high) / 2, (high - low) / 2)
            elif x in self._eliminated:
                pass
            elif loose or reach > widest:
                if abs(wanted) <= widest:
                    centre = _on_grid(wanted, max(1 / 16, _power_of_two(wanted) * 2.0**-24))
            elif abs(wanted) <= widest and lower < upper:
                scale = max(_power_of_two((upper - lower) / 2), 1 / widest)
                centre = _on_grid(wanted, scale * 2.0**-16)
            elif x in radii or lower == -upper or not shift:
                scale = max(_power_of_two(radii.get(x, reach)), 1 / widest)
            else:
                centre, scale = _centred(lower, upper, 1 / widest)
            if facts.problem.wide_integers[x - 1] and x not in self.rules:
                # Whole numbers then have exact images, and u → −u keeps them whole.
                centre, scale = float(round(centre)), _power_of_two(scale)
            self.centres[x], self.scales[x] = centre, scale

    def _ball_radii(self) -> dict[int, float]:
        """The variables of spheres about 0, and of balls about 0 that the box does not cut down to a small part."""
        radii: dict[int, float] = {}
        for polynomial, equality in zip(self._facts.polynomials, self._facts.equalities, strict=True):
            stopping.check()
            constant = polynomial.get((), 0)
            if len(polynomial) < 3 or not (constant > 0 or (constant and equality)):
                continue
            if all(
                not m or (len(m) == 2 and m[0] == m[1] and (v > 0) != (constant > 0)) for m, v in polynomial.items()
            ):
                own = {
                    m[0]: math.sqrt(exact.rounded(exact.quotient(-constant, v), -1)) for m, v in polynomial.items() if m
                }
                for x, radius in own.items():
                    width = self._box.upper[x] - self._box.lower[x]
                    if (equality and radius < _LOOSE) or 4 * width >= radius:
                        radii[x] = min(radius, radii.get(x, math.inf))
        return radii

    def _has_products_of_binaries(self) -> bool:
        """Whether an equality multiplies binaries together.

        One such as x·y = 0 is a single term in 0/1 variables, and four in spins.
        """
        return any(
            equality and any(m and m[0] != m[-1] and all(x in self._pairs for x in m) for m in polynomial)
            for polynomial, equality in zip(self._facts.polynomials, self._facts.equalities, strict=True)
        )

    def _affords_shift(self) -> bool:
        facts, bulk = self._facts, self._facts.bulk
        if bulk.sharded or bulk.terms > _BULK_WORK:
            return False
        shifted = np.array(self.centres) != 0
        remaining = len(shifted) - 1 - len(self._eliminated)
        small = Table.from_dicts(dict.fromkeys(p, 1.0) for p in facts.polynomials)
        goal = Table.from_dicts([dict.fromkeys(facts.objective, 1.0)])
        work = [table.sums(_shifted_sizes(table.monomials, shifted)) for table in (small, goal, *bulk.tables)]
        terms = len(small.coefficients) + len(goal.coefficients) + bulk.terms
        dense = min(mono.count(remaining, max(small.degree, goal.degree, bulk.degree)), _BULK_WORK)
        after = sum(np.minimum(part, dense).sum() for part in work)
        return bool(
            work[0].sum() <= _EXACT_WORK
            and sum(part.sum() for part in work) <= _BULK_WORK
            and after <= max(_FEW_TERMS, _GROWTH * terms)
        )

    def work(self, polynomial: Polynomial) -> float:
        """How many products of terms it takes to change this polynomial."""
        monomials = Table.from_dicts([dict.fromkeys(polynomial, 1.0)]).monomials
        return float(_shifted_sizes(monomials, np.array(self.centres) != 0).sum())


def _shifted_sizes(monomials: Ints, shifted: np.ndarray) -> Floats:
    """For each monomial, the product of (power + 1) over its shifted variables."""
    sizes, power, previous = np.ones(len(monomials)), np.zeros(len(monomials)), np.zeros(len(monomials))
    for column in monomials.T:
        power = np.where(column == previous, power + 1, 1)
        sizes = np.minimum(sizes * np.where(shifted[column], (power + 1) / power, 1), 1e100)
        previous = column
    return sizes


def _two_valued(facts: Facts) -> dict[int, tuple[int, float, float]]:
    """For each variable with a quadratic equality of its own whose roots are plain doubles: that fact and its roots."""
    pairs: dict[int, tuple[int, float, float]] = {}
    for fact, polynomial in enumerate(facts.polynomials):
        stopping.check()
        if not facts.equalities[fact] or len(polynomial) > 3 or exact.degree(polynomial) != 2:
            continue
        x, *others = exact.variables(polynomial)
        if others or x in pairs:
            continue
        if roots := _plain_roots(polynomial[x, x], polynomial.get((x,), 0), polynomial.get((), 0)):
            pairs[x] = fact, *roots
    return pairs


@lru_cache(maxsize=256)
def _plain_roots(a: Number, b: Number, c: Number) -> tuple[float, float] | None:
    middle = exact.quotient(-b, 2 * a)
    square = middle * middle - exact.quotient(c, a)
    if 2.0**-40 <= square <= 2.0**40 and exact.size(middle) <= 2.0**20:
        half = math.sqrt(square)
        low, high = float(middle) - half, float(middle) + half
        if (low + high) / 2 == middle and exact.number((high - low) / 2) ** 2 == square:
            return low, high
    return None


@lru_cache(maxsize=256)
def _moved_end(value: float, centre: float, scale: float, side: int) -> float:
    return exact.rounded(exact.quotient(exact.number(value) - exact.number(centre), exact.number(scale)), side)


def _centred(lower: float, upper: float, least: float) -> tuple[float, float]:
    """A centre and a scale of few bits, which take the interval to about [−1, 1]."""
    if lower == upper:
        return lower, 1.0
    half = max((upper - lower) / 2, least)
    grid = _power_of_two(half) / 256
    return _on_grid((lower + upper) / 2, grid), _on_grid(half, grid)


def _on_grid(value: float, grid: float) -> float:
    return round(value / grid) * grid


def _power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(abs(value))) if value else 1.0


def _rescaled(table: Table, scales: Floats) -> Table:
    """The table with its variables scaled by powers of two, which needs no merging and rounds only on underflow."""
    coefficients, radii, start = np.empty(len(table.coefficients)), None, 0
    for batch in table.batches():
        part = slice(start, start := start + len(batch.coefficients))
        factors = mono.values(batch.monomials, scales)
        coefficients[part], errors = rounding.multiply(
            batch.coefficients, batch.errors, factors, np.zeros(len(factors))
        )
        if errors.any():
            radii = np.zeros(len(coefficients)) if radii is None else radii
            radii[part] = errors
    return replace(table, coefficients=coefficients, radii=radii)
