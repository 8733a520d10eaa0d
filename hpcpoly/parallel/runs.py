"""Moves a vector between the ranks' equal shares of it and parts that consist of runs of its entries."""

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of, ranges
from hpcpoly.jit import kernel
from hpcpoly.parallel.team import Team


class Runs:
    """Collective. This rank's part lists, in turn, the runs of the whole vector with these starts and lengths.

    Runs are cut into pieces where the shares meet. Only those that change rank pass through a buffer.
    """

    def __init__(self, team: Team, total: int, starts: Ints, lengths: Ints) -> None:
        self._team, self._length, self._share = team, int(lengths.sum()), team.share(total)
        cuts, places = team.cuts(total), offsets_of(lengths)[:-1]
        first, last = (np.searchsorted(cuts, ends, side="right") - 1 for ends in (starts, starts + lengths - 1))
        counts = np.where(lengths > 0, last - first + 1, 0)
        runs, ranks = np.repeat(np.arange(len(starts)), counts), ranges(first, counts)
        begins = np.maximum(starts[runs], cuts[ranks])
        sizes = np.minimum(starts[runs] + lengths[runs], cuts[ranks + 1]) - begins
        # For each piece: its place in the part, its place in the share, and its length.
        pieces = np.array([places[runs] + begins - starts[runs], begins - cuts[ranks], sizes])
        self._staying = np.ascontiguousarray(pieces[:, ranks == team.rank])
        moving = np.flatnonzero(ranks != team.rank)
        moving = moving[np.argsort(ranks[moving], kind="stable")]
        in_part, in_share, sizes = np.ascontiguousarray(pieces[:, moving])
        sent = np.bincount(ranks[moving], minlength=team.size)
        (in_share, received), arriving = team.exchange(in_share, sent), team.exchange(sizes, sent)[0]
        self._part_side, self._share_side = (in_part, sizes, sent), (in_share, arriving, received)

    def to_shares(self, part: Floats) -> Floats:
        share = np.empty(len(self._share), dtype=part.dtype)
        in_part, in_share, lengths = self._staying
        _copy(part, in_part, share, in_share, lengths)
        self._move(part, self._part_side, share, self._share_side)
        return share

    def from_shares(self, share: Floats) -> Floats:
        part = np.empty(self._length, dtype=share.dtype)
        in_part, in_share, lengths = self._staying
        _copy(share, in_share, part, in_part, lengths)
        self._move(share, self._share_side, part, self._part_side)
        return part

    def _move(self, source: Floats, leaving: tuple[Ints, ...], target: Floats, arriving: tuple[Ints, ...]) -> None:
        """Each side is its pieces' places, their lengths, and how many of them each other rank has."""
        places, lengths, counts = leaving
        offsets = offsets_of(lengths)
        buffer = np.empty(offsets[-1], dtype=source.dtype)
        _copy(source, places, buffer, offsets, lengths)
        buffer = self._team.exchange(buffer, np.diff(offsets[offsets_of(counts)]))[0]
        places, lengths, _ = arriving
        _copy(buffer, offsets_of(lengths), target, places, lengths)


@kernel
def _copy(source: Floats, source_places: Ints, target: Floats, target_places: Ints, lengths: Ints) -> None:
    for piece in range(len(lengths)):
        origin, place = source_places[piece], target_places[piece]
        for i in range(lengths[piece]):
            target[np.uint64(place + i)] = source[np.uint64(origin + i)]
