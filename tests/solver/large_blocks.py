"""The program that test_large_blocks.py runs on real ranks: `large_blocks.py (FOLDER SCENARIO...)...`."""

import sys
from pathlib import Path

import numpy as np
from sdp.whole import check_filter, check_square, check_tracker

import hpcpoly as hp
from hpcpoly.bounding import built
from hpcpoly.examples import build
from hpcpoly.parallel import layout, products, tiles
from hpcpoly.parallel.team import team_for
from hpcpoly.sdp.cone import Cone
from hpcpoly.tuning import projections

# With these, a block of order 100 is treated as one of several thousand would be.
AS_LARGE = [
    (projections, {"LEAST_FILTERED": 97, "LEAST_TRACKED": 97, "LEAST_STOPPABLE": 97}),
    (projections, {"TRACKING_BUDGET": 3.0, "EXACT_WORK": 6.0}),
    (layout, {"SMALLEST_SHARED": 20}),
    (products, {"_PANEL": 20, "_PATCH": 11}),
    (tiles, {"_MESSAGE": 1, "_LEAST_ROUND": 1000}),
    (built, {"needs_whole_blocks": lambda *_: False}),
]
# The example, the options, and a phase that must take part.
SOLVES = {
    "quartic": (("4.2", 13), {}, "matrix products"),
    "ball": (("4.11", 13), {}, "matrix products"),
    "newton-cg": (("4.2", 13), {"method": "newton-cg"}, "eigenpairs"),
}
PAUSES = {
    "certificate": ("ball", lambda step: step.stage == "certificate"),
    "warm-up": ("newton-cg", lambda step: step.iteration == 7),
    "tracking": ("newton-cg", lambda step: step.iteration == 24),
}


def solve(name, path, comm, **more):
    example, options, _ = SOLVES[name]
    return hp.solve(build(*example), comm=comm, output=path, **options, **more)


def projectors(folder, comm):
    for order in (23, 131):
        cone = Cone(team_for(comm), 1, np.array([2, order]))
        assert cone.parts[-1].team.size == comm.size, "the block is not shared"
        check_square(cone)
        if order > 97 and comm.size < 5:
            check_filter(cone.parts[-1], np.append(np.linspace(-0.4, 1, order - 1), 9), 0.05)
            check_tracker(cone.parts[-1], np.append(np.linspace(0.3, 1, order - 2), [-5, -1]))
        cone.layout.close()


def pause(folder, comm):
    for stage, (name, is_due) in PAUSES.items():
        solve(name, folder / f"{stage}.h5", comm, checkpoint=folder / f"{stage}.checkpoint", callback=is_due)


def resume(folder, comm):
    for stage in PAUSES:
        hp.resume(folder / f"{stage}.checkpoint", comm=comm, output=folder / f"{stage}.resumed")


if __name__ == "__main__":
    from mpi4py import MPI

    for module, values in AS_LARGE:
        vars(module).update(values)
    for scenario in sys.argv[1:]:
        if Path(scenario).is_absolute():
            folder = Path(scenario)
        elif scenario in SOLVES:
            solve(scenario, folder / f"{scenario}.h5", MPI.COMM_WORLD)
        else:
            {f.__name__: f for f in (projectors, pause, resume)}[scenario](folder, MPI.COMM_WORLD)
