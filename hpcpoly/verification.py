"""`verify`: hand a result file's problem, certificate and figures to the checker."""

import math
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcpoly import checker
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.storage.problem import checker_arrays
from hpcpoly.storage.program import holds_program
from hpcpoly.storage.store import DamagedFileError, Stored, open_store


@dataclass(frozen=True)
class Verification:
    """The checker's verdict on a result. It is true if the result is valid."""

    valid: bool
    message: str
    exact: bool
    proven_bound: float | None = None  # what the certificate shows, also where the result's `bound` is unproven

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def verify_file(path: str | os.PathLike[str], problem: WrittenProblem | None, exact: bool) -> Verification:
    try:
        with open_store(path, Team(), ("result", "checkpoint")) as stored:
            stored.verify()
            valid, reason, shown = _check(stored, problem, exact)
    except DamagedFileError as error:
        valid, reason, shown = False, str(error), None
    except checker.TooLargeForExact as error:
        raise InputError(f"{error}; verify it without --exact") from None
    how = " in rational arithmetic" if exact else ""
    return Verification(valid, f"{f'Verified{how}' if valid else 'Not verified'}: {reason}.", exact, shown)


def _check(stored: Stored, problem: WrittenProblem | None, exact: bool) -> tuple[bool, str, float | None]:
    def group(prefix: str) -> dict[str, Any]:
        # Unread datasets, which the checker streams. Their checksums have been verified.
        return {name.removeprefix(prefix): stored.unread(name) for name in stored.names(prefix)}

    if not stored.names("problem/") and not stored.names("certificate/"):
        return False, "the file holds no certificate, as its result has no proven bound", None
    summary, settings = stored.meta.get("result"), stored.meta.get("settings")
    if not isinstance(summary, dict) or not isinstance(settings, dict):
        return False, "the result is malformed", None
    if holds_program(stored):
        if problem is not None:
            raise InputError(f"{stored.path} holds an SOS program, which is checked against the copy in that file")
        verdict = checker.check_program(group("problem/"), group("program/"), group("certificate/"), summary, exact)
        return verdict.valid, verdict.reason, None
    names, points = _names(stored), stored.array("result/points")
    if problem is not None and sorted(problem.names) == sorted(names) and points.shape[1:] == (len(names),):
        # The points are reported by name. Where the names differ, only their order is left to go by.
        places = {name: place for place, name in enumerate(names)}
        names, points = problem.names, points[:, [places[name] for name in problem.names]]
    result = summary | {key: settings.get(key) for key in ("gap_tol", "feasibility_tol")} | {"points": points}
    arrays = group("problem/") if problem is None else checker_arrays(problem)
    verdict = checker.check_result(arrays, group("certificate/"), result, names, exact)
    if not verdict.valid and problem is not None and _has_other_operations(stored, arrays):
        advice = "verify against the file that was solved, or one written as .h5"
        return False, f"your problem does not list its operations as the result's does, so {advice}", None
    if verdict.bound == -math.inf or summary["status"] == "infeasible":
        return verdict.valid, verdict.reason, None
    return verdict.valid, verdict.reason, (verdict.bound if summary["sense"] == "min" else -verdict.bound) + 0.0


def _has_other_operations(stored: Stored, own: dict[str, Any]) -> bool:
    """A certificate knows them by their places."""
    keys = {key for key in own if key.startswith("operations/")}
    return bool(keys) and not all(
        f"problem/{key}" in stored and np.array_equal(stored.array(f"problem/{key}"), own[key]) for key in keys
    )


def _names(stored: Stored) -> tuple[str, ...]:
    listed = stored.array("problem/names")
    if listed.dtype.kind != "S" or listed.ndim != 1 or len(set(listed.tolist())) < len(listed):
        raise DamagedFileError(f"{stored.path} holds a malformed problem: its names are not distinct texts")
    return tuple(name.decode(errors="surrogateescape") for name in listed.tolist())
