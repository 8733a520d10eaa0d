"""The part of A that sends each entry of a moment block to one row."""

from collections.abc import Callable

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.columns import Columns
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.parallel.rows import Rows
from hpcpoly.sdp.gathers import FROM_BASE, IN_PLACE, OVERWRITE, spread_mapped

# Adds some columns' terms into each of the arrays, whose first place is the ghost with this number.
Scatter = Callable[[Columns, int, list[Floats]], None]


class IndexMap:
    """An entry whose indices are `mapped` feeds the ghost row that `targets` names. Other targets mean nothing.

    No weight is stored. That of entry (i, j) is factorᵢ·factorⱼ, and `mirror` times that off the diagonal. Factors must
    be zero where the index is not mapped.
    """

    def __init__(self, rows: Rows, columns: Columns, mapped: Bools, targets: Ints) -> None:
        self.rows, self.mapped, self.targets = rows, mapped, targets
        # A run of columns that are not mapped counts as one, which the kernels pass over at once.
        kept = mapped[columns.indices]
        kept[1:] |= kept[:-1].copy()
        kept[:1] = True
        self.columns = Columns(columns.offsets[np.append(kept, True)], columns.indices[kept])
        self._reaches: dict[int, list[tuple[int, int]]] = {}

    def sums(self, vector: Floats | None, factors: Floats, mirror: float) -> Floats:
        """By ghost, the weighted sum of the entries, or that of the weights alone."""

        def add(share: Columns, first: int, ghosts: list[Floats]) -> None:
            if vector is None:
                _add_weights(share.offsets, share.indices, self.targets, factors, mirror, first, ghosts[0])
            else:
                _add_entries(share.offsets, share.indices, self.targets, factors, mirror, vector, first, ghosts[0])

        return self.scattered(add, 1)[0]

    def spread(
        self,
        owned: Floats,
        foreign: Floats,
        factors: Floats,
        mirror: float,
        scale: float,
        base: Floats | None,
        out: Floats,
    ) -> None:
        """Sets each entry of `out` to that of `base`, if given, plus scale·weight·(its row's value)."""
        rows = owned, foreign, self.rows.own.start
        ends = OVERWRITE if base is None else IN_PLACE if base is out else FROM_BASE, out if base is None else base, out
        in_threads(
            lambda share: spread_mapped(
                share.offsets, share.indices, self.targets, factors, mirror, scale, *rows, *ends
            ),
            self.columns.shares(),
        )

    def scattered(self, scatter: Scatter, count: int) -> list[Floats]:
        """So many vectors by ghost. Each further thread fills its own, over the rows it reaches."""
        shares, totals = self.columns.shares(), [np.zeros(self.rows.ghost_count) for _ in range(count)]
        if len(shares) == 1:
            scatter(shares[0], 0, totals)
            return totals
        if len(shares) not in self._reaches:
            self._reaches[len(shares)] = in_threads(
                lambda share: _reach(share.offsets, share.indices, self.targets, self.mapped), shares[1:]
            )
        rooms = [(first, [np.zeros(stop - first) for _ in totals]) for first, stop in self._reaches[len(shares)]]
        in_threads(lambda job: scatter(job[0], *job[1]), list(zip(shares, [(0, totals), *rooms], strict=True)))

        def collect(span: slice) -> None:
            for first, parts in rooms:
                start, stop = max(span.start, first), min(span.stop, first + len(parts[0]))
                if start < stop:
                    for total, part in zip(totals, parts, strict=True):
                        total[start:stop] += part[start - first : stop - first]

        in_threads(collect, spans(self.rows.ghost_count))
        return totals


# Unsigned indices spare the loops numba's test for negative ones. Slices would cost small blocks too much.


@kernel
def _reach(offsets: Ints, indices: Ints, targets: Ints, mapped: Bools) -> tuple[int, int]:
    first, stop = 2**31, 0
    for c in range(len(indices)):
        if mapped[indices[c]]:
            for k in range(offsets[c], offsets[c + 1]):
                first, stop = min(first, targets[np.uint64(k)]), max(stop, targets[np.uint64(k)] + 1)
    return min(first, stop), stop


@kernel
def _add_weights(
    offsets: Ints, indices: Ints, targets: Ints, factors: Floats, mirror: float, first: int, ghosts: Floats
) -> None:
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        if factors[j] != 0:
            ghosts[targets[start] - first] += factors[j] * factors[j]
            across = mirror * factors[j]
            for i in range(1, offsets[c + 1] - start):
                ghosts[np.uint64(targets[np.uint64(start + i)] - first)] += across * factors[np.uint64(j + i)]


@kernel
def _add_entries(
    offsets: Ints,
    indices: Ints,
    targets: Ints,
    factors: Floats,
    mirror: float,
    vector: Floats,
    first: int,
    ghosts: Floats,
) -> None:
    for c in range(len(indices)):
        start, j = offsets[c], indices[c]
        if factors[j] != 0:
            ghosts[targets[start] - first] += factors[j] * factors[j] * vector[start]
            across = mirror * factors[j]
            for i in range(1, offsets[c + 1] - start):
                k = np.uint64(start + i)
                ghosts[np.uint64(targets[k] - first)] += across * factors[np.uint64(j + i)] * vector[k]
