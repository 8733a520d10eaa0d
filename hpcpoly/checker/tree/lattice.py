"""Raises a bound to the next value that the objective can take."""

import math
from fractions import Fraction

from hpcpoly.checker.limits import mean_bits, require, spend
from hpcpoly.checker.polynomials import EFFORT, Extended, extended, round_down, round_up, times
from hpcpoly.checker.tree.lifting import Lifting
from hpcpoly.checker.tree.state import CONTINUOUS, SIGN, Box


def raised(bound: float, step: float, lifting: Lifting, declared: Box) -> float:
    require(step >= 0, "the lattice step is negative")
    if step == 0:
        return bound
    kinds = {monomial: lifting.kind(monomial) for monomial in lifting.objective}
    require(CONTINUOUS not in kinds.values(), "there is a lattice step, but the objective is not in whole variables")
    if math.isinf(bound):
        return bound
    spacing, offset, error = Fraction(step), lifting.objective.get((), Fraction(0)), Fraction(0)
    sizes = [extended(max(abs(lower), abs(upper))) for lower, upper in zip(*declared, strict=True)]
    for monomial, c in lifting.objective.items():
        if not monomial:
            continue
        spend(1 + len(monomial), mean_bits([c, offset, error]), effort=EFFORT)
        if kinds[monomial] == SIGN:
            offset, c = offset + c, -2 * c
        remainder: Extended = abs(c - spacing * round(c / spacing))
        for x in monomial if remainder and kinds[monomial] != SIGN else ():
            remainder = times(remainder, sizes[x])
        if round_up(remainder) == math.inf:
            return bound
        error += remainder
    return max(bound, round_down(offset + spacing * math.ceil((Fraction(bound) - offset - error) / spacing) - error))
