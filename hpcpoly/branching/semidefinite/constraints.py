"""Cuts that are facts: the constraints, their products with bounds, and the chords between integers.

A cut is named by (kind, i, j, t). For a row times a bound of column j, t is 1 for the lower bound, −1 for the upper,
and 0 for an equality. For a chord, t is the integer on its left. So a name keeps its meaning in a smaller box.
"""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching.facts import PRODUCT, ROW, ROW_TIMES, ZERO, Facts, multiplied_out
from hpcpoly.branching.semidefinite.polyhedron import ROOT_2, Rows
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.jit import kernel

# A row that varies by less than this share of its terms is taken for a constant.
_CONSTANT = 1e-11


class FactRows(NamedTuple):
    """Each row is its fact times a scale. The row of a fact that says nothing about u is empty, with the scale 0."""

    rows: Rows
    scales: Floats
    floors: Floats  # of the multipliers: −∞ for an equality, and else 0


def shapes_and_points(frame: Frame, names: Ints) -> tuple[Ints, Floats]:
    kinds, _, j, t = names.T
    ends = np.where(t > 0, frame.lower[j], np.where(t < 0, frame.upper[j], frame.centres[j]))
    is_chord = kinds == PRODUCT
    points = np.column_stack((np.where(is_chord, t, ends * (kinds == ROW_TIMES)), is_chord * (t + 1.0)))
    return names[:, :3].astype(np.int64), points


def fact_rows(frame: Frame, bounds: Floats, names: Ints) -> FactRows:
    facts = multiplied_out(frame.quadratic.lifted, *shapes_and_points(frame, names), bounds)
    *rows, scales = _in_frame(facts, frame.quadratic.factors, frame.places, frame.centres, frame.radii, frame.order)
    return FactRows(Rows(*rows), scales, np.where((facts.signs == ZERO) & (scales != 0), -np.inf, 0.0))


