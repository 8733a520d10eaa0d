"""The fast forms of a large dense polynomial, against sums over its terms."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from hpcpoly.parallel import pool
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial import norms
from hpcpoly.polynomial.table import Table
from hpcpoly.search import double_double as dd
from hpcpoly.search import run_derivatives
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.dense_evaluator import DenseEvaluator

SIZES = [(210, 2), (50, 3), (27, 4), (18, 5)]


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(run_derivatives, "_TERMS_PER_PIECE", 3000)
    monkeypatch.setattr(pool, "LEAST_SHARE", 1000)


def sample(n, degree, gaps=0.02):
    rng, monomials = np.random.default_rng(n), mono.up_to_degree(n, degree)
    monomials = monomials[rng.random(len(monomials)) >= gaps]
    table = Table.single(monomials, rng.normal(size=len(monomials)))
    assert table.runs
    return table, rng.uniform(0.5, 1.2, n) * rng.choice([-1, 1], n)


def derivatives(table, x):
    symbols, rows = np.append(1.0, x), table.monomials
    terms = table.coefficients * symbols[rows].prod(axis=1)
    gradient, half = np.zeros(len(symbols)), np.zeros((len(symbols),) * 2)
    for column in rows.T:
        np.add.at(gradient, column, terms / symbols[column])
    for a, b in combinations(rows.T, 2):
        np.add.at(half, (a, b), terms / symbols[a] / symbols[b])
    return terms.sum(), gradient[1:], (half + half.T)[1:, 1:]


@pytest.mark.parametrize(("n", "degree"), SIZES)
def test_derivatives_by_runs_and_by_panels(n, degree):
    table, x = sample(n, degree)
    value, gradient, hessian = derivatives(table, x)
    circuit = Circuit(n, table)
    np.testing.assert_allclose(np.append(*circuit.gradient(x)), np.append(value, gradient), atol=1e-10)
    np.testing.assert_allclose(circuit.hessian(x, np.array([-2.0]), False), -2 * hessian, atol=1e-10)
    for dtype, error in ((np.float64, 1e-10), (np.float32, 1e-3)):
        values, gradients = DenseEvaluator(table, n, dtype)(np.vstack([*[-x] * 9, x]))
        np.testing.assert_allclose(np.append(values[-1], gradients[-1]), np.append(value, gradient), atol=error)


def test_no_bit_depends_on_the_threads_or_on_other_points():
    table, x = sample(27, 4)
    points, circuit = np.random.default_rng(0).normal(size=(19, 27)), Circuit(27, table)

    def everything():
        rough = DenseEvaluator(table, 27, np.float32)(points)
        exact = dd.evaluated(table, dd.at(x))
        return [*rough, *circuit.gradient(x), circuit.hessian(x, np.ones(1), False), exact]

    alone = everything()
    with pool.kernel_threads(3):
        assert all(map(np.array_equal, everything(), alone))
    values, gradients = DenseEvaluator(table, 27, np.float32)(points[13:14])
    assert values[0] == alone[0][13] and np.array_equal(gradients[0], alone[1][13])


def test_double_double_by_runs_matches_rationals():
    table, x = sample(27, 4)
    symbols = dd.at(x)
    symbols[dd.LOW, 1:] = 1e-17 * x[::-1]
    symbols[dd.DEEP_SIZE, 1:] += 3.0
    exact = [Fraction(high) + Fraction(low) for high, low in symbols[:2].T]
    terms = [
        Fraction(number) * exact[a] * exact[b] * exact[c] * exact[d]
        for number, (a, b, c, d) in zip(table.coefficients, table.monomials.tolist(), strict=True)
    ]
    high, low, size, deep_size = dd.evaluated(table, symbols)[:, 0]
    assert abs(Fraction(high) + Fraction(low) - sum(terms)) <= dd.PRECISION * size
    sizes = np.abs(np.array(terms, dtype=float))
    hidden = np.append(0.0, 3 / abs(x))[table.monomials].sum(axis=1)
    assert (size, deep_size) == pytest.approx((sizes.sum(), sizes @ (1 + hidden)), rel=1e-12)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("n", "degree"), SIZES)
def test_norms(n, degree, shuffled):
    table, x = sample(n, degree)
    if shuffled:
        order = np.random.default_rng(0).permutation(len(table.coefficients))
        table = Table.single(table.monomials[order], table.coefficients[order])
    assert (table.runs is None) == (not table.is_ordered) == shuffled
    by_degree, powers, squares = np.zeros(degree + 2), np.zeros((n, degree + 2)), 0.0
    for row, number in zip(table.monomials.tolist(), table.coefficients, strict=True):
        factors = [v - 1 for v in row if v]
        by_degree[len(factors)] += abs(number)
        squares += (number * x[factors].prod()) ** 2 * bool(factors)
        if len(set(factors)) == 1:
            powers[factors[0], len(factors)] = number
    np.testing.assert_allclose(norms.norms_by_degree(table, degree + 1), by_degree)
    np.testing.assert_array_equal(norms.pure_powers(table, n, degree + 1), powers)
    assert norms.sum_of_squared_terms(table, x) == pytest.approx(squares)


def test_runs_that_overlap_are_not_in_order():
    monomials = mono.up_to_degree(27, 4)
    table = Table.single(np.vstack((monomials[:20], monomials[19:])), np.ones(len(monomials) + 1))
    assert table.runs and not table.is_ordered
    assert sorted(table.merged().coefficients)[-2:] == [1, 2]


def test_sharded_search_reaches_the_same_stationary_point(mpi):
    script = """
from mpi4py import MPI
from hpcpoly.examples import build
from hpcpoly.parallel.team import team_for
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings

team = team_for(MPI.COMM_WORLD)
problem = build("4.2", 46, team=team).written
search = Search(problem, presolve(problem, team), team, Settings())
search.deepen(0)
team.rank or print(search.value, *search.points[0].x)
"""
    alone, shared = (np.array(mpi(ranks, "-c", script).stdout.split(), dtype=float) for ranks in (1, 2))
    np.testing.assert_allclose(shared, alone, rtol=0, atol=1e-14)
