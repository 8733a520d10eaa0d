"""Cholesky factorisations of matrices over the rows: LAPACK's if dense, and if sparse PETSc's or SuperLU's."""

import os
import sys
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array, tril
from scipy.sparse.linalg import splu

from hpcpoly import memory
from hpcpoly.arrays import Floats, Ints, owners_of
from hpcpoly.errors import InputError
from hpcpoly.parallel.launch import detect
from hpcpoly.parallel.rows import Rows
from hpcpoly.timing import phase

_OPTIONS_PREFIX = "hpcpoly_"
# With less than this left by `ulimit`, loading and starting PETSc could abort.
_PETSC_ADDRESS_SPACE = 1 << 29
# PETSc's codes for a zero pivot in LU, a failure in CHOLMOD or MUMPS, and a zero pivot in Cholesky's method.
_BREAKDOWNS = (71, 76, 81)


class Factoriser:
    """A Cholesky solver for definite matrices of one pattern.

    Each rank gives the lower triangle of its own part, over its ghost rows.
    """

    def __init__(self, rows: Rows, indices: Ints, indptr: Ints) -> None:
        self._rows, self._team = rows, rows.team
        own_rows = owners_of(indptr)
        self._diagonal = np.flatnonzero(own_rows == indices)
        self._diagonal_rows = own_rows[self._diagonal]
        self._places = (own_rows, indices)
        ghosts = np.arange(rows.total) if rows.ghost_rows is None else rows.ghost_rows
        filled = self._team.sum(len(indices))
        backend: Any = _SuperLu
        if rows.total <= 500 or (filled > rows.total**2 / 6 and rows.total <= 20_000):
            backend = _Dense
        elif self._team.comm is not None or (filled > 100_000 and _may_start_mpi()):
            if _petsc_is_recent():
                backend = _Petsc
            elif self._team.size > 1:
                raise InputError("a sparse factorisation on several ranks needs petsc4py 3.23.5 or later")
        self._backend = backend(rows, ghosts[own_rows], ghosts[indices])

    @phase("factorisation")
    def factorise(self, lower: Floats, ridge: float) -> bool:
        """Factorise the matrix scaled to a unit diagonal, plus ridge·I. False, on all ranks, if that breaks down."""
        own = np.zeros(self._rows.ghost_count)
        own[self._diagonal_rows] = lower[self._diagonal]
        diagonal = self._rows.summed(own)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scale = self._rows.to_ghosts(self._scale)
        scaled = lower * scale[self._places[0]] * scale[self._places[1]]
        finite = self._team.all(np.isfinite(scaled).all())
        passed = finite and self._team.all(self._backend.factorise(scaled, np.where(diagonal > 0, ridge, 1.0)))
        if not passed:
            self._backend.drop_factor()
        return passed

    @phase("factorisation")
    def solve(self, right_side: Floats) -> Floats:
        return np.asarray(self._backend.solve(right_side * self._scale) * self._scale)

    def close(self) -> None:
        self._backend.close()


class _Dense:
    """LAPACK's dense Cholesky factorisation. Every rank factorises the whole matrix."""

    def __init__(self, rows: Rows, i: Ints, j: Ints) -> None:
        self._rows, self._places = rows, j.astype(np.int64) * rows.total + i

    def factorise(self, lower: Floats, ridge: Floats) -> bool:
        count, owned = self._rows.total, self._rows.owned
        self._factor = whole = np.zeros(count * count)
        whole[self._places] = lower
        whole[:: count + 1][owned.start : owned.stop] += ridge
        self._factor, info = lapack.dpotrf(self._rows.team.sum_array(whole).reshape(count, count).T, 1, 0, 1)
        return bool(info == 0)

    def solve(self, right_side: Floats) -> Floats:
        whole, owned = np.concatenate(self._rows.team.gather(right_side)), self._rows.owned
        return np.asarray(lapack.dpotrs(self._factor, whole, lower=1)[0][owned.start : owned.stop])

    def drop_factor(self) -> None:
        pass

    def close(self) -> None:
        pass


