"""Shows that each X + E is positive semidefinite. Only here do the two modes differ."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hpcpoly.checker.limits import TooLargeForExact, require
from hpcpoly.checker.reading import Identity

MAX_EXACT_ORDER = 150
EXACT_STEPS, FALLBACK_STEPS = 1e8, 1e7
_KEPT_BITS = 80
_ROUNDING = 2.0**-30


@dataclass(frozen=True)
class Corrections:
    """The matrices E that take up the identity's residual.

    With p = places[entry], the scaled E has unit·residual[p]/shares[p] at that entry, or 0 where p is −1.
    """

    powers: np.ndarray  # each basis monomial's scale is 2^power
    places: np.ndarray
    residual: np.ndarray
    shares: np.ndarray
    unit: Fraction

    def magnitudes(self) -> np.ndarray:
        """Upper bounds on the entries for each p, with a last one for −1."""
        top, bottom = self.unit.as_integer_ratio()
        nearest = (abs(r) * top / (s * bottom) if s else 0 for r, s in zip(self.residual, self.shares, strict=True))
        return np.append(np.nextafter(np.fromiter(nearest, float, len(self.shares)), np.inf), 0)

    def entry(self, place: int) -> Fraction:
        return self.unit * self.residual[place] / self.shares[place] if place >= 0 else Fraction(0)


def require_exact_size(identity: Identity) -> None:
    largest = int(identity.orders.max(initial=0))
    if largest > MAX_EXACT_ORDER:
        raise TooLargeForExact(f"a block has order {largest}; the exact check stops at {MAX_EXACT_ORDER}")
    if sum(_steps(order, _KEPT_BITS) for order in identity.orders.tolist()) > EXACT_STEPS:
        raise TooLargeForExact(f"the {len(identity.orders)} blocks are together too large for the exact check")


def require_semidefinite(identity: Identity, corrections: Corrections, exact: bool) -> None:
    magnitudes = corrections.magnitudes()
    beyond_rounding = _beyond_rounding(identity, corrections, magnitudes)
    elimination = _Elimination(EXACT_STEPS if exact else FALLBACK_STEPS)
    for k in np.flatnonzero(identity.orders).tolist():
        start, stop = identity.block_offsets[k : k + 2]
        span = slice(identity.columns[start], identity.columns[stop])
        entries, places, powers = identity.gram[span], corrections.places[span], corrections.powers[start:stop]
        if not exact and _cholesky_proves(entries, magnitudes[places], powers):
            continue
        try:
            elimination.afford(len(powers), 0)
            matrix = _exact_matrix(entries, [corrections.entry(place) for place in places.tolist()], powers)
            require(
                elimination.decides(matrix, len(powers)),
                f"block {k} is not positive semidefinite, or its residual is too large",
            )
        except TooLargeForExact:
            require(exact, f"block {k} is not positive definite by a margin that covers rounding")
            raise
        # E could repair an altered X. The claim would be true even so, but the file would not be a certificate of it.
        # An X that is definite by more than E's size, as the solver's are, owes nothing to E.
        require(
            not beyond_rounding[places].any() or _cholesky_proves(entries, magnitudes[places], powers),
            f"block {k} leaves a residual that is too large to be rounding, and has no margin for it",
        )


def _beyond_rounding(identity: Identity, corrections: Corrections, magnitudes: np.ndarray) -> np.ndarray:
    """For each of `magnitudes`, whether that term of the residual is large against both its entries and the largest."""
    largest = max(float(abs(numbers).max(initial=0)) for numbers in (identity.gram, identity.free_coefficients))
    allowed = max(Fraction(largest), abs(identity.gamma * identity.weight)) * Fraction(_ROUNDING)
    unit = corrections.unit * Fraction(4) ** int(corrections.powers.min(initial=0))
    large = magnitudes > _ROUNDING
    suspects = np.flatnonzero(large)
    large[suspects] = [abs(r) * unit > allowed for r in corrections.residual[suspects]]
    return large


def _cholesky_proves(entries: np.ndarray, errors: np.ndarray, powers: np.ndarray) -> bool:
    """docs/certificates.md derives the shift."""
    from scipy.linalg.lapack import dpotrf

    order = len(powers)
    upper = ~np.tri(order, k=-1, dtype=bool)
    matrix = np.zeros((order, order))
    matrix[upper] = errors
    row_sums = matrix.sum(axis=0)
    np.fill_diagonal(matrix, 0)
    row_sums += matrix.sum(axis=1)

    matrix[upper] = entries
    idle = ~(matrix.any(axis=0) | matrix.any(axis=1) | (row_sums > 0))
    np.ldexp(matrix, -np.add.outer(powers, powers), out=matrix)
    diagonal = np.where(idle, 1, matrix.diagonal())  # a row of exact zeros has no bearing on the others
    shift = 1.001 * ((np.arange(order) + 4) * 2.0**-53 * abs(diagonal).sum() + row_sums) + 2.0**-900
    np.fill_diagonal(matrix, diagonal - shift)
    factor, info = dpotrf(matrix.T, lower=True, overwrite_a=True)
    return bool(info == 0 and np.isfinite(factor).all())


def _exact_matrix(entries: np.ndarray, errors: list[Fraction], powers: np.ndarray) -> list[Fraction]:
    """The scaled X + E."""
    pairs = np.transpose(np.triu_indices(len(powers))).tolist()
    scales = [Fraction(2) ** power for power in powers.tolist()]
    parts = zip(entries.tolist(), errors, pairs, strict=True)
    return [Fraction(x) / (scales[i] * scales[j]) + error for x, error, (i, j) in parts]


def _steps(order: int, bits: int) -> float:
    return order**3 / 6 * (1 + order * bits / 1500) ** 2


class _Elimination:
    """Exact tests for semidefiniteness, on a shared allowance of work.

    A matrix is its lower triangle, column by column.
    """

    def __init__(self, steps: float) -> None:
        self._left = steps

    def afford(self, order: int, bits: int) -> None:
        if order > MAX_EXACT_ORDER or _steps(order, bits) > self._left:
            raise TooLargeForExact(f"a block of order {order} takes the exact check past its limit on work")

    def decides(self, matrix: list[Fraction], order: int) -> bool:
        denominator = 1
        if any(entry.denominator >> _KEPT_BITS // 2 for entry in matrix):
            # Shorter numbers usually settle it: dropping the fractions moves no eigenvalue by more than `order`.
            floors = [math.floor(entry * 2**_KEPT_BITS) for entry in matrix]
            if self._semidefinite(floors, order, -order):
                return True
            if not self._semidefinite(floors, order, order):
                return False
        for entry in matrix:
            denominator = math.lcm(denominator, entry.denominator)
            self.afford(order, denominator.bit_length())
        return self._semidefinite([int(entry * denominator) for entry in matrix], order, 0)

    def _semidefinite(self, matrix: list[int], order: int, shift: int) -> bool:
        """Bareiss's fraction-free elimination of matrix + shift·I. Every division is exact."""
        bits = max(entry.bit_length() for entry in matrix)
        self.afford(order, bits)
        self._left -= _steps(order, bits)
        entries = iter(matrix)
        columns = [[next(entries) + shift * (i == j) for i in range(j, order)] for j in range(order)]
        previous = 1
        while columns:
            (pivot, *below), *columns = columns
            if pivot < 0 or (pivot == 0 and any(below)):
                return False
            if pivot:
                columns = [
                    [(pivot * x - below[j] * y) // previous for x, y in zip(column, below[j:], strict=True)]
                    for j, column in enumerate(columns)
                ]
                previous = pivot
        return True
