"""Lists of monomials.

A monomial is a row of int32 variable numbers in ascending order, padded on the left with zeros: at width 4,
x1·x3² is (0, 1, 3, 3). Variables count from 1. The lexicographic order of rows is the paper's graded order.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel

# What a variable's square reduces to. A `rules` array holds one of these per variable, and PLAIN at index 0.
PLAIN, IDEMPOTENT, INVOLUTION = 0, 1, 2
_ROWS_BETWEEN_CHECKS = 1 << 19


def count(variables: int, degree: int) -> int:
    """How many monomials have at most this degree."""
    return math.comb(variables + degree, degree) if degree >= 0 else 0


def degrees(monomials: Ints) -> Ints:
    return np.count_nonzero(monomials, axis=1)


def with_width(monomials: Ints, width: int) -> Ints:
    """The same monomials, padded or trimmed to a width that holds them all."""
    extra = width - monomials.shape[1]
    if extra <= 0:
        return np.ascontiguousarray(monomials[:, -extra:], dtype=np.int32)
    padded = np.zeros((len(monomials), width), dtype=np.int32)
    padded[:, extra:] = monomials
    return padded


def stack(parts: Sequence[Ints], width: int = 1) -> Ints:
    """Several lists as one, of at least this width."""
    width = max([width, *(part.shape[1] for part in parts)])
    return np.concatenate([np.zeros((0, width), dtype=np.int32), *(with_width(part, width) for part in parts)])


class Ranking:
    """Numbers all monomials of bounded degree by arithmetic, in graded order. Their count must fit 63 bits."""

    def __init__(self, variables: int, degree: int) -> None:
        self.size = count(variables, degree)
        width = max(degree, 1)
        # later[k, v]: how many monomials agree with one up to place k, and have a number above v there.
        self._later = np.zeros((width, variables + 1), dtype=np.int64)
        if degree > 0:
            self._later[-1] = np.arange(variables, -1, -1)
            for place in range(width - 2, -1, -1):
                self._later[place] = np.cumsum(self._later[place + 1, ::-1])[::-1]

    def rank(self, monomials: Ints) -> Ints:
        return _rank(with_width(monomials, len(self._later)), self._later, self.size)

    def monomials(self, start: int = 0, stop: int | None = None) -> Ints:
        """Those whose ranks lie in [start, stop)."""
        return _unrank_range(start, self.size if stop is None else stop, self._later, self.size)

    def rank_products(self, factors: Ints, offsets: Ints, indices: Ints, first: int, out: Ints) -> None:
        """out[offsets[c] + i] = the rank of factors[j + i]·factors[j], less `first`, where j = indices[c].

        The factors have half the degree as their width. A column whose j is negative is left alone.
        """
        _rank_products(factors, offsets, indices, self._later, self.size - first, out)

    def add_values(self, start: int, point: Floats, weight: float, out: Floats) -> None:
        """out[k] += weight·(the value at the point of the monomial with the rank start + k)."""
        if len(out):
            _add_values(self.monomials(start, start + 1)[0], np.concatenate(([1.0], point)), weight, out)


def up_to_degree(variables: int, degree: int) -> Ints:
    return Ranking(variables, degree).monomials()


def of_degree(variables: int, degree: int) -> Ints:
    return Ranking(variables, degree).monomials(count(variables, degree - 1))


@kernel
def _rank(monomials: Ints, later: Ints, size: int) -> Ints:
    ranks = np.empty(len(monomials), dtype=np.int64)
    for row in range(len(monomials)):
        rank = size - 1
        for place in range(monomials.shape[1]):
            rank -= later[place, monomials[row, place]]
        ranks[row] = rank
    return ranks


@kernel
def _rank_products(factors: Ints, offsets: Ints, indices: Ints, later: Ints, size: int, out: Ints) -> None:
    """With one factor fixed, the rank is a sum over the other's places, so a table for each column replaces merging."""
    width, variables = factors.shape[1], later.shape[1]
    table, by_place = np.empty((width, variables), dtype=np.int64), factors.T.copy()
    room = np.empty(len(factors), dtype=np.int64)
    for c in range(len(indices)):
        start, j, length = offsets[c], indices[c], offsets[c + 1] - offsets[c]
        if j < 0:
            continue
        fixed, top = factors[j], size - 1
        for own in range(width):
            top -= later[own, fixed[own]]
        for place in range(width):
            # A variable goes in after the fixed ones that are no greater, and moves each of the others on by a place.
            before, moves = width, 0
            for variable in range(variables - 1, -1, -1):
                while before > 0 and fixed[before - 1] > variable:
                    before -= 1
                    moves += later[before + place + 1, fixed[before]] - later[before + place, fixed[before]]
                table[place, variable] = later[before + place, variable] + moves
        room[:length] = top
        for place in range(width):
            costs, column = table[place], by_place[place, j:]
            for i in range(length):
                room[i] -= costs[np.uint32(column[i])]
        target = out[start : start + length]
        for i in range(length):
            target[i] = room[i]