class _Petsc:
    """PETSc's sparse Cholesky factorisation: CHOLMOD on one rank, and MUMPS on several."""

    def __init__(self, rows: Rows, i: Ints, j: Ints) -> None:
        from hpcpoly.parallel.petsc import petsc

        library = petsc()
        comm, sizes = rows.team.comm or library.COMM_SELF, (len(rows.owned), rows.total)
        self._matrix = library.Mat().create(comm=comm)
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        packages = ("cholmod", "mumps") if rows.team.size == 1 else ("mumps",)
        solver = next(filter(library.Sys.hasExternalPackage, packages), None)
        # Those two read only the upper triangle.
        self._mirrored = np.flatnonzero((i != j) & (solver is None))
        i, j = np.minimum(i, j), np.maximum(i, j)
        places = ((i, j[self._mirrored], rows.owned), (j, i[self._mirrored], rows.owned))
        self._matrix.setPreallocationCOO(*(np.concatenate(side).astype(library.IntType) for side in places))
        self._matrix.setOption(library.Mat.Option.SPD, True)
        self._source, self._target = self._matrix.createVecs()
        self._library, self._solver = library, solver
        self._factor: Any = None
        if solver == "cholmod":
            # It would warn of a breakdown on standard output.
            library.Options(_OPTIONS_PREFIX)["mat_cholmod_print"] = 0

    def factorise(self, lower: Floats, ridge: Floats) -> bool:
        self._matrix.setValuesCOO(np.concatenate((lower, lower[self._mirrored], ridge)))
        self._factor = self._factor or self._new_factor()
        self._factor.setOperators(self._matrix)
        try:
            self._factor.setUp()
        except self._library.Error as error:
            if error.ierr not in _BREAKDOWNS:
                raise
            return False
        return bool(self._factor.getFailedReason() == 0)

    def solve(self, right_side: Floats) -> Floats:
        self._source.array_w[:] = right_side
        self._factor.apply(self._source, self._target)
        return np.array(self._target.array_r)

    def drop_factor(self) -> None:
        """After a breakdown CHOLMOD's factor is unusable, and MUMPS skips every later factorisation without a word."""
        if self._factor:
            self._factor.destroy()
        self._factor = None

    def close(self) -> None:
        self.drop_factor()
        for item in (self._matrix, self._source, self._target):
            item.destroy()

    def _new_factor(self) -> Any:
        comm = self._matrix.getComm()
        factor = self._library.PC().create(comm=comm)
        factor.setOptionsPrefix(_OPTIONS_PREFIX)
        factor.setType("cholesky" if self._solver or comm.size == 1 else "redundant")
        if self._solver:
            factor.setFactorSolverType(self._solver)
        return factor


class _SuperLu:
    """SciPy's sparse LU factorisation, in place of Cholesky's where PETSc is not used."""

    def __init__(self, rows: Rows, i: Ints, j: Ints) -> None:
        everyone = np.arange(rows.total)
        self._places, self._shape = (np.append(i, everyone), np.append(j, everyone)), (rows.total, rows.total)
        self._order: Ints | None = None

    def factorise(self, lower: Floats, ridge: Floats) -> bool:
        half = csr_array((np.append(lower + 1e-150, ridge), self._places), shape=self._shape)
        matrix = half + tril(half, -1).T
        try:
            if self._order is None:
                # Minimum degree takes quadratic time on nearly full rows, such as the constant's, so those go last.
                lengths = np.diff(matrix.indptr)
                full = lengths > max(200, 10 * np.median(lengths))
                rest = np.flatnonzero(~full)
                places = self._decompose(matrix[rest][:, rest], "MMD_AT_PLUS_A").perm_c
                self._order = np.append(rest[np.argsort(places)], np.flatnonzero(full))
            self._factor = self._decompose(matrix[self._order][:, self._order], "NATURAL")
        except RuntimeError:
            return False
        return bool((self._factor.U.diagonal() > 0).all())

    def solve(self, right_side: Floats) -> Floats:
        solution = np.empty_like(right_side)
        solution[self._order] = self._factor.solve(right_side[self._order])
        return solution

    def drop_factor(self) -> None:
        pass

    def close(self) -> None:
        pass

    @staticmethod
    def _decompose(matrix: csr_array, ordering: str) -> Any:
        return splu(csc_array(matrix.T), ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _petsc_is_recent() -> bool:
    from hpcpoly.parallel.petsc import petsc

    return hasattr(petsc().Mat, "setPreallocationCOO")


def _may_start_mpi() -> bool:
    """Whether it is safe to start MPI here.

    Under a launcher, starting MPI waits for ranks that may never come, and inside a batch job it may fail.
    """
    if not (find_spec("petsc4py") and find_spec("mpi4py")) or memory.private_bytes() < _PETSC_ADDRESS_SPACE:
        return False
    started = "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()
    return bool(started or (detect() is None and "SLURM_JOB_ID" not in os.environ))
