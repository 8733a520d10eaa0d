"""The linear map A from block vectors to rows, and its adjoint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Floats, Ints, ranges
from hpcpoly.jit import kernel
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.parallel.rows import Rows
from hpcpoly.sdp.gathers import add_off_diagonal, spread_listed
from hpcpoly.sdp.index_map import IndexMap


@dataclass(frozen=True, eq=False)
class Operator:
    """The sum of an index map, which sends each entry to one row, and a sparse list for all other coefficients.

    A moment block needs only the map, and no entry is in both. `factors` and `mirror` give the map's weights.
    `extra_targets` are places among this rank's ghost rows. Block vectors may have single precision; rows have double.
    """

    map: IndexMap
    factors: Floats
    mirror: float
    extra_entries: Ints
    extra_targets: Ints
    extra_weights: Floats

    @property
    def rows(self) -> Rows:
        return self.map.rows

    def __call__(self, vector: Floats) -> Floats:
        ghosts = self.map.sums(vector, self.factors, self.mirror)
        _add_listed(vector, self.extra_entries, self.extra_weights, self.extra_targets, ghosts)
        return self.rows.summed(ghosts)

    def adjoint(
        self,
        y: Floats,
        onto: Floats | None = None,
        *,
        out: Floats | None = None,
        base: Floats | None = None,
        factor: float = 1.0,
    ) -> Floats:
        """base + factor·A*(y), written to `out` if that is given. `onto` stands for both `base` and `out`."""
        if onto is not None:
            base = out = onto
        elif out is None:
            out = np.empty(len(self.map.targets))
        owned, foreign = self._read(y)
        self.map.spread(owned, foreign, self.factors, self.mirror, float(factor), base, out)
        self._spread_extras(owned, foreign, float(factor), out)
        return out

    def adjoint_of_first(self, y: Floats, count: int) -> Floats:
        """The first entries of A*(y), which must not be mapped ones. The free numbers are such."""
        result = np.zeros(max(count, self._extra_reach))
        self._spread_extras(*self._read(y), 1.0, result)
        return result[:count].copy()

    def normal(self, y: Floats) -> Floats:
        """A(A*(y)). The map's share is diagonal, so only the listed entries are formed."""
        rows, (owned, foreign), diagonal = self.rows, self._read(y), self.gram_diagonal()
        ghosts, image = np.zeros(rows.ghost_count), np.zeros(self._extra_reach)
        in_threads(lambda span: np.multiply(diagonal[span], owned[span], out=ghosts[rows.own][span]), spans(len(owned)))
        lists = self.extra_entries, self.extra_targets, self.extra_weights
        add_off_diagonal(owned, foreign, rows.own.start, *lists, image, ghosts)
        return rows.summed(ghosts)

    def gram_diagonal(self) -> Floats:
        """The diagonal of AA*. It is kept, so do not change it."""
        return self._gram_diagonal

    @cached_property
    def has_diagonal_gram(self) -> bool:
        """Collective. True only if no entry feeds two rows."""
        return self.rows.team.all((self.extra_entries[1:] > self.extra_entries[:-1]).all())

    def matrix(self) -> csr_array:
        """This rank's part, from its entries to its ghost rows."""
        columns = self.map.columns
        used = self.factors[columns.indices] != 0
        counts, indices = np.diff(columns.offsets)[used], columns.indices[used]
        mapped, left, right = (
            ranges(columns.offsets[:-1][used], counts),
            ranges(indices, counts),
            indices.repeat(counts),
        )
        weights = np.where(left == right, 1.0, self.mirror) * self.factors[right] * self.factors[left]
        rows, entries = np.append(self.map.targets[mapped], self.extra_targets), np.append(mapped, self.extra_entries)
        shape = self.rows.ghost_count, columns.length
        return csr_array((np.append(weights, self.extra_weights), (rows, entries)), shape=shape)

    @cached_property
    def _gram_diagonal(self) -> Floats:
        ghosts = self.map.sums(None, self.factors**2, self.mirror**2)
        np.add.at(ghosts, self.extra_targets, self.extra_weights**2)
        return self.rows.summed(ghosts)

    @cached_property
    def _extra_reach(self) -> int:
        return int(self.extra_entries.max(initial=-1)) + 1

    def _read(self, y: Floats) -> tuple[Floats, Floats]:
        # PETSc's vectors are read-only. Making all so spares a copy, or a second compilation.
        owned = np.ascontiguousarray(y, dtype=np.float64).view()
        owned.flags.writeable = False
        return owned, self.rows.foreign_values(owned)

    def _spread_extras(self, owned: Floats, foreign: Floats, scale: float, out: Floats) -> None:
        lists = self.extra_entries, self.extra_targets, self.extra_weights
        spread_listed(owned, foreign, self.rows.own.start, *lists, scale, out)


@kernel
def _add_listed(vector: Floats, entries: Ints, weights: Floats, targets: Ints, ghosts: Floats) -> None:
    for k in range(len(entries)):
        ghosts[np.uint32(targets[k])] += weights[k] * vector[np.uint32(entries[k])]
