"""Seeded problems whose optima are known by enumeration or by construction. Each gives (problem, optimum or None)."""

import itertools
import math
from contextlib import contextmanager, nullcontext
from functools import cache
from unittest import mock

import numpy as np
from scipy.optimize import linprog

import hpcpoly as hp
from hpcpoly.search.local_solver import LocalSolver
from hpcpoly.tuning import branching as tuning


@contextmanager
def only(*kinds, **numbers):
    """Trees of these kinds, ahead of any relaxation, with these other numbers in their tuning."""
    entry = {kind: 0.0 if kind in kinds else math.inf for kind in tuning.ENTRY_WORK}
    with mock.patch.multiple(tuning, ENTRY_WORK=entry, TREES_HEAD_START=1e9, **numbers):
        yield


def _polynomial(random, count, degree, terms, unit):
    """A function of numbers, arrays or variables. Some factors are brackets."""

    def factor():
        i, j, shift = *random.integers(count, size=2), random.integers(-2, 3)
        return (lambda x: x[i]) if random.random() < 0.7 else (lambda x: x[i] - 2 * x[j] + int(shift))

    products = [[factor() for _ in range(random.integers(1, degree + 1))] for _ in range(terms)]
    numbers = (random.integers(1, 30, terms) * random.choice([-unit, unit], terms)).tolist()
    return lambda x: sum(c * math.prod(f(x) for f in own) for c, own in zip(numbers, products, strict=True))


def discrete(seed, degree=3, most_rows=3):
    random = np.random.default_rng([seed, degree])
    x, ranges = [], []
    for k in range(random.integers(3, 7)):
        domain = random.choice(["binary", "spin", "integer"])
        first = int(random.integers(-20, 5))
        last = first + int(random.integers(1, 25 if math.prod(map(len, ranges)) < 500 else 4))
        bounds = {"lower": first, "upper": last} if domain == "integer" else {}
        x.append(hp.variables(f"x{k}", domain=str(domain), **bounds))
        ranges.append({"binary": (0, 1), "spin": (-1, 1)}.get(domain, range(first, last + 1)))
    grid = np.array(list(itertools.product(*ranges)), dtype=float).T
    objective, rows = _polynomial(random, len(x), degree, 8, random.choice([1.0, 0.1, 1e-3 * math.pi, 1e5])), []
    feasible = np.ones(grid.shape[1], dtype=bool)
    for _ in range(random.integers(most_rows + 1)):
        row = _polynomial(random, len(x), min(degree, 2), 4, 1.0)
        values, is_equality = row(grid), random.random() < 0.3
        level = float(random.choice(values)) + (random.random() < 0.2)
        rows.append(row(x) == level if is_equality else row(x) >= level)
        feasible &= values == level if is_equality else values >= level
    sense, values = str(random.choice(["min", "max"])), objective(grid)[feasible]
    return hp.Problem(objective(x) + 0 * sum(x), rows, sense), getattr(values, sense)() if len(values) else None


