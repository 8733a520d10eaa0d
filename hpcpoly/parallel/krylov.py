"""Preconditioned conjugate gradients on row vectors: PETSc's under MPI, and SciPy's in the desktop mode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team

Product = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class System:
    """A symmetric matrix, given by its product. The preconditioner divides by `diagonal`, unless `inverse` is given."""

    product: Product
    diagonal: Floats
    inverse: Product | None = None


def conjugate_gradients(
    team: Team, system: System, right_side: Floats, tolerance: float, most_steps: int, after_step: Callable[[], bool]
) -> Floats:
    """Solve from a start at zero, until the residual has shrunk by `tolerance` in the norm of 1/diagonal.

    Running out of steps is no error. Nor is a true answer from `after_step`, which must agree on all ranks and ends
    the solve at once. A breakdown gives zero.
    """
    if team.comm is None:
        solution = _with_scipy(system, right_side, tolerance, most_steps, after_step)
    else:
        solution = _with_petsc(team, system, right_side, tolerance, most_steps, after_step)
    return solution if team.all(np.isfinite(solution).all()) else np.zeros_like(solution)


def _with_scipy(
    system: System, right_side: Floats, tolerance: float, most_steps: int, after_step: Callable[[], bool]
) -> Floats:
    def watch(iterate: Floats) -> None:
        if after_step():
            raise StopIteration(iterate)

    def between(product: Product, factors: Floats) -> LinearOperator:
        def scaled(vector: Floats) -> Floats:
            result = product(vector * factors)
            result *= factors
            return result

        return LinearOperator((len(factors), len(factors)), scaled, dtype=np.float64)

    # Scaling on both sides is the Jacobi preconditioner, with the residual in the same norm as PETSc's.
    scale = 1 / np.sqrt(system.diagonal)
    matrix, inverse = between(system.product, scale), system.inverse and between(system.inverse, 1 / scale)
    try:
        solution = cg(matrix, right_side * scale, rtol=tolerance, maxiter=most_steps, M=inverse, callback=watch)[0]
    except StopIteration as stop:
        solution = stop.value
    return np.asarray(solution * scale)


class _Shell:
    """What PETSc calls for a matrix-free product, or for a preconditioner."""

    def __init__(self, product: Product) -> None:
        self._product = product

    def mult(self, _owner: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self._product(source.array_r)

    apply = mult


def _with_petsc(
    team: Team, system: System, right_side: Floats, tolerance: float, most_steps: int, after_step: Callable[[], bool]
) -> Floats:
    from hpcpoly.parallel.petsc import petsc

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
    matrix = library.Mat().createPython((sizes, sizes), _Shell(system.product), comm=team.comm)
    solver = library.KSP().create(comm=team.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setNormType(library.KSP.NormType.NATURAL)
    solver.setTolerances(max_it=most_steps)
    solver.setConvergenceTest(verdict)
    preconditioner = solver.getPC()
    preconditioner.setType("python")
    preconditioner.setPythonContext(_Shell(system.inverse or (lambda residual: residual / system.diagonal)))
    solver.solve(source, target)
    for item in (preconditioner, solver, matrix, source, target):
        item.destroy()
    return solution
