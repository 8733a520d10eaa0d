"""Runs compiled kernels, which release the interpreter's lock, on a rank's threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

import numpy as np

from hpcpoly.arrays import Ints

Item = TypeVar("Item")
T = TypeVar("T")

# Waking a thread costs about as much as a pass over this many numbers.
LEAST_SHARE = 1 << 17

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """Within it, `spans` cuts work into up to `count` shares. Threads start on first use, and end with it."""
    with ThreadPoolExecutor(max(1, count - 1), "hpcpoly") as executor:
        token = _pool.set((executor, count))
        try:
            yield
        finally:
            _pool.reset(token)


def spans(length: int) -> list[slice]:
    """Equal shares of so many numbers, one for each thread that is worth waking."""
    pool = _pool.get()
    count = max(1, min(pool[1] if pool else 1, length // LEAST_SHARE))
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def ragged_spans(offsets: Ints) -> list[slice]:
    """The same for runs of numbers that must stay whole, where run k starts at offsets[k]."""
    starts = [offsets[0] + span.start for span in spans(int(offsets[-1] - offsets[0]))]
    return [slice(*pair) for pair in pairwise([*np.searchsorted(offsets, starts).tolist(), len(offsets) - 1])]


def in_threads(work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """The results, in order. `work` must make no collective call, nor call the BLAS, which has its own threads."""
    pool = _pool.get()
    if pool is None or len(items) < 2:
        return [work(item) for item in items]
    others = [pool[0].submit(work, item) for item in items[1:]]
    try:
        return [work(items[0]), *(other.result() for other in others)]
    finally:
        wait(others)
