"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Stopwatch:
    """Seconds by phase. A phase inside another is not counted in the outer one, so the figures add up."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._phase, self._since = "other", time.perf_counter()

    def switch(self, name: str) -> str:
        now, previous = time.perf_counter(), self._phase
        self.seconds[previous] += now - self._since
        self._phase, self._since = name, now
        return previous

    def totals(self) -> dict[str, float]:
        self.switch(self._phase)
        return dict(self.seconds)


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def recording() -> Iterator[Stopwatch]:
    watch = Stopwatch()
    token = _running.set(watch)
    try:
        yield watch
    finally:
        _running.reset(token)


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Also a decorator."""
    watch = _running.get()
    if watch is None:
        yield
        return
    previous = watch.switch(name)
    try:
        yield
    finally:
        watch.switch(previous)
