"""Problems and certificates in the checker's layout, from dictionaries {monomial: coefficient}."""

import math
from fractions import Fraction

import numpy as np

BINARY, SPIN, INTEGER = 1, 2, 3
INF = math.inf


def rows(monomials):
    width = max([1, *map(len, monomials)])
    return np.array([[0] * (width - len(m)) + sorted(m) for m in monomials], dtype=np.int32).reshape(-1, width)


def problem(n, objective, ge=(), eq=(), box=None, domains=None, sense="min", constants=(), definitions=()):
    """The inequalities come first among the facts, then the equalities."""
    lower, upper = np.array(box or [(-INF, INF)] * n, dtype=float).reshape(-1, 2).T
    arrays = {
        "sense": np.array(sense.encode()),
        "domains": np.array(domains or [0] * n, dtype=np.int8),
        "lower": lower,
        "upper": upper,
        "equalities": np.array([False] * len(ge) + [True] * len(eq), dtype=bool),
        "constants": np.array([f"{c.numerator:x}/{c.denominator:x}" for c in constants], dtype="S"),
    }
    for name, table in {"objective": [objective], "constraints": [*ge, *eq], "definitions": definitions}.items():
        arrays[f"{name}/offsets"] = np.cumsum([0, *map(len, table)])
        arrays[f"{name}/monomials"] = rows([m for p in table for m in p])
        arrays[f"{name}/coefficients"] = np.array([c for p in table for c in p.values()], dtype=float)
    return arrays


def block(basis, gram, facts=(), shifts=None, ball=-1):
    return basis, np.array(gram, dtype=float), [*facts, -1, -1][:2], shifts or [0] * len(basis), ball


def scalar(value, *facts):
    return block([()], [[value]], facts)


def certificate(n, gamma, blocks=(), free=(), bound=None, claim="bound", weight=1, sphere=-1, power=0, **steps):
    """`free` lists (fact, monomial, coefficient), and `bounds` lists (round, variable, side, fact, sign, value)."""
    bases, grams, facts, shifts, balls = zip(*blocks, strict=True) if blocks else [()] * 5
    bounds = steps.get("bounds", ())
    fields = {
        "derivation/eliminations": np.array(steps.get("eliminations", ()), dtype=int).reshape(-1, 2),
        "derivation/bound_steps": np.array([step[:5] for step in bounds], dtype=int).reshape(-1, 5),
        "derivation/bound_values": np.array([step[5] for step in bounds], dtype=float),
        "derivation/centres": np.array(steps.get("centres", [0] * n), dtype=float),
        "derivation/scales": np.array(steps.get("scales", [1] * n), dtype=float),
        "derivation/power_rules": np.array(steps.get("rules", ()), dtype=int).reshape(-1, 2),
        "gamma": np.array(float(gamma)),
        "weight": np.array(float(weight)),
        "sphere_fact": np.array(sphere),
        "power": np.array(power),
        "multiplier_variables": np.array(steps.get("multiplier", ()), dtype=int),
        "block_offsets": np.cumsum([0, *map(len, bases)]),
        "block_facts": np.array(facts, dtype=int).reshape(-1, 2),
        "block_balls": np.array(balls, dtype=int),
        "basis": rows([m for basis in bases for m in basis]),
        "shifts": np.array([shift for part in shifts for shift in part], dtype=float),
        "free_facts": np.array([term[0] for term in free], dtype=int),
        "free_monomials": rows([term[1] for term in free]),
        "entries": np.concatenate([[float(term[2]) for term in free], *(x[np.triu_indices(len(x))] for x in grams)]),
    }
    head = {"claim": np.array(claim.encode()), "bound": np.array(float(gamma if bound is None else bound))}
    return head | {f"identity/{name}": array for name, array in fields.items()}


def value(polynomial, point):
    return sum(Fraction(c) * math.prod(Fraction(point[x - 1]) for x in m) for m, c in polynomial.items())


