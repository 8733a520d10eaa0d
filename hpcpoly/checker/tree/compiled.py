"""The steps, compiled for doubles and cached outside the install."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from hpcpoly.checker.tree.steps import run_steps


def _cache_directory() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(os.environ.get("HPCPOLY_CACHE") or Path(home, "hpcpoly", "kernels")).absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return directory if os.access(directory, os.W_OK | os.X_OK) else None


@cache
def compiled_steps() -> Callable[..., int]:
    # numba's cache misses edits to callees in other files, so the function's name holds a digest of them all.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    entry = FunctionType(run_steps.__code__, run_steps.__globals__)
    entry.__qualname__ = f"run_steps_{hashlib.sha256(sources).hexdigest()[:16]}"
    directory = _cache_directory()
    config: Any = numba.config
    # numba picks the folder when it decorates, so the host program's own setting can be put back.
    previous, config.CACHE_DIR = config.CACHE_DIR, str(directory or "")
    try:
        options: dict[str, Any] = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
        return numba.njit(cache=directory is not None, **options)(entry)
    finally:
        config.CACHE_DIR = previous
