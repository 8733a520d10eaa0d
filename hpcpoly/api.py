"""The functions that `hpcpoly` exports. docs/python.md describes them."""

import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath
from hpcpoly.lifting import lifted, plan
from hpcpoly.modelling import Problem
from hpcpoly.parallel.native import check_named_library
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.polynomial.points import Coordinates
from hpcpoly.polynomial.program import Program
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Sense, WrittenProblem
from hpcpoly.progress import Callback, Interrupt
from hpcpoly.result import Result
from hpcpoly.sdp.data import SdpData
from hpcpoly.settings import Settings
from hpcpoly.solving.control import SolveControl
from hpcpoly.solving.job import PolynomialJob
from hpcpoly.solving.lifted_job import LiftedJob
from hpcpoly.solving.loading import READING_CHECKPOINT, stoppable_reading, stopped_while, time_left
from hpcpoly.solving.sdp_job import SdpJob
from hpcpoly.solving.session import carry_out
from hpcpoly.stopping import Stopped
from hpcpoly.storage.checkpoint import open_newest
from hpcpoly.storage.faults import UnwrittenResultError
from hpcpoly.storage.problem import problem_digest, problem_from
from hpcpoly.storage.program import holds_program, program_digest, program_from
from hpcpoly.storage.results import result_from
from hpcpoly.storage.sdp import sdp_digest, sdp_from
from hpcpoly.storage.store import Stored, open_store

if TYPE_CHECKING:
    from hpcpoly.solution import Solution
    from hpcpoly.solving.estimate import Estimate
    from hpcpoly.verification import Verification


def minimize(objective: Any, constraints: Any = (), **options: Any) -> Result:
    """The global minimum. The options are those of `solve`."""
    return solve(Problem(objective, constraints, "min"), **options)


def maximize(objective: Any, constraints: Any = (), **options: Any) -> Result:
    """The global maximum. The options are those of `solve`."""
    return solve(Problem(objective, constraints, "max"), **options)


def solve(
    problem: Problem | SdpData,
    *,
    comm: Any = None,
    start: Any = None,
    callback: Callback | None = None,
    interrupt: Interrupt | None = None,
    **options: Any,
) -> Result:
    """Solve in this process alone, or together with the other ranks of `comm`, which must pass the same problem.

    `start` is a point for local search. `callback` gets a `Progress` after each iteration, and stops the solve by
    returning True. `interrupt` is polled more often, and stops it by returning a reason.
    """
    team = team_for(comm)
    with _ending_all_ranks(team):
        with team.agreeing():
            settings, data = Settings.from_options(options), _data_of(problem)
            point = None if start is None else _start_point(start, data)
            _check_hooks(callback, interrupt)
        _check_agreement(team, data, settings)
        check_named_library(team)
        control = SolveControl(settings, team, callback, interrupt)
        if isinstance(data, SdpData):
            return carry_out(lambda: SdpJob(data, control), control)
        job = LiftedJob if data.needs_lifting else PolynomialJob
        return carry_out(lambda: job(data, control, team.broadcast(point)), control, data.notes)


def sos_program(
    constraints: Any,
    *,
    minimize: Any = None,
    maximize: Any = None,
    exact: bool = False,
    comm: Any = None,
    callback: Callback | None = None,
    interrupt: Interrupt | None = None,
    **options: Any,
) -> "Solution":
    """Choose the unknowns so that the constraints hold, and so that an objective in them, if any, is best.

    With `exact`, only a proof counts, and the decompositions have rational squares. The options are those of `solve`.
    """
    from hpcpoly.modelling.program import program_of

    team = team_for(comm)
    with _ending_all_ranks(team):
        with team.agreeing():
            settings = Settings.from_options(options | ({"require_proof": True} if exact else {}))
            _check_hooks(callback, interrupt)
            if minimize is not None and maximize is not None:
                raise InputError("give one objective: minimize or maximize")
            if settings.max_order or settings.branching == "on":
                raise InputError("an SOS program is solved at one order, with no branching; give `order` to raise it")
            sense, objective = ("min", minimize) if maximize is None else ("max", maximize)
            program = program_of(constraints, objective, cast(Sense, sense), settings.order)
        control = SolveControl(replace(settings, order=None), team, callback, interrupt)
        return solve_program(program, control, exact)


