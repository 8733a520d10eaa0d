"""No bound that the checker shows lies above a feasible value, with no tolerance; and it is tight."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from checker.by_hand import BINARY, CASES, INF, INTEGER, ONE, SPIN, X, Y, block, certificate, problem, value

from hpcpoly.checker import check, semidefinite, written_bound


def basis_of(n, degree):
    return [m for d in range(degree + 1) for m in combinations_with_replacement(range(1, n + 1), d)]


def quadratic_form(basis, gram, centres=None, scales=None):
    """vᵀXv in the variables x = centre + scale·u, rounded to doubles."""
    result = defaultdict(Fraction)
    for (i, a), (j, b) in product(enumerate(basis), repeat=2):
        choices = [
            [((u,), 1 / Fraction(scales[u - 1])), ((), -Fraction(centres[u - 1]) / Fraction(scales[u - 1]))]
            if scales is not None
            else [((u,), 1)]
            for u in a + b
        ]
        for factors in product(*choices):
            monomial = tuple(sorted(x for m, _ in factors for x in m))
            result[monomial] += Fraction(gram[i, j]) * math.prod(c for _, c in factors)
    return {m: float(c) for m, c in result.items()}


@pytest.mark.parametrize("seed", range(12))
def test_planted_minimum(seed, monkeypatch):
    """γ passes through the minimum in steps down to the size of rounding errors."""
    monkeypatch.setattr(semidefinite, "FALLBACK_STEPS", 0)
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    basis, point = basis_of(n, 2), rng.uniform(-1, 1, n)
    centres, scales = rng.uniform(-1, 1, n), rng.uniform(0.5, 2, n)
    moments = np.array([float(value({m: 1}, point)) for m in basis])
    factor = rng.normal(size=(3 * len(basis), len(basis)))
    factor[:, 0] -= factor @ moments
    gram = factor.T @ factor * 10.0 ** rng.integers(-100, 100)
    f = quadratic_form(basis, gram, centres, scales)
    feasible = value(f, centres + scales * point)
    given = problem(n, f)
    for gap in [sign * 10.0**-k for k in (8, 12, 13, 14, 15, 16, 17) for sign in (1, -1)]:
        moved = gram.copy()
        moved[0, 0] += gap * gram.max()
        proof = certificate(n, -gap * gram.max(), [block(basis, moved)], centres=centres, scales=scales)
        rounded, exact = check(given, proof), check(given, proof, exact=True)
        assert rounded.bound <= exact.bound <= feasible
        assert rounded.valid or gap < 1e-8


@pytest.mark.parametrize("order", [2, 10, 30])
def test_the_floating_point_test_needs_little_margin(order, monkeypatch):
    monkeypatch.setattr(semidefinite, "FALLBACK_STEPS", 0)
    rng = np.random.default_rng(order)
    basis, scales = basis_of(order - 1, 1), 2.0 ** rng.integers(-200, 200, order)
    singular = np.ones((order, order))
    for margin, valid in (2 * (order + 4) * 2.0**-53 * order, True), (-(2.0**-53), False):
        gram = (singular + margin * np.eye(order)) * np.outer(scales, scales)
        given = problem(order - 1, quadratic_form(basis, gram))
        assert check(given, certificate(order - 1, 0, [block(basis, gram)])).valid == valid


@pytest.mark.parametrize("seed", range(30))
def test_exact_elimination_of_singular_matrices(seed):
    rng = np.random.default_rng(seed)
    basis, factor = basis_of(5, 1), rng.integers(-1, 2, (rng.integers(1, 6), 6))
    gram = (factor.T @ factor).astype(float)
    for lowered in 0, 2.0**-45:
        gram -= lowered * np.eye(6)
        verdict = check(problem(5, quadratic_form(basis, gram)), certificate(5, 0, [block(basis, gram)]), exact=True)
        assert verdict.valid == (lowered == 0)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[2] < INF])
def test_random_changes_never_prove_too_much(name):
    given, proof, minimum = CASES[name]
    rng = np.random.default_rng(len(name))
    keys = [key for key, array in proof.items() if array.size and key != "claim"]
    for trial in range(100):
        changed = dict(proof)
        for key in rng.choice(keys, rng.integers(1, 4)):
            array = changed[key] = changed[key].copy()
            steps = [-2, -1, 1, 2] + [1e-16, -1e-15, 0.25, -0.25, 1e300, 5e-324] * (array.dtype.kind == "f")
            array.flat[rng.integers(array.size)] += rng.choice(steps)
        verdict = check(given, changed, exact=bool(trial % 2))
        assert verdict.bound <= minimum
        assert verdict.valid == (verdict.bound >= changed["bound"])


@pytest.mark.parametrize("seed", range(20))
def test_bound_steps_never_cut_off_a_feasible_point(seed):
    """Fact 0 holds at the point; fact 6 is the derived upper bound of x."""
    rng = np.random.default_rng(seed)
    point = rng.integers(-8, 9, 2) / 4
    fact = {m: float(rng.integers(-3, 4)) for m in basis_of(2, 3)[1:] if rng.random() < 0.4} | {(1, 1, 1): -4.0}
    fact[ONE] = -float(value(fact, point))
    given = problem(2, {X: -1}, ge=[fact], box=[(-2, 2)] * 2)
    declared = [(0, 1, -1, 1, 1, -2), (0, 1, 1, 2, 1, 2), (0, 2, -1, 3, 1, -2), (0, 2, 1, 4, 1, 2)]
    for t in [point[0] - 1, point[0] - 1e-9, 100]:
        steps = [*declared, (1, 1, 1, 0, 1, t)]
        proof = certificate(2, -min(t, 2), [block([ONE], [[1]], [6])], bounds=steps)
        assert check(given, proof).valid == (t == 100)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (problem(2, {(3, 3): 100, (4, 4): 0.1}, definitions=[{Y: 1, (1, 1): -1}, {X: 1, ONE: -0.3}]), 0),
        (problem(1, {(1, 1, 2, 2): 0.1, (3,): 3}, definitions=[{X: 1, ONE: 1}, {(2, 2, 2, 2): 1e-300}]), 0),
        (problem(1, {(1, 1, 2): 1}, constants=[Fraction(1, 10**400)]), 0),
        (problem(1, {(1, 1): -0.1, ONE: 0.7}, sense="max"), -0.7),
        (problem(1, {(1, 1, 1): 1}, box=[(-2, INF)]), -8),
        (problem(3, {X: -1, Y: 1, (3,): 1}, box=[(-9, 9), (-9, 9), (0.5, 3)], domains=[BINARY, SPIN, INTEGER]), -1),
        (problem(0, {(1,): 1}, constants=[Fraction(1, 10)]), math.nextafter(0.1, 0)),
        (problem(2, {(1, 2): 1}, box=[(0, 0), (-INF, INF)]), 0),
        (problem(1, {(2,): 1, ONE: 2}, definitions=[{}]), 2),
        (problem(1, {}), 0),
        (problem(1, {(1, 1): 1, X: 1}), -INF),
        (problem(1, {(1, 1): -1}, box=[(0, 1e200)]), -INF),
        (problem(1, {(2,): 1}), -INF),
    ],
)
def test_written_bound(given, expected):
    assert written_bound(given) == expected


@pytest.mark.parametrize("seed", range(60))
def test_written_bound_is_below_every_value(seed):
    rng = np.random.default_rng(seed)
    size = [1, 1, 1e-80, 1e40][seed % 4]

    def random_polynomial(symbols):
        return {tuple(sorted(rng.integers(1, symbols + 1, rng.integers(4)))): rng.normal() for _ in range(3)}

    lower = rng.normal(size=2) * size
    box = list(zip(lower, lower + (seed % 3 == 0) * rng.random(2) * 2 * size, strict=True))
    third, definitions, f = Fraction(-1, 3), [random_polynomial(3), random_polynomial(4)], random_polynomial(5)
    bound = written_bound(problem(2, f, box=box, constants=[third], definitions=definitions))
    for point in product(*[(low, np.clip(0, low, high), high) for low, high in box]):
        symbols = [*point, third]
        for definition in definitions:
            symbols.append(value(definition, symbols))
        assert bound <= value(f, symbols)
    if size == 1 and seed % 3:
        assert bound == pytest.approx(float(value(f, symbols)), rel=1e-9)
