"""Facial reduction by exact elimination: the squares that every certificate contains.

If each product of a basis monomial m arises in only one way, the target fixes m's row G of the Gram matrix. One step of
Cholesky's method then splits off the square (Σ Gⱼ·vⱼ)²/Gₘ, and leaves a problem without m that has the same bound.
Where that cancels a diagonal entry, the matrix had a kernel that is spanned by no monomials, and pruning goes on.
In Rosenbrock's function, y and x² can occur only as y − x².
"""

from collections import deque
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Monomial, Number, Square
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.pairs import Pause, all_products
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.tuning import routes as tuning

_OTHER = -1  # labels every index that is in no moment block


def without_forced_squares(plan: Plan, pause: Pause) -> Plan:
    """For a pruned plan. It is returned as it is unless some square cancels a diagonal entry."""
    if _all_have_rivals(plan):
        return plan
    products = _Products(plan, pause)
    if not len(candidates := products.unshared()):
        return plan
    elimination = _Elimination(plan, products)
    elimination.run(candidates.tolist())
    if not elimination.useful:
        return plan
    steps = elimination.steps[: elimination.useful]
    squares = [square for _, square in steps if square]
    goal = replace(plan.goal, target=_target_less(plan, squares), squares=(*plan.goal.squares, *squares))
    members = np.flatnonzero(~np.isin(products.labels[plan.free :], [label for label, _ in steps]))
    return replace(plan, goal=goal).regrouped(members, np.zeros(len(members), dtype=np.int64), "facial reduction")


def on_squares(plan: Plan, points: Floats) -> Floats:
    """Sets the variables that left the bases with a square, which have no moments, so that it vanishes."""
    if not plan.goal.squares:
        return points
    points, known = points.copy(), set(np.unique(plan.basis).tolist())
    for square in reversed(plan.goal.squares):
        lost = sorted(exact.variables(square.root) - known)
        known.update(lost)
        if v := next((v for v in lost if all(monomial.count(v) <= 1 for monomial in square.root)), None):
            points[:, v - 1], parts = 1.0, np.zeros((2, len(points)))
            for monomial, value in square.root.items():
                parts[int(v in monomial)] += exact.rounded(value, 1) * points[:, [u - 1 for u in monomial]].prod(axis=1)
            points[:, v - 1] = np.divide(-parts[0], parts[1], out=np.zeros(len(points)), where=parts[1] != 0)
    return points


def _all_have_rivals(plan: Plan) -> bool:
    """A quick sign that no row is fixed: each monomial has a product whose factors can be dealt out another way."""
    blocks = owners_of(plan.block_offsets)
    members = np.flatnonzero(plan.block_multipliers[blocks] == ONE)
    blocks, own, keyed = blocks[members], plan.basis[members], np.column_stack((blocks, plan.basis)).astype(np.int32)
    lookup, has_rival = mono.Lookup(keyed), np.zeros(len(members), dtype=bool)
    for partners in (members, plan.block_offsets[blocks], plan.block_offsets[blocks + 1] - 1):
        product, width = np.sort(np.hstack((own, plan.basis[partners])), axis=1), own.shape[1]
        for halves in ((product[:, ::2], product[:, 1::2]), (product[:, :width], product[:, width:])):
            left, right = (lookup.find(np.column_stack((blocks, half)).astype(np.int32)) for half in halves)
            has_rival |= (left >= 0) & (right >= 0) & (left != members) & (right != members)
    return bool(np.bincount(mono.distinct(own)[1], has_rival).all())


