"""The symbolic factorisation: which rows each front has, and where its numbers lie."""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.jit import kernel, lean_kernel
from hpcpoly.sdp.cholesky.ordering import Tree, elimination_tree
from hpcpoly.sdp.cholesky.pattern import Pattern
from hpcpoly.tuning import interior_point as tuning


class Fronts(NamedTuple):
    """In postorder, with the rows numbered in the order of elimination. The root has the held rows.

    A front's *panel* is its columns of the factor: a dense matrix, stored by columns, on its pivots and then its later
    rows. Its *update* is the square matrix on the later rows that it hands to its parent.
    """

    pivot_starts: Ints
    negatives: Ints  # how many of its pivots, which come last, are negative rows
    later_starts: Ints
    later: Ints  # ascending in each front
    relative: Ints  # the places of those rows in the parent's panel
    panel_starts: Ints
    update_starts: Ints  # in the workspace, and then its size
    eldest: Ints  # each front's first child, or -1
    siblings: Ints  # the next child of the same parent, or -1


def supernodal_tree(pattern: Pattern) -> tuple[Tree, Floats]:
    """The tree in postorder, after merging fronts where that saves time, and each front's modelled seconds."""
    tree = elimination_tree(pattern)
    pivots = tree.pivots.copy()
    homes, seconds, below = _amalgamate(tree.parents, pivots, tree.updates, tuning.FRONT_SECONDS)
    kept = np.flatnonzero(homes == np.arange(len(homes)))
    parents = homes[tree.parents]
    # The heaviest child goes first. Then few updates wait at any time, and a range of fronts has a short border.
    places = _postorder(parents, kept, kept[np.lexsort((-kept, -below[kept]))])
    order, places = kept[np.argsort(places[kept])], places[homes]
    parents = np.append(places[parents[order[:-1]]], -1)
    merged = Tree(parents, pivots[order], tree.updates[order], places[tree.row_fronts], places[tree.element_fronts])
    return merged, seconds[order]


def symbolic_factorisation(pattern: Pattern, tree: Tree) -> tuple[Ints, Fronts]:
    """The rows in the order of elimination, and the fronts."""
    order = np.argsort(tree.row_fronts, kind="stable")
    by_row, pivot_starts = pattern.elements.tocsc()[:, order], offsets_of(tree.pivots)
    walk = tree.parents, pivot_starts, by_row.indptr.astype(np.int64), tree.element_fronts[by_row.indices]
    counts, nothing = np.zeros(len(tree.parents), dtype=np.int64), np.zeros(0, dtype=np.uint32)
    _list_later_rows(*walk, np.zeros_like(counts), counts, nothing, nothing)
    later_starts = offsets_of(counts)
    later, relative = np.empty((2, later_starts[-1]), dtype=np.uint32)
    _list_later_rows(*walk, later_starts, np.zeros_like(counts), later, relative)
    panel_starts = offsets_of(tree.pivots * (tree.pivots + counts))
    negatives = np.bincount(tree.row_fronts[pattern.positives :], minlength=len(counts))
    return order, Fronts(
        pivot_starts, negatives, later_starts, later, relative, panel_starts, *_stack(tree.parents, counts)
    )


@lean_kernel
def _seconds(pivots: int, later: int, prices: tuple[float, float, float, float]) -> float:
    p, u = float(pivots), float(later)
    return prices[0] + prices[1] * u * u + prices[2] * p * (p + u) + prices[3] * p * (p * p / 3 + p * u + u * u)


@kernel
def _amalgamate(
    parents: Ints, pivots: Ints, updates: Ints, prices: tuple[float, float, float, float]
) -> tuple[Ints, Floats, Floats]:
    """The front that each becomes part of, its seconds, and those of its subtree. `pivots` is brought up to date."""
    root = len(parents) - 1
    homes, seconds, below = np.full(root + 1, root), np.zeros(root + 1), np.zeros(root + 1)
    for front in range(root + 1):
        homes[front], parent = front, parents[front]
        seconds[front] = _seconds(pivots[front], updates[front], prices)
        if 0 <= parent < root:
            apart = seconds[front] + _seconds(pivots[parent], updates[parent], prices)
            if _seconds(pivots[front] + pivots[parent], updates[parent], prices) < apart:
                homes[front], seconds[front] = parent, 0.0
                pivots[parent] += pivots[front]
        below[front] += seconds[front]
        if parent >= 0:
            below[parent] += below[front]
    for front in range(root, -1, -1):
        homes[front] = homes[homes[front]]
    return homes, seconds, below


@kernel
def _postorder(parents: Ints, upwards: Ints, downwards: Ints) -> Ints:
    """Each front's place, with children in the order that they have in `downwards`."""
    sizes, cursors = np.full(len(parents), 1), np.zeros(len(parents), np.int64)
    for front in upwards[:-1]:
        sizes[parents[front]] += sizes[front]
    for front in downwards[1:]:
        cursors[front] = cursors[parents[front]]
        cursors[parents[front]] += sizes[front]
    return cursors


@kernel
def _list_later_rows(
    parents: Ints,
    pivot_starts: Ints,
    starts: Ints,
    entered: Ints,
    places: Ints,
    counts: Ints,
    later: Ints,
    relative: Ints,
) -> None:
    """A row is in every front from those where it has `entered` up to its own. With `later` empty, it only counts."""
    marks = np.full(len(parents), -1)
    for row in range(len(starts) - 1):
        for front in entered[starts[row] : starts[row + 1]]:
            while marks[front] != row and pivot_starts[front + 1] <= row:
                parent, place = parents[front], places[front] + counts[front]
                marks[front] = row
                counts[front] += 1
                if len(later):
                    beyond = pivot_starts[parent + 1] + counts[parent] - (marks[parent] == row)
                    later[place] = row
                    relative[place] = (row if row < pivot_starts[parent + 1] else beyond) - pivot_starts[parent]
                front = parent


@kernel
def _stack(parents: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
    """Updates at even and odd depths go on two stacks, so none is ever moved to make room for its parent's."""
    count = len(parents)
    sides, starts, tops = np.zeros(count, np.int64), np.zeros(count + 1, np.int64), np.zeros(2, np.int64)
    eldest, siblings = np.full(count, -1), np.full(count, -1)
    for front in range(count - 2, -1, -1):
        parent = parents[front]
        sides[front], siblings[front], eldest[parent] = 1 - sides[parent], eldest[parent], front
    for front in range(count):
        starts[front] = tops[sides[front]]
        tops[sides[front]] += counts[front] ** 2
        starts[count] = max(starts[count], tops[0] + tops[1])
        if eldest[front] >= 0:
            tops[1 - sides[front]] = starts[eldest[front]]
    # The second stack grows down from the end.
    for front in range(count):
        if sides[front]:
            starts[front] = starts[count] - starts[front] - counts[front] ** 2
    return starts, eldest, siblings
