"""From a minimiser and rounded multipliers to a proven bound.

Where the Lagrangian's Hessian is definite, its Gram matrix absorbs the multipliers' rounding. Along a direction
without curvature the slope must vanish exactly, so it moves onto a bound, or the multipliers are corrected.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.convex.gram import LARGEST_EXACT_ORDER, definite_squares, exact_squares, margin
from hpcpoly.certify.convex.kkt import KKTPoint, minimise
from hpcpoly.certify.convex.lagrangian import Lagrangian, certificate_of
from hpcpoly.certify.convex.program import Program, bound_rows, hessian, jacobian
from hpcpoly.certify.convex.quadratics import Quadratics
from hpcpoly.certify.convex.slopes import levelled
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.exact import Budget, OutOfWork
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.box import Box
from hpcpoly.presolve.facts import gather_facts
from hpcpoly.presolve.model import Derivation

# Shares of max(1, |value|): a gap that ends the search for a better proof, and what the bounds' terms may cost.
_GOOD_GAP, _SLOPE_COST, _CURVATURE_COST = 1e-8, 2e-9, 1e-6
_MOST_BOX_TERMS, _MOST_PRODUCTS, _ELIMINATION_WORK = 100_000, 1_200_000, 300_000


def prove(program: Program, point: KKTPoint) -> Certificate | None:
    """The first certificate that comes close to the point's value, or else the best."""
    value, best = float(program.rows.take([0]).tangents(point.x).constant_terms()[0]), None
    unit = max(1.0, abs(value))
    for lagrangian, exactly in _candidates(program, point, unit):
        with suppress(OverflowError):
            found = certificate_of(
                lagrangian, len(program.problem.constraints), exact_squares if exactly else definite_squares
            )
            if found and (best is None or found.bound > best.bound):
                best = found
        if best and value - best.bound <= _GOOD_GAP * unit:
            break
    return best


def _candidates(program: Program, point: KKTPoint, unit: float) -> Iterator[tuple[Lagrangian, bool]]:
    """Lagrangians, cheap ones first, and whether each needs the exact test."""
    n, cost = program.variables, _SLOPE_COST * unit / program.variables

    def levels(
        lagrangian: Lagrangian, exactly: bool = False, moving: bool = False
    ) -> Iterator[tuple[Lagrangian, bool]]:
        with suppress(OutOfWork):
            if found := levelled(lagrangian, cost, exactly, moving, budget):
                yield found, exactly

    plain = _lagrangian(program, point)
    yield plain, False
    box = _derived_box(program)
    for attempt in range(2):
        boxed, budget = _with_box(plain, *box), Budget(_ELIMINATION_WORK)
        flat = [*levels(boxed)]
        yield from flat
        if curved := _with_bound_products(boxed, program.rows.count, _CURVATURE_COST * unit):
            yield from levels(curved)
        if squared := _with_squared_equalities(boxed, n):
            yield from levels(squared)
            if curved := _with_bound_products(squared, program.rows.count, _CURVATURE_COST * unit):
                yield from levels(curved)
        if 0 < len(np.unique(program.rows.right[program.rows.left > 0])) < LARGEST_EXACT_ORDER:
            yield from ((lagrangian, True) for lagrangian, _ in flat)
            yield from levels(boxed, exactly=True)
            yield from levels(boxed, exactly=True, moving=True)
        if attempt or (interior := _interior_multipliers(program, point.x, _SLOPE_COST * unit / 8)) is None:
            return
        plain = _lagrangian(program, interior)


def _lagrangian(program: Program, point: KKTPoint) -> Lagrangian:
    count = program.rows.count
    return Lagrangian(
        rows=program.rows.about(point.x),
        multipliers=[*map(Fraction, point.multipliers.tolist())],
        facts=np.column_stack((np.arange(count) - 1, np.full(count, -1))),
        free=program.equalities,
        variables=np.zeros(count, dtype=np.int64),
        derivation=replace(Derivation.empty(program.variables), centres=point.x),
    )


def _derived_box(program: Program) -> tuple[Floats, Floats, Ints, Floats]:
    """Lower and upper bounds that the constraints imply, with the bound steps and their values."""
    problem = replace(program.problem, objective=Table.constants([0.0]))
    if np.count_nonzero(program.rows.owners) > _MOST_BOX_TERMS + 4 * program.variables:
        # Only the declared bounds count then, and the written constraints just keep their numbers.
        problem = replace(problem, constraints=Table.constants(np.zeros(len(problem.constraints))))
    box = Box(gather_facts(problem, Team()))
    steps = np.array(box.steps, dtype=np.int64).reshape(-1, 5)
    return np.array(box.lower[1:]), np.array(box.upper[1:]), steps, np.array(box.values, dtype=float)


