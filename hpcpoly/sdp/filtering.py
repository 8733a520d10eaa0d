"""A projection by matrix products: a polynomial in W that is close to max(W, 0) on W's spectrum."""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.parallel.products import Pause, Products
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.lanczos import RitzPairs, lanczos
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.packed import ROOT_TWO, SINGLE_NOISE, Packed
from hpcpoly.sdp.projector import Exact
from hpcpoly.sdp.ramp import Ramp, cheapest_ramp
from hpcpoly.sdp.stack import Derivative
from hpcpoly.timing import phase
from hpcpoly.tuning import projections as tuning


@dataclass(frozen=True)
class Filter:
    """Takes the lowest degree with the `relative` error in the smaller side, or else projects exactly.

    A side whose eigenvalues are all within `negligible` of zero is left out, and costs no product.
    """

    relative: float
    negligible: float
    last_resort: Exact
    monitor: Monitor  # it may stop the products, which leaves the matrix unfinished

    def __call__(self, block: LargeBlock, packed: Floats, differentiable: bool) -> Derivative | None:
        if differentiable or block.size < tuning.LEAST_FILTERED or not self._filter(block, block.matrix(packed)):
            return self.last_resort(block, packed, differentiable)
        return None

    @phase("matrix products")
    def _filter(self, block: LargeBlock, matrix: Packed) -> bool:
        """False, with the matrix unchanged, if no polynomial will do."""
        unit = matrix.norm() or 1.0
        bulk = matrix.in_single(1 / unit)
        values, vectors, low, high = _deflate(bulk)
        # W₊ is the negative side's mirror image added to W, or else the positive side alone.
        positive = high < -low
        near, far = (high, -low) if positive else (-low, high)
        piece, factor, slope = None, 0.0, 0.0
        if near > max(self.negligible / unit, SINGLE_NOISE * far):
            if (ramp := cheapest_ramp(near / far, self.relative)) is None:
                return False
            # t = stretch·bulk + kink takes the spectrum into [−2, 2], with the smaller side below the kink.
            quarter = far / (2 - ramp.kink)
            stretch = (-1 if positive else 1) / quarter
            stoppable = block.has_every_rank and block.size >= tuning.LEAST_STOPPABLE
            pause = self.monitor.stop_point if stoppable else lambda: None
            piece = _last_square(block.products, bulk, stretch, ramp, pause)
            factor, slope = ramp.weight * quarter, ramp.slope * quarter * stretch
            block.products.pieces.add_to_diagonal(piece, ramp.slope * ramp.kink / ramp.weight)
            # An eigenvalue that Lanczos's method missed is blown up by the polynomial.
            if not abs(factor) * block.products.pieces.largest_diagonal(piece) <= (1.1 + abs(slope)) * far:
                return False
        matrix.blend(0.0 if positive else 1.0, slope * unit, bulk)
        del bulk
        if piece is not None:
            block.products.pieces.add_to_packed(piece, ROOT_TWO * factor * unit, factor * unit, matrix.entries)
        chosen = values > 0 if positive else values < 0
        matrix.add_outer(vectors[:, chosen], vectors[:, chosen] * (unit * np.abs(values[chosen])))
        return True


def _deflate(matrix: Packed) -> tuple[Floats, Floats, float, float]:
    """Takes the outlying eigenpairs out of the matrix. Returns them, and the ends of the spectrum that is left."""
    values, vectors = np.zeros(0), np.zeros((matrix.order, 0))
    for attempt in range(tuning.MOST_DEFLATIONS + 1):
        for pairs in lanczos(matrix, tuning.LANCZOS_STEPS, attempt):
            outlying = _outliers(pairs) & (attempt < tuning.MOST_DEFLATIONS)
            if outlying.any():
                break
        if not outlying.any():
            break
        # A new run follows, as one run sees a repeated eigenvalue only once.
        found = pairs.vectors(outlying)
        matrix.add_outer(found, -found * pairs.values[outlying])
        values, vectors = np.append(values, pairs.values[outlying]), np.hstack((vectors, found))
    return values, vectors, *pairs.ends


def _outliers(pairs: RitzPairs) -> Bools:
    """The converged pairs at either end, where the spectrum would reach much less far without them."""
    values, outlying = pairs.values, np.zeros(len(pairs.values), dtype=bool)
    inner = np.flatnonzero(pairs.residuals > tuning.CONVERGED * np.abs(values))
    if not len(inner):
        return values != 0
    first, last = inner[0], inner[-1]
    outlying[:first] = values[0] < tuning.OUTLYING * min(0.0, values[first])
    outlying[last + 1 :] = values[-1] > tuning.OUTLYING * max(0.0, values[last])
    return outlying


def _last_square(products: Products, matrix: Packed, stretch: float, ramp: Ramp, pause: Pause) -> Floats:
    """The piece of the ramp's last z, at t = stretch·matrix + kink."""
    diagonal = stretch * matrix.diagonal() + ramp.kink + ramp.shift
    z, older = (
        products.pieces.unpacked(matrix.entries, stretch / ROOT_TWO, np.float32, diagonal),
        products.pieces.empty(np.float32),
    )
    for k, (kept, constant) in enumerate(ramp.squares):
        products.add_square(z, kept if k else 0.0, older, pause)
        products.pieces.add_to_diagonal(older, constant)
        z, older = older, z
    return z
