"""The default route's choices, where a wrong one costs much time or the proof."""

from fractions import Fraction

import numpy as np
import pytest
from solver.repeatable import varied
from support import close_to

import hpcpoly as hp
from hpcpoly.examples import build
from hpcpoly.search.search import Search


def stages(result):
    return {step.stage for step in result.history}


def test_a_certificate_on_the_lossless_relaxation_comes_before_a_dear_weak_solve():
    problem = varied.spectral_norm((12, 12, 12))
    assert hp.estimate(problem).structure.startswith("term")
    result = hp.solve(problem)
    assert (result.status, result.bound_proven, result.relaxation["structure"]) == ("optimal", True, ["sign symmetry"])
    assert stages(result) == {"local-search", "certificate"} and result.counts["iterations"] < 40


def test_a_search_is_not_cut_short_for_one_on_a_weaker_relaxation():
    result = hp.solve(build("4.1"), max_iterations=600)
    assert (result.status, result.bound_proven, result.relaxation["structure"]) == ("optimal", True, ["term sparsity"])


def test_a_sparse_higher_order_comes_before_a_dear_dense_solve():
    result = hp.solve(varied.disc_chain(40))
    assert (result.status, result.bound_proven, result.relaxation["order"]) == ("optimal", True, 3)
    assert "correlative sparsity" in result.relaxation["structure"] and not result.counts["newton_steps"]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_an_ill_conditioned_least_squares_problem_is_settled_at_once(tmp_path, sense):
    t = 1990 + np.arange(4)
    # The residual (1, -3, 3, -1)/8 is orthogonal to every parabola on four equally spaced points.
    y = (t - 1991.5) ** 2 + np.array([1, -3, 3, -1]) / 8
    squares = ((np.vander(t, 3) @ hp.variables("c", 3) - y) ** 2).sum()
    sign = 1 if sense == "min" else -1
    result = hp.solve(hp.Problem(sign * squares, sense=sense), output=tmp_path / "r.h5")
    assert (result.status, result.bound_proven, result.counts["iterations"]) == ("optimal", True, 0)
    assert sign * result.bound <= 20 / 64 == close_to(sign * result.value) and hp.verify(tmp_path / "r.h5")


def test_a_singular_convex_quadratic_is_settled_at_once():
    x, y, z = hp.variables("x y z")
    result = hp.minimize((x - 2 * y + 97.25) ** 2 + 3 * z, [z >= 1])
    assert (result.status, result.bound_proven, result.counts["iterations"]) == ("optimal", True, 0)
    assert result.bound <= 3 == close_to(result.value)


@pytest.mark.parametrize(("height", "distance"), [(1000, 100), (20, 150), (10**5, 20)])
def test_the_deeper_of_two_wells_among_huge_terms_is_proven(tmp_path, height, distance):
    x = hp.variables("x")
    result = hp.minimize(
        height * x**2 * (x - distance) ** 2 - Fraction(1, distance**3) * x**3, output=tmp_path / "r.h5"
    )
    assert (result.status, result.bound_proven, result.value) == ("optimal", True, close_to(-1))
    assert result.bound <= -1 and hp.verify(tmp_path / "r.h5", exact=True)


@pytest.fixture
def multistarts(monkeypatch):
    calls, explore = [], Search.explore
    monkeypatch.setattr(Search, "explore", lambda *given: calls.append(given) or explore(*given))
    return calls


def test_a_good_start_stands_in_for_multistart(multistarts):
    problem = varied.rotation_averaging(8)
    cold = hp.solve(problem)
    multistarts.clear()
    warm = hp.solve(problem, start={name: round(x, 6) for name, x in cold.points[0].items()})
    assert (warm.status, warm.bound_proven, warm.value) == ("optimal", True, close_to(cold.value)) and not multistarts
    assert hp.solve(problem, start=np.full(len(cold.names), 0.3)).value == close_to(cold.value) and multistarts


def test_a_start_in_the_wrong_well_does_not_hide_the_optimum():
    x = hp.variables("x", 3)
    # The slope in each variable is 12·x·(x − 1)·(x + 2).
    result = hp.minimize((3 * x**4 + 4 * x**3 - 12 * x**2).sum(), start=[1, 1, 1])
    assert (result.history[0].value, result.status, result.value) == (close_to(-15), "optimal", close_to(-96))
    assert hp.minimize((3 * x**4 + 4 * x**3 - 12 * x**2).sum(), start=[1, 1, 1], max_iterations=1).value < -15


def test_a_start_at_a_local_minimiser_does_not_hide_unboundedness():
    x, y = hp.variables("x y")
    assert hp.minimize(x**2 + y**2 - x**3, start=[0, 0]).status == "unbounded"


def test_countless_minimisers_are_certified_on_small_blocks():
    x = hp.variables("x", 20)
    result = hp.minimize((x.sum() - 0.5) ** 2 - (x @ x) ** 2, [x @ x <= 1], branching="off")
    assert (result.status, result.bound_proven, result.value) == ("optimal", True, close_to(-1))
    assert "term sparsity" in result.relaxation["structure"]


def test_every_choice_that_estimate_lists_is_a_structure_that_can_be_asked_for():
    problem = varied.spectral_norm((12, 12, 12))
    choices = hp.estimate(problem).choices
    assert "term-blocks" in [choice.structure for choice in choices]
    for choice in choices:
        assert hp.estimate(problem, structure=choice.structure).largest_block == choice.largest_block


def test_the_advice_for_a_gap_names_a_structure_that_closes_it():
    problem = varied.spectral_norm((4, 4, 4))
    weak = hp.solve(problem, structure="term", order=2)
    assert weak.status == "gap-remains" and "--structure symmetry" in weak.message
    assert hp.solve(problem, structure="symmetry", order=2).status == "optimal"
