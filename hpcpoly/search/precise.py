"""Local solves of a small problem in 200-digit arithmetic, which can follow a valley that doubles lose at once.

Every iterate is feasible, so each value is one that the objective really takes.
"""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from operator import mul
from typing import NamedTuple

import numpy as np

from hpcpoly.polynomial.exact import Budget, Monomial, Number

CONTEXT = Context(prec=200, traps=[])
Vector = list[Decimal]
Terms = dict[Monomial, Decimal]  # in variables numbered from 0

_ZERO, _ONE = Decimal(0), Decimal(1)
# Terms may grow to the first; a row holds if it is within the second of its terms; the third stiffens active rows.
_LARGEST, _FEASIBLE, _STIFFNESS = Decimal("1e100"), Decimal("1e-110"), Decimal("1e60")
_NEGLIGIBLE = Decimal("1e-170")
_MOST_RESTORATIONS, _MOST_LEAPS, _MOST_HALVINGS = 50, 6, 40


def decimal(number: Number) -> Decimal:
    return Decimal(number.numerator) / Decimal(number.denominator)


class _Sum(NamedTuple):
    """A polynomial, as its coefficients and the places of its monomials."""

    coefficients: Vector
    places: list[int]

    def __call__(self, monomials: Vector) -> Decimal:
        return sum(map(mul, self.coefficients, map(monomials.__getitem__, self.places)), _ZERO)

    def size(self, monomials: Vector) -> Decimal:
        return sum(map(abs, map(mul, self.coefficients, map(monomials.__getitem__, self.places))), _ZERO)


class _Function(NamedTuple):
    """A polynomial with its first and second derivatives."""

    value: _Sum
    gradient: dict[int, _Sum]
    hessian: dict[tuple[int, int], _Sum]  # the upper triangle


class Solution(NamedTuple):
    """Where a local solve ended."""

    point: Vector
    value: Decimal


class _Iterate(NamedTuple):
    """A feasible point, with the values of the monomials and of the objective there."""

    point: Vector
    monomials: Vector
    value: Decimal


