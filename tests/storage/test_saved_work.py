"""No failure to write, and no other file, costs an answer or a checkpoint."""

import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from programs import hpcpoly, strict_json
from support import close_to

import hpcpoly as hp
from hpcpoly.examples import build
from hpcpoly.solving.job import PolynomialJob
from hpcpoly.stopping import Stopped

DATA = Path(__file__).parent.parent / "data"
# The program, with every file limited to so many bytes once the solve has begun.
CRAMPED = """
import resource, sys
from hpcpoly import api
from hpcpoly.cli.main import main
from hpcpoly.solving.job import PolynomialJob
answer = PolynomialJob.answer
def cramped(job, reason):
    found = answer(job, reason)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    return found
PolynomialJob.answer = cramped
sys.exit(main())
"""


def quartic():
    """The minimum is -2, at (1, 1) and (-1, -1)."""
    x, y = hp.variables("x y")
    return hp.Problem(x**4 + y**4 - 4 * x * y)


@contextmanager
def no_room():
    """Kernels must have been compiled before."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_answer_is_printed_though_its_file_cannot_be_written(mpi, tmp_path, ranks):
    words = ["solve", "--minimize", "x^4 + y^4 - 4*x*y", "--output", tmp_path / "r.h5", "--json", "--quiet"]
    finished = mpi(ranks, "-c", CRAMPED, *words, check=False)
    assert finished.returncode == 2 and finished.stderr.count("cannot write") == 1, finished.stderr
    assert strict_json(finished.stdout)["value"] == close_to(-2) and not list(tmp_path.iterdir())


def test_in_python_the_error_carries_the_result(tmp_path):
    hp.solve(quartic())
    with pytest.raises(hp.InputError, match="cannot write") as caught, no_room():
        hp.solve(quartic(), output=tmp_path / "r.h5")
    assert (caught.value.result.status, caught.value.result.value) == ("optimal", close_to(-2))


def test_a_stop_that_was_not_saved_does_not_offer_to_resume(tmp_path):
    options = {"checkpoint": tmp_path / "c.h5", "method": "newton-cg", "max_iterations": 2}
    hp.solve(quartic(), **options | {"checkpoint": None})
    with no_room():
        lost = hp.solve(quartic(), **options)
    assert lost.status == "stopped" and "cannot be continued" in lost.message and "hpcpoly resume" not in lost.message
    assert "hpcpoly resume" in hp.solve(quartic(), **options).message
    with no_room():
        behind = hp.solve(quartic(), **options)
    assert behind.counts["iterations"] == 4 and "earlier save, of iteration 2" in behind.message


WRITERS = {
    "problem": lambda path: quartic().write(path),
    "export": lambda path: hp.export(quartic(), path),
    "output": lambda path: hp.solve(quartic(), output=path),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("damaged", [False, True])
def test_nothing_replaces_a_checkpoint(tmp_path, writer, damaged):
    path = shutil.copyfile(DATA / "checkpoint-v1.h5", tmp_path / "c.h5")
    if damaged:
        shutil.copyfile(path, tmp_path / "c.h5.previous")
        path.write_bytes(path.read_bytes()[:3000])
    before = path.read_bytes()
    with pytest.raises(hp.InputError, match="checkpoint"):
        WRITERS[writer](path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("kind", "name", "words"),
    [
        ("checkpoint", "run", ["example", "4.2", "-n", 2, "--write"]),
        ("checkpoint", "run.png", ["show", DATA / "result-v1.h5", "--plot"]),
        ("result", "r.h5", ["example", "4.2", "-n", 2, "--write"]),
    ],
)
def test_nor_does_a_command_whatever_the_name(tmp_path, kind, name, words):
    path = shutil.copyfile(DATA / f"{kind}-v1.h5", tmp_path / name)
    assert f"holds a {kind}" in hpcpoly(*words, path, code=2).stderr
    assert path.read_bytes() == (DATA / f"{kind}-v1.h5").read_bytes()


def test_a_problem_may_replace_a_problem(tmp_path):
    path = shutil.copyfile(DATA / "problem-v1.h5", tmp_path / "p.h5")
    quartic().write(path)
    assert hp.solve(hp.read(path)).value == close_to(-2)


def test_a_run_that_is_stopped_while_it_restores_leaves_the_checkpoint(tmp_path, monkeypatch):
    def stop(*_):
        raise Stopped("SIGUSR1")

    first = hp.solve(build("4.11", 4), checkpoint=(path := tmp_path / "c.h5"), method="newton-cg", max_iterations=3)
    before = path.read_bytes()
    monkeypatch.setattr(PolynomialJob, "restore", stop)
    again = hp.resume(path, output=tmp_path / "r.h5")
    assert (again.status, again.stop_reason, again.value, again.bound) == (
        "stopped",
        "SIGUSR1",
        first.value,
        first.bound,
    )
    assert path.read_bytes() == before and hp.verify(tmp_path / "r.h5")


def test_ranks_copy_a_finished_checkpoint_into_a_result(mpi, tmp_path):
    hp.solve(problem := build("4.11", 4), checkpoint=tmp_path / "c.h5")
    hpcpoly("resume", tmp_path / "c.h5", "--output", tmp_path / "r.h5", ranks=2)
    assert hp.verify(tmp_path / "r.h5", problem)
