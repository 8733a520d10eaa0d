"""Named arrays and a JSON record in one HDF5 file, which appears whole or not at all."""

import glob
import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcpoly.arrays import offsets_of
from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath
from hpcpoly.parallel.team import Team
from hpcpoly.storage.checksum import checksum
from hpcpoly.storage.faults import DamagedFileError, ForeignFileError, NewerFormatError, WriteError
from hpcpoly.storage.keeping import LEFT_ALONE, protect_saved_work
from hpcpoly.storage.stored import ARRAY_KINDS, FORMAT, FORMAT_VERSION, KINDS, MANIFEST, Stored, open_store
from hpcpoly.storage.writers import ParallelWriter, StreamWriter, agreed, writer_for
from hpcpoly.timing import phase

__all__ = [
    "Arrays",
    "DamagedFileError",
    "ForeignFileError",
    "NewerFormatError",
    "Share",
    "Stored",
    "WriteError",
    "check_writable",
    "open_store",
    "write_store",
]


@dataclass(frozen=True, eq=False)
class Share:
    """This rank's rows of an array. The pieces follow each other in rank order, and may be uneven or empty."""

    values: np.ndarray


# A plain array is the same on all ranks. A callable is called when its turn comes, on all ranks.
Arrays = Mapping[str, np.ndarray | Share | Callable[[], Share]]


def write_store(path: FilePath, kind: str, team: Team, meta: dict[str, Any], arrays: Arrays) -> None:
    """Collective. `meta` is taken from rank 0."""
    check_writable(path, team, kind)
    target = team.broadcast(os.path.realpath(path))
    with phase("I/O"), draft(target, os.fspath(path), team) as partial:
        fill(partial, os.fspath(path), kind, team, meta, arrays)
        with agreed(team, os.fspath(path)):
            if team.rank == 0:
                publish(partial, target)


def check_writable(path: FilePath, team: Team, kind: str = "result") -> None:
    """Collective. A result or a checkpoint may replace only a file of its own kind, and a problem neither of them."""
    # If HDF5 cannot be loaded, that must show before the work is done.
    import h5py  # noqa: F401

    name = os.fspath(path)
    check_place(name, team)
    with team.agreeing():
        if team.rank == 0:
            protect_saved_work(name, kind)
        if team.rank == 0 and kind != "problem" and os.path.exists(name) and os.path.getsize(name):
            try:
                with suppress(DamagedFileError), open_store(name, Team(), (kind,)):
                    pass
            except InputError as error:
                raise type(error)(f"{error}. {LEFT_ALONE}") from None


def check_place(name: str, team: Team) -> None:
    """Whether a file of this name can be made, by making one beside it."""
    target = os.path.realpath(name)
    with agreed(team, name):
        if team.rank == 0 and (name.endswith(os.sep) or (os.path.exists(target) and not os.path.isfile(target))):
            raise OSError("it is not a regular file")
        if team.rank == 0 and os.path.exists(target) and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
    with draft(target, name, team):
        pass


@contextmanager
def draft(target: str, name: str, team: Team) -> Iterator[str]:
    """A new empty file beside `target`, which is removed unless it has been renamed."""
    partial = team.broadcast(f"{target}.{secrets.token_hex(4)}.partial")
    try:
        with agreed(team, name):
            if team.rank == 0:
                open(partial, "xb").close()
        yield partial
    finally:
        if team.rank == 0:
            with suppress(OSError):
                os.unlink(partial)


def remove_drafts(target: str) -> None:
    """Remove the drafts that a killed writer left. The caller must know that no other writer is at work."""
    for partial in glob.glob(f"{glob.escape(target)}.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            os.unlink(partial)


def publish(partial: str, target: str) -> None:
    os.replace(partial, target)
    # Some file systems cannot sync a directory.
    with suppress(OSError):
        directory = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def fill(partial: str, name: str, kind: str, team: Team, meta: dict[str, Any], arrays: Arrays) -> None:
    """Write and sync a draft."""
    if kind not in KINDS or MANIFEST in arrays:
        raise ValueError(f"the kind must be one of {KINDS}, and no array may be called {MANIFEST!r}")
    record = json.loads(team.broadcast(json.dumps(meta, allow_nan=False)))
    writer = writer_for(partial, name, team)
    try:
        writer.open({"format": np.bytes_(FORMAT), "format_version": FORMAT_VERSION})
        entries = {key: _add(writer, key, arrays[key], team) for key in team.broadcast(list(arrays))}
        text = json.dumps({"kind": kind, "meta": record, "arrays": entries}).encode()
        _add(writer, MANIFEST, np.array(text), team)
        writer.close({"checksum": np.bytes_(hashlib.sha256(text).hexdigest())})
    except BaseException as error:
        # Any other error may be this rank's alone, and closing a parallel file would wait for the rest for ever.
        if isinstance(error, InputError) or isinstance(writer, StreamWriter):
            writer.abandon()
        raise


def _add(writer: StreamWriter | ParallelWriter, name: str, item: Any, team: Team) -> dict[str, Any]:
    item = item() if callable(item) else item
    whole = None if isinstance(item, Share) else np.asarray(item)
    piece = np.asarray(item.values) if whole is None else np.atleast_1d(whole)[: None if team.rank == 0 else 0]
    layouts = team.gather((len(piece), piece.shape[1:], piece.dtype.str))
    # An empty piece need not know the others' type or width.
    filled = {layout[1:] for layout in layouts if layout[0]} or {layouts[0][1:]}
    row_shape, dtype = filled.pop()
    if filled or np.dtype(dtype).kind not in ARRAY_KINDS:
        raise TypeError(f"{name} must hold numbers or bytes, of one type and width on all ranks: {layouts}")
    if not len(piece):
        piece = np.empty((0, *row_shape), dtype=dtype)
    starts = offsets_of([layout[0] for layout in layouts])
    shape = () if whole is not None and whole.ndim == 0 else (int(starts[-1]), *row_shape)
    writer.add(name, shape, piece, starts)
    return {"dtype": dtype, "shape": shape, "checksum": checksum(piece, team)}
