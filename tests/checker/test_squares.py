"""Exact squares in an identity, written by hand, and spoiled."""

from fractions import Fraction

import numpy as np
import pytest
from checker.by_hand import block, certificate, problem, rows

from hpcpoly.checker import check

# 9(y − x²/3)² + (x − 1)², multiplied out.
VALLEY = problem(2, {(2, 2): 9, (1, 1, 2): -6, (1, 1, 1, 1): 1, (1, 1): 1, (1,): -2, (): 1})
ROOT = {(2,): 1, (1, 1): Fraction(-1, 3)}
SLACK, GROUP = 2.0**-20, "identity/squares/"


def texts(numbers):
    return np.array([f"{c.numerator:x}/{c.denominator:x}" for c in numbers], dtype="S")


def squares(*listed):
    return {
        GROUP + "weights": texts(weight for weight, _ in listed),
        GROUP + "offsets": np.cumsum([0, *(len(root) for _, root in listed)]),
        GROUP + "monomials": rows([monomial for _, root in listed for monomial in root]),
        GROUP + "coefficients": texts(value for _, root in listed for value in root.values()),
    }


def beside_a_block(*listed):
    return certificate(2, -SLACK, [block([(), (1,)], [[1 + SLACK, -1], [-1, 1]])]) | squares(*listed)


@pytest.mark.parametrize("exact", [False, True])
def test_squares_prove_beside_blocks_and_alone(exact):
    assert check(VALLEY, beside_a_block((9, ROOT)), exact).bound == -SLACK
    alone = squares((9, ROOT), (1, {(1,): 1, (): -1}))
    assert check(VALLEY, certificate(2, 0) | alone, exact).bound == 0
    assert not check(VALLEY, certificate(2, 2.0**-200) | alone, exact).valid


@pytest.mark.parametrize(
    ("listed", "reason"),
    [
        ([], "no block absorbs"),
        ([(9 + Fraction(1, 10**40), ROOT)], "no block absorbs"),
        ([(9, ROOT | {(1, 1): Fraction(-1 / 3)})], "no block absorbs"),
        ([(9, ROOT), (1, {(1,): 1})], "block 0"),
        ([(10, ROOT), (-1, ROOT)], "negative weight"),
        ([(9, ROOT), (1, {(3,): 0})], "out of range"),
    ],
)
def test_other_squares_are_refused(listed, reason):
    verdict = check(VALLEY, beside_a_block(*listed))
    assert not verdict.valid and reason in verdict.reason


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("weights", None),
        ("offsets", None),
        ("weights", texts([9, 9])),
        ("weights", np.array([9.0])),
        ("weights", np.array([b"9/0"])),
        ("offsets", np.array([0, 3])),
        ("coefficients", texts([1])),
        ("monomials", np.array([[2, 0], [1, 1]])),
    ],
)
def test_malformed_squares_are_named(name, array):
    arrays = {
        key: value for key, value in (beside_a_block((9, ROOT)) | {GROUP + name: array}).items() if value is not None
    }
    verdict = check(VALLEY, arrays)
    assert not verdict.valid and GROUP in verdict.reason
