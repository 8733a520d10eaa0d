"""The checker on the solver's own results with a matrix, each spoiled in one place."""

import h5py
import numpy as np
import pytest
from branching.test_tampering import arrays_of
from matrices import problems

import hpcpoly as hp
from hpcpoly.checker import check
from hpcpoly.checker.curve import require_unbounded
from hpcpoly.checker.limits import Rejected
from hpcpoly.checker.points import values_and_violations
from hpcpoly.checker.stated import Stated
from hpcpoly.storage.problem import checker_arrays

x, y, z = hp.variables("x y z")


@pytest.fixture(scope="module")
def proof(tmp_path_factory):
    path = tmp_path_factory.mktemp("matrix") / "r.h5"
    hp.solve(problems.linear(0, [3], 3)[0], output=path)
    with h5py.File(path) as file:
        assert check(file["problem"], file["certificate"]).valid
        return arrays_of(file["problem"]), arrays_of(file["certificate"])


@pytest.mark.parametrize(
    ("key", "spoil", "reason"),
    [
        ("bound", lambda bound: bound + 1e-5, "shown only"),
        ("identity/gamma", lambda gamma: gamma + 1e-5, "not positive semidefinite"),
        ("identity/components", lambda c: np.where(c < 0, c, 2 - c), "no box bounds"),
        ("identity/components", lambda c: np.full_like(c, -1), "no box bounds"),
        ("identity/components", lambda c: np.where(c == 2, 3, c), "names no matrix"),
        ("identity/components", lambda c: np.where(c == 2, -1, c), "only some"),
        ("identity/components", lambda c: np.maximum(c, 0), "names no matrix"),
        ("identity/block_facts", lambda facts: np.where(facts < 0, facts, facts + 1), "names no matrix"),
        ("identity/block_facts", lambda facts: facts[:, [0, 0]], "names no matrix"),
        ("identity/corrections/values", lambda values: np.full_like(values, b"0/1"), "no box bounds"),
        ("identity/shifts", lambda shifts: shifts + 1e-9, "no box"),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_a_spoiled_certificate_is_refused(proof, key, spoil, reason, exact):
    problem, certificate = proof
    found = check(problem, certificate | {key: np.asarray(spoil(certificate[key]))}, exact)
    assert not found.valid and reason in found.reason, found.reason


def test_a_certificate_is_of_its_own_matrix_alone(proof):
    problem, certificate = proof
    coefficients = problem["operations/operands/coefficients"].copy()
    coefficients[problem["operations/operands/offsets"][2] - 1] *= -1
    assert not check(problem | {"operations/operands/coefficients": coefficients}, certificate).valid
    assert not check(problem | {"operations/kinds": np.array([4])}, certificate).valid


def test_an_indefinite_block_is_refused_though_its_identity_holds():
    """With X = [1/2, −1; −1, 1/2], ⟨[x, 1; 1, x], X⟩ = x − 2, and yet x can be 1."""
    problem = checker_arrays(hp.Problem(x, [hp.psd([[x, 1], [1, x]])]).written)
    none, pairs = np.zeros(0, dtype=int), np.zeros((0, 2), dtype=int)
    steps = {"eliminations": pairs, "bound_steps": np.zeros((0, 5), dtype=int), "bound_values": np.zeros(0)}
    lifting = {"closed": [0], "arcs": np.zeros((0, 3)), "lower": [-np.inf, 0.0], "upper": [np.inf, 0.0]}
    identity = {"weight": 1.0, "sphere_fact": -1, "power": 0, "multiplier_variables": none, "shifts": [0.0, 0.0]}
    identity |= {"block_offsets": [0, 2], "block_facts": [[1, -1]], "block_balls": [-1], "basis": [[0], [0]]}
    identity |= {"components": [0, 1], "free_facts": none, "free_monomials": pairs}
    identity |= {"derivation/centres": np.zeros(2), "derivation/scales": np.ones(2), "derivation/power_rules": pairs}

    def verdict(gamma):
        groups = {"lifting/": lifting, "identity/": identity | {"gamma": gamma, "entries": [0.5, -gamma / 2, 0.5]}}
        groups |= {"lifting/derivation/": steps, "identity/derivation/": steps, "": {"claim": b"bound", "bound": gamma}}
        return check(problem, {top + key: np.array(item) for top, own in groups.items() for key, item in own.items()})

    assert verdict(1.0).valid and "not positive semidefinite" in verdict(2.0).reason


def violation(matrix, *point):
    stated = Stated(checker_arrays(hp.Problem(x + y + z, [hp.psd(matrix)]).written))
    return next(values_and_violations(stated, np.array([[*point, 0.0]]), 1e-8))[1]


def test_points_are_held_to_the_matrix_and_not_to_its_rows():
    matrix = [[1, x, y], [x, 1, z], [y, z, 1]]
    assert violation(matrix, 1, 1, 1) < 1e-15
    assert violation(matrix, *[-0.5 - 1e-9] * 3) == pytest.approx(2e-9, rel=1e-3)
    for entry in (-0.5 - 1e-8, -0.9, 1e300):
        with pytest.raises(Rejected, match="point 1 violates matrix inequality 1"):
            violation(matrix, *[entry] * 3)


def test_a_point_cannot_hide_its_violation_far_out():
    with pytest.raises(Rejected, match="1% of its constants"):
        violation([[x, x + 1], [x + 1, x]], 1e12, 0, 0)


def test_a_point_cannot_hide_its_violation_beside_a_huge_entry():
    assert violation([[x, y], [y, z]], 1e-9, 1, 1e9) < 1e-15
    with pytest.raises(Rejected, match=r"violates matrix inequality 1 by 0\.5"):
        violation([[x, y], [y, z]], 0, 1, 1e9)


@pytest.mark.parametrize(("corner", "holds"), [(1, True), (-1, False)])
def test_a_curve_is_held_to_the_matrix(corner, holds):
    """All the minors of order 2 vanish along it."""
    matrix = x * np.array([[1, 1, corner], [1, 1, 1], [corner, 1, 1]])
    stated = Stated(checker_arrays(hp.Problem(-x, [hp.psd(matrix)]).written))
    curve = {"variables": {"x": [[1, "1"]]}, "operations": [[]], "threshold": "1", "objective": [[1, "-1"]]}
    if holds:
        require_unbounded(stated, curve, ["x"])
    else:
        with pytest.raises(Rejected, match="positive semidefinite"):
            require_unbounded(stated, curve, ["x"])
