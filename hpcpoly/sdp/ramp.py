"""Polynomials close to the ramp max(kink − t, 0) on [−2, 2], in a form that doubles the degree with each square.

From z₀ = t + shift and z₋₁ = 0, each square gives zₖ₊₁ = zₖ² + bₖ·zₖ₋₁ + cₖ, which can overwrite zₖ₋₁. The polynomial
is α·z + β·t for the last z. Fitting one is no convex problem, so `scripts/fit_ramps.py` did it from many starts.
"""

import csv
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

# A line has the kink's step, the error, the shift, each b and c, α and β. A step's lines rise in degree.
TABLE = Path(__file__).with_name("ramps.csv")
# The ratio of the widths below and above the kink halves in so many steps.
STEPS_PER_OCTAVE = 3


@dataclass(frozen=True)
class Ramp:
    """The coefficients of one such polynomial."""

    kink: float
    error: float  # the root mean square at Chebyshev points, over that of the ramp
    shift: float
    squares: tuple[tuple[float, float], ...]  # b and c
    weight: float  # α
    slope: float  # β


def cheapest_ramp(ratio: float, error: float) -> Ramp | None:
    """Of those with at most this error, and at least this ratio of the widths, which is in (0, 1]."""
    step = math.floor(-STEPS_PER_OCTAVE * math.log2(ratio))
    return next((ramp for ramp in ramps().get(step, ()) if ramp.error <= error), None)


def kink_at(step: int) -> float:
    ratio = math.pow(2, -step / STEPS_PER_OCTAVE)
    return 2 * (ratio - 1) / (ratio + 1)


@cache
def ramps() -> dict[int, list[Ramp]]:
    """By step."""
    found: dict[int, list[Ramp]] = {}
    for step, *fields in csv.reader(TABLE.read_text().splitlines()):
        error, shift, *pairs, weight, slope = map(float, fields)
        squares = tuple(zip(pairs[::2], pairs[1::2], strict=True))
        found.setdefault(int(step), []).append(Ramp(kink_at(int(step)), error, shift, squares, weight, slope))
    return found