def _with_box(lagrangian: Lagrangian, lower: Floats, upper: Floats, steps: Ints, values: Floats) -> Lagrangian:
    rows, derivation = bound_rows(lower, upper).about(lagrangian.derivation.centres), lagrangian.derivation
    facts = np.column_stack((lagrangian.rows.count - 1 + np.arange(rows.count), np.full(rows.count, -1)))
    boxed = lagrangian.extended(rows, [0] * rows.count, facts)
    return replace(boxed, derivation=replace(derivation, bound_steps=steps, bound_values=values))


def _curvatures(lagrangian: Lagrangian) -> Floats:
    rows = lagrangian.rows
    squares = rows.where((rows.left == rows.right) & (rows.left > 0)).combined(lagrangian.weights)
    return hessian(squares, len(lagrangian.derivation.centres)).diagonal() / 2


def _with_bound_products(lagrangian: Lagrangian, first_box_row: int, most_cost: float) -> Lagrangian | None:
    """A small multiple of (x − lower)·(upper − x) for each variable, which makes a singular Hessian definite."""
    curvatures = _curvatures(lagrangian)
    lows = first_box_row + 2 * np.arange(len(curvatures))
    lengths, slacks = lagrangian.rows.lengths, lagrangian.rows.constant_terms()
    multipliers = margin(int(np.count_nonzero(curvatures))) * curvatures
    affordable = multipliers * (slacks[lows] + slacks[lows + 1]) ** 2 <= most_cost
    chosen = (multipliers > 0) & (lengths[lows] > 0) & (lengths[lows + 1] > 0) & affordable
    if not chosen.any():
        return None
    lows = lows[chosen]
    products = (lagrangian.rows.take(lows) * lagrangian.rows.take(lows + 1)).merged()
    return lagrangian.extended(products, [*map(Fraction, multipliers[chosen])], np.column_stack((lows - 1, lows)))


def _with_squared_equalities(lagrangian: Lagrangian, n: int) -> Lagrangian | None:
    """The augmented Lagrangian. Its Hessian is definite if the objective's is so where the equalities hold."""
    which, curvatures = np.flatnonzero(lagrangian.free), _curvatures(lagrangian)
    equalities = lagrangian.rows.take(which)
    if not len(which) or not (curvatures > 0).any() or (equalities.lengths**2).sum() > _MOST_PRODUCTS:
        return None
    slopes = jacobian(equalities, n).tocoo()
    units = np.where(curvatures > 0, curvatures, np.median(curvatures[curvatures > 0]))
    norms = np.bincount(slopes.row, slopes.data**2 / units[slopes.col])
    if not np.isfinite(multipliers := -slopes.data / norms[slopes.row]).all():
        return None
    variables = slopes.col.astype(np.int64) + 1
    products = equalities.take(slopes.row) * Quadratics.of_table(Table.identity(n)).take(variables)
    facts = lagrangian.facts[which[slopes.row]]
    return lagrangian.extended(products.merged(), [*map(Fraction, multipliers)], facts, variables)


def _interior_multipliers(program: Program, x: Floats, most_cost: float) -> KKTPoint | None:
    """A point where every linear inequality has a positive multiplier, and so room to take a correction.

    It minimises the objective less a small multiple of each.
    """
    rows, tangents = program.rows, program.rows.tangents(x)
    chosen = ~program.equalities & ~np.isin(np.arange(rows.count), rows.owners[rows.left > 0])
    norms = abs(jacobian(tangents, len(x))).max(axis=1).toarray().ravel()
    chosen &= (norms > 0) & (np.arange(rows.count) > 0)
    if not chosen.any():
        return None
    distances, least = abs(tangents.constant_terms() / norms)[chosen], np.zeros(rows.count)
    least[chosen] = most_cost / chosen.sum() / norms[chosen] / np.maximum(distances, distances.mean() or 1.0)
    if not np.isfinite(least).all():
        return None
    objective = rows.combined([Fraction(1), *map(Fraction, -least[1:])])
    found = minimise(replace(program, rows=Quadratics.stack([objective, rows.take(np.arange(1, rows.count))])))
    return found and replace(found, multipliers=found.multipliers + least)
