"""Proven bounds against optima that are known exactly, with no tolerance."""

from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import ONE, Sample, add, ball, close_to, exact_value, monomials, multiply, powers

import hpcpoly as hp
from hpcpoly.certify.proof import Prover
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone
from hpcpoly.storage.store import open_store, write_store

CASES = Path(__file__).parent.parent / "cases"
BOUNDED = ["sphere", "ball", "box", "binary"]


def planted(kind, seed, sense="min"):
    """A problem and its exact optimum: a constant, plus terms that are nonnegative and vanish at a feasible point."""
    random, n, variables = np.random.default_rng(seed), 4, range(1, 5)
    optimum = Fraction(int(random.integers(-4000, 4000)), 256)

    def whole(terms):
        return {term: int(random.integers(-4, 5)) for term in terms}

    point = [
        Fraction(int(k), 2)
        for k in (random.choice([-1, 1], n) if kind in ("sphere", "ball") else random.integers(-2, 3, n))
    ]
    unit = powers(variables, 2) if kind == "sphere" else ONE
    factors = [whole(monomials(n, 2, 2 * (kind == "sphere"))) for _ in range(16)]
    factors = [add(q, multiply(unit, {(): -exact_value(q, point)})) for q in factors]
    objective = add(multiply(unit, unit, {(): optimum}), *(multiply(q, q) for q in factors))
    sample, declaration = Sample(n, objective), {}
    if kind == "sphere":
        sample = Sample(n, objective, (), (ball(variables),))
    elif kind == "ball":
        sample = Sample(n, add(objective, multiply(ball(variables), {(): 90})), (ball(variables),))
    elif kind == "box":
        pushes = [{(): 30, (v,): -30 * point[v - 1]} for v in variables if abs(point[v - 1]) == 1]
        sample, declaration = Sample(n, add(objective, *pushes)), {"lower": -1, "upper": 1}
    elif kind == "binary":
        sample, declaration = Sample(6, add({(): optimum}, whole(monomials(6, 3, 1)))), {"domain": "binary"}
        optimum, point = min((exact_value(sample.objective, corner), corner) for corner in product((0, 1), repeat=6))
    assert exact_value(sample.objective, point) == optimum
    return sample.problem(sense, **declaration), optimum if sense == "min" else -optimum


def assert_proves(result, optimum, path, problem):
    assert result.bound_proven
    assert Fraction(result.bound) <= optimum if result.sense == "min" else Fraction(result.bound) >= optimum
    for verification in (hp.verify(path), hp.verify(path, problem, exact=True)):
        assert verification.valid, verification.message


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["auto"] * 4 + ["newton-cg"] * 2 + ["boundary-point"])))
@pytest.mark.parametrize("kind", ["unconstrained", *BOUNDED])
def test_planted_optima(tmp_path, kind, seed, method):
    problem, optimum = planted(kind, seed, ("min", "max")[seed % 2])
    result = hp.solve(problem, method=method, output=tmp_path / "r.h5")
    assert (result.status, result.value) == ("optimal", close_to(float(optimum), 1e-9))
    assert_proves(result, optimum, tmp_path / "r.h5", problem)


@pytest.mark.parametrize(
    ("iterations", "method"), [(1, "newton-cg"), (4, "boundary-point"), (21, "newton-cg"), (1, "auto")]
)
@pytest.mark.parametrize("kind", BOUNDED)
def test_a_stopped_run_on_a_bounded_set_proves_a_bound(tmp_path, kind, iterations, method):
    problem, optimum = planted(kind, iterations, ("min", "max")[iterations % 2])
    result = hp.solve(problem, method=method, max_iterations=iterations, output=tmp_path / "r.h5")
    assert result.status == "stopped" or result.gap <= 1e-6
    assert_proves(result, optimum, tmp_path / "r.h5", problem)


@pytest.mark.parametrize("bounds", [{}, {"lower": -7.3, "upper": 11.1}])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_the_expansion_is_accounted_for(tmp_path, seed, bounds):
    random, x = np.random.default_rng(seed), hp.variables("x", 3, **bounds)
    u, floor = x - random.normal(size=3) * 2, random.normal()
    # Interval arithmetic cannot settle this, and u² − uv + v² is nonnegative.
    problem = hp.Problem((u**4).sum() / 3 + (u**2).sum() * 0.7 - 0.7 * u[0] * u[1] + floor)
    result = hp.solve(problem, output=tmp_path / "r.h5")
    assert result.status == "optimal"
    assert_proves(result, Fraction(floor), tmp_path / "r.h5", problem)


