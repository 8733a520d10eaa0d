"""The rows that bind at a point of a stated problem, with those that tie its hidden variables to their operands."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import COSINE, DEFINED, SINE, WrittenProblem
from hpcpoly.search.circuit import Circuit, Matrix, sweep
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, WrittenSymbols, at, evaluated
from hpcpoly.tuning import local_search as tuning

# A row's multiplier has any sign if it is FREE, and is ≥ 0 if it is SIGNED. So is that of a LIMIT, which yields to a
# constraint that coincides with it, and that of each piece that meets in a KINK. A PIN holds a root's operand at 0.
FREE, SIGNED, LIMIT, KINK, PIN = range(5)
# The relative length of the step that shows how fast gradients change.
PROBE = 1e-3
# A variable near 0 is known no better than one of this size.
_LEAST_SIZE = 0.1
_NEAR_ANGLE = 1e-6
_Part = tuple[Table, Ints | int]  # rows and their roles


def probed(x: Floats) -> Floats:
    """A nearby point in a general direction."""
    random = np.random.default_rng(0)
    return x + PROBE * np.maximum(abs(x), 1.0) * random.uniform(0.5, 1.0, len(x)) * random.choice((-1, 1), len(x))


@dataclass(frozen=True, eq=False)
class Shape:
    """What is the same at all points of a problem."""

    problem: WrittenProblem

    @cached_property
    def involved(self) -> Bools:
        """The variables that can affect a multiplier."""
        return self._reached[1 : len(self.problem.names) + 1] | (self.problem.domains >= DEFINED)

    @cached_property
    def definitions(self) -> Table:
        """Those that only the objective uses are emptied."""
        table = self.problem.symbols.rounded_bodies()
        return table.where(self._reached[len(self.problem.names) + 1 + table.owners])

    @cached_property
    def _reached(self) -> Bools:
        table, first = self.problem.symbols.rounded_bodies(), len(self.problem.names) + 1
        paths = np.zeros((first + len(table), 1))
        paths[self.problem.constraints.monomials] = paths[self.problem.operations.operands.monomials] = 1.0
        ones = replace(table, coefficients=np.ones(len(table.coefficients)))
        sweep(ones, np.ones(paths.shape), np.empty((len(table), 1)), paths[first:], paths)
        return paths[:, 0] != 0

    @cached_property
    def _symbols(self) -> WrittenSymbols:
        return WrittenSymbols(self.problem.symbols)

    def symbols_at(self, x: Floats) -> Floats:
        variables = at(x)
        variables[DEEP_SIZE, 1:] += _LEAST_SIZE
        return self._symbols(variables)

    def jacobian(self, table: Table, x: Floats) -> Matrix:
        entries = table.monomials.size + self.definitions.monomials.size
        size = len(table) + len(x) + len(self.definitions)
        sparse = size > 2 * tuning.DENSE_ORDER and size * size > 10 * entries
        return Circuit(len(x), table, self.definitions).jacobian(x, sparse)


class ActiveRows:
    """The rows that are within `closeness` of 0, against the size of their terms. The constraints come first."""

    def __init__(self, shape: Shape, x: Floats, closeness: float) -> None:
        problem, operations = shape.problem, shape.problem.operations
        self._shape, self._problem, self._x, self._closeness = shape, problem, x, closeness
        self._symbols = shape.symbols_at(x)
        self.constraints = np.flatnonzero(problem.equalities | self._binds(problem.constraints))
        parts: list[_Part] = [
            (problem.constraints.take(self.constraints), np.where(problem.equalities, FREE, SIGNED)[self.constraints])
        ]
        parts += [(self._bounds(), LIMIT), *self._angles()]
        self._smooth = np.flatnonzero(np.isin(operations.kinds, (QUOTIENT, POWER)))
        if operations:
            self._exponents = operations.powers
            self._at_zero = (self._exponents > 0) & self._binds(operations.operands)[operations.starts[:-1]]
            parts += [self._pieces(), *self._powers_of_zero()]
        self._fixed = Table.stack([table for table, _ in parts])
        linked = np.full(len(self._smooth), FREE)
        if operations:
            linked[(self._at_zero & (self._exponents < 1))[self._smooth]] = PIN
        self.roles: Ints = np.concatenate([*(np.broadcast_to(role, len(table)) for table, role in parts), linked])

    def table(self, x: Floats) -> Table:
        """The rows of quotients and powers are linear in their operands, with the slopes that they have at x."""
        if not len(self._smooth):
            return self._fixed
        operations = self._problem.operations
        values, firsts = evaluated(operations.operands, self._shape.symbols_at(x))[HIGH], operations.starts[:-1]
        slopes, a = np.zeros(len(values)), self._exponents
        slopes[firsts] = np.where(self._at_zero | (a == 0), 0.0, a * values[firsts] ** (a - 1))
        above = firsts[operations.kinds == QUOTIENT]
        slopes[above], slopes[above + 1] = 1 / values[above + 1], -values[above] / values[above + 1] ** 2
        operands = operations.operands.scaled(-slopes).regrouped(operations.owners, len(operations))
        return Table.stack([self._fixed, self._hidden(self._smooth).unmerged_sum(operands.take(self._smooth))])

    def misses(self) -> Floats:
        """How far each row may be from 0, with rounding."""
        rows = evaluated(self._fixed, self._symbols)
        misses = np.append(abs(rows[HIGH]) + 1e-15 * rows[DEEP_SIZE], np.zeros(len(self._smooth)))
        return np.where(self.roles == PIN, 0.0, misses)

    def _binds(self, table: Table) -> Bools:
        rows = evaluated(table, self._symbols)
        return np.asarray(rows[HIGH] <= self._closeness * rows[DEEP_SIZE])

    def _hidden(self, operations: Ints) -> Table:
        return _terms(self._problem.visible + operations, 1.0)

    def _bounds(self) -> Table:
        problem, x, tables = self._problem, self._x, []
        bounded = self._shape.involved & ~np.isin(problem.domains, (DEFINED, COSINE, SINE))
        for side, ends in ((1.0, problem.lower), (-1.0, problem.upper)):
            near = np.flatnonzero(bounded & (side * (x - ends) <= self._closeness * (2 * abs(x) + _LEAST_SIZE)))
            tables.append(_terms(near, side).unmerged_sum(Table.constants(-side * ends[near])))
        return Table.stack(tables)

    def _angles(self) -> list[_Part]:
        """The circles, and ± sin(t − limit) ≥ 0 near each limit."""
        problem, circles = self._problem, []
        limits: list[dict[tuple[int, ...], float]] = []
        for k in np.flatnonzero(problem.domains == COSINE).tolist():
            circles.append({(k + 1, k + 1): 1.0, (k + 2, k + 2): 1.0, (): -1.0})
            angle, ends = math.atan2(self._x[k + 1], self._x[k]), (problem.lower[k], problem.upper[k])
            limits += [
                {(k + 1,): -side * math.sin(end), (k + 2,): side * math.cos(end)}
                for side, end in zip((1, -1), ends, strict=True)
                if ends[1] - ends[0] < math.tau and abs(math.remainder(angle - end, math.tau)) <= _NEAR_ANGLE
            ]
        return [(Table.from_dicts(circles), FREE), (Table.from_dicts(limits), LIMIT)] if circles else []

    def _pieces(self) -> tuple[Table, Ints]:
        """The operands that attain a maximum or a minimum. |p| is the maximum of p and −p."""
        operations = self._problem.operations
        kinds = operations.kinds[operations.owners]
        plain, negated = np.flatnonzero(np.isin(kinds, (ABS, MAX, MIN))), np.flatnonzero(kinds == ABS)
        chosen, signs = np.append(plain, negated), np.repeat((-1.0, 1.0), (len(plain), len(negated)))
        owners = operations.owners[chosen]
        rows = self._hidden(owners).unmerged_sum(operations.operands.take(chosen).scaled(signs))
        rows = rows.scaled(np.where(kinds[chosen] == MIN, -1.0, 1.0))
        attained = np.flatnonzero(self._binds(rows))
        ties = np.bincount(owners[attained])[owners[attained]]
        return rows.take(attained), np.where(ties > 1, KINK, FREE)

    def _powers_of_zero(self) -> list[_Part]:
        """An operand with no slope, as under a norm, is held at 0 by the directions in which it curves."""
        operations, x = self._problem.operations, self._x
        if not self._at_zero.any():
            return []
        bases, is_root = (
            operations.operands.take(operations.starts[:-1][self._at_zero]),
            self._exponents[self._at_zero] < 1,
        )
        slopes = self._shape.jacobian(bases, x)
        changes = abs(self._shape.jacobian(bases, probed(x)) - slopes).sum(axis=1)
        flat = abs(slopes).sum(axis=1) < PROBE * changes
        parts: list[_Part] = [(bases.take(np.flatnonzero(~flat)), np.where(is_root, PIN, LIMIT)[~flat])]
        if (flat & is_root).any():
            weights = np.where(flat & is_root, 1 / changes, 0.0)
            curvature = Circuit(len(x), bases, self._shape.definitions).hessian(x, weights, len(x) > tuning.DENSE_ORDER)
            rows, columns = curvature.nonzero()
            distinct, which = np.unique(rows, return_inverse=True)
            parts.append((_terms(columns, curvature[rows, columns]).regrouped(which, len(distinct)), PIN))
        return parts


def _terms(variables: Ints, coefficients: Floats | float) -> Table:
    """One polynomial for each of these variables, which count from 0."""
    table = Table.constants(np.broadcast_to(coefficients, len(variables)).copy())
    return replace(table, monomials=(variables[:, None] + 1).astype(np.int32))
