"""The kernels that read a row vector at ghosts, without first copying it into one array with its foreign rows.

`below` of the foreign rows come before the owned ones. Unsigned indices spare numba's test for negative ones.
"""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import inner_kernel, kernel

OVERWRITE, IN_PLACE, FROM_BASE = range(3)


@inner_kernel
def _at(owned: Floats, foreign: Floats, below: int, ghost: int) -> float:
    place = np.uint64(ghost - below)
    if place < np.uint64(len(owned)):
        return float(owned[place])
    return float(foreign[np.uint64(ghost if ghost < below else ghost - len(owned))])


@kernel
def spread_mapped(
    offsets: Ints,
    indices: Ints,
    targets: Ints,
    factors: Floats,
    mirror: float,
    scale: float,
    owned: Floats,
    foreign: Floats,
    below: int,
    mode: int,
    base: Floats,
    out: Floats,
) -> None:
    for c in range(len(indices)):
        start, j, length = offsets[c], indices[c], offsets[c + 1] - offsets[c]
        if factors[j] == 0:
            if mode != IN_PLACE:
                for i in range(start, start + length):
                    out[np.uint64(i)] = base[np.uint64(i)] if mode == FROM_BASE else 0.0
            continue
        value = scale * factors[j] * factors[j] * _at(owned, foreign, below, targets[start])
        out[start] = value if mode == OVERWRITE else base[start] + value
        across = scale * mirror * factors[j]
        # The tests stay outside the loops, which they would slow by a third.
        if len(foreign) == 0 and mode == OVERWRITE:
            for i in range(1, length):
                k = np.uint64(start + i)
                out[k] = across * factors[np.uint64(j + i)] * owned[np.uint32(targets[k])]
        elif len(foreign) == 0:
            for i in range(1, length):
                k = np.uint64(start + i)
                out[k] = base[k] + across * factors[np.uint64(j + i)] * owned[np.uint32(targets[k])]
        elif mode == OVERWRITE:
            for i in range(1, length):
                k = np.uint64(start + i)
                out[k] = across * factors[np.uint64(j + i)] * _at(owned, foreign, below, targets[k])
        else:
            for i in range(1, length):
                k = np.uint64(start + i)
                out[k] = base[k] + across * factors[np.uint64(j + i)] * _at(owned, foreign, below, targets[k])


@kernel
def spread_listed(
    owned: Floats, foreign: Floats, below: int, entries: Ints, targets: Ints, weights: Floats, scale: float, out: Floats
) -> None:
    for k in range(len(entries)):
        out[np.uint32(entries[k])] += scale * weights[k] * _at(owned, foreign, below, targets[k])


@kernel
def add_off_diagonal(
    owned: Floats,
    foreign: Floats,
    below: int,
    entries: Ints,
    targets: Ints,
    weights: Floats,
    image: Floats,
    out: Floats,
) -> None:
    """EE*y less its diagonal's share, for the listed coefficients E. `image` is room for E*y, and starts as zero."""
    for k in range(len(entries)):
        image[np.uint32(entries[k])] += weights[k] * _at(owned, foreign, below, targets[k])
    for k in range(len(entries)):
        others = image[np.uint32(entries[k])] - weights[k] * _at(owned, foreign, below, targets[k])
        out[np.uint32(targets[k])] += weights[k] * others
