from itertools import combinations

import numpy as np
import pytest
from support import Sample, add, assert_same_points, ball, close_to, coordinates, gaussian, monomials, powers

import hpcpoly as hp
from hpcpoly.examples import build
from hpcpoly.relax.chordal import maximal_cliques


def structured(kind, seed, n=6):
    """Few terms, in overlapping windows of variables, and unchanged by two changes of sign."""
    random, variables = np.random.default_rng(seed), range(1, n + 1)
    windows, flips = (
        [range(v, v + 3) for v in range(1, n - 1)],
        [random.permutation(n)[:3] + 1 for _ in range(1 + seed % 2)],
    )
    degrees = {"unconstrained": (3,), "sphere": (4, 4)}.get(kind, (4,))
    terms = [t for window in windows for t in monomials(window, *degrees) if random.random() < 0.5]
    objective = gaussian(random, [t for t in terms if all(np.isin(t, flip).sum() % 2 == 0 for flip in flips)])
    objective = add(objective, powers(variables, 4, 0.5))
    return {
        "unconstrained": Sample(n, objective),
        "sphere": Sample(n, objective, (), (ball(variables),), on_sphere=True),
        "balls": Sample(n, objective, tuple(map(ball, windows))),
        "equalities": Sample(n, objective, tuple(map(ball, windows[1:])), (ball([1, 2]),)),
    }[kind]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["unconstrained", "sphere", "balls", "equalities"])
def test_symmetry_loses_nothing_and_sparsity_gains_nothing(kind, seed):
    sample = structured(kind, seed)
    dense, random = sample.relaxation_value(2), np.random.default_rng(seed)
    for structure in ("symmetry", "correlative", "term", "correlative-term"):
        method = "newton-cg" if structure == "symmetry" else "auto"
        result = hp.solve(sample.shuffled(random).problem(), order=2, structure=structure, method=method)
        relaxation, slack = result.relaxation, 2e-5 * max(1, abs(dense))
        assert result.status in ("optimal", "gap-remains"), structure
        assert max(relaxation["value"], result.bound) <= dense + slack and result.value >= dense - slack, structure
        assert structure != "symmetry" or relaxation["value"] == close_to(dense, 2e-5)
        assert "sign symmetry" in relaxation["structure"] and relaxation["blocks"][0] < (21 if kind == "sphere" else 28)


@pytest.mark.parametrize("merge", [None, lambda child, parent, union: union <= 5])
@pytest.mark.parametrize("seed", range(12))
def test_cliques_cover_the_graph_and_have_running_intersection(seed, merge):
    random = np.random.default_rng(seed)
    vertices = random.permutation(100)[:25]
    edges = random.choice(vertices, (8 * seed, 2))
    cliques = [set(clique.tolist()) for clique in maximal_cliques(vertices, *edges.T, merge)]
    assert set().union(*cliques) == set(vertices.tolist())
    assert all(any(set(edge) <= clique for clique in cliques) for edge in edges.tolist())
    assert not any(a <= b or b <= a for a, b in combinations(cliques, 2))
    for k in range(1, len(cliques)):
        assert any(cliques[k] & set().union(*cliques[:k]) <= earlier for earlier in cliques[:k])


def test_a_band_gains_no_edges():
    labels = np.random.default_rng(0).permutation(30)
    edges = np.array([(labels[i], labels[j]) for i, j in combinations(range(30), 2) if j - i <= 3])
    cliques = sorted(clique.tolist() for clique in maximal_cliques(labels, *edges.T))
    assert cliques == sorted(sorted(labels[i : i + 4].tolist()) for i in range(27))


def test_a_chain_of_300_variables_against_dynamic_programming():
    random, grid, x = np.random.default_rng(0), np.linspace(-2, 2, 401), hp.variables("x", 300)
    slopes, links = random.normal(size=300), random.uniform(-1, 0, 299)
    result = hp.minimize((x**4 - x**2 + slopes * x).sum() + (links * x[:-1] * x[1:]).sum())
    best = grid**4 - grid**2 + slopes[0] * grid
    for slope, link in zip(slopes[1:], links, strict=True):
        best = (best + link * np.outer(grid, grid)).min(axis=1) + grid**4 - grid**2 + slope * grid
    assert result.status == "optimal" and best.min() - 0.05 < result.bound <= result.value <= best.min()
    assert "correlative sparsity" in result.relaxation["structure"] and result.relaxation["blocks"][0] <= 15


def test_an_expanded_chain_is_solved_by_its_relaxation():
    result = hp.solve(build("rosenbrock", 200, expanded=True))
    assert (result.status, result.bound) == ("optimal", close_to(0)) and len(result.relaxation["blocks"]) >= 50
    assert_same_points(coordinates(result), [np.ones(200)])


def test_very_many_optimisers_are_cut_to_a_stated_number():
    x = hp.variables("x", 12)
    result = hp.minimize((x**4 - 2 * x**2).sum(), max_points=5)
    assert (result.status, result.value) == ("optimal", close_to(-12)) and "first 5" in result.message
    assert np.abs(coordinates(result)) == close_to(1) and len(np.unique(np.sign(coordinates(result)), axis=0)) == 5
