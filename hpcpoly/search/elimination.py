"""The pattern of a sparse Cholesky factor, found without computing it."""

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.jit import kernel


@kernel
def elimination_tree(starts: Ints, rows: Ints, places: Ints, enough: float) -> tuple[Ints, Ints, float]:
    """Each column's parent and length in the factor, and the sum of the squared lengths. It ends at `enough` of that.

    The matrix is stored by columns, and `places` orders the pivots.
    """
    size = len(places)
    order, parents, seen, lengths = np.full(size, -1), np.full(size, -1), np.full(size, -1), np.full(size, 0)
    for column in range(size):
        order[places[column]] = column
    work = 0.0
    for step in range(size):
        seen[step] = step
        for entry in range(starts[order[step]], starts[order[step] + 1]):
            node = places[rows[entry]]
            while node < step and seen[node] != step:
                seen[node] = step
                work += 2 * lengths[node] + 1
                lengths[node] += 1
                if parents[node] < 0:
                    parents[node] = step
                node = parents[node]
        if work >= enough:
            break
    return parents, lengths, work
