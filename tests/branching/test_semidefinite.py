"""Trees of semidefinite nodes against enumeration and planted optima, with every certificate checked."""

from itertools import combinations, product

import numpy as np
import pytest

import hpcpoly as hp
from hpcpoly.branching.box import Box
from hpcpoly.branching.node import Node, packed, unpacked
from hpcpoly.branching.root import Root
from hpcpoly.branching.semidefinite import cliques
from hpcpoly.branching.semidefinite.cone import PositivePart
from hpcpoly.branching.semidefinite.nodes import bounder_for
from hpcpoly.branching.transcript import Transcript
from hpcpoly.branching.tree import Tree
from hpcpoly.checker import check
from hpcpoly.parallel.team import Team
from hpcpoly.storage.problem import checker_arrays
from hpcpoly.storage.spool import Spool

GAP = 5e-7
VALUES = {"spin": (-1, 1), "binary": (0, 1), "integer": (-2, -1, 0, 1, 2, 3), "real": (-1.5, 0.7)}


@pytest.fixture
def grow(tmp_path):
    """Closes a tree and checks its certificate. Returns the proven bound, the best point, and the tally."""

    def grown(problem, value=np.inf, quota=0.25, keeps_warm=True):
        written, point = problem.written, None
        bounder, spool = bounder_for(written), Spool(str(tmp_path / "spool"), Team())
        bounds, header = Root.for_target(bounder.lifted, np.inf).of(bounder.lifted)
        if not keeps_warm:
            bound = bounder.bound
            bounder.bound = lambda box, node, _: bound(box, Node(node.number, 0, node.bounds, node.depth), np.inf)
        spool.add(bounder.lifted.header | header)
        tree = Tree(bounder, Team(), 1e9, Transcript(spool, Team()))
        tree.plant(bounds)
        while tree.open:
            level = bounder.lifted.lattice.level_for(value - GAP * max(1, abs(value))) if value < np.inf else np.inf
            before = tree.workable, value
            for found, start in tree.grow(level, quota):
                if found is not None and found < value:
                    value, point = found, start
            tree.meet()
            assert tree.tally.work < 10
            assert not tree.open or before != (0, value), "a node was given up"
        proven = bounder.lifted.lattice.raised(tree.bound)
        certificate = {
            f"tree/{name}": read() if callable(read) else read for name, read in tree.transcript.arrays().items()
        }
        claim = {"claim": np.array(b"bound" if proven < np.inf else b"infeasible"), "bound": np.array(proven)}
        verdict = check(checker_arrays(written), certificate | claim)
        assert verdict.valid, verdict.reason
        return proven, point, tree.tally

    return grown


def declared(domains):
    return [hp.variables(f"x{k:03}", lower=VALUES[d][0], upper=VALUES[d][-1], domain=d) for k, d in enumerate(domains)]


def form(matrix, x):
    """Of (1, x), for variables or for the columns of an array of points."""
    x = [1, *x]
    return sum(float(matrix[i, j]) * x[i] * x[j] for i, j in zip(*np.nonzero(matrix), strict=True))


def enumerable(seed, domains, constrained=False, scale=1.0):
    """A problem, its optimum, and its objective. It is concave along real variables, which so end at a bound."""
    random, count = np.random.default_rng(seed), len(domains)
    is_real = np.array([False, *(domain == "real" for domain in domains)])
    objective = scale * np.triu(random.normal(size=(count + 1,) * 2))
    objective[is_real, is_real] = -abs(objective[is_real, is_real])
    x, points = declared(domains), np.array(list(product(*(VALUES[domain] for domain in domains)))).T
    constraints, feasible = [], np.ones(points.shape[1], dtype=bool)
    if constrained:
        planted = points[:, random.integers(points.shape[1])]
        rows = np.triu(random.integers(-3, 4, (3, count + 1, count + 1))) * np.outer(~is_real, ~is_real)
        rows[:2, 1:] = 0
        rows[:, 0, 0] -= [int(form(row, planted)) for row in rows]
        constraints = [form(rows[0], x) == 0, form(rows[1], x) >= 0, form(rows[2], x) >= 0]
        feasible = (form(rows[0], points) == 0) & (form(rows[1], points) >= 0) & (form(rows[2], points) >= 0)
    return hp.Problem(form(objective, x), constraints), form(objective, points)[feasible].min(), objective


def assert_tight(bound, optimum):
    assert -1e-12 <= (optimum - bound) / max(1, abs(optimum)) <= 2 * GAP


MIXES = {
    "spins": ["spin"] * 13,
    "binaries": ["binary"] * 13,
    "integers": ["integer"] * 5,
    "mixed": ["spin", "binary", "real"] * 3 + ["integer"] * 2,
}


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("mix", MIXES)
def test_it_finds_and_proves_the_optimum(grow, mix, constrained):
    for seed, scale in enumerate((1.0, 1e-3, 1e5)):
        problem, optimum, objective = enumerable(seed, MIXES[mix], constrained, scale)
        bound, point, _ = grow(problem)
        assert_tight(bound, optimum)
        assert form(objective, point) == pytest.approx(optimum, rel=GAP, abs=GAP)


