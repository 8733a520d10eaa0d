"""The program that test_ranks.py runs on real ranks: `on_ranks.py (FOLDER SCENARIO...)...` fills each FOLDER."""

import sys
from pathlib import Path

import numpy as np
import pytest
from sdp.whole import check_cone
from support import random_sample

import hpcpoly as hp
from hpcpoly.bounding import built
from hpcpoly.examples import build, dense
from hpcpoly.parallel import layout
from hpcpoly.parallel.team import team_for


def chain(team):
    x = hp.variables("x", 90)
    return hp.Problem((x**4 - x**2 + np.sin(np.arange(90)) * x).sum() - 0.5 * (x[:-1] * x[1:]).sum())


def tiny(team):
    x = hp.variables("x")
    return hp.Problem(x**2 - x)


# The problem, the options, and the stage that must take part.
SOLVES = {
    "newton-cg": (lambda team: build("4.2", 6), {"method": "newton-cg"}, "newton-cg"),
    "boundary-point": (lambda team: build("random-sphere", 3), {"method": "boundary-point"}, "boundary-point"),
    "certificate": (lambda team: build("4.11", 11), {}, "certificate"),
    "sharded": (lambda team: build("4.2", 11, team=team), {}, "certificate"),
    "dense-schur": (lambda team: random_sample("box", 12, 2).problem(), {"order": 1}, "interior-point"),
    "sparse-schur": (chain, {"structure": "correlative"}, "interior-point"),
    "idle-ranks": (tiny, {"method": "newton-cg"}, "boundary-point"),
}


def solve(name, folder, comm, **more):
    make, options, _ = SOLVES[name]
    problem = make(team := team_for(comm))
    assert problem.written.sharded == (name == "sharded" and team.size > 1)
    result = hp.solve(problem, comm=comm, output=folder / f"{name}.h5", **options, **more)
    assert all(other == result.to_dict() for other in team.gather(result.to_dict()))
    return result


def cones(folder, comm):
    team = team_for(comm)
    for block in [(150, 2), (150, 60), (150, 147), (101, 0), (25, 9)]:
        cone = check_cone(team, [(3, 1), block, (1, 1), (3, 2)])
        assert cone.parts[-1].team.size == team.size, "the block is not shared"
        rows, columns = (pieces := cone.parts[-1].products.pieces).rows, pieces.columns
        assert team.size != 4 or block[0] < 150 or max(len(rows), len(columns)) < 150, "the grid is not 2×2"
        cone.layout.close()


def disagreement(folder, comm):
    last = comm.rank == comm.size - 1
    with pytest.raises(hp.InputError, match="different problems"):
        hp.solve(build("4.2", 3, instance=int(last)), comm=comm)
    with pytest.raises(hp.InputError, match="different values of seed"):
        hp.solve(build("4.2", 3), comm=comm, seed=int(last))
    with pytest.raises(hp.InputError, match="tol must be"):
        hp.solve(build("4.2", 3), comm=comm, tol=-1 if last else 1e-6)
    assert solve("boundary-point", folder, comm, callback=lambda step: last).stop_reason == "callback"


def pause(folder, comm):
    for name in ("newton-cg", "certificate", "dense-schur"):
        stage = SOLVES[name][2]
        solve(
            name,
            folder,
            comm,
            checkpoint=folder / f"{name}.checkpoint",
            callback=lambda step, at=stage: step.stage == at,
        )


def resume(folder, comm):
    for path in sorted(folder.glob("*.checkpoint")):
        hp.resume(path, comm=comm, output=path.with_suffix(".resumed"))


if __name__ == "__main__":
    from mpi4py import MPI

    layout.SMALLEST_SHARED, dense.SHARDED_ABOVE = 20, 1000
    # Else blocks this small would be kept whole, for the interior-point method.
    built.needs_whole_blocks = lambda *_: False
    for scenario in sys.argv[1:]:
        if Path(scenario).is_absolute():
            folder = Path(scenario)
        elif scenario in SOLVES:
            solve(scenario, folder, MPI.COMM_WORLD)
        else:
            {f.__name__: f for f in (cones, disagreement, pause, resume)}[scenario](folder, MPI.COMM_WORLD)
