"""The rigorous test that Gram matrices stay definite once they take up an identity's residual.

docs/internals/certificates.md has the argument.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.residual import ExactRows
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.passes import weigh

# Smaller entries are set to zero, so that scaling by powers of two cannot underflow.
LEAST_ENTRY = 1e-150


@dataclass(frozen=True, eq=False)
class Allowances:
    """What rounding and the residual ask of some Gram matrices."""

    scales: Floats  # by index
    margins: Floats  # by index, for Cholesky's method on the scaled matrices
    stray_cost: float  # of the terms that no Gram entry takes up


class DefiniteTest:
    """Collective, and on unscaled entries."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._plan, self._cone = relaxation, relaxation.plan, relaxation.sdp.cone
        # Cholesky's error in a row grows with its depth in the block, and with the block's scaled trace.
        self.depths = np.arange(len(self._plan.monomials)) - self.by_index(self._cone.layout.index_offsets[:-1]) + 6

    def by_index(self, by_block: np.ndarray) -> Floats:
        return np.concatenate((np.zeros(self._plan.free), np.repeat(by_block, self._plan.sizes)))

    def scales(self, diagonal: Floats) -> Floats | None:
        """Powers of two that bring every diagonal entry near 1. A free number has the scale 1."""
        diagonal = np.concatenate((np.ones(self._plan.free), diagonal[self._plan.free :]))
        if not ((diagonal > 1e-140) & (diagonal < 1e140)).all():
            return None
        return np.ldexp(1.0, np.frexp(diagonal)[1] // 2)

    def allowances(
        self, entries: Floats, shifts: Floats, stray_cost: Callable[[Floats], float], may_move: bool = True
    ) -> Allowances | None:
        """A residual that would add much to the margins is first moved into the Gram matrices.

        `stray_cost` prices the bounds, by row, on the residual that no entry takes up.
        """
        layout, rows, diagonal = self._cone.layout, ExactRows(self._relaxation), self._cone.diagonal(entries)
        if (scales := self.scales(diagonal)) is None:
            return None
        traces = np.add.reduceat(diagonal / scales**2, layout.index_offsets[:-1]) if len(layout.sizes) else np.zeros(0)
        rounding = self.depths * UNIT_ROUNDOFF * self.by_index(traces)
        residual = rows.residual(entries, shifts, scales)
        if may_move and (residual.disturbances > rounding / 4).any():
            rows.absorb(entries, residual, scales)
            del residual
            tame = weigh(layout.columns, entries, np.ones(len(scales)), 1.0, LEAST_ENTRY)
            return self.allowances(entries, shifts, stray_cost, may_move=False) if self._cone.team.all(tame) else None
        # The checker's margin, and a little more, so that its own factorisation succeeds too.
        margins = 1.2 * (rounding + residual.disturbances) + 2.0**-800
        cost = 2 * stray_cost(residual.stray)
        return Allowances(scales, margins, cost) if np.isfinite(cost) and np.isfinite(margins).all() else None

    def passes(self, entries: Floats, allowances: Allowances) -> bool:
        # Powers of two scale exactly, both ways, since no entry is small or large enough to leave the range.
        weigh(self._cone.layout.columns, entries, 1 / allowances.scales)
        try:
            return self._cone.is_definite(entries, allowances.margins, weighted=False)
        finally:
            weigh(self._cone.layout.columns, entries, allowances.scales)
