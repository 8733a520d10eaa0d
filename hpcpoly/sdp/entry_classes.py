"""The entries of a block whose columns of A are multiples of one another, as those of one monomial are."""

import numpy as np
from scipy.sparse import coo_array, csc_array

from hpcpoly.arrays import Ints, owners_of, ranges

# Only a block whose entries feed so many rows each gains. Its classes' products are held as a dense matrix.
_LEAST_WIDTH, _LEAST_COEFFICIENTS, _MOST_CLASSES = 1.9, 100, 3000
_ALIKE = 1e-14


def entry_classes(matrix: csc_array, entry_offsets: Ints) -> tuple[coo_array, coo_array]:
    """H and G. In a block without classes, H is A and G is empty.

    Elsewhere an entry of the class that starts at entry e has one coefficient in H, in the row e past all those of A.
    Column e of G, times that coefficient, is the entry's column of A.
    """
    matrix.sort_indices()
    (count, size), lengths, blocks = matrix.shape, np.diff(matrix.indptr), owners_of(entry_offsets)
    coefficients = np.diff(matrix.indptr[entry_offsets])
    is_wide = coefficients >= np.maximum(_LEAST_WIDTH * np.diff(entry_offsets), _LEAST_COEFFICIENTS)
    entries = np.flatnonzero(is_wide[blocks] & (lengths > 0))
    leaders, ratios = _leaders(matrix, entries, blocks[entries])
    is_wide &= np.bincount(blocks[entries[leaders == entries]], minlength=len(is_wide)) <= _MOST_CLASSES
    entries, leaders, ratios = (array[is_wide[blocks[entries]]] for array in (entries, leaders, ratios))

    columns, leads = owners_of(matrix.indptr), np.zeros(size, dtype=bool)
    leads[leaders] = True
    plain, spread = ~is_wide[blocks[columns]], leads[columns]
    places = np.append(matrix.indices[plain], count + leaders), np.append(columns[plain], entries)
    gathering = coo_array((np.append(matrix.data[plain], ratios), places), (count + size, size))
    return gathering, coo_array((matrix.data[spread], (matrix.indices[spread], columns[spread])), matrix.shape)


def _leaders(matrix: csc_array, entries: Ints, blocks: Ints) -> tuple[Ints, np.ndarray]:
    """For each entry the first of its class, and the ratio of their columns."""
    starts, lengths = matrix.indptr[entries], np.diff(matrix.indptr)[entries]
    # Within a block, the first row that a monomial feeds tells it from all others.
    _, firsts, classes = np.unique(blocks * matrix.shape[0] + matrix.indices[starts], True, True)
    leaders = np.where(lengths[firsts[classes]] == lengths, entries[firsts[classes]], entries)
    own, theirs = ranges(starts, lengths), ranges(matrix.indptr[leaders], lengths)
    with np.errstate(all="ignore"):
        ratios = matrix.data[starts] / matrix.data[matrix.indptr[leaders]]
        misfits = abs(matrix.data[own] - np.repeat(ratios, lengths) * matrix.data[theirs])
    agree = (misfits <= _ALIKE * abs(matrix.data[own])) & (matrix.indices[own] == matrix.indices[theirs])
    is_alike = np.bincount(np.repeat(np.arange(len(entries)), lengths), ~agree, len(entries)) == 0
    return np.where(is_alike, leaders, entries), np.where(is_alike & (leaders != entries), ratios, 1.0)