@pytest.mark.parametrize("options", [{"quota": 1e-9}, {"keeps_warm": False}])
def test_pauses_and_lost_warm_starts_change_no_answer(grow, options):
    for mix in MIXES.values():
        problem, optimum, _ = enumerable(5, mix, constrained=True)
        assert_tight(grow(problem, **options)[0], optimum)


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_optimum_inside_a_box_far_from_the_origin(grow, seed):
    """The objective is 3 plus squares that vanish at the point, plus a multiple of a nonconvex constraint."""
    random = np.random.default_rng(seed)
    planted, x = random.uniform(19, 22, 6), hp.variables("x", 6, lower=18.3, upper=23.1)
    d = [x[k] - planted[k] for k in range(6)]
    saddle = d[0] * d[1] - d[2] * d[3] + d[4]
    squares = sum(sum(c * e for c, e in zip(row, d, strict=True)) ** 2 for row in random.normal(size=(8, 6)))
    bound, _, _ = grow(hp.Problem(3 + squares + 5 * saddle, [saddle >= 0, sum(d) == 0]), value=3.0)
    assert bound == pytest.approx(3, rel=2 * GAP)


def test_a_maximum_with_a_variable_that_only_names_the_objective(grow):
    (x, y), t = declared(["integer", "integer"]), hp.variables("y")
    bound, point, _ = grow(hp.Problem(t, [t == x * y - x * x + y], "max"))
    assert bound == -5
    assert point[2] == 5


def test_infeasible_problems_close_without_a_level(grow):
    s, x = declared(["spin"] * 7), hp.variables("x", 4, lower=-1, upper=1)
    ring = [sum(v * v for v in x) <= 1, sum(a * b for a, b in combinations(x, 2)) >= 1.6]
    for problem in hp.Problem(s[0] * s[1], [sum(s) == 0]), hp.Problem(x[0] * x[1], ring), hp.Problem(0, ring):
        assert grow(problem)[0] == np.inf


@pytest.mark.parametrize("size", [5, 7])
def test_odd_cliques_close_the_root(grow, size):
    """Without them, the bound of each sum's square is 0."""
    s = declared(["spin"] * 2 * size)
    bound, _, tally = grow(hp.Problem(sum(s[:size]) ** 2 + np.pi * sum(s[size:]) ** 2))
    assert_tight(bound, 1 + np.pi)
    assert tally.nodes <= 1


def test_runs_repeat(grow):
    problem, _, _ = enumerable(1, MIXES["mixed"], constrained=True)
    assert grow(problem, quota=0.003)[2] == grow(problem, quota=0.003)[2]


def root_outcome(problem, allowance):
    bounder = bounder_for(problem.written)
    node = Node(0, -np.inf, Root.for_target(bounder.lifted, np.inf).of(bounder.lifted)[0])
    box = Box(bounder.lifted, 0, node.bounds, np.inf, False)
    return box, node, bounder.bound(box, node, allowance)


def test_a_paused_root_has_a_bound_and_can_be_sent():
    problem, optimum, _ = enumerable(0, MIXES["mixed"], constrained=True)
    box, node, outcome = root_outcome(problem, 0.0)
    assert outcome.waits
    assert -np.inf < box.bound <= optimum
    node.warm = outcome.warm
    np.testing.assert_equal(unpacked(packed([node]))[0].warm, node.warm)


def test_a_node_with_a_free_variable_is_given_up():
    x, y = hp.variables("x y")
    _, _, outcome = root_outcome(hp.Problem(x * y), 1.0)
    assert not (outcome.waits or outcome.split)


def test_other_problems_are_declined():
    x = hp.variables("x", 260, lower=0, upper=1)
    for objective in x[0] * x[1] * x[2], x[0] + x[1], (x * x).sum():
        assert bounder_for(hp.Problem(objective).written) is None


def test_the_cliques_that_are_found_are_as_violated_as_they_say():
    vectors = np.random.default_rng(0).normal(size=(12, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    moments = (vectors @ vectors.T - np.eye(12)).astype(np.float32)

    def violation(clique):
        members = clique[clique != 0]
        signed = np.sign(members) @ np.eye(12)[abs(members) - 1]
        return -signed @ moments @ signed / 2 - len(members) // 2

    triangles, violations = cliques.violated_triangles(moments, 0.01, 1000)
    every = (np.array(t) * (1, *s) for t in combinations(range(1, 13), 3) for s in product((1, -1), repeat=2))
    assert len(triangles) == sum(violation(triangle) > 0.01 for triangle in every)
    sizes = np.resize([5, 7], len(triangles))
    larger, excesses = cliques.grown(moments, triangles, sizes, sizes // 3)
    assert excesses.max() > 0
    found = np.vstack((triangles, larger))
    np.testing.assert_allclose(list(map(violation, found)), np.append(violations, excesses), atol=1e-4)


def test_the_positive_part_is_followed_to_first_order():
    matrix, change = (a + a.T for a in np.random.default_rng(0).normal(size=(2, 15, 15)))
    part = PositivePart(matrix, is_rough=False)
    part.follow((1e-4 * change).astype(np.float32))
    assert abs(np.tril(part.matrix - PositivePart(matrix + 1e-4 * change, is_rough=False).matrix)).max() < 1e-6