@pytest.mark.parametrize("kind", ["unconstrained", "ball"])
def test_a_single_attempt_fails_fast_and_leaves_x_fit_for_another(monkeypatch, kind):
    from_face, is_definite, factorisations, found = Prover.from_face, Cone.is_definite, [], []

    def spoiled_first(prover, x, face, points, **_):
        # A move within the equations and the face that leaves the diagonal positive, but not the matrix.
        sdp, noise = prover._sdp, np.random.default_rng(0).normal(size=len(x))
        matrix, units = sdp.operator.matrix().toarray(), np.eye(len(x))
        off_face = np.array([unit - face.project(unit.copy()) for unit in units])
        fixed = np.vstack((matrix, off_face, np.array([sdp.cone.diagonal(unit) for unit in units]).T))
        bad = x + 1e3 * (noise - np.linalg.pinv(fixed, 1e-10) @ (fixed @ noise))
        before = bad.copy()
        factorisations.clear()
        assert from_face(prover, bad, face, points, once=True) is None and len(factorisations) == 1
        np.testing.assert_allclose(bad, before, atol=1e-9)
        found.append(from_face(prover, x, face, points))
        return found[-1]

    monkeypatch.setattr(Cone, "is_definite", lambda *a, **k: factorisations.append(1) or is_definite(*a, **k))
    monkeypatch.setattr(Prover, "from_face", spoiled_first)
    problem, optimum = planted(kind, 0)
    assert Fraction(hp.solve(problem).bound) <= optimum and any(found)


def rewritten(path, change):
    """A copy whose checksums are right."""
    with open_store(path, Team()) as stored:
        meta, arrays = stored.meta, {name: stored.array(name) for name in stored.names()}
    change(meta["result"], arrays)
    write_store(copy := path.with_name("changed.h5"), "result", Team(), meta, arrays)
    return copy


def raise_claim(result, arrays):
    result["bound"] += 1e-3


def raise_bound(result, arrays):
    raise_claim(result, arrays)
    arrays["certificate/bound"] += 1e-3


def raise_gamma(result, arrays):
    raise_bound(result, arrays)
    arrays["certificate/identity/gamma"] += 1e-3


def alter_gram_entry(result, arrays):
    entries = arrays["certificate/identity/entries"]
    entries[len(arrays["certificate/identity/free_facts"]) + 1] += np.abs(entries).max()


def lower_objective(result, arrays):
    arrays["problem/objective/coefficients"][arrays["problem/objective/coefficients"].argmax()] *= -1


def claim_infeasibility(result, arrays):
    result["status"], arrays["certificate/claim"] = "infeasible", np.array(b"infeasible")


@pytest.mark.parametrize("kind", ["unconstrained", *BOUNDED])
def test_verify_rejects_changed_files_whose_checksums_are_right(tmp_path, kind):
    hp.solve(planted(kind, 0)[0], output=(path := tmp_path / "r.h5"))
    for exact in (False, True):
        assert hp.verify(rewritten(path, lambda *_: None), exact=exact)
        assert not hp.verify(path, planted(kind, 1)[0], exact=exact)
        for change in (raise_claim, raise_bound, raise_gamma, alter_gram_entry, lower_objective, claim_infeasibility):
            verification = hp.verify(rewritten(path, change), exact=exact)
            assert not verification.valid and "damaged" not in verification.message, change.__name__


def test_a_cutoff_proves_a_bound_on_an_unbounded_set(tmp_path):
    (x, y), path = hp.variables("x y"), tmp_path / "r.h5"
    problem = hp.Problem(x + y, [x >= 0, y >= 0, x**2 + y**2 >= 1])
    assert_proves(hp.solve(problem, output=path), 1, path, problem)
    with open_store(path, Team()) as stored:
        assert stored.array("certificate/cutoff") > 0
    assert not hp.verify(rewritten(path, lambda _, arrays: arrays.pop("certificate/cutoff")))
    assert not hp.verify(rewritten(path, lambda _, arrays: arrays.update({"certificate/cutoff": np.array(-1.0)})))


def test_infeasibility_has_a_certificate_of_this_problem_alone(tmp_path):
    x, y = hp.variables("x y")
    assert hp.solve(hp.read(CASES / "empty-set.pop"), output=(path := tmp_path / "r.h5")).status == "infeasible"
    assert hp.verify(path) and hp.verify(path, CASES / "empty-set.pop", exact=True)
    assert not hp.verify(path, hp.Problem(x * y, [x**2 + y**2 <= 1, x + y >= 1.4]))
