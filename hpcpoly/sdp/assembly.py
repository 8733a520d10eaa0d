"""An SDP's data as explicit sparse matrices, for other solvers."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from hpcpoly.arrays import Floats, Ints
from hpcpoly.sdp.problem import BlockSdp


def entry_positions(sdp: BlockSdp) -> Ints:
    """Where each of this rank's entries stands in the whole block vector."""
    layout = sdp.cone.layout
    return np.concatenate([layout.positions(rows, columns) for _, rows, columns in layout.entries()])


def whole_problem(sdp: BlockSdp) -> tuple[csr_array, Floats, Floats]:
    """A, b and C on every rank. A has a row for each equation and a column for each packed entry."""
    team, positions, total = sdp.team, entry_positions(sdp), sdp.cone.layout.total
    local = sdp.operator.matrix().tocoo()
    ghost_rows = sdp.operator.rows.ghost_rows
    triplets = (local.data, local.row if ghost_rows is None else ghost_rows[local.row], positions[local.col])
    values, rows, columns = (np.concatenate(part) for part in zip(*team.gather(triplets), strict=True))
    cost = np.zeros(total)
    cost[positions[sdp.cost_entries]] = sdp.cost_values
    matrix = coo_array((values, (rows, columns)), shape=(sdp.operator.rows.total, total)).tocsr()
    return matrix, np.concatenate(team.gather(sdp.b)), team.sum_array(cost)
