"""The maximal cliques of a chordal extension of a graph."""

import heapq
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints

# From this least degree on, rows of bits are quicker than sets, unless they are mostly empty.
_DENSE_DEGREE, _MOST_BITS_PER_NEIGHBOUR = 32, 400


def maximal_cliques(
    vertices: Ints, first: Ints, second: Ints, worth_merging: Callable[[int, int, int], bool] | None = None
) -> list[Ints]:
    """Eliminates by minimum degree. Parents come before their children, so the cliques have running intersection.

    A child joins its parent where `worth_merging(child's size, parent's size, size of their union)`.
    """
    neighbours: dict[int, set[int]] = {vertex: set() for vertex in vertices.tolist()}
    for a, b in zip(first.tolist(), second.tolist(), strict=True):
        if a != b:
            stopping.check()
            neighbours[a].add(b)
            neighbours[b].add(a)
    eliminated = _eliminate(neighbours)
    position = {vertex: place for place, vertex in enumerate(eliminated)}

    cliques: list[set[int]] = []
    home: dict[int, int] = {}
    for vertex in reversed(eliminated):
        stopping.check()
        later = neighbours[vertex]
        parent = home[min(later, key=position.__getitem__)] if later else -1
        size = len(cliques[parent]) if later else -1
        if len(later) == size or (later and worth_merging and worth_merging(len(later) + 1, size, size + 1)):
            cliques[parent].add(vertex)
            home[vertex] = parent
        else:
            home[vertex] = len(cliques)
            cliques.append(later | {vertex})
    return [np.array(sorted(clique), dtype=np.int64) for clique in cliques]


def is_cheaper_merged(child: int, parent: int, union: int) -> bool:
    """A `worth_merging` for blocks whose work grows with the cube of their order."""
    return union**3 <= child**3 + parent**3


def maximal_sets(sets: list[list[int]]) -> list[int]:
    """The numbers of those that lie in no other. Of equal ones the first stays. None may be empty."""
    holders: defaultdict[int, set[int]] = defaultdict(set)
    kept = []
    for number in sorted(range(len(sets)), key=lambda number: -len(sets[number])):
        stopping.check()
        if not set.intersection(*sorted((holders[member] for member in sets[number]), key=len)):
            kept.append(number)
            for member in sets[number]:
                holders[member].add(number)
    return kept


def _eliminate(neighbours: dict[int, set[int]]) -> list[int]:
    """The elimination order. Each vertex is left with its neighbours at the time when it went."""
    heap = [(len(adjacent), vertex) for vertex, adjacent in neighbours.items()]
    heapq.heapify(heap)
    order: list[int] = []
    remaining = set(neighbours)
    while heap:
        stopping.check()
        degree, vertex = heapq.heappop(heap)
        adjacent = neighbours[vertex]
        if vertex not in remaining or degree != len(adjacent):
            continue
        if degree == len(remaining) - 1:
            return order + _eliminate_clique(neighbours, remaining)
        if degree >= _DENSE_DEGREE and len(remaining) <= _MOST_BITS_PER_NEIGHBOUR * degree:
            return order + _eliminate_dense(neighbours, np.array(sorted(remaining)))
        remaining.remove(vertex)
        order.append(vertex)
        for other in adjacent:
            stopping.check()
            around = neighbours[other]
            around |= adjacent
            around -= {other, vertex}
            heapq.heappush(heap, (len(around), other))
    return order


def _eliminate_clique(neighbours: dict[int, set[int]], remaining: set[int]) -> list[int]:
    order = sorted(remaining)
    for vertex in order:
        stopping.check()
        remaining.remove(vertex)
        neighbours[vertex] = set(remaining)
    return order


def _eliminate_dense(neighbours: dict[int, set[int]], vertices: Ints) -> list[int]:
    """The same for the vertices that remain, with each one's neighbours and itself as the bits of a number."""
    count, labels = len(vertices), vertices.tolist()
    rows, degrees = [], np.empty(count, dtype=np.int64)
    order: list[int] = []
    for place, vertex in enumerate(labels):
        stopping.check()
        flags = np.zeros(count, dtype=bool)
        flags[np.searchsorted(vertices, [vertex, *neighbours.pop(vertex)])] = True
        rows.append(int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little"))
        degrees[place] = rows[-1].bit_count()
    for _ in range(count):
        stopping.check()
        place = int(degrees.argmin())
        own = 1 << place
        row = rows[place] ^ own
        packed = np.frombuffer(row.to_bytes(count // 8 + 1, "little"), dtype=np.uint8)
        adjacent = np.flatnonzero(np.unpackbits(packed, bitorder="little")).tolist()
        if len(adjacent) == count - len(order) - 1:
            return order + _eliminate_clique(neighbours, {labels[other] for other in (place, *adjacent)})
        neighbours[labels[place]], degrees[place] = {labels[other] for other in adjacent}, count + 1
        order.append(labels[place])
        for other in adjacent:
            rows[other] = (rows[other] | row) ^ own
        degrees[adjacent] = [rows[other].bit_count() for other in adjacent]
    return order
