import numpy as np
import pytest

import hpcpoly as hp

x, y, z, w = hp.variables("x y z w")


def assert_identity(polynomial, found):
    assert found.status == "sos"
    for values in np.random.default_rng(0).uniform(-1.5, 1.5, (5, 4)):
        point = dict(zip("xyzw", values, strict=True))

        def at(p, point=point):
            return p({str(v): point[str(v)] for v in p.variables})

        total = sum(at(square) ** 2 for square in found.squares)
        total += sum(at(g) * at(m) for g, m in zip(found.constraints, found.multipliers, strict=True))
        assert total == pytest.approx(at(polynomial), abs=1e-6, rel=1e-6)


def test_a_polynomial_inside_the_cone_is_proven():
    p = 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4 + x + 1
    found = hp.sos(p)
    assert_identity(p, found)
    assert found.proven and found == "sos"


@pytest.mark.parametrize(
    "p",
    [
        (x - y) ** 2,
        (x**2 - y) ** 2 + (x - 1) ** 2,
        x**2 * y**2,
        (x**2 + y**2 - 1) ** 2,
        x**4 + y**4 - x**2 * y**2,
        0 * x,
        3 + 0 * x,
    ],
)
def test_a_polynomial_on_the_boundary_gets_its_squares(p):
    assert_identity(p, hp.sos(p))


@pytest.mark.parametrize("p", [x**2 - 1e-12, x**3, x**2 + y**2 - 3 * x * y, -1 + 0 * x])
def test_a_polynomial_with_negative_values_is_refused(p):
    found = hp.sos(p)
    assert found.status == "not-sos" and found.proven and not found
    if "point" in found.evidence:
        assert p(found.evidence["point"]) < 0


def test_motzkin_is_refused_by_its_newton_polytope_until_it_is_multiplied():
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    found = hp.sos(motzkin)
    assert found.status == "not-sos" and str(found.evidence["monomial"]) == str(x**2 * y**2)
    assert_identity(motzkin * (1 + x**2 + y**2), hp.sos(motzkin * (1 + x**2 + y**2)))


def test_robinson_is_refused_by_a_functional():
    mixed = x**4 * y**2 + x**2 * y**4 + x**4 + x**2 + y**4 + y**2
    robinson = x**6 + y**6 + 1 - mixed + 3 * x**2 * y**2
    found = hp.sos(robinson)
    assert found.status == "not-sos"
    moments = dict(zip(map(str, found.evidence["monomials"]), found.evidence["moments"], strict=True))
    positive = moments[str(x**6)] + moments[str(y**6)] + moments["1"] + 3 * moments[str(x**2 * y**2)]
    assert positive < sum(moments[str(m)] for m in (x**4 * y**2, x**2 * y**4, x**4, x**2, y**4, y**2))


@pytest.mark.parametrize(
    ("p", "on"),
    [
        (2 - x - y, [x**2 + y**2 <= 1]),
        (1 - x, [x**2 <= 1]),
        (x * y + 0.6, [x**2 + y**2 == 1]),
        (x * y, [x >= 0, y >= 0, x + y == 1, x**2 + y**2 <= 1]),
    ],
)
def test_on_a_set(p, on):
    assert_identity(p, hp.sos(p, on=on))


def test_a_negative_point_in_the_set_is_evidence():
    found = hp.sos(1 - x - y, on=[x**2 + y**2 <= 1])
    assert found.status == "not-sos" and found.evidence["value"] == pytest.approx(1 - 2**0.5)


def test_what_cannot_be_decided_is_unknown():
    # Stengle's example: nonnegative on the set, but with no such decomposition at any order.
    assert hp.sos(1 - x**2, on=[(1 - x**2) ** 3 >= 0]).status == "unknown"