class _Products:
    """Which pairs feed which rows. A monomial has one label in all its moment blocks."""

    def __init__(self, plan: Plan, pause: Pause) -> None:
        plain = np.flatnonzero(plan.multipliers == ONE)
        first, which = mono.distinct(plan.monomials[plain])
        self.monomials, self.labels = plan.monomials[plain[first]], np.full(len(plan.monomials), _OTHER)
        self.labels[plain] = which
        chunks = [(left, right, found.monomials) for left, right, found in all_products(plan, pause)]
        left, right = (self.labels[np.concatenate([chunk[side] for chunk in chunks])] for side in (0, 1))
        listed = mono.stack([chunk[2] for chunk in chunks])
        first, row = mono.distinct(listed)
        self.rows = listed[first]
        pairs = np.column_stack((np.minimum(left, right), np.maximum(left, right), row))
        self.left, self.right, self.row = pairs[mono.distinct(pairs)[0]].T

    def unshared(self) -> Ints:
        """The labels whose products no other pair gives."""
        shared = (np.bincount(self.row) > 1)[self.row]
        return np.setdiff1d(np.arange(len(self.monomials)), np.append(self.left[shared], self.right[shared]))


class _Ragged:
    """For each key, the pairs of numbers that are listed with it."""

    def __init__(self, keys: Ints, first: Ints, second: Ints, count: int) -> None:
        self._values = np.column_stack((first, second))[np.argsort(keys, kind="stable")]
        self._offsets = offsets_of(np.bincount(keys, minlength=count))

    def __getitem__(self, key: int) -> list[list[int]]:
        return list(self._values[self._offsets[key] : self._offsets[key + 1]].tolist())


class _Elimination:
    """Takes monomials out one by one. A step looks only at what earlier ones changed, so a chain costs its length."""

    def __init__(self, plan: Plan, products: _Products) -> None:
        self.steps: list[tuple[int, Square | None]] = []  # a label, and its square unless its row is zero
        self.useful = 0  # the steps up to the last that cancelled a diagonal entry, or nearly
        self._products, self._target = products, _Target(plan)
        self._gone: set[int] = set()
        self._taken: dict[Monomial, Number] = {}  # the sum of the squares so far
        left, right, row, count = products.left, products.right, products.row, len(products.monomials)
        self._feeders = cache(_Ragged(row, left, right, len(products.rows)).__getitem__)
        plain, mirrored = left != _OTHER, left != right
        sides = ((left, right), (right, left), (row, row))
        label, partner, fed = (np.append(one[plain], other[mirrored]) for one, other in sides)
        self._partners = _Ragged(label, partner, fed, count)
        labels = products.labels[plan.free :]
        held, blocks = labels != _OTHER, owners_of(plan.block_offsets)
        starts, ends = (plan.block_offsets[blocks[held] + k] + plan.free for k in (0, 1))
        self._blocks = _Ragged(labels[held], starts, ends, count)
        diagonal = plain & ~mirrored
        self._diagonal_rows = dict(zip(left[diagonal].tolist(), row[diagonal].tolist(), strict=True))
        self._row_monomial = cache(lambda row: _as_tuple(products.rows[row]))

    def run(self, candidates: list[int]) -> None:
        waiting, queued = deque(candidates), set(candidates)
        while waiting and len(self.steps) - self.useful <= len(candidates) + tuning.IDLE_ELIMINATIONS:
            stopping.check()
            queued.remove(label := waiting.popleft())
            if (pivot := self._pivot(label)) is None:
                continue
            if pivot < 0:
                self.useful = len(self.steps)  # pruning will report that term
                return
            partners = {other: row for other, row in self._partners[label] if other not in self._gone}
            square = self._square(label, pivot, partners) if pivot else None
            if pivot and not square:
                continue
            self._gone.add(label)
            self.steps.append((label, square))
            if not square or any(map(self._is_nearly_cancelled, partners.keys() - {label})):
                self.useful = len(self.steps)
            # Its partners have lost a product, and the other pairs in its rows a rival.
            touched = {other for row in partners.values() for pair in self._pairs(row) for other in pair}
            touched = (touched | set(partners)) - self._gone - {_OTHER}
            # Zero rows come first, so that no square is taken that they do not need.
            pivots = {other: self._pivot(other) for other in sorted(touched - queued)}
            fresh = [other for other, value in pivots.items() if value is not None]
            waiting.extendleft(sorted(fresh, key=lambda other: pivots[other] == 0))
            queued.update(fresh)

    def _pivot(self, label: int) -> Number | None:
        """Its diagonal entry, if that is fixed and known exactly."""
        row = self._diagonal_rows[label]
        return self._coefficient(row) if self._is_fixed(row) else None

    def _is_nearly_cancelled(self, label: int) -> bool:
        """What is left of such a diagonal entry would drown in the solver's errors, if the squares stayed in it."""
        taken, left = self._taken.get(self._row_monomial(self._diagonal_rows[label]), 0), self._pivot(label)
        return bool(taken and left is not None and left / taken < tuning.NEARLY_CANCELLED)

    def _square(self, label: int, pivot: Number, partners: dict[int, int]) -> Square | None:
        """None unless the row is fixed, known exactly, and within one block, which then loses nothing."""
        if not all(map(self._is_fixed, partners.values())):
            return None
        if not any(partners.keys() <= set(self._products.labels[a:b].tolist()) for a, b in self._blocks[label]):
            return None
        root = {}
        for other, row in partners.items():
            if (value := self._coefficient(row)) is None:
                return None
            if value:
                root[_as_tuple(self._products.monomials[other])] = exact.quotient(value, pivot * (1 + (other != label)))
        if max(exact.bits(root), exact.bits({(): pivot})) > tuning.MOST_SQUARE_BITS:
            return None
        exact.add_into(self._taken, (square := Square(pivot, root)).expanded().items())
        return square

    def _pairs(self, row: int) -> list[list[int]]:
        return [pair for pair in self._feeders(row) if self._gone.isdisjoint(pair)]

    def _is_fixed(self, row: int) -> bool:
        return len(self._pairs(row)) == 1

    def _coefficient(self, row: int) -> Number | None:
        value, radius = self._target.coefficient(monomial := self._row_monomial(row))
        return None if radius else value - self._taken.get(monomial, 0)


