from fractions import Fraction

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


@pytest.mark.parametrize(
    ("p", "on"),
    [
        (y, [y >= x**2]),
        (x * y, [x * y >= 0]),
        (y - x**3, [y == x**3]),
        (2 - x**2 - y**2, [x**2 + y**2 <= 2]),
        (z + w, [z >= x**2 * y**2, w >= (x - y) ** 2]),
    ],
)
def test_a_point_just_outside_the_set_is_no_evidence(p, on):
    assert_identity(p, hp.sos(p, on=on))


@pytest.mark.parametrize(
    ("p", "on", "holds"),
    [
        (x + 1.4, [x**2 <= 2], lambda x: x**2 <= 2 and x + Fraction(1.4) < 0),
        (1 - x - y, [x**2 + y**2 <= 1], lambda x, y: x**2 + y**2 <= 1 < x + y),
        (y - 1e-9, [y >= x**2], lambda x, y: x**2 <= y < Fraction(1e-9)),
        (x - y, [x >= 0, 3 * y <= 1], lambda x, y: 0 <= x < y and 3 * y <= 1),
    ],
)
def test_a_witness_is_exact(p, on, holds):
    found = hp.sos(p, on=on)
    assert found.status == "not-sos" and found.proven and found.evidence["radius"] == 0
    assert holds(**{name: Fraction(number) for name, number in found.evidence["point"].items()})


def test_an_equality_with_no_solution_in_doubles_has_one_beside_the_witness():
    found = hp.sos(x + 1, on=[x**2 == 2])
    middle, radius = Fraction(found.evidence["point"]["x"]), Fraction(found.evidence["radius"])
    assert found.status == "not-sos" and found.proven and radius < 1e-14
    assert (middle + radius) ** 2 < 2 < (middle - radius) ** 2

    found = hp.sos(x + y + z + 1, on=[x**2 + y**2 + z**2 == 3, x * y == 0.7, z**2 <= 0.5])
    assert found.status == "not-sos" and 0 < found.evidence["radius"] < 1e-12


def test_an_equality_that_only_nearly_holds_gives_no_witness():
    assert hp.sos(x - 5, on=[(x - 1) ** 2 + 1e-18 == 0]).status != "not-sos"


@pytest.mark.parametrize("place", [50, -700])
def test_a_polynomial_that_is_negative_only_far_out_is_refused(place):
    p = x**2 * (x - place) ** 2 / place**2 - x**3 / place**3 + (y - x**2) ** 2 + 0.5
    found = hp.sos(p)
    assert found.status == "not-sos" and found.evidence["point"]["x"] == pytest.approx(place, rel=0.01)


def test_an_unproven_decomposition_says_so_and_can_be_refused():
    # Scheiderer's form is a sum of squares, but of none with rational coefficients.
    p = x**4 + x * y**3 + y**4 - 3 * x**2 * y * z - 4 * x * y**2 * z + 2 * x**2 * z**2 + x * z**3 + y * z**3 + z**4
    found = hp.sos(p)
    assert_identity(p, found)
    assert not found.proven and "unproven" in found.message
    assert hp.sos(p, require_proof=True).status == hp.sos(p, exact=True).status == "unknown"


def horn():
    v = hp.variables("v", 5)
    signs = np.array([np.roll([1, -1, 1, 1, -1], k) for k in range(5)])
    return (v @ v) * (v**2 @ signs @ v**2)


def dense_quartic():
    v = hp.variables("v", 5)
    return (1 + v @ v) ** 2 + (np.random.default_rng(0).normal(size=(2, 5)) @ v - 0.3).prod() * v[0] / 7


@pytest.mark.parametrize(
    ("p", "on"),
    [
        ((x - y) ** 4, []),
        (((x**2 - y**2) ** 2).expand(), []),
        ((x**4 + y**4 + z**4 - x * y * z * (x + y + z)).expand(), []),
        (horn(), []),
        (1.1 - x**2, [x >= -1, x <= 1]),
        (1 - x**2, [x >= -1, x <= 1]),
        ((x**2 - y) ** 2 + (x - 1) ** 2, []),
        ((0.3 * x - 0.7 * y) ** 2, []),
        ((x**2 - 2) ** 2 / 3, []),
        (x * y + Fraction(1, 2), [x**2 + y**2 == 1]),
        (x**3 + y**3 / 3 - x * y + 1, [x >= 0, y >= 0]),
        (dense_quartic(), []),
    ],
)
def test_exact_squares_add_up_to_the_polynomial_itself(p, on):
    found = hp.sos(p, on=on, exact=True)
    assert found.status == "sos" and found.proven and found.residual == 0
    rest = p - sum(square**2 for square in found.squares)
    rest -= sum(g * multiplier for g, multiplier in zip(found.constraints, found.multipliers, strict=True))
    assert rest.terms(exact=True) == []
    for multiplier, squares in zip(found.multipliers, found.multiplier_squares, strict=True):
        assert not squares or (multiplier - sum(square**2 for square in squares)).terms(exact=True) == []


def test_declared_bounds_are_a_set():
    u = hp.variables("u", lower=-1, upper=1)
    found = hp.sos(1.1 - u**2)
    assert found.proven and [g({"u": 0.25}) for g in found.constraints] == [1.25, 0.75]


def test_a_matrix_gets_vectors():
    matrix = hp.array([[x**2 - 2 * x + 2, x], [x, x**2]])
    found = hp.sos(matrix, exact=True)
    rest = matrix - sum(v[:, None] * v for v in found.squares)
    assert found.proven and all(entry.terms(exact=True) == [] for entry in rest.ravel())
    assert hp.sos(matrix - np.eye(2)).status == "not-sos"
