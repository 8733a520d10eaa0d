"""Starts PETSc, on first use."""

from functools import cache
from typing import Any

from mpi4py import MPI

from hpcpoly.errors import InputError


@cache
def petsc() -> Any:
    """The PETSc module, started with no signal handler of its own and none of our command line."""
    try:
        import petsc4py
    except ImportError:
        raise InputError("a run under MPI needs petsc4py: install hpcpoly[mpi], or use scripts/run") from None
    # On COMM_SELF, so that ranks outside the caller's communicator need not take part.
    petsc4py.init(["hpcpoly", "-no_signal_handler"], comm=MPI.COMM_SELF if MPI.Is_initialized() else None)
    from petsc4py import PETSc

    return PETSc