class FactSearch:
    """Finds the violated facts of one box."""

    def __init__(self, frame: Frame, bounds: Floats) -> None:
        self._frame, quadratic = frame, frame.quadratic
        self._names = _names(ROW, quadratic.constraints, 0, 0)
        self._plain = fact_rows(frame, bounds, self._names)
        # A linear row that holds on the whole box adds nothing to McCormick's rows.
        rows, linear = self._plain.rows, quadratic.linear - 1
        reach = np.append(0.0, np.cumsum(abs(rows.values)))
        is_tight = (-np.diff(reach[rows.starts]) < rows.sides - 1e-9) | (self._plain.floors < 0)
        self._linear = linear[is_tight[linear] & (self._plain.scales[linear] != 0)]
        self._integers = np.flatnonzero((quadratic.spacings[frame.free] == 1) & ~frame.two_valued[1:]) + 1
        self.size = len(rows.entries) + len(self._linear) * frame.order  # of the work of one search

    def violated(self, moments: Floats, count: int) -> tuple[Ints, Floats]:
        """Names and violations, among them about so many products."""
        frame, (rows, _, floors) = self._frame, self._plain
        each = min(frame.order - 1, 1 + count // max(len(self._linear), 1))
        products, excesses = _violated_products(rows, floors, self._linear, moments, each)
        times = _names(ROW_TIMES, products[:, 0] + 1, frame.free[products[:, 1] - 1], products[:, 2])
        chords, depths = self._chords(moments)
        violations = _violations(rows, floors, moments), excesses, depths
        return np.vstack((self._names, times, chords)), np.concatenate(violations)

    def _chords(self, moments: Floats) -> tuple[Ints, Floats]:
        frame, places = self._frame, self._integers
        columns, u = frame.free[places - 1], moments[0, places]
        radii = frame.radii[columns]
        x = frame.centres[columns] + radii * u
        left = np.clip(np.floor(x), frame.lower[columns], frame.upper[columns] - 1)
        depths = (x - left) * (left + 1 - x) / radii**2 - (moments[places, places] - u * u)
        return _names(PRODUCT, columns, columns, left.clip(-(2.0**52), 2.0**52)), depths


def _names(*fields: Ints | int) -> Ints:
    return np.column_stack(np.broadcast_arrays(*fields)).astype(np.int64)


@kernel
def _in_frame(
    facts: Facts, factors: Ints, places: Ints, centres: Floats, radii: Floats, order: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    count, room = len(facts.signs), 4 * len(facts.columns)
    starts, sides, scales = np.zeros(count + 1, np.int64), np.zeros(count), np.zeros(count)
    entries, values, slots = np.empty(room, np.uint16), np.empty(room), np.full(order * order, -1)
    for f in range(count):
        start = end = starts[f]
        constant = size = 0.0
        for k in range(facts.starts[f], facts.starts[f + 1]):
            a, b, value = factors[facts.columns[k], 0], factors[facts.columns[k], 1], facts.values[k]
            i, j = max(places[a], places[b]), min(places[a], places[b])
            constant += value * centres[a] * centres[b]
            size += abs(value) * (abs(centres[a]) + radii[a]) * (abs(centres[b]) + radii[b])
            for entry, term in (
                (places[a] * order, radii[a] * centres[b]),
                (places[b] * order, centres[a] * radii[b]),
                (i * order + j, radii[a] * radii[b] * (ROOT_2 if i == j else 1.0)),
            ):
                if term:
                    if not (start <= slots[entry] < end and entries[slots[entry]] == entry):
                        slots[entry], entries[end], values[end], end = end, entry, 0.0, end + 1
                    values[slots[entry]] += value * term
        kept, square = start, 0.0
        for k in range(start, end):
            if abs(values[k]) > 1e-15 * size:
                entries[kept], values[kept], square, kept = entries[k], values[k], square + values[k] ** 2, kept + 1
        if np.sqrt(square) > _CONSTANT * size:
            scales[f] = (-1 if facts.signs[f] < 0 else 1) / np.sqrt(square)
            sides[f] = -scales[f] * constant
            for k in range(start, kept):
                values[k] *= scales[f]
        starts[f + 1] = kept if scales[f] else start
    return starts, entries[: starts[-1]], values[: starts[-1]], sides, scales


@kernel
def _violations(rows: Rows, floors: Floats, moments: Floats) -> Floats:
    y, lacks = moments.copy().reshape(-1), rows.sides.copy()
    y[:: len(moments) + 1] /= ROOT_2
    for r in range(len(lacks)):
        for k in range(rows.starts[r], rows.starts[r + 1]):
            lacks[r] -= rows.values[k] * y[rows.entries[k]]
        lacks[r] = abs(lacks[r]) if floors[r] < 0 else lacks[r]
    return lacks


@kernel
def _violated_products(rows: Rows, floors: Floats, linear: Ints, moments: Floats, each: int) -> tuple[Ints, Floats]:
    """For each linear row, the most violated of its products with 1 ± uⱼ, or with uⱼ, as (row, place, t)."""
    order, count = len(moments), 0
    found, violations, times = (
        np.empty((len(linear) * each, 3), np.int64),
        np.empty(len(linear) * each),
        np.empty(order),
    )
    for r in linear:
        for j in range(order):
            times[j] = -rows.sides[r] * moments[0, j]
        for k in range(rows.starts[r], rows.starts[r + 1]):
            place, value = rows.entries[k] // order, rows.values[k]
            for j in range(order):
                times[j] += value * moments[place, j]
        slack = 0.0 if floors[r] < 0 else times[0]
        for _ in range(each):
            best, most = 0, max(slack, 0.0)
            for j in range(1, order):
                if abs(times[j]) > most:
                    best, most = j, abs(times[j])
            if not best:
                break
            found[count, 0], found[count, 1] = r, best
            found[count, 2] = 0 if floors[r] < 0 else -1 if times[best] > 0 else 1
            violations[count], times[best] = most - slack, 0.0
            count += 1
    return found[:count], violations[:count]
