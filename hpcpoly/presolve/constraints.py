"""Choose the model's constraints among the facts, and add the implied ones that tighten its relaxation."""

import math
from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import NamedTuple

from hpcpoly import stopping
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Monomial, Number, Polynomial
from hpcpoly.polynomial.monomials import IDEMPOTENT
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.change import Change
from hpcpoly.presolve.facts import Facts, bound_fact
from hpcpoly.presolve.intervals import Interval, Split

MAX_RLT_PRODUCTS = 400
_DEPENDENCE_WORK = 100_000
# A bound further than this from u = 0 is a safeguard, and its products are of no use.
_FAR = 10_000


class Row(NamedTuple):
    """A fact, or the product of two, in the new variables."""

    polynomial: Polynomial
    fact: int
    second: int = -1
    implied: bool = False


def equalities(facts: Facts, change: Change) -> list[Row]:
    rules = set(change.rule_facts.values())
    chosen = [k for k, p in enumerate(facts.polynomials) if p and facts.equalities[k] and k not in rules]
    return _independent(_distinct([Row(change(facts.polynomials[k]), k) for k in chosen], signed=False))


class Inequalities:
    """The model's inequalities. `rows` lists those that define the feasible set, then the implied ones."""

    def __init__(self, facts: Facts, box: Box, change: Change, objective: Polynomial, tighten: bool) -> None:
        self._facts, self._box, self._change = facts, box, change
        # The tightest linear bound on each (variable, side), which is kept in place of the others.
        self._bounds: dict[tuple[int, int], Row] = {}
        chosen = (k for k, p in enumerate(facts.polynomials) if p and not facts.equalities[k])
        rows = [Row(change(facts.polynomials[k]), k) for k in chosen if k not in facts.problem.matrix_rows]
        rows = [row for row in rows if not self._always_holds(row.polynomial)]
        if box.empty is not None:
            contradiction = [self._box_row(box.empty, side) for side in (-1, 1)]
            self.rows = _distinct(contradiction + rows, signed=True)
        elif tighten:
            rows = _distinct([row for row in rows if not self._take_bound(row)], signed=True)
            self._tighten_bounds()
            spans = self._spans() if any(map(_is_linear, rows)) else []
            rows = [row for row in rows if not _is_linear(row) or Split(row.polynomial, -1).supremum(spans) > 0]
            linear = [row for row in rows if _is_linear(row)]
            implied = [*self._box_constraints(), *self._rlt_products(linear, objective)]
            written = {_direction(row.polynomial, signed=True) for row in rows}
            if written:
                implied = [row for row in implied if _direction(row.polynomial, signed=True) not in written]
            self.rows = [*rows, *self._bounds.values(), *implied]
        else:
            self.rows = _distinct(rows, signed=True)

    def _always_holds(self, polynomial: Polynomial) -> bool:
        """A constant that is not negative, or a bound that both values of a binary or spin variable meet."""
        stopping.check()
        constant, terms = polynomial.get((), 0), [m for m in polynomial if m]
        if len(terms) == 1 and len(terms[0]) == 1 and terms[0][0] in self._change.rules:
            return all(constant + polynomial[terms[0]] * u >= 0 for u in self._values(terms[0][0]))
        return not terms and constant >= 0

    def _values(self, x: int) -> Interval:
        return 0 if self._change.rules[x] == IDEMPOTENT else -1, 1

    def _take_bound(self, row: Row) -> bool:
        stopping.check()
        if len(row.polynomial) - (() in row.polynomial) != 1 or not _is_linear(row):
            return False
        (x,) = max(row.polynomial)
        key = x, -1 if row.polynomial[x,] > 0 else 1
        if key not in self._bounds or _slack(row) < _slack(self._bounds[key]):
            self._bounds[key] = row
        return True

    def _tighten_bounds(self) -> None:
        """A bound gives way to a tighter derived one, and goes if a ball implies it."""
        for (x, side), row in list(self._bounds.items()):
            stopping.check()
            end = self._box.ends[side][x]
            if x in self._change.rules or math.isinf(end) or self._box.sources[x, side] == row.fact:
                continue
            derived = self._box_row(x, side)
            if _slack(derived) <= _slack(row) and self._box.ellipsoids.get((x, side)) == end:
                del self._bounds[x, side]
            elif _slack(derived) < _slack(row):
                self._bounds[x, side] = derived

    def _spans(self) -> list[Interval]:
        """The box that the kept bounds and the power rules describe."""
        spans: list[Interval] = [(-math.inf, math.inf)] * len(self._box.lower)
        for x in self._change.rules:
            spans[x] = self._values(x)
        for (x, side), row in self._bounds.items():
            stopping.check()
            if x not in self._change.rules:
                spans[x] = (-_slack(row), spans[x][1]) if side < 0 else (spans[x][0], _slack(row))
        return spans

    def _box_row(self, x: int, side: int) -> Row:
        stopping.check()
        fact = len(self._facts.polynomials) + 2 * (x - 1) + (side > 0)
        polynomial = bound_fact(x, side, self._box.ends[side][x])
        kept = self._bounds.get((x, side))
        same = kept is not None and (kept.fact == fact or self._facts.polynomials[kept.fact] == polynomial)
        return Row(kept.polynomial if kept and same else self._change(polynomial), fact)

    def _box_constraints(self) -> Iterator[Row]:
        """(x − l)(u − x), which implies both bounds at every order; or a lone bound that no linear row implies."""
        box = self._box
        for x in range(1, len(box.lower)):
            sides = [side for side in (-1, 1) if math.isfinite(box.ends[side][x])]
            if x in self._change.rules or all(box.ellipsoids.get((x, side)) == box.ends[side][x] for side in sides):
                continue
            if len(sides) == 2:
                yield self._product(self._box_row(x, -1), self._box_row(x, 1))
            elif (x, sides[0]) not in self._bounds and exact.degree(
                self._facts.polynomials[box.sources[x, sides[0]]]
            ) > 1:
                yield self._box_row(x, sides[0])._replace(implied=True)

    def _rlt_products(self, linear: list[Row], objective: Polynomial) -> list[Row]:
        """Products of two linear inequalities, as in the reformulation-linearisation technique (RLT).

        All pairs are taken if they are few, and else the most useful kinds of pair that fit.
        """
        if len(self._bounds) > MAX_RLT_PRODUCTS:
            return []
        bounds = {
            key: row
            for key, row in self._bounds.items()
            if key[0] not in self._change.rules and exact.size(_slack(row)) < _FAR
        }
        pairs: list[tuple[Row, Row]] = []
        if math.comb(len(linear), 2) + len(linear) * len(bounds) <= MAX_RLT_PRODUCTS:
            pairs += [*combinations(linear, 2), *((row, bound) for row in linear for bound in bounds.values())]
        pairs += _mccormick_pairs(bounds, objective, MAX_RLT_PRODUCTS - len(pairs))
        if sum(len(a.polynomial) * len(b.polynomial) for a, b in pairs) > 100 * MAX_RLT_PRODUCTS:
            return []
        pairs = [(a, b) for a, b in pairs if exact.bits(a.polynomial) + exact.bits(b.polynomial) < 1000]
        products = _distinct([self._product(a, b) for a, b in pairs], signed=True)
        return [row for row in products if not self._always_holds(row.polynomial)]

    def _product(self, first: Row, second: Row) -> Row:
        stopping.check()
        polynomial = exact.reduced(exact.product(first.polynomial, second.polynomial), self._change.rules)
        return Row(polynomial, first.fact, second.fact, implied=True)


