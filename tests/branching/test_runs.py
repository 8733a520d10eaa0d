"""Trees on real ranks, in checkpoints, and short of memory or of disk."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from branching import known, on_ranks
from programs import ENVIRONMENT, ROOT

import hpcpoly as hp
from hpcpoly.storage import spool
from hpcpoly.tuning import branching as tuning

PROBLEM, OPTIMUM = on_ranks.PROBLEM, on_ranks.OPTIMUM


@pytest.fixture(scope="module")
def launch(mpi):
    return lambda ranks, *words: mpi(ranks, "-m", "mpi4py", on_ranks.__file__, *words)


def assert_solved(path, problem=PROBLEM, optimum=OPTIMUM):
    result = hp.load(path)
    assert (result.status, result.value, result.bound) == ("optimal", optimum, optimum) and hp.verify(path, problem)
    return result


def records(path):
    with h5py.File(path) as file:
        return np.concatenate([part["integers"][:] for part in file["certificate/tree/parts"].values()])


def test_two_ranks_give_true_and_repeatable_answers(launch, tmp_path):
    launch(2, tmp_path, "families", "twice", "cramped")
    assert assert_solved(tmp_path / "first.h5").tree["nodes"] > 100
    assert np.array_equal(records(tmp_path / "first.h5"), records(tmp_path / "second.h5"))
    assert_solved(tmp_path / "cramped.h5")


def test_a_tree_resumes_on_other_rank_counts(launch, tmp_path):
    nodes = [0]
    for ranks in (1, 3, 2):
        launch(ranks, tmp_path, "advance") if ranks > 1 else on_ranks.advance(tmp_path, None)
        paused = hp.load(tmp_path / "run.h5")
        assert (paused.status, paused.method) == ("stopped", "branch-and-cut") and hp.verify(tmp_path / "run.h5")
        assert paused.tree["nodes"] > nodes[-1] and paused.tree["open"] > 0
        nodes.append(paused.tree["nodes"])
    with known.only("linear"):
        hp.resume(tmp_path / "run.h5")
    assert_solved(tmp_path / "run.h5")
    hp.resume(tmp_path / "run.h5", output=tmp_path / "result.h5")
    assert_solved(tmp_path / "result.h5")


def test_a_killed_tree_resumes(mpi, tmp_path):
    problem, optimum = known.knapsack()
    problem.write(tmp_path / "p.pop")
    words = [
        sys.executable,
        ROOT / "scripts/kill_test.py",
        "--rounds",
        "2",
        "--ranks",
        "0",
        "2",
        "--tree",
        tmp_path / "p.pop",
    ]
    finished = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=300)
    assert f"each at the optimum {optimum:.10g}" in finished.stdout, finished.stdout + finished.stderr


def test_a_saved_tree_of_version_1_goes_on(tmp_path):
    path = shutil.copy(ROOT / "tests/data/tree-v1.h5", tmp_path)
    problem, optimum = known.knapsack()
    assert hp.verify(path, problem) and hp.load(path).tree["open"] > 0
    hp.resume(path)
    assert_solved(path, problem, optimum)


def test_short_of_memory_it_goes_depth_first(tmp_path):
    on_ranks.cramped(tmp_path, None)
    result = assert_solved(tmp_path / "cramped.h5")
    assert result.tree["nodes"] > 100 and max(step.open_nodes or 0 for step in result.history) <= 2 * len(
        PROBLEM.written.names
    )


def test_a_certificate_in_many_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "PART_BYTES", 5000)
    on_ranks.advance(tmp_path, None)
    hp.resume(tmp_path / "run.h5")
    assert_solved(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert len(file["certificate/tree/parts"]) > 3


def test_a_full_disk_loses_the_proof_but_not_the_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    with known.only("linear"), pytest.raises(hp.InputError, match="cannot keep the tree's certificate") as caught:
        hp.solve(PROBLEM, branching="on", output=tmp_path / "r.h5")
    assert caught.value.result.value == OPTIMUM and not list(tmp_path.iterdir())
