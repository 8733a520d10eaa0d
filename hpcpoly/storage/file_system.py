"""Whether the ranks can write one file through MPI-IO."""

import ctypes
import fcntl
import os
import sys

_NFS_MAGIC = 0x6969


def obstacle_to_mpi_io(path: str, rank: int) -> str | None:
    """Why this rank should not write this file through MPI-IO, or None.

    The file must exist and be ours alone. MPI-IO aborts the job if a lock fails.
    """
    if _is_on_nfs(path):
        # Locks there may hang, or hold within one node only, and then nodes overwrite each other's pages.
        return "it is on NFS"
    try:
        with open(path, "r+b") as stream:
            fcntl.lockf(stream, fcntl.LOCK_EX, 1, rank)
    except FileNotFoundError:
        return "this rank cannot see it"
    except OSError:
        return "it has no byte-range locks"
    return None


def _is_on_nfs(path: str) -> bool:
    # Room for Linux's struct statfs, which starts with the type.
    record = (ctypes.c_long * 64)()
    return (
        sys.platform == "linux" and not ctypes.CDLL(None).statfs(os.fsencode(path), record) and record[0] == _NFS_MAGIC
    )
