"""Which rows each element has, and which rows must wait for others."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Bools, Ints, owners_of
from hpcpoly.tuning import interior_point as tuning


@dataclass(frozen=True, eq=False)
class Pattern:
    """Of a matrix [M B; Bᵀ 0] with M semidefinite. Each *negative* row, at the end, lies in one of the first elements.

    A negative row is eliminated after the other rows of its element, and so gets a pivot of its own sign.
    A *lone* one, whose element has only one other row, may go first, since that adds only to a diagonal entry.
    """

    elements: csr_array  # a line of rows for each
    negatives: int
    crowded: Bools  # rows in very many elements, such as the constant's. They go last, and no row waits for them
    held: Bools  # rows that other ranks have too

    @staticmethod
    def of(elements: csr_array, negatives: int) -> "Pattern":
        count, rows = elements.shape
        crowded = np.bincount(elements.indices, minlength=rows) > tuning.CROWDED * np.sqrt(count)
        waiting = np.bincount(elements.indices[: elements.indptr[negatives]], minlength=rows)
        crowded |= waiting > tuning.MOST_WAITING
        return Pattern(elements, negatives, crowded, np.zeros(rows, dtype=bool))

    @property
    def positives(self) -> int:
        return len(self.held) - self.negatives

    @property
    def lone(self) -> Bools:
        """For each negative row."""
        return np.asarray(np.diff(self.elements.indptr[: self.negatives + 1]) == 2)

    def latest_awaited(self, times: Ints, default: int) -> Ints:
        """For each negative row, the latest of its element's other rows. Crowded ones count only if all are so."""
        starts = self.elements.indptr[: self.negatives + 1]
        owners, rows = owners_of(starts), self.elements.indices[: starts[-1]]
        latest, positive = np.full((2, self.negatives), -1), rows < self.positives
        np.maximum.at(latest, (self.crowded[rows[positive]].astype(int), owners[positive]), times[rows[positive]])
        return np.where(latest[0] >= 0, latest[0], np.where(latest[1] >= 0, latest[1], default))

    def part(self, owners: Ints, rank: int) -> tuple[Ints, "Pattern"]:
        """The rows and the pattern of one rank, given each element's. It holds all rows that any ranks share."""
        elements, row_owners, shared = self.elements, np.zeros(len(self.held), dtype=np.int64), self.held.copy()
        feeders = np.repeat(owners, np.diff(elements.indptr))
        row_owners[elements.indices] = feeders
        shared[elements.indices[row_owners[elements.indices] != feeders]] = True
        shared[self.positives :] = self.latest_awaited(shared.astype(int), 0) * ~self.lone
        rows = np.flatnonzero(shared | (row_owners == rank))
        # The element of another rank's negative row stays, but empty.
        kept = owners == rank
        kept[: self.negatives] |= shared[self.positives :]
        own = elements[np.flatnonzero(kept)]
        own.data = np.repeat(owners[kept] == rank, np.diff(own.indptr))
        own.eliminate_zeros()
        return rows, Pattern(
            own[:, rows], int(np.count_nonzero(rows >= self.positives)), self.crowded[rows], shared[rows]
        )
