import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# UCX takes 0.4 s in every rank to hook the allocator, which only a network has use for.
os.environ.setdefault("UCX_MEM_EVENTS", "no")
if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores, and a BLAS thread spins for 0.2 s after each call. Tests of threads ask for more.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def corpus():
    folder = ROOT.parent / "shared" / "corpus"
    if not folder.is_dir():
        pytest.skip("the public benchmark files are not in ../shared/corpus")
    return folder


@pytest.fixture(scope="session")
def mpi():
    """mpi(ranks, *python_arguments) runs Python on real ranks and returns the finished process."""
    launcher = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
    if not launcher or not all(map(importlib.util.find_spec, ("mpi4py", "petsc4py"))):
        pytest.skip("mpiexec, mpi4py or petsc4py is missing")

    def run(ranks, *arguments, check=True, timeout=300, cwd=None, **environment):
        paths = os.pathsep.join(map(str, (ROOT, ROOT / "tests", ROOT / "tests" / "startup")))
        finished = subprocess.run(
            [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": paths, "OMP_NUM_THREADS": "1", **environment},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
            cwd=cwd,
        )
        assert not check or finished.returncode == 0, finished.stdout + finished.stderr
        return finished

    return run
