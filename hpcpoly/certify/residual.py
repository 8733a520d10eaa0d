"""The residual of a polynomial identity, with a rigorous bound on it.

Here a block vector holds the Gram entries themselves, with no scaling and no √2. The blocks whose multiplier is 1 are
*plain*, and take up the residual. docs/internals/certificates.md defines ρ, S and Ê.
"""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import inner_kernel, kernel
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.relax.relaxation import Relaxation

_UNDERFLOW = 2.0**-1000
_EXPONENT_BITS = 0x7FF << 52


@dataclass(frozen=True, eq=False)
class Residual:
    """The coefficients r by which the two sides of an identity differ."""

    shares: Floats  # by row, r/S to within rounding; 0 where S is 0
    stray: Floats  # by row, ρ ≥ |r| where S is 0, and 0 elsewhere
    disturbances: Floats  # by index and on every rank, at least Σⱼ|Êᵢⱼ|, but for underflow


class ExactRows:
    """A relaxation's rows on unscaled Gram entries, for residuals with rigorous error bounds."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._sdp = relaxation, relaxation.sdp

    def residual(self, entries: Floats, shifts: Floats, scales: Floats) -> Residual:
        """target − A(X − diag τ), where τ ≥ 0.

        Each term is split into a high part on a grid so coarse that its row's sum is exact in any order, and a low part
        so small that the rounding of its sum is negligible. So ranks and threads may sum in any order.
        """
        sdp, rows, extras = self._sdp, self._sdp.rows, self._sdp.extras
        own = entries[extras.entries]
        taus = np.where((extras.left == extras.right) & (extras.left >= sdp.cone.layout.free), shifts[extras.left], 0.0)
        sizes = np.abs(own) + taus

        def measure(share: Columns, first: int, out: list[Floats]) -> None:
            _measure(share.offsets, share.indices, sdp.mapped, sdp.targets, entries, shifts, scales, first, *out)

        magnitude, terms, spread = sdp.map.scattered(measure, 3)
        np.add.at(magnitude, sdp.extra_targets, np.abs(extras.values) * sizes)
        np.add.at(terms, sdp.extra_targets, 1.0)
        owned_magnitude = rows.summed(magnitude)
        in_threads(lambda span: _add_sizes(owned_magnitude[span], sdp.b[span]), spans(len(sdp.b)))
        rows.refreshed(magnitude)

        def split(share: Columns, first: int, out: list[Floats]) -> None:
            _split(share.offsets, share.indices, sdp.mapped, sdp.targets, entries, shifts, magnitude, first, *out)

        high, low = sdp.map.scattered(split, 2)
        _split_listed(extras.values * (own - taus), sdp.extra_targets, magnitude, high, low)
        by_row = [sdp.b, self._doubt(sizes), owned_magnitude, *map(rows.summed, (terms, spread, high, low))]
        in_threads(lambda span: _conclude(*(part[span] for part in by_row)), spans(len(sdp.b)))
        return Residual(high[rows.own], owned_magnitude, self._row_sums(rows.refreshed(low)))

    def absorb(self, entries: Floats, residual: Residual, scales: Floats) -> None:
        """X += E, to within rounding."""
        sdp, foreign = self._sdp, self._sdp.rows.foreign_values(residual.shares)
        sdp.map.spread(residual.shares, foreign, scales * sdp.mapped, 1.0, 1.0, entries, entries)

    def _doubt(self, sizes: Floats) -> Floats:
        """By row, what the radii of the target and the multipliers add to ρ. Empty if there are none."""
        relaxation, sdp = self._relaxation, self._sdp
        radii, doubt = relaxation.goal.multipliers.radii, relaxation.b_radii
        if radii is None:
            return np.zeros(0) if doubt is None else doubt
        ghosts = np.bincount(sdp.extra_targets, 2 * radii[relaxation.extra_terms] * sizes, sdp.rows.ghost_count)
        return sdp.rows.summed(ghosts.astype(float, copy=False)) + (0.0 if doubt is None else doubt)

    def _row_sums(self, ghosts: Floats) -> Floats:
        """By index, the sum of the ghosts' nonnegative values along that row of a plain block, rounded up."""
        sdp = self._sdp
        parts = in_threads(
            lambda share: _row_sums(share.offsets, share.indices, sdp.mapped, sdp.targets, ghosts),
            sdp.map.columns.shares(),
        )
        return 1.005 * sdp.cone.team.sum_array(sum(parts[1:], parts[0]))


