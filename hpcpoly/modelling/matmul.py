"""Matrix products of polynomials with each other, and with dense or sparse matrices of numbers."""

import math
from typing import Any

import numpy as np

from hpcpoly.arrays import Ints, offsets_of, ranges
from hpcpoly.errors import InputError
from hpcpoly.modelling import numbers
from hpcpoly.modelling.grid import Grid, Shape, Wrapper, array_of, common_shape, grid_of, is_sparse, shaped
from hpcpoly.modelling.terms import Terms, product, spread


def matmul(a: Any, b: Any) -> Grid:
    a, b = _operand(a), _operand(b)
    if not a.shape or not b.shape:
        raise InputError("@ needs an array on each side; use * for a single number or polynomial")
    if a.shape[-1] != b.shape[max(len(b.shape) - 2, 0)]:
        raise InputError(f"the shapes {a.shape} and {b.shape} do not fit for @")
    if isinstance(b, Grid) and not isinstance(a, Grid) and len(b.shape) <= 2:
        return _numbers_times(a, b)
    if isinstance(a, Grid) and not isinstance(b, Grid) and len(a.shape) <= 2 and len(b.shape) <= 2:
        return _transposed(_numbers_times(b.T, _transposed(a)))
    return _general(grid_of(a), grid_of(b))


def _operand(value: Any) -> Any:
    """A grid, or a matrix of plain numbers."""
    if isinstance(value, (Wrapper, Grid)):
        return grid_of(value)
    matrix = value if is_sparse(value) and len(value.shape) == 2 else array_of(value)
    return grid_of(matrix) if matrix.dtype == object else matrix


def _transposed(grid: Grid) -> Grid:
    return grid.at(grid.places.T) if len(grid.shape) == 2 else grid


def _numbers_times(matrix: Any, b: Grid) -> Grid:
    """The work follows the matrix's nonzeros."""
    height, inner, width = math.prod(matrix.shape[:-1]), b.shape[0], math.prod(b.shape[1:])
    if is_sparse(matrix):
        listed = matrix.tocoo()
        rows, columns, values = listed.row, listed.col, listed.data
    else:
        rows, columns = np.nonzero(matrix.reshape(height, inner))
        values = matrix.reshape(height, inner)[rows, columns]
    # A zero for each empty column keeps its variables in the problem.
    empty = np.flatnonzero(np.bincount(columns, minlength=inner) == 0) if height else columns[:0]
    rows, columns = np.concatenate((rows, empty % max(height, 1))), np.concatenate((columns, empty))
    entries = numbers.terms_of(np.concatenate((values, np.zeros(len(empty), dtype=values.dtype))))

    starts = offsets_of(np.bincount(rows, minlength=height))
    counts = np.repeat(np.diff(starts), width)
    left = np.argsort(rows, kind="stable")[ranges(np.repeat(starts[:-1], width), counts)]
    right = columns[left] * width + np.repeat(np.tile(np.arange(width), height), counts)
    return _sums_of_products(entries, left, b.terms, right, offsets_of(counts), matrix.shape[:-1] + b.shape[1:])


def _general(a: Grid, b: Grid) -> Grid:
    rows = (a.places if len(a.shape) > 1 else a.places[None])[..., :, None, :]
    columns = np.swapaxes(b.places if len(b.shape) > 1 else b.places[:, None], -1, -2)[..., None, :, :]
    full = common_shape(rows.shape, columns.shape)
    shape = full[:-3] + a.shape[-2:-1] + (b.shape[-1:] if len(b.shape) > 1 else ())
    left, right = np.broadcast_to(rows, full).ravel(), np.broadcast_to(columns, full).ravel()
    return _sums_of_products(a.terms, left, b.terms, right, np.arange(math.prod(shape) + 1) * full[-1], shape)


def _sums_of_products(a: Terms, left: Ints, b: Terms, right: Ints, cuts: Ints, shape: Shape) -> Grid:
    """Sums that are used once, against single terms, are multiplied out: v @ Q @ v is a plain list of terms."""
    for sums, rows, other, partners in ((a, left, b, right), (b, right, a, left)):
        if sums.has_sums and not other.has_sums and np.bincount(rows).max(initial=0) <= 1:
            return shaped(spread(sums, rows, other, partners).summed(cuts), shape)
    return shaped(product(a, left, b, right).summed(cuts), shape)
