"""`hpcpoly doctor`: what this installation can do, and what is wrong with it."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from hpcpoly import memory
from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team

# A warning costs speed or a feature. A problem makes runs fail.
Level = Literal["ok", "warning", "problem"]
Verdict = tuple[Level, str]
_SLOW_GFLOPS = 5.0
# Those of pyproject.toml.
LEAST_VERSIONS = {
    "numpy": "2.0",
    "scipy": "1.13",
    "numba": "0.60",
    "h5py": "3.11",
    "threadpoolctl": "3.5",
    "rich": "13.0",
    "clarabel": "0.11",
    "highspy": "1.10",
    "python-flint": "0.7.1",
    "mpi4py": "4.0",
    "petsc4py": "3.23.5",
    "matplotlib": "3.8.4",
}
_MODULES = {"python-flint": "flint"}  # where a module is not named as its package
_OPTIONAL = ("mpi4py", "petsc4py", "matplotlib")


@dataclass(frozen=True)
class Finding:
    """The outcome of one check of the installation."""

    name: str
    level: Level
    detail: str

    def __str__(self) -> str:
        return f"{self.level:<8} {self.name:<10} {self.detail}"


def examine(team: Team) -> list[Finding]:
    """Collective. Each line is the worst that any rank found."""
    from hpcpoly.parallel import threads

    share, count = threads.core_share(team), threads.thread_count(team, None)
    checks: dict[str, Callable[[], Verdict]] = {
        "Python": _python,
        "versions": _versions,
        "MPI": lambda: _mpi(team),
        "launcher": lambda: _launcher(team),
        "PETSc": lambda: _petsc(team),
        "ScaLAPACK": _scalapack,
        "BLAS": _blas,
        "threads": lambda: _threads(share, count),
        "memory": lambda: _memory(team),
        "HDF5": _hdf5,
        "kernels": _kernels,
        "directory": _directory,
        "Slurm": lambda: _slurm(team),
    }
    findings = []
    for name, check in checks.items():
        try:
            verdict = check()
        except Exception as error:
            verdict = "problem", f"{type(error).__name__}: {' '.join(str(error).split())}"
        verdicts = team.gather(verdict)
        rank = int(np.argmax([("ok", "warning", "problem").index(level) for level, _ in verdicts]))
        findings.append(Finding(name, verdicts[rank][0], verdicts[rank][1] + (f" (on rank {rank})" if rank else "")))
    return findings


def _python() -> Verdict:
    versions = ", ".join(f"{name} {import_module(name).__version__}" for name in ("numpy", "scipy", "numba"))
    return "ok", f"{platform.python_version()} at {sys.executable}; {versions}; hpcpoly in {Path(__file__).parents[1]}"


def _versions() -> Verdict:
    def numbers(version: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", version)[:3]]

    faults = []
    for name, least in LEAST_VERSIONS.items():
        if not find_spec(_MODULES.get(name, name)):
            faults += [] if name in _OPTIONAL else [f"{name} is missing"]
        elif numbers(found := _version_of(name)) < numbers(least):
            faults.append(f"{name} is {found}, and must be at least {least}")
    return ("problem", "; ".join(faults)) if faults else ("ok", "every library is recent enough")


def _version_of(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        # A site's module may only put the package on the path.
        return str(import_module(_MODULES.get(name, name)).__version__)


def _mpi(team: Team) -> Verdict:
    if not find_spec("mpi4py"):
        return "warning", "no mpi4py, so one process only; for more, use scripts/run or install hpcpoly[mpi]"
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    ranks = f"{team.size} ranks, {team.ranks_on_node} on this node" if team.comm else "not started, as no launcher is"
    return "ok", f"{vendor} {'.'.join(map(str, version))}; {ranks}{'' if team.comm else ' in use'}"


def _launcher(team: Team) -> Verdict:
    from hpcpoly.parallel.launch import detect

    if team.comm and (launch := detect()):
        return "ok", f"{launch.launcher} started one world"
    if not find_spec("mpi4py"):
        return "ok", "none is needed"
    if not (path := shutil.which("mpiexec")):
        return "warning", "no mpiexec on PATH; use scripts/run, load the MPI module, or launch with srun"
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    said = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=20, stdin=subprocess.DEVNULL)
    open_mpi = any(name in said.stdout for name in ("Open MPI", "OpenRTE"))
    if (open_mpi and vendor != "Open MPI") or ("HYDRA" in said.stdout and vendor == "Open MPI"):
        return "problem", f"{path} belongs to another MPI than mpi4py's {vendor}; put the right one first on PATH"
    return "ok", f"{path}; to try it, run `mpiexec -n 2 hpcpoly doctor`"


def _petsc(team: Team) -> Verdict:
    if not find_spec("petsc4py"):
        return "warning", "no petsc4py, which a run on several ranks needs; install hpcpoly[mpi]"
    if team.comm:
        from hpcpoly.parallel.petsc import petsc

        library = petsc()
    else:
        # This loads the library without starting it, or MPI.
        library = import_module("petsc4py.lib").ImportPETSc()
    version, scalar = ".".join(map(str, library.Sys.getVersion())), np.dtype(library.ScalarType)
    if scalar != np.float64:
        return "problem", f"{version} is built for {scalar}; hpcpoly needs real double precision"
    return "ok", f"{version}, real, with {8 * np.dtype(library.IntType).itemsize}-bit indices"


def _scalapack() -> Verdict:
    from hpcpoly.parallel.native import scalapack_library

    try:
        if (library := scalapack_library()) is not None:
            return "ok", library._name
    except InputError as error:
        return "problem", str(error)
    return "warning", "not found, so ranks cannot share one large block; name the library in HPCPOLY_SCALAPACK"


def _blas() -> Verdict:
    from scipy.linalg.blas import dgemm
    from threadpoolctl import threadpool_info, threadpool_limits

    found = {f"{lib['internal_api']} {lib['version']}" for lib in threadpool_info() if lib["user_api"] == "blas"}
    order = 500
    matrix = np.asfortranarray(np.random.default_rng(0).standard_normal((order, order)))
    took = []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.thread_time()
            product = dgemm(1.0, matrix, matrix)
            took.append(time.thread_time() - start)
    speed = 2 * order**3 / max(min(took), 1e-6) / 1e9
    detail = f"{', '.join(sorted(found)) or 'an unknown library'}; {speed:.0f} GFLOP/s on one thread"
    if not np.allclose(product.sum(axis=1), (matrix * matrix.sum(axis=1)).sum(axis=1), atol=1e-8):
        return "problem", f"{detail}; its matrix product is wrong on this processor"
    return ("ok", detail) if speed >= _SLOW_GFLOPS else ("warning", f"{detail}, which is slow; use OpenBLAS or MKL")


def _threads(share: float, count: int) -> Verdict:
    detail = f"{count} on each rank, which has {share:.3g} core{'s' * (share != 1)}"
    if count > share:
        return "warning", f"{detail}; use fewer ranks, or lower OMP_NUM_THREADS or OPENBLAS_NUM_THREADS"
    return "ok", detail


def _memory(team: Team) -> Verdict:
    each = memory.available_bytes(team.ranks_on_node)
    return "ok" if each > 1 << 28 else "warning", f"{memory.format_bytes(each)} available to each rank"


def _hdf5() -> Verdict:
    import h5py

    mode = "ranks write in parallel" if h5py.get_config().mpi else "a serial build, so ranks write through rank 0"
    return "ok", f"{h5py.version.hdf5_version} with h5py {h5py.__version__}; {mode}"


def _kernels() -> Verdict:
    from hpcpoly.jit import cache_directory
    from hpcpoly.polynomial.monomials import up_to_degree

    if len(up_to_degree(3, 2)) != 10:
        return "problem", "a compiled kernel gave a wrong answer"
    if (directory := cache_directory()) is None:
        return "warning", "no cache can be written, so every run compiles them again; set HPCPOLY_CACHE"
    return "ok", f"cached in {directory}"


def _directory() -> Verdict:
    import fcntl

    from hpcpoly.storage.file_system import obstacle_to_mpi_io

    try:
        with tempfile.NamedTemporaryFile(dir=".") as file:
            detail = f"{os.getcwd()} is writable, with {memory.format_bytes(shutil.disk_usage('.').free)} free"
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                detail += "; without flock, checkpoints are guarded by their lock file's content"
            if obstacle := obstacle_to_mpi_io(file.name, 0):
                return "warning", f"{detail}; {obstacle}, so ranks write through rank 0, and not with MPI-IO"
    except OSError as error:
        return "warning", f"checkpoints and results cannot be written in the current directory: {error.strerror}"
    return "ok", detail


def _slurm(team: Team) -> Verdict:
    from hpcpoly.parallel.slurm import job_seconds_left

    if team.rank > 0 or not (job := os.environ.get("SLURM_JOB_ID")):
        return "ok", "not in a job"
    if (left := job_seconds_left()) is None:
        return "warning", f"job {job} has no end time that can be found; give --time-limit if it has one"
    return "ok", f"job {job} ends in {left / 60:.0f} minutes"
