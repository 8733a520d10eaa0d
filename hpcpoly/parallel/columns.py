"""A rank's part of a block vector as one list of columns, so that a single kernel serves blocks of every size."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.parallel.pool import ragged_spans, spans


@dataclass(frozen=True, eq=False)
class Columns:
    """Column c is the entries offsets[c] to offsets[c + 1]. It starts on the diagonal, at index indices[c].

    Its entry i has the indices indices[c] + i and indices[c]. A free number is a column of one entry.
    """

    offsets: Ints
    indices: Ints

    def __getitem__(self, span: slice) -> "Columns":
        return Columns(self.offsets[span.start : span.stop + 1], self.indices[span])

    @property
    def length(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])

    def pieces(self, length: int) -> list["Columns"]:
        """Of about so many entries each."""
        cuts = np.searchsorted(self.offsets, np.arange(self.offsets[0], self.offsets[-1], length)).tolist()
        return [self[start:stop] for start, stop in pairwise([*cuts, len(self.indices)])]

    def shares(self) -> list["Columns"]:
        """One for each thread."""
        return [self] if len(spans(self.length)) == 1 else [self[span] for span in ragged_spans(self.offsets)]
