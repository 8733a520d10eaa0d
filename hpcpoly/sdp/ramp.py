"""Polynomials close to the ramp max(kink − t, 0) on [−2, 2], in a form that doubles the degree with each square.

From z₀ = t + shift and z₋₁ = 0, each square gives zₖ₊₁ = zₖ² + bₖ·zₖ₋₁ + cₖ, which can overwrite zₖ₋₁. The polynomial
is α·z + β·t for the last z. With b = 0 and c = −2 the z's are Chebyshev's polynomials, which is where the fit starts.
Up to degree 8 it finds the best polynomial; at 16 and 32 its error is two or three times the best one's.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import leastsq

from hpcpoly.arrays import Floats

_POINTS = 2 * np.cos((np.arange(256) + 0.5) * np.pi / 256)
# It keeps the coefficients small, as single precision must bear their cancellation.
_DAMPING = 1e-3


@dataclass(frozen=True)
class Ramp:
    """The coefficients of one such polynomial."""

    shift: float
    squares: tuple[tuple[float, float], ...]  # b and c
    weight: float  # α
    slope: float  # β
    error: float  # the root mean square at Chebyshev points, over that of the ramp


@cache
def fitted_ramp(kink: float, squares: int) -> Ramp:
    """By least squares. The kink lies in (−2, 0]."""
    target = np.maximum(kink - _POINTS, 0)
    size = np.linalg.norm(target)

    def completed(inner: Floats) -> Floats:
        """With the best α, β and last c."""
        numbers = np.concatenate((inner, [0, 1, 0]))
        columns = np.column_stack((_values_and_slopes(numbers)[0], _POINTS, np.ones(len(_POINTS))))
        weight, slope, constant = np.linalg.lstsq(columns, target)[0]
        return np.concatenate((inner, [constant / weight, weight, slope]))

    chebyshev = np.concatenate(([0], np.tile([0.0, -2.0], squares)[:-1]))
    damping = _DAMPING * np.eye(len(chebyshev), len(chebyshev) + 3)

    def errors(numbers: Floats) -> Floats:
        return np.append((_values_and_slopes(numbers)[0] - target) / size, damping[:, :-3] @ (numbers[:-3] - chebyshev))

    def slopes(numbers: Floats) -> Floats:
        return np.vstack((_values_and_slopes(numbers)[1].T / size, damping))

    # The ramp's part along Chebyshev's polynomial may vanish, so a second start lies a little off it.
    starts = [completed(chebyshev + offset) for offset in (0.0, -0.1)]
    with np.errstate(all="ignore"):
        fits = [leastsq(errors, start, Dfun=slopes, full_output=True, ftol=1e-3, maxfev=60)[0] for start in starts]
        best = min(fits, key=lambda numbers: np.nan_to_num(np.linalg.norm(errors(numbers)), nan=np.inf))
    shift, *pairs, weight, slope = best.tolist()
    error = float(np.linalg.norm(errors(best)[: len(_POINTS)]))
    return Ramp(shift, tuple(zip(pairs[::2], pairs[1::2], strict=True)), weight, slope, error)


def _values_and_slopes(numbers: Floats) -> tuple[Floats, Floats]:
    """At the points, for the shift, each b and c, α and β in a row."""
    z, older = _POINTS + numbers[0], np.zeros(len(_POINTS))
    slopes, older_slopes = np.zeros((2, len(numbers), len(_POINTS)))
    slopes[0] = 1
    for k in range(1, len(numbers) - 2, 2):
        following = 2 * z * slopes + numbers[k] * older_slopes
        following[k] += older
        following[k + 1] += 1
        older, z, older_slopes, slopes = z, z * z + numbers[k] * older + numbers[k + 1], slopes, following
    slopes = numbers[-2] * slopes
    slopes[-2], slopes[-1] = z, _POINTS
    return numbers[-2] * z + numbers[-1] * _POINTS, slopes