@kernel
def _add_values(monomial: Ints, point: Floats, weight: float, out: Floats) -> None:
    """From this monomial on, a run at a time in which only the last variable changes. point[0] is 1."""
    done, last = 0, len(monomial) - 1
    while True:
        prefix = 1.0
        for place in range(last):
            prefix *= point[monomial[place]]
        count = min(len(point) - monomial[last], len(out) - done)
        for i in range(count):
            out[np.uint64(done + i)] += weight * (prefix * point[np.uint64(monomial[last] + i)])
        done, raised = done + count, last - 1
        while raised >= 0 and monomial[raised] == len(point) - 1:
            raised -= 1
        if done == len(out) or raised < 0:
            return
        monomial[raised:] = monomial[raised] + 1


@kernel
def _unrank_range(start: int, stop: int, later: Ints, size: int) -> Ints:
    width, variables = later.shape[0], later.shape[1] - 1
    monomials = np.zeros((max(stop - start, 0), width), dtype=np.int32)
    if stop <= start:
        return monomials
    remaining, variable = size - 1 - start, 0
    for place in range(width):
        while later[place, variable] > remaining:
            variable += 1
        monomials[0, place] = variable
        remaining -= later[place, variable]
    for row in range(1, stop - start):
        raised = width - 1
        while monomials[row - 1, raised] == variables:
            raised -= 1
        for place in range(width):
            monomials[row, place] = monomials[row - 1, place] if place < raised else monomials[row - 1, raised] + 1
    return monomials


@kernel
def products(first: Ints, left: Ints, second: Ints, right: Ints) -> Ints:
    """first[left[k]] · second[right[k]] for every k."""
    first_width, second_width = first.shape[1], second.shape[1]
    result = np.empty((len(left), first_width + second_width), dtype=np.int32)
    for row in range(len(left)):
        a, b = left[row], right[row]
        i = j = 0
        for place in range(first_width + second_width):
            if j == second_width or (i < first_width and first[a, i] <= second[b, j]):
                result[row, place] = first[a, i]
                i += 1
            else:
                result[row, place] = second[b, j]
                j += 1
    return result


@kernel
def reduce_powers(monomials: Ints, rules: Ints) -> Ints:
    """Apply x² = x and x² = 1 to the variables that `rules` marks."""
    width = monomials.shape[1]
    result = np.zeros(monomials.shape, dtype=np.int32)
    for row in range(len(monomials)):
        top = width
        for place in range(width - 1, -1, -1):
            variable = monomials[row, place]
            if rules[variable] == PLAIN or top == width or result[row, top] != variable:
                top -= 1
                result[row, top] = variable
            elif rules[variable] == INVOLUTION:
                result[row, top] = 0
                top += 1
    return result


