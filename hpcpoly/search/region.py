"""The model's feasible set, sorted into the kinds of constraint that the local solvers treat differently."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.matrices import Matrices
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import MAX_INTEGER_VALUES, REAL, WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search.balls import Balls
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.curved import CurvedCircuit
from hpcpoly.search.evaluator import largest_coefficients
from hpcpoly.search.matrix_constraints import MatrixRows


@dataclass(frozen=True, eq=False)
class Constraints:
    """Polynomials that are ≥ 0, or = 0 where `equal`. The largest coefficient of each is near 1."""

    circuit: Circuit
    equal: Bools
    matrices: MatrixRows | None = None  # the rows that are instead the entries of semidefinite matrices

    def __len__(self) -> int:
        return len(self.equal)

    def take(self, keep: Bools) -> "Constraints":
        table = self.circuit.table.take(np.flatnonzero(keep))
        return Constraints(Circuit(self.circuit.variables, table), self.equal[keep])

    def with_matrices(self, matrices: Matrices) -> "Constraints":
        rows = MatrixRows(matrices, len(self))
        circuit = Circuit(self.circuit.variables, Table.stack([self.circuit.table, rows.table]))
        return Constraints(circuit, np.pad(self.equal, (0, len(rows.table))), rows)

    def shortfalls(self, values: Floats) -> Floats:
        """The values, with zero for the inequalities that hold."""
        shortfalls = np.where(self.equal, values, np.minimum(values, 0.0))
        if self.matrices:
            shortfalls[..., self.matrices.span] = self.matrices.negative_parts(values)
        return shortfalls

    def sizes(self, points: Floats) -> Floats:
        """The sums of the terms' absolute values."""
        sizes = self._magnitudes.values(abs(points))
        return self.matrices.evened(sizes) if self.matrices else sizes

    def growth(self, points: Floats) -> Floats:
        """How many times larger the terms are at each point than they can be in the unit box."""
        in_box = self._magnitudes.table.sums(self._magnitudes.table.coefficients)
        return self.sizes(np.maximum(abs(points), 1.0)) / (self.matrices.evened(in_box) if self.matrices else in_box)

    def violations(self, points: Floats) -> Floats:
        """The largest at each point, relative to `growth`."""
        return (abs(self.shortfalls(self.circuit.values(points))) / self.growth(points)).max(axis=1, initial=0.0)

    @cached_property
    def _magnitudes(self) -> Circuit:
        table = self.circuit.table
        return Circuit(self.circuit.variables, table.absolute())


@dataclass(frozen=True, eq=False)
class CurvedConstraints(Constraints):
    """With a lifted problem's open curves as further equalities."""

    circuit: CurvedCircuit

    @classmethod
    def after(cls, plain: Constraints, problem: WrittenProblem, model: Model) -> "CurvedConstraints":
        circuit = CurvedCircuit(plain.circuit.table, problem, model)
        return cls(circuit, np.append(plain.equal, np.ones(len(circuit) - len(plain), dtype=bool)), plain.matrices)

    def sizes(self, points: Floats) -> Floats:
        sizes = super().sizes(points)
        sizes[:, self.circuit.curved] += self.circuit.power_sizes(points)
        return sizes

    def growth(self, points: Floats) -> Floats:
        growth = super().growth(points)
        heights = self._magnitudes.values(np.maximum(abs(points), 1.0))[:, self.circuit.curved]
        growth[:, self.circuit.curved] = np.maximum(heights, 1.0)
        return growth


