"""One invocation's clock, limits, progress and checkpoint schedule."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.jit import work_seconds
from hpcpoly.parallel.slurm import job_seconds_left
from hpcpoly.parallel.team import Team
from hpcpoly.progress import Callback, Interrupt, Progress
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import Counts, Monitor, Stopped
from hpcpoly.settings import Settings

_MOST_HISTORY = 4000
_COUNTS = ("nodes", "open_nodes")
# Slurm's clock is coarse, and the process must still exit.
_SLURM_RESERVE = 5.0
# The proof that follows a stop may take this share of the run's time, within these seconds.
_PROOF_SHARE, _PROOF_SECONDS = 0.05, (1.0, 15.0)
_LEAST_INTERLUDE_SPACING = 1.0


class _GraceMonitor(Monitor):
    """Stops the work only when `overdue`, which is collective, gives a reason."""

    def __init__(self, counts: Counts, overdue: Callable[[], str | None]) -> None:
        super().__init__()
        self.counts, self._overdue = counts, overdue

    def poll(self) -> None:
        self.stop_reason = self.stop_reason or self._overdue()


class SolveControl(Control):
    """The only part of a solve that reads the clock: for the user's limits, progress reports and checkpoints."""

    def __init__(self, settings: Settings, team: Team, callback: Callback | None, interrupt: Interrupt | None) -> None:
        super().__init__(settings, team)
        self._callback, self._interrupt = callback, interrupt
        self.history: list[Progress] = []
        self.resumed_from: int | None = None
        self.save: Callable[[], None] | None = None
        self.standing: Callable[[], dict[str, Any]] = dict
        self._started = self._last_poll = self._last_save = time.monotonic()
        self._step_seconds = self._save_seconds = self._earlier_seconds = 0.0
        self._asked_to_stop = False
        self._interrupted: str | None = None
        self._due_since = math.inf  # by the work clock, when this rank first saw that the run should stop
        self._region_entered: float | None = None
        self._hook_failure: Exception | None = None  # raised by the caller's own code, so never ours to remedy
        self._proof_seconds = 0.0  # predicted for the proof that would follow a stop
        self.saves_midway = False  # whether a checkpoint that falls due inside a stoppable region is saved there
        self._memory_limit = stopping.MemoryLimit(settings.memory_limit)
        job = team.broadcast(job_seconds_left() if team.rank == 0 else None)
        limits = (settings.time_limit, None if job is None else job - _SLURM_RESERVE)
        self._job_seconds = math.inf if job is None else job
        self._limit = min((limit for limit in limits if limit is not None), default=math.inf)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def expect(self, step_seconds: float, save_seconds: float = 0.0, proof_seconds: float | None = None) -> None:
        """They stand in for measurements. A resumed run tries one step anyway, or it might never advance."""
        self._step_seconds = 0.0 if self.resumed_from == self.counts.iterations else step_seconds
        self._proof_seconds = self._proof_seconds if proof_seconds is None else proof_seconds
        self._save_seconds = max(self._save_seconds, save_seconds if self.save else 0.0)
        self._last_poll = time.monotonic()

    def note(self, stage: str, **figures: float | None) -> None:
        known: dict[str, Any] = {
            name: x if name in _COUNTS else float(x)
            for name, x in figures.items()
            if x is not None and math.isfinite(x)
        }
        counts, earlier = self.counts, self._earlier_seconds
        progress = Progress(
            stage,
            counts.iterations,
            self.team.broadcast(earlier + self.seconds),
            newton_steps=counts.newton_steps,
            cg_steps=counts.cg_steps,
            eigendecompositions=counts.eigendecompositions,
            **self.standing(),
            **known,
        )
        if len(self.history) >= _MOST_HISTORY:
            del self.history[1 : _MOST_HISTORY // 2 : 2]
        self.history.append(progress)
        if not self.settings.quiet and self.team.rank == 0:
            print(progress, file=sys.stderr, flush=True)
        self._call_back(progress)

    def between_iterations(self) -> None:
        most = self.settings.max_iterations
        if most is not None and self.counts.iterations - (self.resumed_from or 0) >= most:
            self.stop_reason = "iteration-limit"
        elif self._asked_to_stop:
            self.stop_reason = "callback"
        self.safe_point()

    def save_if_due(self) -> None:
        if self.save and self.team.any(time.monotonic() - self._last_save >= self.settings.checkpoint_every):
            self._save_now()

    def poll(self) -> None:
        now = time.monotonic()
        if self._region_entered is None:
            self._step_seconds, self._last_poll = max(now - self._last_poll, 0.998 * self._step_seconds), now
        reason = self.stop_reason or self._interruption()
        # Room for one more step, the proof of a bound, and the save. A short run keeps its time for steps.
        proof = max(self._step_seconds, min(self._proof_seconds, 0.1 * self._limit))
        if not reason and self.seconds + self._step_seconds + proof + 1.5 * self._save_seconds >= self._limit:
            reason = "time-limit"
        if self.team.any(reason is not None):
            self.stop_reason = next(filter(None, self.team.gather(reason)))

    @contextmanager
    def stoppable(self, purpose: str, grace: float = 0.0) -> Iterator[None]:
        if self._region_entered is not None:
            yield
            return
        self._region_entered = time.monotonic()
        saving = self.save and self.saves_midway and self.stop_reason is None and grace < math.inf
        interlude = stopping.Interlude(self._is_save_due_midway, self._save_now) if saving else None
        try:
            with stopping.stoppable(
                self.team.gather, lambda: self._overdue(grace), self._memory_limit, purpose, interlude
            ):
                yield
        except Stopped as stop:
            self.stop_reason = self.stop_reason or stop.args[0]
            raise
        finally:
            # Work that can be stopped at any moment is no step that a limit must leave room for.
            now = time.monotonic()
            self._last_poll, self._region_entered = min(now, self._last_poll + now - self._region_entered), None

    def for_last_proof(self, predicted_seconds: float) -> Monitor | None:
        """A factorisation cannot be stopped, so after a stop one that would outlast the grace is not begun."""

        def overdue() -> str | None:
            reason = self._overdue(self._proof_grace)
            return next(filter(None, self.team.gather(reason))) if self.team.any(reason) else None

        if self.stop_reason:
            left = 0.0 if self._interruption() else max(0.0, self._limit - self.seconds)
            if not self.team.all(predicted_seconds <= left + self._proof_grace):
                return None
        return _GraceMonitor(self.counts, overdue)

    def can_survive(self, error: Exception) -> bool:
        return super().can_survive(error) and error is not self._hook_failure

    def take_up(self, history: list[Progress]) -> None:
        self.history, self.resumed_from = history, self.counts.iterations
        self._earlier_seconds = history[-1].seconds if history else 0.0

    def _interruption(self) -> str | None:
        try:
            self._interrupted = self._interrupted or (self._interrupt() if self._interrupt else None)
        except Exception as error:
            self._hook_failure = error
            raise
        return self._interrupted

    @property
    def _proof_grace(self) -> float:
        grace = float(np.clip(_PROOF_SHARE * self.seconds, *_PROOF_SECONDS))
        return min(grace, max(_PROOF_SECONDS[0], self._job_seconds - self._limit - _SLURM_RESERVE / 2))

    def _overdue(self, grace: float) -> str | None:
        """This rank's own view. All the work that follows a stop shares one clock."""
        reason = self._interruption()
        if not reason and self.seconds + 1.5 * self._save_seconds >= self._limit:
            reason = "time-limit"
        if not reason:
            return None
        self._due_since = min(self._due_since, now := work_seconds())
        return reason if now >= self._due_since + grace else None

    def _is_save_due_midway(self) -> bool:
        now, entered = time.monotonic(), self._region_entered or 0.0
        spacing = max(_LEAST_INTERLUDE_SPACING, 4 * self._save_seconds)
        return now - self._last_save >= self.settings.checkpoint_every and now - max(entered, self._last_save) > spacing

    def _save_now(self) -> None:
        assert self.save is not None
        before = time.monotonic()
        self.save()
        self._last_save = self._last_poll = time.monotonic()
        self._save_seconds = self._last_save - before

    def _call_back(self, progress: Progress) -> None:
        failure, stop = None, False
        try:
            reply = self._callback(progress) if self._callback else None
            stop = isinstance(reply, bool | np.bool_) and bool(reply)
        except Exception as error:
            failure = self._hook_failure = error
        outcomes = self.team.gather((stop, failure and repr(failure)))
        for rank, (_, description) in enumerate(outcomes):
            if description:
                raise failure or RuntimeError(f"the callback failed on rank {rank}: {description}")
        self._asked_to_stop |= any(stop for stop, _ in outcomes)
