"""Named arrays that wait on disk until they are written to a store."""

import os
import tempfile
import weakref
from collections.abc import Mapping
from functools import partial
from typing import IO, Any

import numpy as np

from hpcpoly.parallel.team import Team
from hpcpoly.storage.faults import WriteError, reason
from hpcpoly.storage.store import Stored
from hpcpoly.timing import phase


class Spool:
    """The first rank keeps them in a file without a name, which goes when the process does.

    If that file cannot be written the work goes on, and the fault is raised by whoever would store the arrays.
    """

    def __init__(self, beside: str, team: Team) -> None:
        self._folder, self._team = os.path.dirname(os.path.realpath(beside)), team
        self._file: IO[bytes] | None = None
        self._entries: dict[str, tuple[int, str, tuple[int, ...]]] = {}  # where each starts, its type and its shape
        self._failure: str | None = None

    @classmethod
    def copy_of(cls, stored: Stored, prefix: str, team: Team) -> "Spool":
        """Collective. Of the arrays under a prefix."""
        spool = cls(stored.path, team)
        with team.agreeing():
            for name in stored.names(prefix) if team.rank == 0 else ():
                spool.add({name.removeprefix(prefix): stored.array(name)})
        return spool

    def names(self) -> list[str]:
        """On the first rank."""
        return list(self._entries)

    @phase("I/O")
    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Only the first rank's count."""
        try:
            for name, array in arrays.items() if self._team.rank == 0 and not self._failure else ():
                if self._file is None:
                    self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                self._entries[name] = self._file.seek(0, os.SEEK_END), array.dtype.str, array.shape
                rest = memoryview(array.tobytes())
                while rest:
                    rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._failure = reason(error)

    def arrays(self) -> dict[str, Any]:
        """Collective. As a store takes them: each is read when its turn comes."""
        entries, failure = self._team.broadcast((self._entries, self._failure))
        if failure:
            return {"parts": partial(self._refuse, failure)}
        return {name: partial(self._read, *entry) for name, entry in entries.items()}

    def _read(self, start: int, kind: str, shape: tuple[int, ...]) -> np.ndarray:
        array, failure = np.zeros((0, *shape[1:]) if shape else (), dtype=kind), None
        try:
            if self._file:
                data = os.pread(self._file.fileno(), int(np.prod(shape)) * array.itemsize, start)
                array = np.frombuffer(data, dtype=kind).reshape(shape)
        except OSError as error:
            failure = reason(error)
        if failure := self._team.broadcast(failure):
            self._refuse(failure)
        return array

    def _refuse(self, failure: str) -> None:
        raise WriteError(f"cannot keep the tree's certificate in {self._folder}: {failure}")
