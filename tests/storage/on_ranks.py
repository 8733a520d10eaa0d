"""Run by the tests on real ranks: on_ranks.py SCENARIO FOLDER [serial]"""

import os
import resource
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from hpcpoly import examples
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.polynomial.table import Table
from hpcpoly.storage import writers
from hpcpoly.storage.checkpoint import Checkpoint
from hpcpoly.storage.lock import CheckpointBusyError
from hpcpoly.storage.problem import problem_digest, read_problem, write_problem
from hpcpoly.storage.store import DamagedFileError, Share, WriteError, open_store, write_store

team, folder = team_for(MPI.COMM_WORLD), Path(sys.argv[2])
if "serial" in sys.argv:
    h5py.get_config = lambda: SimpleNamespace(mpi=False)
    writers._PIECE_BYTES = 1 << 19
ROWS = np.random.default_rng(0).standard_normal((150_001, 3))


def mine(values):
    share = team.share(len(values))
    return values[share.start : share.stop]


def shares():
    # The last cut leaves a middle rank a sliver inside one checksum chunk.
    for number, inner in enumerate(([0, 0], [50_000, 150_001], [70_000, 70_003])):
        cuts = [0, *inner[: team.size - 1], len(ROWS)]
        piece = ROWS[cuts[team.rank] : cuts[team.rank + 1]]
        arrays = {"a/rows": lambda piece=piece: Share(piece if len(piece) else np.zeros(0)), "a/word": np.array(b"hi")}
        write_store(folder / f"{number}.h5", "result", team, {}, arrays | {"one": Share(mine(np.array([7])))})
        with open_store(folder / f"{number}.h5", team) as stored:
            stored.verify()
            assert np.array_equal(stored.share("a/rows"), mine(ROWS))
            assert np.array_equal(stored.array("a/rows"), ROWS)
            assert np.array_equal(stored.share("one"), mine([7]))
            assert stored.array("a/word") == b"hi"


def damage():
    path = folder / "damaged.h5"
    write_store(path, "result", team, {}, {"rows": Share(mine(ROWS))})
    if team.rank == 0:
        with h5py.File(path, "r+") as file:
            file["rows"][-1, -1] += 1
    team.comm.Barrier()
    with open_store(path, team) as stored:
        for read in (stored.verify, lambda: stored.share("rows")):
            with pytest.raises(DamagedFileError):
                read()
    with pytest.raises(WriteError, match="No such file"):
        write_store(folder / "absent" / "x.h5", "result", team, {}, {})
    with Checkpoint(folder / "busy.h5", team), pytest.raises(CheckpointBusyError), Checkpoint(folder / "busy.h5", team):
        pass


def one_rank_cannot_write():
    with Checkpoint(folder / "limited.h5", team) as checkpoint:
        assert checkpoint.save({"step": 1}, {"rows": Share(mine(ROWS))})
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        for victim in [0] if "serial" in sys.argv else range(team.size):
            if team.rank == victim:
                resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, before[1]))
            assert not checkpoint.save({"step": 2}, {"rows": Share(mine(ROWS))})
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        with checkpoint.open(None) as stored:
            assert stored.meta == {"step": 1}
        assert checkpoint.save({"step": 3}, {"rows": Share(mine(ROWS))})
    team.comm.Barrier()
    assert not list(folder.glob("*.partial"))


def full_disk():
    """`folder` is a small file system. Each attempt leaves more room than the last."""
    outcomes, arrays = [], {"rows": Share(mine(ROWS[:40_000])), **{f"small/{k}": np.arange(k) for k in range(30)}}
    with Checkpoint(folder / "c.h5", team) as checkpoint:
        assert checkpoint.save({"room": -1}, arrays)
        for room in (0, 4, 100, 260, 600, 940, 960, 1000, 1200, 1300, 2000):
            if team.rank == 0:
                space = os.statvfs(folder)
                (folder / "filler").write_bytes(bytes(space.f_bavail * space.f_frsize - room * 1024))
            team.comm.Barrier()
            outcomes.append((room, checkpoint.save({"room": room}, arrays)))
            with checkpoint.open(None) as stored:
                assert stored.meta["room"] == max([-1, *(room for room, saved in outcomes if saved)])
            if team.rank == 0:
                (folder / "filler").unlink()
                assert not list(folder.glob("*.partial"))
    assert not outcomes[0][1] and outcomes[-1][1]


def dense_problem():
    whole = examples.build("random", n=46).written
    write_problem(whole, folder / "whole.h5", team)
    sharded = read_problem(folder / "whole.h5", team)
    assert sharded.sharded and np.array_equal(sharded.objective.coefficients, mine(whole.objective.coefficients))
    assert problem_digest(sharded, team) == problem_digest(whole, Team())
    assert problem_digest(examples.build("random", n=46, team=team).written, team) == problem_digest(whole, Team())
    write_problem(sharded, folder / "again.h5", team)
    assert problem_digest(read_problem(folder / "again.h5"), Team()) == problem_digest(whole, Team())

    # In order within each rank's share, but not from one share to the next.
    terms, shift = whole.objective, -int(team.cuts(len(whole.objective.coefficients))[-2])
    rolled = Table.single(np.roll(terms.monomials, -shift, axis=0), np.roll(terms.coefficients, -shift))
    write_problem(replace(whole, objective=rolled), folder / "rolled.h5", team)
    assert not read_problem(folder / "rolled.h5", team).sharded


try:
    for scenario in sys.argv[1].split(","):
        globals()[scenario]()
except BaseException:
    sys.excepthook(*sys.exc_info())
    team.comm.Abort(1)
