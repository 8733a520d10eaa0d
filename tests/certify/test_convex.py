"""Convex quadratic programs against optima that are known exactly. The checker replays every certificate."""

from fractions import Fraction

import numpy as np
import pytest
from support import verdict_on

import hpcpoly as hp
from hpcpoly import stopping
from hpcpoly.certify.convex import convex_optimum
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.rational import RationalForm
from hpcpoly.presolve.presolve import presolve


def optimum_of(problem):
    return convex_optimum(problem.written, presolve(problem.written, Team()))


def assert_settled(problem, least=None, gap=2e-8):
    """`least` is the exact minimum of the minimised objective."""
    written, found = problem.written, optimum_of(problem)
    assert found is not None and found.certificate is not None
    verdict = verdict_on(problem, found.certificate)
    assert verdict.valid, verdict.reason
    assert ((written.lower <= found.x) & (found.x <= written.upper)).all()
    rows = written.expanded_constraints
    sizes = type(rows)(rows.offsets, rows.monomials, abs(rows.coefficients))(abs(found.x))
    assert (np.where(written.equalities, abs(rows(found.x)), -rows(found.x)) <= 1e-13 * (1 + sizes)).all()
    value = RationalForm(written.symbols, written.objective)([*map(Fraction, found.x)])[0]
    value *= 1 if written.sense == "min" else -1
    assert abs(value - Fraction(found.certificate.bound)) <= gap * max(1, abs(value))
    assert least is None or Fraction(found.certificate.bound) <= least
    return found


def least_squares_minimum(matrix, side):
    """By Gram–Schmidt in fractions."""
    done = []
    for column in [*matrix.T, side]:
        vector = np.array([*map(Fraction, column.tolist())])
        for other in done:
            vector = vector - other * ((vector @ other) / (other @ other))
        done += [vector] if vector.any() else []
    return vector @ vector


