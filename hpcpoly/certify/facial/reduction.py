"""From a relaxation with no definite solution to exact squares.

Where the objective's leading terms vanish in some direction, as (x − y)⁴ does, every Gram matrix has a kernel. It is
often spanned by vectors of small rationals. The bases are restricted to its complement, as often as need be. A
definite solution on that face is then rounded, and corrected in rationals (Peyrl and Parrilo, 2008). A kernel that was
guessed wrongly can cost the proof, but cannot make it false.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.linalg import qr

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Identity
from hpcpoly.certify.facial.equations import Basis, GramEquations, combination
from hpcpoly.certify.facial.margin import deepest, solving_work
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Number, OutOfWork, Polynomial, Square
from hpcpoly.relax.plan import Goal, Plan
from hpcpoly.tuning import facial as tuning


def is_affordable(plan: Plan) -> bool:
    is_small = tuning.LEAST_SOLVES * solving_work(plan.sizes) <= tuning.MOST_WORK
    return bool(plan.goal.kind == "unconstrained" and not plan.goal.model.sharded and is_small)


def exact_identity(plan: Plan, levels: list[float]) -> Identity | None:
    """A proof of the first level that it can prove. It has squares, and no block."""
    goal, model, none = plan.goal, plan.goal.model, np.zeros(0, dtype=np.int64)
    if (target := _exact_target(goal)) is None:
        return None
    monomials: Basis = [{tuple(filter(None, row)): 1} for row in plan.basis.tolist()]
    bases, found = [monomials[a:b] for a, b in pairwise(plan.block_offsets.tolist())], None
    with suppress(OutOfWork, OverflowError, np.linalg.LinAlgError):
        found = sum_of_squares(bases, target, exact.polynomial_at(goal.normaliser, 0), levels)
    if found is None:
        return None
    gamma, squares = found
    return Identity(
        derivation=model.derivation,
        gamma=gamma,
        weight=1.0,
        sphere_fact=-1,
        power=goal.power,
        multiplier_variables=model.originals,
        block_offsets=np.zeros(1, dtype=np.int64),
        block_facts=none.reshape(0, 2),
        block_balls=none,
        basis=none.reshape(0, 1),
        shifts=np.zeros(0),
        free_facts=none,
        free_monomials=none.reshape(0, 1),
        entries=np.zeros(0),
        squares=tuple(square.renumbered([0, *model.originals.tolist()]) for square in (*goal.squares, *squares)),
    )


def sum_of_squares(
    bases: list[Basis], target: Polynomial, normaliser: Polynomial, levels: list[float]
) -> tuple[float, list[Square]] | None:
    """A γ among the levels, and squares from these bases that add up to exactly target − γ·normaliser."""
    budget = Budget(tuning.MOST_WORK)
    # The forced kernel is the same for every lower γ, and far below the minimisers it is the only one.
    low = min(levels) - max((abs(float(value)) for value in target.values()), default=1.0)
    equations = _on_least_face(lambda face: GramEquations(face, target, normaliser, budget), bases, low)
    for gamma in levels:
        found = equations and deepest(equations, gamma)
        squares = equations.squares_near(found.entries, gamma) if equations and found and found.margin > 0 else None
        if squares and _add_up(squares, target, normaliser, gamma, budget):
            return gamma, squares
    return None


def _on_least_face(
    equations_on: Callable[[list[Basis]], GramEquations], bases: list[Basis], gamma: float
) -> GramEquations | None:
    """Equations that have a definite solution. Each round shrinks a basis, or is the last."""
    faces: Iterable[list[Basis]] = [bases]
    while True:
        equations = next((own for own in map(equations_on, faces) if own.is_solvable), None)
        if not (equations and (found := deepest(equations, gamma))):
            return None
        if found.margin > tuning.LEAST_MARGIN:
            return equations
        guesses = [_restricted(equations.bases, found.duals, closeness) for closeness in tuning.CLOSENESSES]
        faces = [face for k, face in enumerate(guesses) if face not in (equations.bases, *guesses[:k])]


def _exact_target(goal: Goal) -> Polynomial | None:
    """None if some coefficient is known only to within a radius."""
    model = goal.model
    doubtful = [tuple(filter(None, row)) for row in model.objective.monomials[model.objective.errors > 0].tolist()]
    if goal.normaliser.radii is not None or not all(monomial in model.rounded_terms for monomial in doubtful):
        return None
    objective = exact.polynomial_at(model.objective, 0) | {
        monomial: model.rounded_terms[monomial] for monomial in doubtful
    }
    target = exact.product(objective, exact.polynomial_at(goal.normaliser, 0))
    return exact.add_into(target, ((m, -c) for square in goal.squares for m, c in square.expanded().items()))


def _add_up(squares: list[Square], target: Polynomial, normaliser: Polynomial, gamma: float, budget: Budget) -> bool:
    """The proof itself, which rests on none of the steps that found the squares."""
    total = exact.scaled(normaliser, exact.number(gamma)) if gamma else {}
    for square in squares:
        budget.spend(len(square.root) ** 2 * (1 + exact.bits(square.root) / 200))
        exact.add_into(total, square.expanded().items())
    return total == target and all(square.weight > 0 for square in squares)


def _restricted(bases: list[Basis], duals: list[Floats], closeness: float) -> list[Basis]:
    """Each basis without the directions in which its dual matrix is large, where those round to simple ones."""
    spectra, result = [np.linalg.eigh(dual) for dual in duals], []
    floor = tuning.LEAST_DUAL * max(values[-1] for values, _ in spectra)
    for basis, (values, vectors) in zip(bases, spectra, strict=True):
        falling = np.append(np.maximum(values[::-1], floor**2), floor**2)
        gaps = np.where(falling[:-1] > floor, falling[:-1] / falling[1:], 0.0)
        rank = 1 + int(np.argmax(gaps >= min(gaps.max(), tuning.CLEAR_GAP)))
        face = _complement(vectors[:, -rank:].T, closeness) if gaps.any() else None
        result.append(basis if face is None else [combination(weights, basis) for weights in face])
    return [basis for basis in result if basis]


def _complement(kernel: Floats, closeness: float) -> list[dict[int, Number]] | None:
    """Rational vectors that span what is orthogonal to the rows. Their reduced echelon form is what gets rounded."""
    order = qr(kernel, mode="r", pivoting=True)[1].tolist()
    pivots, others = order[: len(kernel)], sorted(order[len(kernel) :])
    echelon, result = np.linalg.solve(kernel[:, pivots], kernel), []
    for other in others:
        weights: dict[int, Number] = {other: 1}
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