def planted(seed, degree=4, whole_share=0.3):
    """A constant, plus squares that vanish at a point, plus multiples of constraints that bind there."""
    random = np.random.default_rng([seed, degree, 1])
    count, size = int(random.integers(2, 5)), float(random.choice([1.0, 1.0, 8.0]))
    whole = random.random(count) < whole_share
    point = np.where(whole, random.integers(-3, 4, count), random.integers(-8, 9, count) / 8 * size)
    x = [
        hp.variables(f"x{k}", domain="integer" if whole[k] else "real", lower=-3 * size, upper=3 * size)
        for k in range(count)
    ]

    def vanishing(degree):
        p = _polynomial(random, count, degree, 3, 1 / 8)
        return p(x) - float(p(point))

    rows, optimum = [vanishing(2) for _ in range(random.integers(1, 3))], float(random.integers(-50, 50))
    squares = sum(vanishing(degree // 2) ** 2 for _ in range(count)) + sum((x - point) ** 2) / 4
    objective = optimum + squares + sum(int(random.integers(1, 4)) * row for row in rows)
    return hp.Problem(objective, [row >= 0 for row in rows]), optimum


def concave(seed):
    """Over a parallelepiped in free variables, none of which any one row bounds. Its minimum is at a corner."""
    random = np.random.default_rng([seed, 2])
    count = int(random.integers(2, 5))
    matrix = random.integers(1, 5, (count, count)) * random.choice([-1, 1], (count, count)) + 20 * np.eye(count)
    shape, slope = random.integers(-3, 4, (count, count)), random.integers(-9, 10, count)
    x, ends = hp.variables("x", count), np.sort(random.choice(180, (2, count), replace=False), axis=0) - 90
    corners = np.linalg.solve(matrix, np.array(list(itertools.product(*ends.T))).T)
    optimum = (slope @ corners - ((shape @ corners) ** 2).sum(axis=0)).min()
    return hp.Problem(slope @ x - x @ (shape.T @ shape) @ x, [matrix @ x >= ends[0], matrix @ x <= ends[1]]), optimum


def complementary(seed):
    """x ≥ 0, y = Mx + q ≥ 0 and x·y = 0, with no upper bounds. Each pattern of zeros is a linear program."""
    random = np.random.default_rng([seed, 3])
    count = int(random.integers(2, 6))
    matrix, shift = random.integers(-5, 6, (count, count)), random.integers(-4, 9, count)
    costs = random.integers(1, 9, 2 * count)
    x, y = hp.variables("x", count, lower=0), hp.variables("y", count, lower=0)
    values = []
    for pattern in itertools.product((0, 1), repeat=count):
        bounds = [(0, None if free else 0) for free in (*pattern, *(1 - p for p in pattern))]
        found = linprog(costs, A_eq=np.hstack((-matrix, np.eye(count))), b_eq=shift, bounds=bounds)
        values += [found.fun] * found.success
    rows = [y == matrix @ x + shift, x * y == 0]
    return hp.Problem(costs[:count] @ x + costs[count:] @ y, rows), min(values, default=None)


def ellipsoid(seed):
    """A convex quadratic, multiplied out, in integers that only the cutoff bounds."""
    random = np.random.default_rng([seed, 5])
    count = int(random.integers(2, 5))
    root = random.integers(-2, 3, (count, count))
    form, centre = root.T @ root + np.eye(count), random.uniform(-40, 40, count)
    x, slope = hp.variables("x", count, domain="integer"), np.round(-2 * form @ centre, 2)
    near = np.rint(centre) + np.array(list(itertools.product(range(-6, 7), repeat=count)))
    objective = sum(form[i, j] * x[i] * x[j] for i in range(count) for j in range(count)) + slope @ x
    return hp.Problem(objective), (((near @ form) * near).sum(axis=1) + near @ slope).min()


def decimals(seed):
    """A knapsack that is filled exactly in decimals, though not in doubles."""
    random = np.random.default_rng([seed, 6])
    tenths, values = random.integers(1, 40, 14), random.integers(1, 99, 14)
    grid, x = np.array(list(itertools.product((0, 1), repeat=14))), hp.variables("x", 14, domain="binary")
    total = int(tenths[:6].sum())
    problem = hp.Problem(values @ x + x[0] * x[1], [tenths / 10 @ x == total / 10], "max")
    return problem, (grid @ values + grid[:, 0] * grid[:, 1])[grid @ tenths == total].max()


def cut(seed, count=14):
    random = np.random.default_rng([seed, 4])
    weights, s = np.triu(random.integers(-5, 10, (count, count)), 1), hp.variables("s", count, domain="spin")
    signs = np.array(list(itertools.product((-1, 1), repeat=count)))
    return hp.Problem(s @ weights @ s), float(((signs @ weights) * signs).sum(axis=1).min())


# The kinds of node, and the problems for each.
FAMILIES = {
    "discrete": (["linear"], discrete),
    "planted": (["linear"], planted),
    "concave": (["linear"], concave),
    "complementary": (["linear"], complementary),
    "ellipsoid": (["linear"], ellipsoid),
    "decimals": (["linear"], decimals),
    "quadratic": (["semidefinite"], lambda seed: discrete(seed, 2)),
    "cut": (["semidefinite"], cut),
    "tables": (["tables"], lambda seed: discrete(seed, 4, 0)),
    "moments": (["moment"], lambda seed: planted(seed, whole_share=0)),
}


def check(family, seed, folder, comm=None, **options):
    """Solves one, and asserts that the answer is true, complete and verified."""
    kinds, make = FAMILIES[family]
    (problem, optimum), path = make(seed), folder / f"{family}-{seed}.h5"
    # Odd seeds do without multistart and most tightening, so that the tree must find the point, and must branch.
    bare = mock.patch.object(LocalSolver, "explore", return_value=[]) if seed % 2 else nullcontext()
    with bare, only(*kinds, **({"ROOT_TIGHTENINGS": 1, "ROUND_WORK": (0.002, 0.05)} if seed % 2 else {})):
        result = hp.solve(problem, comm=comm, branching="on", output=path, **options)
    if optimum is None:
        assert result.status == "infeasible", (family, seed, result)
    else:
        sign, unit = 1 if problem.sense == "min" else -1, max(1.0, abs(optimum))
        assert (result.status, result.bound_proven) == ("optimal", True), (family, seed, result)
        assert sign * (result.bound - optimum) <= 1e-12 * unit, (family, seed, result, optimum)
        assert abs(result.value - optimum) <= 1e-6 * unit, (family, seed, result, optimum)
    assert (verdict := hp.verify(path, problem)), (family, seed, verdict.message)
    return result


@cache
def knapsack(count=18):
    """One that takes some 3,000 linear nodes with 18 items, and 450 with 15."""
    random = np.random.default_rng(count)
    weights = random.integers(100, 1000, (3, count))
    values, x = weights.sum(axis=0) + random.integers(0, 90, count), hp.variables("x", count, domain="binary")
    grid, room = (np.arange(2**count)[:, None] >> np.arange(count)) & 1, weights.sum(axis=1) // 2
    optimum = (grid @ values + 50 * grid[:, 0] * grid[:, 1])[(grid @ weights.T <= room).all(axis=1)].max()
    return hp.Problem(values @ x + 50 * x[0] * x[1], [weights @ x <= room], "max"), float(optimum)
