"""Sums of long vectors, each in one pass and with no temporary."""

from hpcpoly.arrays import Floats
from hpcpoly.jit import vector_kernel
from hpcpoly.parallel.pool import in_threads, spans


def blend(target: Floats, kept: float, factor: float, other: Floats) -> Floats:
    """target ← kept·target + factor·other. With `kept` at 0, the target may hold anything."""
    in_threads(lambda span: _blend(target[span], float(kept), float(factor), other[span]), spans(len(target)))
    return target


@vector_kernel
def _blend(target: Floats, kept: float, factor: float, other: Floats) -> None:
    if kept:
        for k in range(len(target)):
            target[k] = kept * target[k] + factor * other[k]
    else:
        for k in range(len(target)):
            target[k] = factor * other[k]
