"""The same input takes the same route, whatever the clock, the ranks, the restarts and `max_points`."""

import json
import time

import numpy as np
import pytest
from solver import repeatable
from solver.repeatable import PROBLEMS, route

import hpcpoly as hp
from hpcpoly.tuning import routes as tuning


@pytest.fixture(scope="module")
def plain():
    return {name: hp.solve(make(), branching="off", threads=1) for name, make in PROBLEMS.items()}


def figures(result):
    return route(result), result.counts, result.value, result.bound


def test_these_problems_take_several_tasks(plain):
    assert all(result.status == "optimal" for result in plain.values())
    assert "term sparsity" in plain["weak-first"].relaxation["structure"]
    assert [plain[name].relaxation["order"] for name in ("climb", "look-ahead")] == [2, 2]


def test_a_sleeping_callback_changes_neither_route_nor_counts(plain):
    slow = hp.solve(PROBLEMS["weak-first"](), branching="off", threads=1, callback=lambda _: time.sleep(0.04))
    assert figures(slow) == figures(plain["weak-first"])


@pytest.mark.parametrize("name", ["climb", "look-ahead"])
def test_nor_does_an_hour_between_iterations(plain, monkeypatch, name):
    steps, clock = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600 * len(steps))
    assert figures(hp.solve(PROBLEMS[name](), branching="off", threads=1, callback=steps.append)) == figures(
        plain[name]
    )


def test_two_ranks_take_the_same_routes(plain, mpi, tmp_path):
    assert (
        hp.solve(PROBLEMS["chain"](), branching="off", checkpoint=tmp_path / "chain.h5", max_iterations=24).status
        == "stopped"
    )
    mpi(2, "-m", "mpi4py", repeatable.__file__, tmp_path)
    expected = {name: route(result) for name, result in plain.items()}
    assert json.loads((tmp_path / "routes.json").read_text()) == expected | {"resumed": expected["chain"]}


@pytest.mark.parametrize(("name", "every"), [("climb", 7), ("weak-first", 25), ("look-ahead", 15)])
def test_a_run_that_is_resumed_again_and_again_takes_the_same_route(plain, tmp_path, name, every):
    result = hp.solve(
        PROBLEMS[name](), branching="off", threads=1, checkpoint=(path := tmp_path / "c.h5"), max_iterations=every
    )
    while result.status == "stopped":
        result = hp.resume(path, threads=1, max_iterations=every)
    assert route(result) == route(plain[name])
    assert result.counts["iterations"] == plain[name].counts["iterations"]


def test_a_budget_ends_at_the_same_iteration_in_a_resumed_run(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "CLIMBING_WORK", 0.1)
    problem, options = PROBLEMS["climb"](), {"method": "boundary-point", "threads": 1}
    unbroken = hp.solve(problem, **options)
    assert (unbroken.status, unbroken.history[-1].order) == ("gap-remains", 2)
    last = unbroken.counts["iterations"]
    assert hp.solve(problem, checkpoint=(path := tmp_path / "c.h5"), max_iterations=last - 5, **options).history
    assert hp.resume(path, threads=1).counts["iterations"] == last
    assert hp.resume(path, max_order=2).status == "optimal"


def test_max_points_only_decides_how_many_are_listed():
    s = hp.variables("s", 7, domain="spin")
    problem = hp.Problem(((1 - s * np.roll(s, 1)) / 2).sum(), sense="max")
    few, usual, many = (hp.solve(problem, max_points=most) for most in (1, 32, 500))
    assert figures(few) == figures(usual) == figures(many)
    # An odd cycle's best cuts miss one edge, on either side.
    assert [len(result.points) for result in (few, usual, many)] == [1, 14, 14]
