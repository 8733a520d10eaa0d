"""From equations with no definite solution to an exact semidefinite one.

Where a polynomial has real zeros, as (x − y)⁴ does, every Gram matrix has a kernel. It is often spanned by vectors of
small rationals. The blocks are restricted to its complement, as often as need be. A definite solution on that face is
then rounded, and corrected in rationals (Peyrl and Parrilo, 2008). A kernel that was guessed wrongly can cost the
proof, but cannot make it false.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import qr

from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.facial.equations import Column, ExactPoint, Face, GramEquations, System, Vector, combination
from hpcpoly.certify.facial.margin import Deepest, deepest, solving_work
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Number, OutOfWork
from hpcpoly.tuning import facial as tuning

_FAILURES = (OutOfWork, OverflowError, np.linalg.LinAlgError)


def can_reduce(orders: Ints, work: float) -> bool:
    return tuning.LEAST_SOLVES * solving_work(orders) <= work


def exact_point(system: System, work: float) -> ExactPoint | None:
    with suppress(*_FAILURES):
        return next(filter(None, (_rounded(*stage) for stage in _reductions(system, Budget(work)))), None)
    return None


def exact_point_at(
    system: System, weights: Vector, levels: list[float], work: float, inner: float | None = None
) -> ExactPoint | None:
    """One whose free numbers, with these weights, add up to the first level that they can.

    The face is sought at the `inner` level, or among all solutions. Any level short of the best has the same one.
    """
    budget = Budget(work)
    with suppress(*_FAILURES):
        stages = list(_reductions(system if inner is None else system.with_level(weights, inner), budget))
        for level in levels if stages else ():
            equations = GramEquations(system.with_level(weights, level), stages[-1][0].face, budget)
            if equations.is_solvable and (found := deepest(equations)) and (point := _rounded(equations, found)):
                return point
    return None


def _reductions(system: System, budget: Budget) -> Iterator[tuple[GramEquations, Deepest]]:
    """On ever smaller faces, until one has a definite solution or no guess at the next is solvable."""
    faces: Iterable[Face] = [system.whole_cone]
    while equations := next((own for face in faces if (own := GramEquations(system, face, budget)).is_solvable), None):
        if not (found := deepest(equations)) or found.margin < -tuning.CLEAR_MISS:
            return
        yield equations, found
        if found.margin > tuning.LEAST_MARGIN:
            return
        guesses = [_restricted(equations.face, found.duals, closeness) for closeness in tuning.CLOSENESSES]
        faces = [face for k, face in enumerate(guesses) if face not in (equations.face, *guesses[:k])]


def _rounded(equations: GramEquations, found: Deepest) -> ExactPoint | None:
    """Coarse grids come first. They give short numbers, and may hit a singular solution exactly."""
    power = int(np.frexp(np.abs(found.entries).max(initial=0))[1])
    for bits in tuning.ROUNDING_BITS:
        point = equations.point_near(np.ldexp(np.round(np.ldexp(found.entries, bits - power)), power - bits))
        if point and _adds_up(equations.system, point, equations.budget):
            return point
    return None


def _adds_up(system: System, point: ExactPoint, budget: Budget) -> bool:
    """The proof itself, which rests on none of the steps that found the point."""
    total: Column = combination(dict(enumerate(point.free)), system.free)
    for block, squares in zip(system.blocks, point.blocks, strict=True):
        matrix: Column = {}
        for weight, vector in squares:
            budget.spend(len(vector) ** 2 * (1 + exact.bits({(): weight}) / 200))
            exact.add_into(matrix, (((i, j), weight * a * b) for i, a in vector.items() for j, b in vector.items()))
        for place, entry in matrix.items():
            exact.add_into(total, exact.scaled(block.column(*place), entry).items())
    is_semidefinite = all(weight > 0 for squares in point.blocks for weight, _ in squares)
    return is_semidefinite and total == {key: value for key, value in system.target.items() if value}


def _restricted(face: Face, duals: list[Floats], closeness: float) -> Face:
    """Each span without the directions in which its dual matrix is large, where those round to simple ones."""
    spectra, result = [np.linalg.eigh(dual) for dual in duals], list(face)
    floor = tuning.LEAST_DUAL * max(values[-1] for values, _ in spectra)
    for block, (values, vectors) in zip((k for k, span in enumerate(face) if span), spectra, strict=True):
        falling = np.append(np.maximum(values[::-1], floor**2), floor**2)
        gaps = np.where(falling[:-1] > floor, falling[:-1] / falling[1:], 0.0)
        rank = 1 + int(np.argmax(gaps >= min(gaps.max(), tuning.CLEAR_GAP)))
        if gaps.any() and (kept := _complement(vectors[:, -rank:].T, closeness)) is not None:
            result[block] = [combination(weights, face[block]) for weights in kept]
    return result


def _complement(kernel: Floats, closeness: float) -> list[Vector] | None:
    """Rational vectors that span what is orthogonal to the rows. Their reduced echelon form is what gets rounded."""
    order = qr(kernel, mode="r", pivoting=True)[1].tolist()
    pivots, others = order[: len(kernel)], sorted(order[len(kernel) :])
    echelon, result = np.linalg.solve(kernel[:, pivots], kernel), []
    for other in others:
        weights: Vector = {other: 1}
        for pivot, value in zip(pivots, echelon[:, other], strict=True):
            if (weight := _simple(-value, closeness)) is None:
                return None
            weights[pivot] = weight
        result.append(weights)
    return result


def _simple(value: float, closeness: float) -> Number | None:
    """The simplest p/q within closeness/q² of it. By chance alone, most numbers have none with a small q."""
    for denominator in range(1, tuning.MOST_DENOMINATOR + 1):
        numerator = round(value * denominator)
        if abs(value * denominator - numerator) * denominator <= closeness:
            return exact.quotient(numerator, denominator)
    return None
