"""The lifting is built as specified, and no record can make it cut off a feasible point."""

import math
from fractions import Fraction

import numpy as np
import pytest
from checker.by_hand import INF, INTEGER, ONE, SPIN, XX, X, Y, Z, block, certificate, scalar
from checker.stated_by_hand import (
    ABS,
    COSINE,
    FREE,
    HIDDEN,
    IMAGINARY_PART,
    MAX,
    MIN,
    QUOTIENT,
    REAL_PART,
    SINE,
    SWITCH,
    by_intervals,
    operation,
    power,
    record,
    stated,
)

from hpcpoly.checker import check
from hpcpoly.checker.lifted import lifted
from hpcpoly.checker.stated import Stated

THIRD = Fraction(1, 3)


def listed(table):
    return [dict(table.terms(k)) for k in range(table.count)]


def test_rows_variables_and_brackets_come_in_the_specified_order():
    # Stated symbols: x, cos, sin, the hidden 4 to 10, the constant 11 and the bracket 12. There are 4 new variables.
    given = stated(
        [(-5, 5), (0, 1), FREE],
        {(11, 12): 1},
        operation(QUOTIENT, {(12,): 2}, {X: 1, ONE: 1}),
        power({X: 2}, Fraction(-2, 3)),
        power({Y: 1}, 1.5),
        power({(4,): 1}, 0.5),
        operation(ABS, {X: 1}),
        operation(MIN, {X: 1}, {Y: 1}, {(11,): 1}),
        operation(SWITCH, {X: 1, ONE: -1}, {Y: 1}, equalities=[False, True]),
        domains=[0, COSINE, SINE],
        ge=[{(10,): 1}],
        constants=[THIRD],
        definitions=[{X: 1, (11,): 1}],
    )
    made = lifted(Stated(given), record([FREE] * 14, closed=[0, 1, 0, 1, 1, 1, 1], arcs=[(1, 2, 0.5)]))
    assert listed(made.objective) == [{(15, 16): 1}]
    assert listed(made.definitions) == [{X: 1, (15,): 1}, {X: 1, ONE: 1}, {(8,): 1, X: -1}, {(8,): 1, X: 1}]
    assert list(zip(listed(made.constraints), made.equalities, strict=True)) == [
        ({(10,): 1}, 0),
        ({(4, 17): 1, (16,): -2}, 1),
        ({(11,): 1, X: -2}, 1),
        ({(5, 5, 5, 11, 11): 1, ONE: -1}, 1),
        ({(7, 7): 1, (4,): -1}, 1),
        ({(8,): 1, X: -1}, 0),
        ({(8,): 1, X: 1}, 0),
        ({(18, 19): 1}, 1),
        *(({p: 1, (9,): -1}, 0) for p in (X, Y, (15,))),
        ({(9, 12): 1, (1, 12): -1}, 0),
        ({(9, 13): 1, (2, 13): -1}, 0),
        ({(9, 14): 1, (14, 15): -1}, 0),
        ({(12,): 1, (13,): 1, (14,): 1, ONE: -1}, 1),
        ({(1, 10): 1, (10,): -1}, 0),
        ({(2, 10): 1}, 1),
        ({(2, 2): 1, (3, 3): 1, ONE: -1}, 1),
        ({Y: 1, Z: 2, ONE: -0.5}, 0),
    ]
    assert made.domains.tolist() == [0] * 9 + [1, 0, 1, 1, 1]
    assert made.curves == [(5, 11, Fraction(-2, 3)), (6, 2, 1.5)]


OVER_X = operation(QUOTIENT, {ONE: 1}, {X: 1})
# x's bounds, an operation, and the exact range of its result
RANGES = [
    ((2, 4), OVER_X, (0.25, 0.5)),
    ((0, 4), OVER_X, (0.25, INF)),
    ((-INF, 0), OVER_X, (-INF, 0)),
    ((-1, 4), OVER_X, FREE),
    ((-2, 1), operation(QUOTIENT, {X: 1}, {XX: 1, ONE: 1}), (-2, 1)),
    ((-9, 4), power({X: 1}, 0.5), (0, 2)),
    ((1, 8), power({X: 1}, THIRD), (1, 2)),
    ((-1, 4), power({X: 1}, -1.5), (0.125, INF)),
    ((1, INF), power({X: 1}, -0.5), (0, 1)),
    ((1e300, 1e301), power({X: 1}, 999.5), (np.finfo(float).max, INF)),
    ((-3, 2), operation(ABS, {X: 1}), (0, 3)),
    ((-3, -2), operation(ABS, {X: 1}), (2, 3)),
    ((-3, 2), operation(MAX, {X: 1}, {ONE: 1}), (1, 2)),
    ((-3, 2), operation(MIN, {X: 1}, {ONE: 1}, {XX: 1}), (-3, 1)),
    ((-3, 2), operation(SWITCH, {X: 1}), (0, 1)),
]


