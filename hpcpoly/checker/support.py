"""Numbers the monomials that the blocks with g = 1 reach, which are those with S > 0."""

import math
from collections.abc import Iterator

import numpy as np

from hpcpoly.checker.limits import spend
from hpcpoly.checker.reading import Identity
from hpcpoly.checker.terms import keys, product_rows, reduced_rows, widened


class Support:
    """Gives each such monomial a slot below `count`. `places` has each Gram entry's slot, or −1 where g is not 1."""

    def __init__(self, identity: Identity, rules: np.ndarray) -> None:
        self._identity, self._rules, self._base = identity, rules, len(rules)
        self._width = max(2 * int(identity.basis[identity.plain].any(axis=0).sum()), 1)
        self.count = math.comb(self._base - 1 + self._width, self._width)
        # Where the blocks have more entries than there are monomials, a formula numbers them all, and no list is kept.
        self._listed = None if self.count <= np.diff(identity.columns)[identity.plain].sum() else self._all_keys()
        if self._listed is None:
            later = [[math.comb(v + k, k + 1) for v in range(self._base)] for k in range(self._width)]
            self._ranks = np.array(later)[::-1, ::-1].copy()
        else:
            self.count = len(self._listed)
        self.places = np.full(len(identity.gram), -1, dtype=np.int32 if self.count < 2**31 else np.int64)
        self._reached = np.zeros(self.count + 1, dtype=bool)  # the last is for −1
        for entries, rows in self._products():
            self.places[entries] = slots = self._slots(rows)
            self._reached[slots] = True

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The slots of reduced monomials; −1 for one that no block reaches."""
        slots = self._slots(rows[:, -self._width :])
        return np.where(self._reached[slots] & ~rows[:, : -self._width].any(axis=1), slots, -1)

    def _slots(self, rows: np.ndarray) -> np.ndarray:
        rows = widened(rows, self._width)
        if self._listed is None:
            # The combinatorial number system: how many ascending rows come after this one.
            return np.sum([ranks.take(column) for ranks, column in zip(self._ranks, rows.T, strict=True)], axis=0)
        if not self.count:
            return np.full(len(rows), -1)
        wanted = keys(rows, self._base)
        found = np.minimum(np.searchsorted(self._listed, wanted), self.count - 1)
        return np.where(self._listed[found] == wanted, found, -1)

    def _products(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        basis = self._identity.basis
        for entries, i, j in self._identity.batches(plain=True):
            yield entries, reduced_rows(product_rows(basis.take(i, axis=0), basis.take(j, axis=0)), self._rules)

    def _all_keys(self) -> np.ndarray:
        held, waiting = [keys(np.zeros((0, self._width), dtype=np.int32), self._base)], 0
        for _, rows in self._products():
            spend(len(rows), degree=self._width)
            held.append(keys(widened(rows, self._width), self._base))
            if (waiting := waiting + len(rows)) > len(held[0]):
                held, waiting = [self._distinct(held)], 0
        return self._distinct(held)

    def _distinct(self, parts: list[np.ndarray]) -> np.ndarray:
        spend(sum(map(len, parts)), degree=self._width)
        names = np.concatenate(parts)
        names.sort()
        return np.concatenate((names[:1], names[1:][names[1:] != names[:-1]]))
