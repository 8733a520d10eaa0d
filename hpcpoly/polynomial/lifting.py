"""What a lifted problem remembers of the problem as it was stated. docs/internals/lifting.md defines the lifting."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial.operations import Operations


@dataclass(frozen=True, eq=False)
class Curves:
    """Relations w = vᵃ between variables, which are numbered from 1."""

    bases: Ints
    results: Ints
    exponents: tuple[Fraction, ...]
    is_open: Bools  # no polynomial constraint says the same

    def __len__(self) -> int:
        return len(self.exponents)

    @cached_property
    def powers(self) -> Floats:
        """The exponents, rounded."""
        return np.array([float(exponent) for exponent in self.exponents])

    def take(self, keep: Bools) -> "Curves":
        exponents = tuple(self.exponents[k] for k in np.flatnonzero(keep))
        return Curves(self.bases[keep], self.results[keep], exponents, self.is_open[keep])


NO_CURVES = Curves(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), (), np.zeros(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Lifting:
    """The lifted problem's first variables are the visible ones, and the next are those of the operations."""

    visible: int
    operations: Operations  # in the lifted problem's symbols
    levels: Ints  # for each operation, one more than the highest that its operands use
    extras: Ints  # for each operation, the first variable that it added, or 0
    first_rows: Ints  # for each operation the first constraint that it added, and then the next
    closed: Bools
    curves: Curves
    defining_rows: Ints  # constraints that hold wherever hidden variables are true and angles within their limits
    arcs: list[tuple[int, float, float]]  # for each angle with limits: its cosine's variable, and those limits
    # The bounds before any were derived.
    lower: Floats
    upper: Floats
    is_pushed_up: Bools  # for each operation, whether the objective or a constraint may gain from a larger value
    # The visible variables in the first denominator that is not seen to keep clear of 0.
    pole: tuple[str, ...] = ()

    @property
    def stated_rows(self) -> int:
        """How many of its first constraints are the user's."""
        return int(self.first_rows[0])

    def variable(self, operation: int) -> int:
        """Its number, from 1."""
        return self.visible + 1 + operation
