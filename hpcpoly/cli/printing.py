"""Answers go to standard output, and everything else to standard error."""

import json
import math
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

from hpcpoly.errors import InputError


def answer(text: str) -> None:
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass  # the reader, such as `head`, has what it wanted
    except OSError as error:
        raise InputError(f"cannot write the answer to standard output: {error.strerror}") from None


def tell(text: str) -> None:
    """Write to standard error, and ignore a failure: a log that can no longer be written must not end a run."""
    with suppress(OSError):
        _write(sys.stderr, text)


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(record), allow_nan=False)


def timings_table(timings: Mapping[str, float]) -> str:
    total = sum(timings.values()) or 1.0
    rows = sorted(timings.items(), key=lambda row: -row[1])
    return "\n".join(["time by phase", *(f"  {name:<22}{took:10.2f} s {took / total:6.1%}" for name, took in rows)])


def _plain(item: Any) -> Any:
    if hasattr(item, "tolist"):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python would try the buffered text again at exit, and change the exit code when that failed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
