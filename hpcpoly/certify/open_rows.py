"""Cancels the residual exactly in the *open* rows: those that no plain block takes up and no box bounds.

They are the rule with matrices. In min t where t·I − M ⪰ 0, the row of t says that the Gram matrix has the trace 1, and
any rounding error there would be multiplied by an unbounded t. So a few entries become rationals, each a double plus a
correction.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import qr

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.definite import LEAST_ENTRY
from hpcpoly.certify.exact_solve import solve_exactly
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Number, Polynomial
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.relax.relaxation import Relaxation, entry_products
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.tuning import matrices as tuning

# Places in the whole block vector, in ascending order, and what is to be added there.
Corrections = tuple[tuple[int, Number], ...]
_INDEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class _Feeds:
    """Each product of an entry and a term of its multiplier that lies in an open row."""

    left: Ints
    right: Ints
    terms: Ints
    rows: Ints
    values: Floats  # of the entries


def cancel(relaxation: Relaxation, rows: Ints, entries: Floats, shifts: Floats, monitor: Monitor) -> Corrections | None:
    """Collective. Moves some unscaled entries, so that with the corrections these rows hold exactly. None if it cannot.

    Each correction is below half a unit in its entry's last place.
    """
    plan, team, layout = relaxation.plan, relaxation.team, relaxation.sdp.cone.layout
    if len(rows) > tuning.MOST_OPEN_ROWS:
        return None
    rows = mono.unique(rows)
    own, places = _own_feeds(relaxation, mono.Lookup(rows), entries)
    feeds = _Feeds(*map(np.concatenate, zip(*team.gather(tuple(vars(own).values())), strict=True)))
    diagonal = relaxation.sdp.cone.diagonal(entries)
    with monitor.stoppable("the proof"):
        found = _exact_entries(plan, rows, feeds, diagonal, shifts) if team.rank == 0 else None
        moved = team.broadcast(found)
    if moved is None:
        return None
    corrections, owners = [], np.repeat(np.arange(len(plan.sizes)), plan.sizes)
    for (i, j), value in moved.items():
        entries[places[(own.left == i) & (own.right == j)]] = nearest = float(value)
        place = j
        if j >= plan.free:
            block = owners[j - plan.free]
            later = int(layout.index_offsets[block + 1]) - j
            place = int(layout.entry_offsets[block + 1]) - later * (later + 1) // 2 + i - j
        corrections.append((place, value - Fraction(nearest)))
    return tuple(sorted(item for item in corrections if item[1]))


def _own_feeds(relaxation: Relaxation, lookup: mono.Lookup, entries: Floats) -> tuple[_Feeds, Ints]:
    """This rank's, and their entries' places."""
    plan, found = relaxation.plan, [np.zeros((5, 0), dtype=np.int64)]
    for span, left, right in relaxation.sdp.cone.layout.entries(plan.multipliers != ONE):
        for products in entry_products(plan, left, right):
            if products.terms is not None:
                at, rows = products.entries, lookup.find(products.monomials)
                found.append(np.array([left[at], right[at], products.terms, rows, span.start + at])[:, rows >= 0])
    left, right, terms, rows, places = np.concatenate(found, axis=1)
    return _Feeds(left, right, terms, rows, entries[places]), places


def _exact_entries(
    plan: Plan, rows: Ints, feeds: _Feeds, diagonal: Floats, shifts: Floats
) -> dict[tuple[int, int], Fraction] | None:
    """New values for as many entries as the rows are independent."""
    pairs, first, columns = np.unique([feeds.left, feeds.right], return_index=True, return_inverse=True, axis=1)
    columns, (left, right), values = columns.ravel(), pairs, feeds.values[first]
    numbers, sides = _coefficients(plan, feeds.terms), _targets(plan, rows)
    if numbers is None or sides is None or len(rows) * len(values) > tuning.MOST_OPEN_CELLS:
        return None
    taus = np.where((left == right) & (left >= plan.free), shifts[left], 0.0)
    current = [Fraction(x) - Fraction(tau) for x, tau in zip(values.tolist(), taus.tolist(), strict=True)]
    equations: list[dict[int, Number]] = [{} for _ in sides]
    counts = np.where(feeds.left == feeds.right, 1, 2).tolist()
    for row, column, count, number in zip(feeds.rows.tolist(), columns.tolist(), counts, numbers, strict=True):
        stopping.check()
        equations[row][column] = equations[row].get(column, 0) + count * number
        sides[row] -= count * number * current[column]

    # An entry can bear a change in proportion to the diagonal entries beside it, and a free number any.
    room = np.sqrt(abs(diagonal[left] * diagonal[right]))
    room[left < plan.free] = np.maximum(room[left < plan.free], room.max(initial=0))
    used_rows, pivots = _independent(equations, room)
    places = {column: place for place, column in enumerate(pivots)}
    system = [{places[k]: number for k, number in equation.items() if k in places} for equation in equations]
    changes = solve_exactly(list(zip(system, sides, strict=True)), used_rows)
    if changes is None:
        return None
    moved = {(int(left[k]), int(right[k])): Fraction(values[k]) + changes.get(place, 0) for k, place in places.items()}
    return moved if all(not x or 2 * LEAST_ENTRY < abs(x) < 1 / LEAST_ENTRY for x in moved.values()) else None


def _independent(equations: list[dict[int, Number]], room: Floats) -> tuple[list[int], list[int]]:
    """The rows and the columns of a largest square part that is well conditioned."""
    matrix = np.zeros((len(equations), len(room)))
    for row, equation in zip(matrix, equations, strict=True):
        row[list(equation)] = [float(number) for number in equation.values()]
    if not matrix.any():
        return [], []
    triangle, order = qr(_with_unit_rows(matrix).T, mode="r", pivoting=True)
    rows = order[: np.count_nonzero(abs(triangle.diagonal()) > _INDEPENDENT)]
    order = qr(_with_unit_rows(matrix[rows] * room), mode="r", pivoting=True)[1]
    return rows.tolist(), order[: len(rows)].tolist()


def _with_unit_rows(matrix: Floats) -> Floats:
    largest = abs(matrix).max(axis=1, keepdims=True)
    return np.asarray(matrix / np.where(largest > 0, largest, 1.0))


def _coefficients(plan: Plan, terms: Ints) -> list[Number] | None:
    """Those of these terms of the multipliers, if all are known exactly."""
    model, table = plan.goal.model, plan.goal.multipliers
    scalars = np.append(model.equality_facts, model.matrix_facts).tolist()
    keys = [
        *[None] * plan.goal.unknowns.stop,
        *map(tuple, model.inequality_facts.tolist()),
        *((k, -1) for k in scalars),
    ]
    distinct, which = np.unique(terms, return_inverse=True)
    found = [
        _exact_term(table, term, model.rounded_rows.get(keys[owner], {}))
        for term, owner in zip(distinct.tolist(), table.owners[distinct].tolist(), strict=True)
    ]
    known = [number for number in found if number is not None]
    return [known[k] for k in which.tolist()] if len(known) == len(found) else None


def _targets(plan: Plan, rows: Ints) -> list[Number] | None:
    goal = plan.goal
    rounded = goal.model.rounded_terms if goal.target is goal.model.objective else {}
    terms = mono.Lookup(goal.target.monomials).find(rows).tolist()
    found = [0 if term < 0 else _exact_term(goal.target, term, rounded) for term in terms]
    known = [number for number in found if number is not None]
    return known if len(known) == len(found) else None


def _exact_term(table: Table, term: int, rounded: Polynomial) -> Number | None:
    if table.radii is None or not table.radii[term]:
        return exact.number(float(table.coefficients[term]))
    return rounded.get(tuple(filter(None, table.monomials[term].tolist())))
