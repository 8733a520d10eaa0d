"""Preconditioned conjugate gradients on row vectors: PETSc's under MPI, and SciPy's in the desktop mode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team

Product = Callable[[Floats], Floats]


def conjugate_gradients(
    team: Team,
    product: Product,
    diagonal: Floats,
    right_side: Floats,
    tolerance: float,
    most_steps: int,
    after_step: Callable[[], bool],
) -> Floats:
    """Solve from a start at zero, until the residual has shrunk by `tolerance` in the norm of 1/diagonal.

    Running out of steps is no error. Nor is a true answer from `after_step`, which must agree on all ranks and ends
    the solve at once. A breakdown gives zero.
    """
    method = _with_scipy if team.comm is None else _with_petsc
    solution = method(team, product, diagonal, right_side, tolerance, most_steps, after_step)
    return solution if team.all(np.isfinite(solution).all()) else np.zeros_like(solution)


def _with_scipy(
    _team: Team,
    product: Product,
    diagonal: Floats,
    right_side: Floats,
    tolerance: float,
    most_steps: int,
    after_step: Callable[[], bool],
) -> Floats:
    def watch(iterate: Floats) -> None:
        if after_step():
            raise StopIteration(iterate)

    def scaled_product(vector: Floats) -> Floats:
        result = product(vector * scale)
        result *= scale
        return result

    # Scaling on both sides is the Jacobi preconditioner, with the residual in the same norm as PETSc's.
    scale = diagonal**-0.5
    matrix = LinearOperator((len(scale), len(scale)), scaled_product, dtype=np.float64)
    try:
        solution = cg(matrix, right_side * scale, rtol=tolerance, maxiter=most_steps, callback=watch)[0]
    except StopIteration as stop:
        solution = stop.value
    return np.asarray(solution * scale)


class _MatrixFree:
    def __init__(self, product: Product) -> None:
        self._product = product

    def mult(self, _matrix: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self._product(source.array_r)


class _Jacobi:
    def __init__(self, diagonal: Floats) -> None:
        self._diagonal = diagonal

    def apply(self, _preconditioner: Any, source: Any, target: Any) -> None:
        np.divide(source.array_r, self._diagonal, out=target.array_w)


def _with_petsc(
    team: Team,
    product: Product,
    diagonal: Floats,
    right_side: Floats,
    tolerance: float,
    most_steps: int,
    after_step: Callable[[], bool],
) -> Floats:
    from hpcpoly.parallel.mpi import petsc

    library = petsc()
    reasons, first_norm = library.KSP.ConvergedReason, [0.0]

    def verdict(_solver: Any, step: int, norm: float) -> int:
        if step == 0:
            first_norm[0] = norm
        stop = step > 0 and after_step()
        # PETSc's own norms may round differently from rank to rank.
        done = team.any(stop or not norm > tolerance * first_norm[0])
        return int(reasons.CONVERGED_RTOL if done else reasons.ITERATING)

    solution = np.zeros_like(right_side)
    sizes = (len(solution), int(team.sum(len(solution))))
    source, target = (library.Vec().createWithArray(a, sizes, comm=team.comm) for a in (right_side, solution))
    matrix = library.Mat().createPython((sizes, sizes), _MatrixFree(product), comm=team.comm)
    solver = library.KSP().create(comm=team.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setNormType(library.KSP.NormType.NATURAL)
    solver.setTolerances(max_it=most_steps)
    solver.setConvergenceTest(verdict)
    preconditioner = solver.getPC()
    preconditioner.setType("python")
    preconditioner.setPythonContext(_Jacobi(diagonal))
    solver.solve(source, target)
    for item in (preconditioner, solver, matrix, source, target):
        item.destroy()
    return solution
