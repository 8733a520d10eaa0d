"""A dense polynomial as matrix products, for many points at once."""

import math
from functools import partial

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.runs import Runs, runs_of
from hpcpoly.polynomial.table import Table
from hpcpoly.search import panels
from hpcpoly.search.panels import ROWS
from hpcpoly.search.run_derivatives import by_pieces
from hpcpoly.tuning import local_search as tuning

# So many tails stay in the cache while all the heads pass.
_COLUMNS = 128
_ENTRIES_BETWEEN_CHECKS = 1 << 23


def is_dense(table: Table, variables: int) -> bool:
    """Whether a staircase for this polynomial would be full enough to pay."""
    terms, width = table.monomials.shape
    if terms < tuning.DENSE_TERMS or width < 2 or mono.count(variables, width - width // 2) > terms:
        return False
    heads, tails = _halves(table, variables)
    return bool((len(tails) - _first_tails(heads, tails)).sum() <= tuning.DENSE_ENTRIES_PER_TERM * terms)


class DenseEvaluator:
    """A dense polynomial in the form headsᵀ·C·tails, where each monomial is cut into a first and a second half.

    A head that ends in variable j meets only the tails that start at j or later, so C is a staircase that holds every
    coefficient once: for a quartic, a sixth of the Gram matrix. It is stored as small panels, in the order of use.
    """

    def __init__(self, table: Table, variables: int, dtype: type) -> None:
        heads, tails = _halves(table, variables)
        cut, ranking = heads.shape[1], mono.Ranking(variables, tails.shape[1])
        self._parents, self._lasts = ranking.rank(tails[:, :-1]), tails[:, -1].astype(np.int64)
        # Each head is among the tails too. The rows that fill the last panel are zero.
        self._heads = np.pad(ranking.rank(heads), (0, -len(heads) % ROWS))
        rows = np.zeros(len(tails), dtype=np.int64)
        rows[self._heads[: len(heads)]] = np.arange(len(heads))

        lefts = np.arange(0, len(tails), _COLUMNS)[:, None]
        firsts = np.maximum(lefts, _first_tails(heads, tails)[::ROWS])
        widths = np.maximum(np.minimum(lefts + _COLUMNS, len(tails)) - firsts, 0)
        ends = ROWS * offsets_of(widths.ravel())
        starts, used = ends[:-1].reshape(widths.shape), widths > 0
        listed = np.column_stack((starts[used], ROWS * np.nonzero(used)[1], firsts[used], (firsts + widths)[used]))
        self._panels = np.split(listed, np.flatnonzero(np.diff(listed[:, 0] // _ENTRIES_BETWEEN_CHECKS)) + 1)

        self._unit = max(table.coefficients.max(), -table.coefficients.min()) or 1.0
        stopping.reserve(ends[-1] * np.dtype(dtype).itemsize)
        self._entries: Floats = np.zeros(ends[-1], dtype=dtype)
        origins = starts - ROWS * firsts

        def copy(piece: Runs) -> None:
            places = rows[ranking.rank(piece.firsts[:, :cut])], ranking.rank(piece.firsts[:, cut:])
            _copy_runs(piece.starts, *places, table.coefficients, self._unit, origins, ROWS, self._entries)

        list(by_pieces(copy, table.runs or runs_of(table.monomials), 0))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The value and gradient at each row. They depend neither on the other rows nor on the number of threads."""
        (count, variables), lanes = points.shape, panels.VECTOR_BYTES // self._entries.itemsize
        vectors, tree = -(-count // lanes), (self._parents, self._lasts, points.shape[1])
        symbols = np.zeros((vectors * lanes, variables + 1))
        symbols[:, 0], symbols[:count, 1:] = 1.0, points
        arrays = halves, _, by_tail = _aligned_zeros((3, vectors, len(self._lasts), lanes), self._entries.dtype)
        halves[:, : variables + 1] = symbols.reshape(vectors, lanes, -1).transpose(0, 2, 1)
        panels.fill_halves(*tree, halves)
        # A panel takes a far shorter time for each entry than a pass over memory does.
        threads = min(vectors, len(spans(len(self._entries) * vectors // 4)))
        shares = [[a[vectors * k // threads : vectors * (k + 1) // threads] for a in arrays] for k in range(threads)]
        for listed in self._panels:
            stopping.check()
            in_threads(partial(self._add_panels, listed), shares)
        values = panels.finish(*tree, *arrays).ravel()
        slopes = by_tail[:, 1 : variables + 1].transpose(0, 2, 1).reshape(-1, variables).astype(np.float64)
        return self._unit * values[:count], self._unit * slopes[:count]

    def _add_panels(self, listed: Ints, arrays: list[Floats]) -> None:
        panels.add_panels(listed, self._heads, self._entries, *arrays)


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Floats:
    """So that no vector straddles two cache lines."""
    size = math.prod(shape)
    space = np.zeros(size + panels.VECTOR_BYTES, dtype=dtype)
    return space[-space.ctypes.data % panels.VECTOR_BYTES // dtype.itemsize :][:size].reshape(shape)


@kernel
def _copy_runs(
    starts: Ints, rows: Ints, columns: Ints, numbers: Floats, unit: float, origins: Ints, height: int, entries: Floats
) -> None:
    for run in range(len(rows)):
        group, row = divmod(rows[run], height)
        for k in range(starts[run + 1] - starts[run]):
            column = columns[run] + k
            entries[origins[column // _COLUMNS, group] + height * column + row] = numbers[starts[run] + k] / unit


def _halves(table: Table, variables: int) -> tuple[Ints, Ints]:
    """The heads that occur, ordered by their last variable, and all possible tails."""
    width = table.monomials.shape[1]
    ranking = mono.Ranking(variables, width // 2)
    occurs = np.zeros(ranking.size, dtype=bool)
    for rows in [table.runs.firsts] if table.runs else (part.monomials for part in table.batches()):
        occurs[ranking.rank(rows[:, : width // 2])] = True
    heads = ranking.monomials()[occurs]
    return heads[np.argsort(heads[:, -1], kind="stable")], mono.up_to_degree(variables, width - width // 2)


def _first_tails(heads: Ints, tails: Ints) -> Ints:
    return np.searchsorted(tails[:, 0], heads[:, -1])
