"""Around any job: threads, the checkpoint, the output file and the result."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, fields, replace
from typing import Any, Protocol

import numpy as np

from hpcpoly import memory, timing
from hpcpoly.errors import InputError
from hpcpoly.parallel.threads import limited_threads
from hpcpoly.result import Answer, Result
from hpcpoly.sdp.iterate import Counts, Stopped
from hpcpoly.settings import Settings
from hpcpoly.solving.run import Run
from hpcpoly.storage.checkpoint import Checkpoint
from hpcpoly.storage.results import history_from, result_from, result_record
from hpcpoly.storage.store import Stored, check_writable, write_store

# A checkpoint can be continued only with the same values of these.
RELAXATION_SETTINGS = ("order", "structure")
# These belong to one invocation, and are not taken up by `resume`.
_INVOCATION_SETTINGS = ("time_limit", "max_iterations", "memory_limit", "threads", "checkpoint", "output", "quiet")


class Job(Protocol):
    def solve(self) -> None: ...
    def answer(self) -> Answer: ...
    def names(self) -> tuple[str, ...]: ...
    def digest(self) -> str: ...
    def problem_arrays(self) -> dict[str, Any]: ...
    def evidence_arrays(self) -> dict[str, Any]: ...
    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]: ...
    def restore(self, meta: dict[str, Any], stored: Stored) -> None: ...
    def close(self) -> None: ...


def carry_out(make_job: Callable[[], Job], run: Run) -> Result:
    settings, team = run.settings, run.team
    with ExitStack() as stack, np.errstate(all="ignore"):
        watch = stack.enter_context(timing.recording())
        threads = stack.enter_context(limited_threads(team, settings.threads))
        if settings.output:
            check_writable(settings.output, team)
        checkpoint = stack.enter_context(Checkpoint(settings.checkpoint, team)) if settings.checkpoint else None
        session = _Session(make_job(), run, watch, threads, checkpoint)

        result = session.take_up()
        if result is None:
            with suppress(Stopped):
                session.job.solve()
            result = session.result(session.job.answer())
            session.save(result, finished=result.status != "stopped")
        session.write_output(result)
        # Not in a `finally`: it is collective, and an error may be one rank's alone.
        session.job.close()
        return result


class _Session:
    def __init__(
        self, job: Job, run: Run, watch: timing.Stopwatch, threads: int, checkpoint: Checkpoint | None
    ) -> None:
        self.job, self._run, self._watch, self._threads, self._checkpoint = job, run, watch, threads, checkpoint
        self._settings, self._team = run.settings, run.team
        self._digest = job.digest() if checkpoint or run.settings.output else ""
        if checkpoint:
            run.save = self._save_in_passing

    def take_up(self) -> Result | None:
        """Continue from the checkpoint, if there is one. Returns its result if that still stands."""
        if self._checkpoint is None:
            return None
        with self._checkpoint.open(self._digest) as stored:
            if stored is None:
                return None
            saved, run = stored.meta["settings"], self._run
            for name in RELAXATION_SETTINGS:
                if saved[name] != getattr(self._settings, name):
                    raise InputError(
                        f"{stored.path} is a checkpoint of another relaxation: its {name} is {saved[name] or 'auto'}, "
                        f"not {getattr(self._settings, name) or 'auto'}. "
                        "It is left as it is: remove it, or choose another name"
                    )
            run.counts = Counts(**stored.meta["result"]["counts"])
            run.take_up(history_from(stored))
            stands = stored.meta["finished"] and not _asks_for_more(self._settings, saved)
            if not stands or self._settings.output:
                self.job.restore(stored.meta["job"], stored)
            return replace(result_from(stored), resumed_from=run.resumed_from) if stands else None

    def result(self, answer: Answer) -> Result:
        team, run = self._team, self._run
        return Result(
            **{item.name: getattr(answer, item.name) for item in fields(answer)},
            counts=asdict(run.counts),
            resumed_from=run.resumed_from,
            seconds=team.max(run.seconds),
            timings=team.broadcast(self._watch.totals()),
            ranks=team.size,
            threads=self._threads,
            peak_memory=team.gather(memory.peak_bytes()),
            history=list(run.history),
            names=self.job.names(),
        )

    def save(self, result: Result, finished: bool) -> None:
        if self._checkpoint:
            meta, arrays = self._record(result)
            state, more = self.job.snapshot()
            self._checkpoint.save(meta | {"finished": finished, "job": state}, arrays | more)

    def write_output(self, result: Result) -> None:
        if self._settings.output:
            meta, arrays = self._record(result)
            write_store(self._settings.output, "result", self._team, meta, arrays | self.job.evidence_arrays())

    def _save_in_passing(self) -> None:
        self._run.stop_reason = "checkpoint"
        answer = self.job.answer()
        self._run.stop_reason = None
        if answer.status == "stopped":
            answer = replace(answer, stop_reason=None, message="The run had not ended when this checkpoint was saved.")
        self.save(self.result(answer), finished=False)

    def _record(self, result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = result_record(result)
        settings = {name: value for name, value in asdict(self._settings).items() if name not in _INVOCATION_SETTINGS}
        return meta | {"problem": self._digest, "settings": settings}, arrays | self.job.problem_arrays()


def _asks_for_more(settings: Settings, saved: dict[str, Any]) -> bool:
    tighter = settings.tol < saved["tol"] or settings.gap_tol < saved["gap_tol"]
    return bool(tighter or (settings.max_order or 0) > (saved["max_order"] or 0))
