"""A symmetric matrix cut into tiles over a grid of ranks, and the traffic that fills them from packed columns."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.pieces import Pieces
from hpcpoly.parallel.triangle import Triangle

# The numbers that a rank sends at once, to each rank on average and at least. Buffers then stay in the cache.
_MESSAGE, _LEAST_ROUND = 1 << 15, 1 << 19


class Tiles(Pieces):
    """Band k has the indices from edges[k] on. Its rows go to grid_rows[k], and its columns to grid_columns[k].

    The methods that take a piece are collective.
    """

    def __init__(self, triangle: Triangle, grid: Grid, edges: Ints, grid_rows: Ints, grid_columns: Ints) -> None:
        super().__init__(triangle)
        self._grid, self._edges, ranks = grid, edges, grid.team.size
        self._row_owners, self._column_owners = (np.repeat(of, np.diff(edges)) for of in (grid_rows, grid_columns))
        self.rows = np.flatnonzero(self._row_owners == grid.row)
        self.columns = np.flatnonzero(self._column_owners == grid.column)
        self._tops = np.searchsorted(self.rows, self.columns)
        self.rounds = 1 + self.order**2 // (2 * ranks * max(_LEAST_ROUND, _MESSAGE * ranks))

    def _unpack(self, packed: Floats, factor: float, piece: Floats) -> None:
        for runs, counts, columns, _ in self._routes():
            outgoing = np.empty(counts.sum(), dtype=piece.dtype)
            _collect(packed, *runs, factor, outgoing)
            arrived = self.team.exchange(outgoing, counts)[0]
            _deposit(piece.T.reshape(-1), *self._runs_in_piece(columns), 0.0, 1.0, arrived)

    def _add_to_packed(self, piece: Floats, factor: float, packed: Floats) -> None:
        for runs, _, columns, counts in self._routes():
            outgoing = np.empty(counts.sum(), dtype=piece.dtype)
            _collect(piece.T.reshape(-1), *self._runs_in_piece(columns), 1.0, outgoing)
            _deposit(packed, *runs, 1.0, factor, self.team.exchange(outgoing, counts)[0])

    def _routes(self) -> Iterator[tuple[tuple[Ints, Ints], Ints, Ints, Ints]]:
        """Each round's packed runs and its columns of the piece, both in order of the other rank, with their counts."""
        cuts, ranks = self.triangle.cuts(self.rounds), self.team.size
        filled = offsets_of(len(self.rows) - self._tops)
        for turn in range(self.rounds):
            firsts, stops = cuts[turn : -1 : self.rounds], cuts[turn + 1 :: self.rounds]
            starts, lengths, owners = self._packed_runs(np.arange(firsts[self.team.rank], stops[self.team.rank]))
            order = np.argsort(owners, kind="stable")
            lefts, rights = np.searchsorted(self.columns, firsts), np.searchsorted(self.columns, stops)
            columns = np.concatenate([np.arange(*pair) for pair in zip(lefts, rights, strict=True)])
            counts = np.bincount(owners, lengths, ranks).astype(np.int64)
            yield (starts[order], lengths[order]), counts, columns, filled[rights] - filled[lefts]

    def _packed_runs(self, columns: Ints) -> tuple[Ints, Ints, Ints]:
        """These columns, cut wherever their tiles change hands: each run's start, length and owner."""
        grid, held = self._grid, self.triangle
        edges = self._edges if grid.height > 1 else self._edges[[0, -1]]
        which, bands = np.nonzero(columns[:, None] < edges[1:])
        columns = columns[which]
        tops = np.maximum(edges[bands], columns)
        owners = self._row_owners[tops] * grid.width + self._column_owners[columns]
        return held.offsets[columns - held.first] + tops - columns, edges[bands + 1] - tops, owners

    def _runs_in_piece(self, columns: Ints) -> tuple[Ints, Ints]:
        return columns * len(self.rows) + self._tops[columns], len(self.rows) - self._tops[columns]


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
