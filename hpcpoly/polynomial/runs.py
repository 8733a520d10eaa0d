"""The terms of a dense polynomial in runs, along which loops vectorise and read nothing but coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.jit import kernel

# Runs pay from so many terms on, if they have this mean length.
_LEAST_TERMS, _LEAST_LENGTH = 20_000, 2.5
_TERMS_BETWEEN_CHECKS = 1 << 20


@dataclass(frozen=True, eq=False)
class Runs:
    """Run k is the terms starts[k] to starts[k + 1]: the monomial firsts[k], with its last factor counting up."""

    starts: Ints
    firsts: Ints

    def pieces(self, terms: int) -> list["Runs"]:
        """Of about so many terms each, and of equal size."""
        total = int(self.starts[-1] - self.starts[0])
        count = max(1, total // terms)
        cuts = np.searchsorted(self.starts, self.starts[0] + np.arange(count + 1) * total // count)
        return [Runs(self.starts[top : end + 1], self.firsts[top:end]) for top, end in pairwise(cuts)]


def runs_of(monomials: Ints) -> Runs:
    """Any list has runs. In graded order they are long if the polynomial is dense."""
    return _joined(list(_starts(monomials)), monomials)


def long_runs_of(monomials: Ints) -> Runs | None:
    """None if they would not pay."""
    if len(monomials) < _LEAST_TERMS:
        return None
    parts, count = [], 0
    for part in _starts(monomials):
        parts.append(part)
        if (count := count + len(part)) * _LEAST_LENGTH > len(monomials):
            return None
    return _joined(parts, monomials)


def _starts(monomials: Ints) -> Iterator[Ints]:
    for top in range(0, len(monomials), _TERMS_BETWEEN_CHECKS):
        stopping.check()
        yield top + _breaks(monomials[top : top + _TERMS_BETWEEN_CHECKS])


def _joined(parts: list[Ints], monomials: Ints) -> Runs:
    starts = np.concatenate([*parts, [len(monomials)]])
    return Runs(starts, np.take(monomials, starts[:-1], axis=0))


@kernel
def _breaks(monomials: Ints) -> Ints:
    last = monomials.shape[1] - 1
    starts, count = np.zeros(len(monomials) + 1, dtype=np.int64), 1
    for term in range(1, len(monomials)):
        # The constant is a run of its own, so that all terms of a run have one degree.
        differs = (monomials[term, last] - monomials[term - 1, last] - 1) | (monomials[term - 1, last] == 0)
        for place in range(last):
            differs |= monomials[term, place] ^ monomials[term - 1, place]
        starts[count] = term
        count += differs != 0
    return starts[:count]
