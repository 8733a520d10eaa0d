"""Whether a quotient or a root makes much of a point's slight misses.

At a = 1e-15 and b = 0, a ≤ b holds but for rounding, and yet a/(a + b) is 1, where it could be 1/2 at most.
"""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.operations import QUOTIENT
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, evaluated
from hpcpoly.search.matrix_misses import MatrixMisses

# The longest move that a miss calls for, over the distance to an operand's zero: below the first it cannot matter, and
# above the second it does. In between it is taken for another scale, if the misses are slight for their own terms.
_HARMLESS, _HARMFUL, _SLIGHT = 1e-8, 1e-3, 1e-9
_ROOT_CHANGE = 1e-7
_DEEPEST = 32  # brackets


class Magnification:
    """Judges by first derivatives, with hidden variables taken as free."""

    def __init__(self, problem: WrittenProblem, matrix_misses: MatrixMisses | None) -> None:
        assert problem.lifting
        self._matrix_misses = matrix_misses
        self._problem, lifting, operations = problem, problem.lifting, problem.lifting.operations
        exponents = operations.powers
        is_pole = (operations.kinds == QUOTIENT) | (exponents < 0)
        # A root that is only pushed down gains nothing from being too large.
        own = np.flatnonzero(is_pole | ((exponents > 0) & (exponents < 1) & lifting.is_pushed_up))
        self._operands = operations.operands.take(operations.starts[own + 1] - 1)
        self._is_pole, self._variables = is_pole[own], lifting.variable(0) + own

    def is_material(self, symbols: Floats, excess: Floats, sizes: Floats) -> bool:
        """`excess` and `sizes` are those of the constraints."""
        if not (len(self._operands) and (len(missed := np.flatnonzero(excess > 0)) or self._matrix_misses)):
            return False
        slopes = self._symbol_slopes(symbols[HIGH])
        steepness = _steepest(self._problem.constraints.take(missed), symbols[HIGH], slopes)
        misses = np.hstack(([excess[missed], steepness, sizes[missed]], self._in_matrices(symbols, slopes)))
        if not misses.size:
            return False
        move, strain = (misses[0] / misses[1:]).max(axis=1)
        operands = evaluated(self._operands, symbols)
        shares = np.minimum(move * _steepest(self._operands, symbols[HIGH], slopes) / abs(operands[HIGH]), 1.0)
        strains = strain * operands[DEEP_SIZE] / abs(operands[HIGH])
        at_pole = (shares > _HARMFUL) | ((shares > _HARMLESS) & (strains > _SLIGHT))
        at_root = (shares > _HARMLESS) & (shares * symbols[HIGH, self._variables] > _ROOT_CHANGE)
        return bool(np.where(self._is_pole, at_pole, at_root).any())

    def _in_matrices(self, symbols: Floats, slopes: Floats) -> Floats:
        """A column for each that is missed: the excess, the steepness and the size of its worst row."""
        if self._matrix_misses is None:
            return np.zeros((3, 0))
        matrices, (weights, excess) = self._matrix_misses.matrices, self._matrix_misses.worst_rows(symbols)
        by_entry = _steepest(matrices.entries, symbols[HIGH], slopes), evaluated(matrices.entries, symbols)[DEEP_SIZE]
        found = np.array([excess, *(matrices.sums(abs(weights) * part) for part in by_entry)])
        # A constant matrix's rounding calls for no move.
        return found[:, (found > 0).all(axis=0)]

    def _symbol_slopes(self, values: Floats) -> Floats:
        """For each symbol, about how fast it changes as the variables do."""
        symbols, slopes = self._problem.symbols, np.zeros(len(values))
        slopes[1 : symbols.variables + 1] = 1.0
        for _ in range(min(int(symbols.depths.max(initial=0)), _DEEPEST)):
            slopes[symbols.first_definition :] = _steepest(symbols.definitions, values, slopes)
        return slopes


def _steepest(table: Table, values: Floats, slopes: Floats) -> Floats:
    """For each polynomial, the sum over its terms' factors of how fast they change it."""
    size, slope = abs(table.coefficients), np.zeros(len(table.coefficients))
    for column in table.monomials.T:
        size, slope = size * abs(values[column]), slope * abs(values[column]) + size * slopes[column]
    return table.sums(slope)
