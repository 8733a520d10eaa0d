"""The ranks as a two-dimensional grid."""

import ctypes
import math

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.parallel.native import scalapack_library
from hpcpoly.parallel.team import Team
from hpcpoly.timing import phase


def grid_shape(ranks: int) -> tuple[int, int]:
    """The height and width that are nearest to a square."""
    height = max(rows for rows in range(1, math.isqrt(ranks) + 1) if ranks % rows == 0)
    return height, ranks // height


class Grid:
    """The ranks in row-major order, for BLACS and for panels. Every method is collective over all of them."""

    def __init__(self, team: Team) -> None:
        from mpi4py import MPI

        self.team = team
        self.height, self.width = grid_shape(team.size)
        self.row, self.column = divmod(team.rank, self.width)
        library = scalapack_library()
        handle_type = ctypes.c_int if MPI._sizeof(MPI.Comm) == ctypes.sizeof(ctypes.c_int) else ctypes.c_void_p
        self._handle = library.Csys2blacs_handle(handle_type(MPI._handleof(team.comm)))
        context = ctypes.c_int(self._handle)
        library.Cblacs_gridinit(ctypes.byref(context), b"R", self.height, self.width)
        self.context = context.value
        self._own_row, self._own_column = team.comm.Split(self.row), team.comm.Split(self.column)

    @phase("communication")
    def broadcast_along_row(self, values: Floats, source_column: int) -> None:
        """In place, on a contiguous array."""
        stopping.meet()
        self._own_row.Bcast(values, root=source_column)

    @phase("communication")
    def broadcast_along_column(self, values: Floats, source_row: int) -> None:
        stopping.meet()
        self._own_column.Bcast(values, root=source_row)

    def close(self) -> None:
        self._own_row.Free()
        self._own_column.Free()
        scalapack_library().Cblacs_gridexit(self.context)
        scalapack_library().Cfree_blacs_system_handle(self._handle)
