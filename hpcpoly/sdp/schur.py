"""The matrix A·(W ⊗ W)·A*, assembled block by block and factorised."""

import numpy as np
from scipy.sparse import csr_array, tril

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import vector_kernel
from hpcpoly.parallel.direct import Factoriser
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.timing import phase

_RIDGES = (1e-15, 3e-14, 1e-12, 1e-9)


class SchurComplement:
    """Over this rank's blocks, which it must hold whole. A free number counts as a block of order 1."""

    @phase("assembly")
    def __init__(self, sdp: BlockSdp, sizes: Ints) -> None:
        layout, matrix = sdp.cone.layout, sdp.operator.matrix().tocoo()
        left, right = (np.concatenate(side) for side in zip(*(pair for _, *pair in layout.entries()), strict=True))
        entry_offsets = offsets_of(sizes * (sizes + 1) // 2)
        blocks = np.searchsorted(entry_offsets, matrix.col, side="right") - 1
        order = np.lexsort((matrix.row, blocks))
        blocks, rows, entries = blocks[order], matrix.row[order].astype(np.int64), matrix.col[order]
        first = left[entry_offsets[blocks]]
        self._i, self._j = (left[entries] - first).astype(np.uint32), (right[entries] - first).astype(np.uint32)
        # A's matrix is Σ value·(Eᵢⱼ + Eⱼᵢ) over these.
        self._values = matrix.data[order] * np.where(self._i == self._j, 0.5, np.sqrt(0.5))

        # A group is one row's coefficients in one block.
        starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(blocks, prepend=-1))
        self._groups, self._rows = np.append(starts, len(rows)), rows[starts]
        self._blocks, self._sizes = np.searchsorted(blocks[starts], np.arange(len(sizes) + 1)), sizes
        count = matrix.shape[0]
        incidence = csr_array((np.ones(len(starts), dtype=bool), self._rows, self._blocks), shape=(len(sizes), count))
        if np.sum(np.diff(self._blocks) ** 2.0) > count**2 / 2 and count <= 4000:
            pattern = csr_array(np.tri(count, dtype=bool))
        else:
            pattern = tril(incidence.T.tocsr() @ incidence, format="csr")
        pattern.sort_indices()
        self._indices, self._indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int64)
        self._factoriser = Factoriser(sdp.operator.rows, self._indices, self._indptr)
        self.solve, self.close = self._factoriser.solve, self._factoriser.close

    def factorise(self, scalings: Floats, least_ridge: float = 0.0) -> float | None:
        """`scalings` lists every block's W in full. Returns the ridge that was needed, or None if none would do."""
        lower = np.zeros(len(self._indices))
        with phase("assembly"):
            lists = (self._blocks, self._groups, self._rows, self._i, self._j, self._values)
            _assemble(scalings, self._sizes, *lists, self._indices, self._indptr, lower)
        ridges = (ridge for ridge in _RIDGES if ridge >= least_ridge)
        return next((ridge for ridge in ridges if self._factoriser.factorise(lower, ridge)), None)


@vector_kernel
def _assemble(
    scalings: Floats,
    sizes: Ints,
    blocks: Ints,
    groups: Ints,
    rows: Ints,
    i: Ints,
    j: Ints,
    values: Floats,
    indices: Ints,
    indptr: Ints,
    lower: Floats,
) -> None:
    offset, largest = 0, sizes.max() if len(sizes) else 0
    room = np.empty(largest * largest)
    for block in range(len(sizes)):
        n, first = sizes[block], blocks[block]
        w, image = scalings[offset : offset + n * n].reshape(n, n), room[: n * n].reshape(n, n)
        offset += n * n
        for own in range(first, blocks[block + 1]):
            # W·A·W is formed whole only if the earlier rows need enough of its entries.
            whole = 8 * (groups[own + 1] - groups[first]) > n * n
            if whole:
                image[:] = 0
                for p in range(groups[own], groups[own + 1]):
                    a, b = w[i[p]], w[j[p]]
                    for k in range(n):
                        line, along_b, along_a = image[k], values[p] * a[k], values[p] * b[k]
                        for m in range(k + 1):
                            line[m] += along_b * b[m] + along_a * a[m]
            place = indptr[rows[own]]
            for other in range(first, own + 1):
                total = 0.0
                for q in range(groups[other], groups[other + 1]):
                    if whole:
                        total += values[q] * image[i[q], j[q]]
                    else:
                        for p in range(groups[own], groups[own + 1]):
                            cross = w[i[p], i[q]] * w[j[p], j[q]] + w[j[p], i[q]] * w[i[p], j[q]]
                            total += values[p] * values[q] * cross
                while indices[place] < rows[other]:
                    place += 1
                lower[place] += 2 * total
