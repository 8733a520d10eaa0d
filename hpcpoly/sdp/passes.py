"""Single passes over row vectors and block vectors, on a rank's threads. Sums are this rank's, and prove nothing."""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import vector_kernel
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.pool import in_threads, spans


def combine(operation: np.ufunc, a: Floats, b: Floats, out: Floats) -> Floats:
    """operation(a, b), into `out`."""
    in_threads(lambda span: operation(a[span], b[span], out=out[span]), spans(len(out)))
    return out


def squares_over(values: Floats, divisors: Floats) -> float:
    """Σ value²/divisor."""
    return sum(in_threads(lambda span: _squares_over(values[span], divisors[span]), spans(len(values))))


def scaled_squares(columns: Columns, vector: Floats, factors: Floats) -> float:
    """Σ (entry·factorᵢ·factorⱼ)². A free number takes its factor twice."""
    return sum(
        in_threads(lambda share: _scaled_squares(share.offsets, share.indices, vector, factors), columns.shares())
    )


@vector_kernel
def _squares_over(values: Floats, divisors: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k] * (values[k] / divisors[k])
    return total


@vector_kernel
def _scaled_squares(offsets: Ints, indices: Ints, vector: Floats, factors: Floats) -> float:
    total = 0.0
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        for i in range(offsets[c + 1] - start):
            value = vector[np.uint64(start + i)] * (factors[np.uint64(j + i)] * factors[j])
            total += value * value
    return total
