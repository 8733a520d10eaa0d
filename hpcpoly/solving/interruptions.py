"""What a solve says when a limit, a signal or a failure cuts its work short."""

from typing import Any

from hpcpoly.errors import TooLargeError
from hpcpoly.sdp.control import NUMERICAL_FAILURES

# Stands for the reason of a stop while a run that goes on is saved.
IN_PASSING = "checkpoint"
_CAUSES = {
    "time-limit": "the time limit",
    "iteration-limit": "the iteration limit",
    "memory-limit": "a lack of memory",
    "callback": "the callback",
}


class NoRelaxationFits(TooLargeError):
    """The problem is refused before any work on a relaxation."""


def stop_cause(reason: str | None) -> str:
    return f"The run was stopped by {_CAUSES.get(reason or '', reason)}"


def stop_message(reason: str | None, checkpoint: str | None) -> str:
    if checkpoint:
        return f"{stop_cause(reason)}; `hpcpoly resume {checkpoint}` continues it."
    return f"{stop_cause(reason)}; name a checkpoint to be able to continue such a run."


def stop_reason(error: Exception) -> str | None:
    """With more memory a run can be resumed. A numerical failure would only come again."""
    return None if isinstance(error, NUMERICAL_FAILURES) else "memory-limit"


def sentence(error: Exception) -> str:
    """To be added to a message."""
    if isinstance(error, TooLargeError):
        return f" {str(error)[:1].upper()}{str(error)[1:]}."
    cause = "Memory ran out" if isinstance(error, MemoryError) else "A numerical step failed"
    return f" {cause} ({error})." if str(error) else f" {cause}."


def known_so_far(standing: dict[str, Any]) -> str:
    """For the end of a refusal."""
    labels = {"value": "the best value found is", "bound": "the proven bound is"}
    known = [f"{label} {standing[name]:.10g}" for name, label in labels.items() if name in standing]
    return f". Without a relaxation, {' and '.join(known)}" if known else ""
