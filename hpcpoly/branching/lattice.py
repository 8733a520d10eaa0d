"""An objective that takes only values near a lattice, so that a bound on it may be rounded up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Number, Polynomial

# Coefficients are taken for fractions with a denominator up to this, if they differ from them only by rounding.
_DENOMINATOR, _ROUNDING = 10**6, 1e-14
# The solver's bounds must pass a lattice point by this share of the step.
_CLEARANCE = Fraction(1, 2**16)


@dataclass(frozen=True)
class Lattice:
    """Every value is within `slack` of offset + step·k for a whole k. A step of 0 says nothing."""

    step: Fraction = Fraction(0)
    offset: Fraction = Fraction(0)
    slack: Fraction = Fraction(0)

    def raised(self, bound: float) -> float:
        if not (self.step and math.isfinite(bound)):
            return bound
        return max(bound, exact.rounded(self._point_from(Fraction(bound)) - self.slack, -1))

    def level_for(self, target: float) -> float:
        """A low bound that is raised to the target or beyond."""
        if not (self.step and math.isfinite(target)):
            return target
        below = self._point_from(Fraction(target) + 2 * self.slack) - self.step
        return min(target, exact.rounded(below + self.slack + _CLEARANCE * self.step, 1))

    def _point_from(self, bound: Fraction) -> Fraction:
        return self.offset + self.step * math.ceil((bound - self.offset - self.slack) / self.step)


def lattice_of(objective: Polynomial, sizes: Mapping[int, float], spins: set[int]) -> Lattice:
    """`sizes` has the largest absolute value of each whole variable."""
    offset, terms = Fraction(objective.get((), 0)), {}
    for monomial, coefficient in objective.items():
        if not all(x in sizes for x in monomial):
            return Lattice()
        if monomial and spins.issuperset(monomial):
            offset, terms[monomial] = offset + coefficient, -2 * coefficient
        elif monomial:
            terms[monomial] = coefficient
    step, slack = Fraction(float(_common_measure(set(terms.values())))), Fraction(0)
    for monomial, coefficient in terms.items() if step else ():
        if step != 1 or coefficient.denominator != 1:
            remainder: Fraction = abs(step * round(coefficient / step) - coefficient)
            for x in monomial if remainder else ():
                if sizes[x] == math.inf:
                    return Lattice()
                remainder *= Fraction(sizes[x])
            slack += remainder
    return Lattice(step, offset, slack) if 4 * slack < step else Lattice()


def _common_measure(numbers: set[Number]) -> Fraction:
    numerator, denominator = 0, 1
    for number in map(Fraction, numbers):
        near = number.limit_denominator(_DENOMINATOR)
        numerator, denominator = math.gcd(numerator, near.numerator), math.lcm(denominator, near.denominator)
        if abs(near - number) > _ROUNDING * abs(number) or denominator > _DENOMINATOR:
            return Fraction(0)
    return Fraction(numerator, denominator)
