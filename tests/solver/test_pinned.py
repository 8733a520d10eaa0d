"""The status, value and proof of one small problem for each route, through the public interface alone."""

import math

import numpy as np
import pytest
from support import close_to

import hpcpoly as hp

x, y, z = hp.variables("x y z")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CAMEL_MINIMUM = -1.0316284534898774


@pytest.fixture
def solve(tmp_path):
    """solve(problem, status, value, proven, **options) checks these, and has `verify` check any proof."""

    def checked(problem, status, value=None, proven=False, **options):
        path = tmp_path / "result.h5"
        result = hp.solve(problem, output=path, threads=1, **options)
        assert (result.status, result.bound_proven) == (status, proven), result.message
        assert result.value == (None if value is None else close_to(value))
        if status == "optimal":
            assert result.bound == close_to(value, 2e-6)
        if proven or status in ("infeasible", "unbounded"):
            verification = hp.verify(path, problem)
            assert verification.valid, verification.message
        if proven:
            assert (value - result.bound) * (1 if problem.sense == "min" else -1) >= -1e-12 * max(1, abs(value))
        return result

    return checked


def camel(a, b):
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def cycle_cut(n):
    """An odd cycle's maximum cut is n − 1, and its bound of order 1 is n·cos²(π/2n)."""
    s = hp.variables("s", n, domain="spin")
    return hp.Problem(((1 - s * np.roll(s, 1)) / 2).sum(), sense="max")


def quartic_chain(n):
    """Σ (vᵢ² − 1)² + Σ (vᵢ − vᵢ₊₁)² − n, multiplied out."""
    v = hp.variables("v", n)
    return hp.Problem((v**4).sum() - 2 * v[1:] @ v[:-1] - v[0] ** 2 - v[-1] ** 2)


def stages(result):
    return {progress.stage for progress in result.history}


def test_certificate_search_without_constraints(solve):
    result = solve(hp.Problem(camel(x, y)), "optimal", CAMEL_MINIMUM, proven=True)
    assert (result.method, len(result.points)) == ("certificate", 2)


def test_certificate_search_on_the_sphere(solve):
    matrix, v = np.random.default_rng(0).standard_normal((6, 6)), hp.variables("v", 6)
    problem = hp.Problem((v @ matrix @ v) * (v @ v), hp.sphere(v))
    result = solve(problem, "optimal", np.linalg.eigvalsh(matrix + matrix.T)[0] / 2, proven=True)
    assert (result.method, result.relaxation["kind"]) == ("certificate", "sphere")


def test_certificate_search_on_binary_variables(solve):
    tensor, b = np.random.default_rng(0).integers(-5, 6, (8, 8, 8)), hp.variables("b", 8, domain="binary")
    corners = np.arange(256)[:, None] >> np.arange(8) & 1
    truth = np.einsum("ijk,ci,cj,ck->c", tensor, corners, corners, corners).min()
    assert solve(hp.Problem(hp.Polynomial.from_tensor(tensor, b)), "optimal", truth, True).method == "certificate"


def test_interior_point_on_an_inexact_relaxation(solve):
    result = solve(cycle_cut(5), "gap-remains", 4, proven=True, order=1)
    assert (result.method, result.bound) == ("interior-point", close_to(5 * math.cos(math.pi / 10) ** 2, 1e-5))


def test_interior_point_where_the_infimum_is_not_attained(solve):
    solve(hp.Problem(x**2 + (x * y - 1) ** 2), "optimal", 0, proven=True)


def test_newton_cg_on_a_large_inexact_relaxation(solve):
    """Choi and Lam's form is nonnegative and no sum of squares. Turned and padded, it has no sparsity either."""
    v = hp.variables("v", 14)
    a, b, c, d = turned = np.linalg.qr(np.random.default_rng(0).standard_normal((14, 14)))[0][:4] @ v
    form = (a * b) ** 2 + (b * c) ** 2 + (c * a) ** 2 + d**4 - 4 * a * b * c * d + (v @ v) * (v @ v - turned @ turned)
    result = solve(hp.Problem((form + 1).expand(), hp.sphere(v)), "gap-remains", 1, proven=True, order=2)
    assert 0.9 < result.bound < 0.99 and "interior-point" not in stages(result)


@pytest.mark.parametrize("method", ["newton-cg", "boundary-point"])
@pytest.mark.parametrize(("constraints", "minimum"), [((), -2), (x**2 + y**2 <= 1, -1.5)], ids=["free", "disc"])
def test_a_chosen_method(solve, method, constraints, minimum):
    result = solve(hp.Problem(x**4 + y**4 - 4 * x * y, constraints), "optimal", minimum, proven=True, method=method)
    assert result.method == method and not stages(result) & {"certificate", "interior-point"}


@pytest.mark.parametrize(
    ("structure", "reductions"),
    [
        ("none", set()),
        ("symmetry", {"sign symmetry"}),
        ("correlative", {"sign symmetry", "correlative sparsity"}),
        ("term", {"sign symmetry", "term sparsity"}),
        ("correlative-term", {"sign symmetry", "correlative sparsity", "term sparsity"}),
    ],
)
def test_a_chosen_structure(solve, structure, reductions):
    result = solve(quartic_chain(8), "optimal", -8, proven=True, structure=structure)
    assert set(result.relaxation["structure"]) == reductions


