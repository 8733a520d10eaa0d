"""Lets any long loop end at a limit or a signal, though it knows nothing of the run or of the other ranks.

A loop calls `check()`, which does nothing outside a `stoppable()` region. Inside one, a rank that must stop leaves
for the region's exit, where it waits. The others learn of it there, or at their next collective call, so all raise
the same error.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from hpcpoly import memory
from hpcpoly.errors import InputError, TooLargeError

# Python, the libraries and the compiled kernels.
START_UP_BYTES = 200 << 20
_SECONDS_BETWEEN_LOOKS = 0.01
_PAUSE = "pause"


class Stopped(Exception):
    """Raised on all ranks at once. Its argument is the reason, such as "time-limit" or a signal's name."""


class SharedMemoryError(MemoryError):
    """An allocation failed on some rank, and all ranks know it."""


class MemoryLimit:
    """The user's limit for one rank. What a host program already holds, beyond a start-up, is not counted."""

    def __init__(self, limit: int | None) -> None:
        self._limit = math.inf if limit is None else limit
        self._uncounted = 0 if limit is None else max(0, memory.resident_bytes() - START_UP_BYTES)

    def demand(self, count: float, purpose: str) -> TooLargeError | None:
        """The refusal, if so many more bytes would pass the limit."""
        if self._limit == math.inf:
            return None
        needed = memory.resident_bytes() - self._uncounted + count
        if needed <= max(self._limit, START_UP_BYTES):
            return None
        return TooLargeError(
            f"{purpose} needs at least {memory.format_bytes(needed)} of memory, and the memory limit is "
            f"{memory.format_bytes(self._limit)}; raise the limit"
        )


class _Leaving(BaseException):
    """The exception by which a rank leaves a stoppable region. No handler on the way to the exit may catch it."""

    def __init__(self, error: Exception, agreed: bool = False) -> None:
        self.error, self.agreed = error, agreed


@dataclass(frozen=True)
class Interlude:
    """Collective `work`, such as a save, for which all ranks pause wherever they are once it is `due` on any."""

    due: Callable[[], bool]
    work: Callable[[], None]


@dataclass
class _Region:
    """The state of a `stoppable` block: its limits, and the vote by which the ranks agree to leave it."""

    gather: Callable[[Any], list[Any]]
    reason: Callable[[], str | None]
    memory: MemoryLimit
    purpose: str
    interlude: Interlude | None
    next_look: float = 0.0
    is_apart: bool = False

    def first_error(self, own: Exception | None) -> Exception | None:
        """At a collective call or the exit, where this rank waits out the others' interludes."""
        while (verdict := self.vote(own)) is _PAUSE:
            pass
        return verdict

    def vote(self, own: Any) -> Any:
        """The first rank's error; else _PAUSE, after an interlude that some rank asked for; else None."""
        token = _region.set(None)
        try:
            votes = self.gather(own)
            error = next((vote for vote in votes if isinstance(vote, Exception)), None)
            if error is None and self.interlude and _PAUSE in votes:
                self.interlude.work()
                return _PAUSE
            return error
        finally:
            _region.reset(token)


_region: ContextVar[_Region | None] = ContextVar("region", default=None)


@contextmanager
def stoppable(
    gather: Callable[[Any], list[Any]],
    reason: Callable[[], str | None],
    memory_limit: MemoryLimit,
    purpose: str,
    interlude: Interlude | None = None,
) -> Iterator[None]:
    """Collective, by the team's `gather`. `reason` tells why this rank should stop, or None.

    Raises `Stopped`, an input error or a `MemoryError` on all ranks if any met one. The body may use the team, but
    must call `meet()` before any other collective call. A region within another is just a part of it.
    """
    if _region.get() is not None:
        yield
        return
    region = _Region(gather, reason, memory_limit, purpose, interlude)
    token = _region.set(region)
    own: Exception | None = None
    try:
        yield
    except _Leaving as leaving:
        if leaving.agreed:
            raise leaving.error from None
        own = leaving.error
    except (Stopped, InputError) as error:
        own = error
    except MemoryError as error:
        # NumPy's own kind cannot be sent, and its traceback holds the arrays.
        own = SharedMemoryError(str(error))
    finally:
        _region.reset(token)
    if first := region.first_error(own):
        raise own if own is not None and repr(own) == repr(first) else first


@contextmanager
def apart() -> Iterator[None]:
    """For a part of a region in which each rank has work of its own. Its collective calls are on that rank alone."""
    region = _region.get()
    if region is not None:
        region.is_apart = True
    try:
        yield
    finally:
        if region is not None:
            region.is_apart = False


def check() -> None:
    """Leave the region if a limit or a signal says so. Ranks may call it at different times, and it is cheap."""
    region = _region.get()
    if region is None or (now := time.monotonic()) < region.next_look:
        return
    region.next_look = now + _SECONDS_BETWEEN_LOOKS
    if reason := region.reason():
        raise _Leaving(Stopped(reason))
    if refusal := region.memory.demand(0, region.purpose):
        raise _Leaving(refusal)
    if region.interlude and region.interlude.due() and (verdict := region.vote(_PAUSE)) is not _PAUSE:
        raise _Leaving(verdict, agreed=True)


def reserve(count: float) -> None:
    """Before allocating so many bytes: `check()`, and leave the region if they would pass the memory limit."""
    check()
    region = _region.get()
    if region is not None and count > 1 << 20 and (refusal := region.memory.demand(count, region.purpose)):
        raise _Leaving(refusal)


def meet() -> None:
    """Collective. Comes before each collective call, which a rank that has left the region would never join."""
    region = _region.get()
    if region is not None and not region.is_apart and (error := region.first_error(None)):
        raise _Leaving(error, agreed=True)
