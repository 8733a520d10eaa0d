"""Shows that each X + E is positive semidefinite. Only here do the two modes differ."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from hpcpoly.checker.cholesky import cholesky_proves
from hpcpoly.checker.limits import TooLargeForExact, require
from hpcpoly.checker.reading import Identity
from hpcpoly.checker.residual import Corrections

MAX_EXACT_ORDER = 150
EXACT_STEPS, FALLBACK_STEPS = 1e8, 1e7
_KEPT_BITS = 80
_ROUNDING = 2.0**-30


def require_exact_size(identity: Identity) -> None:
    largest = int(identity.orders.max(initial=0))
    if largest > MAX_EXACT_ORDER:
        raise TooLargeForExact(f"a block has order {largest}; the exact check stops at {MAX_EXACT_ORDER}")
    if sum(_steps(order, _KEPT_BITS) for order in identity.orders.tolist()) > EXACT_STEPS:
        raise TooLargeForExact(f"the {len(identity.orders)} blocks are together too large for the exact check")


def require_semidefinite(identity: Identity, corrections: Corrections, exact: bool) -> None:
    if (identity.orders[identity.blocks[identity.plain]] > MAX_EXACT_ORDER).all():
        corrections.keep_magnitudes_only()
    elimination = Elimination(EXACT_STEPS if exact else FALLBACK_STEPS)
    for k in np.flatnonzero(identity.orders).tolist():
        if not exact and cholesky_proves(identity, corrections, k):
            continue
        start, stop = identity.block_offsets[k : k + 2]
        span, powers = slice(identity.columns[start], identity.columns[stop]), corrections.powers[start:stop]
        try:
            elimination.afford(len(powers), 0)
            residuals, errors = zip(*corrections.exact(corrections.places[span]), strict=True)
            listed = enumerate(identity.gram[span].tolist(), int(span.start))
            entries = [Fraction(x) + identity.gram_corrections.get(place, 0) for place, x in listed]
            matrix = _exact_matrix(entries, errors, powers)
            require(
                elimination.decides(matrix, len(powers)),
                f"block {k} is not positive semidefinite, or its residual is too large",
            )
        except TooLargeForExact:
            require(exact, f"block {k} is not positive definite by a margin that covers rounding")
            raise
        # E could repair an altered X. The claim would be true even so, but the file would not be a certificate of it.
        # An X that is definite by more than E's size, as the solver's are, owes nothing to E.
        large = _beyond_rounding(identity, residuals, corrections.magnitudes[corrections.places[span]])
        require(
            not large or cholesky_proves(identity, corrections, k),
            f"block {k} leaves a residual that is too large to be rounding, and has no margin for it",
        )


def _beyond_rounding(identity: Identity, residuals: Sequence[Fraction], magnitudes: np.ndarray) -> bool:
    """Whether one of these terms of the residual is large against both its entries and the largest."""
    allowed = max(Fraction(identity.largest_entry), abs(identity.gamma * identity.weight)) * Fraction(_ROUNDING)
    return any(abs(residuals[k]) > allowed for k in np.flatnonzero(magnitudes > _ROUNDING).tolist())


def _exact_matrix(entries: Sequence[Fraction], errors: Sequence[Fraction], powers: np.ndarray) -> list[Fraction]:
    """The scaled X + E."""
    pairs = np.transpose(np.triu_indices(len(powers))).tolist()
    scales = [Fraction(2) ** power for power in powers.tolist()]
    parts = zip(entries, errors, pairs, strict=True)
    return [x / (scales[i] * scales[j]) + error for x, error, (i, j) in parts]


def _steps(order: int, bits: int) -> float:
    return order**3 / 6 * (1 + order * bits / 1500) ** 2


class Elimination:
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
