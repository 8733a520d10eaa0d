"""Makes a Lagrangian's slopes vanish exactly, where no curvature can absorb their rounding."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from hpcpoly import stopping
from hpcpoly.certify.convex.lagrangian import MOST_BITS, Lagrangian
from hpcpoly.certify.convex.quadratics import Quadratics
from hpcpoly.polynomial.echelon import Echelon, Equation, Row
from hpcpoly.polynomial.exact import Budget, Number, OutOfWork, size

_ROUNDS = 4
_MOST_TERMS = 200_000


def levelled(
    lagrangian: Lagrangian, most_cost: float, everywhere: bool, moving: bool, budget: Budget
) -> Lagrangian | None:
    """With no slope in the variables that occur only linearly or, `everywhere`, with a stationary point.

    A slope moves onto a bound if that lowers the constant by at most `most_cost`. For the others, the multipliers that
    are not zero are corrected; with `moving`, so is the point. Raises OutOfWork if that takes too long.
    """
    rows, n = lagrangian.rows, len(lagrangian.derivation.centres)
    bounds, is_bound = _bounds(lagrangian)
    lagrangian = replace(
        lagrangian, multipliers=[0 if b else y for b, y in zip(is_bound, lagrangian.multipliers, strict=True)]
    )
    multipliers, slopes = list(lagrangian.multipliers), rows.where(rows.is_linear)
    curvature = rows.where(rows.left > 0).combined(lagrangian.weights)
    flat = set(range(1, n + 1)) - (set() if everywhere else {*curvature.left.tolist(), *curvature.right.tolist()})
    start = slopes.combined(lagrangian.weights)
    first: dict[int, Fraction] = dict(zip(start.right.tolist(), start.fractions(), strict=True))

    def leans(variable: int, slope: Fraction) -> bool:
        bound = bounds.get((variable, slope > 0))
        return bound is not None and abs(slope) * bound[0] <= most_cost

    gradient, columns, level = first, None, set()
    changes: Row = {}
    for _ in range(_ROUNDS):
        if not (stuck := {j for j, slope in gradient.items() if slope and j in flat and not leans(j, slope)}):
            break
        # A correction may turn any slope that is only rounding, so those are held at zero from the start.
        tiny = Fraction(max(map(size, multipliers)), 10**11) + 1000 * max(abs(gradient[j]) for j in stuck)
        level |= stuck | {
            j for j in flat if size(gradient.get(j, 0)) <= tiny and not (leans(j, tiny) and leans(j, -tiny))
        }
        columns = columns or _derivatives(lagrangian, slopes, curvature if moving else None)
        equations: list[Equation] = [
            ({k: a for k, a in columns[j].items() if k > 0 or -k in level}, first.get(j, 0)) for j in level
        ]
        if (solution := _solution(equations, lagrangian, budget)) is None:
            return None
        changes = solution
        gradient = {
            j: first.get(j, Fraction()) - sum(a * changes[k] for k, a in columns[j].items() if k in changes)
            for j in range(1, n + 1)
        }
    else:
        return None
    for row, change in changes.items():
        if row > 0:
            multipliers[row] += change
    for j, slope in gradient.items():
        stopping.check()
        if slope and leans(j, slope):
            _, row, coefficient = bounds[j, slope > 0]
            multipliers[row] = slope / coefficient if j in flat else Fraction(float(slope / coefficient))
    return replace(lagrangian, multipliers=multipliers)


def _bounds(lagrangian: Lagrangian) -> tuple[dict[tuple[int, bool], tuple[Fraction, int, Fraction]], list[bool]]:
    """The distance, row and coefficient of the nearest bound on each variable, from below (True) and from above.

    Also, for each row, whether it is such a bound, nearest or not.
    """
    rows = lagrangian.rows
    varying, curved = (
        np.bincount(rows.owners[terms], minlength=rows.count) for terms in (rows.right > 0, rows.left > 0)
    )
    is_bound = (varying == 1) & (curved == 0) & (np.arange(rows.count) > 0)
    slopes, constants = (rows.where(is_bound[rows.owners] & terms) for terms in (rows.right > 0, rows.right == 0))
    values = dict(zip(constants.owners.tolist(), constants.fractions(), strict=True))
    nearest: dict[tuple[int, bool], tuple[Fraction, int, Fraction]] = {}
    for row, j, a in zip(slopes.owners.tolist(), slopes.right.tolist(), slopes.fractions(), strict=True):
        stopping.check()
        for below in (True, False) if lagrangian.free[row] else (a > 0,):
            bound = values.get(row, Fraction()) / (a if below else -a), row, a
            nearest[j, below] = min(bound, nearest.get((j, below), bound))
    return nearest, is_bound.tolist()


def _derivatives(lagrangian: Lagrangian, slopes: Quadratics, curvature: Quadratics | None) -> dict[int, Row]:
    """For each variable, by how much each unknown lowers its slope.

    The unknown k > 0 is the change in row k's multiplier, and -j the step in variable j.
    """
    adjustable = lagrangian.free | np.array([value != 0 for value in lagrangian.multipliers])
    adjustable &= (lagrangian.facts[:, 1] < 0) & (lagrangian.variables == 0)
    terms = slopes.where(adjustable[slopes.owners])
    if len(terms.values) > _MOST_TERMS:
        raise OutOfWork
    columns: dict[int, Row] = defaultdict(dict)
    for row, j, a in zip(terms.owners.tolist(), terms.right.tolist(), terms.fractions(), strict=True):
        columns[j][row] = a
    if curvature is not None:
        for i, j, a in zip(curvature.left.tolist(), curvature.right.tolist(), curvature.fractions(), strict=True):
            columns[i][-j] = columns[j][-i] = -a * (2 if i == j else 1)
    return columns


def _solution(equations: list[Equation], lagrangian: Lagrangian, budget: Budget) -> Row | None:
    """Unknowns that are not pivots stay zero."""
    largest = max(map(size, lagrangian.multipliers)) or 1

    def merit(unknown: int, coefficient: Number) -> tuple[bool, Number]:
        """A step in a variable leaves the multipliers short, and a large multiplier keeps its sign."""
        room = 1 if unknown < 0 else largest if lagrangian.free[unknown] else lagrangian.multipliers[unknown]
        return unknown < 0, size(coefficient) * room

    def pivot(row: Row) -> list[int]:
        unknown = max(row, key=lambda k: merit(k, row[k]))
        if row[unknown].denominator.bit_length() > MOST_BITS + 300:
            raise OutOfWork
        return [unknown]

    echelon = Echelon(equations, budget, pivot)
    return echelon.solved() if echelon.is_solvable else None