@pytest.mark.parametrize(("bounds", "step", "ends"), RANGES)
def test_a_range_is_shown_and_nothing_tighter(bounds, step, ends):
    given = stated([bounds], {}, step)

    def verdict(lower, upper):
        return check(given, by_intervals(0) | record([bounds, (lower, upper)], closed=[0]))

    assert verdict(*ends).valid
    assert "at most" in verdict(ends[0], math.nextafter(ends[1], -INF)).reason
    assert not verdict(math.nextafter(ends[0], INF), ends[1]).valid


def test_ranges_pass_through_brackets_new_bases_domains_and_the_derived_box():
    # With a whole x in [0.5, ∞) and x² ≤ 16: 1/(1 + (4x)^1.5), where the sum is a bracket.
    given = stated(
        [(0.5, INF)],
        {Z: 1},
        power({X: 4}, 1.5),
        operation(QUOTIENT, {ONE: 65}, {(4,): 1}),
        domains=[INTEGER],
        ge=[{ONE: 16, XX: -1}],
        definitions=[{Y: 1, ONE: 1}],
    )
    box, steps = [(1, 4), (8, 64), (1, 7.25), (4, 16)], [(0, 1, 1, 0, 1, 4)]
    assert check(given, by_intervals(1) | record(box, [0, 0], bounds=steps)).bound == 1
    assert "variable 1 is at most 4.0" in check(given, by_intervals(1) | record(box, [0, 0])).reason
    assert "does not show" in check(given, by_intervals(1) | record(box, [0, 0], bounds=[(0, 1, 1, 0, 1, 3)])).reason
    assert not check(given, by_intervals(1) | record([*box[:3], (4.5, 16)], [0, 0], bounds=steps)).valid


@pytest.mark.parametrize(
    ("bounds", "step"), [((-2, -1), power({X: 1}, 0.5)), ((-2, 0), power({X: 1}, -0.5)), ((0, 0), OVER_X)]
)
def test_any_bounds_hold_where_nothing_is_defined(bounds, step):
    assert check(stated([bounds], {X: 1}, step), by_intervals(5) | record([(5, 5), (3, 3)], [0])).valid


def test_a_spin_as_a_base_is_one():
    given = stated([FREE], {Y: 1}, power({X: 1}, 1.5), domains=[SPIN])
    assert check(given, by_intervals(1) | record([(1, 1), (1, 1)], [0])).valid


def test_an_identity_uses_the_liftings_rows_and_then_the_cutoff():
    # x − 2√x + 1 = (w − 1)² − (w² − x)
    given, free = stated([FREE], {X: 1, Y: -2}, power({X: 1}, 0.5)), record([FREE, FREE], [0])
    proof = certificate(2, -1, [block([ONE, Y], [[1, -1], [-1, 1]])], free=[(0, ONE, -1)])
    assert check(given, proof | free).bound == -1
    assert "lifting/closed is missing" in check(given, proof).reason
    # Under the cutoff −2, fact 1 is −2 − f, and f − 0 = 2·(f + 1) + (−2 − f).
    blocks = [block([ONE, Y], [[2, -2], [-2, 2]]), scalar(1, 1)]
    cut = certificate(2, 0, blocks, free=[(0, ONE, -2)], bound=-2) | {"cutoff": np.array(-2.0)}
    assert check(given, cut | free).bound == -2


