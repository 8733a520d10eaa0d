"""Problems whose solve takes several tasks. Run on ranks, it writes each one's route: `repeatable.py FOLDER`."""

import json
import sys
from itertools import groupby
from pathlib import Path

import hpcpoly as hp
from hpcpoly.examples import build

sys.path.append(str(Path(__file__).resolve().parents[2] / "scripts"))
from measuring import varied

PROBLEMS = {
    "chain": lambda: build("rosenbrock", 30, perturbed=True),
    "climb": lambda: varied.quadratic_knapsack(10),
    "weak-first": lambda: varied.decay_fit(8),
    "look-ahead": lambda: varied.spin_glass(8),
}


def route(result):
    """The stages in turn, each with its order, and the relaxation and method that gave the answer."""
    stages = [list(key) for key, _ in groupby((step.order, step.stage) for step in result.history)]
    ending = (result.status, result.bound_proven, result.method, result.relaxation["structure"])
    return [stages, *ending, result.relaxation["blocks"]]


if __name__ == "__main__":
    from mpi4py import MPI

    from hpcpoly.parallel import layout

    # The interior-point method must then be given whole blocks, though ranks could share them.
    layout.SMALLEST_SHARED = 10
    folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
    routes = {name: route(hp.solve(make(), comm=comm, branching="off")) for name, make in PROBLEMS.items()}
    routes["resumed"] = route(hp.resume(folder / "chain.h5", comm=comm))
    if comm.rank == 0:
        (folder / "routes.json").write_text(json.dumps(routes))
