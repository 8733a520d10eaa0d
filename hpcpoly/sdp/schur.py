"""The matrix A·(W ⊗ W)·A*, assembled block by block and factorised."""

import numpy as np
from scipy.sparse import csr_array, tril

from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of
from hpcpoly.jit import vector_kernel
from hpcpoly.parallel.direct import Factoriser
from hpcpoly.sdp.entry_classes import entry_classes
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.timing import phase

_RIDGES = (1e-15, 3e-14, 1e-12, 1e-9)
# A group is one row's coefficients in one block. Where each block's groups start, where each group does, and its row.
Groups = tuple[Ints, Ints, Ints]
Matrix = tuple[Ints, Ints, Floats]  # the lower triangle's indices, row starts and values


class SchurComplement:
    """Over this rank's blocks, which it must hold whole. A free number counts as a block of order 1.

    In a localising block each entry feeds several rows, and the entries of one monomial feed them alike. There
    A = G·H, where H adds up each such class of entries, and H·(W ⊗ W)·H* is formed first.
    """

    @phase("assembly")
    def __init__(self, sdp: BlockSdp, sizes: Ints) -> None:
        layout, matrix = sdp.cone.layout, sdp.operator.matrix().tocsc()
        left, right = (np.concatenate(side) for side in zip(*(pair for _, *pair in layout.entries()), strict=True))
        entry_offsets = offsets_of(sizes * (sizes + 1) // 2)
        blocks = owners_of(entry_offsets)
        first = left[entry_offsets[blocks]]
        i, j = (left - first).astype(np.uint32), (right - first).astype(np.uint32)
        count, self._sizes = matrix.shape[0], sizes
        gathering, spreading = entry_classes(matrix, entry_offsets)

        order, self._gathering = _by_block_and_row(blocks[gathering.col], gathering.row, len(sizes))
        entries = gathering.col[order]
        # H's matrix is Σ value·(Eᵢⱼ + Eⱼᵢ) over these.
        values = gathering.data[order] * np.where(i == j, 0.5, np.sqrt(0.5))[entries]
        self._terms = i[entries], j[entries], values
        # A class has the number of its first entry, past all rows. G's columns count the classes of each block.
        order, self._spreading = _by_block_and_row(blocks[spreading.col], spreading.row, len(sizes))
        owners, starts, classes = blocks[spreading.col[order]], self._gathering[0], self._gathering[2]
        is_class = classes >= count
        places = np.flatnonzero(is_class)[np.searchsorted(classes[is_class], count + spreading.col[order])]
        self._weights = places - starts[owners], spreading.data[order]

        feeding = np.append(owners_of(starts)[~is_class], owners_of(self._spreading[0]))
        fed = np.append(classes[~is_class], self._spreading[2])
        incidence = csr_array((np.ones(len(fed), dtype=bool), (feeding, fed)), shape=(len(sizes), count))
        if np.sum(np.diff(incidence.indptr) ** 2.0) > count**2 / 2 and count <= 4000:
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
            factors = self._gathering, self._terms, self._spreading, self._weights
            _assemble(scalings, self._sizes, *factors, (self._indices, self._indptr, lower))
        ridges = (ridge for ridge in _RIDGES if ridge >= least_ridge)
        return next((ridge for ridge in ridges if self._factoriser.factorise(lower, ridge)), None)


def _by_block_and_row(blocks: Ints, rows: Ints, count: int) -> tuple[Ints, Groups]:
    """The order that sorts some coefficients into groups, and those."""
    order = np.lexsort((rows, blocks))
    blocks, rows = blocks[order], rows[order].astype(np.int64)
    starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(blocks, prepend=-1))
    return order, (np.searchsorted(blocks[starts], np.arange(count + 1)), np.append(starts, len(rows)), rows[starts])