def _mccormick_pairs(bounds: dict[tuple[int, int], Row], objective: Polynomial, room: int) -> list[tuple[Row, Row]]:
    """Bounds of two variables, whose products are McCormick's inequalities. At most `room` pairs.

    All pairs if they fit, and else those that bound the objective's bilinear terms from below.
    """
    if math.comb(len(bounds), 2) <= room:
        keys = [(a, b) for a, b in combinations(bounds, 2) if a[0] != b[0]]
    else:
        # Of the four products for a term c·x·y, two bound it from below.
        mixed = [(m, 1 if value > 0 else -1) for m, value in objective.items() if len(m) == 2 and m[0] != m[1]]
        keys = [((x, side), (y, side * sign)) for (x, y), sign in mixed for side in (-1, 1)]
        keys = [(a, b) for a, b in keys if a in bounds and b in bounds]
    return [(bounds[a], bounds[b]) for a, b in keys] if len(keys) <= room else []


def _is_linear(row: Row) -> bool:
    return exact.degree(row.polynomial) == 1


def _slack(bound: Row) -> Number:
    """How far a linear bound lies from u = 0; negative if it cuts 0 off."""
    return exact.quotient(bound.polynomial.get((), 0), exact.size(bound.polynomial[max(bound.polynomial)]))


def _direction(polynomial: Polynomial, signed: bool) -> Hashable:
    """The same for all multiples of a polynomial; with `signed`, for the positive ones."""
    stopping.check()
    ratios = [value.as_integer_ratio() for value in polynomial.values()]
    common = math.lcm(*[bottom for _, bottom in ratios])
    whole = [top * (common // bottom) for top, bottom in ratios]
    divisor = math.gcd(*whole) if signed or polynomial[max(polynomial)].numerator > 0 else -math.gcd(*whole)
    return frozenset(zip(polynomial, [value // divisor for value in whole], strict=True))


def _distinct(rows: list[Row], signed: bool) -> list[Row]:
    first: dict[Hashable, Row] = {}
    for row in rows:
        if row.polynomial:
            first.setdefault(_direction(row.polynomial, signed), row)
    return list(first.values())


def _independent(rows: list[Row]) -> list[Row]:
    """Without those that are combinations of others of no higher degree, as far as a fixed amount of work shows."""
    echelon: dict[Monomial, Polynomial] = {}
    dependent, work = set(), _DEPENDENCE_WORK
    for row in sorted(rows, key=lambda row: exact.degree(row.polynomial)):
        stopping.check()
        rest = dict(row.polynomial)
        while rest and (lead := max(rest)) in echelon and work > 0:
            work -= (len(rest) + len(echelon[lead])) * (1 + exact.bits({(): rest[lead]}) // 200)
            exact.cancel_term(rest, lead, echelon[lead])
        if rest:
            echelon.setdefault(max(rest), rest)
        else:
            dependent.add(row.fact)
    return [row for row in rows if row.fact not in dependent]
