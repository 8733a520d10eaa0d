"""Array type names, and index helpers for ragged data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The width varies with the use: single or double precision, 32 or 64 bits.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]


def offsets_of(counts: ArrayLike) -> Ints:
    """Where each of several consecutive runs starts, then where the last one ends."""
    return np.concatenate(([0], np.cumsum(np.asarray(counts, dtype=np.int64))))


def owners_of(offsets: Ints) -> Ints:
    """For each position, the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `arange(start, start + count)` over all pairs."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)
