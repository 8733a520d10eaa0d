"""The exact residual of the identity, and the matrices E that take it up."""

from fractions import Fraction

import numpy as np

from hpcpoly.checker.reading import Identity
from hpcpoly.checker.sums import Sums
from hpcpoly.checker.support import Support
from hpcpoly.checker.terms import BATCH, Terms, Total, reduced_rows


class Residual:
    """A polynomial that starts as −Σ vᵀXv over the blocks with g = 1, and to which the other terms are added.

    Its terms that those blocks reach are held by slot. The others are kept as Terms.
    """

    def __init__(self, identity: Identity, rules: np.ndarray) -> None:
        self._rules, self._support = rules, Support(identity, rules)
        self._powers = powers = np.frexp(identity.diagonal)[1] // 2
        self._reached, self._shares = Sums(self._support.count), Sums(self._support.count)
        self._unreached = Total()
        for entries, i, j in identity.batches(plain=True):
            slots, twice = self._support.places[entries].astype(np.int64), (i != j).astype(np.int32)
            self._reached.add_doubles(slots, -identity.gram_at(entries), twice)
            self._shares.add_doubles(slots, np.ones(len(slots)), powers[i] + powers[j] + twice)

    def add_doubles(self, rows: np.ndarray, numbers: np.ndarray, powers: np.ndarray) -> None:
        """Add the terms with the coefficients numbers·2^powers."""
        rows = reduced_rows(rows, self._rules)
        slots = self._support.find(rows)
        inside, outside = slots >= 0, np.flatnonzero(slots < 0)
        self._reached.add_doubles(slots[inside], numbers[inside], powers[inside])
        self._unreached.add(Terms.of_doubles(rows[outside], numbers[outside], powers[outside]))

    def add(self, terms: Terms) -> None:
        terms = Terms(reduced_rows(terms.rows, self._rules), terms.values, terms.exponent)
        slots = self._support.find(terms.rows)
        self._reached.add(slots[slots >= 0], terms[slots >= 0])
        self._unreached.add(terms[slots < 0])

    def split(self) -> tuple[Terms, "Corrections"]:
        """The terms with S = 0, and what becomes of the others."""
        support = self._support
        corrections = Corrections(self._powers, support.places, support.count, self._reached, self._shares)
        return self._unreached.result(), corrections


class Corrections:
    """The scaled matrices E. With p = places[entry], that entry is r/S of slot p, or 0 where p is −1."""

    def __init__(self, powers: np.ndarray, places: np.ndarray, count: int, residual: Sums, shares: Sums) -> None:
        self.powers, self.places = powers, places  # each basis monomial's scale is 2^power
        self._residual, self._shares = residual, shares
        # For each p, with a last one for −1: at least (1 − 2⁻⁵¹)·|r|/S but for underflow, and 0 only if r is 0.
        self.magnitudes = np.zeros(count + 1)
        for start in range(0, count, BATCH):
            stop = min(start + BATCH, count)
            self.magnitudes[start:stop] = self._magnitudes(start, stop)

    def _magnitudes(self, start: int, stop: int) -> np.ndarray:
        r = self._residual.rounded(start, stop)
        ratios, nonzero = abs(r) / self._shares.rounded(start, stop), r != 0
        if len(long := np.flatnonzero(nonzero & np.isnan(ratios))):
            (tops, down), (bottoms, up) = self._residual.exact(start + long), self._shares.exact(start + long)
            top, bottom = (Fraction(2) ** (up - down)).as_integer_ratio()
            ratios[long] = [abs(a) * top / (b * bottom) for a, b in zip(tops, bottoms, strict=True)]
            nonzero[long] = tops != 0
        return np.where(nonzero, np.maximum(np.nextafter(ratios, np.inf), np.finfo(float).tiny), 0)

    def exact(self, places: np.ndarray) -> list[tuple[Fraction, Fraction]]:
        """r and r/S for the entries of one block."""
        if (places < 0).all():
            return [(Fraction(0), Fraction(0))] * len(places)
        (tops, down), (bottoms, up) = self._residual.exact(places), self._shares.exact(places)
        residuals = [Fraction(top, 1 << down) for top in tops]
        return [(r, r * (1 << up) / bottom) for r, bottom in zip(residuals, bottoms, strict=True)]

    def keep_magnitudes_only(self) -> None:
        """Frees the exact sums. `exact` then serves only blocks that take no share."""
        del self._residual, self._shares
