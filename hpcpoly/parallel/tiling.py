"""Square tiles dealt out cyclically over a grid, and the traffic that fills them from packed columns."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.triangle import Triangle

# The numbers that a rank sends at once, to each rank on average and at least. Buffers then stay in the cache.
_MESSAGE, _LEAST_ROUND = 1 << 15, 1 << 19


class Tiling:
    """ScaLAPACK's block-cyclic distribution. The methods that take a piece are collective."""

    def __init__(self, triangle: Triangle, grid: Grid, tile: int) -> None:
        self._triangle, self._grid, self._tile, self._team = triangle, grid, tile, grid.team
        self._order, tiles = triangle.order, np.arange(triangle.order) // tile
        self._row_owners, self._column_owners = tiles % grid.height, tiles % grid.width
        self._rows, self._columns = self.rows_of(grid.row), self.columns_of(grid.column)
        self._tops = np.searchsorted(self._rows, self._columns)
        ranks = grid.team.size
        self._rounds = 1 + self._order**2 // (2 * ranks * max(_LEAST_ROUND, _MESSAGE * ranks))

    def rows_of(self, grid_row: int) -> Ints:
        return np.flatnonzero(self._row_owners == grid_row)

    def columns_of(self, grid_column: int) -> Ints:
        return np.flatnonzero(self._column_owners == grid_column)

    def unpack(self, packed: Floats, factor: float, piece: Floats) -> None:
        for runs, counts, columns, _ in self._routes():
            outgoing = np.empty(counts.sum(), dtype=piece.dtype)
            _collect(packed, *runs, factor, outgoing)
            arrived = self._team.exchange(outgoing, counts)[0]
            _deposit(piece.T.reshape(-1), *self._runs_in_piece(columns), 0.0, 1.0, arrived)

    def add_to_packed(self, piece: Floats, factor: float, packed: Floats) -> None:
        for runs, _, columns, counts in self._routes():
            outgoing = np.empty(counts.sum(), dtype=piece.dtype)
            _collect(piece.T.reshape(-1), *self._runs_in_piece(columns), 1.0, outgoing)
            _deposit(packed, *runs, 1.0, factor, self._team.exchange(outgoing, counts)[0])

    def mirror(self, piece: Floats) -> None:
        """Fill the upper triangle from the lower one."""
        grid, tile, count = self._grid, self._tile, -(-self._order // self._tile)

        def at(row: int, column: int) -> Floats:
            top, left = row // grid.height * tile, column // grid.width * tile
            return piece[top : top + tile, left : left + tile]

        def owner(row: int, column: int) -> int:
            return row % grid.height * grid.width + column % grid.width

        held = [(i, j) for j in range(grid.column, count, grid.width) for i in range(grid.row, count, grid.height)]
        for i in (i for i, j in held if i == j):
            np.copyto(at(i, i), at(i, i).T.copy(), where=~np.tri(len(at(i, i)), dtype=bool))
        # A tile and its image agree on their round, and on their order within a message.
        leaving: list[list[tuple[int, int, int]]] = [[] for _ in range(self._rounds)]
        arriving: list[list[tuple[int, int, int]]] = [[] for _ in range(self._rounds)]
        for i, j in held:
            if i != j:
                turn = (max(i, j) // grid.height + min(i, j) // grid.width) % self._rounds
                (leaving if i > j else arriving)[turn].append((owner(j, i), max(i, j), min(i, j)))
        for lower, upper in zip(map(sorted, leaving), map(sorted, arriving), strict=True):
            sizes = np.array([at(i, j).size for _, i, j in lower], dtype=np.int64)
            outgoing, starts = np.empty(sizes.sum(), dtype=piece.dtype), offsets_of(sizes)
            for k, (_, i, j) in enumerate(lower):
                outgoing[starts[k] : starts[k + 1]].reshape(at(i, j).shape)[:] = at(i, j)
            counts = np.bincount(np.array([rank for rank, *_ in lower], dtype=np.int64), sizes, self._team.size)
            arrived, start = self._team.exchange(outgoing, counts)[0], 0
            for image in (at(j, i).T for _, i, j in upper):
                image[:] = arrived[start : start + image.size].reshape(image.shape)
                start += image.size

    def whole_rows(self, piece: Floats, indices: Ints) -> Floats:
        """matrix[indices, columns] in Fortran order, from the ranks of this grid column."""
        grid, owners, width = self._grid, self._row_owners[indices], len(self._columns)
        mine = np.take(piece.T, np.searchsorted(self._rows, indices[owners == grid.row]), axis=1)
        if grid.height == 1:
            return mine.T
        counts = np.bincount(owners, minlength=grid.height)
        parts = np.split(grid.gather_along_column(mine.ravel(), counts * width), np.cumsum(counts[:-1]) * width)
        result = np.empty((width, len(indices)), dtype=piece.dtype)
        for row, part in enumerate(parts):
            result[:, owners == row] = part.reshape(width, counts[row])
        return result.T

    def _routes(self) -> Iterator[tuple[tuple[Ints, Ints], Ints, Ints, Ints]]:
        """Each round's packed runs and its columns of the piece, both in order of the other rank, with their counts."""
        cuts, ranks = self._triangle.cuts(self._rounds), self._team.size
        filled = offsets_of(len(self._rows) - self._tops)
        for turn in range(self._rounds):
            firsts, stops = cuts[turn : -1 : self._rounds], cuts[turn + 1 :: self._rounds]
            starts, lengths, owners = self._packed_runs(np.arange(firsts[self._team.rank], stops[self._team.rank]))
            order = np.argsort(owners, kind="stable")
            lefts, rights = np.searchsorted(self._columns, firsts), np.searchsorted(self._columns, stops)
            columns = np.concatenate([np.arange(*pair) for pair in zip(lefts, rights, strict=True)])
            counts = np.bincount(owners, lengths, ranks).astype(np.int64)
            yield (starts[order], lengths[order]), counts, columns, filled[rights] - filled[lefts]

    def _packed_runs(self, columns: Ints) -> tuple[Ints, Ints, Ints]:
        """These columns, cut wherever their tiles change hands: each run's start, length and owner."""
        grid, held = self._grid, self._triangle
        edges = np.append(np.arange(0, self._order, self._tile if grid.height > 1 else self._order), self._order)
        which, bands = np.nonzero(columns[:, None] < edges[1:])
        columns = columns[which]
        tops = np.maximum(edges[bands], columns)
        owners = self._row_owners[tops] * grid.width + self._column_owners[columns]
        return held.offsets[columns - held.first] + tops - columns, edges[bands + 1] - tops, owners

    def _runs_in_piece(self, columns: Ints) -> tuple[Ints, Ints]:
        return columns * len(self._rows) + self._tops[columns], len(self._rows) - self._tops[columns]


@kernel
def _collect(source: Floats, starts: Ints, lengths: Ints, factor: float, buffer: Floats) -> None:
    place = 0
    for k in range(len(starts)):
        run, target = source[starts[k] : starts[k] + lengths[k]], buffer[place:]
        for i in range(len(run)):
            target[i] = factor * run[i]
        place += len(run)


@kernel
def _deposit(target: Floats, starts: Ints, lengths: Ints, kept: float, factor: float, buffer: Floats) -> None:
    place = 0
    for k in range(len(starts)):
        run, source = target[starts[k] : starts[k] + lengths[k]], buffer[place:]
        for i in range(len(run)):
            run[i] = run[i] + factor * source[i] if kept else source[i]
        place += len(run)
