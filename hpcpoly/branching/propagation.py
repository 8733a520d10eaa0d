"""Bounds that follow from rows, products and curves, rounded outwards, each written down for the checker.

A box is an array of two rows: minus the lower bounds, and the upper bounds. So every bound is rounded up. A tape is
(integers, numbers, how many of each are written).
"""

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import inner_kernel, kernel
from hpcpoly.polynomial.rounding import fma
from hpcpoly.polynomial.written import REAL, SPIN

Tape = tuple[Ints, Floats, Ints]
LOWER, UPPER = 0, 1
# The codes of docs/internals/tree-certificates.md.
FORWARD, ROW, FACTOR, CURVE = 2, 3, 4, 7

_ULP, _TINY, _HUGE, _LARGEST = 2.0**-52, 1e-280, 1e290, float(np.finfo(float).max)
# A real column's bound moves only by this share of its width, and not once that is so small for its size.
_WORTHWHILE, _NARROW = 0.03, 1e-11
_USELESS = 1e100


@inner_kernel
def _above(rounded: float, error: float) -> float:
    return rounded + abs(rounded) * _ULP if error > 0 else rounded


@inner_kernel
def _add(a: float, b: float) -> float:
    total = a + b
    if np.isinf(total):
        return total if np.isinf(a) or np.isinf(b) else max(total, -_LARGEST)
    from_b = total - a
    return _above(total, (a - (total - from_b)) + (b - from_b))


@inner_kernel
def _multiply(a: float, b: float) -> float:
    product = a * b
    if _TINY < abs(product) < _HUGE:
        return _above(product, fma(a, b, -product))
    if a == 0 or b == 0:
        return 0.0
    if abs(product) <= _TINY:
        return product + 2 * _TINY
    return product if np.isinf(a) or np.isinf(b) else _above(max(product, -_LARGEST), 1.0)


@inner_kernel
def _divide(a: float, b: float) -> float:
    """For a finite a, and b > 0."""
    quotient = a / b
    if a == 0 or np.isinf(b):
        return 0.0
    if not (_TINY < abs(quotient) < _HUGE and _TINY < abs(a) < _HUGE):
        return _above(max(quotient, -_LARGEST), 1.0) + _TINY
    return _above(quotient, fma(-quotient, b, a))


@inner_kernel
def _root(square: float, side: float) -> float:
    """Rounded up for side 1, and down for side -1."""
    root = np.sqrt(square)
    if 0 < square < _TINY:
        return np.sqrt(2 * _TINY) if side > 0 else 0.0
    return side * _above(side * root, side * fma(-root, root, square))


@inner_kernel
def _supremum(least: float, most: float, box: Floats, j: int) -> float:
    """Of column j times a number between these."""
    if least >= 0:
        return _multiply(most if box[UPPER, j] >= 0 else least, box[UPPER, j])
    if most <= 0:
        return _multiply(-least if box[LOWER, j] >= 0 else -most, box[LOWER, j])
    return max(_multiply(most, box[UPPER, j]), _multiply(-least, box[LOWER, j]))


@inner_kernel
def inward(bound: float, domain: int) -> float:
    if domain == REAL:
        return bound
    whole = np.floor(bound)
    return -1.0 if domain == SPIN and whole == 0 else whole


@inner_kernel
def _claim(box: Floats, domains: Ints, side: int, j: int, bound: float, tape: Tape, eager: bool) -> int:
    """Sets the bound and writes it down, if it is enough of a gain. Returns how many claims that made."""
    old, new, other = box[side, j], inward(bound, domains[j]), box[1 - side, j]
    if not (new < old and abs(bound) < _USELESS):
        return 0
    if not (eager or np.isinf(old) or new < -other):
        width = max(abs(old), 1.0) if np.isinf(other) else old + other
        if old - new < _WORTHWHILE * width * (domains[j] == REAL or width > 1e3) or width < _NARROW * abs(old):
            return 0
    integers, numbers, ends = tape
    box[side, j], integers[ends[0]], numbers[ends[1]] = new, j if side else -j, bound if side else -bound
    ends[0] += 1
    ends[1] += 1
    return 1