@vector_kernel
def _assemble(
    scalings: Floats,
    sizes: Ints,
    gathering: Groups,
    terms: tuple[Ints, Ints, Floats],
    spreading: Groups,
    weights: tuple[Ints, Floats],
    matrix: Matrix,
) -> None:
    (blocks, groups, rows), offset, largest = gathering, 0, sizes.max() if len(sizes) else 0
    room, line = np.empty(largest * largest), np.empty(len(matrix[1]) + largest * largest)
    for block in range(len(sizes)):
        n, first, count = sizes[block], blocks[block], blocks[block + 1] - blocks[block]
        w, image = scalings[offset : offset + n * n].reshape(n, n), room[: n * n].reshape(n, n)
        offset += n * n
        has_classes = spreading[0][block + 1] > spreading[0][block]
        inner = np.empty((count * has_classes, count * has_classes))
        for own in range(count):
            _products_with_earlier(w, groups[first : first + own + 2], terms, image, line)
            if has_classes:
                inner[own, : own + 1] = inner[: own + 1, own] = line[: own + 1]
            else:
                _add_line(matrix, rows[first : first + own + 1], line)
        if has_classes:
            _spread(inner, spreading[0][block], spreading[0][block + 1], spreading, weights, matrix)


@vector_kernel
def _products_with_earlier(
    w: Floats, groups: Ints, terms: tuple[Ints, Ints, Floats], image: Floats, line: Floats
) -> None:
    """⟨A, W·B·W⟩ for the last group's matrix B, and each group's A."""
    (i, j, values), n, own = terms, len(w), len(groups) - 2
    # W·B·W is formed whole only if the earlier rows need enough of its entries.
    whole = 8 * (groups[own + 1] - groups[0]) > n * n
    if whole:
        image[:] = 0
        for p in range(groups[own], groups[own + 1]):
            a, b = w[i[p]], w[j[p]]
            for k in range(n):
                row, along_b, along_a = image[k], values[p] * a[k], values[p] * b[k]
                for m in range(k + 1):
                    row[m] += along_b * b[m] + along_a * a[m]
    for other in range(own + 1):
        total = 0.0
        for q in range(groups[other], groups[other + 1]):
            if whole:
                total += values[q] * image[i[q], j[q]]
            else:
                for p in range(groups[own], groups[own + 1]):
                    cross = w[i[p], i[q]] * w[j[p], j[q]] + w[j[p], i[q]] * w[i[p], j[q]]
                    total += values[p] * values[q] * cross
        line[other] = 2 * total


@vector_kernel
def _spread(
    inner: Floats, first: int, last: int, spreading: Groups, weights: tuple[Ints, Floats], matrix: Matrix
) -> None:
    """Adds G·inner·Gᵀ, for the groups from `first` to `last`."""
    (_, groups, rows), (classes, values), count = spreading, weights, last - first
    half, line = np.empty((len(inner), count)), np.empty(max(count, len(inner)))
    for own in range(count):
        line[: len(inner)] = 0
        for p in range(groups[first + own], groups[first + own + 1]):
            source, value = inner[classes[p]], values[p]
            for k in range(len(inner)):
                line[k] += value * source[k]
        half[:, own] = line[: len(inner)]
    for own in range(count):
        line[: own + 1] = 0
        for p in range(groups[first + own], groups[first + own + 1]):
            source, value = half[classes[p]], values[p]
            for k in range(own + 1):
                line[k] += value * source[k]
        _add_line(matrix, rows[first : first + own + 1], line)


@vector_kernel
def _add_line(matrix: Matrix, rows: Ints, line: Floats) -> None:
    """To the last of these rows, in the columns of them all."""
    (indices, indptr, lower), row = matrix, rows[-1]
    place = indptr[row]
    if indptr[row + 1] - place == row + 1:
        full = lower[place:]
        for k in range(len(rows)):
            full[rows[k]] += line[k]
        return
    for k in range(len(rows)):
        while indices[place] < rows[k]:
            place += 1
        lower[place] += line[k]
