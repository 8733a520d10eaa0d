"""The polynomial that multiplies each Gram entry of an identity."""

from functools import reduce
from typing import Any

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.limits import require
from hpcpoly.checker.polynomials import ONE, Polynomial
from hpcpoly.checker.reading import Identity


def product_of_facts(derived: Derivation, *facts: int) -> Polynomial:
    factors = (derived.fact(number, equality=False) for number in facts if number >= 0)
    return derived.reduced(reduce(poly.multiply, factors, {(): ONE}))


class Multipliers:
    """A block has one g, or else a semidefinite matrix G. Then entry (i, j) has G(cᵢ, cⱼ), for the components c.

    Either way the block's sum is nonnegative, as vᵢ·vⱼ·G(cᵢ, cⱼ) is a semidefinite matrix on the feasible set.
    """

    def __init__(self, identity: Identity, derived: Derivation) -> None:
        blocks, components = identity.blocks, identity.components
        orders = np.zeros(len(identity.orders), dtype=np.int64)  # at least, of each block's matrix; 0 if it has none
        np.maximum.at(orders, blocks, components + 1)
        require(((components >= 0) == (orders[blocks] > 0)).all(), "a block has components for only some monomials")
        kinds, which = np.unique(np.column_stack((identity.block_facts, orders)), axis=0, return_inverse=True)
        self.polynomials: list[Polynomial] = []
        firsts = []
        for fact, second, order in kinds.tolist():
            firsts.append(len(self.polynomials))
            if order:
                is_matrix = second < 0 and order <= derived.matrices.get(fact, 0)
                require(is_matrix, "a block has components, but names no matrix of that order")
                self.polynomials += [derived.matrix_entry(fact, i, j) for i in range(order) for j in range(i + 1)]
            else:
                self.polynomials.append(product_of_facts(derived, fact, second))
        self._firsts = np.array(firsts, dtype=np.int64)[which.ravel()][blocks]
        self._components = np.maximum(components, 0).astype(np.int64)
        self.diagonal = self.of(np.arange(len(blocks)), np.arange(len(blocks)))

    def of(self, i: Any, j: Any) -> Any:
        """The places in `polynomials` for these pairs of basis monomials, each pair within one block."""
        a, b = self._components[i], self._components[j]
        return self._firsts[j] + np.maximum(a, b) * (np.maximum(a, b) + 1) // 2 + np.minimum(a, b)
