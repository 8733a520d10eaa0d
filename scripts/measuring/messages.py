"""Counts the bytes that one large block makes the ranks receive: `mpiexec -n P python -m measuring.messages N`.

N is the number of a dense quartic's variables. ScaLAPACK's own messages are out of sight.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcpoly.bounding import Hierarchy
from hpcpoly.examples import build
from hpcpoly.parallel import launch
from hpcpoly.parallel.grid import Grid
from hpcpoly.parallel.team import MpiTeam
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.settings import Settings
from measuring.meter import emit


class CountingTeam(MpiTeam):
    received = 0

    def exchange(self, values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arrived, incoming = super().exchange(values, counts)
        self.received += int(incoming.sum() - incoming[self.rank]) * arrived.itemsize
        return arrived, incoming

    def most_received_in(self, work: Callable[[], Any]) -> int:
        self.received = 0
        work()
        return int(self.max(self.received))


def count_broadcasts(grid: Grid, team: CountingTeam) -> None:
    def counted(broadcast: Callable[[np.ndarray, int], None], own: int) -> Callable[[np.ndarray, int], None]:
        def run(values: np.ndarray, source: int) -> None:
            team.received += values.nbytes * (source != own)
            broadcast(values, source)

        return run

    vars(grid)["broadcast_along_row"] = counted(grid.broadcast_along_row, grid.column)
    vars(grid)["broadcast_along_column"] = counted(grid.broadcast_along_column, grid.row)


def main() -> None:
    team = CountingTeam(launch.join(launch.detect()))
    model = presolve(build("4.2", int(sys.argv[1]), team=team).written, team, True)
    plan = Hierarchy(model, Control(Settings(), team)).first()[0].plan
    assert plan is not None
    relaxation = Relaxation(plan, team)
    cone, rows = relaxation.sdp.cone, relaxation.sdp.rows
    block, grid = cone.parts[-1], cone.layout.large[-1].grid
    assert isinstance(block, LargeBlock) and grid is not None
    count_broadcasts(grid, team)
    products, packed = block.products, cone.zeros()[block.span]
    piece, result = products.pieces.empty(np.float32), products.pieces.empty(np.float32)
    record = {
        "N": block.size,
        "grid": f"{grid.height}×{grid.width}",
        "rows": 8 * int(team.max(rows.ghost_count - len(rows.owned))),
        "tiles": team.most_received_in(lambda: products.pieces.unpacked(packed, 1.0, np.float32, np.ones(block.size))),
        "square": team.most_received_in(lambda: products.add_square(piece, 0.0, result, lambda: None)),
    }
    relaxation.close()
    if team.rank == 0:
        emit(record)


if __name__ == "__main__":
    main()