@pytest.mark.parametrize(
    ("limits", "arc", "holds"),
    [
        ((0, 3), (0, 1, 0), True),
        ((-5e-324, 3), (0, 1, 0), False),
        ((0, math.pi), (0, 1, 0), True),
        ((0, math.nextafter(math.pi, 4)), (0, 1, 0), False),
        ((-1, 1), (1, 0, math.cos(1) - 2e-16), True),
        ((-1, 1), (1, 0, math.cos(1) + 2e-16), False),
        ((-1, 1), (-1, 0, -0.999), False),
        ((-1, 1), (-1, 0, -1), True),
        ((-3, 3), (1, 0, -0.99), True),
        ((1, 6), (1, 0, -0.9999999), False),
        ((0, 2 * math.pi + 1e-9), (1, 0, 0.9), False),
        ((0, INF), (3, 4, -5), True),
        ((0, INF), (3, 4, -4.999), False),
        ((0, 0), (1, 0, 1), True),
        ((0, 1), (0, 0, 1e-300), False),
        ((1e22, 1e22), (0, -1, 0.8522008497671), True),
        ((1e22, 1e22), (0, -1, 0.8522008497672), False),
    ],
)
def test_arcs(limits, arc, holds):
    given = stated([FREE, FREE, limits, (5, 5)], {}, domains=[REAL_PART, IMAGINARY_PART, COSINE, SINE])
    verdict = check(given, by_intervals(0) | record([FREE, FREE, (-1, 1), (-1, 1)], arcs=[arc]))
    assert verdict.valid if holds else "cuts off angles that variable 2 can take" in verdict.reason


def test_an_angles_limits_are_no_bounds_of_its_cosine():
    given = stated([(0.9, 3), FREE], {X: 1}, domains=[COSINE, SINE])
    assert not check(given, by_intervals(0.9) | record([(0.9, 1), (-1, 1)], arcs=[(0, 0, 0)])).valid


GOOD = stated(
    [(1, 2), FREE, FREE], {}, OVER_X, power({(4,): 1}, 1.01), domains=[0, COSINE, SINE], definitions=[{(5,): 1}]
)
PROOF = by_intervals(0) | record([FREE] * 5, [0, 0], [(0, 0, 0)])


@pytest.mark.parametrize(
    ("key", "array", "reason"),
    [
        ("domains", [0, COSINE, SINE, HIDDEN, 0], "not those of the operations"),
        ("domains", [HIDDEN, COSINE, SINE, HIDDEN, HIDDEN], "not those of the operations"),
        ("domains", [SINE, COSINE, 0, HIDDEN, HIDDEN], "lacks a part"),
        ("domains", [REAL_PART, COSINE, SINE, HIDDEN, HIDDEN], "lacks a part"),
        ("domains", [9, COSINE, SINE, HIDDEN, HIDDEN], "out of range"),
        ("operations/kinds", [0, 7], "out of range"),
        ("operations/kinds", [0] * 6, "not those of the operations"),
        ("operations/kinds", [ABS, 1], "number of operands"),
        ("operations/starts", [0, 1, 3], "number of operands"),
        ("operations/starts", [1, 2, 3], "does not span"),
        ("operations/equalities", [0, 0], "wrong shape"),
        *(("operations/exponents", [b"0/1", a], "wrong exponent") for a in (b"4/2", b"7d1/2", b"1/1" + b"0" * 32)),
        ("operations/exponents", [b"1/2", b"1/2"], "wrong exponent"),
        ("operations/exponents", [b"0/1", b"1/0"], "malformed"),
        *(("operations/operands/monomials", [[0], [x], [4]], "itself or a later one") for x in (4, 5, 6)),
        ("operations/operands/monomials", [[0], [1], [7]], "out of range"),
        ("operations/operands/coefficients", [1, 1, INF], "not finite"),
        ("lifting/closed", [0], "wrong shape"),
        ("lifting/closed", [0, 1], "above 100"),
        ("lifting/arcs", [[0, 0, math.nan]], "not finite"),
        ("lifting/arcs", np.zeros((0, 3)), "wrong shape"),
        ("lifting/lower", [-INF] * 4, "wrong shape"),
        ("lifting/upper", [math.nan] * 5, "not finite"),
        ("lifting/derivation/eliminations", [[6, 0]], "does not exist"),
    ],
)
def test_malformed_arrays(key, array, reason):
    assert check(GOOD, PROOF).valid
    verdict = check(GOOD | {key: np.array(array)}, PROOF | {key: np.array(array)})
    assert not verdict.valid and reason in verdict.reason
