"""What a problem may hold beyond polynomials. Each operation gives the value of one hidden variable."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, owners_of, ranges
from hpcpoly.polynomial.matrices import order_of
from hpcpoly.polynomial.table import Table

# docs/internals/lifting.md defines each kind, and docs/internals/matrix-inequalities.md the last.
QUOTIENT, POWER, ABS, MAX, MIN, SWITCH, SEMIDEFINITE = range(7)
HALF = Fraction(1, 2)
MAX_EXPONENT, MAX_EXPONENT_BITS = 1000, 128
_PLAIN_DENOMINATOR = 1000


@dataclass(frozen=True, eq=False)
class Operations:
    """Operation k has the operands starts[k] to starts[k + 1], which are written polynomials.

    They depend, directly or through brackets, on no hidden variable but those of earlier operations.
    """

    kinds: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    starts: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    operands: Table = field(default_factory=lambda: Table.stack([]))
    equalities: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))  # which conditions of a switch are = 0
    exponents: tuple[Fraction, ...] = ()  # one for each operation; 0 unless it is a power

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def owners(self) -> Ints:
        """For each operand, its operation."""
        return owners_of(self.starts)

    @property
    def are_computed(self) -> Bools:
        """Whose values follow from their operands. A switch is chosen, and a matrix's hidden variable is always 0."""
        return np.asarray(self.kinds < SWITCH)

    @cached_property
    def powers(self) -> Floats:
        """The exponents, rounded."""
        return np.array([float(exponent) for exponent in self.exponents])

    def operands_of(self, which: Ints) -> tuple[Ints, Ints]:
        """The numbers of these operations' operands, and how many each has."""
        counts = self.starts[which + 1] - self.starts[which]
        return ranges(self.starts[which], counts), counts

    def span(self, k: int) -> range:
        """The numbers of an operation's operands."""
        return range(int(self.starts[k]), int(self.starts[k + 1]))


def takes(kind: int, count: int) -> bool:
    """Whether an operation of this kind can have so many operands."""
    if kind == SEMIDEFINITE:
        return (order := order_of(max(count, 0))) > 1 and order * (order + 1) == 2 * count
    return count == 2 if kind == QUOTIENT else count == 1 if kind in (POWER, ABS) else count >= 1 + (kind != SWITCH)


def is_real_exponent(exponent: Fraction) -> bool:
    """Whether a power can have it. Whole exponents give products and quotients instead."""
    is_short = max(abs(exponent.numerator), exponent.denominator).bit_length() <= MAX_EXPONENT_BITS
    return exponent.denominator > 1 and abs(exponent) <= MAX_EXPONENT and is_short


def spelled(exponent: float) -> Fraction:
    """The fraction that a double stands for: 1/3 for the double nearest to a third, and else its shortest decimal."""
    plain = Fraction(exponent).limit_denominator(_PLAIN_DENOMINATOR)
    return plain if float(plain) == exponent else Fraction(repr(float(exponent)))


def hidden_names(taken: Collection[str], count: int) -> list[str]:
    """No user sees them, but they must differ from the user's."""
    mark = "#"
    while any(name.startswith(mark) for name in taken):
        mark += "#"
    return [f"{mark}{number}" for number in range(1, count + 1)]
