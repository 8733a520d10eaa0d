"""Limits and signals reach a problem that is still being read or built."""

import pytest
from programs import strict_json

import hpcpoly as hp
from hpcpoly.examples import build
from hpcpoly.solving import loading

# The program with no allowance for small files. Given a number, its last rank has had that signal.
IMPATIENT = """
import signal, sys
from hpcpoly.cli import commands
from hpcpoly.cli.main import main
from mpi4py import MPI
from hpcpoly.solving import loading
loading.LEAST_SECONDS, run = 0.0, commands.run
def signalled(call):
    if int(sys.argv[1]) and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        signal.raise_signal(int(sys.argv[1]))
    return run(call)
commands.run = signalled
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(
    ("ranks", "number", "words", "reason"),
    [(1, 0, "solve p.h5 --time-limit 0", "time-limit"), (2, 15, "example 4.2 -n 50", "SIGTERM")],
)
def test_all_ranks_stop_and_the_answer_has_every_key(mpi, tmp_path, ranks, number, words, reason):
    build("4.2", 8).write(tmp_path / "p.h5")
    (tmp_path / "c.h5").write_bytes(b"")
    given = [*words.split(), "--json", "--checkpoint", "c.h5", "--output", "r.h5"]
    finished = mpi(ranks, "-c", IMPATIENT, number, *given, check=False, cwd=tmp_path)
    assert finished.returncode == 75, finished.stderr
    answer = strict_json(finished.stdout)
    assert (answer["status"], answer["stop_reason"], answer["value"]) == ("stopped", reason, None)
    assert set(answer) >= set(hp.solve(build("4.2", 2)).to_dict()) and "resume" not in answer["message"]
    assert {file.name: file.stat().st_size for file in tmp_path.glob("[cr].h5*")} == {"c.h5": 0}


def test_a_stop_while_a_checkpoint_is_read_leaves_it_as_it_is(tmp_path, monkeypatch):
    hp.solve(build("4.2", 4), checkpoint=(path := tmp_path / "c.h5"), method="newton-cg", max_iterations=2)
    before = path.read_bytes()
    monkeypatch.setattr(loading, "LEAST_SECONDS", 0.0)
    result = hp.resume(path, interrupt=lambda: "mine")
    assert (result.status, result.stop_reason) == ("stopped", "mine") and "reading the checkpoint" in str(result)
    assert path.read_bytes() == before


def test_an_example_that_passes_the_memory_limit_is_not_built(mpi):
    # At an odd degree, the relaxation's size does not refuse it first.
    example = "example", "random-sphere", "-n", 52, "--degree", 5
    finished = mpi(1, "-m", "hpcpoly", *example, "--memory-limit", "250M", check=False)
    assert finished.returncode == 2 and "building the example needs" in finished.stderr
