"""Single passes over row vectors and block vectors, on a rank's threads. Sums are this rank's, and prove nothing."""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel, vector_kernel
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.pool import in_threads, spans


def combine(operation: np.ufunc, a: Floats, b: Floats, out: Floats) -> Floats:
    """operation(a, b), into `out`."""
    in_threads(lambda span: operation(a[span], b[span], out=out[span]), spans(len(out)))
    return out


def blend(target: Floats, kept: float, factor: float, other: Floats) -> Floats:
    """target ← kept·target + factor·other. With `kept` at 0, the target may hold anything."""
    in_threads(lambda span: _blend(target[span], float(kept), float(factor), other[span]), spans(len(target)))
    return target


def difference(a: Floats, b: Floats, factor: float, weight: float = 1.0, out: Floats | None = None) -> Floats:
    """factor·(weight·a − b). `out` may be either."""
    result = np.empty(len(a)) if out is None else out
    in_threads(lambda span: _difference(a[span], b[span], float(factor), float(weight), result[span]), spans(len(a)))
    return result


def move_products(new: Floats, old: Floats) -> Floats:
    """This rank's part of ‖new − old‖² and of (new − old)ᵀold."""
    return np.sum(in_threads(lambda span: _move_products(new[span], old[span]), spans(len(new))), axis=0)


def row_products(primal: Floats, y: Floats, b: Floats, diagonal: Floats) -> Floats:
    """bᵀy, |b|ᵀ|y|, |primal|ᵀ|y| and Σ diagonal·y²."""
    parts = in_threads(lambda span: _row_products(primal[span], y[span], b[span], diagonal[span]), spans(len(y)))
    return sum(parts[1:], parts[0])


def squares_over(values: Floats, divisors: Floats) -> float:
    """Σ value²/divisor."""
    return sum(in_threads(lambda span: _squares_over(values[span], divisors[span]), spans(len(values))))


def scaled_squares(columns: Columns, vector: Floats, factors: Floats) -> float:
    """Σ (entry·factorᵢ·factorⱼ)². A free number takes its factor twice."""
    return sum(
        in_threads(lambda share: _scaled_squares(share.offsets, share.indices, vector, factors), columns.shares())
    )


def weigh(columns: Columns, vector: Floats, factors: Floats, mirror: float = 1.0, least: float = 0.0) -> bool:
    """Each entry times factorᵢ·factorⱼ, and `mirror` times that off the diagonal. Powers of two scale exactly.

    Results smaller than `least` become zero. False if any is not a number below 1e150.
    """
    return all(
        in_threads(lambda share: _weigh(share.offsets, share.indices, vector, factors, mirror, least), columns.shares())
    )


@kernel
def _weigh(offsets: Ints, indices: Ints, vector: Floats, factors: Floats, mirror: float, least: float) -> bool:
    wild = 0
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        value = vector[start] * (factors[j] * factors[j])
        vector[start] = 0.0 if abs(value) < least else value
        wild += not abs(value) < 1e150
        across = mirror * factors[j]
        for i in range(1, offsets[c + 1] - start):
            value = vector[np.uint64(start + i)] * (across * factors[np.uint64(j + i)])
            vector[np.uint64(start + i)] = 0.0 if abs(value) < least else value
            wild += not abs(value) < 1e150
    return wild == 0


@vector_kernel
def _squares_over(values: Floats, divisors: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k] * (values[k] / divisors[k])
    return total


@vector_kernel
def _row_products(primal: Floats, y: Floats, b: Floats, diagonal: Floats) -> Floats:
    value = size = slip = squares = 0.0
    for k in range(len(y)):
        value += b[k] * y[k]
        size += abs(b[k] * y[k])
        slip += abs(primal[k] * y[k])
        squares += diagonal[k] * y[k] * y[k]
    return np.array([value, size, slip, squares])


@vector_kernel
def _scaled_squares(offsets: Ints, indices: Ints, vector: Floats, factors: Floats) -> float:
    total = 0.0
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        for i in range(offsets[c + 1] - start):
            value = vector[np.uint64(start + i)] * (factors[np.uint64(j + i)] * factors[j])
            total += value * value
    return total


@vector_kernel
def _blend(target: Floats, kept: float, factor: float, other: Floats) -> None:
    if kept:
        for k in range(len(target)):
            target[k] = kept * target[k] + factor * other[k]
    else:
        for k in range(len(target)):
            target[k] = factor * other[k]


@kernel
def _difference(a: Floats, b: Floats, factor: float, weight: float, result: Floats) -> None:
    for k in range(len(result)):
        result[k] = factor * (weight * a[k] - b[k])


@vector_kernel
def _move_products(new: Floats, old: Floats) -> Floats:
    squares = along = 0.0
    for k in range(len(new)):
        move = new[k] - old[k]
        squares += move * move
        along += move * old[k]
    return np.array([squares, along])
