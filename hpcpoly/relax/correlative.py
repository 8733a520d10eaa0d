"""Correlative sparsity: one moment matrix for each clique of variables that occur together."""

from collections import defaultdict
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints, offsets_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.relax.chordal import maximal_cliques, maximal_sets
from hpcpoly.relax.plan import FIRST_CONSTRAINT

# With more links than this, sparsity is not looked for.
_MOST_LINKS = 2_000_000


def variable_cliques(model: Model, order: int) -> tuple[tuple[Ints, ...], Ints]:
    """The cliques, and for each of a goal's multipliers the clique that holds its variables. A matrix counts as one."""
    variables = model.variables
    constraints = Table.stack([model.inequalities, model.equalities, model.matrices.wholes])
    everything = (np.arange(1, variables + 1),), np.zeros(FIRST_CONSTRAINT + len(constraints), dtype=np.int64)
    if model.sharded or variables < 3:
        return everything
    whole = _with_multipliers(model, constraints, order)
    supports = _supports(constraints.take(whole))
    if sum(len(support) ** 2 for support in supports) > 2 * _MOST_LINKS:
        return everything

    complete = variables * (variables - 1) // 2
    links = np.array([pair for support in supports for pair in combinations(support, 2)], dtype=np.int32)
    links = links.reshape(-1, 2)
    for table in (model.objective, constraints):
        for start in range(0, len(table.monomials), 1 << 16):
            stopping.check()
            links = np.concatenate((links, _links_within(table.monomials[start : start + (1 << 16)])))
            links = links[mono.distinct(links)[0]]
            if len(links) >= min(complete, _MOST_LINKS):
                return everything

    @cache
    def worth_merging(child: int, parent: int, union: int) -> bool:
        return mono.count(union, order) ** 3 <= mono.count(child, order) ** 3 + mono.count(parent, order) ** 3

    cliques = maximal_cliques(everything[0][0], links[:, 0], links[:, 1], worth_merging)
    homes = everything[1]
    homes[FIRST_CONSTRAINT + whole] = _smallest_holders(cliques, supports)
    return tuple(cliques), homes


def maximal_supports(model: Model, order: int) -> tuple[tuple[Ints, ...], Ints]:
    """As `variable_cliques`, but the sets are the variables of single terms and constraints, and are not extended.

    A sum of squares in a few variables each is then matched as it stands, however densely the squares are linked
    (J. Nie, "Sum of squares method for sensor network localization", 2009).
    """
    constraints = Table.stack([model.inequalities, model.equalities, model.matrices.wholes])
    whole = _with_multipliers(model, constraints, order)
    supports = _supports(constraints.take(whole))
    terms = _variables_of(mono.stack([model.objective.monomials, constraints.monomials]))
    rows = terms[mono.distinct(terms)[0]].tolist()
    sets = [*supports, *(row[row.count(0) :] for row in rows), *([v] for v in range(1, model.variables + 1))]
    sets = list(filter(None, sets))
    maximal = [sets[number] for number in maximal_sets(sets)]
    cliques = [np.array(own, dtype=np.int64) for own in sorted(maximal) or [[]]]
    homes = np.zeros(FIRST_CONSTRAINT + len(constraints), dtype=np.int64)
    homes[FIRST_CONSTRAINT + whole] = _smallest_holders(cliques, supports)
    return tuple(cliques), homes


def widest_supports(table: Table) -> Ints:
    """The distinct sets of variables of the terms that have the most."""
    supports = _variables_of(table.monomials)
    return mono.unique(supports[supports[:, 0] > 0])


def _with_multipliers(model: Model, constraints: Table, order: int) -> Ints:
    """The constraints whose multiplier is more than a number. Any other links only the variables of each term."""
    spare = 2 * order - constraints.degrees
    least = np.repeat([2, 1, 2], [len(model.inequalities), len(model.equalities), len(model.matrices)])
    return np.flatnonzero(spare >= least)


def _variables_of(monomials: Ints) -> Ints:
    """Each monomial without its repeated factors."""
    rules = np.full(int(monomials.max(initial=0)) + 1, mono.IDEMPOTENT, dtype=np.int8)
    supports = mono.reduce_powers(monomials, rules)
    return mono.with_width(supports, int(mono.degrees(supports).max(initial=1)))


def _supports(table: Table) -> list[list[int]]:
    """Each polynomial's variables, in ascending order."""
    terms, places = np.nonzero(table.monomials)
    pairs = mono.unique(np.column_stack((table.owners[terms], table.monomials[terms, places])))
    variables, offsets = pairs[:, 1].tolist(), offsets_of(np.bincount(pairs[:, 0], minlength=len(table)))
    return [variables[start:stop] for start, stop in pairwise(offsets.tolist())]


def _links_within(monomials: Ints) -> Ints:
    # Dropping repeats first keeps this quadratic in a term's variables, not in its degree.
    supports = _variables_of(monomials)
    pairs = [supports[supports[:, a] > 0][:, [a, b]] for a, b in combinations(range(supports.shape[1]), 2)]
    return mono.stack(pairs, 2)


def _smallest_holders(cliques: list[Ints], supports: list[list[int]]) -> list[int]:
    holders: defaultdict[int, set[int]] = defaultdict(set)
    for number, clique in enumerate(cliques if supports else []):
        stopping.check()
        for variable in clique.tolist():
            holders[variable].add(number)

    def smallest(support: list[int]) -> int:
        stopping.check()
        return min(
            set.intersection(*sorted((holders[v] for v in support), key=len)), key=lambda k: (len(cliques[k]), k)
        )

    return [smallest(support) if support else 0 for support in supports]
