"""Known answers: the awkward cases, the paper's examples and public models."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support import assert_same_points, close_to, coordinates, expectations

import hpcpoly as hp
from hpcpoly.examples import EXAMPLES, assess, build

CASES = Path(__file__).parent.parent / "cases"
POINTS = {
    "motzkin.pop": list(product((-1, 1), repeat=2)),
    "goldstein-price.pop": [(0, -1)],
    "half-plane.pop": [(2, 0)],
    "cubic-orthant.pop": [(1, 0), (0, 1)],
    "far-minimum.pop": [(11341.356156, 1)],
    "repeated-constraints.pop": 1 - 2 * np.eye(3),
}
GLOBALLIB = "ex2_1_1 ex2_1_2 ex3_1_2 ex3_1_4 ex4_1_3 ex4_1_8 ex4_1_9 ex8_1_5 ex9_2_8 st_e01 st_e08 circle"
SMALL = {"least-squares": 5, "sensors": 4, "two-balls": 6, "watson": 4, "broyden": 5, "sparse-sensors": 6}


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.glob("*.pop")))
def test_awkward_cases(tmp_path, name):
    expected, result = expectations(CASES)[name], hp.solve(hp.read(CASES / name), output=tmp_path / "r.h5")
    assert result.status in expected["status"].split(" or ") and result.exit_code == 0
    assert hp.verify(tmp_path / "r.h5", CASES / name).valid == (result.bound_proven or not expected["optimum"])
    if not expected["optimum"]:
        assert (result.value, result.bound, result.points) == (None, None, [])
        return
    optimum, sign = float(expected["optimum"]), 1 if result.sense == "min" else -1
    assert sign * (result.bound - optimum) <= 1e-12 * abs(optimum) * (not optimum.is_integer())
    assert result.status != "optimal" or result.value == close_to(optimum)
    assert expected["optimisers"] in ("infinite", "0", str(len(result.points)))
    points = coordinates(result)
    if name in POINTS:
        assert_same_points(points, POINTS[name])
    assert name != "flat-valley.pop" or np.abs(points.prod(axis=1)).max() < 1e-4
    assert name != "linear.pop" or (points.sum(axis=1) == close_to(12) and points.min() >= -1e-8)


def test_cases_at_a_given_order():
    motzkin, bowl = (hp.solve(hp.read(CASES / name), order=3) for name in ("motzkin.pop", "bowl.pop"))
    assert (motzkin.status, motzkin.bound, motzkin.value) == ("no-bound", None, close_to(0))
    assert (bowl.status, bowl.value, bowl.relaxation["order"]) == ("optimal", close_to(1), 3)
    assert_same_points(coordinates(bowl), [np.ones(5)])


x, y, z = hp.variables("x y z")
binary = hp.variables("b", 3, domain="binary")


@pytest.mark.parametrize(
    "constraints",
    [
        [x + y == 1, x + y == 2],
        [x**2 + y**2 <= -1],
        [x**2 + y**2 <= 1, x * y >= 1],
        [x * y == 1, x * z == 0, z**2 == 1],
        [binary.sum() == 1.5],
        [y >= x**2 + 1, y <= x - 1],
    ],
    ids=["linear", "negative square", "disc", "ideal", "binary", "parabola"],
)
def test_infeasible_problems_have_certificates(tmp_path, constraints):
    result = hp.maximize(x, constraints, output=tmp_path / "r.h5")
    assert (result.status, result.value, result.bound) == ("infeasible", None, None)
    assert hp.verify(tmp_path / "r.h5", exact=True)


@pytest.mark.parametrize(
    "problem",
    [
        hp.Problem(x - y, [x + y >= 1]),
        hp.Problem(x * y, [x >= y**2], "max"),
        hp.Problem((y - x**2) ** 2 - x),
        hp.Problem(x**4 + y**4 - 2.001 * x**2 * y**2),
        hp.Problem(x, [x * y == 1]),
    ],
    ids=["linear", "parabola", "only along a curve", "narrow cone", "hyperbola"],
)
def test_unbounded_problems_have_a_curve(problem):
    result = hp.solve(problem)
    assert (result.status, result.value, result.bound) == ("unbounded", None, None) and result.evidence["curve"]


@pytest.mark.parametrize("method", ["auto", "newton-cg"])
def test_a_relaxation_with_no_bound_is_not_called_unbounded(method):
    form = x**4 * y**2 + x**2 * y**4 + z**6 - 3 * x**2 * y**2 * z**2
    result = hp.minimize(form, order=3, method=method, structure="none")
    assert (result.status, result.bound, result.exit_code) == ("no-bound", None, 0)


def test_example_4_4_has_the_papers_value_and_two_minimisers_up_to_sign():
    result = hp.solve(build("4.4"))
    assert (result.status, result.bound_proven, round(result.bound, 4)) == ("optimal", True, -140.4051)
    points = coordinates(result)
    assert result.value == pytest.approx(-140.4050778, abs=1e-7) and len(points) == 4
    assert_same_points(points, -points)
    i, j, k, m = np.array(list(combinations(range(50), 4))).T
    assert [(k + m - i - j) @ (p[i] * p[j] * p[k] * p[m]) for p in points] == close_to([result.value] * 4, 1e-10)


@pytest.mark.parametrize("method", ["auto", "newton-cg"])
def test_example_5_1_needs_no_help_with_scaling(method):
    result = hp.solve(build("5.1"), method=method)
    assert (result.status, result.value) == ("optimal", close_to(-22266564.609375, 1e-12))
    assert result.bound <= -22266564.609375
    assert_same_points(coordinates(result), [np.full(20, -42.75)])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # some of SciPy's runs diverge
@pytest.mark.parametrize("name", [example.name for example in EXAMPLES])
def test_small_examples_against_scipy(name):
    problem, random = build(name, SMALL.get(name, 6)), np.random.default_rng(0)
    result, written = hp.solve(problem), problem.written
    assert result.status == "optimal"
    objective, sides = written.expanded_objective, written.expanded_constraints
    assert objective(coordinates(result)[0])[0] == close_to(result.value) and result.violation <= 1e-8
    constraints = [{"type": "eq" if written.equalities.any() else "ineq", "fun": sides}] * bool(len(sides))
    options = {
        "method": "SLSQP",
        "constraints": constraints,
        "bounds": np.c_[written.lower, written.upper],
        "tol": 1e-10,
    }
    starts = random.uniform(-1, 1, (6, len(written.names)))
    found = [minimize(lambda point: objective(point)[0], start, **options) for start in starts]
    assert result.value <= min(local.fun for local in found if local.success) + 1e-6 * max(1, abs(result.value))


def test_the_stability_number_is_that_of_enumeration():
    problem = build("4.7", 12)
    edges = [set(row) for row in problem.written.expanded_objective.monomials.tolist() if len(set(row)) == 2]
    subsets = ({v + 1 for v in range(12) if mask >> v & 1} for mask in range(1 << 12))
    size = max(len(subset) for subset in subsets if not any(edge <= subset for edge in edges))
    result = hp.solve(problem)
    assert assess("4.7", 12, 0, None, result.value, result.bound) == {
        "stability_number": size,
        "stability_upper_bound": size,
    }


@pytest.mark.parametrize("name", GLOBALLIB.split())
def test_globallib(corpus, tmp_path, name):
    path, optimum = (
        corpus / "globallib" / f"{name}.gms",
        float(expectations(corpus / "globallib")[f"{name}.gms"]["optimum"]),
    )
    result = hp.solve(hp.read(path), output=tmp_path / "r.h5")
    assert (result.status, result.value) == ("optimal", close_to(optimum))
    # The published values have ten digits.
    assert result.bound <= optimum + 1e-9 * max(1, abs(optimum))
    assert hp.verify(tmp_path / "r.h5", path).valid == result.bound_proven


def test_a_sample_of_very_many_minimisers_spans_the_faces_of_small_blocks():
    r = hp.solve(build("4.10", n=28), structure="term", max_iterations=400)
    assert (r.status, r.method, r.bound_proven) == ("optimal", "certificate", True)
    assert r.bound <= -(28**2) / 2 == r.value


def test_a_chain_of_middling_size_starts_with_its_cliques():
    x = hp.variables("x", 24)
    r = hp.minimize((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum().expand() + 3)
    assert "correlative sparsity" in r.relaxation["structure"]
    assert (r.status, r.value) == ("optimal", pytest.approx(3, abs=1e-9)) and r.bound <= 3


def test_a_long_chain_is_solved_through_a_sparse_factorisation():
    r = hp.solve(build("rosenbrock", n=1500, expanded=True))
    assert (r.status, r.method) == ("optimal", "interior-point")
    assert -1e-6 <= r.bound <= 0


def test_an_estimate_counts_the_factorisation_that_auto_would_make():
    problem = build("broyden", n=100, perturbed=True)
    auto, newton = (hp.estimate(problem, structure="correlative-term", method=name) for name in ("auto", "newton-cg"))
    assert auto.memory_per_rank > 2 * newton.memory_per_rank


def test_a_job_that_starts_with_supports_is_sized_for_what_follows():
    estimate = hp.estimate(build("broyden", n=40, perturbed=True))
    first, second = estimate.choices[:2]
    assert first.structure == "supports" and second.memory_per_rank > first.memory_per_rank
    assert int(estimate.slurm["mem-per-cpu"].removesuffix("M")) * 2**20 >= 1.3 * second.memory_per_rank
