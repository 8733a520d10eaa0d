"""The lower triangle of a large block, packed column by column, with a range of the columns on each rank."""

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.parallel.pool import ragged_spans
from hpcpoly.parallel.team import Team


class Triangle:
    """This rank's columns. Column `first + c` runs from the diagonal down, and starts at offsets[c].

    The ranges hold equally many entries. In graded order, an entry's row starts with the same variable as its column's
    monomial, so a rank's entries feed nearly the same rows that it owns.
    """

    def __init__(self, order: int, team: Team) -> None:
        self.order, self.team = order, team
        self.first, self.stop = map(int, self.cuts()[team.rank : team.rank + 2])
        self.offsets = self._starts(np.arange(self.first, self.stop + 1)) - self._starts(np.array(self.first))

    @property
    def length(self) -> int:
        return int(self.offsets[-1])

    def cuts(self, parts_per_rank: int = 1) -> Ints:
        """The first column of each part, then the order."""
        starts, parts = self._starts(np.arange(self.order + 1)), parts_per_rank * self.team.size
        return np.searchsorted(starts, [int(starts[-1]) * part // parts for part in range(parts + 1)])

    def shares(self) -> list[tuple[int, Ints]]:
        """For each thread, its first column and that range of the offsets."""
        spans = ragged_spans(self.offsets)
        return [(self.first + span.start, self.offsets[span.start : span.stop + 1]) for span in spans]

    def _starts(self, columns: Ints) -> Ints:
        return columns * self.order - columns * (columns - 1) // 2
