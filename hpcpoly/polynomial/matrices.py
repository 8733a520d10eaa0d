"""Symmetric matrices of polynomials. Each is held as its lower triangle, row by row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of
from hpcpoly.polynomial.table import Table


def place_of(i: Any, j: Any) -> Any:
    """Of entry (i, j) in the triangle, whatever the order. They may be arrays."""
    row = np.maximum(i, j)
    return row * (row + 1) // 2 + np.minimum(i, j)


def order_of(entries: int) -> int:
    """Of the largest triangle that has at most so many."""
    return (math.isqrt(8 * int(entries) + 1) - 1) // 2


def square_places(order: int) -> Ints:
    return np.asarray(place_of(*np.indices((order, order))))


@dataclass(frozen=True, eq=False)
class Matrices:
    """Matrix m has the `entries` starts[m] to starts[m + 1]."""

    orders: Ints
    entries: Table

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def starts(self) -> Ints:
        return offsets_of(self.orders * (self.orders + 1) // 2)

    @cached_property
    def owners(self) -> Ints:
        """For each entry, its matrix."""
        return owners_of(self.starts)

    @cached_property
    def wholes(self) -> Table:
        """For each matrix, the terms of all its entries as one polynomial."""
        return replace(self.entries, offsets=self.entries.offsets[self.starts])

    @cached_property
    def stacks(self) -> list[Ints]:
        """For each order, the places that turn numbers by entry into a stack of square matrices."""
        firsts = self.starts[:-1]
        return [firsts[self.orders == k, None, None] + square_places(k) for k in np.unique(self.orders).tolist()]

    @cached_property
    def diagonals(self) -> Ints:
        """For each entry, the diagonal entries in its row and in its column. The shape is (2, entries)."""
        found = np.zeros((2, len(self.entries)), dtype=np.int64)
        for places in self.stacks:
            own = places.diagonal(axis1=1, axis2=2)
            found[0, places] = np.maximum(own[:, :, None], own[:, None, :])
            found[1, places] = np.minimum(own[:, :, None], own[:, None, :])
        return found

    @cached_property
    def is_diagonal(self) -> Bools:
        return np.asarray(self.diagonals[0] == self.diagonals[1])

    def balancing(self, sizes: Floats) -> Floats:
        """By entry, the factors of the congruence that divides each diagonal entry by its size."""
        return np.asarray(1 / np.sqrt(sizes[self.diagonals]).prod(axis=0))

    def least_eigenvalues(self, values: Floats) -> Floats:
        """By matrix, given its entries' values. It is −∞ if one of those is not finite."""
        least = np.full(len(self), -np.inf)
        for places in self.stacks:
            finite = places[np.isfinite(values[places]).all(axis=(1, 2))]
            least[self.owners[finite[:, 0, 0]]] = np.linalg.eigvalsh(values[finite])[:, 0]
        return least

    def sums(self, by_entry: Floats) -> Floats:
        return np.add.reduceat(by_entry, self.starts[:-1])

    def largest(self, by_entry: Floats) -> Floats:
        """By matrix, along the last axis."""
        return np.maximum.reduceat(by_entry, self.starts[:-1], axis=-1)


NO_MATRICES = Matrices(np.zeros(0, dtype=np.int64), Table.stack([]))
