"""The examples that a formula gives. Indices count from 0 here, and from 1 in the variables' names."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.examples.catalogue import Instance
from hpcpoly.examples.streams import Stream
from hpcpoly.modelling import Problem, array, sphere, variables
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table

TILT = 0.1


def unknowns(count: int) -> Any:
    return variables([f"x{k}" for k in range(1, count + 1)])


def least_squares(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    padded = np.concatenate(([0], x, [0]))
    sums = array([(x**k).sum() - 1 for k in (1, 2, 3)])
    return Problem(_squares(sums) + _squares(padded[:-2] ** 2 + x**2 + padded[2:] ** 2 - x**3 - 1))


def square_free(instance: Instance) -> Problem:
    x, subsets = unknowns(instance.n), _subsets(instance.n, 4)
    objective = Table.single(subsets + 1, subsets @ np.array([-1, -1, 1, 1], dtype=np.int32))
    return Problem.from_written(replace(Problem(0, sphere(x)).written, objective=objective))


def sextic_chain(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    return Problem((x**6).sum() + x[:-1] ** 3 @ x[1:] ** 3, sphere(x))


def sextic_triples(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    a, b, c = x[_subsets(instance.n, 3).T]
    return Problem((a**2 * b**2 * c**2 + a**3 * b**2 * c + a**2 * b**3 * c + a * b**3 * c**2).sum(), sphere(x))


def graph(instance: Instance) -> Ints:
    """Edges: each pair with probability 1/2, except within a random half of the vertices."""
    random, pairs = Stream(instance, "graph").generator(), _subsets(instance.n, 2)
    planted = random.permutation(instance.n) < instance.n // 2
    return pairs[(random.random(len(pairs)) < 0.5) & ~planted[pairs].all(axis=1)]


def stability(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    a, b = x[graph(instance).T]
    return Problem((x**4).sum() + (2 * a**2 * b**2).sum(), sphere(x))


def ball_sextic(instance: Instance) -> Problem:
    x, (i, j) = unknowns(instance.n), _subsets(instance.n, 2).T
    return Problem(np.arange(1, instance.n + 1) @ x**3 + (i + j + 2) @ (x[i] ** 3 * x[j] ** 3), x @ x <= 1)


def two_balls(instance: Instance) -> Problem:
    halves = unknowns(instance.n).reshape(2, -1)
    first, second = halves[:, _subsets(instance.n // 2, 3)].prod(axis=2)
    return Problem((first + second + first * second).sum(), (halves**4).sum(axis=1) <= 1)


def hypercube(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    a, b = x[_subsets(instance.n, 2).T]
    return Problem((a * b + a**2 * b - b**3 - a**2 * b**2).sum(), x**2 <= 1)


def scaling(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    return Problem((x**4).sum() + x[_subsets(instance.n, 3)].prod(axis=1).sum())


def watson(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    # Integer quotients round correctly, and alike on every machine; a library's pow need not.
    powers = np.array([[_power_of_ratio(i, 29, j) for j in range(instance.n)] for i in range(1, 30)])
    slopes = powers[:, :-1] * np.arange(1, instance.n)
    return Problem(_squares(slopes @ x[1:] - (powers @ x) ** 2 - 1) + x[0] ** 2 + (x[1] - x[0] ** 2 - 1) ** 2)


def rosenbrock(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    return _chain(instance, x, (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def broyden(instance: Instance) -> Problem:
    n, x = instance.n, unknowns(instance.n)
    padded = np.concatenate((np.zeros(5), x + x**2, [0]))
    band = sum(padded[5 + shift : 5 + shift + n] for shift in (-5, -4, -3, -2, -1, 1))
    return _chain(instance, x, _squares(2 * x + 5 * x**3 + 1 - band))


def wood(instance: Instance) -> Problem:
    x = unknowns(instance.n)
    a, b, c, d = x[:-3:2], x[1:-2:2], x[2:-1:2], x[3::2]
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return _chain(instance, x, (valleys + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2).sum())


def _chain(instance: Instance, x: Any, squares: Any) -> Problem:
    """Each chain outgrows every linear function with slopes below 1, so a tilted one keeps a finite minimum."""
    if not instance.perturbed:
        return Problem(squares)
    return Problem(squares + Stream(instance, "tilt").generator().uniform(-TILT, TILT, instance.n) @ x)


def _squares(residuals: Any) -> Any:
    return (residuals**2).sum()


def _subsets(n: int, size: int) -> Ints:
    """All i < j < ... below n, in order."""
    if n < size:
        return np.zeros((0, size), dtype=np.int32)
    return np.add(mono.of_degree(n - size + 1, size), np.arange(-1, size - 1), dtype=np.int32)


def _power_of_ratio(numerator: int, denominator: int, exponent: int) -> float:
    if numerator == denominator:
        return 1.0
    underflows = exponent * np.log2(denominator / numerator) > 1100
    return 0.0 if underflows else numerator**exponent / denominator**exponent


BUILDERS = {
    "least-squares": least_squares,
    "square-free": square_free,
    "sextic-chain": sextic_chain,
    "sextic-triples": sextic_triples,
    "stability": stability,
    "ball-sextic": ball_sextic,
    "two-balls": two_balls,
    "hypercube": hypercube,
    "scaling": scaling,
    "watson": watson,
    "rosenbrock": rosenbrock,
    "broyden": broyden,
    "wood": wood,
}
