"""Independent truth for the solver's tests: polynomials as dictionaries, and their relaxations solved by Clarabel.

A polynomial is {ascending variable numbers, from 1: coefficient}.
"""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import sparse

import hpcpoly as hp
from hpcpoly.checker import check
from hpcpoly.storage.certificate import certificate_arrays
from hpcpoly.storage.problem import checker_arrays

ONE = {(): 1}


def monomials(variables, degree, lowest=0):
    variables = range(1, variables + 1) if isinstance(variables, int) else variables
    return [term for d in range(lowest, degree + 1) for term in combinations_with_replacement(variables, d)]


def add(*polynomials):
    total = defaultdict(int)
    for polynomial in polynomials:
        for term, coefficient in polynomial.items():
            total[term] += coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def multiply(*polynomials):
    product = ONE
    for factor in polynomials:
        product = add(*({tuple(sorted(s + t)): a * b for t, b in factor.items()} for s, a in product.items()))
    return product


def degree_of(polynomial):
    return max(map(len, polynomial), default=0)


def exact_value(polynomial, point):
    return sum(Fraction(c) * math.prod(Fraction(point[v - 1]) for v in term) for term, c in polynomial.items())


def gaussian(random, terms):
    return {term: random.normal() for term in terms}


def powers(variables, degree, coefficient=1):
    return {(v,) * degree: coefficient for v in variables}


def ball(variables):
    return add(ONE, powers(variables, 2, -1))


@dataclass(frozen=True)
class Sample:
    """Minimise the objective where each inequality is ≥ 0 and each equality is 0."""

    n: int
    objective: dict
    inequalities: tuple = ()
    equalities: tuple = ()
    on_sphere: bool = False  # a form, with the unit sphere as its one equality

    def problem(self, sense="min", **declaration):
        """A maximisation has the negated objective."""
        x = hp.variables("x", self.n, **declaration)

        def built(polynomial):
            assert all(float(c) == c for c in polynomial.values())
            exponents = np.array([[term.count(v + 1) for v in range(self.n)] for term in polynomial])
            return hp.Polynomial.from_exponents(exponents, [float(c) for c in polynomial.values()], variables=x)

        constraints = [built(g) >= 0 for g in self.inequalities] + [built(h) == 0 for h in self.equalities]
        return hp.Problem(built(self.objective) * (1 if sense == "min" else -1), constraints, sense)

    def shuffled(self, random):
        numbers = [0, *(random.permutation(self.n) + 1).tolist()]

        def moved(polynomial):
            return {tuple(sorted(numbers[v] for v in term)): c for term, c in polynomial.items()}

        sides = {side: tuple(map(moved, getattr(self, side))) for side in ("inequalities", "equalities")}
        return replace(self, objective=moved(self.objective), **sides)

    def relaxation_value(self, order):
        """Minimise L(ν·f) where L(ν) = 1, over the linear functionals L with semidefinite moment matrices."""
        n, objective, normaliser = self.n, self.objective, ONE
        surplus, squares = order - degree_of(objective) // 2, powers(range(1, n + 1), 2)
        equalities = () if self.on_sphere else self.equalities
        if self.on_sphere:
            normaliser, objective = multiply(*[squares] * order), multiply(objective, *[squares] * surplus)
        elif not self.inequalities and not equalities:
            normaliser = multiply(*[add(ONE, squares)] * surplus)
            objective = multiply(objective, normaliser)
        places = {term: k for k, term in enumerate(monomials(n, 2 * order, 2 * order * self.on_sphere))}

        def functionals(polynomials):
            matrix = sparse.lil_array((len(polynomials), len(places)))
            for row, polynomial in enumerate(polynomials):
                for term, coefficient in polynomial.items():
                    matrix[row, places[term]] = coefficient
            return matrix

        rows = [normaliser] + [multiply(h, {t: 1}) for h in equalities for t in monomials(n, 2 * order - degree_of(h))]
        zeros, sizes = len(rows), []
        for g in (ONE, *self.inequalities):
            basis = monomials(n, order - (degree_of(g) + 1) // 2, order * self.on_sphere)
            sizes.append(len(basis))
            for j, right in enumerate(basis):
                rows += [multiply(g, {left: 1}, {right: 1 if left == right else 2**0.5}) for left in basis[: j + 1]]
        cost = functionals([objective]).toarray()[0]
        return conic_minimum(cost, functionals(rows), -np.eye(1, len(rows))[0], zeros, sizes)


def conic_minimum(cost, matrix, offset, zeros, sizes):
    """min costᵀy where matrix·y + offset is so many zeros, then semidefinite upper triangles, column by column."""
    clarabel = pytest.importorskip("clarabel")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(zeros), *(clarabel.PSDTriangleConeT(int(size)) for size in sizes)]
    quadratic = sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(quadratic, cost, -sparse.csc_matrix(matrix), offset, cones, settings).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return solution.obj_val


def random_sample(kind, n, degree=4, seed=0):
    random, variables = np.random.default_rng([seed, n, degree]), range(1, n + 1)
    if kind == "unconstrained":
        return Sample(n, add(gaussian(random, monomials(n, degree - 1)), powers(variables, degree)))
    if kind == "sphere":
        return Sample(n, gaussian(random, monomials(n, degree, degree)), (), (ball(variables),), on_sphere=True)
    objective = gaussian(random, monomials(n, degree))
    # The origin is feasible, and well inside each inequality.
    quadric = gaussian(random, monomials(n, 2, 1))
    constraints = {
        "ball": ([ball(variables)], []),
        "box": ([ball([v]) for v in variables], []),
        "cut-ball": ([ball(variables), add(quadric, {(): 0.25})], []),
        "surface": ([ball(variables)], [quadric]),
        "spin": ([], [ball([v]) for v in variables]),
    }
    return Sample(n, objective, *map(tuple, constraints[kind]))


def close_to(expected, tolerance=1e-6):
    """In the sense of the solver's gap: relative above 1, and absolute below."""
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


def coordinates(result):
    return np.array([list(point.values()) for point in result.points])


def assert_same_points(found, expected, tolerance=1e-5):
    distances = np.abs(np.asarray(found)[:, None] - np.asarray(expected)[None]).max(axis=2)
    assert len(found) == len(expected) and distances.min(axis=0).max() < tolerance, found


def expectations(folder):
    with open(folder / "expected.csv", encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def verdict_on(problem, certificate, exact=False):
    """The checker's, on the arrays that a file would hold."""
    arrays = {name: getattr(array, "values", array) for name, array in certificate_arrays(certificate, "").items()}
    return check(checker_arrays(problem.written), arrays, exact)
