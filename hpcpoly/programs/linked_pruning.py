"""Pruning across rows that free numbers link, by a linear program (Permenter and Parrilo's diagonal reduction).

Take the rows that no off-diagonal entry feeds. Some combination of them may cancel every free number, and give no
diagonal entry a negative weight. If it gives the target 0, the entries of positive weight vanish. If it gives the
target a negative value, there is no solution. So it goes with a multiplier s that is a sum of squares, in −V′ − s·g.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array, eye_array

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.echelon import Echelon, Row, stable
from hpcpoly.polynomial.exact import Budget, Polynomial, as_tuple
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.pairs import Pause, all_products
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.relaxation import entry_products
from hpcpoly.tuning import programs as tuning


@dataclass(frozen=True, eq=False)
class Step:
    """An exact functional, and the plan that it leaves; None if it shows that there is no solution."""

    functional: Polynomial
    plan: Plan | None


def linked_step(plan: Plan, posed: Posed, pause: Pause) -> Step | None:
    rows, row, index, term = _diagonal_rows(plan, pause)
    target = plan.goal.target
    places = mono.Lookup(rows).find(target.monomials)
    if not (index < plan.free).any() and np.isin(places[places >= 0], row).all():
        return None  # pruning has seen all there is to see
    # The target counts as one more diagonal entry, with the other sign.
    last = len(plan.monomials)
    values = np.append(plan.goal.multipliers.coefficients[term], -target.coefficients[places >= 0])
    cells = np.append(index, np.full(np.count_nonzero(places >= 0), last)), np.append(row, places[places >= 0])
    found = _widest_support(coo_array((values, cells), shape=(last + 1, len(rows))).tocsr(), plan.free)
    if found is None:
        return None

    weights, scales, is_positive = found
    used, columns = weights[row] != 0, dict[int, Row]()
    for i, k, value in zip(index[used].tolist(), row[used].tolist(), posed.exact_terms(term[used]), strict=True):
        columns.setdefault(i, {})[k] = value
    support = {as_tuple(rows[k]): k for k in np.flatnonzero(weights).tolist()}
    columns[last] = {support[m]: -c for m, c in posed.exact_target(plan.goal, rows[weights != 0]).items()}
    zeros = [(column, 0) for i, column in columns.items() if not is_positive[i]]
    functional = {k: exact.number(float(weights[k])) for k in support.values()}
    functional |= Echelon(zeros, Budget(tuning.ELIMINATION_WORK), stable(scales.tolist())).solved(
        functional.__getitem__
    )
    sums = {i: sum(c * functional[k] for k, c in column.items()) for i, column in columns.items()}
    if min(sums.values()) < 0 or not any(sums.values()):
        return None
    members = np.setdiff1d(np.arange(plan.free, last), [i for i, total in sums.items() if total]) - plan.free
    left = None if sums[last] else plan.regrouped(members, np.zeros(len(members), dtype=np.int64), "pruning")
    return Step({monomial: functional[k] for monomial, k in support.items() if functional[k]}, left)


def _diagonal_rows(plan: Plan, pause: Pause) -> tuple[Ints, Ints, Ints, Ints]:
    """Their monomials; and for each coefficient in them, its row, its index and its term of the multipliers."""
    indices, none = np.arange(len(plan.monomials)), np.zeros(0, dtype=np.int64)
    products = list(entry_products(plan, indices, indices))
    index = np.concatenate([none, *(part.entries for part in products)])
    term = np.concatenate([none, *(0 * part.entries if part.terms is None else part.terms for part in products)])
    monomials = mono.stack([*(part.monomials for part in products), plan.goal.target.monomials])
    first, which = mono.distinct(monomials)
    lookup, is_diagonal = mono.Lookup(monomials[first]), np.ones(len(first) + 1, dtype=bool)
    for left, right, part in all_products(plan.with_free(np.zeros(plan.free, dtype=bool)), pause):
        is_diagonal[lookup.find(part.monomials[left != right])] = False
    kept = is_diagonal[which := which[: len(index)]]
    return lookup.monomials[is_diagonal[:-1]], (np.cumsum(is_diagonal) - 1)[which[kept]], index[kept], term[kept]


def _widest_support(matrix: csr_array, free: int) -> tuple[Floats, Floats, Bools] | None:
    """A y with matrix·y ≥ 0, zero in the first rows and positive in the most others; its scales; and those rows."""
    from scipy.optimize import linprog

    scales = np.ones(matrix.shape[1])
    for _ in range(3):
        matrix = diags_array(1 / _largest(matrix, 1)) @ matrix
        scales /= (largest := np.sqrt(_largest(matrix, 0)))
        matrix = csr_array(matrix @ diags_array(1 / largest))
    used = np.diff(matrix.indptr) > 0
    signed = free + np.flatnonzero(used[free:])
    equal, count = matrix[np.flatnonzero(used[:free])], matrix.shape[1]
    if not len(signed):
        return None
    solution = linprog(
        np.append(np.zeros(count), -np.ones(len(signed))),
        block_array([[-matrix[signed], eye_array(len(signed))]]),
        np.zeros(len(signed)),
        block_array([[equal, csr_array((equal.shape[0], len(signed)))]]),
        np.zeros(equal.shape[0]),
        [(None, None)] * count + [(0, 1)] * len(signed),
    )
    if solution.status != 0 or solution.fun > -0.5:
        return None
    y, is_positive = solution.x[:count], np.zeros(matrix.shape[0], dtype=bool)
    is_positive[signed] = solution.x[count:] > 0.5
    return np.where(np.abs(y) > 1e-13 * np.abs(y).max(), y, 0.0) * scales, scales, is_positive


def _largest(matrix: csr_array, axis: int) -> Floats:
    sizes = abs(matrix).max(axis=axis).toarray().ravel()
    return np.where(sizes > 0, sizes, 1.0)