def solve_program(program: Program, control: SolveControl, exact: bool = False) -> "Solution":
    from hpcpoly.solution import Solution
    from hpcpoly.solving.program_job import ProgramJob

    team, saved = control.team, control.settings.checkpoint
    _check_agreement(team, program, control.settings)
    check_named_library(team)
    job = ProgramJob(program, control)

    def solution(result: Result) -> Solution:
        if job.has_run or saved is None or result.evidence is None:
            return Solution.of(result, job.form, job.findings, exact)
        with open_newest(saved, team, ("checkpoint",)) as stored:
            return Solution.from_stored(result, program, stored, exact)

    try:
        return solution(carry_out(lambda: job, control))
    except UnwrittenResultError as error:
        error.result = solution(error.result)
        raise


def resume(path: FilePath, *, comm: Any = None, **options: Any) -> Result:
    """Continue from a checkpoint, and go on saving there. Options not given stay as they were, limits aside."""
    team, path = team_for(comm), _file_name(path)
    if os.path.realpath(options.get("checkpoint") or path) != os.path.realpath(path):
        raise InputError("a resumed run saves to the checkpoint that it came from; copy that file to branch off")
    started, interrupt = time.monotonic(), options.get("interrupt")
    with team.agreeing():
        limits = Settings.from_options({name: options.get(name) for name in ("time_limit", "memory_limit", "threads")})
    try:
        with (
            stoppable_reading(READING_CHECKPOINT, team, limits, started, interrupt if callable(interrupt) else None),
            open_newest(path, team, ("checkpoint",)) as stored,
        ):
            problem, saved = _problem_in(stored, team), stored.meta["settings"]
    except Stopped as stop:
        return stopped_while(READING_CHECKPOINT, stop.args[0], team, limits, started)
    options |= time_left(team, limits, started)
    options = {**saved, **options, "checkpoint": path}
    if not isinstance(problem, Program):
        return solve(problem, comm=comm, **options)
    with _ending_all_ranks(team):
        with team.agreeing():
            _check_hooks(*(hooks := (options.pop("callback", None), options.pop("interrupt", None))))
            settings = Settings.from_options(options)
        return solve_program(problem, SolveControl(settings, team, *hooks))


def read(path: FilePath, format: str | None = None, comm: Any = None) -> Problem | SdpData:
    """A problem from a file of any supported format. With `comm`, a large dense HDF5 problem is shared out."""
    from hpcpoly.formats.reading import is_hdf5, read_file

    team, path = team_for(comm), _file_name(path)
    if team.broadcast(format is None and is_hdf5(path)):
        with open_store(path, team) as stored:
            if holds_program(stored):
                raise InputError(f"{path} holds an SOS program, and no problem; load, resume and verify take it")
            return Problem.from_written(problem_from(stored, team))
    with team.agreeing():
        data = read_file(path, format)
    return data if isinstance(data, SdpData) else Problem.from_written(data)


def load(path: FilePath) -> Result:
    """The result in an output file, or the state of affairs in a checkpoint."""
    with open_newest(_file_name(path), Team(), ("result", "checkpoint")) as stored:
        if not holds_program(stored):
            return result_from(stored)
        from hpcpoly.solution import Solution

        return Solution.from_stored(result_from(stored), program_from(stored, Team()), stored)


def estimate(problem: Problem | SdpData, ranks: int = 1, **options: Any) -> "Estimate":
    """Sizes, memory per rank and time per iteration, without building the relaxation."""
    from hpcpoly.solving.estimate import estimate_job

    if isinstance(ranks, bool) or not isinstance(ranks, int | np.integer) or not 1 <= ranks <= 10**6:
        raise InputError(f"ranks must be a whole number from 1 to 1,000,000, not {ranks!r}")
    settings = Settings.from_options(options)
    return estimate_job(_polynomial(_whole(problem), settings.may_branch), int(ranks), settings)


def export(problem: Problem | SdpData, path: FilePath, **options: Any) -> str:
    """Write the relaxation in the sparse SDPA format. Returns a sentence on how its value maps back."""
    from hpcpoly.solving.exporting import export_relaxation

    return export_relaxation(
        _polynomial(_whole(problem), may_branch=False), _file_name(path), Settings.from_options(options)
    )


