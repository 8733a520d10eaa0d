"""Which rank holds which entries of a block vector.

A block vector lists the free numbers, then the lower triangle of each block, column by column. An *index* names a
free number or a row of a block, in that same order. A rank's part lists its free numbers, then its `stacks`, then its
columns of the `large` blocks.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, ranges
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.native import scalapack_library
from hpcpoly.parallel.runs import Runs
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.triangle import Triangle

LARGEST_STACKED = 96
SMALLEST_SHARED = 400
SHARED = -1
_CHUNK = 1 << 16


def triangle(sizes: Ints) -> Ints:
    return sizes * (sizes + 1) // 2


def assign_owners(sizes: Ints, ranks: int, can_share: bool = True) -> Ints:
    """Each block's rank, or SHARED, balanced by the cost of an eigendecomposition."""
    owners = np.zeros(len(sizes), dtype=np.int64)
    if ranks == 1 or len(sizes) == 0:
        return owners
    # Measured: below order 100 or so the quadratic term dominates.
    costs = sizes.astype(float) ** 2 * (sizes + 300.0)
    shared = can_share & (sizes >= SMALLEST_SHARED) & (costs > 1.2 * costs.sum() / ranks)
    owners[shared] = SHARED
    share = costs[~shared].sum() / ranks
    heavy = ~shared & (costs > share / 50)
    loads = [(0.0, rank) for rank in range(ranks)]
    for block in np.flatnonzero(heavy)[np.argsort(-costs[heavy], kind="stable")]:
        load, rank = loads[0]
        owners[block] = rank
        heapq.heapreplace(loads, (load + costs[block], rank))
    # Neighbouring light blocks touch the same rows, so they fill the remaining room in runs.
    light = ~shared & ~heavy
    if light.any():
        room = np.maximum(share - np.array([load for load, _ in sorted(loads, key=lambda pair: pair[1])]), 0)
        middles = (np.cumsum(costs[light]) - costs[light] / 2) / costs[light].sum()
        owners[light] = np.searchsorted(np.cumsum(room)[:-1], middles * room.sum())
    return owners


@dataclass(frozen=True, eq=False)
class StackPlace:
    """This rank's small blocks of one size."""

    span: slice
    blocks: Ints
    size: int


@dataclass(frozen=True, eq=False)
class LargePlace:
    """This rank's columns of one block."""

    span: slice
    block: int
    triangle: Triangle
    grid: Grid | None  # if the ranks share the block