@kernel
def claim_by_row(
    columns: Ints, enclosures: Floats, sign: int, box: Floats, domains: Ints, z: int, eager: int, tape: Tape
) -> int:
    """Writes the claims of a row that is ≥ 0. Returns their number, or -1 if the box is now empty.

    Any gain is claimed for the column `eager`, and no upper bound for z.
    """
    integers, numbers, ends = tape
    total, infinite, start = 0.0, 0, ends[0]
    first, second = (0, 1) if sign > 0 else (1, 0)
    for k, j in enumerate(columns):
        term = _supremum(sign * enclosures[k, first], sign * enclosures[k, second], box, j)
        if term < np.inf:
            total = _add(total, term)
        else:
            infinite += 1
    if total < 0 and not infinite:
        integers[start], integers[start + 1], numbers[ends[1]] = 1, 0, 0.0
        ends[0] += 2
        ends[1] += 1
        return -1
    ends[0] += 1
    count, empty = 0, False
    for k, j in enumerate(columns if infinite < 2 and np.isfinite(total) else columns[:0]):
        least, most = sign * enclosures[k, first], sign * enclosures[k, second]
        if j == 0 or least <= 0 <= most or (j == z and most < 0):
            continue
        if not infinite and total >= abs(most) * (box[LOWER, j] + box[UPPER, j]):
            continue
        term = _supremum(least, most, box, j)
        if infinite and term < np.inf:
            continue
        rest = total if infinite else _add(total, -term)
        if np.isfinite(rest):
            bound = max(_divide(rest, abs(least)), _divide(rest, abs(most)))
            count += _claim(box, domains, UPPER if most < 0 else LOWER, j, bound, tape, j == eager)
            empty |= box[UPPER, j] < -box[LOWER, j]
    integers[start] = count
    return -1 if empty else count


@kernel
def forward(products: Ints, box: Floats, domains: Ints, tape: Tape) -> bool:
    """False if the box is now empty."""
    integers, _, ends = tape
    integers[ends[0]] = FORWARD
    ends[0] += 1
    for t in range(len(products)):
        w, a, b = products[t, 0], products[t, 1], products[t, 2]
        below, above = box[LOWER, a], box[UPPER, a]
        if a == b:
            far, near = max(below, above), max(-below, -above, 0.0)
            least, most = _multiply(-near, near), _multiply(far, far)
        else:
            least, most = _supremum(-above, below, box, b), _supremum(-below, above, box, b)
        box[LOWER, w] = min(box[LOWER, w], inward(least, domains[w]))
        box[UPPER, w] = min(box[UPPER, w], inward(most, domains[w]))
        if box[UPPER, w] < -box[LOWER, w]:
            return False
    return True


@inner_kernel
def _factor_bound(box: Floats, w: int, a: int, b: int, side: int) -> float:
    """On that side of a, where w = a·b."""
    if a == b:
        if box[LOWER, w] < 0:
            hole = _root(-box[LOWER, w], -1.0)
            if box[side, a] < hole:
                return -hole
        return _root(box[UPPER, w], 1.0) if box[UPPER, w] < np.inf else np.inf
    is_positive = box[LOWER, b] <= 0
    near, far = (-box[LOWER, b], box[UPPER, b]) if is_positive else (-box[UPPER, b], box[LOWER, b])
    most = box[side if is_positive else 1 - side, w]
    if near < 0 or far <= 0 or np.isinf(most) or (near == 0 and most >= 0):
        return np.inf
    return _divide(most, far if most < 0 else near)


