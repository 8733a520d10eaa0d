"""The rational solution of a well-conditioned linear system, by iterative refinement with exact residuals.

Each solve in doubles gives some more bits of the solution, and continued fractions find the rationals behind them
(Z. Wan, "An algorithm to solve integer linear systems exactly using numerical methods", 2006).
"""

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import lapack

from hpcpoly import stopping
from hpcpoly.arrays import offsets_of
from hpcpoly.polynomial.exact import Number
from hpcpoly.tuning import matrices as tuning

_BITS_PER_STEP = 24


def solve_exactly(equations: list[dict[int, Number]], sides: list[Number], square: list[int]) -> list[Fraction] | None:
    """A solution of all the equations, which those numbered in `square` determine. None if none is found."""
    if not square:
        return None if any(sides) else []
    factors = [math.lcm(*(number.denominator for number in equation.values())) for equation in equations]
    whole = [
        {k: int(number * factor) for k, number in own.items()} for own, factor in zip(equations, factors, strict=True)
    ]
    scaled = [Fraction(side * factor) for side, factor in zip(sides, factors, strict=True)]
    common = math.lcm(*(side.denominator for side in scaled))
    right = [int(side * common) for side in scaled]
    try:
        found = _solved([whole[k] for k in square], [right[k] for k in square])
    except (OverflowError, ValueError):  # a number beyond the doubles, or a singular matrix
        return None
    if found is None or not _holds(whole, right, *found):
        return None
    return [Fraction(top, found[1] * common) for top in found[0]]


def _solved(rows: list[dict[int, int]], right: list[int]) -> tuple[list[int], int] | None:
    """Numerators and their denominator."""
    if not all(any(row.values()) for row in rows):
        return None
    units = np.array([max(map(abs, row.values())) for row in rows], dtype=object)
    columns, starts = np.array([k for row in rows for k in row]), offsets_of([len(row) for row in rows])
    numbers, matrix = np.array([x for row in rows for x in row.values()], dtype=object), np.zeros((len(rows),) * 2)
    owners = np.repeat(np.arange(len(rows)), np.diff(starts))
    matrix[owners, columns] = (numbers / units[owners]).astype(float)
    factor, pivots, _ = lapack.dgetrf(matrix)

    # By Hadamard's bound on the determinant, this many bits fix the rationals.
    enough = sum(sum(x * x for x in row.values()).bit_length() for row in rows) + 8 * _BITS_PER_STEP
    most = min(enough // _BITS_PER_STEP, tuning.MOST_EXACT_PRODUCTS // len(numbers))
    residual, total, due = np.array(right, dtype=object), np.zeros(len(rows), dtype=object), 8
    for step in range(1, most + 1):
        stopping.check()
        residual <<= _BITS_PER_STEP
        solution = lapack.dgetrs(factor, pivots, (residual / units).astype(float))[0]
        digits = np.array([round(x) for x in solution.tolist()], dtype=object)
        residual -= np.add.reduceat(numbers * digits[columns], starts[:-1])
        total = (total << _BITS_PER_STEP) + digits
        if step in (due, most):
            due, found = 2 * due, _rationals(total.tolist(), step * _BITS_PER_STEP)
            if found and _holds(rows, right, *found):
                return found
    return None


def _rationals(approximations: list[int], bits: int) -> tuple[list[int], int] | None:
    """Over one denominator, of under half as many bits as the approximations have after their point."""
    denominator, limit = 1, 1 << (bits // 2 - 2 * _BITS_PER_STEP)
    for approximation in approximations:
        stopping.check()
        # Most are whole already, once they are multiplied by the denominators of those before them.
        miss = (approximation * denominator + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
        if abs(miss) > denominator << 2 * _BITS_PER_STEP:
            if denominator >= limit:
                return None
            nearest = Fraction(miss, 1 << bits).limit_denominator(limit // denominator)
            if nearest.denominator == 1:
                return None
            denominator *= nearest.denominator
    return [(approximation * denominator + (1 << bits - 1)) >> bits for approximation in approximations], denominator


def _holds(rows: list[dict[int, int]], right: list[int], tops: list[int], bottom: int) -> bool:
    return all(sum(x * tops[k] for k, x in row.items()) == side * bottom for row, side in zip(rows, right, strict=True))
