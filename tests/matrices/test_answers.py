"""Answers to problems with matrix inequalities, against independent truth."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matrices import problems
from support import close_to

import hpcpoly as hp
from hpcpoly.certify.exact_solve import solve_exactly

ROOT = Path(__file__).resolve().parents[2]
x, y, z = hp.variables("x y z")


@pytest.fixture
def solved(tmp_path):
    """Solves, and has the result verified against the problem as given."""

    def solve(problem, status="optimal", exact=False, **options):
        result = hp.solve(problem, output=tmp_path / "result.h5", **options)
        assert result.status == status, result
        assert result.bound_proven or status != "optimal"
        assert (verdict := hp.verify(tmp_path / "result.h5", problem, exact)), verdict.message
        return result

    return solve


@pytest.mark.parametrize("as_text", [False, True])
def test_a_bilinear_matrix(solved, tmp_path, as_text):
    (tmp_path / "p.pop").write_text(problems.BILINEAR_TEXT)
    result = solved(hp.read(tmp_path / "p.pop") if as_text else problems.bilinear(), exact=as_text)
    assert result.value == close_to(problems.BILINEAR_LEAST, 1e-8) and result.relaxation["order"] <= 2


@pytest.mark.parametrize(
    ("seed", "orders", "count", "equalities"), [(0, [2], 2, 0), (1, [3, 1, 2], 4, 0), (2, [5], 12, 2), (3, [10], 10, 0)]
)
def test_linear_matrices_in_free_variables(solved, seed, orders, count, equalities):
    problem, least = problems.linear(seed, orders, count, equalities)
    assert solved(problem, exact=count < 10).value == close_to(least)


def test_a_multiple_eigenvalue(solved):
    """The Lovász number of the pentagon, where the largest eigenvalue is triple."""
    weights, shift = hp.variables("w", 5), np.roll(np.eye(5), 1, axis=0)
    edges = weights[:, None] * shift
    result = solved(hp.Problem(x, [above := hp.psd(x * np.eye(5) - 1 - edges - edges.T)]))
    assert result.value == close_to(5**0.5, 1e-12) and result.multiplier(above) == close_to(1)
    assert np.linalg.eigvalsh(result[above.matrix])[:3] == pytest.approx(0, abs=1e-7)


def test_a_slack_matrix_does_not_spoil_the_proof(solved):
    """The bounded real lemma, against a sweep over frequencies."""
    random, (i, j) = np.random.default_rng(1), np.indices((4, 4))
    a, b, c = random.normal(size=(4, 4)) - 3 * np.eye(4), random.normal(size=(4, 1)), random.normal(size=(1, 4))
    p = hp.variables("p", (4, 4))[np.maximum(i, j), np.minimum(i, j)]
    lemma = np.block([[a.T @ p + p @ a + c.T @ c, p @ b], [b.T @ p, -x * np.eye(1)]])
    gains = abs(c @ np.linalg.solve(1j * np.linspace(0, 10, 500)[:, None, None] * np.eye(4) - a, b))
    assert solved(hp.Problem(x, [hp.psd(-lemma), hp.psd(p)]), max_points=1).value == close_to(gains.max() ** 2)


def test_the_nearest_correlation_matrix(solved):
    given = near = 2 * problems.symmetric(np.random.default_rng(0), 4)
    correction = np.zeros((4, 4))
    for _ in range(300):  # Dykstra's alternating projections
        values, vectors = np.linalg.eigh(near - correction)
        projected = vectors * np.maximum(values, 0) @ vectors.T
        near, correction = projected + np.diag(1 - projected.diagonal()), projected - near + correction
    entries = hp.variables("e", (4, 4)) * np.tri(4, k=-1)
    matrix = np.eye(4) + entries + entries.T
    result = solved(hp.Problem(((matrix - given) ** 2).sum(), [hp.psd(matrix)]))
    assert result[matrix] == pytest.approx(near, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (7, {"structure": "none"}), (7, {"structure": "correlative-term"}), (1, {"branching": "on"})],
)
def test_nonconvex_problems_against_a_grid(solved, seed, options):
    problem, least = problems.planar(seed)
    assert least - 0.05 < solved(problem, **options).value <= least + 1e-9


def test_a_sparse_chain_has_small_blocks(solved):
    v = hp.variables("v", 6)
    links = [hp.psd([[1 - v[k] ** 2, v[k] * v[k + 1]], [v[k] * v[k + 1], 1 - v[k + 1] ** 2]]) for k in range(5)]
    result = solved(hp.Problem(v.sum(), links), structure="correlative", order=2)
    assert result.value == close_to(-6 / 2**0.5) and max(result.relaxation["blocks"]) == 6


def test_both_of_two_symmetric_minimisers_are_found(solved):
    result = solved(hp.Problem(-(x**2) - y**2, [hp.psd([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])]))
    assert result.value == close_to(-4) and sorted(round(point["y"]) for point in result.points) == [-2, 2]


def test_a_truss_in_si_units(solved):
    problem, least = problems.truss(7e10, 1e7)
    assert solved(problem).value == close_to(least)


@pytest.mark.parametrize(("make", "seed"), [(problems.switched, 0), (problems.sensors, 2), (problems.stepped, 0)])
def test_discrete_variables_against_enumeration(solved, make, seed):
    problem, least = make(seed)
    result = solved(problem, branching="on")
    assert result.value == close_to(least) and result.tree["nodes"] > 1


@pytest.mark.parametrize(
    ("objective", "constraints", "least"),
    [
        (x, [hp.psd([[x - 2]])], 2),
        (x, [hp.psd([[x - 1, x - 1], [x - 1, x - 1]])], 1),
        (x + y, [hp.psd([[x + y, 1], [1, x + y]])], 1),
        (x + y**2, [hp.psd([[x, 1], [1, x]]), x == 2], 2),
        (x + 1e6 * y, [hp.psd([[x, 30], [30, y]])], 6e4),
        (x / 3 + y / 7, [hp.psd([[x / 3, 1], [1, y / 7]]), x + y / 3 >= 0.1], 2),
        (x + y, [hp.psd([[x, 1 / y], [1 / y, y]]), y >= 0.5, y <= 2], 4 / 3**0.75),
        # Its rows alone allow x to grow for ever.
        (-x, [hp.psd([[x + 1, 2 * x], [2 * x, 3.5 * x + 1]])], -4.5 - 22.25**0.5),
    ],
)
def test_awkward_cases(solved, objective, constraints, least):
    assert solved(hp.Problem(objective, constraints)).value == close_to(least)


def test_infeasibility(solved):
    stack = problems.symmetric(np.random.default_rng(3), 4, 4)
    stack -= np.trace(stack, axis1=1, axis2=2)[:, None, None] / 4 * np.eye(4)
    solved(hp.Problem(x, [hp.psd(problems.combined(stack, (x, y, z)) - 0.1 * np.eye(4))]), "infeasible", exact=True)
    solved(hp.Problem(x, [hp.psd([[x, 2.2], [2.2, 9 * x]]), x == 0.7]), "infeasible")
    miss = hp.variables("b", 3, domain="binary").sum() - 1.5
    solved(hp.Problem(miss, [hp.psd([[0.1, miss], [miss, 0.1]])]), "infeasible", branching="on")


def test_a_huge_diagonal_entry_does_not_excuse_its_row():
    result = hp.maximize(x, [hp.psd([[0, x], [x, 1e13]]), x >= 0, x <= 1], max_iterations=8)
    assert result.value is None or result.value < 1e-3


def test_a_miss_that_a_quotient_magnifies_is_not_optimal():
    """The matrix says that a ≤ b, so no point is feasible."""
    a, b = hp.variables("a b", lower=0, upper=100)
    assert hp.minimize(a + b, [a / (a + b) >= 0.5001, hp.psd([[b, a], [a, b]])]).status != "optimal"


def test_unboundedness(solved):
    solved(hp.Problem(x, [hp.psd([[y, x], [x, 1]])], "max"), "unbounded")


def test_multipliers_are_derivatives():
    def solve(margin=0.0, cap=4.0):
        return hp.maximize(x, own := [hp.psd(hp.array([[1, x], [x, y]]) - margin * np.eye(2)), y <= cap]), own

    result, constraints = solve()
    slopes = [(solve(margin=1e-6)[0].value - 2) / 1e-6, (solve(cap=4 + 1e-6)[0].value - 2) / 1e-6]
    assert result.multiplier(constraints) == result.multipliers == close_to(slopes, 1e-4)


def test_estimate_and_export(tmp_path):
    problem, least = problems.linear(0, [4], 3)
    assert hp.estimate(problem).largest_block == 4
    assert hp.estimate(problem, order=2, structure="none").largest_block == 16
    hp.export(problem, tmp_path / "r.dat-s")
    assert hp.solve(hp.read(tmp_path / "r.dat-s")).value == close_to(least, 1e-5)


def test_work_on_two_ranks_is_true_and_resumes_on_one(mpi, tmp_path):
    mpi(2, "-m", "mpi4py", problems.__file__, tmp_path)
    problem, least = problems.linear(0, [4, 3], 5)
    result = hp.load(tmp_path / "linear.h5")
    assert result.status == "optimal" and result.value == close_to(least) and hp.verify(tmp_path / "linear.h5", problem)
    assert hp.load(tmp_path / "paused.h5").status == "stopped"
    problem, least = problems.planar(2)
    result = hp.resume(tmp_path / "paused.h5")
    assert result.status == "optimal" and result.value <= least and hp.verify(tmp_path / "paused.h5", problem)


def test_a_saved_proof_opens_and_is_written_again(tmp_path):
    path = shutil.copy(ROOT / "tests/data/matrix-v1.h5", tmp_path)
    assert hp.verify(path, exact=True)
    assert hp.resume(path, max_points=50, output=tmp_path / "again.h5").status == "optimal"
    assert hp.verify(tmp_path / "again.h5")


def test_the_manuals_examples(solved, tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/matrix-inequalities.md").read_text(), re.DOTALL))
    exec(blocks["python"], names := {})
    assert names["result"].status == "optimal" and names["result"].value == close_to(-0.956532)
    (tmp_path / "p.pop").write_text(blocks["pop"])
    assert solved(hp.read(tmp_path / "p.pop")).value == close_to(-1.8926304)


@pytest.mark.parametrize("order", [3, 30])
def test_exact_solutions_meet_every_equation(order):
    random = np.random.default_rng(0)
    rows = [dict(enumerate(row)) for row in random.integers(-(2**60), 2**60, (order, order)).tolist()]
    rows.append({k: rows[0][k] + rows[1][k] for k in range(order)})
    sides = [*range(1, order + 1), 3]
    found = solve_exactly(list(zip(rows, sides, strict=True)), list(range(order)))
    assert [sum(number * found[k] for k, number in row.items()) for row in rows] == sides
    assert solve_exactly(list(zip(rows, [*sides[:-1], 4], strict=True)), list(range(order))) is None
