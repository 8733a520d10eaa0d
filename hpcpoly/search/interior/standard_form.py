"""A written problem as: minimise f(z) where c(z) = 0 and lower ≤ z ≤ upper."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.expansion import needed_definitions
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.evaluator import largest_coefficients
from hpcpoly.tuning import interior_search as tuning


class StandardForm:
    """z holds the variables over their scales, then the brackets, then the slacks of the inequalities.

    Above degree 2 a polynomial keeps its brackets, each as a variable with an equality of its own. Multiplied out,
    their terms would cancel. A fixed variable gets an equality too, so that a start may ignore it.
    """

    def __init__(self, problem: WrittenProblem, sizes: Floats | float = 1.0) -> None:
        """`sizes` are the scales of the variables that have no box."""
        self.variables, is_fixed = len(problem.names), problem.lower == problem.upper
        half_widths = centred_box(problem)[1]
        usual = np.median(half_widths[half_widths > 0]) if half_widths.any() else 1.0
        scales = np.where(half_widths > 0, half_widths, np.where(is_fixed, usual, sizes))
        # Steps adapt to a variable that is far above its scale, but not to one far below. A wide box hides which it is.
        largest = tuning.LARGEST_SCALE * np.maximum(abs(np.clip(0.0, problem.lower, problem.upper)), 1.0)
        scales = np.where(np.isfinite(problem.upper - problem.lower), np.minimum(scales, largest), scales)
        self._scales = 2.0 ** np.rint(np.log2(scales.clip(2.0**-30, 2.0**30)))
        objective, rows, bodies = _polynomials(problem, self._scales)
        objective = objective.where(objective.monomials[:, -1] > 0)
        self.objective = objective.scaled(np.array([problem.sign]))

        self.inequalities = np.flatnonzero(~problem.equalities)
        first_slack, fixed = self.variables + len(bodies), np.flatnonzero(is_fixed)
        self.size, self.slacks = first_slack + len(self.inequalities), slice(first_slack, None)
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.lower[: self.variables] = np.where(is_fixed, -np.inf, problem.lower / self._scales)
        self.upper[: self.variables] = np.where(is_fixed, np.inf, problem.upper / self._scales)
        self.lower[self.slacks] = 0.0

        table = Table.stack(
            [rows.scaled(_row_scales(rows)), bodies, Table.constants(problem.lower[fixed] / self._scales[fixed])]
        )
        own = Table.identity(self.size).take(1 + np.append(np.arange(self.variables, self.size), fixed))
        owners = np.insert(np.arange(len(rows), len(table)), len(bodies), self.inequalities)
        self.rows = table.unmerged_sum(-own.regrouped(owners, len(table)))
        self._both = Table.stack([self.objective, self.rows])
        self._circuit = Circuit(self.size, self._both)
        brackets = Table.identity(first_slack).take(1 + np.arange(self.variables, first_slack))
        self._brackets = Circuit(self.variables, brackets, bodies)

    def lifted(self, x: Floats, has_brackets: bool) -> Floats:
        """With slacks that may be negative. Without `has_brackets` those are 0, which ties no knots in a poor start."""
        z = np.zeros(self.size)
        z[: self.variables] = x / self._scales
        if has_brackets:
            z[self.variables : self.slacks.start] = self._brackets.values(z[None, : self.variables])[0]
        z[self.slacks] = self.rows(z)[self.inequalities]
        return z

    def original(self, z: Floats) -> Floats:
        return z[: self.variables] * self._scales

    def values(self, z: Floats) -> tuple[float, Floats]:
        """f and c."""
        both = self._both(z)
        return float(both[0]), both[1:]

    def sizes(self, z: Floats) -> Floats:
        """Of each row's terms."""
        return self.rows.absolute()(abs(z))

    def unit(self, z: Floats) -> float:
        """The objective's largest term, with no variable taken below 1."""
        terms = self.objective.coefficients * mono.values(self.objective.monomials, np.maximum(abs(z), 1.0))
        return float(abs(terms).max(initial=0.0)) or 1.0

    def gradient(self, z: Floats, y: Floats) -> Floats:
        """Of the Lagrangian f + y·c."""
        return self._circuit.gradients(z[None], np.append(1.0, y)[None])[1][0]

    def second_derivatives(self) -> tuple[Ints, Ints, Table]:
        """The upper triangle of the Lagrangian's Hessian in (z, y): rows, columns, and entries as polynomials."""
        weighted = np.column_stack((self.rows.monomials, self.size + 1 + self.rows.owners)).astype(np.int32)
        terms = mono.stack([self.objective.monomials, weighted], 3)
        numbers = np.append(self.objective.coefficients, self.rows.coefficients)
        pairs, rests, weights = [], [], []
        for left, right in zip(*np.triu_indices(terms.shape[1], 1), strict=True):
            chosen = terms[:, left] > 0
            pairs.append(pair := terms[chosen][:, [left, right]])
            rests.append(np.delete(terms[chosen], [left, right], axis=1))
            weights.append(numbers[chosen] * (1 + (pair[:, 0] == pair[:, 1])))
        places = np.concatenate(pairs)
        first, which = mono.distinct(places)
        entries = Table(np.arange(len(places) + 1), np.concatenate(rests), np.concatenate(weights))
        return places[first, 0] - 1, places[first, 1] - 1, entries.regrouped(which, len(first))


