"""The paper's three relaxations against Clarabel, on moment relaxations that the tests build themselves."""

from functools import cache
from math import comb

import pytest
from support import Sample, add, ball, close_to, coordinates, exact_value, powers, random_sample

import hpcpoly as hp

METHODS = ["newton-cg", "boundary-point", "auto"]
relaxation_value = cache(lambda kind, n, degree, order: random_sample(kind, n, degree).relaxation_value(order))

MOTZKIN_FORM = {(1, 1, 1, 1, 2, 2): 1, (1, 1, 2, 2, 2, 2): 1, (3,) * 6: 1, (1, 1, 2, 2, 3, 3): -3}
ROBINSON = add(
    powers([1, 2], 6), powers([1, 2], 4, -1), powers([1, 2], 2, -1),
    {(): 1, (1, 1, 1, 1, 2, 2): -1, (1, 1, 2, 2, 2, 2): -1, (1, 1, 2, 2): 3},
)  # fmt: skip
PENTAGON = {(1, 2): 1, (2, 3): 1, (3, 4): 1, (4, 5): 1, (1, 5): 1}
# The problem, an order whose relaxation is not exact, and the minimum.
INEXACT = {
    "unconstrained": (Sample(2, add(ROBINSON, powers([1, 2], 6, 1 / 64))), 3, None),
    "sphere": (Sample(3, MOTZKIN_FORM, (), (ball([1, 2, 3]),), on_sphere=True), 3, 0),
    "box": (Sample(5, PENTAGON, tuple(ball([v]) for v in range(1, 6))), 1, -3),
    "spin": (Sample(5, PENTAGON, (), tuple(ball([v]) for v in range(1, 6))), 1, -3),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kind", "n", "degree", "order"),
    [
        ("unconstrained", 4, 4, 2),
        ("unconstrained", 2, 6, 3),
        ("unconstrained", 3, 4, 3),
        ("sphere", 5, 4, 2),
        ("sphere", 3, 6, 3),
        ("sphere", 3, 4, 3),
        ("ball", 4, 4, 2),
        ("ball", 3, 3, 3),
        ("box", 6, 2, 1),
        ("box", 4, 3, 2),
        ("cut-ball", 3, 4, 2),
        ("surface", 4, 4, 2),
        ("surface", 3, 4, 3),
        ("spin", 4, 3, 2),
    ],
)
def test_random_problems(kind, n, degree, order, method):
    sample, expected = random_sample(kind, n, degree), relaxation_value(kind, n, degree, order)
    result = hp.solve(sample.problem(), method=method, order=order, structure="none")
    relaxation = result.relaxation
    assert (relaxation["value"], result.bound) == (close_to(expected, 2e-5), close_to(expected, 2e-5))
    assert result.status == ("optimal" if result.value == close_to(expected) else "gap-remains")
    assert (relaxation["kind"], relaxation["order"]) == (
        kind if kind in ("unconstrained", "sphere") else "constrained",
        order,
    )
    assert method == "auto" or result.method == method
    assert method == "auto" or max(relaxation["primal_residual"], relaxation["dual_residual"]) <= 1e-6
    for point in coordinates(result):
        assert float(exact_value(sample.objective, point)) == close_to(result.value)
        assert all(exact_value(g, point) > -1e-7 for g in sample.inequalities)
        assert all(abs(exact_value(h, point)) < 1e-7 for h in sample.equalities)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", INEXACT)
def test_an_inexact_relaxation_leaves_its_gap(name, method):
    sample, order, minimum = INEXACT[name]
    result = hp.solve(sample.problem(), method=method, order=order, structure="none")
    expected = sample.relaxation_value(order)
    assert (result.status, result.relaxation["value"]) == ("gap-remains", close_to(expected, 2e-5))
    assert result.bound == close_to(expected, 1e-4) and result.bound <= expected + 1e-7
    assert result.gap == pytest.approx((result.value - result.bound) / max(1, abs(result.value))) and result.gap > 1e-3
    assert minimum is None or (result.value == close_to(minimum) and result.bound_proven)


@pytest.mark.parametrize("name", ["unconstrained", "sphere", "spin"])
def test_the_order_climbs_until_the_gap_closes_unless_it_is_capped(name):
    sample, order, _ = INEXACT[name]
    capped, free = (hp.solve(sample.problem(), structure="none", max_order=most) for most in (order, None))
    assert (capped.status, capped.relaxation["order"]) == ("gap-remains", order)
    assert free.status == "optimal" and free.relaxation["order"] > order
    assert free.bound == close_to(sample.relaxation_value(free.relaxation["order"]), 1e-5)


@pytest.mark.parametrize(
    ("kind", "n", "degree", "order", "blocks", "rows"),
    [
        ("unconstrained", 20, 4, 2, [231], 10625),
        ("unconstrained", 5, 6, 3, [56], comb(11, 6) - 1),
        ("sphere", 10, 4, 2, [55], comb(13, 4) - 1),
        ("sphere", 5, 6, 3, [35], comb(10, 6) - 1),
        ("ball", 10, 4, 2, [66, 11], comb(14, 4) - 1),
        ("box", 4, 4, 3, [35, 15, 15, 15, 15], comb(10, 6) - 1),
    ],
)
def test_sizes_are_the_papers(kind, n, degree, order, blocks, rows):
    problem = random_sample(kind, n, degree).problem()
    relaxation = hp.solve(problem, order=order, structure="none", method="newton-cg", max_iterations=1).relaxation
    assert (relaxation["blocks"], relaxation["rows"], relaxation["structure"]) == (blocks, rows, [])
