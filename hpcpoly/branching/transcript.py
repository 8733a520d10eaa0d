"""A tree's certificate as it grows: the ranks' records, gathered into parts on disk."""

from typing import Any

import numpy as np

from hpcpoly.branching.box import Record
from hpcpoly.parallel.team import Team
from hpcpoly.storage.spool import Spool
from hpcpoly.tuning import branching as tuning


class Transcript:
    """The arrays under `certificate/tree/`. Every method is collective."""

    def __init__(self, spool: Spool, team: Team) -> None:
        self._spool, self._team = spool, team
        self._parts = sum(name.endswith("/integers") for name in spool.names())
        self._record, self._bytes = Record(True), 0  # on the first rank, until it fills a part

    def append(self, record: Record) -> None:
        team = self._team
        integers, numbers = (
            team.exchange(stream, len(stream) * (np.arange(team.size) == 0))[0] for stream in record.streams()
        )
        self._record.write(integers, numbers)
        self._bytes += integers.nbytes + numbers.nbytes
        for leaves in team.gather(record.leaves):
            self._spool.add(leaves)
        if self._bytes >= tuning.PART_BYTES:
            self._spool.add(self._last_part(self._parts))
            self._record, self._bytes, self._parts = Record(True), 0, self._parts + 1

    def arrays(self) -> dict[str, Any]:
        """The last part stays open, so that frequent saves do not make many small ones."""
        return self._spool.arrays() | self._last_part(self._team.broadcast(self._parts))

    def _last_part(self, number: int) -> dict[str, np.ndarray]:
        integers, numbers = self._record.streams()
        return {f"parts/{number}/integers": integers, f"parts/{number}/numbers": numbers}