def test_sparsity_where_no_dense_relaxation_fits(solve):
    result = solve(quartic_chain(400), "optimal", -400, proven=True)
    assert max(result.relaxation["blocks"]) < 100


def test_a_higher_order_closes_a_gap(solve):
    assert solve(cycle_cut(5), "optimal", 4, proven=True).relaxation["order"] > 1


def test_a_higher_order_gives_a_first_bound(solve):
    result = solve(hp.Problem(MOTZKIN), "optimal", 0, proven=True)
    assert result.relaxation["order"] > 3 and len(result.points) == 4


def test_recentring_where_terms_cancel(solve):
    a, b = x - 100, y + 50
    solve(hp.Problem((a**4 + b**4 - 4 * a * b).expand()), "optimal", -2, proven=True)


def test_objective_cutoff_on_an_unbounded_set(solve):
    solve(hp.Problem(x + y, [x >= 0, y >= 0, x**2 + y**2 >= 1]), "optimal", 1, proven=True)


def test_unboxed_relaxation_in_a_huge_box(solve):
    a, b = hp.variables("a b", lower=-1e6, upper=1e6)
    solve(hp.Problem(camel(a, b)), "optimal", CAMEL_MINIMUM, proven=True, max_order=3)


def test_written_form_bound_of_a_sum_of_squares(solve):
    v = hp.variables("v", 30)
    result = solve(hp.Problem((100 * (v[1:] - v[:-1] ** 2) ** 2 + (1 - v[:-1]) ** 2).sum()), "optimal", 0, proven=True)
    assert result.method == "written-form"


def test_unproven_bound_where_no_gram_matrix_is_definite(solve):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    solve(hp.Problem(first * second), "optimal", 3, proven=False)


def test_exact_refutation_of_linear_constraints(solve):
    solve(hp.Problem(x * y, [x + y + z >= 2, x - y >= 1, 2 * x + z <= 2]), "infeasible")


def test_refutation_by_a_relaxation_of_higher_order(solve):
    s = hp.variables("s", 5, domain="spin")
    assert solve(hp.Problem(s[0], s.sum() == 0), "infeasible").relaxation["order"] > 1


@pytest.mark.parametrize(
    "problem", [hp.Problem(x**3 + y**2), hp.Problem(x * y * z, x == y**2)], ids=["ray", "parabola"]
)
def test_unbounded_curve(solve, problem):
    assert solve(problem, "unbounded").method == "curve"


def test_no_bound_by_pruning(solve):
    result = solve(hp.Problem(MOTZKIN), "no-bound", 0, order=3)
    assert (result.method, result.bound) == ("pruning", None)


def test_no_bound_by_pseudo_moments(solve):
    form = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 * z**2 + z**6
    result = solve(hp.Problem(form + (x**6 + y**6) / 1024 + x**2 + y**2 + z**2), "no-bound", 0, order=3)
    assert result.bound is None and "pseudo-moments" in result.evidence["description"]


@pytest.mark.parametrize("method", ["auto", "newton-cg", "boundary-point"])
def test_sdp_file_with_the_theta_number_of_the_pentagon(tmp_path, method):
    ones = [f"0 1 {i} {j} 1" for i in range(1, 6) for j in range(i, 6)]
    trace = [f"1 1 {i} {i} 1" for i in range(1, 6)]
    edges = [f"{k + 2} 1 {i} {j} 1" for k, (i, j) in enumerate([(1, 2), (2, 3), (3, 4), (4, 5), (1, 5)])]
    (path := tmp_path / "theta.dat-s").write_text("\n".join(["6", "1", "5", "1 0 0 0 0 0", *ones, *trace, *edges, ""]))
    result = hp.solve(hp.read(path), method=method)
    assert (result.status, result.value, result.bound_proven) == ("optimal", close_to(math.sqrt(5), 1e-5), False)


def test_sdp_file_that_is_infeasible(tmp_path):
    """The matrix diag(x − 1, −x) is never semidefinite."""
    (path := tmp_path / "empty.dat-s").write_text("1\n1\n2\n1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1\n")
    assert hp.solve(hp.read(path)).status == "infeasible"


@pytest.mark.parametrize("on", [(), [x**2 + y**2 <= 1]], ids=["everywhere", "disc"])
def test_sos_decomposition(on):
    polynomial = 2 - x - y if on else x**4 + y**4 - x * y + 1
    found = hp.sos(polynomial, on=on)
    assert (found.status, found.proven) == ("sos", True)
    total = sum(square**2 for square in found.squares)
    total += sum(g * multiplier for g, multiplier in zip(found.constraints, found.multipliers, strict=True))
    assert total(x=0.3, y=-0.7) == close_to(polynomial(x=0.3, y=-0.7))


def test_sos_refuted_with_no_negative_point():
    found = hp.sos(MOTZKIN)
    assert (found.status, found.proven) == ("not-sos", True)


def test_sos_refuted_by_a_negative_point():
    polynomial = x**4 + y**4 - 4 * x * y + 1
    found = hp.sos(polynomial)
    assert (found.status, found.proven) == ("not-sos", True) and polynomial(found.evidence["point"]) < 0
