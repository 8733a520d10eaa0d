"""From a diverging dual iterate to a functional that shows, in exact arithmetic, that there is no solution."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from hpcpoly.arrays import Bools, Floats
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
    diagonal, tried = sdp.cone.diagonal(sdp.operator.adjoint(start[owned])), list[bytes]()
    radii = relaxation.goal.multipliers.errors[relaxation.extra_terms]
    for idle_share in tuning.IDLE_SHARES:
        kept = _rows_without(relaxation, np.abs(diagonal) < idle_share * diagonal.max(initial=0))
        if kept.tobytes() in tried:
            continue
        tried.append(kept.tobytes())
        with suppress(OutOfWork, OverflowError):
            with control.stoppable("refuting the program"):
                echelon = Echelon(
                    _free_columns(posed, relaxation, kept),
                    Budget(tuning.ELIMINATION_WORK),
                    stable((1 / roots).tolist()),
                )
            for share in tuning.NORMAL_SHARES:
                moments = (start + share * normal) * kept
                with control.stoppable("refuting the program"):
                    pivots = echelon.solved(lambda row, moments=moments: exact.number(float(moments[row])))  # type: ignore[misc]
                moments[list(pivots)] = list(map(float, pivots.values()))
                is_faithful = all(not value or abs(moments[row]) > 1e-150 for row, value in pivots.items())
                if is_faithful and separates(raw, moments[owned], radii, relaxation.b_radii, held=True):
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


def _free_columns(posed: Posed, relaxation: Relaxation, kept: Bools) -> list[tuple[Row, exact.Number]]:
    indices, columns = np.arange(relaxation.plan.free), dict[int, Row]()
    for products in entry_products(relaxation.plan, indices, indices):
        assert products.terms is not None
        used = kept[rows := relaxation.index.find(products.monomials)]
        values = posed.exact_terms(products.terms[used])
        for number, row, value in zip(products.entries[used].tolist(), rows[used].tolist(), values, strict=True):
            columns.setdefault(number, {})[row] = value
    return [(column, 0) for column in columns.values()]
