"""Builds the lifting of a stated problem, and tests the record that comes with it."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from hpcpoly.checker.angles import arc_holds
from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.limits import allow, require, spend
from hpcpoly.checker.polynomials import Monomial
from hpcpoly.checker.ranges import require_bounds
from hpcpoly.checker.reading import BINARY, REAL, Arrays, Curve, Presolve, Problem, Table, doubles, integers
from hpcpoly.checker.stated import (
    ABS,
    MAX,
    MAX_PART,
    MIN,
    POWER,
    QUOTIENT,
    SEMIDEFINITE,
    SWITCH,
    Angle,
    Operation,
    Stated,
)

Written = list[tuple[Monomial, float]]
_ONE: Written = [((), 1.0)]


def lifted(stated: Stated, certificate: Arrays) -> Problem:
    """A polynomial problem with curves. Each feasible point of the stated one extends to one of it."""
    closed = integers(certificate, "lifting/closed", (len(stated.operations),), 0, 1, kinds="biu").tolist()
    arcs = doubles(certificate, "lifting/arcs", (len(stated.angles), 3)).tolist()
    allow(stated.term_count + len(closed), stated.variables)
    builder = _Builder(stated)
    for operation, is_closed in zip(stated.operations, closed, strict=True):
        builder.add_operation(operation, bool(is_closed))
    for angle, arc in zip(stated.angles, arcs, strict=True):
        require(arc_holds(angle, *arc), f"the lifting's arc cuts off angles that {stated.name(angle.cosine)} can take")
        builder.add_angle(angle, *arc)
    problem = builder.problem()

    steps = Presolve(certificate, "lifting/derivation/", problem.variables)
    lower = doubles(certificate, "lifting/lower", (problem.variables,), (-math.inf,))
    upper = doubles(certificate, "lifting/upper", (problem.variables,), (math.inf,))
    allow(problem.term_count, problem.variables + len(steps.bound_values))
    require_bounds(stated, problem, Derivation(problem).derived_box(steps), lower, upper)
    problem.lower, problem.upper = lower, upper
    return problem


def with_conditions(stated: Stated) -> Problem:
    """The problem by which points are judged: its constraints are followed by the switches' rows and the circles."""
    builder = _Builder(stated)
    for operation in stated.operations:
        if operation.kind == SWITCH:
            builder.add_operation(operation, closed=False)
    for angle in stated.angles:
        builder.add_circle(angle)
    return builder.problem()


