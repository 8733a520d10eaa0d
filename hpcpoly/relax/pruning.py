"""Diagonal consistency: basis monomials that no solution can use. It subsumes the Newton polytope.

Take a row that is fed only by diagonal entries, all with coefficients of one sign. If the target has no such term,
those entries vanish, and their rows and columns with them. If the target's term has the other sign, no solution exists.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints, owners_of
from hpcpoly.jit import kernel
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.pairs import Pause, all_products
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.relax.relaxation import entry_products


@dataclass(frozen=True, eq=False)
class Pruned:
    """The result of pruning: a plan without the basis monomials that no certificate can use."""

    plan: Plan
    obstacle: Ints | None  # a monomial whose coefficient no identity of this plan can match
    # The rows of each round, and the sign of what their entries add. The last round is the obstacle, if there is one.
    rounds: tuple[tuple[Ints, Ints], ...] = ()


def prune(plan: Plan, pause: Pause) -> Pruned:
    rows, wanted = _suspect_rows(plan)
    if not len(rows):
        return Pruned(plan, None)
    left, right, row, sign = _entries_in(plan, rows, pause)
    alive, obstacle, rounds = np.ones(len(plan.monomials), dtype=bool), None, []
    while True:
        stopping.check()
        rising, falling = (np.bincount(row[sign * side >= 0], minlength=len(rows)) > 0 for side in (1, -1))
        blocked = ((wanted == 1) & ~rising) | ((wanted == -1) & ~falling)
        if blocked.any():
            obstacle = rows[first := np.argmax(blocked)]
            rounds.append((rows[[first]], -wanted[[first]]))
            break
        doomed = (wanted == 0) & (rising != falling)
        if not doomed.any():
            break
        rounds.append((rows[doomed], np.where(rising[doomed], 1, -1)))
        alive[left[doomed[row]]] = False
        remaining = alive[left] & alive[right]
        left, right, row, sign = left[remaining], right[remaining], row[remaining], sign[remaining]
    members = np.flatnonzero(alive[plan.free :])
    return Pruned(plan.regrouped(members, np.zeros(len(members), dtype=np.int64), "pruning"), obstacle, tuple(rounds))


def _suspect_rows(plan: Plan) -> tuple[Ints, Ints]:
    """Rows whose diagonal entries have one sign that the target does not share, and the target's sign in each.

    A sign that rounding leaves in doubt is given as 2.
    """
    indices = np.arange(plan.free, len(plan.monomials))
    products = list(entry_products(plan, indices, indices))
    monomials = mono.stack([part.monomials for part in products])
    first, which = mono.distinct(monomials)
    lookup, wanted = mono.Lookup(monomials[first]), np.zeros(len(first), dtype=np.int64)
    for part in _parts_holding(plan.goal.target, lookup.monomials):
        found = lookup.find(part.monomials)
        wanted[found[found >= 0]] = np.where(_sure(part.coefficients, part.errors), np.sign(part.coefficients), 2)[
            found >= 0
        ]
    normaliser = lookup.find(plan.goal.normaliser.monomials)
    wanted[normaliser[normaliser >= 0]] = 2
    signs = np.concatenate([np.zeros(0), *(_signs(plan, part.terms, len(part.entries)) for part in products)])
    rising, falling = (np.bincount(which[signs * side >= 0], minlength=len(first)) > 0 for side in (1, -1))
    # Nothing can start unless some row has one sign, a target that does not share it, and no other entry.
    lopsided = (rising != falling) & (wanted != 2) & (wanted != np.where(rising, 1, -1))
    if _halves_meet(plan, lookup.monomials[lopsided]).all():
        return monomials[:0], wanted[:0]
    return lookup.monomials[wanted != 2], wanted[wanted != 2]


def _parts_holding(target: Table, rows: Ints) -> Iterable[Table]:
    """Some of the target's terms, among which are all that lie in these rows."""
    if target.runs is None or not target.is_ordered:
        return target.batches()
    width = target.monomials.shape[1]
    places = np.unique(_bisected(target.monomials, mono.with_width(rows, width)))
    radii = None if target.radii is None else target.radii[places]
    return [Table.single(target.monomials[places], target.coefficients[places], radii)]


@kernel
def _bisected(ordered: Ints, rows: Ints) -> Ints:
    """For each row, the place of the first monomial that is not below it, or else of the last."""
    places = np.empty(len(rows), dtype=np.int64)
    for row in range(len(rows)):
        low, high = 0, len(ordered) - 1
        while low < high:
            middle, place = (low + high) // 2, 0
            while place < rows.shape[1] - 1 and ordered[middle, place] == rows[row, place]:
                place += 1
            low, high = (middle + 1, high) if ordered[middle, place] < rows[row, place] else (low, middle)
        places[row] = low
    return places


def _halves_meet(plan: Plan, rows: Ints) -> Bools:
    """Rows that an entry off the diagonal surely feeds, since their first and second halves share a moment block."""
    order, blocks = plan.goal.order, owners_of(plan.block_offsets)
    members = np.flatnonzero(plan.block_multipliers[blocks] == ONE)
    members = members[mono.distinct(plan.basis[members])[0]]
    # Each monomial stands for the first block that holds it. One that is in none finds the last entry.
    lookup, homes = mono.Lookup(plan.basis[members]), np.append(blocks[members], -1)
    padded = mono.with_width(rows, max(2 * order, rows.shape[1]))
    left, right = lookup.find(padded[:, :-order]), lookup.find(padded[:, -order:])
    return np.asarray((left != right) & (homes[left] == homes[right]) & (left >= 0))


def _entries_in(plan: Plan, rows: Ints, pause: Pause) -> tuple[Ints, Ints, Ints, Ints]:
    """The entries that feed these rows, and the sign of what each can add: 0 where it can add either."""
    lookup, found = mono.Lookup(rows), [np.zeros((4, 0), dtype=np.int64)]
    for left, right, products in all_products(plan, pause):
        row = lookup.find(products.monomials)
        sign = _signs(plan, products.terms, len(row)) * ((left == right) & (left >= plan.free))
        found.append(np.array([part[row >= 0] for part in (left, right, row, sign)], dtype=np.int64))
    left, right, row, sign = np.concatenate(found, axis=1)
    return left, right, row, sign


def _signs(plan: Plan, terms: Ints | None, count: int) -> np.ndarray:
    if terms is None:
        return np.ones(count)
    table = plan.goal.multipliers
    coefficients = table.coefficients[terms]
    return np.asarray(np.sign(coefficients) * (1 if table.radii is None else _sure(coefficients, table.radii[terms])))


def _sure(coefficients: np.ndarray, radii: np.ndarray) -> Bools:
    return np.asarray(np.abs(coefficients) > radii)
