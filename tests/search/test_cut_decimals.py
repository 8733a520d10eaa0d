"""Equalities whose coefficients are fractions cut to ten digits."""

import pytest
from support import expectations

import hpcpoly as hp
from hpcpoly.search.cut_decimals import cut_share


@pytest.mark.parametrize(
    ("number", "fraction"),
    [(0.3333333333, 1 / 3), (0.6666666667, 2 / 3), (-0.6666666666, -2 / 3), (14.285714286, 100 / 7)]
    + [(number, number) for number in (0.3333333334, 0.333333, 1 / 3, 1.000000001, 0.4999999999, 0.1234567891)],
)
def test_only_a_cut_fraction_has_an_error(number, fraction):
    x, y = hp.variables("x y")
    assert cut_share(hp.Problem(x, [number * x == y]).written) == pytest.approx(abs(number / fraction - 1), abs=1e-15)
    assert cut_share(hp.Problem(x, [number * x <= y, x == number]).written) == 0


@pytest.mark.parametrize("branching", ["on", "auto"])
def test_a_balance_that_fails_by_its_digits_keeps_its_published_optimum(corpus, tmp_path, branching):
    """Its feed is three times 0.3333333333 of its product, so no point is exactly feasible."""
    folder, name = corpus / "qplib", "QPLIB_3814.qplib"
    result = hp.solve(hp.read(folder / name), branching=branching, output=tmp_path / "r.h5")
    optimum = float(expectations(folder)[name]["optimum"])
    assert result.status == "optimal" and result.bound <= optimum == pytest.approx(result.value, abs=1e-6)
    assert "rounded fraction" in result.message and hp.verify(tmp_path / "r.h5")


def test_a_proof_that_rests_on_cut_digits_refutes_no_point():
    x, y, z, w = hp.variables("x y z w", lower=0, upper=10)
    constraints = [x * w == 0.3333333333 * z * w, 3 * x == z, w >= 1, z >= 1, z <= 4, y >= 1]
    result = hp.minimize(x * y - z, constraints)
    assert result.status == "optimal" and result.value == pytest.approx(4 / 3 - 4)
    assert hp.minimize(x * y - z, constraints, branching="off").status != "infeasible"


def test_a_plain_contradiction_names_the_cut_digits():
    x, y = hp.variables("x y")
    result = hp.minimize(x, [x == 0.3333333333 * y, 3 * x == y, y == 1])
    assert result.status == "infeasible" and "cut short" in result.message
    assert "cut short" not in hp.minimize(x, [x == 0.3 * y, 3 * x == y, y == 1]).message
