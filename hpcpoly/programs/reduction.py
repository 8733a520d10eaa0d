"""Small programs with no interior, on either side, by facial reduction and rational rounding."""

from collections.abc import Hashable
from fractions import Fraction
from functools import partial
from itertools import pairwise

import numpy as np

from hpcpoly.certify.facial.equations import Block, Column, ExactPoint, System, gram_block, pairs, squares_on
from hpcpoly.certify.facial.reduction import can_reduce, exact_point, exact_point_at
from hpcpoly.certify.findings import Witness
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Monomial, Polynomial, as_tuple
from hpcpoly.polynomial.table import Table
from hpcpoly.programs.posing import Posed
from hpcpoly.programs.witnesses import witness_of
from hpcpoly.relax.plan import Plan
from hpcpoly.tuning import programs as tuning


def is_reducible(plan: Plan) -> bool:
    return can_reduce(plan.sizes, tuning.REDUCTION_WORK)


def exact_witness(posed: Posed, plan: Plan, levels: list[float] | None = None) -> Witness | None:
    """With `levels`, its gain is the first of them that can be proved."""
    system = _system(posed, plan)
    if levels is None:
        point = exact_point(system, tuning.REDUCTION_WORK)
    else:
        gains = {k: exact.number(gain) for k, gain in enumerate(plan.goal.gains.tolist()) if gain}
        point = exact_point_at(system, gains, levels, tuning.REDUCTION_WORK)
    return point and _witness(posed, plan, point)


def exact_functional(posed: Posed, plan: Plan) -> Polynomial | None:
    """One that is nonnegative on the blocks, zero on the free numbers and negative on the target.

    Its values are the free numbers of another system, whose blocks are its moment matrices.
    """
    primal, moments = _system(posed, plan), dict[Monomial, Column]()
    columns: list[tuple[Hashable, Column]] = [("target", primal.target), *enumerate(primal.free)]
    for k, block in enumerate(primal.blocks):
        columns += [((k, i, j), block.column(i, j)) for i, j in pairs(block.order)]
    for key, column in columns:
        for monomial, value in column.items():
            moments.setdefault(monomial, {})[key] = -value
    blocks = [Block(block.order, partial(_own_entry, k)) for k, block in enumerate(primal.blocks)]
    point = exact_point(System(blocks, list(moments.values()), {"target": 1}), tuning.REDUCTION_WORK)
    return point and {monomial: value for monomial, value in zip(moments, point.free, strict=True) if value}


def _own_entry(block: int, i: int, j: int) -> Column:
    return {(block, min(i, j), max(i, j)): 1 if i == j else Fraction(1, 2)}


def _bases(plan: Plan) -> list[list[Monomial]]:
    return [list(map(as_tuple, plan.basis[a:b])) for a, b in pairwise(plan.block_offsets.tolist())]


def _system(posed: Posed, plan: Plan) -> System:
    goal, multiplier = plan.goal, posed.exact_multiplier
    blocks = [
        gram_block(multiplier(g), basis) for g, basis in zip(plan.block_multipliers.tolist(), _bases(plan), strict=True)
    ]
    listed = zip(plan.free_multipliers.tolist(), map(as_tuple, plan.free_monomials), strict=True)
    taken = Table.from_dicts(dict.fromkeys(square.expanded(), 1.0) for square in goal.squares)
    support = mono.unique(mono.stack([posed.goal.target.monomials, taken.monomials]))
    return System(blocks, [exact.product(multiplier(h), {m: 1}) for h, m in listed], posed.exact_target(goal, support))


def _witness(posed: Posed, plan: Plan, point: ExactPoint) -> Witness:
    blocks = zip(plan.block_multipliers.tolist(), _bases(plan), point.blocks, strict=True)
    squares = [(multiplier, square) for multiplier, basis, own in blocks for square in squares_on(basis, own)]
    none = np.zeros(0, dtype=np.int64)
    entries = np.array(point.free, dtype=float)
    return witness_of(
        posed, plan.regrouped(none, none, "facial reduction"), entries, dict(enumerate(point.free)), 0.0, squares
    )
