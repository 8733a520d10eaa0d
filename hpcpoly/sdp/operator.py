"""The linear map A from block vectors to rows, and its adjoint."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel
from hpcpoly.parallel.rows import Rows


@dataclass(frozen=True, eq=False)
class Operator:
    """The sum of an index map, which sends each entry to one row, and a sparse list for all other coefficients.

    A moment block needs only the map. `targets` and `extra_targets` are places among this rank's ghost rows.
    """

    rows: Rows
    targets: Ints
    weights: Floats
    extra_entries: Ints
    extra_targets: Ints
    extra_weights: Floats

    def __call__(self, vector: Floats) -> Floats:
        return self._apply(vector, 1)

    def adjoint(self, y: Floats, onto: Floats | None = None) -> Floats:
        """A*(y), added in place to `onto` if that is given."""
        result = np.zeros(len(self.weights)) if onto is None else onto
        ghosts = np.require(self.rows.to_ghosts(y), requirements=["C", "W"])
        _gather(ghosts, self.targets, self.weights, self.extra_entries, self.extra_targets, self.extra_weights, result)
        return result

    def gram_diagonal(self) -> Floats:
        """The diagonal of AA*."""
        return self._apply(self.weights, 2)

    def matrix(self) -> csr_array:
        """This rank's part, from its entries to its ghost rows."""
        mapped = np.flatnonzero(self.weights)
        rows, entries = np.append(self.targets[mapped], self.extra_targets), np.append(mapped, self.extra_entries)
        values = np.append(self.weights[mapped], self.extra_weights)
        return csr_array((values, (rows, entries)), shape=(self.rows.ghost_count, len(self.weights)))

    def _apply(self, vector: Floats, power: int) -> Floats:
        ghosts = np.zeros(self.rows.ghost_count)
        _scatter(vector, self.targets, self.weights, ghosts)
        if len(self.extra_entries):
            factors = vector[self.extra_entries] if power == 1 else self.extra_weights
            _scatter(factors, self.extra_targets, self.extra_weights, ghosts)
        return self.rows.summed(ghosts)


# Unsigned indices spare the loops numba's test for negative ones.


@kernel
def _scatter(vector: Floats, targets: Ints, weights: Floats, ghosts: Floats) -> None:
    for k in range(len(targets)):
        ghosts[np.uint32(targets[k])] += weights[k] * vector[k]


@kernel
def _gather(
    ghosts: Floats, targets: Ints, weights: Floats, entries: Ints, extra_targets: Ints, extras: Floats, result: Floats
) -> None:
    for k in range(len(targets)):
        result[k] += weights[k] * ghosts[np.uint32(targets[k])]
    for k in range(len(entries)):
        result[np.uint32(entries[k])] += extras[k] * ghosts[np.uint32(extra_targets[k])]
