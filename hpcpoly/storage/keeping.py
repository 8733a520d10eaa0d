"""Saved work, which no other file may replace."""

import os

from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath, has_hdf5_signature
from hpcpoly.parallel.team import Team
from hpcpoly.storage.faults import ForeignFileError, NewerFormatError
from hpcpoly.storage.stored import open_store

PREVIOUS = ".previous"
LEFT_ALONE = "It is left as it is: remove it, or choose another name"


def protect_saved_work(path: FilePath, kind: str | None = None) -> None:
    """Before writing to `path`: a checkpoint or a result may be replaced only by a file of its own `kind`."""
    name = os.fspath(path)
    found = _kind_at(name)
    if found in ("checkpoint", "result") and found != kind:
        raise ForeignFileError(f"{name} holds a {found}. {LEFT_ALONE}")
    # Where the newest generation is damaged or missing, its name is still the way to the older one.
    if found is None and kind != "checkpoint" and _kind_at(name + PREVIOUS) == "checkpoint":
        raise ForeignFileError(
            f"{name} is the name of a checkpoint, whose older generation is {name}{PREVIOUS}. {LEFT_ALONE}"
        )


def _kind_at(name: str) -> str | None:
    if not has_hdf5_signature(name):
        return None
    try:
        with open_store(name, Team()) as stored:
            return stored.kind
    except NewerFormatError as error:
        raise NewerFormatError(f"{error}. {LEFT_ALONE}") from None
    except InputError:
        return None
