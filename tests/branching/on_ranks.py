"""The program that the tests of trees run on real ranks: `on_ranks.py FOLDER SCENARIO...`."""

import sys
from pathlib import Path

from branching import known

import hpcpoly as hp

PROBLEM, OPTIMUM = known.knapsack(16)


def families(folder, comm):
    for family in known.FAMILIES:
        for seed in (20, 21):
            known.check(family, seed, folder, comm)


def twice(folder, comm):
    with known.only("linear"):
        for name in ("first", "second"):
            hp.solve(PROBLEM, comm=comm, branching="on", output=folder / f"{name}.h5")


def advance(folder, comm):
    with known.only("linear"):
        hp.solve(PROBLEM, comm=comm, branching="on", checkpoint=folder / "run.h5", max_iterations=4)


def cramped(folder, comm):
    with known.only("linear", MEMORY_SHARE=1e-7):
        hp.solve(PROBLEM, comm=comm, branching="on", output=folder / "cramped.h5")


if __name__ == "__main__":
    from mpi4py import MPI

    for scenario in sys.argv[2:]:
        globals()[scenario](Path(sys.argv[1]), MPI.COMM_WORLD)