ONE, X, Y, Z, XX, XY, YY = (), (1,), (2,), (3,), (1, 1), (1, 2), (2, 2)
DISC = {ONE: 1, XX: -1, YY: -1}
MINUS, PLUS = [[1, -1], [-1, 1]], [[1, 1], [1, 1]]  # (a − b)² and (a + b)²

# name: (problem, certificate, the true minimum of the minimised objective)
CASES = {
    "singular square": (problem(1, {XX: 1, X: -2, ONE: 4}), certificate(1, 3, [block([ONE, X], MINUS)]), 3),
    "margin": (
        problem(1, {XX: 1, X: -2, ONE: 4}),
        certificate(1, 3 - 1e-9, [block([ONE, X], [[1 + 1e-9, -1], [-1, 1]])]),
        3,
    ),
    "maximum": (problem(1, {XX: -1, X: 2}, sense="max"), certificate(1, -1, [block([ONE, X], MINUS)]), -1),
    # 3·3·(x − 1/3)² = (3x − 1)²
    "constants and definitions": (
        problem(1, {(3, 3): 3, ONE: 2}, constants=[Fraction(-1, 3)], definitions=[{X: 1, (2,): 1}]),
        certificate(1, 2, [block([ONE, X], [[1, -3], [-3, 9]])], weight=3),
        2,
    ),
    "disc": (
        problem(2, {X: 2}, ge=[DISC]),
        certificate(2, -2, [block([ONE, X], PLUS), block([Y], [[1]]), scalar(1, 0)]),
        -2,
    ),
    "circle": (
        problem(2, {X: 2}, eq=[DISC]),
        certificate(2, -2, [block([ONE, X], PLUS), block([Y], [[1]])], free=[(0, ONE, 1)]),
        -2,
    ),
    "product of bounds": (problem(1, {XX: -1}, box=[(-1, 1)]), certificate(1, -1, [scalar(1, 0, 1)]), -1),
    "fixed variable": (
        problem(2, {XY: 1}, box=[(3, 3), (2, INF)]),
        certificate(2, 6, [scalar(3, 1)], eliminations=[(1, 0)]),
        6,
    ),
    # x = y + 1, y = z/3: x² + 2x = (z + 6)²/9 − 1
    "chain of equalities": (
        problem(3, {XX: 1, X: 2}, eq=[{X: 1, Y: -1, ONE: -1}, {Y: 3, Z: -1}]),
        certificate(3, -1, [block([ONE, Z], [[36, 6], [6, 1]])], weight=9, eliminations=[(1, 0), (2, 1)]),
        -1,
    ),
    # z = 2y, and y ≥ x² − 2x
    "epigraph": (
        problem(3, {Z: 1}, ge=[{Y: 1, XX: -1, X: 2}], eq=[{Z: 1, Y: -2}]),
        certificate(3, -2, [block([ONE, X], 2 * np.array(MINUS))], eliminations=[(3, 1), (2, 0)]),
        -2,
    ),
    # |x| ≤ 2 from a square, then y ≤ 6 from y ≤ x² − x; fact 5 is 6 − y
    "two rounds of bounds": (
        problem(2, {Y: -1}, ge=[{ONE: 4, XX: -1}, {XX: 1, X: -1, Y: -1}]),
        certificate(2, -6, [scalar(1, 5)], bounds=[(0, 1, -1, 0, 1, -2), (0, 1, 1, 0, 1, 2), (1, 2, 1, 1, 1, 6)]),
        -6,
    ),
    "bound from a negated equality": (
        problem(2, {X: -1}, eq=[{XX: 1, YY: 1, Y: -2}]),
        certificate(2, -1, [scalar(1, 2)], bounds=[(0, 1, 1, 0, -1, 1)]),
        -1,
    ),
    # x = 3 + 2u, and the whole of f − γ = 2u is paid for over |u| ≤ 1
    "residual over a box": (
        problem(1, {X: 1}, box=[(1, 5)]),
        certificate(1, 3, bound=1, bounds=[(0, 1, -1, 0, 1, 1), (0, 1, 1, 1, 1, 5)], centres=[3], scales=[2]),
        1,
    ),
    "shift over a box": (
        problem(1, {XX: -1}, box=[(-2, 1)]),
        certificate(1, 0, [block([X], [[1]], shifts=[2])], bound=-8, bounds=[(0, 1, -1, 0, 1, -2), (0, 1, 1, 1, 1, 1)]),
        -4,
    ),
    # x²y² is at most 1 on the ellipse x² + 4y² ≤ 4
    "shift over a ball": (
        problem(2, {(1, 1, 2, 2): -1}, ge=[{ONE: 4, XX: -1, YY: -4}]),
        certificate(2, 0, [block([XY], [[0]], shifts=[1], ball=0)], bound=-2),
        -1,
    ),
    "shift with a multiplier, over a negated sphere": (
        problem(2, {XX: -3, (1, 1, 2, 2): 1}, ge=[{ONE: 3, YY: -1}], eq=[{ONE: -1, XX: 1, YY: 1}]),
        certificate(2, 0, [block([X], [[0]], [0], shifts=[1], ball=1)], bound=-3),
        -3,
    ),
    # (1 − x − y)² = 1 − x − y + 2xy
    "binary": (
        problem(2, {X: -1, Y: -1, XY: 2}, domains=[BINARY] * 2),
        certificate(2, -1, [block([ONE, X, Y], np.outer([1, -1, -1], [1, -1, -1]))], rules=[(1, 0), (2, 1)]),
        -1,
    ),
    "binary as spin": (
        problem(1, {(1, 1, 1): 4}, domains=[BINARY]),
        certificate(1, 0, [block([ONE, X], PLUS)], centres=[0.5], scales=[0.5], rules=[(1, 0)]),
        0,
    ),
    "spin": (
        problem(2, {(1, 1, 1, 2): 2}, domains=[SPIN] * 2),
        certificate(2, -2, [block([X, Y], PLUS)], rules=[(1, 0), (2, 1)]),
        -2,
    ),
    "integer": (
        problem(1, {XX: 1, X: -3}, box=[(0.5, 2.5)], domains=[INTEGER]),
        certificate(1, -2, free=[(2, ONE, 1)]),
        -2,
    ),
    # (1 + x²)·(x² + 5 − 5) = x² + x⁴
    "multiplier": (
        problem(1, {XX: 1, ONE: 5}),
        certificate(1, 5, [block([X, XX], np.eye(2))], power=1, multiplier=[1]),
        5,
    ),
    # s = (x² + y²)/4: (1 + 2)·s² + xy·s = s·(3x² + 4xy + 3y²)/4, which is (x² + y²)·(3x² + 4xy + 3y²)/16
    "sphere": (
        problem(2, {XY: 1, ONE: 1}, eq=[{XX: 1, YY: 1, ONE: -4}]),
        certificate(2, -2, [block([XX, XY, YY], [[3, 2, 0], [2, 6, 2], [0, 2, 3]])], weight=16, sphere=0, power=2),
        -1,
    ),
    # −1 = (1 − x² − y²) + 2·(x − 1.5) + (x − 1)² + y²
    "infeasible": (
        problem(2, {(1, 1, 1): 1}, ge=[DISC, {X: 1, ONE: -1.5}]),
        certificate(2, 1, [block([ONE, X], MINUS), block([Y], [[1]]), scalar(1, 0), scalar(2, 1)], claim="infeasible"),
        INF,
    ),
    "no integer in the range": (
        problem(1, {X: 1}, box=[(0.25, 0.75)], domains=[INTEGER]),
        certificate(1, 1, free=[(2, ONE, -1)], claim="infeasible"),
        INF,
    ),
    "written form alone": (
        problem(1, {(2, 2): 1, ONE: 3}, definitions=[{X: 0.1, ONE: -1}]),
        {"claim": np.array(b"bound"), "bound": np.array(3.0)},
        3,
    ),
}
