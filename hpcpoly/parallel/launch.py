"""Whether a launcher started this process, and if so, joining its world. Imports nothing heavy until then."""

import os
import stat
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hpcpoly.errors import InputError

# How long a rank that has failed waits to learn whether the others have too.
PATIENCE_SECONDS = 3.0


@dataclass(frozen=True)
class Launch:
    """The MPI launcher that started this process, and the rank that it gave it."""

    launcher: str
    rank: int
    size: int | None  # None where the launcher does not say


def detect(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """None for a plain run, also one inside a batch script. `HPCPOLY_MPI`, 0 or 1, overrules the signs."""

    def number(*names: str) -> int | None:
        return next((int(environment[name]) for name in names if environment.get(name, "").isdecimal()), None)

    forced = environment.get("HPCPOLY_MPI")
    if forced == "0":
        return None
    # mpiexec comes first: inside a job it starts its helpers with srun, whose variables the ranks then inherit.
    if (rank := number("OMPI_COMM_WORLD_RANK")) is not None:
        return Launch("Open MPI's mpiexec", rank, number("OMPI_COMM_WORLD_SIZE"))
    # A program that a rank has started inherits the rank's variables, but not its connection.
    connected = (descriptor := number("PMI_FD")) is None or _is_socket(descriptor)
    if connected and "MPI_LOCALNRANKS" in environment:
        return Launch("MPICH's mpiexec", number("PMI_RANK", "PMI_ID") or 0, number("PMI_SIZE"))
    if connected and not _has_inherited_a_step(environment):
        rank = number("PMI_RANK", "PMIX_RANK", "PALS_RANKID")
        # The batch script and salloc's shell have step numbers just below 2³².
        in_step = (step := number("SLURM_STEP_ID")) is not None and step < 2**31
        tasks = number("SLURM_STEP_NUM_TASKS") if in_step else None
        if rank is not None:
            return Launch("srun" if tasks else "the launcher", rank, number("PMI_SIZE") or tasks)
        if tasks and tasks > 1:
            return Launch("srun", number("SLURM_PROCID") or 0, tasks)
    return Launch("the launcher", 0, None) if forced == "1" else None


def join(launch: Launch | None) -> Any:
    """COMM_WORLD under a launcher, and otherwise None. For a program's entry point, before h5py is imported."""
    missing = [name for name in ("mpi4py", "petsc4py") if find_spec(name) is None]
    if launch is None or (missing and launch.size == 1):
        if "mpi4py" not in missing:
            import mpi4py

            # A parallel h5py would start MPI on import, which takes time and can fail inside a job.
            mpi4py.rc.initialize = False
            # UCX takes 0.4 s to hook the allocator when that MPI is loaded, which only a network has use for.
            os.environ.setdefault("UCX_MEM_EVENTS", "no")
        return None
    advice = "Use scripts/run, or install hpcpoly[mpi] against this machine's MPI (docs/clusters.md)."
    if missing:
        raise InputError(
            f"{launch.launcher} started {launch.size or 'several'} ranks, but this Python has no "
            f"{' and no '.join(missing)}. {advice}"
        )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"mpi4py cannot load its MPI library: {' '.join(str(error).split())}. {advice}") from None
    if MPI.COMM_WORLD.size == 1 and (launch.rank > 0 or (launch.size or 1) > 1):
        raise InputError(_mismatch(launch, MPI.get_vendor()[0]))
    return MPI.COMM_WORLD


def all_arrive(comm: Any, seconds: float) -> bool:
    """A barrier that gives up. `comm` must be kept for this alone."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _mismatch(launch: Launch, library: str) -> str:
    plugin = "pmix" if library == "Open MPI" else "pmi2"
    return (
        f"launcher mismatch: {launch.launcher} started {launch.size or 'several'} processes, but {library} made each "
        "a separate one-rank world, so all would solve the whole problem alone. Use the mpiexec that belongs to this "
        f"{library} (scripts/run mpiexec ...), or srun --mpi={plugin}. For independent copies, set HPCPOLY_MPI=0."
    )


def _has_inherited_a_step(environment: Mapping[str, str]) -> bool:
    """Whether this process has a Slurm step's variables without being one of its tasks.

    The shell of `srun --pty` is a task, but what is typed into it runs alone, as does a script submitted from it.

    The variables cannot tell: the tasks of an `srun` that is typed there inherit SLURM_PTY_PORT too.
    """
    if "SLURM_PTY_PORT" not in environment:
        return False
    return _is_typed() or _is_batch_script(environment.get("SLURM_TASK_PID", ""))


def _is_typed() -> bool:
    """Whether an interactive shell started this process.

    Tasks have no terminal, or else lead its session. An interactive shell gives each command its own group.
    """
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def _is_batch_script(task: str) -> bool:
    """Whether the task is a batch script, whose parent calls itself `slurmstepd: [JOB.batch]`."""
    with suppress(OSError, ValueError, IndexError):
        parent = int(Path(f"/proc/{int(task)}/stat").read_text().rpartition(")")[2].split()[1])
        return b".batch" in Path(f"/proc/{parent}/cmdline").read_bytes()
    return False


def _is_socket(descriptor: int) -> bool:
    with suppress(OSError, OverflowError):
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    return False