def verify(path: FilePath, problem: Problem | FilePath | None = None, exact: bool = False) -> "Verification":
    """Check a result file's certificate against the problem in it, or against your own."""
    from hpcpoly.verification import verify_file

    own = None if problem is None else _whole(read(problem) if isinstance(problem, str | os.PathLike) else problem)
    if isinstance(own, SdpData):
        raise InputError("only a polynomial problem has a certificate")
    return verify_file(_file_name(path), own, exact)


def _file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file name, not {type(path).__name__}")
    return os.fsdecode(path)


def _check_hooks(*hooks: Any) -> None:
    if not all(hook is None or callable(hook) for hook in hooks):
        raise InputError("callback and interrupt must be functions")


def _problem_in(stored: Stored, team: Team) -> Problem | SdpData | Program:
    if holds_program(stored):
        return program_from(stored, team)
    return sdp_from(stored) if "sdp/c" in stored else Problem.from_written(problem_from(stored, team))


def _digest(data: WrittenProblem | SdpData | Program, team: Team) -> str:
    if isinstance(data, Program):
        return program_digest(data)
    return sdp_digest(data) if isinstance(data, SdpData) else problem_digest(data, team)


def _data_of(problem: Any) -> WrittenProblem | SdpData:
    if not isinstance(problem, Problem | SdpData):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; use hp.minimize, hp.Problem or hp.read")
    return problem if isinstance(problem, SdpData) else problem.written.with_integer_bounds()


def _whole(problem: Any) -> WrittenProblem | SdpData:
    data = _data_of(problem)
    if isinstance(data, WrittenProblem) and data.sharded:
        raise InputError("this problem is shared out among ranks; read it without `comm` for this call")
    return data


def _polynomial(data: WrittenProblem | SdpData, may_branch: bool) -> WrittenProblem | SdpData:
    return lifted(data, plan(data, may_branch)) if isinstance(data, WrittenProblem) and data.needs_lifting else data


def _start_point(start: Any, data: WrittenProblem | SdpData) -> Floats:
    if isinstance(data, SdpData):
        raise InputError("an SDP takes no start")
    coordinates = Coordinates.of(data)
    names = coordinates.names
    if isinstance(start, Mapping):
        start = {str(name): number for name, number in start.items()}
        if odd := sorted(set(start) ^ set(names)):
            raise InputError(f"start must give exactly the problem's variables; it differs in {', '.join(odd[:5])}")
        start = [start[name] for name in names]
    try:
        point = np.array(start, dtype=complex if coordinates.is_complex.any() else float).ravel()
    except (TypeError, ValueError):
        raise InputError("start must be a sequence of numbers, or a mapping from names to numbers") from None
    if len(point) != len(names) or not np.isfinite(point).all() or point.imag[~coordinates.is_complex].any():
        raise InputError(f"start must be {len(names)} finite numbers, one for each variable")
    return coordinates.stored(point)


def _check_agreement(team: Team, data: WrittenProblem | SdpData | Program, settings: Settings) -> None:
    sharded = team.gather(isinstance(data, WrittenProblem) and data.sharded)
    if team.size == 1 and sharded[0]:
        raise InputError("this problem is shared out among ranks, so solve it with the `comm` that it was made with")
    if team.size == 1:
        return
    if isinstance(data, WrittenProblem) and all(sharded):
        data = replace(data, objective=Table.from_dicts([{}]), sharded=False)  # each rank has its own terms
    digest = "" if len(set(sharded)) > 1 else _digest(data, team)
    if not digest or len(set(team.gather(digest))) > 1:
        raise InputError("the ranks were given different problems; with `comm`, all must pass the same one")
    options = team.gather(asdict(settings))
    if odd := [
        name for name in options[0] if name != "quiet" and any(own[name] != options[0][name] for own in options)
    ]:
        raise InputError(f"the ranks were given different values of {', '.join(odd)}")


@contextmanager
def _ending_all_ranks(team: Team) -> Iterator[None]:
    """An unforeseen error may be one rank's alone. If it ends that process, MPI aborts the others."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        if team.size > 1 and sys.excepthook is sys.__excepthook__:

            def abort(*details: Any) -> None:
                sys.__excepthook__(*details)
                sys.stderr.flush()
                team.comm.Abort(1)

            sys.excepthook = abort
        raise