# A plain entry off the diagonal occurs twice in its row. The outputs start at the ghost numbered `first`.


@kernel
def _measure(
    offsets: Ints,
    indices: Ints,
    plain: Bools,
    targets: Ints,
    entries: Floats,
    shifts: Floats,
    scales: Floats,
    first: int,
    magnitude: Floats,
    terms: Floats,
    spread: Floats,
) -> None:
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        if plain[j]:
            magnitude[targets[start] - first] += abs(entries[start]) + shifts[j]
            terms[targets[start] - first] += 1.0
            spread[targets[start] - first] += scales[j] * scales[j]
            across = 2 * scales[j]
            for i in range(1, offsets[c + 1] - start):
                k = np.uint64(start + i)
                row = np.uint64(targets[k] - first)
                magnitude[row] += 2 * abs(entries[k])
                terms[row] += 2.0
                spread[row] += across * scales[np.uint64(j + i)]


@kernel
def _add_sizes(totals: Floats, values: Floats) -> None:
    for k in range(len(values)):
        totals[k] += abs(values[k])


@inner_kernel
def _grid(magnitude: float) -> float:
    """The power of two in (4, 8] times the magnitude. It is 0 below the normal numbers, whose sums are exact anyway."""
    return 8 * float(np.int64(np.float64(magnitude).view(np.int64) & _EXPONENT_BITS).view(np.float64))


@kernel
def _split(
    offsets: Ints,
    indices: Ints,
    plain: Bools,
    targets: Ints,
    entries: Floats,
    shifts: Floats,
    magnitude: Floats,
    first: int,
    high: Floats,
    low: Floats,
) -> None:
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        if plain[j]:
            for i in range(offsets[c + 1] - start):
                k = np.uint64(start + i)
                term, grid = 2 * entries[k] if i else entries[k] - shifts[j], _grid(magnitude[np.uint32(targets[k])])
                part, row = (term + grid) - grid, np.uint64(targets[k] - first)
                high[row] += part
                low[row] += term - part


@kernel
def _split_listed(terms: Floats, targets: Ints, magnitude: Floats, high: Floats, low: Floats) -> None:
    for k in range(len(targets)):
        row = targets[k]
        grid = _grid(magnitude[row])
        part = (terms[k] + grid) - grid
        high[row] += part
        low[row] += terms[k] - part


@kernel
def _conclude(
    b: Floats, doubt: Floats, magnitude: Floats, terms: Floats, spread: Floats, high: Floats, low: Floats
) -> None:
    """Leaves r/S in `high`, ρ/S in `low`, and the stray ρ in `magnitude`."""
    for k in range(len(b)):
        value, count = (b[k] - high[k]) - low[k], terms[k] + 1
        # Four roundings touch a term: X − τ, the product, and the two subtractions. The checker is owed eight.
        bound = abs(value) + 8 * UNIT_ROUNDOFF * magnitude[k] + 4 * (count * UNIT_ROUNDOFF) ** 2 * _grid(magnitude[k])
        bound += (doubt[k] if len(doubt) else 0.0) + (count * _UNDERFLOW if count > 1 else 0.0)
        bound *= 1 + 2.0**-20
        if spread[k] > 0:
            high[k], low[k], magnitude[k] = value / spread[k], bound / spread[k], 0.0
        else:
            high[k], low[k], magnitude[k] = 0.0, 0.0, bound


@kernel
def _row_sums(offsets: Ints, indices: Ints, plain: Bools, targets: Ints, ghosts: Floats) -> Floats:
    sums = np.zeros(len(plain))
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        if plain[j]:
            total = ghosts[targets[start]]
            for i in range(1, offsets[c + 1] - start):
                value = ghosts[np.uint32(targets[np.uint64(start + i)])]
                sums[np.uint64(j + i)] += value
                total += value
            sums[j] += total
    return sums
