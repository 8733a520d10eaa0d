"""Arithmetic on numbers known as midpoint ± radius. An operation that does not round adds no radius."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.jit import kernel

UNIT_ROUNDOFF = 2.0**-53
# Makes up for the few roundings in computing a radius itself.
_INFLATE = 1 + 16 * UNIT_ROUNDOFF
# Below this size a product may have underflowed, and its error is at most _UNDERFLOW.
_SMALL, _UNDERFLOW = 2.0**-900, 2.0**-1000


def enclose(value: Fraction) -> tuple[float, float]:
    """The nearest double to an exact number, and a radius that covers the difference."""
    try:
        midpoint = float(value)
    except OverflowError:
        raise InputError("a constant is too large for double precision") from None
    return midpoint, 0.0 if midpoint == value else math.ulp(midpoint)


@intrinsic
def _fused_multiply_add(_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


fma: Any = _fused_multiply_add


@kernel
def multiply(a: Floats, a_radii: Floats, b: Floats, b_radii: Floats) -> tuple[Floats, Floats]:
    """Elementwise products."""
    midpoints, radii = np.empty(len(a)), np.empty(len(a))
    for k in range(len(a)):
        product = a[k] * b[k]
        spread = abs(a[k]) * b_radii[k] + a_radii[k] * (abs(b[k]) + b_radii[k])
        radius = (abs(fma(a[k], b[k], -product)) + spread) * _INFLATE
        nonzero = (a[k] != 0 or a_radii[k] != 0) and (b[k] != 0 or b_radii[k] != 0)
        if nonzero and (abs(product) < _SMALL or (spread < _SMALL and a_radii[k] + b_radii[k] > 0)):
            radius = (radius + _UNDERFLOW) * _INFLATE
        midpoints[k], radii[k] = product, radius
    return midpoints, radii


@kernel
def accumulate(sums: Floats, sum_radii: Floats, places: Ints, terms: Floats, radii: Floats) -> None:
    """sums[places[k]] += terms[k], with the exact error of each addition (Knuth's two-sum) added to its radius."""
    for k in range(len(places)):
        place = places[k]
        total = sums[place] + terms[k]
        part = total - sums[place]
        error = (sums[place] - (total - part)) + (terms[k] - part)
        sums[place] = total
        sum_radii[place] = (sum_radii[place] + radii[k] + abs(error)) * _INFLATE