class _Target:
    """A goal's coefficients, exactly where they are known so."""

    def __init__(self, plan: Plan) -> None:
        goal = plan.goal
        self._table, self._radii, self._lookup = goal.target, goal.target.errors, mono.Lookup(goal.target.monomials)
        self._exact = goal.model.rounded_terms if goal.target is goal.model.objective else {}
        self.coefficient = cache(self._coefficient)

    def places(self, monomials: list[Monomial]) -> Ints:
        return self._lookup.find(Table.from_dicts([dict.fromkeys(monomials, 1.0)]).monomials)

    def _coefficient(self, monomial: Monomial) -> tuple[Number, float]:
        """A value and its radius."""
        (place,) = self._lookup.find(np.array([(0, *monomial)], dtype=np.int32))
        if place < 0:
            return 0, 0.0
        if self._radii[place] and monomial in self._exact:
            return self._exact[monomial], 0.0
        return exact.number(float(self._table.coefficients[place])), float(self._radii[place])


def _target_less(plan: Plan, squares: list[Square]) -> Table:
    target, taken = _Target(plan), exact.add_into({}, (term for own in squares for term in own.expanded().items()))
    left: exact.Polynomial = {}
    radii = {}
    for monomial, value in taken.items():
        old, radius = target.coefficient(monomial)
        left[monomial], radii[monomial] = Fraction(old - value), radius
    kept: Bools = ~np.isin(np.arange(len(plan.goal.target.coefficients)), target.places(list(taken)))
    doubts = Table.from_dicts([radii])
    doubts = replace(doubts, coefficients=np.zeros(len(radii)), radii=doubts.coefficients)
    return plan.goal.target.where(kept).unmerged_sum(exact.to_table([left])) + doubts


def _as_tuple(monomial: Ints) -> Monomial:
    return tuple(filter(None, monomial.tolist()))
