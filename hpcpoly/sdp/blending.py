"""Sums of long vectors, each in one pass and with no temporary."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.jit import kernel, vector_kernel
from hpcpoly.parallel.pool import in_threads, spans


def blend(target: Floats, kept: float, factor: float, other: Floats) -> Floats:
    """target ← kept·target + factor·other. With `kept` at 0, the target may hold anything."""
    in_threads(lambda span: _blend(target[span], float(kept), float(factor), other[span]), spans(len(target)))
    return target


def difference(a: Floats, b: Floats, factor: float, out: Floats | None = None) -> Floats:
    """factor·(a − b). `out` may be either."""
    result = np.empty(len(a)) if out is None else out
    in_threads(lambda span: _difference(a[span], b[span], float(factor), result[span]), spans(len(a)))
    return result


def move_products(new: Floats, old: Floats) -> Floats:
    """This rank's part of ‖new − old‖² and of (new − old)ᵀold."""
    return np.sum(in_threads(lambda span: _move_products(new[span], old[span]), spans(len(new))), axis=0)


@vector_kernel
def _blend(target: Floats, kept: float, factor: float, other: Floats) -> None:
    if kept:
        for k in range(len(target)):
            target[k] = kept * target[k] + factor * other[k]
    else:
        for k in range(len(target)):
            target[k] = factor * other[k]


@kernel
def _difference(a: Floats, b: Floats, factor: float, result: Floats) -> None:
    for k in range(len(result)):
        result[k] = factor * (a[k] - b[k])


@vector_kernel
def _move_products(new: Floats, old: Floats) -> Floats:
    squares = along = 0.0
    for k in range(len(new)):
        move = new[k] - old[k]
        squares += move * move
        along += move * old[k]
    return np.array([squares, along])
