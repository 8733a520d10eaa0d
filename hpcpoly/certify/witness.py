"""An exact proof that the objective is negative somewhere on the feasible set, from a point in doubles.

Such a point may miss the set by a rounding error, where the objective's sign means nothing. So it is moved inside the
inequalities. Equalities seldom have a solution in doubles; Brouwer's theorem then shows one in a tiny box around it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import qr

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial.rational import RationalForm
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, REAL, SPIN, WrittenProblem
from hpcpoly.search.circuit import Circuit

_NUDGES = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5, 1e-2)
_MOST_EQUALITIES = 60


@dataclass(frozen=True)
class Witness:
    """A point at or near which the objective is proven to be negative on the feasible set."""

    point: Floats
    value: float
    radius: float  # a feasible point with a negative value lies within this in each coordinate; 0 if it is `point`


@dataclass(frozen=True)
class _Taylor:
    """A function of t in [−1, 1]ᵐ that is within `rest` of value + Σ slopes[k]·tₖ."""

    value: Fraction
    slopes: dict[int, Fraction]
    rest: Fraction = Fraction()

    @staticmethod
    def of(number: _Taylor | Fraction | int) -> _Taylor:
        return number if isinstance(number, _Taylor) else _Taylor(Fraction(number), {})

    @property
    def spread(self) -> Fraction:
        return sum(map(abs, self.slopes.values()), self.rest)

    def __add__(self, number: _Taylor | Fraction | int) -> _Taylor:
        other = _Taylor.of(number)
        slopes = {k: self.slopes.get(k, 0) + other.slopes.get(k, Fraction()) for k in self.slopes | other.slopes}
        return _Taylor(self.value + other.value, slopes, self.rest + other.rest)

    def __mul__(self, number: _Taylor | Fraction | int) -> _Taylor:
        a, b = self, _Taylor.of(number)
        slopes = {k: a.value * b.slopes.get(k, 0) + b.value * a.slopes.get(k, 0) for k in a.slopes | b.slopes}
        return _Taylor(a.value * b.value, slopes, a.spread * b.spread + abs(a.value) * b.rest + abs(b.value) * a.rest)

    __radd__, __rmul__ = __add__, __mul__


def negative_point(problem: WrittenProblem, near: Floats) -> Witness | None:
    """A witness at or near the point, or None. None does not show that the objective is nonnegative."""
    form = RationalForm(problem.symbols, Table.stack([problem.objective, problem.constraints]))
    jacobian = Circuit(len(near), problem.expanded_constraints).jacobian(near, False)
    movable = (problem.domains == REAL) & (problem.lower < near) & (near < problem.upper)
    if not np.isfinite(jacobian).all():
        return None
    candidates = list(_candidates(problem, near, jacobian * movable))
    for point in candidates:
        if witness := _within(problem, form, point, {}, Fraction()):
            return witness
    equalities = np.flatnonzero(problem.equalities & (jacobian * movable).any(axis=1))
    if not 0 < len(equalities) <= min(movable.sum(), _MOST_EQUALITIES):
        return None
    pivots = qr((jacobian * movable)[equalities], mode="r", pivoting=True)[1][: len(equalities)]
    inverse = np.linalg.pinv(jacobian[np.ix_(equalities, pivots)])
    found = (_around(problem, form, point, equalities, pivots, inverse) for point in candidates)
    return next(filter(None, found), None)


def _candidates(problem: WrittenProblem, near: Floats, jacobian: Floats) -> Iterator[Floats]:
    """The point, its steps along the equalities and into the inequalities that it touches, and short forms of it."""
    yield near
    length, norms = float(abs(near).max(initial=1)), np.linalg.norm(jacobian, axis=1)
    touching = (norms > 0) & (problem.equalities | (problem.expanded_constraints(near) <= 1e-9 * length * norms))
    if (touching & ~problem.equalities).any():
        inward = np.linalg.lstsq(jacobian[touching] / norms[touching, None], 1.0 * ~problem.equalities[touching])[0]
        yield from (near + nudge * length * inward for nudge in _NUDGES)
    yield from (np.ldexp(np.rint(np.ldexp(near, places)), -places) for places in (30, 10))


def _around(
    problem: WrittenProblem, form: RationalForm, point: Floats, equalities: Ints, pivots: Ints, inverse: Floats
) -> Witness | None:
    values = form([Fraction(number) for number in point])
    step = inverse @ np.array([float(values[1 + row]) for row in equalities])
    if not np.isfinite(step).all():
        return None
    weights = {
        int(pivot): {int(row): Fraction(weight) for row, weight in zip(equalities, own, strict=True)}
        for pivot, own in zip(pivots, inverse, strict=True)
    }
    return _within(problem, form, point, weights, Fraction(4 * abs(step).max() + 1e-100))


def _within(
    problem: WrittenProblem,
    form: RationalForm,
    point: Floats,
    weights: dict[int, dict[int, Fraction]],
    radius: Fraction,
) -> Witness | None:
    """Krawczyk's test for a feasible point in a box.

    `weights` is a square matrix C by variable and row: x − C·h(x) must map the box into itself.
    """
    if not np.isfinite(point).all():
        return None
    box = [
        _Taylor(Fraction(number), {k: radius}) if k in weights else Fraction(number) for k, number in enumerate(point)
    ]
    objective, *rows = map(_Taylor.of, form(box))
    solved = {row for own in weights.values() for row in own}
    images = (
        sum((rows[row] * -weight for row, weight in own.items()), _Taylor(Fraction(), {k: radius}))
        for k, own in weights.items()
    )
    # Strictly inside, which also shows that C is invertible, so that a fixed point solves the rows.
    maps_inside = all(abs(image.value) + image.spread < radius for image in images)
    feasible = all(
        k in solved or (row.value == row.spread == 0 if problem.equalities[k] else row.value >= row.spread)
        for k, row in enumerate(rows)
    )
    declared = all(_is_allowed(problem, k, _Taylor.of(x)) for k, x in enumerate(box))
    if maps_inside and feasible and declared and objective.value + objective.spread < 0:
        return Witness(point, float(objective.value), float(radius))
    return None


def _is_allowed(problem: WrittenProblem, k: int, x: _Taylor) -> bool:
    domain, lower, upper = int(problem.domains[k]), float(problem.lower[k]), float(problem.upper[k])
    values = {BINARY: (0, 1), SPIN: (-1, 1)}.get(domain, (round(x.value),))
    return lower <= x.value - x.spread <= x.value + x.spread <= upper and (
        domain == REAL or (not x.spread and x.value in values)
    )