class Layout:
    """The distribution of a block vector over the ranks, and the places of this rank's entries."""

    def __init__(self, team: Team, free: int, sizes: Ints, whole_blocks: bool = False) -> None:
        self.team, self.free, self.sizes = team, free, sizes
        self.index_offsets = free + offsets_of(sizes)
        self.entry_offsets = free + offsets_of(triangle(sizes))
        self.free_indices = np.array(team.share(free), dtype=np.int64)
        self.free_span = slice(0, len(self.free_indices))
        self.length = len(self.free_indices)
        can_share = team.size > 1 and not whole_blocks and team.all(scalapack_library() is not None)
        owners = assign_owners(sizes, team.size, can_share)
        self._grid = Grid(team) if (owners == SHARED).any() else None

        stacked = (owners == team.rank) & (sizes <= LARGEST_STACKED)
        self.stacks = []
        for size in map(int, np.unique(sizes[stacked])):
            blocks = np.flatnonzero(stacked & (sizes == size))
            self.stacks.append(StackPlace(self._claim(len(blocks) * size * (size + 1) // 2), blocks, size))
        self.large = []
        # Shared blocks come last, so that no rank waits on another's own work twice.
        for block in (*np.flatnonzero((owners == team.rank) & ~stacked), *np.flatnonzero(owners == SHARED)):
            grid = self._grid if owners[block] == SHARED else None
            held = Triangle(int(sizes[block]), team if grid else Team())
            self.large.append(LargePlace(self._claim(held.length), int(block), held, grid))

    def close(self) -> None:
        if self._grid:
            self._grid.close()
            self._grid = None

    @property
    def total(self) -> int:
        return int(self.entry_offsets[-1])

    @cached_property
    def columns(self) -> Columns:
        indices, counts = [self.free_indices], [np.ones_like(self.free_indices)]
        for stack in self.stacks:
            indices.append((self.index_offsets[stack.blocks, None] + np.arange(stack.size)).ravel())
            counts.append(np.tile(np.arange(stack.size, 0, -1), len(stack.blocks)))
        for place in self.large:
            indices.append(self.index_offsets[place.block] + np.arange(place.triangle.first, place.triangle.stop))
            counts.append(np.diff(place.triangle.offsets))
        return Columns(offsets_of(np.concatenate(counts)), np.concatenate(indices))

    def entries(self, wanted: Bools | None = None) -> Iterator[tuple[slice, Ints, Ints]]:
        """This rank's entries a chunk at a time: their span, row indices and column indices (equal if free).

        Blocks may be left out if their first index is not `wanted`.
        """
        yield self.free_span, self.free_indices, self.free_indices
        for stack in self.stacks:
            if wanted is not None and not wanted[self.index_offsets[stack.blocks]].any():
                continue
            columns, rows = np.triu_indices(stack.size)
            step = max(1, _CHUNK // len(rows))
            for first in range(0, len(stack.blocks), step):
                bases = self.index_offsets[stack.blocks[first : first + step], None]
                start = stack.span.start + first * len(rows)
                yield slice(start, start + bases.size * len(rows)), (bases + rows).ravel(), (bases + columns).ravel()
        for place in self.large:
            base, held = self.index_offsets[place.block], place.triangle
            if wanted is not None and not wanted[base]:
                continue
            step = max(1, _CHUNK // max(1, held.order - held.first))
            for first in range(held.first, held.stop, step):
                columns = np.arange(first, min(first + step, held.stop))
                start, counts = place.span.start + int(held.offsets[first - held.first]), held.order - columns
                rows = ranges(base + columns, counts)
                yield slice(start, start + len(rows)), rows, np.repeat(base + columns, counts)

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Where entries with these indices stand in the whole block vector."""
        if not len(rows) or rows[0] < self.free:
            return rows
        blocks = np.searchsorted(self.index_offsets, rows, side="right") - 1
        column = columns - self.index_offsets[blocks]
        return self.entry_offsets[blocks] + column * self.sizes[blocks] - column * (column - 1) // 2 + rows - columns

    def to_contiguous(self, vector: Floats) -> Floats:
        """This rank's `team.share` of the whole block vector, whoever holds those entries now."""
        return vector if self._in_order else self._runs().to_shares(vector)

    def from_contiguous(self, values: Floats) -> Floats:
        return values if self._in_order else self._runs().from_shares(values)

    @property
    def _in_order(self) -> bool:
        blocks = [*(stack.blocks for stack in self.stacks), np.array([place.block for place in self.large])]
        return self.team.size == 1 and bool((np.diff(np.concatenate(blocks)) > 0).all())

    def _runs(self) -> Runs:
        starts, lengths = [self.free_indices[:1]], [np.full(min(1, len(self.free_indices)), len(self.free_indices))]
        for stack in self.stacks:
            starts.append(self.entry_offsets[stack.blocks])
            lengths.append(triangle(self.sizes[stack.blocks]))
        for place in self.large:
            later = triangle(np.array([place.triangle.order - place.triangle.first]))
            starts.append(self.entry_offsets[place.block + 1] - later)
            lengths.append(np.array([place.triangle.length]))
        return Runs(self.team, self.total, np.concatenate(starts), np.concatenate(lengths))

    def _claim(self, count: int) -> slice:
        self.length += count
        return slice(self.length - count, self.length)
