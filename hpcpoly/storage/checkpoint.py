"""A checkpoint in two generations: the named file, and the one before it."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath
from hpcpoly.parallel.team import Team
from hpcpoly.storage.faults import DamagedFileError, ForeignFileError, NewerFormatError, NotHdf5Error, WriteError
from hpcpoly.storage.keeping import LEFT_ALONE, PREVIOUS
from hpcpoly.storage.lock import locked
from hpcpoly.storage.store import Arrays, check_place, draft, fill, publish, remove_drafts
from hpcpoly.storage.stored import Stored, open_store
from hpcpoly.storage.writers import agreed
from hpcpoly.timing import phase

DAMAGED, LOCK = ".damaged", ".lock"
_log = logging.getLogger("hpcpoly")


class OtherProblemError(InputError):
    """The checkpoint belongs to another problem."""


class Checkpoint:
    """A checkpoint file and its older generation. Every method is collective."""

    def __init__(self, path: FilePath, team: Team) -> None:
        self.path, self._team = os.fspath(path), team
        self._target = team.broadcast(os.path.realpath(path))
        self._stack = ExitStack()
        self._newest_is_good: bool | None = None  # None until it has been looked at

    def __enter__(self) -> Checkpoint:
        check_place(self.path, self._team)
        with self._team.agreeing():
            if self._team.rank == 0:
                self._stack.enter_context(locked(self._target + LOCK, self.path))
                remove_drafts(self._target)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @contextmanager
    def open(self, digest: str | None) -> Iterator[Stored | None]:
        """The newest generation that is whole, or None if there is no checkpoint yet."""
        if not self._team.broadcast(any(map(_holds_data, (self._target, self._target + PREVIOUS)))):
            self._newest_is_good = False
            yield None
            return
        with ExitStack() as stack:
            try:
                stored = stack.enter_context(open_newest(self.path, self._team, ("checkpoint",)))
            except (DamagedFileError, ForeignFileError, NewerFormatError) as error:
                raise type(error)(f"{error}. {LEFT_ALONE}") from None
            if digest is not None and stored.meta.get("problem") != digest:
                raise OtherProblemError(f"{stored.path} is a checkpoint of another problem. {LEFT_ALONE}")
            self._newest_is_good = stored.path == self.path
            yield stored

    def save(self, meta: dict[str, Any], arrays: Arrays) -> bool:
        """False, with a warning, if it could not be written. The last good generation then stays."""
        team = self._team
        if self._newest_is_good is None:
            with self.open(meta.get("problem")):
                pass
        try:
            with phase("I/O"), draft(self._target, self.path, team) as partial:
                fill(partial, self.path, "checkpoint", team, meta, arrays)
                with agreed(team, self.path):
                    if team.rank == 0:
                        self._retire_newest()
                        publish(partial, self._target)
        except WriteError as error:
            if team.rank == 0:
                _log.warning("%s; this save is left out, and any earlier checkpoint is kept", error)
            return False
        self._newest_is_good = True
        return True

    def _retire_newest(self) -> None:
        if not _holds_data(self._target):
            return
        retired = self._target + (PREVIOUS if self._newest_is_good else DAMAGED)
        with suppress(FileNotFoundError):
            os.unlink(retired)
        try:
            # With a second link, the checkpoint's own name is never missing.
            os.link(self._target, retired)
        except OSError:
            os.replace(self._target, retired)


@contextmanager
def open_newest(path: FilePath, team: Team, kinds: Collection[str] | None = None) -> Iterator[Stored]:
    """The file at `path`, fully verified, or else its older generation. Takes no lock, so a run may be watched."""
    name = os.fspath(path)
    older = (os.path.realpath(name) if os.path.islink(name) else name) + PREVIOUS
    has_newest, has_older = team.broadcast((os.path.exists(name), os.path.exists(older)))
    with ExitStack() as stack:
        try:
            if has_older and not has_newest:
                raise DamagedFileError(f"{name} is missing")
            stored = stack.enter_context(open_store(name, team, kinds))
            stored.verify()
        except (DamagedFileError, NotHdf5Error) as fault:
            if not has_older:
                raise
            try:
                stored = stack.enter_context(open_store(older, team, ("checkpoint",)))
                stored.verify()
            except InputError as error:
                raise type(fault)(f"{fault}; and {error}") from None
            if team.rank == 0:
                _log.warning("%s; using the older generation, %s", fault, older)
        yield stored


def _holds_data(path: str) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0