class Region:
    """A box with a grid on its discrete variables, and `constraints`, which are the `balls` and the `general` rest."""

    def __init__(self, problem: WrittenProblem, model: Model) -> None:
        self.variables = model.variables
        table = Table.stack([model.inequalities.take(np.flatnonzero(~model.implied)), model.equalities])
        powers_of_two = 2.0 ** -np.frexp(largest_coefficients(table))[1].clip(-1000, 1000)
        table = replace(table, coefficients=table.coefficients * powers_of_two[table.owners], radii=None)
        equal = np.arange(len(table)) >= len(table) - len(model.equalities)
        self.everything = Constraints(Circuit(model.variables, table), equal)

        only = _only_variables(table)
        self.lower, self.upper, is_bound = _stated_bounds(table, only, equal, model.variables)
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.start_lower, self.start_upper = np.maximum(self.lower, model.lower), np.minimum(self.upper, model.upper)
        # The derived box is widened, so that it stops divergence but never competes with a constraint.
        width = model.upper - model.lower
        margin = 0.25 * np.where(np.isfinite(width), width, 1 + np.minimum(abs(model.lower), abs(model.upper))) + 1e-6
        self.lower = np.maximum(self.lower, model.lower - margin)
        self.upper = np.maximum(np.minimum(self.upper, model.upper + margin), self.lower)
        self._lay_grid(problem, model)

        settled = is_bound | (table.degrees == 0) | (equal & np.append(self.discrete, False)[only - 1])
        self.constraints = self.everything.take(~settled)
        self.balls, is_ball = _disjoint_balls(self.constraints, bounded | self.discrete)
        self.general = self.constraints.take(~is_ball)
        if model.matrices:
            self.constraints = self.constraints.with_matrices(model.matrices)
            self.general = self.general.with_matrices(model.matrices)
        if problem.curves.is_open.any():
            self.constraints = CurvedConstraints.after(self.constraints, problem, model)
            self.general = CurvedConstraints.after(self.general, problem, model)
        # Which option of an either-or holds is no part of the user's point.
        self.tells_apart = ~self.discrete | (
            model.originals <= (problem.lifting.visible if problem.lifting else np.inf)
        )

    def rounded(self, points: Floats) -> Floats:
        """Inside the box, and on the grid."""
        points = np.clip(points, self.lower, self.upper)
        origin, step = self._anchors[self.discrete], self.steps[self.discrete]
        points[..., self.discrete] = origin + step * np.rint((points[..., self.discrete] - origin) / step)
        return points

    def _lay_grid(self, problem: WrittenProblem, model: Model) -> None:
        originals, rules = model.originals - 1, model.rules[1:]
        centres, scales = model.derivation.centres[originals], model.derivation.scales[originals]
        ruled, whole = rules != mono.PLAIN, problem.domains[originals] != REAL
        self.discrete = ruled | whole
        self.steps = np.where(ruled, np.where(rules == mono.INVOLUTION, 2.0, 1.0), 1 / scales)
        least = np.ceil(centres + scales * self.start_lower - 1e-9)
        most = np.floor(centres + scales * self.start_upper + 1e-9)
        lower = np.where(ruled, 1 - self.steps, (least - centres) / scales)
        upper = np.where(ruled, 1.0, (np.maximum(most, least) - centres) / scales)
        self.lower, self.upper = np.where(self.discrete, lower, self.lower), np.where(self.discrete, upper, self.upper)
        self.start_lower[ruled], self.start_upper[ruled] = lower[ruled], upper[ruled]
        # Single steps cannot cross such a range, and its ends may be too far out to count the grid from.
        self.wide = whole & ~ruled & (most >= least + MAX_INTEGER_VALUES)
        self._anchors = np.where(self.wide, (np.clip(np.rint(centres), least, most) - centres) / scales, self.lower)


def _only_variables(table: Table) -> Ints:
    """For each polynomial its one variable, or 0 if it has none or several."""
    largest, smallest = np.zeros(len(table), dtype=np.int32), np.full(len(table), 2**31 - 1, dtype=np.int32)
    np.maximum.at(largest, table.owners, table.monomials[:, -1])
    np.minimum.at(smallest, table.owners, np.where(table.monomials > 0, table.monomials, 2**31 - 1).min(axis=1))
    return np.where(largest == smallest, largest, 0)


def _stated_bounds(table: Table, only: Ints, equal: Bools, variables: int) -> tuple[Floats, Floats, Bools]:
    """The box that the linear and the concave quadratic inequalities in one variable describe, and which those are."""
    degrees = mono.degrees(table.monomials)
    c, b, a = (table.sums(table.coefficients * (degrees == degree)) for degree in range(3))
    discriminant = b * b - 4 * a * c
    is_bound = (only > 0) & ~equal & (table.degrees <= 2) & (a <= 0) & (discriminant > 0)
    q = -(b + np.copysign(np.sqrt(abs(discriminant)), b)) / 2
    near, far = c / q, np.where(a == 0, np.copysign(np.inf, b), q / a)
    lower, upper = np.full(variables, -np.inf), np.full(variables, np.inf)
    np.maximum.at(lower, only[is_bound] - 1, np.minimum(near, far)[is_bound])
    np.minimum.at(upper, only[is_bound] - 1, np.maximum(near, far)[is_bound])
    return lower, upper, is_bound


def _disjoint_balls(constraints: Constraints, taken: Bools) -> tuple[Balls, Bools]:
    table = constraints.circuit.table
    last, degrees = table.monomials[:, -1], mono.degrees(table.monomials)
    pure = (table.monomials == last[:, None]).sum(axis=1) == table.degrees[table.owners]
    is_ball = (table.sums(1.0 * (pure & (degrees > 0))) == table.lengths - 1) & (table.sums(1.0 * (degrees == 0)) == 1)
    is_ball &= (table.degrees % 2 == 0) & (table.lengths > 2)
    owners, constants = table.owners, table.sums(table.coefficients * (last == 0))
    weights = -table.coefficients / constants[owners]
    unfit = (last > 0) & ~((weights > 0) & (weights < np.inf) & ~taken[last - 1])
    is_ball &= (constraints.equal | (constants > 0)) & (table.sums(1.0 * unfit) == 0)
    variables, offsets, used = last.tolist() if is_ball.any() else [], table.offsets.tolist(), set[int]()
    for row in np.flatnonzero(is_ball).tolist():
        members = set(variables[offsets[row] : offsets[row + 1]]) - {0}
        is_ball[row] = free = used.isdisjoint(members)
        if free:
            used |= members
    terms, sizes = is_ball[owners] & (last > 0), table.lengths[is_ball] - 1
    powers, hollow = table.degrees[is_ball], constraints.equal[is_ball]
    return Balls(last[terms].astype(np.int64) - 1, weights[terms], offsets_of(sizes), powers, hollow), is_ball
