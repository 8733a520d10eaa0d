"""What a solve says when its work is cut short by a failure, or before it knows anything."""

from typing import Any

import numpy as np

from hpcpoly.errors import TooLargeError
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.relax.planning import empty_summary
from hpcpoly.result import Answer
from hpcpoly.sdp.control import NUMERICAL_FAILURES
from hpcpoly.settings import Settings
from hpcpoly.solving.answer import answer_without_points
from hpcpoly.solving.stop_messages import stop_message


class NoRelaxationFits(TooLargeError):
    """The problem is refused before any work on a relaxation."""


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


def answer_before_presolve(problem: WrittenProblem, settings: Settings, reason: str | None) -> Answer:
    free = (problem.domains == REAL) & np.isinf(problem.lower) & np.isinf(problem.upper)
    kind = "unconstrained" if free.all() and not len(problem.constraints) else "constrained"
    message, relaxation = stop_message(reason, settings.checkpoint), empty_summary(kind, settings.order)
    return answer_without_points(
        "stopped", message, sense=problem.sense, relaxation=relaxation, method="local-search", stop_reason=reason
    )
