"""What is known of an SOS program. docs/internals/sos-programs.md gives the meaning of every field."""

from dataclasses import dataclass

from hpcpoly.arrays import Ints
from hpcpoly.certify.certificate import Identity
from hpcpoly.polynomial.exact import Number, Polynomial


@dataclass(frozen=True, eq=False)
class Witness:
    """Values of the unknowns, and the identity for all claims at those values. Every rank holds all its entries."""

    unknowns: tuple[Number, ...]
    identity: Identity
    is_proven: bool
    residual: float  # the largest error in a coefficient, over the largest coefficient


@dataclass(frozen=True, eq=False)
class Refutation:
    """Functionals, by their values at monomials. Each shrinks the bases, and the last is negative on the claims."""

    functionals: tuple[Polynomial, ...]
    orders: Ints  # by claim


@dataclass(eq=False)
class Findings:
    """The best of each kind so far."""

    solution: Witness | None = None  # proven
    approximation: Witness | None = None
    ray: Witness | None = None  # proven, for the claims without their constant parts
    refutation: Refutation | None = None
    optimum: float | None = None  # as the solver estimates it
