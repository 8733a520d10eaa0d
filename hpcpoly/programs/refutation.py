"""From a diverging dual iterate to a functional that shows, in exact arithmetic, that there is no solution."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.certify.obstruction import normal_moments
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.echelon import Echelon, Row, stable
from hpcpoly.polynomial.exact import Budget, OutOfWork, Polynomial, as_tuple
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.relaxation import Relaxation, entry_products
from hpcpoly.sdp.boundary_point import boundary_point
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.separation import separates
from hpcpoly.timing import phase
from hpcpoly.tuning import programs as tuning

T = TypeVar("T")


@phase("proof")
def separating_functional(
    posed: Posed, relaxation: Relaxation, sizes: Floats, sdp: BlockSdp, y: Floats, control: Control
) -> Polynomial | None:
    """Collective. It is −y without the moments that seem to be zero, made definite, and zero on the free numbers."""
    team, raw = relaxation.team, relaxation.sdp
    monomials, owned = relaxation.index.monomials(0, raw.rows.total), slice(raw.rows.owned.start, raw.rows.owned.stop)
    roots, start = (np.concatenate(team.gather(part)) for part in (np.sqrt(sdp.diagonal), -y))
    normal = normal_moments(monomials) * mono.values(monomials, sizes)
    start, normal = (moments / (np.linalg.norm(moments * roots) or 1.0) for moments in (start, normal))
    if not np.isfinite(start + normal).all():
        return None
    diagonal, tried = sdp.cone.diagonal(sdp.operator.adjoint(start[owned])), list[bytes]()
    radii, free = relaxation.goal.multipliers.errors[relaxation.extra_terms], _free_terms(relaxation)

    def is_separating(moments: Floats) -> bool:
        return separates(raw, moments[owned], radii, relaxation.b_radii, held=True)

    for idle_share in tuning.IDLE_SHARES:
        kept = _rows_without(relaxation, np.abs(diagonal) < idle_share * diagonal.max(initial=0))
        if kept.tobytes() in tried:
            continue
        tried.append(kept.tobytes())
        terms = free[kept[free[:, 1]]]
        base, inward = team.broadcast(_nearest_zeros(relaxation, terms, roots, [start * kept, normal * kept]))
        # A program that barely has a solution seems to diverge too, and must not pay for a long elimination.
        is_likely = any(is_separating(base + share * inward) for share in tuning.NORMAL_SHARES)
        work = tuning.ELIMINATION_WORK if is_likely else tuning.UNLIKELY_WORK
        if (echelon := _in_rationals(control, partial(_free_equations, posed, terms, 1 / roots, work))) is None:
            continue
        for share in tuning.NORMAL_SHARES:
            moments = base + share * inward
            if (pivots := _in_rationals(control, partial(_settle_pivots, echelon, moments))) is None:
                break
            is_faithful = all(not value or abs(moments[row]) > 1e-150 for row, value in pivots.items())
            if is_faithful and is_separating(moments):
                rows = np.flatnonzero(moments).tolist()
                return {as_tuple(monomials[k]): pivots.get(k) or exact.number(float(moments[k])) for k in rows}
    return None


def inner_rays(sdp: BlockSdp, control: Control) -> Iterator[Floats]:
    """Collective. Candidates for y that lie well inside the dual cone, where a first-order method's own rays do not.

    With the cost −I, the dual constraint is −A*(y) ⪰ I. If there is no solution, y meets that while bᵀy grows.
    """
    entries, order = np.flatnonzero(sdp.cone.identity()), float(sdp.cone.layout.sizes.sum())
    inward = replace(sdp, cost_entries=entries, cost_values=np.full(len(entries), -(order**-0.5)))
    iterate, due = inward.start(), tuning.FIRST_RAY_STEP
    for step, _ in enumerate(islice(boundary_point(inward, iterate, control, True), tuning.MOST_RAY_STEPS), 1):
        control.stop_point()
        if step == due:
            due *= 2
            if sdp.team.dot(sdp.b, iterate.y) > 0:
                yield iterate.y


def _rows_without(relaxation: Relaxation, is_idle: Bools) -> Bools:
    """On every rank, the rows that no entry with an idle index feeds."""
    raw = relaxation.sdp
    busy, ones = np.ones(raw.cone.layout.length), np.ones(len(is_idle))
    raw.cone.scale(busy, 1.0 * (~is_idle | (np.arange(len(is_idle)) < relaxation.plan.free)))
    return np.concatenate(
        relaxation.team.gather(raw.operator(ones, 1.0, np.ones(len(raw.extra_targets)))(1 - busy) == 0)
    )


def _in_rationals(control: Control, work: Callable[[], T]) -> T | None:
    """None if it is too dear. Every rank must reach the region's exit, where one that was stopped waits."""
    with control.stoppable("refuting the program"), suppress(OutOfWork, OverflowError):
        return work()
    return None


def _settle_pivots(echelon: Echelon, moments: Floats) -> Row:
    """Their exact values. Their moments become the nearest doubles."""
    pivots = echelon.solved(lambda row: exact.number(float(moments[row])))
    moments[list(pivots)] = list(map(float, pivots.values()))
    return pivots


def _free_terms(relaxation: Relaxation) -> Ints:
    """For each term that a free number multiplies: that number, the term's row, and its place in the multipliers."""
    indices, parts = np.arange(relaxation.plan.free), [np.zeros((0, 3), dtype=np.int64)]
    for products in entry_products(relaxation.plan, indices, indices):
        assert products.terms is not None
        parts.append(np.column_stack((products.entries, relaxation.index.find(products.monomials), products.terms)))
    return np.vstack(parts)


def _nearest_zeros(relaxation: Relaxation, terms: Ints, roots: Floats, functionals: list[Floats]) -> list[Floats]:
    """In doubles, those that are zero on what each free number multiplies."""
    if not len(terms):
        return functionals
    numbers, rows, places = terms.T
    values = relaxation.goal.multipliers.coefficients[places] / roots[rows]
    values /= np.sqrt(np.bincount(numbers, values**2))[numbers]
    matrix = csr_array((values, (numbers, rows)), shape=(relaxation.plan.free, len(roots)))
    changes = (
        lsqr(matrix, matrix @ (own * roots), atol=1e-14, btol=1e-14, iter_lim=tuning.MOST_PROJECTION_STEPS)[0]
        for own in functionals
    )
    return [own - change / roots for own, change in zip(functionals, changes, strict=True)]


def _free_equations(posed: Posed, terms: Ints, scales: Floats, work: float) -> Echelon:
    """They say the same in rationals."""
    columns = dict[int, Row]()
    for (number, row), value in zip(terms[:, :2].tolist(), posed.exact_terms(terms[:, 2]), strict=True):
        columns.setdefault(number, {})[row] = value
    return Echelon([(column, 0) for column in columns.values()], Budget(work), stable(scales.tolist()))
