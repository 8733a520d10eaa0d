import subprocess
import sys
from collections import defaultdict
from fractions import Fraction
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from scipy import optimize, stats

from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.examples import EXAMPLES, assess, build, dense, find, formulas, listing, sensors
from hpcpoly.examples.catalogue import Instance
from hpcpoly.parallel.team import Team


def watson(x, n):
    total = x[1] ** 2 + (x[2] - x[1] ** 2 - 1) ** 2
    for t in np.arange(1, 30) / 29:
        slope = sum((j - 1) * x[j] * t ** (j - 2) for j in range(2, n + 1))
        total += (slope - sum(x[j] * t ** (j - 1) for j in range(1, n + 1)) ** 2 - 1) ** 2
    return total


def broyden(x, n):
    def band(i):
        return sum((1 + x[j]) * x[j] for j in range(max(1, i - 5), min(n, i + 1) + 1) if j != i)

    return sum((x[i] * (2 + 5 * x[i] ** 2) + 1 - band(i)) ** 2 for i in range(1, n + 1))


def wood(a, b, c, d):
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def subsets(n, size):
    return combinations(range(1, n + 1), size)


def triple(x, indices, shift=0):
    return np.prod([x[i + shift] for i in indices])


# Written from the published formulas, with x[0] = x[n + 1] = 0.
OBJECTIVES = {
    "4.1": lambda x, n: (
        sum((sum(x**k) - 1) ** 2 for k in (1, 2, 3))
        + sum((x[i - 1] ** 2 + x[i] ** 2 + x[i + 1] ** 2 - x[i] ** 3 - 1) ** 2 for i in range(1, n + 1))
    ),
    "4.4": lambda x, n: sum((-i - j + k + m) * x[i] * x[j] * x[k] * x[m] for i, j, k, m in subsets(n, 4)),
    "4.5": lambda x, n: sum(x**6) + sum(x[i] ** 3 * x[i + 1] ** 3 for i in range(1, n)),
    "4.6": lambda x, n: sum(a * b**2 * c * (a * c + a**2 + a * b + b * c) for a, b, c in combinations(x[1 : n + 1], 3)),
    "4.8": lambda x, n: (
        sum(i * x[i] ** 3 for i in range(1, n + 1)) + sum((i + j) * x[i] ** 3 * x[j] ** 3 for i, j in subsets(n, 2))
    ),
    "4.9": lambda x, n: sum((1 + triple(x, s)) * (1 + triple(x, s, n // 2)) - 1 for s in subsets(n // 2, 3)),
    "4.10": lambda x, n: sum(a * b + a**2 * b - b**3 - a**2 * b**2 for a, b in combinations(x[1 : n + 1], 2)),
    "5.1": lambda x, n: sum(x**4) + sum(triple(x, s) for s in subsets(n, 3)),
    "5.2": watson,
    "rosenbrock": lambda x, n: optimize.rosen(x[1:-1]),
    "broyden": broyden,
    "wood": lambda x, n: sum(wood(*x[i : i + 4]) for i in range(1, n - 2, 2)),
}
CONSTRAINTS = {
    **dict.fromkeys(("4.4", "4.5", "4.6", "4.7", "random-sphere"), (lambda x: [x @ x - 1], True)),
    **dict.fromkeys(("4.8", "4.11"), (lambda x: [1 - x @ x], False)),
    "4.9": (lambda x: [1 - sum(x[:4] ** 4), 1 - sum(x[4:] ** 4)], False),
    "4.10": (lambda x: 1 - x**2, False),
}


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("expanded", [False, True])
def test_objectives_match_their_formulas(name, expanded):
    for n in (find(name).least_n, 8):
        x, problem = np.random.default_rng(0).normal(size=n), build(name, n, expanded=expanded)
        assert problem.written.names == tuple(f"x{k + 1}" for k in range(n))
        assert problem.objective(x) == pytest.approx(OBJECTIVES[name](np.pad(x, 1), n), rel=1e-10)
        assert not expanded or len(problem.written.symbols.definitions) == 0


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_constraints_and_degrees(example):
    written, x = build(example.name, 8).written, np.random.default_rng(0).normal(size=8)
    formula, equality = CONSTRAINTS.get(example.number or example.name, (lambda _: [], False))
    np.testing.assert_allclose(written.expanded_constraints(x), formula(x))
    assert (written.equalities == equality).all()
    assert written.expanded_objective.degree == example.degree
    assert example.name in listing()


def local_minimum(problem, start, norm=None):
    """With a norm, over the unit spheres of that norm: one for each row of the start."""
    f, gradient = problem.objective, problem.objective.gradient()

    def value_and_slope(y):
        if norm is None:
            return f(y), gradient(y)
        rows = y.reshape(np.atleast_2d(start).shape)
        radii = np.linalg.norm(rows, norm, axis=1, keepdims=True)
        x = rows / radii
        slope = gradient(x).reshape(x.shape)
        return f(x), ((slope - (slope * x).sum(axis=1, keepdims=True) * x ** (norm - 1)) / radii).ravel()

    options = {"gtol": 1e-11, "ftol": 1e-14}
    return optimize.minimize(value_and_slope, np.ravel(start), jac=True, method="L-BFGS-B", options=options).fun


@pytest.mark.parametrize(
    ("name", "start", "norm", "best", "tolerance"),
    [
        ("4.1", np.array([0, 6, 5, 0, -4, 4, -4, 2, -5, 2, -4, -4, 0, 5, 6, 0]) / 10, None, 7.5586319, 1e-7),
        ("4.4", np.linspace(-1, 1, 50), 2, -140.4050778, 1e-7),
        ("4.5", (-1.0) ** np.arange(20), 2, 3.445712e-5, 1e-11),
        ("4.6", [-1, -1] + [0.2] * 18, 2, -0.382740, 1e-6),
        ("4.9", -np.ones((2, 10)), 4, -38.8839727, 1e-7),
    ],
)
def test_a_local_solve_reaches_the_best_known_value_at_the_papers_size(name, start, norm, best, tolerance):
    assert local_minimum(build(name), start, norm) == pytest.approx(best, abs=tolerance)


def test_known_optimisers_at_the_papers_sizes():
    assert build("4.8").objective(-np.eye(20)[-1]) == -20
    assert min(map(build("4.10").objective, 1 - 2 * np.tri(50))) == -1250
    assert build("5.1").objective(np.full(20, -42.75)) == -22266564.609375


@pytest.mark.parametrize(("n", "degree"), [(1, 2), (5, 2), (4, 4), (3, 6), (2, 10)])
def test_the_random_form_is_exactly_that_of_its_factor(n, degree):
    basis = list(combinations_with_replacement(range(1, n + 1), degree // 2))
    factor = np.empty((len(basis), len(basis)))
    dense.gram_factor(Instance(find("4.2"), n, degree, 3, False), 0, factor)
    truth = defaultdict(Fraction)
    for row in factor:
        for (a, p), (b, q) in ((s, t) for s in zip(basis, row, strict=True) for t in zip(basis, row, strict=True)):
            truth[tuple(sorted(a + b))] += Fraction(p) * Fraction(q)
    table = build("4.2", n, degree, instance=3).written.objective
    assert table.monomials.tolist() == [list(m) for m in combinations_with_replacement(range(n + 1), degree)]
    assert [Fraction(c) for c in table.coefficients[-len(truth) :]] == [truth[key] for key in sorted(truth)]


def test_the_random_form_over_several_panels_and_its_distribution():
    n, rng = 30, np.random.default_rng(0)
    factor, x = np.empty((465, 465)), rng.normal(size=n)
    dense.gram_factor(Instance(find("4.2"), n, 4, 0, False), 0, factor)
    table = build("4.2", n).written.objective
    top = table.monomials[:, 0] > 0
    assert table.where(top)(x)[0] == pytest.approx(np.sum((factor @ np.outer(x, x)[np.triu_indices(n)]) ** 2))
    for sample in (factor.ravel(), table.coefficients[~top], build("4.11").written.objective.coefficients):
        assert stats.kstest(sample, "norm").pvalue > 1e-3
    assert not np.array_equal(build("4.2", n, instance=1).written.objective.coefficients, table.coefficients)


@pytest.mark.parametrize(
    ("name", "n", "degree"), [("4.2", 46, 4), ("4.2", 20, 6), ("4.11", 46, 4), ("random-sphere", 46, 4)]
)
def test_shards_join_up_to_the_same_bits(name, n, degree):
    whole = build(name, n, degree).written
    for size in (2, 5):
        parts = []
        for rank in range(size):
            team = Team()
            team.rank, team.size = rank, size
            written = build(name, n, degree, team=team).written
            assert written.sharded
            assert len(written.objective.coefficients) == len(team.share(len(whole.objective.coefficients)))
            parts.append(written.objective)
        assert np.concatenate([part.coefficients for part in parts]).tobytes() == whole.objective.coefficients.tobytes()
        assert np.array_equal(np.concatenate([part.monomials for part in parts]), whole.objective.monomials)
    assert not whole.sharded
    assert not build(name, 5, degree, team=team).written.sharded


def test_real_ranks_and_threads_build_the_same_instance(mpi):
    script = (
        "import zlib; from mpi4py import MPI; from hpcpoly.examples import build;"
        "from hpcpoly.parallel.team import team_for; team = team_for(MPI.COMM_WORLD);"
        "parts = team.gather(build('4.2', 46, team=team).written.objective.coefficients.tobytes());"
        "team.rank or print(zlib.crc32(b''.join(parts)))"
    )
    assert int(mpi(2, "-c", script).stdout) == int(mpi(1, "-c", script, OMP_NUM_THREADS="2").stdout)


@pytest.mark.parametrize("name", ["sensors", "sparse-sensors"])
def test_sensors_have_no_residual_at_their_true_places(name):
    instance = Instance(find(name), 20, 4, 2, False)
    truth = (sensors.dense_network if name == "sensors" else sensors.sparse_network)(instance).sensors
    problem = build(name, 20, instance=2)
    assert problem.objective(truth) < 1e-28 < problem.objective(truth + 1e-6)
    assert 1e-9 < build(name, 20, instance=2, perturbed=True).objective(truth) < 0.1
    moved = dict(zip(problem.written.names, (truth + np.array([0.3, 0.4])).flat, strict=True))
    assert assess(name, 20, 2, moved, None, None) == {"rmsd": pytest.approx(0.5)}


@pytest.mark.parametrize("n", [1, 5, 200])
def test_trilateration_locates_the_sparse_network(n):
    network = sensors.sparse_network(Instance(find("sparse-sensors"), n, 4, 0, False))
    truth = np.concatenate((network.sensors, network.anchors))
    found = dict(enumerate(network.anchors, n))
    for sensor in dict.fromkeys(network.edges[:, 0].tolist()):
        near = network.edges[network.edges[:, 0] == sensor, 1]
        known = np.array([found[node] for node in near])
        levels = (known**2).sum(axis=1) - ((truth[near] - truth[sensor]) ** 2).sum(axis=1)
        found[sensor] = np.linalg.lstsq(2 * (known[1:] - known[0]), levels[1:] - levels[0])[0]
    np.testing.assert_allclose([found[sensor] for sensor in range(n)], network.sensors, atol=1e-9)
    assert len(network.edges) <= 4 * n


def test_the_stability_number_matches_brute_force():
    edges = set(map(tuple, formulas.graph(Instance(find("4.7"), 10, 4, 1, False)).tolist()))
    stable = (s for k in range(10, 0, -1) for s in combinations(range(10), k) if edges.isdisjoint(combinations(s, 2)))
    largest = next(stable)
    alpha, f = len(largest), build("4.7", 10, instance=1).objective
    assert alpha >= 5
    x = np.random.default_rng(0).normal(size=10)
    assert f(x) == pytest.approx(sum(x**4) + 2 * sum(x[i] ** 2 * x[j] ** 2 for i, j in edges))
    value = f(np.isin(range(10), largest) / alpha**0.5)
    extras = assess("4.7", 10, 1, None, value - 1e-9, value + 1e-9)
    assert extras == {"stability_number": alpha, "stability_upper_bound": alpha}
    assert assess("4.7", 10, 1, None, None, -1.0) == assess("4.4", None, 0, None, 1.0, 1.0) == {}


@pytest.mark.parametrize("name", ["rosenbrock", "broyden", "wood"])
def test_a_perturbed_chain_has_a_small_nonzero_minimum(name):
    start = np.full(6, -0.4 if name == "broyden" else 1.0)
    assert local_minimum(build(name, 6), start) == pytest.approx(0, abs=1e-9)
    assert 1e-4 < abs(local_minimum(build(name, 6, perturbed=True), start)) < 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("4.12", {}, "no example"),
        (4.1, {}, "string"),
        ("4.2", {"n": 0}, "at least 1"),
        ("4.2", {"n": 2.5}, "whole number"),
        ("4.2", {"degree": 3}, "even"),
        ("4.2", {"instance": -1}, "instance"),
        ("4.2", {"perturbed": True}, "no perturbed"),
        ("4.4", {"n": 3}, "at least 4"),
        ("4.4", {"degree": 6}, "always has degree 4"),
        ("4.4", {"instance": 1}, "not random"),
        ("4.9", {"n": 7}, "even"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        build(name, **options)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_huge_sizes_are_refused_before_any_work(example):
    with pytest.raises(TooLargeError, match="memory"):
        build(example.name, 10**14)
    if example.dense:
        for n, degree in ((2000, 4), (10**6, 1000), (2, 10**9)):
            with pytest.raises(TooLargeError):
                build(example.name, n, degree)


def test_the_catalogue_imports_no_numerical_library():
    script = "import sys, hpcpoly.examples; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
