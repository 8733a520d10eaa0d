"""A dense polynomial and its derivatives at one point, run by run."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import vector_kernel
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.polynomial.runs import Runs

T = TypeVar("T")

_TERMS_PER_PIECE = 1 << 18
# Pieces for each thread between two looks at the limits.
_PIECES_AT_ONCE = 16


def by_pieces(work: Callable[[Runs], T], runs: Runs, numbers_per_result: int) -> Iterator[T]:
    """The results in order. The pieces are the same for any number of threads, and so are sums over them."""
    pieces = runs.pieces(max(_TERMS_PER_PIECE, 16 * numbers_per_result))
    threads = min(len(spans(int(runs.starts[-1]))), len(pieces))
    for top in range(0, len(pieces), threads * _PIECES_AT_ONCE):
        stopping.check()
        batch = pieces[top : top + threads * _PIECES_AT_ONCE]
        shares = [batch[len(batch) * k // threads : len(batch) * (k + 1) // threads] for k in range(threads)]
        for results in in_threads(lambda share: [work(piece) for piece in share], shares):
            yield from results


def gradient(runs: Runs, numbers: Floats, symbols: Floats) -> Floats:
    """The value, then the slope in each variable. `symbols` are 1 and the variables."""

    def work(piece: Runs) -> Floats:
        both = np.zeros(len(symbols))
        both[0] = _sweep(piece.starts, piece.firsts, numbers, symbols, both)
        return both

    return sum(by_pieces(work, runs, len(symbols)), np.zeros(len(symbols)))


def hessian(runs: Runs, numbers: Floats, symbols: Floats) -> Floats:
    """In the symbols. The row and column of the symbol 1 mean nothing."""

    def work(piece: Runs) -> Floats:
        half = np.zeros((len(symbols), len(symbols)))
        _curvature(piece.starts, piece.firsts, numbers, symbols, half)
        return half

    parts = by_pieces(work, runs, len(symbols) ** 2)
    total = next(parts)
    for part in parts:
        total += part
    return total + total.T


# The kernels index with unsigned numbers, as a test for negative ones would keep the loops from vectorising.
@vector_kernel
def _sweep(starts: Ints, firsts: Ints, numbers: Floats, symbols: Floats, slopes: Floats) -> float:
    last, total = firsts.shape[1] - 1, 0.0
    before = np.ones(last + 1)
    for run in range(len(firsts)):
        term, low = np.uint64(starts[run]), np.uint64(firsts[run, last])
        length, along = np.uint64(starts[run + 1] - starts[run]), 0.0
        for place in range(last):
            before[place + 1] = before[place] * symbols[firsts[run, place]]
        head = before[last]
        for k in range(length):
            along += numbers[term + k] * symbols[low + k]
        total += head * along
        for k in range(length):
            slopes[low + k] += head * numbers[term + k]
        for place in range(last - 1, -1, -1):
            slopes[firsts[run, place]] += before[place] * along
            along *= symbols[firsts[run, place]]
    return total


@vector_kernel
def _curvature(starts: Ints, firsts: Ints, numbers: Floats, symbols: Floats, half: Floats) -> None:
    last = firsts.shape[1] - 1
    after = np.ones(last + 1)
    for run in range(len(firsts)):
        term, low = np.uint64(starts[run]), np.uint64(firsts[run, last])
        length, along, before = np.uint64(starts[run + 1] - starts[run]), 0.0, 1.0
        for k in range(length):
            along += numbers[term + k] * symbols[low + k]
        for place in range(last - 1, 0, -1):
            after[place] = after[place + 1] * symbols[firsts[run, place]]
        for left in range(last):
            row = np.uint64(firsts[run, left])
            if row == 0:
                continue
            between, others = before * along, before * after[left + 1]
            for right in range(left + 1, last):
                half[row, firsts[run, right]] += between * after[right + 1]
                between *= symbols[firsts[run, right]]
            for k in range(length):
                half[row, low + k] += others * numbers[term + k]
            before *= symbols[row]
