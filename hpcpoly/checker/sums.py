"""Very many exact sums, at two doubles each."""

from functools import cached_property

import numpy as np

from hpcpoly.checker.doubles import ordinary, two_sum
from hpcpoly.checker.terms import Terms, Total, total

_FEW = 16


class Sums:
    """Sum k is exactly high[k] + low[k] + the rest, which is a long number and seldom there.

    Terms here have the number of a sum in place of a monomial. Nothing may be added once a sum has been read.
    """

    def __init__(self, count: int) -> None:
        self._high, self._low = np.zeros(count), np.zeros(count)
        self._growing_rest = Total()

    def add_doubles(self, slots: np.ndarray, numbers: np.ndarray, powers: np.ndarray) -> None:
        """Add numbers·2^powers. Slots may repeat."""
        scaled = np.ldexp(numbers, powers)
        if not (fits := ordinary(scaled)).all():
            long = ~fits & (numbers != 0)
            self._growing_rest.add(Terms.of_doubles(slots[long, None], numbers[long], powers[long]))
            slots, scaled = slots[fits], scaled[fits]
        for level in self._high, self._low:
            slots, scaled = _absorb(level, slots, scaled)
        self._growing_rest.add(Terms.of_doubles(slots[:, None], scaled))

    def add(self, slots: np.ndarray, terms: Terms) -> None:
        try:
            nearest = terms.values.astype(float)
        except OverflowError:
            nearest = np.zeros(len(terms))
        short = nearest.astype(object) == terms.values  # Python compares a float with an int or a Fraction exactly
        self.add_doubles(slots[short], nearest[short], np.full(np.count_nonzero(short), -terms.exponent))
        self._growing_rest.add(Terms(slots[~short, None], terms.values[~short], terms.exponent))

    @cached_property
    def _rest(self) -> Terms:
        rest = self._growing_rest.result()
        del self._growing_rest
        return Terms(rest.rows.astype(np.int64), rest.values, rest.exponent)

    def rounded(self, start: int, stop: int) -> np.ndarray:
        """The nearest doubles, which are 0 only for 0; NaN for a sum that has a rest."""
        nearest, long = self._high[start:stop] + self._low[start:stop], self._rest.rows[:, 0]
        nearest[long[slice(*np.searchsorted(long, [start, stop]))] - start] = np.nan
        return nearest

    def exact(self, slots: np.ndarray) -> tuple[np.ndarray, int]:
        """Values and an exponent, as in Terms."""
        numbers, rest = np.arange(len(slots))[:, None], self._rest
        parts = [Terms.of_doubles(numbers, level[slots]) for level in (self._high, self._low)]
        if len(rest):
            found = np.minimum(np.searchsorted(rest.rows[:, 0], slots), len(rest) - 1)
            parts.append(Terms(numbers, rest.values[found], rest.exponent)[rest.rows[found, 0] == slots])
        nonzero, values = total(parts), np.zeros(len(slots), dtype=object)
        values[nonzero.rows[:, 0]] = nonzero.values
        return values, nonzero.exponent


def _absorb(sums: np.ndarray, slots: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the numbers to their sums. Returns the slots and numbers that are still to be added to make that exact."""
    left_slots, left = [], []
    while len(slots):
        # A round takes one number for each slot: the one whose mark is found there after all have been written.
        before, marks = sums[slots], np.arange(len(slots), dtype=float)
        sums[slots] = marks
        taken = sums[slots] == marks
        now, later = np.flatnonzero(taken), np.flatnonzero(~taken)
        targets = slots[now]
        sums[targets], errors = two_sum(before[now], numbers[now])
        inexact = np.flatnonzero(errors)
        left_slots.append(targets[inexact])
        left.append(errors[inexact])
        slots, numbers = slots[later], numbers[later]
        if len(now) < _FEW < len(later):  # many numbers for few slots would take many rounds
            break
    return np.concatenate([*left_slots, slots]), np.concatenate([*left, numbers])
