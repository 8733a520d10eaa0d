"""The cuts of one node with their multipliers: idle ones leave, and violated ones join."""

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching.semidefinite import cliques as odd
from hpcpoly.branching.semidefinite.constraints import FactSearch, fact_rows
from hpcpoly.branching.semidefinite.polyhedron import Rows, diagonal_rows, stacked
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.work import seconds
from hpcpoly.jit import kernel
from hpcpoly.tuning import semidefinite_nodes as tuning


class Cuts:
    """The rows are those of the diagonal, then the facts with these `names`, then the `cliques`."""

    def __init__(self, frame: Frame, bounds: Floats, names: Ints, cliques: Ints, multipliers: Floats) -> None:
        self._frame, self._bounds, self._diagonal = frame, bounds, diagonal_rows(frame.order)
        quadratic = frame.quadratic
        has_facts = len(quadratic.constraints) or (quadratic.spacings[frame.free] * ~frame.two_valued[1:]).any()
        self._search = FactSearch(frame, bounds) if has_facts else None
        self.facts = fact_rows(frame, bounds, names)
        self.added, self.work = 0, 0.0
        if self._search:
            entries = quadratic.lifted.rows.nnz + len(self.facts.rows.entries)
            self.work += seconds(tuning.FACT_SECONDS, 1, 0, entries)
        self._set(names, cliques, multipliers)

    @property
    def passes(self) -> int:
        """Of Hildreth's method in a step. Facts lie closer to one another than cliques do, and so need more."""
        return tuning.PASSES_WITH_FACTS if len(self.names) else tuning.PASSES

    def parts(self, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        """Those of the diagonal, the facts and the cliques."""
        first, second = self._frame.order, self._frame.order + len(self.names)
        return multipliers[:first], multipliers[first:second], multipliers[second:]

    def renew(self, moments: Floats, least: float, random: np.random.Generator) -> None:
        """Adds cuts that the moments violate by more than `least`."""
        diagonal, of_facts, of_cliques = self.parts(self.multipliers)
        names, cliques = self.names[of_facts != 0], self.cliques[of_cliques != 0]
        of_facts, of_cliques = of_facts[of_facts != 0], of_cliques[of_cliques != 0]
        self.added -= len(names) + len(cliques)
        if self._search:
            count = int(
                tuning.NEW_FACTS * len(moments) + tuning.NEW_FACTS_BY_ROW * len(self._frame.quadratic.constraints)
            )
            names = _joined(names, *self._search.violated(moments, count), tuning.FACT_VIOLATION * least, count)
            self.facts = fact_rows(self._frame, self._bounds, names)
            self.work += seconds(tuning.FACT_SECONDS, 1, self._search.size, len(self.facts.rows.entries))
        found = self._violated_cliques(moments, cliques, least, random)
        cliques = _joined(cliques, *found, least, int(tuning.NEW_CLIQUES * len(moments)))
        self.added += len(names) + len(cliques)
        # Rows of one length run faster together.
        by_size = np.argsort((cliques[:, 3] != 0).view(np.int8) + (cliques[:, 5] != 0), kind="stable")
        multipliers = diagonal, _padded(of_facts, len(names)), _padded(of_cliques, len(cliques))[by_size]
        self._set(names, cliques[by_size], np.concatenate(multipliers))

    def _set(self, names: Ints, cliques: Ints, multipliers: Floats) -> None:
        self.names, self.cliques = names, cliques
        self.rows = stacked(self._diagonal, self.facts.rows, Rows(*odd.rows_of(cliques, self._frame.order)))
        floors = np.where(self._frame.two_valued, -np.inf, 0.0), self.facts.floors, np.zeros(len(cliques))
        self.floors = np.concatenate(floors)
        self.multipliers = np.maximum(multipliers, self.floors)
        self.work += seconds(tuning.CUT_SECONDS, 1, len(self.rows.entries))

    def _violated_cliques(
        self, moments: Floats, active: Ints, least: float, random: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """All triangles are tried. Larger cliques are grown from the active ones, and from single members."""
        order, single = len(moments), moments.astype(np.float32)
        np.fill_diagonal(single, 0)
        found, violations = odd.violated_triangles(single, least, int(4 * tuning.NEW_CLIQUES * order) + 2)
        count = int(tuning.SEEDS * order) if order > odd.WIDTH + 1 else 0
        self.work += seconds(tuning.CLIQUE_SECONDS, order**3, count)
        if count:
            singles = np.zeros((order, odd.WIDTH), np.int16)
            singles[:, 0] = np.arange(1, order + 1)
            seeds = np.vstack((active, singles))[random.integers(len(active) + order, size=count)]
            sizes = np.where(random.random(len(seeds)) < tuning.HEPTAGON_SHARE, 7, 5)
            larger, excesses = odd.grown(single, seeds, sizes, random.integers(sizes))
            excesses *= np.where(sizes == 5, tuning.PENTAGON_WEIGHT, tuning.HEPTAGON_WEIGHT)
            found, violations = np.vstack((found, larger)), np.append(violations, excesses)
        return found, violations


def _padded(multipliers: Floats, count: int) -> Floats:
    return np.concatenate((multipliers, np.zeros(count - len(multipliers))))


def _joined(old: Ints, new: Ints, violations: Floats, least: float, count: int) -> Ints:
    """The old cuts, then so many of the most violated others."""
    wanted = np.flatnonzero(violations > least)
    return _without_repeats(old, new, wanted[np.argsort(-violations[wanted])], count)


@kernel
def _without_repeats(old: Ints, new: Ints, ranking: Ints, count: int) -> Ints:
    """By a table of hashes. A clash only loses a new cut."""
    cuts, size = np.empty((len(old) + count + 1, old.shape[1]), old.dtype), 0
    table = np.zeros(4 * len(cuts), np.uint64)
    for c in range(len(old) + len(ranking)):
        key = np.uint64(1)
        for k in range(old.shape[1]):
            cuts[size, k] = old[c, k] if c < len(old) else new[ranking[c - len(old)], k]
            key = (key ^ (key >> np.uint64(29)) ^ np.uint64(cuts[size, k])) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(key >> np.uint64(33)) % len(table)
        while table[slot] and table[slot] != key:
            slot = (slot + 1) % len(table)
        if c < len(old) or (table[slot] != key and size < len(old) + count):
            table[slot], size = key, size + 1
    return cuts[:size]
