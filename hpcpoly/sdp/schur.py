"""The matrix A·(W ⊗ W)·A*. Each block is an element of it, and is added straight to the factor's panels."""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of
from hpcpoly.jit import lean_kernel
from hpcpoly.parallel.native import NO, TRANSPOSED, fortran
from hpcpoly.sdp.cholesky.factor import Factor
from hpcpoly.sdp.cholesky.fronts import Fronts
from hpcpoly.sdp.subdomain import Subdomain
from hpcpoly.timing import phase
from hpcpoly.tuning import interior_point as tuning


class _Terms(NamedTuple):
    """A *group* is one row's matrix in one block: Σ value·(Eᵢⱼ + Eⱼᵢ) over its terms, sorted by j."""

    block_starts: Ints  # each block's groups, in the order of elimination
    group_starts: Ints
    i: Ints
    j: Ints
    flat: Ints  # i + order·j
    values: Floats


class _Places(NamedTuple):
    """Where each group's products with itself and the block's later groups go."""

    columns: Ints  # the start of its column in the panels
    starts: Ints  # of its list in `heights`, which it shares with the block's groups in the same front
    heights: Ints


class SchurComplement:
    """Over a rank's subdomain. A free number counts as a block of order 1."""

    @phase("assembly")
    def __init__(self, part: Subdomain) -> None:
        self._sizes, fronts = part.sizes, part.fronts
        self._terms, rows = _terms(part)
        blocks, homes = owners_of(self._terms.block_starts), owners_of(fronts.pivot_starts)[rows]
        heights = np.diff(fronts.pivot_starts) + np.diff(fronts.later_starts)
        columns = fronts.panel_starts[homes] + (rows - fronts.pivot_starts[homes]) * heights[homes]
        leads = (np.diff(homes, prepend=-1) | np.diff(blocks, prepend=-1)) != 0
        firsts, runs = np.flatnonzero(leads), np.cumsum(leads) - 1
        lists = offsets_of(self._terms.block_starts[blocks[firsts] + 1] - firsts)
        starts = lists[runs] + np.arange(len(rows)) - firsts[runs]
        self._places = _Places(columns, starts, np.empty(lists[-1], dtype=np.uint32))
        _find_heights(fronts, rows, firsts, homes[firsts], lists, self._places.heights)
        self._room = np.empty((3, 2 * int(part.sizes.max(initial=0)) ** 2))
        self._factor = Factor(fronts, part.team)
        self.solve = self._factor.solve

    def factorise(self, scalings: Floats, added: Floats | float = 0.0) -> bool:
        """Collective. `scalings` lists every block's W in full, and the diagonal is `added` to. False if not finite."""
        with phase("assembly"):
            self._factor.panels.fill(0.0)
            _assemble(
                scalings, self._sizes, self._terms, self._places, self._factor.panels, self._room, tuning.PAIR_PRICE
            )
        return self._factor.factorise(added)


def _terms(part: Subdomain) -> tuple[_Terms, Ints]:
    """And each group's row."""
    matrix, sizes = part.matrix, part.sizes
    offsets = offsets_of(sizes * (sizes + 1) // 2)
    blocks = owners_of(offsets)[matrix.indices]
    order = np.argsort(blocks, kind="stable")
    blocks, rows, entries = blocks[order], owners_of(matrix.indptr)[order], matrix.indices[order]
    starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(blocks, prepend=-1))
    # Counted from the block's end, the columns have 1, 2, 3, … entries.
    backwards = offsets[blocks + 1] - 1 - entries
    columns = ((np.sqrt(8 * backwards + 1) - 1) / 2).astype(np.int64)
    i, j = sizes[blocks] - 1 - (backwards - columns * (columns + 1) // 2), sizes[blocks] - 1 - columns
    values = matrix.data[order] * np.where(i == j, 0.5, np.sqrt(0.5))
    groups, i, j, flat = (
        index.astype(np.uint32) for index in (np.append(starts, len(rows)), i, j, i + sizes[blocks] * j)
    )
    return _Terms(np.searchsorted(blocks[starts], np.arange(len(sizes) + 1)), groups, i, j, flat, values), rows[starts]


@lean_kernel
def _find_heights(fronts: Fronts, rows: Ints, firsts: Ints, homes: Ints, lists: Ints, heights: Ints) -> None:
    for run in range(len(firsts)):
        first, stop = fronts.pivot_starts[homes[run]], fronts.pivot_starts[homes[run] + 1]
        later, place = fronts.later[fronts.later_starts[homes[run]] :], 0
        for k in range(lists[run + 1] - lists[run]):
            row = rows[firsts[run] + k]
            while row >= stop and later[place] < row:
                place += 1
            heights[lists[run] + k] = row - first if row < stop else stop - first + place


@lean_kernel
def _assemble(
    scalings: Floats, sizes: Ints, terms: _Terms, places: _Places, panels: Floats, room: Floats, pair_price: float
) -> None:
    """Adds ⟨A, W·B·W⟩ for each group's matrix B, and the A of each group from there on."""
    offset, i, j, flat, values, image = 0, terms.i, terms.j, terms.flat, terms.values, room[0]
    for block in range(len(sizes)):
        n, last, w = sizes[block], terms.block_starts[block + 1], scalings[offset:]
        offset += n * n
        for own in range(terms.block_starts[block], last):
            starts, heights = terms.group_starts[own : last + 1], places.heights[places.starts[own] :]
            column, count = panels[places.columns[own] :], starts[1] - starts[0]
            # W·B·W is formed whole only if the other groups need enough of its entries.
            if pair_price * count * (starts[last - own] - starts[0]) > 1000 + n * n * (2 + min(count, n)):
                _congruence(w, n, terms, starts[0], starts[1], room)
                for other in range(last - own):
                    total, q, stop = 0.0, np.uint64(starts[other]), np.uint64(starts[other + 1])
                    while q < stop:
                        total += values[q] * image[flat[q]]
                        q += np.uint64(1)
                    column[heights[other]] += total
                continue
            for p in range(starts[0], starts[1]):
                a, b, weight = w[i[p] * n :], w[j[p] * n :], 2 * values[p]
                for other in range(last - own):
                    total, q, stop = 0.0, np.uint64(starts[other]), np.uint64(starts[other + 1])
                    while q < stop:
                        total += values[q] * (a[i[q]] * b[j[q]] + b[i[q]] * a[j[q]])
                        q += np.uint64(1)
                    column[heights[other]] += weight * total


@lean_kernel
def _congruence(w: Floats, n: int, terms: _Terms, start: int, stop: int, room: Floats) -> None:
    """2·W·B·W into the first room, as a product of two thin matrices with two columns for each j among B's terms."""
    depth, p = 0, np.int64(start)
    while p < stop:
        j, left, right = terms.j[p], room[1, depth * n :], room[2, depth * n :]
        along, left_next, right_next = w[j * n :], left[n:], right[n:]
        for k in range(n):
            left[k] = 0.0
        while p < stop and terms.j[p] == j:
            other, value = w[terms.i[p] * n :], terms.values[p]
            for k in range(n):
                left[k] += value * other[k]
            p += 1
        for k in range(n):
            right[k], left_next[k], right_next[k] = along[k], along[k], left[k]
        depth += 2
    fortran("dgemm", (NO, TRANSPOSED, n, n, depth, 2.0, room[1], n, room[2], n, 0.0, room[0], n))
