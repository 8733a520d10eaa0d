"""Fit the polynomials of hpcpoly/sdp/ramps.csv, by least squares at Chebyshev points. It takes a few minutes."""

import csv
from collections.abc import Iterator

import numpy as np
from scipy.optimize import leastsq

from hpcpoly.sdp.ramp import STEPS_PER_OCTAVE, TABLE, kink_at

POINTS = 2 * np.cos((np.arange(256) + 0.5) * np.pi / 256)
OCTAVES, MOST_SQUARES, RANDOM_STARTS = 11, 5, 8
# A polynomial that is worse is of no use, and one that gains less on the last degree is not worth its square.
WORST_ERROR, LEAST_GAIN = 0.6, 0.9


def values_and_slopes(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At the points, for the shift, each b and c, α and β in a row. It computes in their precision."""
    points = POINTS.astype(numbers.dtype)
    z, older = points + numbers[0], np.zeros_like(points)
    slopes, older_slopes = np.zeros((2, len(numbers), len(points)))
    slopes[0] = 1
    for k in range(1, len(numbers) - 2, 2):
        following = 2 * z * slopes + numbers[k] * older_slopes
        following[k] += older
        following[k + 1] += 1
        older, z, older_slopes, slopes = z, z * z + numbers[k] * older + numbers[k + 1], slopes, following
    slopes = numbers[-2] * slopes
    slopes[-2], slopes[-1] = z, points
    return numbers[-2] * z + numbers[-1] * points, slopes.T


def last_z(inner: np.ndarray) -> np.ndarray:
    return values_and_slopes(np.concatenate((inner, [0, 1, 0])))[0]


def fitted(inner: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
    """The error and the numbers, from a start for all but the last c, α and β."""
    columns = np.column_stack((last_z(inner), POINTS, np.ones(len(POINTS))))
    scales = np.abs(columns).max(axis=0)
    weight, slope, constant = np.linalg.lstsq(columns / scales, target)[0] / scales
    start = np.concatenate((inner, [constant / weight, weight, slope]))
    numbers = leastsq(
        lambda x: values_and_slopes(x)[0] - target,
        start,
        Dfun=lambda x: values_and_slopes(x)[1],
        full_output=True,
        maxfev=300,
    )[0].astype(np.float32)
    # Products of matrices round worse than those of numbers, so rounding counts thirtyfold.
    exact = values_and_slopes(numbers.astype(float))[0]
    error = np.linalg.norm(exact - target) + 30 * np.linalg.norm(values_and_slopes(numbers)[0] - exact)
    return float(np.nan_to_num(error / np.linalg.norm(target), nan=np.inf)), numbers


def starts(squares: int, lower: np.ndarray | None, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Near Chebyshev's polynomials, and near the square of the best polynomial of half the degree."""
    chebyshev = np.concatenate(([0], np.tile([0.0, -2.0], squares)[:-1]))
    for _ in range(RANDOM_STARTS):
        yield chebyshev + 0.15 * random.standard_normal(len(chebyshev))
        if lower is not None:
            z = last_z(lower[:-3])
            yield np.concatenate((lower[:-3], [random.normal(-z.mean(), z.std()), 0]))


def main() -> None:
    random, previous, lines = np.random.default_rng(0), dict[int, np.ndarray](), []
    for step in range(OCTAVES * STEPS_PER_OCTAVE + 1):
        target, least = np.maximum(kink_at(step) - POINTS, 0), WORST_ERROR
        for squares in range(1, MOST_SQUARES + 1):
            neighbours = [previous[squares][:-3]] if squares in previous else []
            fits = [
                fitted(start, target) for start in (*neighbours, *starts(squares, previous.get(squares - 1), random))
            ]
            error, numbers = min(fits, key=lambda fit: fit[0])
            previous[squares] = numbers.astype(float)
            if error < least:
                least = LEAST_GAIN * error
                lines.append([step, f"{error:.3g}", *map(str, numbers)])
    with TABLE.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
