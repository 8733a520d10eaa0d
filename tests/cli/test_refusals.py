"""A problem whose relaxation cannot fit is refused before any slow work."""

import signal

import pytest

import hpcpoly as hp
from hpcpoly import examples
from hpcpoly.bounding.hierarchy import check_dense
from hpcpoly.cli import main
from hpcpoly.errors import TooLargeError
from hpcpoly.examples import dense
from hpcpoly.parallel import launch
from hpcpoly.parallel.team import Team
from hpcpoly.relax import pruning
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings


class Reached(Exception):
    pass


def reached(*_, **__):
    raise Reached


@pytest.fixture
def example(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(launch, "join", lambda _: None)
    monkeypatch.setattr(dense, "BUILDERS", dict.fromkeys(dense.BUILDERS, reached))
    return lambda words: main.main(["example", *words.split(), "--memory-limit", "8G"])


@pytest.mark.parametrize(
    "words", ["4.2 -n 400", "4.2 -n 260", "random-sphere -n 260", "4.11 -n 100 --order 3", "4.2 -n 60 --degree 6"]
)
def test_a_dense_example_is_refused_before_it_is_built(example, capsys, words):
    assert example(words) == 2
    assert "is too large: its largest block has order" in capsys.readouterr().err


@pytest.mark.parametrize(("variables", "degree"), [(30, 4), (100_000, 2), (200, 3)])
def test_what_may_be_solved_is_not_refused(variables, degree):
    check_dense(variables, degree, degree == 3, Team(), Settings(memory_limit=2**29))


@pytest.mark.parametrize("name", ["4.2", "4.11", "random-sphere"])
def test_a_solve_refuses_the_same_block_before_it_searches_or_lists_entries(monkeypatch, name):
    problem, options = examples.build(name, 60), {"memory_limit": 240 << 20}
    monkeypatch.setattr(Search, "explore", reached)
    monkeypatch.setattr(pruning, "all_products", reached)
    monkeypatch.setattr("hpcpoly.stopping.MemoryLimit.demand", lambda *_: None)
    with pytest.raises(TooLargeError) as early:
        check_dense(60, 4, name == "random-sphere", Team(), Settings(**options))
    with pytest.raises(TooLargeError) as late:
        hp.solve(problem, **options)
    assert str(early.value).split("which needs")[0] == str(late.value).split("which needs")[0]


def test_all_ranks_refuse_together(mpi):
    done = mpi(2, "-m", "hpcpoly", "example", "4.2", "-n", "260", "--memory-limit", "2G", check=False)
    assert done.returncode == 2 and done.stderr.count("on each of 2 ranks") == 1
