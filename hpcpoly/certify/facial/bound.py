"""The proof of a bound by facial reduction, where the objective's leading terms vanish in some direction."""

from itertools import pairwise

import numpy as np

from hpcpoly.certify.certificate import Identity
from hpcpoly.certify.facial.equations import System, gram_block, squares_on
from hpcpoly.certify.facial.reduction import can_reduce, exact_point_at
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.relax.plan import Goal, Plan
from hpcpoly.tuning import facial as tuning


def is_affordable(plan: Plan) -> bool:
    is_small = can_reduce(plan.sizes, tuning.MOST_WORK)
    return bool(plan.goal.kind == "unconstrained" and not plan.goal.model.sharded and is_small)


def exact_identity(plan: Plan, levels: list[float]) -> Identity | None:
    """A proof of the first level that it can prove. It has squares, and no block."""
    goal, model, none = plan.goal, plan.goal.model, np.zeros(0, dtype=np.int64)
    if (target := _exact_target(goal)) is None:
        return None
    monomials = [tuple(filter(None, row)) for row in plan.basis.tolist()]
    bases = [monomials[a:b] for a, b in pairwise(plan.block_offsets.tolist())]
    system = System([gram_block({(): 1}, basis) for basis in bases], [exact.polynomial_at(goal.normaliser, 0)], target)
    # The forced kernel is the same for every lower γ, and far below the minimisers it is the only one.
    low = min(levels) - max((abs(exact.rounded(value, 1)) for value in target.values()), default=1.0)
    if (point := exact_point_at(system, {0: 1}, levels, tuning.MOST_WORK, low)) is None:
        return None
    squares = [square for basis, own in zip(bases, point.blocks, strict=True) for square in squares_on(basis, own)]
    return Identity(
        derivation=model.derivation,
        gamma=float(point.free[0]),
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
