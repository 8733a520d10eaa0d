"""A dense polynomial as matrix products, for many points at once."""

from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.search.circuit import sweep
from hpcpoly.tuning import local_search as tuning


def is_dense(table: Table, variables: int) -> bool:
    """Whether a staircase for this polynomial would be full enough to pay."""
    terms, width = table.monomials.shape
    if terms < tuning.DENSE_TERMS or width < 2 or mono.count(variables, width - width // 2) > terms:
        return False
    heads, tails = _halves(table, variables)
    return bool((len(tails) - _first_tails(heads, tails)).sum() <= tuning.DENSE_ENTRIES_PER_TERM * terms)


class DenseEvaluator:
    """A dense polynomial in the form headsᵀ·C·tails, where each monomial is cut into a first and a second half.

    A head that ends in variable j meets only the tails that start at j or later, so C is one full block for each j
    and holds every coefficient once: for a quartic, a sixth of the Gram matrix.
    """

    def __init__(self, table: Table, variables: int, dtype: type) -> None:
        from scipy.linalg import get_blas_funcs

        heads, tails = _halves(table, variables)
        firsts = _first_tails(heads, tails)
        starts = offsets_of(len(tails) - firsts)
        cut = heads.shape[1]
        head_ranks, tail_ranks = mono.Ranking(variables, cut), mono.Ranking(variables, tails.shape[1])
        origins = np.zeros(head_ranks.size, dtype=np.int64)
        origins[head_ranks.rank(heads)] = starts[:-1] - firsts
        self._unit = max(table.coefficients.max(), -table.coefficients.min()) or 1.0
        entries: Floats = np.zeros(starts[-1], dtype=dtype)
        for part in table.batches():
            places = origins[head_ranks.rank(part.monomials[:, :cut])] + tail_ranks.rank(part.monomials[:, cut:])
            entries[places] = part.coefficients / self._unit
        edges = np.append(np.flatnonzero(np.diff(firsts, prepend=-1)), len(heads)).tolist()
        self._blocks = [
            (slice(top, end), slice(firsts[top], None), entries[starts[top] : starts[end]].reshape(end - top, -1))
            for top, end in pairwise(edges)
        ]
        both = mono.stack([heads, tails])
        self._halves = Table(np.arange(len(both) + 1), both, np.ones(len(both)))
        self._heads, self._dtype, self._gemm = len(heads), dtype, get_blas_funcs("gemm", (entries,))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The value and gradient at each row."""
        symbols = np.ones((points.shape[1] + 1, len(points)))
        symbols[1:] = points.T
        exact = np.empty((len(self._halves), len(points)))
        sweep(self._halves, symbols, exact)
        halves: Floats = exact.astype(self._dtype, copy=False)
        weights = np.zeros_like(halves)
        heads, tails = halves[: self._heads], halves[self._heads :]
        by_head, by_tail = weights[: self._heads], weights[self._heads :]
        for rows, columns, block in self._blocks:
            self._gemm(1.0, tails[columns].T, block.T, c=by_head[rows].T, overwrite_c=True)
            self._gemm(1.0, heads[rows].T, block.T, beta=1.0, c=by_tail[columns].T, trans_b=True, overwrite_c=True)
        weights = weights.astype(np.float64, copy=False)
        values = np.einsum("ij,ij->j", exact[: self._heads], weights[: self._heads])
        slopes = np.zeros(symbols.shape)
        sweep(self._halves, symbols, exact, weights, slopes)
        return self._unit * values, self._unit * slopes[1:].T


def _halves(table: Table, variables: int) -> tuple[Ints, Ints]:
    """The heads that occur, ordered by their last variable, and all possible tails."""
    width = table.monomials.shape[1]
    ranking = mono.Ranking(variables, width // 2)
    occurs = np.zeros(ranking.size, dtype=bool)
    for part in table.batches():
        occurs[ranking.rank(part.monomials[:, : width // 2])] = True
    heads = ranking.monomials()[occurs]
    return heads[np.argsort(heads[:, -1], kind="stable")], mono.up_to_degree(variables, width - width // 2)


def _first_tails(heads: Ints, tails: Ints) -> Ints:
    return np.searchsorted(tails[:, 0], heads[:, -1])