@kernel
def _backward(products: Ints, box: Floats, domains: Ints, tape: Tape) -> int:
    """From each product to its factors. Returns the number of claims, or -1 if the box is now empty."""
    integers, _, ends = tape
    count = 0
    for t in range(len(products) - 1, -1, -1):
        w = products[t, 0]
        for turn in range(1 if products[t, 1] == products[t, 2] else 2):
            a, b = products[t, 1 + turn], products[t, 2 - turn]
            for side in range(2):
                bound = _factor_bound(box, w, a, b, side)
                if bound < box[side, a]:
                    start = ends[0]
                    integers[start], integers[start + 1], integers[start + 2], integers[start + 3] = FACTOR, a, b, 1
                    ends[0] += 4
                    if not _claim(box, domains, side, a, bound, tape, False):
                        ends[0] = start
                    elif box[UPPER, a] < -box[LOWER, a]:
                        return -1
                    else:
                        count += 1
    return count


@inner_kernel
def power_margin(a: float, height: float) -> float:
    """A relative error that covers both the library's power, which came to this height, and the checker's."""
    return 3e-13 * (1 + abs(a) + abs(np.log(height)))


@inner_kernel
def _power(base: float, a: float, side: float, is_inverse: bool) -> float:
    """A number on that side of the base to the power a, or 1/a if `is_inverse`."""
    if base <= 0 or np.isinf(base):
        is_zero = (base <= 0) == (a > 0)
        if is_inverse and not (base <= 0 < a):
            return np.inf if side > 0 else 0.0
        return 0.0 if is_zero else np.inf if side > 0 else _USELESS / 2
    height = base ** (1 / a if is_inverse else a)
    if not (1 / _USELESS < height < _USELESS and 1 / _USELESS < base < _USELESS):
        return np.inf if side > 0 else 0.0
    return height * np.exp(side * (power_margin(a, base) / abs(a) if is_inverse else power_margin(a, height)))


@kernel
def _along_curves(curves: Ints, exponents: Floats, box: Floats, domains: Ints, tape: Tape) -> int:
    """From each base to its power, and back. Returns the number of claims on bases, or -1 if the box is now empty."""
    integers, _, ends = tape
    count = 0
    for i, a in enumerate(exponents):
        for turn in range(4):
            is_inverse, side = turn >= 2, turn % 2
            known, j = (curves[i, 1], curves[i, 0]) if is_inverse else (curves[i, 0], curves[i, 1])
            end = box[UPPER, known] if (side == UPPER) == (a > 0) else -box[LOWER, known]
            sign, start = 1.0 if side == UPPER else -1.0, ends[0]
            integers[start], integers[start + 1], integers[start + 2] = CURVE, i, 1
            ends[0] += 3
            if not _claim(box, domains, side, j, sign * _power(end, a, sign, is_inverse), tape, not is_inverse):
                ends[0] = start
            elif box[UPPER, j] < -box[LOWER, j]:
                return -1
            else:
                count += is_inverse
    return count


@kernel
def propagate(
    rows: tuple[Ints, Ints, Floats, Floats, Bools],
    products: Ints,
    curves: tuple[Ints, Floats],
    box: Floats,
    domains: Ints,
    z: int,
    rounds: int,
    tape: Tape,
) -> int:
    """Returns the number of rounds that it took, negated if the box is now empty."""
    (starts, columns, _, enclosures, equalities), (integers, _, ends) = rows, tape
    for turn in range(1, rounds + 1):
        claims = _along_curves(curves[0], curves[1], box, domains, tape)
        if claims < 0 or not forward(products, box, domains, tape):
            return -turn
        for row in range(len(equalities)):
            span = slice(starts[row], starts[row + 1])
            for sign in range(1, -2 if equalities[row] else 0, -2):
                start = ends[0]
                integers[start], integers[start + 1], integers[start + 2] = ROW, row, sign
                ends[0] += 3
                count = claim_by_row(columns[span], enclosures[span], sign, box, domains, z, -1, tape)
                if count < 0:
                    return -turn
                ends[0], claims = ends[0] if count else start, claims + count
        count = _backward(products, box, domains, tape)
        if count < 0:
            return -turn
        if not claims + count:
            return turn
    return rounds if forward(products, box, domains, tape) else -rounds