def centred_box(problem: WrittenProblem) -> tuple[Floats, Floats]:
    """Each variable's centre and half width. Without a box that means something: its point nearest to 0, and 0."""
    nearest, half_widths = np.clip(0.0, problem.lower, problem.upper), problem.upper / 2 - problem.lower / 2
    is_boxed = (half_widths > 0) & (half_widths < tuning.LOOSE_BOX * np.maximum(abs(nearest), 1.0))
    half_widths = np.where(is_boxed, half_widths, 0.0)
    return np.where(is_boxed, problem.lower + half_widths, nearest), half_widths


def _polynomials(problem: WrittenProblem, scales: Floats) -> tuple[Table, Table, Table]:
    """The objective, the constraints, and the bodies of the brackets that they keep, all in z."""
    definitions, first = problem.symbols.definitions, problem.symbols.first_definition
    written = Table.stack([problem.objective, problem.constraints])
    expanded = Table.stack([problem.expanded_objective, problem.expanded_constraints])
    table = Table.stack([written, expanded]).take(np.arange(len(written)) + len(written) * (expanded.degrees <= 2))
    wanted = np.unique(table.monomials[table.monomials >= first]).astype(np.int64) - first
    brackets = np.flatnonzero(needed_definitions(definitions.offsets, definitions.monomials, first, wanted))
    table = Table.stack([table, definitions.take(brackets)])

    numbers, factors = np.zeros(first + len(definitions), dtype=np.int32), np.ones(first + len(definitions))
    numbers[np.append(np.arange(len(scales) + 1), first + brackets)] = np.arange(len(scales) + len(brackets) + 1)
    factors[1:first] = np.append(scales, [float(constant) for constant in problem.symbols.constants])
    coefficients = table.coefficients * factors[table.monomials].prod(axis=1)
    table = Table(table.offsets, np.sort(numbers[table.monomials], axis=1), coefficients)
    table = replace(table, monomials=mono.with_width(table.monomials, max(table.degree, 1)))
    objective, rows, bodies = map(table.take, np.split(np.arange(len(table)), [1, len(written)]))
    return objective, rows, bodies


def _row_scales(rows: Table) -> Floats:
    """Powers of two. Large terms often cancel to something of size 1, so only extreme rows are scaled down."""
    largest = largest_coefficients(rows.where(rows.monomials[:, -1] > 0)).clip(1e-150, 1e150)
    wanted = np.where(largest > 1e-150, largest.clip(*tuning.ROW_SIZES) / largest, 1.0)
    return 2.0 ** np.rint(np.log2(wanted))
