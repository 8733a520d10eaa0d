"""Around any job: threads, the checkpoint, the output file and the result."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, fields, replace
from typing import Any, Protocol

import numpy as np

from hpcpoly import memory, timing
from hpcpoly.errors import InputError
from hpcpoly.parallel.threads import limited_threads
from hpcpoly.polynomial.written import Notes
from hpcpoly.result import Answer, Result
from hpcpoly.sdp.iterate import Counts, Stopped
from hpcpoly.solving.control import SolveControl
from hpcpoly.solving.interruptions import IN_PASSING, stop_cause
from hpcpoly.solving.loading import LEAST_SECONDS, READING_CHECKPOINT, stopped_while
from hpcpoly.solving.resuming import as_stopped, asks_for_more, check_same_relaxation, evidence_in
from hpcpoly.storage.checkpoint import Checkpoint
from hpcpoly.storage.faults import UnwrittenResultError
from hpcpoly.storage.results import history_from, result_from, result_record
from hpcpoly.storage.store import Stored, check_writable, write_store

# These belong to one invocation, and are not taken up by `resume`.
_INVOCATION_SETTINGS = ("time_limit", "max_iterations", "memory_limit", "threads", "checkpoint", "output", "quiet")


class Job(Protocol):
    """The solve of one kind of problem."""

    def solve(self) -> str | None:
        """Returns the reason, if it was stopped."""

    def answer(self, stop_reason: str | None) -> Answer: ...
    def names(self) -> tuple[str, ...]: ...
    def digest(self) -> str: ...
    def problem_arrays(self) -> dict[str, Any]: ...
    def evidence_arrays(self) -> dict[str, Any]: ...
    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]: ...
    def restore(self, meta: dict[str, Any], stored: Stored) -> None: ...
    def close(self) -> None: ...


def carry_out(make_job: Callable[[], Job], control: SolveControl, notes: Notes | None = None) -> Result:
    """The result carries the problem's `notes`."""
    settings, team = control.settings, control.team
    with ExitStack() as stack, np.errstate(all="ignore"):
        watch = stack.enter_context(timing.recording())
        threads = stack.enter_context(limited_threads(team, settings.threads))
        if settings.output:
            check_writable(settings.output, team)
        checkpoint = stack.enter_context(Checkpoint(settings.checkpoint, team)) if settings.checkpoint else None
        session = _Session(make_job(), control, watch, threads, checkpoint, notes or {})
        result = session.take_up() or session.solve()
        # Not in a `finally`: it is collective, and an error may be one rank's alone.
        session.job.close()
        if session.unwritten:
            raise session.unwritten
        return result


class _Session:
    """One invocation of a job: what it takes from the checkpoint, and what it writes."""

    def __init__(
        self,
        job: Job,
        control: SolveControl,
        watch: timing.Stopwatch,
        threads: int,
        checkpoint: Checkpoint | None,
        notes: Notes,
    ) -> None:
        self.job, self._control, self._watch, self._threads, self._checkpoint = job, control, watch, threads, checkpoint
        self._settings, self._team, self._notes = control.settings, control.team, notes
        self._digest = job.digest() if checkpoint or control.settings.output else ""
        self._saved_iteration: int | None = None  # that of the checkpoint on disk
        self.unwritten: UnwrittenResultError | None = None
        if checkpoint:
            control.save = self._save_in_passing

    def take_up(self) -> Result | None:
        """Continue from the checkpoint, if there is one. Returns a result if that is all that this run does."""
        if self._checkpoint is None:
            return None
        control, settings = self._control, self._settings
        with ExitStack() as stack:
            try:
                with control.stoppable(READING_CHECKPOINT, LEAST_SECONDS):
                    stored = stack.enter_context(self._checkpoint.open(self._digest))
            except Stopped as stop:
                started = time.monotonic() - control.seconds
                return stopped_while(READING_CHECKPOINT, stop.args[0], self._team, settings, started)
            if stored is None:
                return None
            check_same_relaxation(settings, stored)
            control.counts = Counts(**stored.meta["result"]["counts"])
            control.take_up(history_from(stored))
            self._saved_iteration = control.resumed_from
            if stored.meta["finished"] and not asks_for_more(settings, stored):
                result = result_from(stored)
            else:
                try:
                    self.job.restore(stored.meta["job"], stored)
                    return None
                except Stopped as stop:
                    # The job holds less than the checkpoint does, so it must not be saved.
                    result = as_stopped(result_from(stored), stop.args[0], settings)
            result = replace(result, resumed_from=control.resumed_from, notes=self._notes)
            self._write_output(result, lambda: evidence_in(stored))
            return result

    def solve(self) -> Result:
        result = self._result(self.job.answer(self.job.solve()))
        if not self._save(result, finished=result.status != "stopped") and result.status == "stopped":
            result = replace(result, message=self._unsaved_stop(result.stop_reason))
        self._write_output(result, self.job.evidence_arrays)
        return result

    def _result(self, answer: Answer) -> Result:
        team, control = self._team, self._control
        return Result(
            **{item.name: getattr(answer, item.name) for item in fields(answer)},
            counts=asdict(control.counts),
            resumed_from=control.resumed_from,
            seconds=team.max(control.seconds),
            timings=team.broadcast(self._watch.totals()),
            ranks=team.size,
            threads=self._threads,
            peak_memory=team.gather(memory.peak_bytes()),
            history=list(control.history),
            names=self.job.names(),
            notes=self._notes,
        )

    def _save(self, result: Result, finished: bool) -> bool:
        """False if the checkpoint could not be written."""
        if self._checkpoint is None:
            return True
        meta, arrays = self._record(result)
        state, more = self.job.snapshot()
        meta |= {"finished": finished, "job": state, "memory_limit": self._settings.memory_limit}
        if saved := self._checkpoint.save(meta, arrays | more):
            self._saved_iteration = result.counts["iterations"]
        return saved

    def _unsaved_stop(self, reason: str | None) -> str:
        start = f"{stop_cause(reason)}, and its checkpoint could not be saved"
        if self._saved_iteration is None:
            return f"{start}, so it cannot be continued."
        return (
            f"{start}; {self._settings.checkpoint} still holds the earlier save, of iteration {self._saved_iteration}."
        )

    def _write_output(self, result: Result, evidence: Callable[[], dict[str, Any]]) -> None:
        if not self._settings.output:
            return
        meta, arrays = self._record(result)
        try:
            write_store(self._settings.output, "result", self._team, meta, arrays | evidence())
        except InputError as error:
            self.unwritten = UnwrittenResultError(str(error))
            self.unwritten.result = result

    def _save_in_passing(self) -> None:
        answer = self.job.answer(IN_PASSING)
        if answer.status == "stopped":
            answer = replace(answer, stop_reason=None, message="The run had not ended when this checkpoint was saved.")
        self._save(self._result(answer), finished=False)

    def _record(self, result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = result_record(result)
        settings = {name: value for name, value in asdict(self._settings).items() if name not in _INVOCATION_SETTINGS}
        return meta | {"problem": self._digest, "settings": settings}, arrays | self.job.problem_arrays()