class PreciseProblem:
    """A small problem with a Newton solver in 200 digits.

    Minimise `objective` where each row is ≥ 0, or = 0 if it is marked in `equal`. Use it under CONTEXT.
    """

    def __init__(self, objective: Terms, rows: list[Terms], equal: list[bool], budget: Budget) -> None:
        self._places: dict[Monomial, int] = {(): 0}
        self._factors: list[tuple[int, int]] = []  # each monomial is an earlier one times a variable
        self._objective_terms, self._equal, self._budget, self._terms = objective, equal, budget, 0
        self._objective, self._rows = self._function(objective), [self._function(row) for row in rows]
        budget.spend(10 * self._terms)

    def value(self, point: Vector) -> Decimal:
        return self._objective.value(self._monomials(point))

    def size(self, point: Vector) -> Decimal:
        """Of the objective's terms."""
        return self._objective.value.size(self._monomials(point))

    def valleys_along(self, point: Vector, variable: int) -> Vector:
        """Roughly, the values of one variable at which the objective has a local minimum in it."""
        monomials = self._monomials([*point[:variable], _ONE, *point[variable + 1 :]])
        slope = [_ZERO] * max((monomial.count(variable) for monomial in self._objective_terms), default=0)
        if len(slope) < 3:
            return []
        for monomial, coefficient in self._objective_terms.items():
            if power := monomial.count(variable):
                slope[power - 1] += power * coefficient * monomials[self._places[monomial]]
        self._budget.spend(5 * len(self._objective_terms) + 10 * len(slope) ** 2 + 500)
        # About the point, as valleys may lie far closer to each other than to the origin.
        for done in range(len(slope) - 1):
            for power in range(len(slope) - 2, done - 1, -1):
                slope[power] += point[variable] * slope[power + 1]
        if not 0 < (largest := max(map(abs, slope))) < _LARGEST**2:
            return []
        line = np.polynomial.Polynomial([float(number / largest) for number in slope]).trim(1e-250)
        # Rounding can turn a close pair of roots into a complex one.
        roots = [root for root in line.roots().tolist() if 0 <= root.imag <= abs(root) / 100]
        return [point[variable] + Decimal(root.real) for root in roots if root.imag or line.deriv()(root.real) >= 0]

    def minimise(
        self, start: Vector, held: int | None, tolerance: Callable[[Decimal], Decimal], most_steps: int
    ) -> Solution | None:
        """With one variable held, until a step promises less than the tolerance at that value. None if infeasible."""
        free = [i for i in range(len(start)) if i != held]
        best = self._feasible(start, free)
        if best is None:
            return None
        multipliers: dict[int, Decimal] = {}
        steps = 0
        while free and steps < most_steps:
            step, promise, multipliers = self._newton_step(best, free, multipliers)
            steps += 1
            if promise <= tolerance(best.value):
                break
            found = self._longer(best, step, free, promise)
            if found is None:
                found, leaps = self._leap(best, step, free, multipliers)
                steps += leaps
            if (found := found or self._shorter(best, step, free)) is None:
                break
            best = found
        return Solution(best.point, best.value)

    def _longer(self, base: _Iterate, step: Vector, free: list[int], promise: Decimal) -> _Iterate | None:
        """The whole step if it gains, and multiples of it where it gains more than a parabola would."""
        best, length = base, 1
        while (trial := self._moved(base, step, length, free)) and trial.value < best.value:
            best, length = trial, 2 * length
            if base.value - best.value < Decimal("0.55") * promise:
                break
        return None if best is base else best

    def _leap(
        self, base: _Iterate, step: Vector, free: list[int], multipliers: dict[int, Decimal]
    ) -> tuple[_Iterate | None, int]:
        """A step along a curved valley climbs its wall, and the next ones come down further on."""
        trial = self._moved(base, step, 1, free)
        for leaps in range(1, _MOST_LEAPS + 1):
            if trial is None:
                break
            step, _, multipliers = self._newton_step(trial, free, multipliers)
            if (trial := self._moved(trial, step, 1, free)) and trial.value < base.value:
                return trial, leaps
        return None, leaps

    def _shorter(self, base: _Iterate, step: Vector, free: list[int]) -> _Iterate | None:
        trials = (self._moved(base, step, Decimal(4) ** -cuts, free) for cuts in range(1, _MOST_HALVINGS))
        return next((trial for trial in trials if trial and trial.value < base.value), None)

    def _moved(self, base: _Iterate, step: Vector, length: Decimal | int, free: list[int]) -> _Iterate | None:
        return self._feasible([x + length * change for x, change in zip(base.point, step, strict=True)], free)

    def _feasible(self, point: Vector, free: list[int]) -> _Iterate | None:
        """By shortest steps onto the violated rows, for as long as they gain."""
        active: set[int] = set()
        least, idle = Decimal("Infinity"), 0
        for _ in range(_MOST_RESTORATIONS):
            monomials = self._monomials(point)
            if not self._objective.value.size(monomials) < _LARGEST:
                return None
            broken = {
                k: abs(value)
                for k, row in enumerate(self._rows)
                if ((value := row.value(monomials)) < 0 or self._equal[k])
                and not abs(value) <= _FEASIBLE * row.value.size(monomials) + _NEGLIGIBLE
            }
            if not broken:
                return _Iterate(point, monomials, self._objective.value(monomials))
            excess = sum(broken.values(), _ZERO)
            idle, least = idle + (not excess < least * Decimal("0.9")), min(least, excess)
            if idle > 3 or not free:
                return None
            active |= broken.keys()
            metric = [[(abs(point[i]) + 1) ** -2 if i == j else _ZERO for j in free] for i in free]
            step, _, multipliers = self._step(point, monomials, free, metric, [_ZERO] * len(free), sorted(active))
            active = set(multipliers)
            point = [x + change for x, change in zip(point, step, strict=True)]
        return None

    def _newton_step(
        self, at: _Iterate, free: list[int], multipliers: dict[int, Decimal]
    ) -> tuple[Vector, Decimal, dict[int, Decimal]]:
        monomials, places = at.monomials, {i: place for place, i in enumerate(free)}
        active = [
            k
            for k, row in enumerate(self._rows)
            if self._equal[k] or row.value(monomials) <= _FEASIBLE * row.value.size(monomials) + _NEGLIGIBLE
        ]
        gradient = _gradient(self._objective, monomials, free)
        if any(k not in multipliers and self._rows[k].hessian for k in active):
            metric = [[(abs(at.point[i]) + 1) ** -2 if i == j else _ZERO for j in free] for i in free]
            multipliers = self._step(at.point, monomials, free, metric, gradient, active)[2]
        hessian = [[_ZERO] * len(free) for _ in free]
        for weight, function in ((_ONE, self._objective), *((-multipliers.get(k, 0), self._rows[k]) for k in active)):
            for (i, j), entry in function.hessian.items():
                if weight and i in places and j in places:
                    hessian[places[i]][places[j]] += weight * entry(monomials)
        return self._step(at.point, monomials, free, hessian, gradient, active)

    def _step(
        self,
        point: Vector,
        monomials: Vector,
        free: list[int],
        hessian: list[Vector],
        gradient: Vector,
        active: list[int],
    ) -> tuple[Vector, Decimal, dict[int, Decimal]]:
        """The step to the model's minimum on the active rows, the slope along it, and the rows' multipliers.

        A very stiff penalty holds the rows. An inequality that pulls the wrong way is let go.
        """
        lengths = [abs(point[i]) + 1 for i in free]
        scale = sum(
            (
                abs(slope) * length + abs(row[i]) * length**2
                for i, (slope, length, row) in enumerate(zip(gradient, lengths, hessian, strict=True))
            ),
            _NEGLIGIBLE,
        )
        rows = {}
        for k in active:
            normal = _gradient(self._rows[k], monomials, free)
            if spread := sum(map(abs, map(mul, normal, lengths)), _ZERO):
                rows[k] = self._rows[k].value(monomials), normal, _STIFFNESS * scale / spread**2
        while True:
            self._budget.spend(self._terms + (len(rows) + len(free) / 3 + 5) * len(free) ** 2 + 100)
            matrix, right = [row.copy() for row in hessian], [-slope for slope in gradient]
            for value, normal, stiffness in rows.values():
                for i, entry in enumerate(normal):
                    if force := stiffness * entry:
                        right[i] -= force * value
                        matrix[i][i:] = [a + force * b for a, b in zip(matrix[i][i:], normal[i:], strict=True)]
            step = _solve(matrix, right, lengths)
            multipliers = {
                k: -stiffness * (value + _dot(normal, step)) for k, (value, normal, stiffness) in rows.items()
            }
            pulling = [k for k in rows if not self._equal[k] and multipliers[k] < 0]
            if not pulling:
                break
            del rows[min(pulling, key=lambda k: multipliers[k] / rows[k][2].sqrt())]
        whole = dict(zip(free, step, strict=True))
        return [whole.get(i, _ZERO) for i in range(len(point))], -_dot(gradient, step), multipliers

    def _monomials(self, point: Vector) -> Vector:
        self._budget.spend(3 * len(self._factors) + 20 * len(self._rows) + 30)
        values = [_ONE]
        for earlier, variable in self._factors:
            values.append(values[earlier] * point[variable])
        return values

    def _function(self, terms: Terms) -> _Function:
        first = _derivatives(terms)
        second = {(i, j): part for i, own in first.items() for j, part in _derivatives(own).items() if j >= i}
        gradient, hessian = {i: self._sum(p) for i, p in first.items()}, {ij: self._sum(p) for ij, p in second.items()}
        return _Function(self._sum(terms), gradient, hessian)

    def _sum(self, terms: Terms) -> _Sum:
        self._terms += len(terms)
        for monomial in terms:
            for degree in range(1, len(monomial) + 1) if monomial not in self._places else ():
                if monomial[:degree] not in self._places:
                    self._factors.append((self._places[monomial[: degree - 1]], monomial[degree - 1]))
                    self._places[monomial[:degree]] = len(self._factors)
        return _Sum(list(terms.values()), [self._places[monomial] for monomial in terms])


