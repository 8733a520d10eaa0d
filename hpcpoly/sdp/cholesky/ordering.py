"""An order of elimination, by approximate minimum fill on the quotient graph.

The graph has only elements and *variables*, which are sets of rows that lie in the same elements. Eliminating a
variable merges its elements into a new one, a *front*. Degrees are bounded as by Amestoy, Davis and Duff, and turned
into fill as by Rothberg and Eisenstat.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Bools, Floats, Ints, owners_of
from hpcpoly.jit import kernel, lean_kernel
from hpcpoly.sdp.cholesky.pattern import Pattern

_ALIVE = -1


@dataclass(frozen=True, eq=False)
class Tree:
    """Fronts, each before its parent. The last is the root, which has the held rows and no others."""

    parents: Ints
    pivots: Ints  # how many rows each front eliminates
    updates: Ints  # about how many later rows it has
    row_fronts: Ints  # where each row is eliminated
    element_fronts: Ints  # a front that has all of each element's rows


def elimination_tree(pattern: Pattern) -> Tree:
    elements, held, positives = pattern.elements, pattern.held, pattern.positives
    (count, rows), owners = elements.shape, owners_of(elements.indptr)
    # Sums of random keys tell sets of elements apart.
    keys = np.random.default_rng(0).integers(1 << 62, size=count + rows)
    counts = np.bincount(elements.indices, minlength=rows)
    sums = np.where(counts > 0, held, keys[count:])
    np.add.at(sums, elements.indices, keys[owners])
    # Crowded rows would make the work quadratic. Like the negative ones, they are placed afterwards.
    absent = pattern.crowded | (np.arange(rows) >= positives)
    sums[absent] = -1
    _, firsts, variables, weights = np.unique(sums, return_index=True, return_inverse=True, return_counts=True)
    # Numbered as their rows are, the variables break ties in an order that keeps neighbours together.
    order = np.argsort(firsts)
    firsts, weights, variables = firsts[order], weights[order], np.argsort(order)[variables]

    kept = ((firsts[variables] == np.arange(rows)) & ~absent)[elements.indices]
    graph = csr_array((kept[kept], (owners[kept], variables[elements.indices[kept]])), shape=(count, len(firsts)))
    element_starts, members, starts, lists = (
        part.astype(np.int64) for side in (graph, graph.tocsc()) for part in (side.indptr, side.indices)
    )
    weights[absent[firsts]] = 0
    fronts, parents, updates = _eliminate(element_starts, members, starts, lists, weights, held[firsts], keys)

    last = len(updates)
    parents = np.append(np.where(parents == _ALIVE, last, parents - count), [last + 1, -1])
    row_fronts = np.where(held, last + 1, np.where(fronts < 0, last, fronts)[variables])
    row_fronts[positives:] = np.where(held[positives:], last + 1, pattern.latest_awaited(row_fronts, last))
    lone = np.flatnonzero(pattern.lone)
    row_fronts[positives + lone] = parents[lone]
    updates = np.append(updates + np.count_nonzero(pattern.crowded), [np.count_nonzero(held), 0])
    entering = np.bincount(parents[: pattern.negatives], minlength=last + 2)
    updates += _subtree_sums(parents[count:], entering - np.bincount(row_fronts[positives:], minlength=last + 2))

    # Each lone row gets a leaf of its own, ahead of all other fronts.
    parents, row_fronts = np.append(parents[:-1] + len(lone), -1), row_fronts + len(lone)
    element_fronts, parents = parents[:count], np.append(parents[lone], parents[count:])
    row_fronts[positives + lone] = element_fronts[lone] = np.arange(len(lone))
    pivots = np.bincount(row_fronts, minlength=len(parents))
    return Tree(parents, pivots, np.append(np.ones_like(lone), updates), row_fronts, element_fronts)


@lean_kernel
def _subtree_sums(parents: Ints, values: Ints) -> Ints:
    for front in range(len(parents) - 1):
        values[parents[front]] += values[front]
    return values


@kernel
def _eliminate(
    element_starts: Ints, members: Ints, starts: Ints, lists: Ints, weights: Ints, held: Bools, keys: Ints
) -> tuple[Ints, Ints, Ints]:
    """Each variable's front or -1, the element that absorbs each element or front, and the fronts' later rows.

    `members` lists each element's variables, and `lists` each variable's elements. A variable that is gone weighs 0.
    """
    count, variables = len(element_starts) - 1, len(weights)
    total, remaining = count + variables, 0
    bounds, sizes, outside = np.zeros(total + 1, np.int64), np.zeros(total, np.int64), np.zeros(total, np.int64)
    parents, seen = np.full(total, _ALIVE), np.full(total, -1)
    ends, degrees, sums = np.zeros(variables, np.int64), np.zeros(variables, np.int64), np.zeros(variables, np.int64)
    fronts, leaders, marks = np.full(variables, -1), np.full(variables, -1), np.full(variables, -1)
    beyond, table = np.zeros(variables, np.int64), np.full(2 * variables + 1, -1)
    # A tournament tree: each node names the variable of the least score below it.
    scores, winners = np.full(variables + 1, np.inf), np.full(2 * variables + 2, variables)

    for element in range(count):
        bounds[element + 1] = element_starts[element + 1]
        for k in range(bounds[element], bounds[element + 1]):
            sizes[element] += weights[members[k]]
    for v in range(variables):
        ends[v], largest = starts[v + 1], weights[v]
        remaining += weights[v]
        for element in lists[starts[v] : ends[v]]:
            largest = max(largest, sizes[element])
            for other in members[bounds[element] : bounds[element + 1]]:
                degrees[v] += weights[other] * (marks[other] != v)
                marks[other] = v
        if weights[v] and not held[v]:
            _enter(scores, winners, v, _score(degrees[v], largest, weights[v]))

    new = count
    while scores[winners[1]] < np.inf:
        pivot, first = winners[1], bounds[new]
        if first + variables > len(members):
            larger = np.zeros(2 * (first + variables), np.int64)
            for k in range(first):
                larger[k] = members[k]
            members = larger
        _enter(scores, winners, pivot, np.inf)
        fronts[pivot], eliminated, weights[pivot], last = new - count, weights[pivot], 0, first
        for element in lists[starts[pivot] : ends[pivot]]:
            parents[element] = new
            for v in members[bounds[element] : bounds[element + 1]]:
                if weights[v] and marks[v] != variables + new:
                    marks[v], members[last] = variables + new, v
                    last += 1

        for v in members[first:last]:
            for element in lists[starts[v] : ends[v]]:
                if seen[element] != new:
                    seen[element], outside[element] = new, sizes[element]
                outside[element] -= weights[v]

        slots, kept = 2 * (last - first) + 1, first
        for k in range(slots):
            table[k] = -1
        for v in members[first:last]:
            end, beyond[v], sums[v] = starts[v], 0, held[v]
            for element in lists[starts[v] : ends[v]]:
                if parents[element] == _ALIVE and outside[element] == 0:
                    parents[element] = new
                elif parents[element] == _ALIVE:
                    lists[end] = element
                    end, beyond[v], sums[v] = end + 1, beyond[v] + outside[element], sums[v] + keys[element]
            lists[end], ends[v] = new, end + 1
            slot = sums[v] % slots
            while table[slot] >= 0 and sums[table[slot]] != sums[v]:
                slot = (slot + 1) % slots
            if end == starts[v] and not held[v]:
                fronts[v], eliminated = new - count, eliminated + weights[v]
            elif table[slot] >= 0:
                leaders[v], sizes[new] = table[slot], sizes[new] + weights[v]
                weights[table[slot]] += weights[v]
            else:
                table[slot], members[kept], sizes[new] = v, v, sizes[new] + weights[v]
                kept += 1
                continue
            weights[v] = 0
            _enter(scores, winners, v, np.inf)

        remaining -= eliminated
        for v in members[first:kept]:
            degrees[v] = min(remaining, sizes[new] + min(beyond[v], degrees[v] - eliminated))
            if not held[v]:
                _enter(scores, winners, v, _score(degrees[v], sizes[new], weights[v]))
        new += 1
        bounds[new] = kept

    for v in range(variables):
        leader = v
        while leaders[leader] >= 0:
            leader = leaders[leader]
        fronts[v] = fronts[leader]
    return fronts, parents[:new], sizes[count:new]


@lean_kernel
def _score(degree: int, clique: int, weight: int) -> float:
    """The fill for each row eliminated. Both the degree and the size of the known clique count the variable itself."""
    return (float(max(degree, clique) - weight) ** 2 - float(clique - weight) ** 2) / weight


@lean_kernel
def _enter(scores: Floats, winners: Ints, variable: int, score: float) -> None:
    node = len(scores) + variable
    scores[variable], winners[node] = score, variable
    while node > 1:
        node //= 2
        left, right = winners[2 * node], winners[2 * node + 1]
        winner = left if scores[left] <= scores[right] else right
        if winner == winners[node] and winner != variable:
            break
        winners[node] = winner
