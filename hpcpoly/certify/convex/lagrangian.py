"""The objective less exact multiples of the facts, about the minimiser, and the certificate that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints, offsets_of
from hpcpoly.certify.certificate import Certificate, Identity
from hpcpoly.certify.convex.gram import Squares
from hpcpoly.certify.convex.quadratics import Quadratics
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Number
from hpcpoly.presolve.model import Derivation

# Doubles of all sizes together hold about this many binary places.
MOST_BITS = 1700


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """Row 0 less Σ multipliers·rows, in the step from `derivation.centres`.

    Each later row is an inequality, a product of two, or an equality times 1 or a variable.
    """

    rows: Quadratics
    multipliers: list[Number]  # the first is 0
    facts: Ints  # two for each row, with -1 for none
    free: Bools  # whether its fact is an equality
    variables: Ints  # the variable that multiplies an equality, or 0
    derivation: Derivation

    @property
    def weights(self) -> list[Number]:
        return [1, *(-multiplier for multiplier in self.multipliers[1:])]

    def extended(
        self, rows: Quadratics, multipliers: list[Number], facts: Ints, variables: Ints | None = None
    ) -> Lagrangian:
        """With more rows: inequalities, or equalities times `variables`."""
        return Lagrangian(
            Quadratics.stack([self.rows, rows]),
            self.multipliers + multipliers,
            np.vstack((self.facts, facts)),
            np.append(self.free, np.full(rows.count, variables is not None)),
            np.append(self.variables, np.zeros(rows.count, dtype=np.int64) if variables is None else variables),
            self.derivation,
        )


def certificate_of(
    lagrangian: Lagrangian, constraints: int, squares_of: Callable[[Quadratics, Fraction], Squares | None]
) -> Certificate | None:
    """`constraints` counts the written ones.

    The identity is multiplied by the multipliers' common denominator, which makes each a sum of doubles.
    """
    multipliers = lagrangian.multipliers
    if any(value < 0 and not free for value, free in zip(multipliers, lagrangian.free, strict=True)):
        return None
    common = math.lcm(*{value.denominator for value in multipliers})
    common //= common & -common
    if common.bit_length() > MOST_BITS:
        return None
    weight = Fraction(common, 1 << (common.bit_length() // 2 if common >> 53 else common.bit_length() - 1))
    if (squares := squares_of(lagrangian.rows.combined([weight * w for w in lagrangian.weights]), weight)) is None:
        return None
    if not math.isfinite(squares.gamma):
        return None

    terms = [(row, part) for row, value in enumerate(multipliers) if value for part in _doubles(weight * value)]
    rows, values = np.array([row for row, _ in terms], dtype=np.int64), np.array([part for _, part in terms])
    facts, free, derivation = lagrangian.facts[rows], lagrangian.free[rows], lagrangian.derivation
    first, *rest = _doubles(weight)
    if rest:
        # The stored weight is one double. Multiples of the cutoff's fact, γ − f, make up the rest of it.
        steps = derivation.bound_steps.copy()
        steps[:, 3] += steps[:, 3] >= constraints
        derivation = replace(derivation, bound_steps=steps)
        facts = np.vstack((facts + (facts >= constraints), np.tile([constraints, -1], (len(rest), 1))))
        free, values = np.append(free, np.zeros(len(rest), dtype=bool)), np.append(values, rest)

    scalars = np.count_nonzero(~free)
    basis = np.concatenate((np.zeros(scalars, dtype=np.int64), *squares.bases)).astype(np.int32)[:, None]
    grams = (matrix[~np.tri(len(matrix), k=-1, dtype=bool)] for matrix in squares.matrices)
    identity = Identity(
        derivation=derivation,
        gamma=squares.gamma,
        weight=first,
        sphere_fact=-1,
        power=0,
        multiplier_variables=np.zeros(0, dtype=np.int64),
        block_offsets=offsets_of([1] * scalars + [len(symbols) for symbols in squares.bases]),
        block_facts=np.vstack((facts[~free], np.full((len(squares.bases), 2), -1))),
        block_balls=np.full(scalars + len(squares.bases), -1),
        basis=basis,
        shifts=np.zeros(len(basis)),
        free_facts=facts[free, 0],
        free_monomials=lagrangian.variables[rows[free[: len(rows)]]].astype(np.int32)[:, None],
        entries=np.concatenate((values[free], values[~free], *grams)),
    )
    return Certificate("bound", squares.gamma, identity, cutoff=squares.gamma if rest else None)


def _doubles(value: Number) -> Iterator[float]:
    """Doubles of its sign that add up to it exactly. Raises OverflowError if it leaves their range."""
    while value:
        stopping.check()
        part = exact.rounded(value, -1 if value > 0 else 1)
        if not 2.0**-1020 < abs(part) < 2.0**1020:
            raise OverflowError
        yield part
        value -= Fraction(part)
