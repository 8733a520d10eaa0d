"""Limits and signals while a problem or a checkpoint is read, and the result of a run that ends there."""

import math
import time
from contextlib import AbstractContextManager
from dataclasses import asdict

from hpcpoly import memory, stopping
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import thread_count
from hpcpoly.progress import Interrupt
from hpcpoly.relax.planning import empty_summary
from hpcpoly.result import Result
from hpcpoly.sdp.iterate import Counts
from hpcpoly.settings import Settings
from hpcpoly.solving.answer import answer_without_points
from hpcpoly.solving.interruptions import stop_cause

# A small file is read whatever the limit, so that even a run that is stopped at once has a point and a checkpoint.
LEAST_SECONDS = 1.0
READING_CHECKPOINT = "reading the checkpoint"


def stoppable_reading(
    purpose: str, team: Team, settings: Settings, started: float, interrupt: Interrupt | None
) -> AbstractContextManager[None]:
    """Collective. Raises `Stopped` on all ranks. The time limit counts from `started`, by time.monotonic."""
    earliest = time.monotonic() + LEAST_SECONDS
    deadline = math.inf if settings.time_limit is None else started + settings.time_limit

    def reason() -> str | None:
        if (now := time.monotonic()) < earliest:
            return None
        return (interrupt() if interrupt else None) or ("time-limit" if now >= deadline else None)

    return stopping.stoppable(team.gather, reason, stopping.MemoryLimit(settings.memory_limit), purpose)


def time_left(team: Team, settings: Settings, started: float) -> dict[str, float]:
    """Collective. The option for the solve that follows, as the user's limit includes the reading."""
    spent = team.max(time.monotonic() - started)
    return {} if settings.time_limit is None else {"time_limit": max(0.0, settings.time_limit - spent)}


def stopped_while(purpose: str, reason: str, team: Team, settings: Settings, started: float) -> Result:
    """Collective. Nothing is known of the problem yet, not even its sense."""
    seconds = team.max(time.monotonic() - started)
    message = f"{stop_cause(reason)} while {purpose}, so it has no answer, and no file was written or changed."
    answer = answer_without_points(
        "stopped", message, sense="min", relaxation=empty_summary("none", None), method="reading", stop_reason=reason
    )
    return Result(
        **vars(answer),
        counts=asdict(Counts()),
        resumed_from=None,
        seconds=seconds,
        timings={"I/O": seconds},
        ranks=team.size,
        threads=thread_count(team, settings.threads),
        peak_memory=team.gather(memory.peak_bytes()),
    )