def planted(seed, n, rank, bounds, inequalities=0, equalities=0, balls=0, offset=0, divisor=1):
    """A program in small whole numbers, and its minimum, from a point that meets the optimality conditions."""
    random = np.random.default_rng(seed)

    def whole(*shape):
        return random.integers(-5, 6, shape)

    point, side = whole(n) + offset, random.integers(-1, 2, n)
    has_lower = {"none": np.zeros(n, bool), "mixed": random.random(n) < 0.6}.get(bounds, np.ones(n, bool))
    has_upper = {"box": np.ones(n, bool), "mixed": random.random(n) < 0.4}.get(bounds, np.zeros(n, bool))
    at_lower, at_upper = has_lower & (side < 0), has_upper & (side > 0)
    lower, upper = (
        np.where(has_lower, point - 3 * ~at_lower, -np.inf),
        np.where(has_upper, point + 2 * ~at_upper, np.inf),
    )
    x = hp.variables("x", n, lower=lower, upper=upper)
    slope, rows = random.integers(0, 5, n) * (at_lower.astype(int) - at_upper), []
    for k in range(inequalities + equalities):
        normal, slack = whole(n), k < inequalities and random.random() < 0.3
        body = (normal @ x - int(normal @ point) + 2 * slack) / divisor
        rows.append(body >= 0 if k < inequalities else body == 0)
        slope = slope + normal * (0 if slack else random.integers(0 if k < inequalities else -4, 5))
    for _ in range(balls):
        inward = whole(n)
        rows.append(((x - point - inward) ** 2).sum() <= int(inward @ inward))
        slope = slope + inward
    factor, constant = whole(rank, n), int(whole(1)[0])
    objective = slope @ (x - point) + constant + (((factor @ x - factor @ point) ** 2).sum() if rank else 0)
    sign = (1, -1)[seed % 2]
    return hp.Problem(sign * objective / 7, rows, "min" if sign > 0 else "max"), Fraction(constant, 7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", ["none", "lower", "box", "mixed"])
@pytest.mark.parametrize("rank", [0, 3, 12])
def test_planted_optima(rank, bounds, seed):
    rows = {"inequalities": 5 * seed, "equalities": seed, "divisor": (1, 3, 10)[seed]}
    assert_settled(*planted(seed, 8, rank, bounds, **rows))


@pytest.mark.parametrize("rank", [0, 3, 12])
def test_far_from_the_origin(rank):
    assert_settled(*planted(rank, 6, rank, "mixed", 6, 1, offset=10**7))


@pytest.mark.parametrize(("rank", "balls"), [(0, 1), (2, 2), (9, 3)])
def test_quadratic_inequalities(rank, balls):
    assert_settled(*planted(rank, 6, rank, "mixed", 2, 1, balls))
    assert_settled(*planted(rank, 6, rank, "none", balls=balls, offset=10**8))


@pytest.mark.parametrize(("rank", "bounds"), [(0, "box"), (0, "lower"), (20, "box"), (130, "mixed")])
def test_planted_optima_beyond_the_exact_test(rank, bounds):
    assert_settled(*planted(1, 110, rank, bounds, 20, 5), gap=1e-6)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_an_ill_conditioned_fit(degree):
    t = 2000.0 + np.arange(21)
    matrix, y = np.vander(t, degree + 1), 0.02 * (t - 2010) ** 2 + np.random.default_rng(0).normal(0, 0.1, 21)
    problem = hp.Problem(((matrix @ hp.variables("c", degree + 1) - y) ** 2).sum())
    found = assert_settled(problem, least_squares_minimum(matrix, y), gap=1e-6)
    assert verdict_on(problem, found.certificate, exact=True).valid


def test_a_fit_with_dependent_columns():
    random = np.random.default_rng(0)
    matrix = np.column_stack((np.ones(40), np.eye(4)[np.arange(40) % 4], random.normal(size=(40, 12))))
    y = random.normal(size=40)
    assert_settled(hp.Problem(((matrix @ hp.variables("c", 17) - y) ** 2).sum()), least_squares_minimum(matrix, y))


def test_a_singular_hessian_beside_a_linear_variable():
    x, y, z = hp.variables("x y z")
    assert_settled(hp.Problem((x + y - 183.5) ** 2 + z, [z >= 0]), 0)


def test_an_epigraph():
    x, y, t = hp.variables("x y t")
    assert_settled(hp.Problem(t, [3 * t >= (x - 1) ** 2 + (x + y) ** 2 + 1]), Fraction(1, 3))


def test_multipliers_whose_denominator_is_no_double():
    random = np.random.default_rng(0)
    x, matrix = hp.variables("x", 6), random.normal(size=(20, 6))
    found = assert_settled(hp.Problem(random.random(20) @ matrix @ x, [matrix @ x >= -1]))
    assert found.certificate.cutoff is not None


def test_a_lasso_with_more_variables_than_data():
    random, x, t = np.random.default_rng(0), hp.variables("x", 30), hp.variables("t", 30)
    misfit = random.normal(size=(20, 30)) @ x - random.normal(size=20)
    assert_settled(hp.Problem((misfit**2).sum() + 3 * t.sum(), [t >= x, t >= -x]))


def test_a_sparse_chain_gets_small_blocks():
    """Springs in series, stretched by 1."""
    n, x = 1500, hp.variables("x", 1500)
    stiffness = np.random.default_rng(0).integers(1, 9, n - 1)
    problem = hp.Problem((stiffness * (x[1:] - x[:-1]) ** 2).sum() * 1000, [x[0] == 0, x[-1] == 1])
    found = assert_settled(problem, 1000 / sum(Fraction(1, int(k)) for k in stiffness))
    assert np.diff(found.certificate.identity.block_offsets).max() <= 4


@pytest.mark.parametrize("power", [10, 40, 52, 60, 200])
@pytest.mark.parametrize("n", [2, 120])
def test_a_barely_concave_direction_gets_no_false_bound(n, power):
    for width in (np.inf, 1e30, 1e3):
        x = hp.variables("x", n, lower=-width, upper=width)
        problem = hp.Problem(((x[1:] - x[:-1]) ** 2).sum() - 2.0**-power * x[0] ** 2)
        if (found := optimum_of(problem)) and found.certificate:
            assert found.certificate.bound <= -(2.0**-power) * width**2
            assert verdict_on(problem, found.certificate).valid


def test_a_barely_sloping_valley_gets_no_bound():
    x, y = hp.variables("x y")
    for slope in (1e-3, 1e-20, 1e-60, 1e-300):
        found = optimum_of(hp.Problem((x - y - 1) ** 2 + slope * x))
        assert found is None or found.certificate is None


def test_other_kinds_are_declined():
    (x, y), b = hp.variables("x y"), hp.variables("b", domain="binary")
    for problem in (
        hp.Problem(x**4 + y**2),
        hp.Problem(x * y),
        hp.Problem(x**2, sense="max"),
        hp.Problem((x - b) ** 2),
        hp.Problem(x + y, [x**2 + y**2 == 1]),
        hp.Problem(x**2 + y**2, [x**2 + y**2 >= 1]),
        hp.Problem(x**2 + y, [x + y <= 1]),
        hp.Problem((3 * x + y - 1) ** 2 - x + y),
        hp.Problem(x**2 + y**2, [x + y >= 1, x + y <= 0]),
    ):
        assert optimum_of(problem) is None


@pytest.mark.parametrize("size", [5e-324, 1e-300, 1e-150, 1e150, 1e300, 1e308])
def test_extreme_numbers_raise_nothing(size):
    x, y = hp.variables("x y")
    z = hp.variables("z", lower=-size, upper=size)
    for problem in (
        hp.Problem(size * x**2 + x + y**2),
        hp.Problem(x**2 + size * x + y**2, [size * y >= 1]),
        hp.Problem(size * x + y, [x >= 0, y >= size]),
        hp.Problem((x - z) ** 2 + z),
        hp.Problem(0 * x + size),
        hp.Problem(x + y, [(size * (x + y)) ** 2 <= x]),
    ):
        try:
            model = presolve(problem.written, Team())
        except hp.InputError:
            continue
        if (found := convex_optimum(problem.written, model)) and found.certificate:
            assert np.isfinite(found.x).all() and verdict_on(problem, found.certificate).valid


def test_it_heeds_a_stop():
    problem, _ = planted(0, 8, 3, "box", 4)
    model = presolve(problem.written, Team())
    region = stopping.stoppable(lambda vote: [vote], lambda: "time-limit", stopping.MemoryLimit(None), "testing")
    with pytest.raises(stopping.Stopped), region:
        convex_optimum(problem.written, model)
