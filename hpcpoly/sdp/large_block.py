"""One large block, whole or as this rank's columns of it. Most methods are those of `Stack`, for a batch of one."""

from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.dense import CHOLESKY_TILE, SPECTRUM_TILE, Dense, SharedDense
from hpcpoly.parallel.layout import LargePlace, Layout
from hpcpoly.parallel.pieces import Pieces
from hpcpoly.parallel.products import Products, SharedProducts
from hpcpoly.sdp.packed import ROOT_TWO, Packed
from hpcpoly.sdp.spectrum import SmallSide, Tridiagonal
from hpcpoly.sdp.stack import Derivative


class LargeBlock:
    """One block of the cone that is worked on by itself, on one rank or spread over several."""

    def __init__(self, layout: Layout, place: LargePlace) -> None:
        triangle, grid = place.triangle, place.grid
        self.span, self.blocks, self.size = place.span, np.array([place.block]), triangle.order
        self.indices = layout.index_offsets[self.blocks, None] + np.arange(self.size)
        self.team, self._triangle = triangle.team, triangle
        self.has_every_rank = triangle.team.size == layout.team.size
        self.products = SharedProducts(triangle, grid) if grid else Products(Pieces(triangle))
        self._for_cholesky, self._for_spectra = (
            SharedDense(triangle, grid, tile) if grid else Dense(self.products.pieces)
            for tile in (CHOLESKY_TILE, SPECTRUM_TILE)
        )

    def matrix(self, packed: Floats) -> Packed:
        return Packed(self._triangle, packed)

    def diagonals(self, packed: Floats) -> Floats:
        return self.matrix(packed).diagonal()[None]

    def add_diagonals(self, packed: Floats, values: Floats) -> None:
        self.matrix(packed).add_diagonal(values[0])

    def scale(self, packed: Floats, factors: Floats) -> None:
        self.matrix(packed).scale(factors[0])

    def times(self, packed: Floats, thin: Floats) -> Floats:
        return self.matrix(packed).times(thin[0])[None]

    def add_products(self, packed: Floats, left: Floats, right: Floats) -> None:
        self.matrix(packed).add_outer(np.hstack((left[0], right[0])), np.hstack((right[0], left[0])))

    def smallest_eigenvalues(self, packed: Floats) -> Floats:
        return np.array([self._tridiagonal(packed, np.float64).smallest_eigenvalue()])

    def is_definite(self, packed: Floats, margins: Floats, weighted: bool = True) -> bool:
        """In the precision of the entries."""
        dense, diagonal = self._for_cholesky, self.matrix(packed).diagonal() - margins[0]
        piece = dense.pieces.unpacked(packed, 1 / ROOT_TWO if weighted else 1.0, packed.dtype, diagonal)
        # Some builds of LAPACK let a NaN pivot pass.
        return bool(dense.cholesky(piece) and np.isfinite(dense.pieces.largest_diagonal(piece)))

    def project(self, packed: Floats, single: bool, differentiable: bool) -> SmallSide:
        """Works through the smaller side of the spectrum: W₊ is either that side, or W less that side."""
        form = self._tridiagonal(packed, np.float32 if single else np.float64)
        side = form.small_side(differentiable)
        if side.positive:
            packed[:] = 0
        if not differentiable and (piece := side.into_matrix(form.reflectors)) is not None:
            form.dense.pieces.add_to_packed(piece, ROOT_TWO, 1.0, packed)
        else:
            for values, vectors in side.panels():
                self.matrix(packed).add_outer(vectors, vectors * np.abs(values))
        return side

    def derivative(self, side: SmallSide) -> Derivative:
        """That of the projection which has this smaller side."""
        return lambda direction: self._differentiate(side, direction)

    def _differentiate(self, side: SmallSide, packed: Floats) -> None:
        sign = 1.0 if side.positive else -1.0
        in_one_panel = len(side.values) <= side.PANEL
        direction = packed if in_one_panel and not side.positive else packed.copy()
        if side.positive:
            packed[:] = 0
        for values, vectors in side.panels():
            partners = side.weigh(values, self.times(direction, vectors[None])[0])
            self.add_products(packed, sign * partners[None], vectors[None])

    def _tridiagonal(self, packed: Floats, dtype: Any) -> Tridiagonal:
        dense = self._for_spectra
        return Tridiagonal(dense, dense.pieces.unpacked(packed, 1 / ROOT_TWO, dtype, self.matrix(packed).diagonal()))
