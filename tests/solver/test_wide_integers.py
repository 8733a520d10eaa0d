"""Integer variables with too many values for a polynomial of their own, without branching."""

from itertools import product

import numpy as np
import pytest

import hpcpoly as hp

OPTIONS = {"branching": "off", "max_order": 2, "time_limit": 20}
RANGES = [(0, 16), (-200, 300), (0, 1e15), (-1e15, 1e15), (0, np.inf), (-np.inf, np.inf), (-1e300, 1e300)]


def integers(names, lower=-np.inf, upper=np.inf):
    return hp.variables(names, domain="integer", lower=lower, upper=upper)


def solved(tmp_path, objective, constraints, optimum):
    result = hp.minimize(objective, constraints, output=tmp_path / "r.h5", **OPTIONS)
    assert result.value == pytest.approx(optimum, rel=1e-9, abs=1e-9)
    assert result.bound is None or result.bound <= optimum + 1e-9
    assert not result.bound_proven or hp.verify(tmp_path / "r.h5").valid
    return result


@pytest.mark.parametrize("ends", RANGES)
def test_a_narrow_valley_against_enumeration(tmp_path, ends):
    def f(j, k):
        return 20 * (3 * j - 5 * k + 1.2) ** 2 + (j + k - 14.6) ** 2

    result = solved(tmp_path, f(*integers("j k", *ends)), [], min(f(*p) for p in product(range(17), repeat=2)))
    assert result.status != "optimal" and result.points == [{"j": 8, "k": 5}]


@pytest.mark.parametrize(
    ("ends", "target"),
    [
        ((0, 1e15), 123456789012345),
        ((1e15 - 99, 1e15), 10**15 - 7),
        ((1e14, 1e15), 3 * 10**14 + 1),
        (RANGES[5], -(10**9) - 7),
    ],
)
def test_a_far_optimum_is_hit_exactly(tmp_path, ends, target):
    k = integers("k", *ends)
    assert solved(tmp_path, (k - target - 0.25) ** 2, [], 0.0625).points == [{"k": target}]


def test_an_equality_does_not_eliminate_an_integer(tmp_path):
    j, k = integers("j k", 0, 1000)
    best = min(a + b for a, b in product(range(150), repeat=2) if 7 * a + 11 * b == 1000)
    solved(tmp_path, j + k, [7 * j + 11 * k == 1000], best)


def test_a_real_variable_follows_the_integer(tmp_path):
    k, x = integers("k"), hp.variables("x")
    assert solved(tmp_path, (x - 10.1) ** 2, [4 * x == k], 0.01).points == [{"k": 40, "x": 10}]


def test_a_tight_relaxation_proves_the_optimum(tmp_path):
    result = solved(tmp_path, (integers("k") - 41) ** 2 + hp.variables("b", domain="binary"), [], 0)
    assert (result.status, result.bound_proven) == ("optimal", True)


def test_fractions_give_no_point_and_no_curve():
    k, x = integers("k"), hp.variables("x")
    for objective, constraints in ((k, [2 * k == 41]), (x, [4 * k**2 == 1])):
        result = hp.minimize(objective, constraints, **OPTIONS)
        assert result.status not in ("optimal", "unbounded") and not result.points
    # Unbounded over the reals, at k = 1/2.
    result = hp.minimize(k * (k - 1) * x**2, **OPTIONS)
    assert result.status != "unbounded" and result.value == 0


def test_sums_of_squares_estimates_and_exports(tmp_path):
    k = integers("k")
    assert hp.sos((k - 3) ** 2 + 1).status == "sos"
    assert hp.sos((k - 30) ** 2 - 0.5).evidence["point"] == {"k": 30}
    assert "point" not in (hp.sos(k * (k - 1)).evidence or {})
    assert hp.estimate(hp.Problem(k**4 - k)).fits and hp.export(hp.Problem(k**4 - k), tmp_path / "r.dat-s")
