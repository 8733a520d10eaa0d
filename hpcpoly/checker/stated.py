"""Reads and validates what a problem may hold beyond polynomials. docs/internals/lifting.md gives the meaning."""

import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcpoly.checker.limits import require
from hpcpoly.checker.reading import BINARY, REAL, Arrays, Problem, Table, integers, ratios

HIDDEN, COSINE, SINE, REAL_PART, IMAGINARY_PART = range(4, 9)
QUOTIENT, POWER, ABS, MAX, MIN, SWITCH, SEMIDEFINITE = range(7)
MAX_PART = 100  # of an exponent whose power is written as a polynomial equation
_OPERAND_COUNTS = {QUOTIENT: (2, 2), POWER: (1, 1), ABS: (1, 1), SWITCH: (1, math.inf)}


class Operation(NamedTuple):
    """What defines the hidden variable w."""

    kind: int
    w: int
    operands: range  # polynomials of the problem's table of operands
    exponent: Fraction

    @property
    def order(self) -> int:
        """Of the symmetric matrix whose lower triangle the operands are, row by row."""
        return math.isqrt(2 * len(self.operands))

    def entry(self, i: int, j: int) -> int:
        return self.operands[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]


class Angle(NamedTuple):
    """The variables `cosine` and `cosine + 1`, and the limits of their angle."""

    cosine: int
    lower: float
    upper: float


class Stated(Problem):
    """The problem as the user stated it.

    As a Problem it is a relaxation: switches are binary, and other hidden variables, cosines and sines are free.
    """

    last_domain = IMAGINARY_PART

    def __init__(self, source: Arrays) -> None:
        super().__init__(source)
        codes = self.domains
        self.needs_lifting = bool((codes >= HIDDEN).any())
        self.operations: list[Operation] = []
        if "operations/kinds" in source:
            self._read_operations(source)
        self.visible = self.variables - len(self.operations)
        is_last = np.arange(self.variables) >= self.visible
        require(((codes == HIDDEN) == is_last).all(), "the hidden variables are not those of the operations")
        for first, second in (COSINE, SINE), (REAL_PART, IMAGINARY_PART):
            is_paired = np.array_equal(np.flatnonzero(codes == first) + 1, np.flatnonzero(codes == second))
            require(is_paired, "an angle or a complex variable lacks a part")

        cosines = np.flatnonzero(codes == COSINE).tolist()
        self.angles = [Angle(k + 1, float(self.lower[k]), float(self.upper[k])) for k in cosines]
        self._user_numbers = np.cumsum((codes != SINE) & (codes != IMAGINARY_PART))
        free = np.isin(codes, (HIDDEN, COSINE, SINE))
        self.lower, self.upper = np.where(free, -np.inf, self.lower), np.where(free, np.inf, self.upper)
        self.domains = np.where(codes >= HIDDEN, REAL, codes)
        self.domains[[w - 1 for kind, w, _, _ in self.operations if kind == SWITCH]] = BINARY

    @property
    def term_count(self) -> int:
        return super().term_count + (int(self.operands.offsets[-1]) if self.operations else 0) + 3 * len(self.angles)

    def name(self, x: int) -> str:
        """For messages. An angle or a complex variable counts once."""
        return f"variable {self._user_numbers[x - 1]}" if x <= self.visible else "the choice of an either-or constraint"

    def _read_operations(self, source: Arrays) -> None:
        kinds = integers(source, "operations/kinds", (None,), QUOTIENT, SEMIDEFINITE).tolist()
        require(len(kinds) <= self.variables, "the hidden variables are not those of the operations")
        self.operands = Table(source, "operations/operands", self.first_definition + self.definitions.count - 1)
        count, first = self.operands.count, self.variables - len(kinds) + 1
        starts = integers(source, "operations/starts", (len(kinds) + 1,), 0, count).tolist()
        require(starts[0] == 0 and starts[-1] == count, "operations/starts does not span the operands")
        self.operand_equalities = integers(source, "operations/equalities", (count,), 0, 1, kinds="biu")
        exponents = ratios(source, "operations/exponents", len(kinds))
        for w, (kind, span, a) in enumerate(zip(kinds, pairwise(starts), exponents, strict=True), first):
            least, most = _OPERAND_COUNTS.get(kind, (2, math.inf))
            require(least <= span[1] - span[0] <= most, "an operation has the wrong number of operands")
            is_real = 1 < a.denominator < 2**128 and abs(a.numerator) < 2**128 and abs(a) <= 1000
            require(is_real if kind == POWER else not a, "an operation has the wrong exponent")
            self.operations.append(operation := Operation(kind, w, range(*span), a))
            is_triangle = operation.order * (operation.order + 1) == 2 * len(operation.operands)
            require(kind != SEMIDEFINITE or is_triangle, "an operation has the wrong number of operands")

        last = np.zeros(self.first_definition + self.definitions.count, dtype=np.int64)  # the last variable under each
        last[: self.variables + 1] = np.arange(self.variables + 1)
        for k in range(self.definitions.count):
            last[self.first_definition + k] = last[self.definitions.rows(k)].max(initial=0)
        results = np.repeat(np.arange(first, self.variables + 1), np.diff(starts))[self.operands.owners]
        require((last[self.operands.monomials] < results[:, None]).all(), "an operation uses itself or a later one")
