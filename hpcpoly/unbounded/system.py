"""A problem in which curves are sought, and floating-point screens that propose the few worth checking exactly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial
from hpcpoly.polynomial.table import Table

OBJECTIVE, INEQUALITY, EQUALITY = 0, 1, 2
# A sum this small beside its terms counts as zero.
_CANCELLED = 1e-12
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class System:
    """A problem in Laurent polynomials.

    Minimise one polynomial subject to the others, as `kinds` says. In a monomial, −x stands for 1/x.

    Arrays over the variables have an unused entry 0. The box only guides the search.
    """

    polynomials: list[Polynomial]
    kinds: list[int]
    lower: Floats
    upper: Floats
    # Polynomials too large to hold exactly come last in `kinds`, so the objective may be among them.
    large: Table | None = None

    @cached_property
    def table(self) -> Table:
        width = max([1, *map(exact.degree, self.polynomials)])
        rows = [(0,) * (width - len(m)) + m for polynomial in self.polynomials for m in polynomial]
        small = Table(
            offsets_of([len(polynomial) for polynomial in self.polynomials]),
            np.array(rows, dtype=np.int32).reshape(-1, width),
            np.array([exact.rounded(v, 1) for polynomial in self.polynomials for v in polynomial.values()]),
        )
        return small if self.large is None else Table.stack([small, self.large])

    @cached_property
    def objective(self) -> Table:
        return self.table.take([self.kinds.index(OBJECTIVE)])

    @cached_property
    def variables(self) -> Ints:
        return np.flatnonzero(np.bincount(np.abs(self.table.monomials).ravel(), minlength=1)[1:]) + 1

    def allowed(self, directions: Floats) -> Floats:
        """Without the components that would leave the box."""
        return np.where(np.where(directions > 0, np.isinf(self.upper), np.isinf(self.lower)), directions, 0.0)

    def term_values(self, points: Floats, table: Table) -> Floats:
        """Points × terms."""
        factors = np.hstack((np.ones((len(points), 1)), points[:, 1:], 1 / points[:, :0:-1]))
        values = table.coefficients * factors[:, table.monomials[:, 0]]
        for column in table.monomials.T[1:]:
            values *= factors[:, column]
        return values

    def screen_monomial_curves(self, weights: Ints, coefficients: Floats) -> Bools:
        """Which of the curves x = c·t^w seem to stay feasible while the objective falls without limit."""
        table, count = self.table, len(weights)
        values = self.term_values(coefficients, table)
        signed = np.hstack((np.zeros((count, 1), dtype=np.int64), weights[:, 1:], -weights[:, :0:-1]))
        powers = np.sum([signed[:, column] for column in table.monomials.T], axis=0)
        passed, rows = np.isfinite(values).all(axis=1), np.arange(count)
        for k in np.argsort(self.kinds, kind="stable"):
            rows = rows[passed[rows]]
            part = slice(table.offsets[k], table.offsets[k + 1])
            power, value = _leading_terms(powers[rows, part], values[rows, part])
            kind = self.kinds[k]
            passed[rows] = (
                (value < 0) & (power > 0) if kind == OBJECTIVE else value >= 0 if kind == INEQUALITY else value == 0
            )
            if not passed.any():
                break
        return passed

    def screen_rays(self, bases: Floats, directions: Floats) -> Bools:
        """The same for the rays b + t·d, from the values at two distant points."""
        reach = (1 + np.abs(bases).max(axis=1, keepdims=True)) / np.abs(directions).max(axis=1, keepdims=True)
        (near, _), (far, sizes) = (self.values(bases + t * reach * directions) for t in (1e5, 1e6))
        goal = self.kinds.index(OBJECTIVE)
        falls = far[:, goal] < np.minimum(near[:, goal], self.values(bases)[0][:, goal]) + 1e-15 * sizes[:, goal]
        moves = far[:, goal] != near[:, goal]
        return np.asarray(falls & moves & self._satisfied(far, sizes))

    def feasible(self, points: Floats) -> Bools:
        return self._satisfied(*self.values(points))

    def values(self, points: Floats) -> tuple[Floats, Floats]:
        """Each polynomial at each point, and the sum of its terms' sizes."""
        terms, filled = self.term_values(points, self.table), self.table.lengths > 0
        values, sizes = np.zeros((2, len(points), len(self.kinds)))
        values[:, filled] = np.add.reduceat(terms, self.table.offsets[:-1][filled], axis=1)
        sizes[:, filled] = np.add.reduceat(np.abs(terms), self.table.offsets[:-1][filled], axis=1)
        return values, sizes

    def _satisfied(self, values: Floats, sizes: Floats) -> Bools:
        kinds = np.array(self.kinds)
        slack = np.where(kinds == EQUALITY, -np.abs(values), values) + _TOLERANCE * sizes
        return np.asarray(((slack >= 0) | (kinds == OBJECTIVE)).all(axis=1))


def _leading_terms(powers: Ints, values: Floats) -> tuple[Ints, Floats]:
    """For each row, the highest power of t whose terms do not cancel, and their sum; 0 if all cancel."""
    power, value = np.zeros(len(values), dtype=np.int64), np.zeros(len(values))
    rows, lowest = np.arange(len(values)), np.iinfo(np.int64).min
    powers = np.where(values != 0, powers, lowest)
    while len(rows):
        top = powers.max(axis=1, initial=lowest)
        level = powers == top[:, None]
        terms = values * level
        total = terms.sum(axis=1)
        settled = np.abs(total) > _CANCELLED * np.abs(terms).sum(axis=1)
        power[rows[settled]], value[rows[settled]] = top[settled], total[settled]
        again = ~settled & (top > lowest)
        rows, powers, values = rows[again], np.where(level[again], lowest, powers[again]), (values - terms)[again]
    return power, value
