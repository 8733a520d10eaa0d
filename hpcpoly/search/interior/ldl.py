"""Sparse L·D·Lᵀ factors without pivoting, for many symmetric matrices of one pattern."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.search.elimination import elimination_tree


def minimum_degree(rows: Ints, columns: Ints, size: int) -> Ints:
    """Each node's place in SuperLU's ordering of this graph. Nodes with very many neighbours come last."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spilu

    crowded = np.bincount(np.append(rows, columns), minlength=size) > 10 * size**0.5
    kept, own = ~crowded[rows] & ~crowded[columns], np.arange(size)
    entries = np.append(np.full(kept.sum(), 1e-9), np.ones(size))
    pattern = csc_array((entries, (np.append(rows[kept], own), np.append(columns[kept], own))), shape=(size, size))
    # An incomplete factorisation that keeps nothing gives the ordering of the complete one.
    factors = spilu(pattern, 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(np.argsort(factors.perm_c + size * crowded))


class Ldl:
    """Factors of the matrix that has a full diagonal, and entries at (rows, columns) and their mirror images."""

    def __init__(self, rows: Ints, columns: Ints, places: Ints, most_work: float) -> None:
        """`places` orders the pivots. If `work` reaches `most_work`, the analysis was cut short and is of no use."""
        self._places, self._order, size = places, np.argsort(places), len(places)
        low, high = np.minimum(places[rows], places[columns]), np.maximum(places[rows], places[columns])
        self._sorting = np.argsort(high, kind="stable")
        self._starts, self._rows = offsets_of(np.bincount(high, minlength=size)), low[self._sorting].astype(np.uint32)
        self._parents, lengths, self.work = elimination_tree(
            self._starts, low[self._sorting], np.arange(size), most_work
        )
        self._firsts = offsets_of(lengths)
        self.fill = int(self._firsts[-1])
        self._indices, self._factor = np.empty(0, dtype=np.uint32), np.empty(0)

    def factorise(self, entries: Floats, diagonal: Floats) -> int:
        """The number of negative eigenvalues, or -1 after a breakdown."""
        stopping.check()
        if len(self._factor) < self.fill:
            stopping.reserve(12 * self.fill)
            self._indices, self._factor = np.empty(self.fill, dtype=np.uint32), np.empty(self.fill)
        self._pivots = diagonal[self._order]
        pattern = self._starts, self._rows, self._parents, self._firsts
        _factorise(*pattern, entries[self._sorting], self._pivots, self._indices, self._factor)
        return int((self._pivots < 0).sum()) if np.isfinite(self._pivots).all() and self._pivots.all() else -1

    def solve(self, right: Floats) -> Floats:
        solution = right[self._order]
        _substitute(self._firsts, self._indices, self._factor, self._pivots, solution)
        return solution[self._places]


@kernel
def _factorise(
    starts: Ints,
    rows: Ints,
    parents: Ints,
    firsts: Ints,
    entries: Floats,
    pivots: Floats,
    indices: Ints,
    factor: Floats,
) -> None:
    """Row by row: each is a triangular solve, whose pattern is a set of paths in the elimination tree."""
    size = len(pivots)
    row, seen, stack, ends = np.zeros(size), np.full(size, -1), np.full(size, 0), firsts.copy()
    for step in range(size):
        seen[step], top = step, size
        for entry in range(starts[step], starts[step + 1]):
            node, length = np.int64(rows[entry]), 0
            row[node] += entries[entry]
            while seen[node] != step:
                seen[node], stack[length] = step, node
                node, length = parents[node], length + 1
            for k in range(length):
                stack[top - 1 - k] = stack[length - 1 - k]
            top -= length
        for k in range(top, size):
            node = stack[k]
            value, row[node] = row[node], 0.0
            for entry in range(np.uint64(firsts[node]), np.uint64(ends[node])):
                row[indices[entry]] -= factor[entry] * value
            indices[ends[node]], factor[ends[node]] = step, value / pivots[node]
            pivots[step] -= factor[ends[node]] * value
            ends[node] += 1


@kernel
def _substitute(firsts: Ints, indices: Ints, factor: Floats, pivots: Floats, vector: Floats) -> None:
    for column in range(len(pivots)):
        value = vector[column]
        for entry in range(np.uint64(firsts[column]), np.uint64(firsts[column + 1])):
            vector[indices[entry]] -= factor[entry] * value
    for column in range(len(pivots) - 1, -1, -1):
        value = vector[column] / pivots[column]
        for entry in range(np.uint64(firsts[column]), np.uint64(firsts[column + 1])):
            value -= factor[entry] * vector[indices[entry]]
        vector[column] = value
