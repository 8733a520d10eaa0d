"""An SDP given by its entries, spread over the ranks."""

import numpy as np

from hpcpoly.arrays import offsets_of
from hpcpoly.parallel.rows import Rows
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.data import SdpData
from hpcpoly.sdp.problem import RawSdp, Sparse


def raw_sdp(data: SdpData, team: Team, whole_blocks: bool = False) -> RawSdp:
    """A diagonal block becomes blocks of order 1."""
    sizes = np.repeat(np.maximum(data.sizes, 1), np.maximum(-data.sizes, 1)).astype(np.int64)
    cone, rows = Cone(team, 0, sizes, whole_blocks), Rows(team, len(data.c))
    first = offsets_of(np.abs(data.sizes))[data.blocks]
    left, right = first + data.rows, first + data.columns

    layout = cone.layout
    mine = np.concatenate([layout.positions(*pair) for _, *pair in layout.entries()])
    order = np.append(np.argsort(mine), -1)
    wanted = layout.positions(left, right)
    entries = order[np.searchsorted(mine[order[:-1]], wanted)]
    held = np.append(mine, -1)[entries] == wanted
    values = data.values * np.where(left == right, 1, 2)

    def sparse(keep: np.ndarray, sign: float) -> Sparse:
        return Sparse(entries[keep].astype(np.int32), left[keep], right[keep], sign * values[keep])

    in_rows = held & (data.matrices > 0)
    (ghosts,) = rows.touch((data.matrices[in_rows] - 1).astype(rows.number_type))
    return RawSdp(
        cone,
        rows,
        np.zeros(layout.index_offsets[-1], dtype=bool),
        np.zeros(layout.length, dtype=np.int32),
        sparse(in_rows, 1.0),
        ghosts,
        np.array(data.c[rows.owned.start : rows.owned.stop], dtype=float),
        sparse(held & (data.matrices == 0), -1.0),
    )
