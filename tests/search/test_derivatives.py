from fractions import Fraction

import numpy as np
import pytest
import sympy

from hpcpoly.formats.reading import parse_text
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.dense_evaluator import DenseEvaluator
from hpcpoly.search.evaluator import PointEvaluator


@pytest.mark.parametrize("sparse", [False, True])
def test_circuit_with_nested_definitions_matches_sympy(sparse):
    x, y, z = variables = sympy.symbols("x y z")
    inner = y - x**2
    outer = 2 * inner**2 + z * inner - 1
    truth = sympy.Matrix([outer**2 * x + 3, x * y * z + x * y**2 - inner])
    definitions = Table.from_dicts([{(2,): 1, (1, 1): -1}, {(4, 4): 2, (3, 4): 1, (): -1}])
    table = Table.from_dicts([{(1, 5, 5): 1, (): 3}, {(1, 2, 3): 1, (1, 2, 2): 1, (4,): -1}])
    circuit, point, weights = Circuit(3, table, definitions), np.array([0.3, -1.2, 0.7]), np.array([2.0, -3.0])

    def at_point(matrix):
        return np.array(matrix.subs(zip(variables, point, strict=True)), dtype=float)

    def dense(matrix):
        return matrix.toarray() if sparse else matrix

    values, gradients = circuit.gradients(point[None], weights[None])
    assert np.allclose(values[0], at_point(truth).ravel())
    assert np.allclose(gradients[0], weights @ at_point(truth.jacobian(variables)))
    hessian = sympy.hessian(2 * truth[0] - 3 * truth[1], variables)
    assert np.allclose(dense(circuit.hessian(point, weights, sparse)), at_point(hessian))
    plain = Circuit(3, Table.from_dicts([{(1, 2, 2): 1, (3,): 4}]))
    assert np.allclose(
        dense(plain.jacobian(point, sparse)), at_point(sympy.Matrix([x * y**2 + 4 * z]).jacobian(variables))
    )


@pytest.mark.parametrize(("degree", "dtype", "error"), [(2, float, 1e-7), (5, float, 1e-7), (4, np.float32, 1e-4)])
@pytest.mark.parametrize("part", [slice(None), slice(11, 23)])
def test_staircase_matches_finite_differences(degree, dtype, error, part):
    rng = np.random.default_rng(degree)
    monomials = mono.up_to_degree(6, degree)[part]
    table, points = Table.single(monomials, rng.normal(size=len(monomials))), rng.uniform(-1, 1, (3, 6))
    values, gradients = DenseEvaluator(table, 6, dtype)(points)
    differences = [[(table(p + step) - table(p - step))[0] / 2e-6 for step in 1e-6 * np.eye(6)] for p in points]
    assert np.allclose(values, [table(point)[0] for point in points], rtol=0, atol=error)
    assert np.allclose(gradients, differences, rtol=0, atol=error)


def judged(text, *x):
    problem = parse_text(text)
    return PointEvaluator(problem, presolve(problem, Team()), Team()).at_original_point(np.array(x))


def test_cancellation_does_not_fake_a_low_value():
    x, y = 1e8 + 0.1, 1e8 + 0.3
    exact = (Fraction(x) - Fraction(y)) ** 2 + Fraction(x) / 3 - Fraction(y) / 3
    assert judged("minimize x^2 - 2*x*y + y^2 + x/3 - y/3", x, y).value == pytest.approx(float(exact), abs=1e-14)


def test_a_value_that_cannot_be_told_is_refused():
    assert judged("minimize x^4 - 2*x^2*y^2 + y^4", 1.1e20, 1.1e20).violation == np.inf


def test_violation_is_relative_to_the_terms():
    assert judged("minimize x subject to x^2 <= 100", 10.01).violation == pytest.approx(0.2001 / 200.2001)
    assert judged("minimize x subject to 1e-9*x^3 >= 0", -0.1).violation == pytest.approx(1e-3)


def test_large_terms_do_not_excuse_a_violation_beyond_the_constant():
    assert judged("minimize x subject to x^2 - (x + 1)*(x - 1) + x^3 - x^2*x <= 0.5", 1e4).violation == 1
