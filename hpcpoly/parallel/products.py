"""The square of a symmetric matrix, by the BLAS: on one rank, or from panels that travel over a grid."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.native import blas, precision
from hpcpoly.parallel.pieces import Pieces
from hpcpoly.parallel.pool import in_threads
from hpcpoly.parallel.tiles import Tiles
from hpcpoly.parallel.triangle import Triangle

# Called by all of the matrix's ranks before each panel. It may end the product by raising.
Pause = Callable[[], None]
# At most: the columns of a panel, and the side of a patch that is transposed in the cache.
_PANEL, _PATCH = 768, 256


class Products:
    """A matrix that one rank holds whole, as a single tile."""

    def __init__(self, pieces: Pieces, edges: Ints | None = None) -> None:
        self.pieces, self._edges = pieces, np.array([0, pieces.order]) if edges is None else edges

    def add_square(self, piece: Floats, kept: float, result: Floats, pause: Pause) -> None:
        """result ← piece² + kept·result. The piece's other triangle is filled in."""
        self._mirror(piece)
        kind, height, (one, beta) = precision(piece), len(piece), np.array([[1], [kept]], dtype=piece.dtype)
        bands = [self._places(start, stop) for start, stop in pairwise(self._edges.tolist())]
        for at_rows, at_columns in self._panels(piece):
            pause()
            depth, step = len(at_columns), max(1, at_columns.strides[1] // piece.itemsize, len(at_columns))
            for rows, columns in bands:
                if (tile := result[rows, columns]).size:
                    blas(kind + "syrk", "L", "N", len(tile), depth, one, at_rows[rows], height, beta, tile, height)
                if (below := result[rows.stop :, columns]).size:
                    operands = at_rows[rows.stop :], height, at_columns[:, columns], step
                    blas(kind + "gemm", "N", "N", *below.shape, depth, one, *operands, beta, below, height)
            beta = one

    def _mirror(self, piece: Floats) -> None:
        in_threads(lambda share: _mirror(piece.T, share[0], len(share[1]) - 1), self.pieces.triangle.shares())

    def _panels(self, piece: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For a few indices K at a time: matrix[rows, K] and matrix[K, columns], in Fortran order."""
        for start, stop in pairwise(_refined(self._edges, _PANEL).tolist()):
            yield piece[:, start:stop], piece[start:stop]

    def _places(self, start: int, stop: int) -> tuple[slice, slice]:
        """Of these indices, among a piece's rows and among its columns."""
        rows, columns = (held.searchsorted((start, stop)).tolist() for held in (self.pieces.rows, self.pieces.columns))
        return slice(*rows), slice(*columns)


class SharedProducts(Products):
    """A matrix on a grid. Every method is collective.

    The BLAS is fastest on the largest tiles. Dealt out forth and back, two bands for each grid row and grid column are
    enough to give every rank an equal share of the triangle.
    """

    def __init__(self, triangle: Triangle, grid: Grid) -> None:
        count = 2 * math.lcm(grid.height, grid.width)
        self._grid, edges = grid, np.arange(count + 1) * triangle.order // count
        self._grid_rows, self._grid_columns = (_forth_and_back(count, hands) for hands in (grid.height, grid.width))
        self._tiles = Tiles(triangle, grid, edges, self._grid_rows, self._grid_columns)
        super().__init__(self._tiles, edges)

    def _panels(self, piece: Floats) -> Iterator[tuple[Floats, Floats]]:
        """A panel goes along each grid row, and its transpose along each grid column."""
        grid, (height, width), edges = self._grid, piece.shape, _refined(self._edges, _PANEL)
        deepest = int(np.diff(edges).max())
        for_rows, for_columns = np.empty(height * deepest, piece.dtype), np.empty(width * deepest, piece.dtype)
        for (start, stop), band in zip(pairwise(edges.tolist()), self._bands_of(edges), strict=True):
            (rows, columns), depth = self._places(start, stop), stop - start
            grid_row, grid_column = int(self._grid_rows[band]), int(self._grid_columns[band])
            is_source = grid_column == grid.column
            at_rows = piece[:, columns] if is_source else for_rows[: height * depth].reshape(depth, height).T
            grid.broadcast_along_row(at_rows.T, grid_column)
            at_columns = piece[rows]
            if grid.height > 1:
                own, at_columns = at_columns, for_columns[: width * depth].reshape(width, depth).T
                if grid_row == grid.row:
                    at_columns[:] = own
                grid.broadcast_along_column(at_columns.T, grid_row)
            yield at_rows, at_columns

    def _mirror(self, piece: Floats) -> None:
        """Each patch below the diagonal goes to the owner of its image."""
        grid, team, edges, rounds = self._grid, self._grid.team, _refined(self._edges, _PATCH), self._tiles.rounds
        places = [self._places(start, stop) for start, stop in pairwise(edges.tolist())]
        grid_rows, grid_columns = (owners[self._bands_of(edges)] for owners in (self._grid_rows, self._grid_columns))
        # A patch and its image agree on their round, and on their order within a message.
        leaving, arriving = ([list[tuple[int, int, int]]() for _ in range(rounds)] for _ in range(2))
        for i in np.flatnonzero(grid_rows == grid.row).tolist():
            for j in np.flatnonzero(grid_columns == grid.column).tolist():
                other, low, high = int(grid_rows[j] * grid.width + grid_columns[i]), min(i, j), max(i, j)
                if i == j:
                    _mirror((patch := piece[places[i]]).T, 0, len(patch))
                else:
                    (leaving if i > j else arriving)[(high * len(places) + low) % rounds].append((other, high, low))
        for lower, upper in zip(map(sorted, leaving), map(sorted, arriving), strict=True):
            patches = [piece[places[i][0], places[j][1]].T for _, i, j in lower]
            sizes = np.array([patch.size for patch in patches], dtype=np.int64)
            outgoing, starts = np.empty(sizes.sum(), dtype=piece.dtype), offsets_of(sizes)
            for patch, start in zip(patches, starts, strict=False):
                outgoing[start : start + patch.size].reshape(patch.shape)[:] = patch
            counts = np.bincount(np.array([other for other, *_ in lower], dtype=np.int64), sizes, team.size)
            arrived = team.exchange(outgoing, counts)[0]
            for image in (piece[places[j][0], places[i][1]] for _, i, j in upper):
                image[:], arrived = arrived[: image.size].reshape(image.shape), arrived[image.size :]

    def _bands_of(self, finer_edges: Ints) -> Ints:
        return np.searchsorted(self._edges, finer_edges[:-1], side="right") - 1


def _forth_and_back(count: int, hands: int) -> Ints:
    turns = np.arange(count) % (2 * hands)
    return np.minimum(turns, 2 * hands - 1 - turns)


def _refined(edges: Ints, widest: int) -> Ints:
    """Each band cut into equal parts that are no wider. Empty bands vanish."""
    cuts = [
        start + np.arange(parts := -(-(stop - start) // widest)) * (stop - start) // max(1, parts)
        for start, stop in pairwise(edges.tolist())
    ]
    return np.concatenate([*cuts, edges[-1:]])


@kernel
def _mirror(transposed: Floats, first: int, count: int) -> None:
    """Copies these columns into their rows, a few at a time so that both stay in the cache."""
    for start in range(first, first + count, 32):
        stop = min(start + 32, first + count)
        for i in range(start, len(transposed)):
            for c in range(start, min(stop, i)):
                transposed[np.uint64(i), np.uint64(c)] = transposed[np.uint64(c), np.uint64(i)]