def _derivatives(terms: Terms) -> dict[int, Terms]:
    found: dict[int, Terms] = {}
    for monomial, coefficient in terms.items():
        for variable in dict.fromkeys(monomial):
            place = monomial.index(variable)
            rest = monomial[:place] + monomial[place + 1 :]
            found.setdefault(variable, {})[rest] = coefficient * monomial.count(variable)
    return found


def _gradient(function: _Function, monomials: Vector, free: list[int]) -> Vector:
    return [function.gradient[i](monomials) if i in function.gradient else _ZERO for i in free]


def _dot(a: Sequence[Decimal], b: Sequence[Decimal]) -> Decimal:
    return sum(map(mul, a, b), _ZERO)


def _solve(upper: list[Vector], right: Vector, lengths: Vector) -> Vector:
    """Symmetric elimination, in place. A pivot that is not positive is replaced, so that the step goes downhill."""
    size, diagonal = len(right), [abs(row[i]) for i, row in enumerate(upper)]
    for i, row in enumerate(upper):
        if not row[i] > _NEGLIGIBLE * diagonal[i]:
            row[i] = max(abs(row[i]), abs(right[i]) / lengths[i], _NEGLIGIBLE * diagonal[i]) or _ONE
        for j in range(i + 1, size):
            if factor := row[j] / row[i]:
                upper[j][j:] = [a - factor * b for a, b in zip(upper[j][j:], row[j:], strict=True)]
                right[j] -= factor * right[i]
    for i in reversed(range(size)):
        right[i] = (right[i] - _dot(upper[i][i + 1 :], right[i + 1 :])) / upper[i][i]
    return right
