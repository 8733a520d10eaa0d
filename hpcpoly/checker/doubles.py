"""Arithmetic on arrays of doubles that loses nothing: each result is a sum of doubles.

It is exact for ordinary numbers, as no step then overflows or gives a subnormal number.
"""

import numpy as np

_LEAST, _MOST = 2.0**-850, 2.0**850


def ordinary(numbers: np.ndarray) -> np.ndarray:
    """False for 0, which may be a number that has underflowed, and for NaN."""
    sizes = abs(numbers)
    return (sizes >= _LEAST) & (sizes <= _MOST)


def two_sum(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Knuth's: the rounded sum, and its error."""
    rounded = a + b
    from_b = rounded - a
    return rounded, (a - (rounded - from_b)) + (b - from_b)


def two_product(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Dekker's: the rounded product, and its error. None unless each product has a factor 0 or all is ordinary."""
    rounded = a * b
    if not ((ordinary(a) & ordinary(b) & ordinary(rounded)) | (((a == 0) | (b == 0)) & (rounded == 0))).all():
        return None
    (a1, a2), (b1, b2) = (_halves(np.where(rounded == 0, 0, factor)) for factor in (a, b))
    return rounded, (((a1 * b1 - rounded) + a1 * b2) + a2 * b1) + a2 * b2


def _halves(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spread = numbers * (2.0**27 + 1)
    leading = spread - (spread - numbers)
    return leading, numbers - leading


def run_sums(numbers: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each run from one of `starts` to the next, a row of doubles with the run's sum.

    Each round cuts the numbers at a grid so coarse that their leading parts add up exactly, in any order.
    """
    headroom = int(np.diff(starts, append=len(numbers)).max()).bit_length() + 1
    sums = [np.zeros(len(starts))] if not numbers.any() else []
    while largest := max(numbers.max(), -numbers.min()):
        grid = np.ldexp(1.0, np.frexp(largest)[1] + headroom)
        leading = (numbers + grid) - grid
        sums.append(np.add.reduceat(leading, starts))
        numbers = numbers - leading
    return np.column_stack(sums)
