"""Time our barrier method beside Ipopt, with the same derivatives and the same cold start.

    python scripts/benchmark_local.py FILE...

Ipopt needs cyipopt, which conda-forge cannot install beside PETSc, so make an environment for it:

    micromamba create -n ipopt -c conda-forge cyipopt numba scipy h5py threadpoolctl rich clarabel highspy

It writes a table of docs/benchmarks/grids.md.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyipopt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from measuring import tables as t
from measuring.runs import machine

import hpcpoly as hp
from hpcpoly.arrays import Floats
from hpcpoly.search.interior.ldl import Ldl, minimum_degree
from hpcpoly.search.interior.solver import InteriorSolver
from hpcpoly.search.interior.standard_form import StandardForm
from hpcpoly.tuning import interior_search as tuning

HEADER = [
    "File",
    "Variables",
    "Our value",
    "Seconds (steps)",
    "Ipopt's value",
    "Seconds (steps)",
    "L·D·Lᵀ (ms)",
    "SuperLU (ms)",
]
PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks" / "grids.md"


class Callbacks:
    """A standard form as cyipopt wants it."""

    def __init__(self, form: StandardForm) -> None:
        rows, columns, entries = form.second_derivatives()
        first, second = np.flatnonzero(columns >= form.size), np.flatnonzero(columns < form.size)
        self._form, self._none, self.steps = form, np.zeros(len(form.rows)), 0
        self._jacobian, self._hessian = entries.take(first), entries.take(second)
        self.jacobianstructure = lambda: (columns[first] - form.size, rows[first])
        self.hessianstructure = lambda: (columns[second], rows[second])
        self.objective, self.constraints = lambda z: form.objective(z)[0], form.rows

    def gradient(self, z: Floats) -> Floats:
        return self._form.gradient(z, self._none)

    def jacobian(self, z: Floats) -> Floats:
        return self._jacobian(np.append(z, self._none))

    def hessian(self, z: Floats, y: Floats, weight: float) -> Floats:
        own = self._hessian(np.append(z, self._none))
        return self._hessian(np.append(z, y)) + (weight - 1) * own

    def intermediate(self, mode: int, step: int, *_: float) -> None:
        self.steps = step


def by_ipopt(form: StandardForm, start: Floats) -> tuple[Floats, bool, int]:
    callbacks, zeros = Callbacks(form), np.zeros(len(form.rows))
    solver = cyipopt.Problem(form.size, len(zeros), callbacks, form.lower, form.upper, zeros, zeros)
    for name, value in {"print_level": 0, "sb": "yes", "max_iter": tuning.MOST_STEPS, "max_cpu_time": 60.0}.items():
        solver.add_option(name, value)
    z, report = solver.solve(form.lifted(start, False))
    return form.original(z), report["status"] in (0, 1), callbacks.steps


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def factorisation_seconds(form: StandardForm) -> list[float]:
    rows, columns, _ = form.second_derivatives()
    rows, columns, order = rows[rows != columns], columns[rows != columns], form.size + len(form.rows)
    entries, diagonal = np.ones(len(rows)), np.where(np.arange(order) < form.size, 1e3, -1.0)
    places = minimum_degree(rows, columns, order)
    half = sparse.coo_array((entries, (places[rows], places[columns])), shape=(order, order))
    matrix = (half + half.T + sparse.diags_array(diagonal[np.argsort(places)])).tocsc()
    ours = Ldl(rows, columns, places, np.inf).factorise, entries, diagonal
    theirs = (lambda: splu(matrix, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True}),)
    return [min(timed(*call)[1] for _ in range(3)) for call in (ours, theirs)]


def row_of(path: str) -> list[str]:
    problem = hp.read(path).written
    solver, form = InteriorSolver.for_problem(problem), StandardForm(problem)
    start, row = solver.cold_starts()[0], [Path(path).stem.removeprefix("pglib_opf_"), f"{form.variables:,}"]
    solver(start, True, 1, np.inf)  # loads the kernels
    for call in ((solver, start, True, tuning.MOST_STEPS, np.inf), (by_ipopt, form, start)):
        (x, has_converged, steps), seconds = timed(*call)
        row += [f"{problem.expanded_objective(x)[0]:.8g}" if has_converged else "failed", f"{seconds:.2f} ({steps})"]
    return row + [f"{1e3 * seconds:.1f}" for seconds in factorisation_seconds(form)]


def main(paths: list[str]) -> None:
    table = t.table(HEADER, map(row_of, paths))
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    t.publish(
        PAGE,
        "local",
        table,
        f"Command: `python scripts/benchmark_local.py FILE...`, with Ipopt {version}. Hardware: {machine()}.",
    )
    print(table)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(sys.argv[1:])
