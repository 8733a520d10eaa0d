"""What a relaxation consists of: cheap to make, and the same on every rank."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.exact import Square
from hpcpoly.polynomial.matrices import place_of
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model

Kind = Literal["unconstrained", "sphere", "constrained"]
# Places in a minimisation's `Goal.multipliers`. The model's inequalities, equalities and matrices follow.
ONE, NORMALISER, FIRST_CONSTRAINT = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Goal:
    """The sum-of-squares program of one order, before its bases are chosen.

    Maximise Σ gainⱼ·γⱼ such that target − Σ γⱼ·νⱼ = Σ g·(sum of squares) + Σ h·q. Its `multipliers` are 1, the νⱼ, the
    g, the h and the entries of the model's matrices. Each matrix G adds ⟨G, S⟩, where the matrix S is a sum of squares.
    A minimisation has one γ, and on its feasible set target + squares = ν·f.
    """

    model: Model
    kind: Kind
    order: int
    target: Table  # only this rank's terms if the model is sharded
    multipliers: Table
    power: int  # of 1 + |x|², or of the sphere's form, in ν
    squares: tuple[Square, ...] = ()  # forced ones, which have been taken from the target
    gains: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def unknowns(self) -> range:
        """The places of the νⱼ."""
        return range(NORMALISER, NORMALISER + len(self.gains))

    @property
    def normaliser(self) -> Table:
        """The νⱼ."""
        return self.multipliers.take(self.unknowns)

    @property
    def inequalities(self) -> range:
        return range(self.unknowns.stop, self.unknowns.stop + len(self.model.inequalities))

    @property
    def equalities(self) -> range:
        return range(self.inequalities.stop, len(self.multipliers) - len(self.model.matrices.entries))

    @property
    def matrices(self) -> Ints:
        """The place of each one's first entry, which stands for it as the multiplier of a block."""
        return self.equalities.stop + self.model.matrices.starts[:-1]


@dataclass(frozen=True, eq=False)
class Plan:
    """A goal with its monomials chosen: those of each q, and a basis for each Gram matrix.

    The SDP's free numbers are the γⱼ, and then the q's coefficients.
    """

    goal: Goal
    free_multipliers: Ints
    free_monomials: Ints
    block_multipliers: Ints
    block_offsets: Ints
    basis: Ints
    cliques: tuple[Ints, ...]  # the sets of variables that share a moment matrix
    complete: bool  # every monomial of the right degree is a row
    reductions: tuple[str, ...] = ()
    # If the model has matrices: for each basis monomial, its row in its block's matrix, or 0 under a scalar.
    basis_components: Ints | None = None

    @property
    def sizes(self) -> Ints:
        return np.diff(self.block_offsets)

    @property
    def free(self) -> int:
        return len(self.free_multipliers)

    @cached_property
    def monomials(self) -> Ints:
        """By index, as `parallel.layout` counts them: those of the free numbers, then the bases."""
        return mono.stack([self.free_monomials, self.basis])

    @cached_property
    def multipliers(self) -> Ints:
        """By index."""
        return np.concatenate((self.free_multipliers, np.repeat(self.block_multipliers, self.sizes)))

    @cached_property
    def components(self) -> Ints:
        """By index."""
        own = np.zeros(len(self.basis), dtype=np.int64) if self.basis_components is None else self.basis_components
        return np.pad(own, (self.free, 0))

    @cached_property
    def diagonal_multipliers(self) -> Ints:
        """By index, the polynomial that multiplies its diagonal entry."""
        if self.basis_components is None:
            return self.multipliers
        return np.asarray(self.multipliers + place_of(self.components, self.components))

    @property
    def is_matrix_block(self) -> Bools:
        return np.asarray(self.block_multipliers >= self.goal.equalities.stop)

    def entry_multipliers(self, left: Ints, right: Ints) -> Ints:
        """The polynomial that multiplies each of these entries."""
        if self.basis_components is None:
            return self.multipliers[left]
        return np.asarray(self.multipliers[left] + place_of(self.components[left], self.components[right]))

    @cached_property
    def partners(self) -> Ints:
        """By index, an entry's second factor: 1 for a free number, which has only one monomial."""
        return mono.stack([np.zeros((self.free, 1), dtype=np.int32), self.basis], self.monomials.shape[1])

    def regrouped(self, members: Ints, groups: Ints, reduction: str) -> "Plan":
        """New blocks: basis monomial members[k] goes to the part of its block that is labelled groups[k]."""
        blocks = owners_of(self.block_offsets)[members]
        order = np.lexsort((members, groups, blocks))
        blocks, groups = blocks[order], groups[order]
        begins = np.ones(len(order), dtype=bool)
        begins[1:] = (blocks[1:] != blocks[:-1]) | (groups[1:] != groups[:-1])
        if begins.sum() == len(self.sizes) and len(members) == len(self.basis):
            return self
        return replace(
            self,
            block_multipliers=self.block_multipliers[blocks[begins]],
            block_offsets=np.append(np.flatnonzero(begins), len(order)),
            basis=self.basis[members[order]],
            basis_components=None if self.basis_components is None else self.basis_components[members[order]],
            complete=False,
            reductions=tuple(dict.fromkeys((*self.reductions, reduction))),
        )

    def with_free(self, keep: Bools) -> "Plan":
        return replace(self, free_multipliers=self.free_multipliers[keep], free_monomials=self.free_monomials[keep])


def assemble(goal: Goal, parts: list[tuple[int, Ints]], cliques: tuple[Ints, ...], complete: bool) -> Plan:
    """A plan from (multiplier, monomials) pairs: a basis for an inequality or 1, the terms of q for an equality.

    A matrix's basis is repeated for each of its rows.
    """
    equalities = goal.equalities
    free = [part for part in parts if part[0] in equalities]
    owners = np.repeat([multiplier for multiplier, _ in free], [len(terms) for _, terms in free])
    blocks = [part for part in parts if part[0] not in equalities and len(part[1])]
    components = None
    if goal.model.matrices:
        orders = dict(zip(goal.matrices.tolist(), goal.model.matrices.orders.tolist(), strict=True))
        components = np.concatenate([np.arange(orders.get(g, 1)).repeat(len(basis)) for g, basis in blocks])
        blocks = [(g, np.tile(basis, (orders.get(g, 1), 1))) for g, basis in blocks]
    return Plan(
        goal,
        np.append(goal.unknowns, owners).astype(np.int64),
        mono.stack([np.zeros((len(goal.gains), 1), dtype=np.int32), *(terms for _, terms in free)]),
        np.array([multiplier for multiplier, _ in blocks], dtype=np.int64),
        offsets_of([len(basis) for _, basis in blocks]),
        mono.stack([basis for _, basis in blocks]),
        cliques,
        complete,
        basis_components=components,
    )
