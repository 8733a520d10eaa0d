"""A last test of a proof: its identity, evaluated at a few points with no use of the operator or its rows.

The proof itself compares coefficients, row by row. A fault in building or sharing out those rows would make it a
sound proof about some other polynomial, and this test would see that.
"""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.matrices import place_of
from hpcpoly.relax.plan import NORMALISER
from hpcpoly.relax.scaling import ScaledRelaxation

# From a point in the model's variables to the written objective there, and the size of its terms. Collective.
Objective = Callable[[Floats], tuple[float, float]]

_POINTS = 3
# Of the size of the identity's terms.
_ROUNDING = 1e-11


def holds_at_points(
    scaled: ScaledRelaxation, entries: Floats, shifts: Floats, cost: float, objective: Objective
) -> bool:
    """Collective. `entries` are as a proof holds them, and `cost` is what it has paid for its stray terms."""
    plan, cone = scaled.relaxation.plan, scaled.sdp.cone
    multipliers, free, points = plan.goal.multipliers, plan.free, _points(scaled)
    vectors = np.column_stack([mono.values(plan.monomials, point) for point in points])
    diagonal = cone.diagonal(entries)
    # `times` divides the off-diagonal entries by √2.
    on_diagonal = diagonal[:, None] * vectors**2
    terms = np.sqrt(2) * (vectors * cone.times(entries, vectors) - on_diagonal) + on_diagonal
    terms -= shifts[:, None] * vectors**2
    terms[:free] = diagonal[:free, None] * vectors[:free]
    squares = exact.to_table([square.expanded() for square in plan.goal.squares])

    for k, point in enumerate(points):
        parts = multipliers.coefficients * mono.values(multipliers.monomials, point)
        values, sizes = multipliers.sums(parts), multipliers.sums(abs(parts))
        products = values[plan.multipliers] * terms[:, k]
        if matrices := plan.goal.model.matrices:
            own = np.flatnonzero(plan.multipliers >= plan.goal.equalities.stop)
            products[own] = _matrix_terms(scaled, entries, shifts, vectors[:, k], values, own)
            sizes[plan.goal.matrices] = matrices.largest(sizes[plan.goal.equalities.stop :])
        # No entry of a semidefinite block exceeds the mean of its two diagonal entries.
        roots = np.sqrt(abs(diagonal[free:])) * abs(vectors[free:, k])
        blocks = np.add.reduceat(roots, plan.block_offsets[:-1]) ** 2 if len(roots) else roots
        size = sizes[plan.block_multipliers] @ blocks + sizes[plan.free_multipliers] @ abs(terms[:free, k])
        value, own_size = objective(point)
        parts = squares.coefficients * mono.values(squares.monomials, point)
        size += abs(parts).sum()
        error = abs(values[NORMALISER] * value - parts.sum() - products.sum())
        if error > _ROUNDING * (size + values[NORMALISER] * own_size) + cost:
            return False
    return True


def _matrix_terms(
    scaled: ScaledRelaxation, entries: Floats, shifts: Floats, vector: Floats, values: Floats, own: Ints
) -> Floats:
    """Σⱼ (X − diag τ)ᵢⱼ·vᵢ·vⱼ·G(cᵢ, cⱼ) for these indices i, where c is the component. `values` are by multiplier."""
    plan, cone = scaled.relaxation.plan, scaled.sdp.cone
    components = np.arange(plan.components.max() + 1)
    split = vector[:, None] * (plan.components[:, None] == components)
    on_diagonal = cone.diagonal(entries)[:, None] * split
    images = np.sqrt(2) * (cone.times(entries, split) - on_diagonal) + on_diagonal - shifts[:, None] * split
    # A component that a block lacks has the image 0, so its place does not matter.
    places = plan.multipliers[own, None] + place_of(plan.components[own, None], components)
    return np.asarray(vector[own] * (images[own] * values.take(places, mode="clip")).sum(axis=1))


def _points(scaled: ScaledRelaxation) -> Floats:
    """Inside the box, on the power rules and on the sphere, but not otherwise feasible."""
    goal = scaled.relaxation.goal
    model, random = goal.model, np.random.default_rng(0)
    shape = _POINTS, model.variables
    signs, rules = random.choice([-1.0, 1.0], shape), model.rules[1:]
    points = signs * random.uniform(0.4, 1, shape) * np.minimum(scaled.sizes, np.maximum(-model.lower, model.upper))
    if goal.kind == "sphere":
        return np.array([point / goal.normaliser(point)[0] ** (0.5 / goal.order) for point in points])
    return np.where(rules == mono.INVOLUTION, signs, np.where(rules == mono.IDEMPOTENT, signs > 0, points))
