"""Reading our HDF5 files. Nothing in a file is trusted before it has been checked."""

import hashlib
import json
import math
import os
import stat
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from hpcpoly import memory, stopping
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.formats.files import FilePath
from hpcpoly.parallel.team import Team
from hpcpoly.storage import checksum
from hpcpoly.storage.faults import DamagedFileError, ForeignFileError, NewerFormatError, NotHdf5Error, reason
from hpcpoly.timing import phase

FORMAT, FORMAT_VERSION = b"hpcpoly-store", 1
KINDS = ("problem", "checkpoint", "result")
MANIFEST = "manifest"
ARRAY_KINDS = "biufS"
HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


class Stored:
    """An open file. `share` and `verify` are collective; the rest are not."""

    def __init__(self, path: str, file: Any, descriptor: int, team: Team) -> None:
        self.path, self._file, self._descriptor, self._team = path, file, descriptor, team
        with _as_damage(path):
            _check_format(path, file)
            text = self._dataset(MANIFEST)[()].tobytes()
            self.fingerprint = hashlib.sha256(text).hexdigest()
            if self.fingerprint.encode() != _attribute(file, "checksum"):
                raise ValueError("its manifest does not match its checksum")
            manifest = json.loads(text)
            self.kind: str = KINDS[KINDS.index(manifest["kind"])]
            self.meta: dict[str, Any] = {**manifest["meta"]}
            self._entries = {
                name: (str(entry["dtype"]), tuple(map(int, entry["shape"])), str(entry["checksum"]))
                for name, entry in {**manifest["arrays"]}.items()
            }

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def names(self, prefix: str = "") -> list[str]:
        """The full names of the arrays that start with `prefix`."""
        return [name for name in self._entries if name.startswith(prefix)]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.unread(name).shape)

    def length(self, name: str) -> int:
        if not (shape := self.shape(name)):
            raise DamagedFileError(f"{self.path} is damaged: {name} is a single value, not an array")
        return shape[0]

    @phase("I/O")
    def array(self, name: str) -> np.ndarray:
        values = self._read(name, None)
        self._compare(name, checksum.checksum(values, Team()))
        return values

    @phase("I/O")
    def share(self, name: str) -> np.ndarray:
        """The rows `team.share(length)`."""
        with self._team.agreeing():
            values = self._read(name, self._team.share(self.length(name)))
        self._compare(name, checksum.checksum(values, self._team))
        return values

    @phase("I/O")
    def verify(self) -> None:
        """Check every array, a chunk at a time."""
        with self._team.agreeing(), _as_damage(self.path):
            mine = [sum(self._chunk_hashes(name)) for name in self._entries]
        for name, hashes in zip(self._entries, zip(*self._team.gather(mine), strict=True), strict=True):
            self._compare(name, checksum.total(hashes))

    def _chunk_hashes(self, name: str) -> Iterator[int]:
        dataset = self.unread(name)
        size, offset = dataset.nbytes, dataset.id.get_offset()
        for number in self._team.share(-(-size // checksum.CHUNK)):
            stopping.check()
            start = number * checksum.CHUNK
            data = os.pread(self._descriptor, min(checksum.CHUNK, size - start), offset + start)
            yield checksum.chunk_hash(number, np.frombuffer(data, dtype=np.uint8))

    def _compare(self, name: str, found: str) -> None:
        if found != self._entries[name][2]:
            raise DamagedFileError(f"{self.path} is damaged: {name} does not match its checksum")

    def _read(self, name: str, rows: range | None) -> np.ndarray:
        dataset = self.unread(name)
        shape = dataset.shape if rows is None else (len(rows), *dataset.shape[1:])
        size = math.prod(shape) * dataset.dtype.itemsize
        if size > 1 << 26 and size > memory.available_bytes():
            raise TooLargeError(f"{self.path}: {name} needs {memory.format_bytes(size)}, more than the memory at hand")
        stopping.reserve(size)
        with _as_damage(self.path):
            values = np.empty(shape, dtype=dataset.dtype)
            if size:
                dataset.read_direct(values, None if rows is None else np.s_[rows.start : rows.stop])
        return values

    def unread(self, name: str) -> Any:
        """The dataset itself. Whoever reads it must call `verify`, as it is not checked otherwise."""
        with _as_damage(self.path):
            if name not in self._entries:
                raise ValueError(f"{name} is missing")
            dataset = self._dataset(name)
            if (dataset.dtype.str, dataset.shape) != self._entries[name][:2]:
                raise ValueError(f"{name} has changed its shape or type")
        return dataset

    def _dataset(self, name: str) -> Any:
        """Only plain data inside this very file, so that no array can be larger than the file."""
        import h5py

        item = self._file
        for part in name.split("/"):
            if not isinstance(item, h5py.Group) or not isinstance(item.get(part, getlink=True), h5py.HardLink):
                raise ValueError(f"{name} is missing, or is a link")
            item = item[part]
        if not isinstance(item, h5py.Dataset) or item.shape is None or item.dtype.kind not in ARRAY_KINDS:
            raise ValueError(f"{name} is not an array of numbers or bytes")
        properties = item.id.get_create_plist()
        if properties.get_layout() != h5py.h5d.CONTIGUOUS or properties.get_external_count():
            raise ValueError(f"{name} is not stored as a plain array")
        size = math.prod(item.shape) * item.dtype.itemsize
        if not size == item.id.get_storage_size() <= os.fstat(self._descriptor).st_size:
            raise ValueError(f"{name} claims more data than the file holds")
        return item


@contextmanager
def open_store(path: FilePath, team: Team, kinds: Collection[str] | None = None) -> Iterator[Stored]:
    """Every rank opens the file for itself. A fault that any of them meets is raised on all."""
    name = os.fspath(path)
    with ExitStack() as stack:
        with phase("I/O"), team.agreeing():
            stored = _open(name, team, stack)
        if len(set(team.gather(stored.fingerprint))) > 1:
            raise InputError(f"the ranks see different files at {name}; it must be on a file system that they share")
        if kinds is not None and stored.kind not in kinds:
            raise ForeignFileError(f"{name} holds a {stored.kind}, not a {' or '.join(kinds)}")
        yield stored


def _open(path: str, team: Team, stack: ExitStack) -> Stored:
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError("it is not a regular file")
        stream = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        head = stream.read(4096)
    except (OSError, ValueError) as error:
        where = f" on rank {team.rank} (all ranks must share its file system)" if team.rank else ""
        raise InputError(f"cannot read {path}{where}: {reason(error)}") from None
    import h5py

    try:
        # Through a stream, HDF5 takes no lock, which some file systems refuse, and shares nothing with the caller's
        # own handles on this file. No lock is needed: a file is complete before it gets its name.
        file = stack.enter_context(h5py.File(stream, "r"))
    except HDF5_ERRORS as error:
        if FORMAT in head and b"\0" in head:
            raise DamagedFileError(f"{path} is damaged: {reason(error)}") from None
        raise NotHdf5Error(f"{path} is not an hpcpoly file: it {'is not HDF5' if head else 'is empty'}") from None
    return Stored(path, file, stream.fileno(), team)


def _check_format(path: str, file: Any) -> None:
    if _attribute(file, "format") != FORMAT:
        raise ForeignFileError(f"{path} is not an hpcpoly file: it is HDF5 from another program")
    version = int(_attribute(file, "format_version"))
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, and this hpcpoly reads version {FORMAT_VERSION}; upgrade hpcpoly"
        )
    if version != FORMAT_VERSION:
        raise ValueError(f"there is no format version {version}")


def _attribute(file: Any, name: str) -> Any:
    if name not in file.attrs:
        return None
    # Values of variable length live in a heap that has no checksum.
    attribute = file.attrs.get_id(name)
    return file.attrs[name] if attribute.shape == () and attribute.dtype.kind in "iuS" else None


@contextmanager
def _as_damage(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except HDF5_ERRORS as error:
        raise DamagedFileError(f"{path} is damaged: {reason(error)}") from None
