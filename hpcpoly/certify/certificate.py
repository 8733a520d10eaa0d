"""What a proof consists of. docs/internals/certificates.md gives the meaning of every field."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.exact import Number, Square
from hpcpoly.presolve.model import Derivation


@dataclass(frozen=True, eq=False)
class Identity:
    """The polynomial identity behind a bound: weight·(target − γ·ν) = Σ w·p² + Σ g·vᵀ(X − diag τ)v + Σ h·q + r.

    Monomials use the original variable numbers.
    """

    derivation: Derivation
    gamma: float
    weight: float
    sphere_fact: int  # -1 for the plain form
    power: int
    multiplier_variables: Ints
    block_offsets: Ints  # block k has the basis monomials block_offsets[k] to block_offsets[k + 1]
    block_facts: Ints  # rows of two facts whose product is g, with -1 for an absent factor
    block_balls: Ints  # a fact, or -1
    basis: Ints
    shifts: Floats  # τ, one per basis monomial
    free_facts: Ints  # one per term of the q's: the equality that it multiplies
    free_monomials: Ints
    # The coefficients of the q's, then each X in turn: its lower triangle, column by column.
    # A solve on several ranks holds only its own part here.
    entries: Floats
    squares: tuple[Square, ...] = ()  # the w·p²
    square_facts: Ints | None = None  # for each square, the two facts that multiply it, if any does
    corrections: tuple[tuple[int, Number], ...] = ()  # places in `entries`, and what rounding has left out there
    # For each basis monomial, its row in the matrix whose first fact its block names; -1 if that is no matrix.
    components: Ints | None = None


class TreeProof(Protocol):
    """The certificate of a tree, which is kept on disk."""

    def arrays(self) -> dict[str, Any]:
        """Collective. Those of docs/internals/tree-certificates.md, as a store takes them."""


@dataclass(frozen=True, eq=False)
class Ratio:
    """The proof for an objective that is one quotient. docs/internals/lifting.md gives the meaning of every field."""

    variable: int
    row: int
    sign: int
    level: float
    denominator: "Certificate"
    excess: "Certificate"


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim and its proof.

    It claims that the objective, negated for a maximisation, is at least `bound`; or that no point is feasible.
    """

    claim: Literal["bound", "infeasible"]
    bound: float
    identity: Identity | None  # None where a tree, a ratio or interval arithmetic on the written form gives the bound
    cutoff: float | None = None  # the identity may use "objective ≤ cutoff" as one more written constraint
    tree: TreeProof | None = None
    ratio: Ratio | None = None


def shared_out(certificate: Certificate | None, team: Team) -> Certificate | None:
    """From a whole certificate on every rank, one that holds only this rank's share of the entries."""
    if certificate is None or certificate.identity is None:
        return certificate
    entries = certificate.identity.entries
    return replace(certificate, identity=replace(certificate.identity, entries=entries[team.share(len(entries))]))
