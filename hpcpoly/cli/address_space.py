"""Starting under a tight `ulimit -v` or `-d`. BLAS and LLVM end the process when they cannot map their memory."""

import mmap
import os
import resource
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from hpcpoly import memory
from hpcpoly.errors import TooLargeError

# With this much, and so much more for each thread that BLAS may start, the libraries surely fit.
_AMPLE_BYTES, _BYTES_PER_THREAD = 1 << 30, 1 << 28
# For kernels that are loaded or compiled later.
_SPARE_BYTES = 32 << 20
_MOST_TRIAL_SECONDS = 60


def is_tight() -> bool:
    return _limit() < _AMPLE_BYTES + _BYTES_PER_THREAD * (os.cpu_count() or 1)


def claim(computing: bool, with_mpi: bool) -> None:
    """Load the libraries and their buffers now, so that the rest can be measured. A child process tries it first."""
    if (child := os.fork()) == 0:
        try:
            _be_expendable()
            _load(computing, with_mpi)
            mmap.mmap(-1, _SPARE_BYTES, flags=mmap.MAP_PRIVATE)
            os._exit(0)
        except ModuleNotFoundError:
            os._exit(0)  # no fault of the limit, so let the parent meet it
        finally:
            os._exit(1)
    if os.waitpid(child, 0)[1]:
        raise _refusal()
    _load(computing, with_mpi)


@contextmanager
def explaining() -> Iterator[None]:
    """Explain a failure to load a library under the limit.

    A library that is loaded on demand, such as HDF5, may find no room either.
    """
    try:
        yield
    except (ImportError, OSError) as error:
        if is_tight() and any(
            sign in str(error).lower() for sign in ("failed to map", "cannot map", "cannot allocate")
        ):
            raise _refusal() from None
        raise


def _refusal() -> TooLargeError:
    return TooLargeError(
        f"out of memory: `ulimit` allows {memory.format_bytes(_limit())} of address space, in which the numerical "
        f"libraries could not start. They reserve far more than they use: raise that limit, "
        "set OMP_NUM_THREADS=1, or use --memory-limit in its place"
    )


def _limit() -> float:
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=float("inf"))


def _be_expendable() -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # OpenBLAS raises SIGINT when it cannot start a thread, and some versions ask for their memory for ever.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.alarm(_MOST_TRIAL_SECONDS)


def _load(computing: bool, with_mpi: bool) -> None:
    import_module("hpcpoly.api")
    if not computing:
        return
    import numpy as np
    from scipy.linalg.blas import dgemm

    from hpcpoly.polynomial.monomials import up_to_degree

    # Large enough for BLAS to use its threads. NumPy and SciPy may each have their own.
    matrix = np.ones((300, 300))
    dgemm(1.0, matrix @ matrix, matrix)
    up_to_degree(3, 2)
    if with_mpi:
        import_module("petsc4py.lib").ImportPETSc()
