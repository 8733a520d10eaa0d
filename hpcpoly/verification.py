"""`verify`: hand a result file's certificate to the checker, and compare what it shows with what the file says."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcpoly import checker
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.storage.problem import checker_arrays
from hpcpoly.storage.store import DamagedFileError, Stored, open_store


@dataclass(frozen=True)
class Verification:
    valid: bool
    message: str
    exact: bool

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def verify_file(path: str | os.PathLike[str], problem: WrittenProblem | None, exact: bool) -> Verification:
    try:
        with open_store(path, Team(), ("result", "checkpoint")) as stored:
            stored.verify()
            valid, reason = _check(stored, problem, exact)
    except DamagedFileError as error:
        valid, reason = False, str(error)
    except checker.TooLargeForExact as error:
        raise InputError(f"{error}; verify it without --exact") from None
    how = " in rational arithmetic" if exact else ""
    return Verification(valid, f"{f'Verified{how}' if valid else 'Not verified'}: {reason}.", exact)


def _check(stored: Stored, problem: WrittenProblem | None, exact: bool) -> tuple[bool, str]:
    def group(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): stored.array(name) for name in stored.names(prefix)}

    certificate = group("certificate/")
    if not certificate:
        return False, "the file holds no certificate, as its result has no proven bound"
    arrays = group("problem/") if problem is None else checker_arrays(problem)
    verdict = checker.check(arrays, certificate, exact)
    if verdict.valid and not _bears_out(stored.meta.get("result"), arrays, certificate, verdict.bound):
        return False, f"the certificate shows that {verdict.reason}, which is not what the file's result claims"
    return verdict.valid, verdict.reason


def _bears_out(result: Any, problem: dict[str, np.ndarray], certificate: dict[str, np.ndarray], shown: float) -> bool:
    sense, infeasible = problem["sense"].item().decode(), certificate["claim"].item() == b"infeasible"
    if (
        not isinstance(result, dict)
        or result.get("sense") != sense
        or (result.get("status") == "infeasible") != infeasible
    ):
        return False
    bound = result.get("bound")
    return infeasible or (isinstance(bound, int | float) and (bound if sense == "min" else -bound) <= shown)
