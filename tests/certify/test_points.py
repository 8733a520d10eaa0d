"""Optimisers that must come from the relaxation, since multi-start is made to find nothing."""

import numpy as np
import pytest
from support import assert_same_points, close_to, coordinates

import hpcpoly as hp
from hpcpoly.bounding import driver
from hpcpoly.certify import rounding
from hpcpoly.examples import build
from hpcpoly.search.search import Search


@pytest.fixture(autouse=True)
def no_multi_start(monkeypatch):
    monkeypatch.setattr(Search, "explore", lambda *_, **__: False)


@pytest.mark.parametrize("method", ["auto", "newton-cg"])
@pytest.mark.parametrize("kind", ["unconstrained", "ball", "sphere"])
def test_every_atom_of_a_flat_moment_matrix_is_extracted(monkeypatch, kind, method):
    extracted, extract = [], rounding.extract
    monkeypatch.setattr(rounding, "extract", lambda *given: extracted.append(extract(*given)) or extracted[-1])
    x, atoms = hp.variables("x", 3), np.array([[0.6, 0.8, 0], [-0.8, 0, 0.6], [0, -0.6, -0.8]])
    # All the quadratics that vanish at the atoms; forms, on the sphere.
    exponents = [e for e in np.ndindex(3, 3, 3) if sum(e) == 2 or (sum(e) < 2 and kind != "sphere")]
    vanishing = np.linalg.svd(np.prod(atoms[:, None] ** np.array(exponents), axis=2))[2][3:]
    objective = sum(hp.Polynomial.from_exponents(np.array(exponents), row, variables=x) ** 2 for row in vanishing)
    constraints = {"unconstrained": [], "ball": [x @ x <= 2], "sphere": [hp.sphere(x)]}[kind]
    result = hp.minimize(objective.expand(), constraints, method=method, structure="none", order=2 + (kind == "sphere"))
    assert (result.status, result.value) == ("optimal", close_to(0))
    assert_same_points(coordinates(result), np.vstack([atoms, -atoms]) if kind == "sphere" else atoms)
    assert any(found is not None and len(found) == 3 for found in extracted)


def only_local(kind):
    """A problem, a strict local minimiser, its value, and the global minimum."""
    x = hp.variables("x", 4)
    if kind == "sphere":
        weights = np.array([1, 1.1, 1.2, 1.3])
        return hp.Problem(-(weights * x**4).sum(), [hp.sphere(x)]), [1, 0, 0, 0], -1, -1.3
    if kind == "box":
        return hp.Problem((0.25 * x - x**2).sum() - 0.1 * x[0] * x[1], [x**2 <= 1]), [1, 1, 1, 1], -3.1, -5.1
    # The slope in x₀ is 12·x₀·(x₀ − 1)·(x₀ + 2).
    objective = 3 * x[0] ** 4 + 4 * x[0] ** 3 - 12 * x[0] ** 2 + ((x[1:] - x[0]) ** 2 + (x[1:] - x[0]) ** 4).sum()
    return hp.Problem(objective), [1, 1, 1, 1], -5, -32


@pytest.mark.parametrize("small", [True, False], ids=["with the interior point", "without"])
@pytest.mark.parametrize("kind", ["unconstrained", "sphere", "box"])
def test_a_local_minimiser_does_not_mislead_the_route(monkeypatch, kind, small):
    if not small:
        monkeypatch.setattr(driver, "interior_point_work", lambda *_: np.inf)
    problem, start, local, optimum = only_local(kind)
    result = hp.solve(problem, start=start)
    assert result.history[0].value == close_to(local)
    assert (result.status, result.value) == ("optimal", close_to(optimum)) and result.bound <= optimum
    assert all(step.bound <= optimum for step in result.history if step.bound is not None)


def test_a_large_problem_is_solved_with_no_point_to_start_from(monkeypatch):
    blind = hp.solve(build("4.2", 13))
    monkeypatch.undo()
    informed = hp.solve(build("4.2", 13))
    assert (blind.status, blind.bound_proven, blind.value) == ("optimal", True, close_to(informed.value, 1e-9))
    assert informed.method == "certificate" and informed.gap <= 1e-8
    assert informed.counts["eigendecompositions"] < min(30, blind.counts["eigendecompositions"])