class _Builder:
    """Until the end, symbols keep their stated numbers, and the k-th new variable is −k."""

    def __init__(self, stated: Stated) -> None:
        self._stated = stated
        self._lower, self._upper = stated.lower.copy(), stated.upper.copy()
        self._variables: list[tuple[int, float]] = []  # the domain and the lower bound of each new one
        self._brackets: list[Written] = []
        self._rows: list[Written] = []
        self._equalities: list[bool] = []
        self._curves: list[Curve] = []
        self._matrices: dict[int, int] = {}

    def add_operation(self, operation: Operation, closed: bool) -> None:
        stated, kind, w = self._stated, operation.kind, operation.w
        operands = [[(m, float(c)) for m, c in stated.operands.terms(k)] for k in operation.operands]
        if kind == QUOTIENT:
            p, q = operands
            single = q if len(q) == 1 else _product(self._bracket(q))
            self._add(_less(_times(w, single), p), equality=True)
            if closed:
                self._add(self._least_size(q, single), equality=False)
        elif kind == POWER:
            self._add_power(w, operands[0], operation.exponent, closed)
        elif kind == ABS:
            self._lower[w - 1] = 0
            self._add_extreme(w, [operands[0], _less([], operands[0])], 1, closed)
        elif kind in (MAX, MIN):
            self._add_extreme(w, operands, 1 if kind == MAX else -1, closed)
        elif kind == SEMIDEFINITE:
            self._lower[w - 1] = self._upper[w - 1] = 0
            self._add_matrix(operation, dict(zip(operation.operands, operands, strict=True)))
        else:
            for k, p in zip(operation.operands, operands, strict=True):
                self._add(_times(w, p), bool(stated.operand_equalities[k]))

    def add_circle(self, angle: Angle) -> None:
        cos, sin = angle.cosine, angle.cosine + 1
        self._add(_less(_product(cos, cos) + _product(sin, sin), _ONE), equality=True)

    def add_angle(self, angle: Angle, a: float, b: float, d: float) -> None:
        cos, sin = angle.cosine, angle.cosine + 1
        for x in cos, sin:
            self._lower[x - 1], self._upper[x - 1] = max(self._lower[x - 1], -1), 1
        self.add_circle(angle)
        if a or b or d:
            self._add([((cos,), a), ((sin,), b), ((), -d)], equality=False)

    def problem(self) -> Problem:
        stated, count = self._stated, len(self._variables)
        arrays = {
            "sense": np.array(b"min" if stated.sign > 0 else b"max"),
            "domains": np.array([*stated.domains.tolist(), *(domain for domain, _ in self._variables)], dtype=int),
            "lower": np.append(self._lower, [lower for _, lower in self._variables]),
            "upper": np.append(self._upper, [math.inf] * count),
            "constants": np.array([b"%x/%x" % c.as_integer_ratio() for c in stated.constants], dtype=object),
            "equalities": np.array([*stated.equalities.tolist(), *self._equalities], dtype=bool),
            **self._table("objective", stated.objective, []),
            **self._table("constraints", stated.constraints, self._rows),
            **self._table("definitions", stated.definitions, self._brackets),
        }
        problem = Problem(arrays)
        problem.curves = [Curve(w, v if v > 0 else stated.variables - v, a) for w, v, a in self._curves]
        problem.matrices = self._matrices
        return problem

    def _least_size(self, q: Written, single: Written) -> Written:
        """A row that holds wherever this denominator, in whole variables, is not 0."""
        stated, held = self._stated, {x for monomial, _ in q for x in monomial}
        is_whole = all(x <= stated.visible and stated.domains[x - 1] != REAL for x in held)
        require(q and is_whole, "a quotient is closed, but its denominator is not in whole variables")
        signs = {(c > 0) - (c < 0) for _, c in q}
        if signs in ({1}, {-1}) and all(stated.domains[x - 1] == BINARY or stated.lower[x - 1] >= 0 for x in held):
            return [*((monomial, abs(c)) for monomial, c in q), ((), -min(abs(c) for _, c in q))]
        require(all(c % 1 == 0 and abs(c) <= 2**26 for _, c in q), "a closed quotient's denominator is not whole")
        return [*((monomial + monomial, c * c) for monomial, c in single), ((), -1.0)]

    def _add_power(self, w: int, p: Written, a: Fraction, closed: bool) -> None:
        self._lower[w - 1] = 0
        if a == Fraction(1, 2):
            self._add(_less(_product(w, w), p), equality=True)
            return
        if len(p) == 1 and p[0][1] == 1 and len(p[0][0]) == 1 and (v := p[0][0][0]) <= self._stated.variables:
            self._lower[v - 1] = max(self._lower[v - 1], 0)
        else:
            v = self._variable(REAL, 0)
            self._add(_less(_product(v), p), equality=True)
        self._curves.append(Curve(w, v, a))
        if closed:
            j, k = a.as_integer_ratio()
            require(
                max(abs(j), k) <= MAX_PART, f"the lifting closes a power whose exponent has a part above {MAX_PART}"
            )
            self._add(_less(_product(*[w] * k, *[v] * -j), _product(*[v] * j)), equality=True)

    def _add_extreme(self, w: int, operands: Sequence[Written], sign: int, closed: bool) -> None:
        gaps = [_less(_product(w), p) if sign > 0 else _less(p, _product(w)) for p in operands]
        for gap in gaps:
            self._add(gap, equality=False)
        if closed and len(gaps) == 2:
            self._add(_product(*map(self._bracket, gaps)), equality=True)
        elif closed:
            choices = [self._variable(BINARY, -math.inf) for _ in gaps]
            for b, gap in zip(choices, gaps, strict=True):
                self._add(_less([], _times(b, gap)), equality=False)
            self._add(_less([((b,), 1.0) for b in choices], _ONE), equality=True)

    def _add_matrix(self, matrix: Operation, operands: dict[int, Written]) -> None:
        """Row (i, j) is Mᵢᵢ on the diagonal, Mᵢᵢ + Mⱼⱼ + 2Mᵢⱼ below it, and Mᵢᵢ + Mⱼⱼ − 2Mᵢⱼ above."""
        self._matrices[self._stated.constraints.count + len(self._rows)] = matrix.order
        for i in range(matrix.order):
            for j in range(matrix.order):
                own, other, mixed = (operands[matrix.entry(*at)] for at in ((i, i), (j, j), (i, j)))
                spend(len(own) + len(other) + 2 * len(mixed))
                row = own if i == j else own + other + 2 * mixed if i > j else _less(own + other, 2 * mixed)
                self._add(row, equality=False)

    def _add(self, row: Written, equality: bool) -> None:
        self._rows.append(row)
        self._equalities.append(equality)

    def _variable(self, domain: int, lower: float) -> int:
        self._variables.append((domain, lower))
        return -len(self._variables)

    def _bracket(self, contents: Written) -> int:
        self._brackets.append(contents)
        return self._stated.first_definition + self._stated.definitions.count + len(self._brackets) - 1

    def _table(self, name: str, table: Table, added: Sequence[Written]) -> dict[str, np.ndarray]:
        terms, (old, narrow) = [term for p in added for term in p], table.monomials.shape
        width, n = max([narrow, *(len(monomial) for monomial, _ in terms)]), self._stated.variables
        spend(old + len(terms), degree=width)
        rows = np.zeros((old + len(terms), width), dtype=np.int32)
        rows[:old, :narrow] = table.monomials
        for row, (monomial, _) in zip(rows[old:], terms, strict=True):
            row[: len(monomial)] = monomial
        rows[rows > n] += len(self._variables)
        rows[rows < 0] = n - rows[rows < 0]
        rows.sort(axis=1)
        return {
            f"{name}/offsets": np.append(table.offsets, old + np.cumsum([len(p) for p in added], dtype=np.int64)),
            f"{name}/monomials": rows,
            f"{name}/coefficients": np.append(table.coefficients, [c for _, c in terms]),
        }


def _product(*symbols: int) -> Written:
    return [(symbols, 1.0)]


def _times(symbol: int, p: Written) -> Written:
    return [((symbol, *monomial), c) for monomial, c in p]


def _less(p: Written, q: Iterable[tuple[Monomial, float]]) -> Written:
    return [*p, *((monomial, -c) for monomial, c in q)]
