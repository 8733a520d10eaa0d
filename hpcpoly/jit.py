"""Compiled kernels, cached outside the install."""

import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_directory() -> Path | None:
    """`HPCPOLY_CACHE` or a per-user folder; None where neither can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(os.environ.get("HPCPOLY_CACHE") or Path(home, "hpcpoly", "kernels")).absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return directory if os.access(directory, os.W_OK | os.X_OK) else None


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic. The cache misses edits to callees in other files, so call none."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """For a small helper of a hot loop. Inlined, it costs no call and no reference counts of its arrays."""
    return _compile(function, forceinline=True, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Compile with leave to reorder sums, which lets them vectorise. Never for error bounds."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: Function) -> Function:
    """A `vector_kernel` that allocates nothing. Its slices then cost no reference counts."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    directory = cache_directory()
    config: Any = numba.config
    # numba picks the folder when it decorates, so the host program's own setting can be put back.
    previous, config.CACHE_DIR = config.CACHE_DIR, str(directory or "")
    try:
        decorate = numba.njit(cache=directory is not None, nogil=True, error_model="numpy", **options)
        return cast(Function, decorate(function))
    finally:
        config.CACHE_DIR = previous


class _WorkClock(event.Listener):
    """Processor seconds without the compiling of kernels. A busy machine or a cold cache then costs no answer."""

    def __init__(self) -> None:
        self._compiling = self._since = 0.0
        self._depth = 0

    def __call__(self) -> float:
        return time.thread_time() - self._compiling

    def on_start(self, event: object) -> None:
        self._since = self._since if self._depth else time.thread_time()
        self._depth += 1

    def on_end(self, event: object) -> None:
        self._depth -= 1
        self._compiling += 0.0 if self._depth else time.thread_time() - self._since


# It times the little work that may follow a stop.
work_seconds = _WorkClock()
event.register("numba:compiler_lock", work_seconds)
