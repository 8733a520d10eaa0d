"""Term sparsity: within a block, keep only the entries that can feed a monomial of the problem, or a square."""

from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints, owners_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.chordal import is_cheaper_merged, maximal_cliques, maximal_sets
from hpcpoly.relax.pairs import Pause, all_products
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.relaxation import entry_products

_MOST_LINKS = 3_000_000


def split_by_terms(plan: Plan, chordal: bool, pause: Pause) -> Plan:
    """Blocks become the cliques of a chordal extension of that graph, or else its connected components."""
    links = _links(plan, pause)
    if links is None:
        return plan
    members = np.arange(len(plan.basis))
    if chordal:
        cliques = _cliques_by_block(plan, *links)
        members = np.concatenate([members[:0], *cliques])
        groups = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    else:
        graph = coo_array((np.ones(len(links[0])), links), shape=(len(members), len(members)))
        groups = connected_components(graph, directed=False)[1]
    split = plan.regrouped(members, groups, "term sparsity")
    return plan if split is plan else _without_idle_free_numbers(_without_repeats(split), pause)


def _cliques_by_block(plan: Plan, first: Ints, second: Ints) -> list[Ints]:
    """Blocks along a chain or a lattice often have the same graph, which is then extended only once."""
    offsets, order = plan.block_offsets.tolist(), np.argsort(first, kind="stable")
    by_block = np.split(np.column_stack((first, second))[order], np.searchsorted(first[order], offsets[1:-1]))
    known: dict[tuple[int, bytes], list[Ints]] = {}
    cliques = []
    for (start, end), own in zip(pairwise(offsets), by_block, strict=False):
        stopping.check()
        size, links = end - start, own - start
        if (graph := (size, links.tobytes())) not in known:
            known[graph] = maximal_cliques(np.arange(size), links[:, 0], links[:, 1], is_cheaper_merged)
        cliques += [clique + start for clique in known[graph]]
    return cliques


def _links(plan: Plan, pause: Pause) -> tuple[Ints, Ints] | None:
    goal = plan.goal
    support = mono.Lookup(mono.unique(mono.stack([goal.target.monomials, goal.multipliers.monomials])))
    firsts, seconds, count = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)], 0
    for left, right, products in all_products(plan, pause):
        linked = (left != right) & ((support.find(products.monomials) >= 0) | _are_squares(products.monomials))
        firsts.append(left[linked] - plan.free)
        seconds.append(right[linked] - plan.free)
        count += len(firsts[-1])
        if count > _MOST_LINKS:
            return None
    return np.concatenate(firsts), np.concatenate(seconds)


def _are_squares(monomials: Ints) -> Bools:
    equal = monomials[:, -1] == monomials[:, -2]
    for place in range(0, monomials.shape[1] - 2, 2):
        equal &= monomials[:, place] == monomials[:, place + 1]
    return np.asarray(equal)


def _without_repeats(plan: Plan) -> Plan:
    """Overlapping cliques of variables give many blocks twice, or as a part of another."""
    labels = mono.distinct(np.column_stack((plan.diagonal_multipliers[plan.free :], plan.basis)))[1].tolist()
    keep = np.zeros(len(plan.sizes), dtype=bool)
    keep[maximal_sets([labels[start:end] for start, end in pairwise(plan.block_offsets.tolist())])] = True
    members = np.flatnonzero(keep[owners_of(plan.block_offsets)])
    return plan.regrouped(members, np.zeros(len(members), dtype=np.int64), "term sparsity")


def _without_idle_free_numbers(plan: Plan, pause: Pause) -> Plan:
    """Keep a term of q only where every monomial that it feeds is fed by a block or wanted by the target."""
    if plan.free == (unknowns := len(plan.goal.gains)):
        return plan
    blocks_only = plan.with_free(np.arange(plan.free) < unknowns)
    rows = [products.monomials for *_, products in all_products(blocks_only, pause)]
    lookup = mono.Lookup(mono.unique(mono.stack([plan.goal.target.monomials, *rows])))
    keep, indices = np.ones(plan.free, dtype=bool), np.arange(plan.free)
    for products in entry_products(plan, indices, indices):
        keep[products.entries[lookup.find(products.monomials) < 0]] = False
    return plan.with_free(keep)
