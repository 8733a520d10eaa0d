"""An SDP given by its entries, spread over the ranks."""

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.parallel.rows import Rows
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.data import SdpData
from hpcpoly.sdp.problem import RawSdp, Sparse


def raw_sdp(data: SdpData, team: Team, whole_blocks: bool = False) -> RawSdp:
    """A diagonal block becomes blocks of order 1."""
    sizes = np.repeat(np.maximum(data.sizes, 1), np.maximum(-data.sizes, 1)).astype(np.int64)
    first = offsets_of(np.abs(data.sizes))[data.blocks]
    values = np.where(data.matrices > 0, data.values, -data.values)
    cone = Cone(team, 0, sizes, whole_blocks)
    return listed_sdp(cone, first + data.rows, first + data.columns, data.matrices - 1, values, data.c)


def listed_sdp(cone: Cone, left: Ints, right: Ints, rows: Ints, values: Floats, b: Floats) -> RawSdp:
    """Every rank gives all the coefficients: each of a row, or -1 for the cost, at the indices left ≥ right."""
    layout, shared = cone.layout, Rows(cone.team, len(b))
    mine = np.concatenate([layout.positions(*pair) for _, *pair in layout.entries()])
    order, wanted, in_block = np.append(np.argsort(mine), -1), left.astype(np.int64), left >= layout.free
    wanted[in_block] = layout.positions(left[in_block], right[in_block])
    entries = order[np.searchsorted(mine[order[:-1]], wanted)]
    held = np.append(mine, -1)[entries] == wanted
    values = values * np.where(left == right, 1, 2)

    def sparse(keep: np.ndarray) -> Sparse:
        return Sparse(entries[keep].astype(np.int32), left[keep], right[keep], values[keep])

    in_rows = held & (rows >= 0)
    (ghosts,) = shared.touch(rows[in_rows].astype(shared.number_type))
    return RawSdp(
        cone,
        shared,
        np.zeros(layout.index_offsets[-1], dtype=bool),
        np.zeros(layout.length, dtype=np.int32),
        sparse(in_rows),
        ghosts,
        np.array(b[shared.owned.start : shared.owned.stop], dtype=float),
        sparse(held & (rows < 0)),
    )
