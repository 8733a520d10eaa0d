"""Trees against enumeration, planted optima and the known faults."""

import math

import numpy as np
import pytest
from branching import known
from support import close_to, expectations

import hpcpoly as hp
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.tuning import branching as tuning

FAULTS = """small-integers knapsack parity integer-no-upper integer-times-binary level-set one-point isolated-point
lifted-factors either-or-weights ordered-rosenbrock enzyme-fit matrix-inequality-minors far-well-in-a-box large-row
verify-large-row""".split()  # noqa: SIM905


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", known.FAMILIES)
def test_seeded_problems(family, seed, tmp_path):
    known.check(family, seed, tmp_path)


@pytest.mark.parametrize("name", FAULTS)
def test_known_faults(corpus, name, tmp_path):
    folder = corpus.parent / "faults"
    expected, result = (
        expectations(folder)[f"{name}.pop"],
        hp.solve(hp.read(folder / f"{name}.pop"), output=tmp_path / "r"),
    )
    assert result.status == expected["status"] and hp.verify(tmp_path / "r")
    assert not expected["optimum"] or (result.bound_proven and result.value == close_to(float(expected["optimum"])))


def test_the_modes():
    problem, optimum = known.knapsack()
    off = hp.solve(problem, branching="off", max_order=1)
    assert (off.status, off.tree) == ("gap-remains", None) and "--branching on" in off.message
    assert hp.solve(problem, order=1).tree is None
    for options in ({}, {"branching": "on", "order": 1}):
        result = hp.solve(problem, **options)
        assert (result.status, result.method, result.value, result.bound) == (
            "optimal",
            "branch-and-cut",
            optimum,
            optimum,
        )
        assert result.tree["nodes"] > 1 and result.tree["open"] == 0
        assert (result.history[-1].nodes, result.history[-1].open_nodes) == (result.tree["nodes"], 0)


def test_auto_ends_with_its_budget_and_on_goes_further(monkeypatch, tmp_path):
    problem, optimum = known.knapsack()
    monkeypatch.setattr(tuning, "BRANCHING_WORK", 0.02)
    monkeypatch.setitem(tuning.ENTRY_WORK, "linear", 0.0)
    monkeypatch.setattr("hpcpoly.tuning.routes.CLIMBING_WORK", 0.0)
    spent = hp.solve(problem, checkpoint=tmp_path / "run.h5")
    assert spent.status == "gap-remains" and "--branching on" in spent.message and spent.tree["open"] > 0
    assert spent.bound > optimum and hp.verify(tmp_path / "run.h5")
    done = hp.resume(tmp_path / "run.h5", branching="on")
    assert (done.status, done.value) == ("optimal", optimum) and hp.verify(tmp_path / "run.h5")


def test_a_root_certificate_needs_no_tree():
    x = hp.variables("x", 6, lower=-2, upper=2)
    result = hp.minimize((x**4).sum() - 0.3 * x.sum() ** 2 + x @ np.arange(6))
    assert (result.status, result.bound_proven, result.tree) == ("optimal", True, None)
    assert "branch-and-cut" not in {step.stage for step in result.history}


def test_a_variable_that_stays_unbounded_is_named():
    """2a − 2b = 1 has no whole solution, which no finite tree shows."""
    a, b = hp.variables("a", domain="integer", lower=0), hp.variables("b", domain="integer", lower=0)
    with known.only("linear", FARTHEST=300.0):
        result = hp.minimize(a + b, [2 * a - 2 * b == 1], branching="on", time_limit=60)
    assert result.status in ("gap-remains", "stalled") and result.bound_proven and result.bound > 100
    assert "the variable a stays unbounded" in result.message


def test_a_problem_that_no_relaxation_fits_gets_a_tree():
    x = hp.variables("x", 30, domain="integer", lower=0, upper=15)
    targets = np.arange(30) % 7 + 0.25
    result = hp.minimize(((x - targets) ** 2).sum(), [x[0] * x[1] >= 2])
    assert (result.status, result.bound_proven, result.value) == ("optimal", True, close_to(28 / 16 + 2 * 9 / 16))


def test_twin_brackets_share_a_square(tmp_path):
    (tmp_path / "p.pop").write_text("minimize (x - y)*(2*y - 2*x)*(-1) + x\nbounds\n 1 <= x <= 2\n")
    with known.only("linear"):
        result = hp.solve(hp.read(tmp_path / "p.pop"), branching="on", output=tmp_path / "r.h5")
    assert (result.status, result.value) == ("optimal", close_to(1)) and hp.verify(tmp_path / "r.h5", exact=True)


def test_a_tighter_tolerance_grows_the_tree_again(tmp_path):
    problem, optimum = known.planted(3)
    with known.only("linear"):
        hp.solve(problem, branching="on", gap_tol=1e-2, checkpoint=tmp_path / "run.h5")
        result = hp.resume(tmp_path / "run.h5", gap_tol=1e-7)
    assert result.status == "optimal" and 0 <= optimum - result.bound <= 1e-7 * abs(optimum)
    assert hp.verify(tmp_path / "run.h5")


def test_a_slightly_tighter_tolerance_keeps_the_tree(tmp_path):
    problem = known.knapsack()[0]
    problem = hp.Problem(problem.objective * np.pi, problem.constraints, "max")
    with known.only("linear"):
        paused = hp.solve(problem, branching="on", checkpoint=tmp_path / "run.h5", max_iterations=6)
        resumed = hp.resume(tmp_path / "run.h5", gap_tol=9e-7, max_iterations=1)
    assert resumed.tree["nodes"] > paused.tree["nodes"] > 0


@pytest.mark.parametrize(("first", "width"), [(2**53, 4094), (10**17, 0), (2**52 - 8, 2**53)])
def test_integers_that_doubles_skip_get_no_false_bound(first, width, tmp_path):
    x = hp.variables("x", domain="integer", lower=first, upper=first + width)
    y = hp.variables("y", 9, domain="binary")
    objective = (first - x) * (1 + math.prod(y)) + 400 * y.sum()
    result = hp.minimize(objective, branching="on", max_iterations=40, output=tmp_path / "r.h5")
    assert result.proven_bound <= min(-width, 3600 - 2 * width) and hp.verify(tmp_path / "r.h5")


def test_a_start_that_is_not_finite_is_passed_over():
    x = hp.variables("x", lower=0, upper=1)
    problem = hp.Problem(x * (1 - x)).written
    search = Search(problem, presolve(problem, Team()), Team(), Settings())
    assert search.polish(np.array([[np.inf]])) == 0 and not search.points
