"""Time and memory, measured inside the process that does a run."""

import ctypes
import gc
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcpoly import memory

_LARGEST_TIMED, _STAND_IN = 6000, 4000


def start_up_bytes() -> int:
    """The resident size, once the warm-up's garbage has been given back."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    return memory.resident_bytes()


def forget_peak() -> None:
    """Linux only. Elsewhere the peak also covers the warm-up and building the instance."""
    start_up_bytes()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def unit_seconds(order: int) -> dict[str, Any]:
    """E: one eigendecomposition of a random symmetric matrix."""
    import numpy as np
    from scipy.linalg import eigh

    timed = order if order <= _LARGEST_TIMED else _STAND_IN
    matrix = np.random.default_rng(0).standard_normal((timed, timed))
    matrix += matrix.T
    times = []
    for _ in range(5 if timed < 1000 else 3 if timed < 1500 else 1):
        started = time.perf_counter()
        eigh(matrix, driver="evd")
        times.append(time.perf_counter() - started)
    return {"E": short(float(np.median(times)) * (order / timed) ** 3), "E_extrapolated": timed < order or None}


def short(number: float | None) -> float | None:
    return None if number is None else float(f"{number:.4g}")


def emit(record: dict[str, Any]) -> None:
    print(json.dumps({name: value for name, value in record.items() if value is not None}), flush=True)
