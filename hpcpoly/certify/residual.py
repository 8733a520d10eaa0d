"""The residual of a polynomial identity, with a rigorous bound on it.

Here a block vector holds the Gram entries themselves, with no scaling and no √2.
"""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.operator import Operator

_UNDERFLOW = 2.0**-1000


@dataclass(frozen=True, eq=False)
class Residual:
    """The coefficients by which the two sides of an identity differ."""

    value: Floats  # by row, to within rounding
    bound: Floats  # ρ: at least the exact residual's size


class ExactRows:
    """A relaxation's rows on unscaled Gram entries, for residuals with rigorous error bounds."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._sdp = relaxation, relaxation.sdp
        cone = self._sdp.cone
        # How often each entry of a block with the multiplier 1 occurs in its row; 0 for all other entries.
        counts = np.full(cone.layout.length, 2.0)
        cone.add_diagonal(counts, -np.ones(len(self._sdp.mapped)))
        cone.scale(counts, self._sdp.mapped.astype(float))
        self._counts = counts.astype(np.float32)

    def plain_sums(self, vector: Floats) -> Floats:
        """By row, the sum of the entries of the blocks with the multiplier 1."""
        return self._plain(vector)

    def plain_entries(self, rows: Floats) -> Floats:
        """For each entry of those blocks, its row's value."""
        result = self._plain.adjoint(rows)
        return np.divide(result, self._counts, out=result, where=self._counts > 0)

    def residual(self, entries: Floats, shifts: Floats) -> Residual:
        """target − A(X − diag τ).

        Each term is split into a high part on a grid so coarse that its row's sum is exact in any order, and a low part
        so small that the rounding of its sum is negligible.
        """
        sdp, rows = self._sdp, self._sdp.rows
        vector = np.abs(entries)
        sdp.cone.add_diagonal(vector, shifts)
        magnitude = self._with_extras(np.abs(sdp.extras.values))(vector) + np.abs(sdp.b)
        radii = self._relaxation.goal.multipliers.errors[self._relaxation.extra_terms]
        doubt = rows.summed(
            np.bincount(sdp.extra_targets, 2 * radii * vector[sdp.extras.entries], rows.ghost_count).astype(float)
        )
        vector[:] = 1
        terms = self._with_extras(np.ones(len(radii)))(vector) + 1

        grid = np.ldexp(1.0, np.frexp(magnitude)[1] + 2)
        np.copyto(vector, entries)
        sdp.cone.add_diagonal(vector, -shifts)
        ghost_grid, high, low = rows.to_ghosts(grid), np.zeros(rows.ghost_count), np.zeros(rows.ghost_count)
        _split_sums(vector, self._counts, sdp.targets, ghost_grid, high, low)
        _split_sums(vector[sdp.extras.entries], sdp.extras.values, sdp.extra_targets, ghost_grid, high, low)
        del vector, ghost_grid
        value = (sdp.b - rows.summed(high)) - rows.summed(low)

        # Four roundings touch a term: X − τ, the product, and the two subtractions. The checker is owed eight.
        bound = (
            np.abs(value) + 8 * UNIT_ROUNDOFF * magnitude + 4 * (terms * UNIT_ROUNDOFF) ** 2 * grid * (magnitude > 0)
        )
        bound += doubt + terms * _UNDERFLOW * (terms > 1)
        if self._relaxation.b_radii is not None:
            bound += self._relaxation.b_radii
        return Residual(value, bound * (1 + 2.0**-20))

    @property
    def _plain(self) -> Operator:
        return self._with_extras(np.zeros(len(self._sdp.extra_targets)))

    def _with_extras(self, weights: Floats) -> Operator:
        return self._sdp.operator(np.ones(len(self._sdp.mapped)), 2.0, weights)


@kernel
def _split_sums(vector: Floats, weights: Floats, targets: Ints, grid: Floats, high: Floats, low: Floats) -> None:
    for k in range(len(targets)):
        row, term = targets[k], weights[k] * vector[k]
        part = (term + grid[row]) - grid[row]
        high[row] += part
        low[row] += term - part
