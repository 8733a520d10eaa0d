"""An SOS program as it was written: claims about polynomials whose coefficients are affine in some unknowns."""

from dataclasses import dataclass
from functools import cached_property

from hpcpoly.arrays import Bools, Ints, offsets_of
from hpcpoly.polynomial.written import WrittenProblem

LOWEST_ORDER = -1


@dataclass(frozen=True, eq=False)
class Program:
    """Claim k says that a matrix of order sizes[k] is semidefinite on a set, or that one polynomial is zero.

    The written problem's first constraints are the claims' entries, row by row. The later ones describe the sets.
    """

    written: WrittenProblem  # its last variables are the unknowns
    unknowns: int
    sizes: Ints
    orders: Ints  # of each claim's sums of squares, or LOWEST_ORDER
    set_offsets: Ints  # claim k's set has the constraints set_offsets[k] to set_offsets[k + 1]
    listed: Bools  # the claims whose decompositions an answer shows
    has_objective: bool
    multiplies_bounds: bool = True  # whether l ≤ x ≤ u also gives a multiplier to (x − l)(u − x)

    @property
    def variables(self) -> int:
        """How many are no unknowns."""
        return len(self.written.names) - self.unknowns

    @property
    def unknown_names(self) -> tuple[str, ...]:
        return self.written.names[self.variables :]

    @cached_property
    def entry_offsets(self) -> Ints:
        return offsets_of(self.sizes**2)

    @cached_property
    def tag_offsets(self) -> Ints:
        """Each row of each claim has a *tag*: a further variable, numbered after the problem's own."""
        return self.variables + 1 + offsets_of(self.sizes)

    @property
    def is_equation(self) -> Bools:
        return self.written.equalities[self.entry_offsets[:-1]]