@kernel
def values(monomials: Ints, point: Floats) -> Floats:
    """Each monomial's value at a point, where variable v is point[v - 1]."""
    result = np.empty(len(monomials))
    for row in range(len(monomials)):
        value = 1.0
        for place in range(monomials.shape[1]):
            if monomials[row, place]:
                value *= point[monomials[row, place] - 1]
        result[row] = value
    return result


@kernel
def factorials(monomials: Ints) -> Floats:
    """α! = α₁!⋯αₙ! for each monomial x^α."""
    result = np.ones(len(monomials))
    for row in range(len(monomials)):
        run = 1
        for place in range(1, monomials.shape[1]):
            variable = monomials[row, place]
            run = run + 1 if variable and variable == monomials[row, place - 1] else 1
            result[row] *= run
    return result


@kernel
def is_increasing(monomials: Ints) -> bool:
    """Whether the rows are in graded order, with no repeats."""
    for row in range(1, len(monomials)):
        place = 0
        while place < monomials.shape[1] and monomials[row, place] == monomials[row - 1, place]:
            place += 1
        if place == monomials.shape[1] or monomials[row, place] < monomials[row - 1, place]:
            return False
    return True


def in_order(monomials: Ints) -> Ints:
    """The permutation that sorts the rows."""
    return np.lexsort(monomials.T[::-1])


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """Where each distinct row first occurs, and for every row which of these it is."""
    return _hashed(np.ascontiguousarray(rows, dtype=np.int32), _empty_slots(len(rows)))


def unique(monomials: Ints) -> Ints:
    """The distinct monomials, in graded order."""
    found = monomials[distinct(monomials)[0]]
    return found[in_order(found)]


class Lookup:
    """Finds monomials in a list of distinct ones, by hashing."""

    def __init__(self, monomials: Ints) -> None:
        self.monomials = np.ascontiguousarray(monomials, dtype=np.int32)
        self._slots = _empty_slots(len(monomials))
        _hashed(self.monomials, self._slots)

    def find(self, monomials: Ints) -> Ints:
        """Each monomial's place in the list, or -1."""
        width = self.monomials.shape[1]
        places = _find(self.monomials, self._slots, with_width(monomials, width))
        if monomials.shape[1] > width:
            places[monomials[:, -width - 1] > 0] = -1
        return places


def _hashed(rows: Ints, slots: Ints) -> tuple[Ints, Ints]:
    first, which, found = np.empty(len(rows), dtype=np.int64), np.empty(len(rows), dtype=np.int64), 0
    for start in range(0, len(rows), _ROWS_BETWEEN_CHECKS):
        stopping.check()
        found = _distinct(rows[: start + _ROWS_BETWEEN_CHECKS], slots, start, first, which, found)
    return first[:found].copy(), which


def _empty_slots(rows: int) -> Ints:
    return np.full(1 << (rows + rows // 2 + 1).bit_length(), -1, dtype=np.int32)


@kernel
def _slot(keys: Ints, slots: Ints, rows: Ints, row: int) -> int:
    """The slot whose key equals rows[row], or the free one where it belongs."""
    state = np.uint64(0)
    for place in range(rows.shape[1]):
        state = (state + np.uint64(rows[row, place])) * np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    slot = np.int64(state >> np.uint64(1)) & (len(slots) - 1)
    while slots[slot] >= 0:
        place = 0
        while place < rows.shape[1] and keys[slots[slot], place] == rows[row, place]:
            place += 1
        if place == rows.shape[1]:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@kernel
def _distinct(rows: Ints, slots: Ints, start: int, first: Ints, which: Ints, found: int) -> int:
    for row in range(start, len(rows)):
        slot = _slot(rows, slots, rows, row)
        if slots[slot] < 0:
            slots[slot], first[found], which[row] = row, row, found
            found += 1
        else:
            which[row] = which[slots[slot]]
    return found


@kernel
def _find(keys: Ints, slots: Ints, rows: Ints) -> Ints:
    places = np.empty(len(rows), dtype=np.int64)
    for row in range(len(rows)):
        places[row] = slots[_slot(keys, slots, rows, row)]
    return places
