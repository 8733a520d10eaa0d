"""A plan's Gram entries or squares, as the witness that a certificate stores."""

from collections.abc import Sequence

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Identity
from hpcpoly.certify.findings import Witness
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.echelon import Row
from hpcpoly.polynomial.exact import Square
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.plan import ONE, Plan


def witness_of(
    posed: Posed,
    plan: Plan,
    entries: Floats,
    exact_entries: Row | None,
    residual: float = 0.0,
    squares: Sequence[tuple[int, Square]] = (),
) -> Witness:
    """`entries` are the whole block vector, unscaled. It is a proof if it comes with the exact values of some places.

    Each of the `squares` has the place of its multiplier.
    """
    count, known, goal = len(posed.unknowns), exact_entries or {}, plan.goal
    unknowns = [known.get(place, exact.number(value)) for place, value in enumerate(entries[:count].tolist())]
    changes = ((place - count, known[place] - exact.number(float(entries[place]))) for place in sorted(known))
    listed = [*((ONE, square) for square in goal.squares), *squares]
    identity = Identity(
        derivation=goal.model.derivation,
        gamma=0.0,
        weight=1.0,
        sphere_fact=-1,
        power=0,
        multiplier_variables=np.zeros(0, dtype=np.int64),
        block_offsets=plan.block_offsets,
        block_facts=posed.facts[plan.block_multipliers],
        block_balls=np.full(len(plan.sizes), -1),
        basis=plan.basis,
        shifts=np.zeros(len(plan.basis)),
        free_facts=posed.facts[plan.free_multipliers[count:], 0],
        free_monomials=plan.free_monomials[count:],
        entries=entries[count:],
        squares=tuple(square for _, square in listed),
        square_facts=posed.facts[[multiplier for multiplier, _ in listed]],
        corrections=tuple((place, change) for place, change in changes if place >= 0 and change),
    )
    return Witness(posed.all_unknowns(unknowns), identity, exact_entries is not None, residual)
