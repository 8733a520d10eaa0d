"""Two ways to fill one HDF5 file from all ranks. Every method is collective, and fails on all ranks or on none."""

import ctypes
import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.parallel.team import Team
from hpcpoly.storage.checksum import bytes_of
from hpcpoly.storage.faults import WriteError, reason
from hpcpoly.storage.file_system import obstacle_to_mpi_io
from hpcpoly.storage.stored import HDF5_ERRORS

_PIECE_BYTES = 1 << 24
_METADATA_BYTES = 1 << 18
# The oldest layout in which HDF5 checksums its own structures.
_LAYOUT = ("v108", "v108")


@contextmanager
def agreed(team: Team, name: str) -> Iterator[None]:
    """A failure to write on any rank raises the same WriteError on all."""
    failure = None
    try:
        yield
    except HDF5_ERRORS as error:
        failure = reason(error)
    for found in team.gather(failure):
        if found is not None:
            raise WriteError(f"cannot write {name}: {found}")


class StreamWriter:
    """A writer that needs no parallel HDF5. Rank 0 writes, and the others send it their rows a piece at a time."""

    def __init__(self, path: str, name: str, team: Team) -> None:
        self._path, self._name, self._team = path, name, team
        self._file: Any = None

    def open(self, attributes: dict[str, Any]) -> None:
        with self._step():
            if self._team.rank == 0:
                import h5py

                self._sink = _Sink(self._path, "r+")
                self._file = h5py.File(self._sink, "w", libver=_LAYOUT)
                self._file.attrs.update(attributes)

    def add(self, name: str, shape: tuple[int, ...], piece: np.ndarray, starts: Ints) -> None:
        """Rank p holds the rows from starts[p]. A single value counts as one row."""
        team = self._team
        with self._step():
            if team.rank == 0:
                dataset = self._file.create_dataset(name, shape, piece.dtype)
        for rank in range(team.size):
            for rows in _pieces(piece, int(starts[rank + 1] - starts[rank])):
                values = piece[rows] if rank == team.rank else piece[:0]
                if rank:
                    sent = bytes_of(values)
                    arrived = team.exchange(sent, np.array([len(sent)] + [0] * (team.size - 1)))[0]
                    values = arrived.view(piece.dtype).reshape(-1, *piece.shape[1:])
                with self._step():
                    if team.rank == 0:
                        _put(dataset, int(starts[rank]) + rows.start, values)

    def close(self, attributes: dict[str, Any]) -> None:
        with self._step():
            if self._file is not None:
                self._file.attrs.update(attributes)
                self._file.close()
                os.fsync(self._sink.fileno())
                self._sink.close()

    def abandon(self) -> None:
        if self._file is not None:
            with suppress(*HDF5_ERRORS), self._sink:
                self._file.close()

    @contextmanager
    def _step(self) -> Iterator[None]:
        with agreed(self._team, self._name):
            yield
            if self._file is not None and self._sink.failure:
                raise self._sink.failure


class ParallelWriter:
    """A writer for parallel HDF5.

    Each rank writes its own rows through MPI-IO, independently, so that a failing rank holds up no other.
    """

    def __init__(self, path: str, name: str, team: Team) -> None:
        self._path, self._name, self._team = path, name, team
        self._file: Any = None
        self._reserved = 0

    def open(self, attributes: dict[str, Any]) -> None:
        import h5py

        # A trial, as creating the file empties it again.
        self._reserve(_METADATA_BYTES)
        with agreed(self._team, self._name):
            self._file = h5py.File(self._path, "w", driver="mpio", comm=self._team.comm, libver=_LAYOUT)
            self._file.attrs.update(attributes)
        self._reserved = 0
        self._reserve(_METADATA_BYTES)

    def add(self, name: str, shape: tuple[int, ...], piece: np.ndarray, starts: Ints) -> None:
        self._reserve(int(np.prod(shape)) * piece.itemsize + 4096)
        with agreed(self._team, self._name):
            dataset = self._file.create_dataset(name, shape, piece.dtype)
            for rows in _pieces(piece, len(piece)):
                _put(dataset, int(starts[self._team.rank]) + rows.start, piece[rows])

    def close(self, attributes: dict[str, Any]) -> None:
        with agreed(self._team, self._name):
            file, self._file = self._file, None
            file.attrs.update(attributes)
            file.close()
        # Each node has a cache of its own.
        with agreed(self._team, self._name), open(self._path, "r+b") as stream:
            os.fsync(stream.fileno())

    def abandon(self) -> None:
        if self._team.all(self._file is not None):
            # Closing writes, so give the space back first.
            with suppress(WriteError), agreed(self._team, self._name):
                if self._team.rank == 0:
                    os.truncate(self._path, 0)
            with suppress(*HDF5_ERRORS):
                self._file.close()

    def _reserve(self, size: int) -> None:
        """Claim space ahead of HDF5, whose collective calls do not recover from a failure on one rank."""
        with agreed(self._team, self._name):
            # Not posix_fallocate: where the file system lacks the call, that one writes to every block.
            fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
            if self._team.rank == 0 and fallocate:
                with open(self._path, "r+b") as stream:
                    failed = fallocate(stream.fileno(), 0, ctypes.c_int64(self._reserved), ctypes.c_int64(size))
                    if failed and (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                        raise OSError(code, os.strerror(code))
        self._reserved += size


def writer_for(path: str, name: str, team: Team) -> StreamWriter | ParallelWriter:
    """For the empty file at `path`, which rank 0 has made. Messages call it `name`."""
    if team.size > 1:
        import h5py

        # MPI-IO takes what precedes a colon for the name of a file system.
        if team.all(h5py.get_config().mpi and ":" not in path and not obstacle_to_mpi_io(path, team.rank)):
            return ParallelWriter(path, name, team)
    return StreamWriter(path, name, team)


class _Sink(io.FileIO):
    """The file object that HDF5 writes to.

    Keeps a write error from HDF5, which could no longer close the file and would crash at exit.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return 0


def _pieces(like: np.ndarray, rows: int) -> list[slice]:
    row_bytes = like.itemsize * int(np.prod(like.shape[1:]))
    step = max(1, _PIECE_BYTES // max(row_bytes, 1))
    return [slice(start, start + step) for start in range(0, rows if row_bytes else 0, step)]


def _put(dataset: Any, start: int, values: np.ndarray) -> None:
    if dataset.shape:
        dataset[start : start + len(values)] = values
    else:
        dataset[()] = values.reshape(())
