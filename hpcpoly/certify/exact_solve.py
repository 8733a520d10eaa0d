"""The rational solution of a linear system: by elimination if it is sparse, and else by FLINT."""

import math
from contextlib import suppress
from fractions import Fraction

from hpcpoly import stopping
from hpcpoly.polynomial.echelon import Echelon, Equation, Row
from hpcpoly.polynomial.exact import Budget, OutOfWork
from hpcpoly.tuning import matrices as tuning


def solve_exactly(equations: list[Equation], square: list[int]) -> Row | None:
    """A solution of all the equations, which those numbered in `square` determine. None if none is found."""
    with suppress(OutOfWork):
        echelon = Echelon(equations, Budget(tuning.SPARSE_WORK_PER_ROW * len(equations)))
        return echelon.solved() if echelon.is_solvable else None
    whole = [_whole(*equation) for equation in equations]
    if (found := _by_lifting([whole[k] for k in square])) is None:
        return None
    tops, bottom = found
    for row, side in whole:
        stopping.check()
        if sum(number * tops[k] for k, number in row.items()) != side * bottom:
            return None
    return {k: Fraction(top, bottom) for k, top in enumerate(tops)}


def _whole(row: Row, side: int | Fraction) -> Equation:
    factor = math.lcm(*(number.denominator for number in row.values()))
    return {k: int(number * factor) for k, number in row.items()}, side * factor


def _by_lifting(equations: list[Equation]) -> tuple[list[int], int] | None:
    """Numerators and their denominator, by Dixon's method. No signal can stop that, so its work is bounded first."""
    from flint import fmpq, fmpq_mat

    order = len(equations)
    determinant_bits = sum(int(sum(x * x for x in row.values())).bit_length() for row, _ in equations) / 2
    if order**2 * determinant_bits > tuning.MOST_LIFTING_WORK:
        return None
    matrix = fmpq_mat(order, order)
    for i, (row, _) in enumerate(equations):
        for j, number in row.items():
            matrix[i, j] = number
    sides = fmpq_mat(order, 1, [fmpq(side.numerator, side.denominator) for _, side in equations])
    try:
        tops, bottom = matrix.solve(sides, algorithm="dixon").numer_denom()
    except ZeroDivisionError:
        return None
    return list(map(int, tops.entries())), int(bottom)
