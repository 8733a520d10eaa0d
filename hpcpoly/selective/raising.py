"""Which cliques to raise next: those of the constraints that gain most from moments which belong to no point."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse import vstack

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.relaxation import Solution
from hpcpoly.selective.selection import Clique
from hpcpoly.tuning import selective as tuning


def step_price(program: QuadraticProgram, clique: Clique, order: int = 2) -> float:
    """About what a clique of this order adds to one interior-point step."""
    pairs = int(np.count_nonzero(program.alphabet.charges[list(clique)]))
    singles = len(clique) - pairs
    # Monomials with k factors z, as many z̄, and real letters for the rest of the degree.
    charged = [1, pairs, pairs * (pairs + 1) // 2]
    rows = sum(charged[k] ** 2 * mono.count(singles, 2 * (order - k)) for k in range(order + 1))
    return float(np.polyval(tuning.CLIQUE_SECONDS, float(rows)))


def more_cliques(
    program: QuadraticProgram, raised: Sequence[Clique], solution: Solution, room: float, most: float
) -> list[Clique]:
    """The raised cliques and new ones, whose step prices fill the `room`. The first may be as dear as `most`."""
    stakes = _stakes(program, solution)
    least = tuning.LEAST_STAKE * max(stakes.values(), default=0.0)
    chosen, spent = [frozenset(clique) for clique in raised], 0.0
    for candidates in (stakes, _unions(raised, stakes)):
        prices = {clique: step_price(program, clique) for clique, stake in candidates.items() if stake > least}
        for clique in sorted(prices, key=lambda clique: -candidates[clique] / prices[clique] ** tuning.THRIFT):
            stopping.check()
            if spent + prices[clique] <= (room if spent else most) and not any(map(frozenset(clique).issubset, chosen)):
                chosen = [*(other for other in chosen if not other.issubset(clique)), frozenset(clique)]
                spent += prices[clique]
    return [tuple(sorted(clique)) for clique in chosen]


def covering_cliques(program: QuadraticProgram, room: float) -> list[Clique]:
    """One of all the sites, or else those of every constraint; none if their step prices pass the `room`."""
    supports = set(_supports(program)) - {()}
    whole = tuple(sorted(set().union(*supports)))
    if step_price(program, whole) <= room:
        return [whole]
    if sum(step_price(program, clique) for clique in supports) > room:
        return []
    return sorted(clique for clique in supports if not any(set(clique) < set(other) for other in supports))


def _stakes(program: QuadraticProgram, solution: Solution) -> dict[Clique, float]:
    """For the sites of each constraint and each term of the objective, how far its defects can move the bound."""
    roots = program.roots
    values = np.abs(roots.sums((roots.coefficients * solution.moments(roots.monomials)).real))
    by_name = np.pad(2 * values * roots.sums(_defects(program, roots, solution, np.zeros(0))), (program.first_name, 0))
    by_row = np.abs(solution.multipliers) * program.rows.sums(_defects(program, program.rows, solution, by_name))
    by_term = _defects(program, program.objective, solution, by_name)
    stakes: defaultdict[Clique, float] = defaultdict(float)
    for clique, amount in zip(_supports(program), np.append(by_row, by_term).tolist(), strict=True):
        stakes[clique] += amount
    return {clique: stake for clique, stake in stakes.items() if clique}


def _supports(program: QuadraticProgram) -> list[Clique]:
    """The sites of each row, then of each term of the objective."""
    stopping.check()
    light = vstack((program.row_letters, program.term_letters)).multiply(program.is_light).tocsr()
    light.eliminate_zeros()
    sites = light.sorted_indices().indices.tolist()
    return [tuple(sites[start:stop]) for start, stop in pairwise(light.indptr.tolist())]


def _defects(program: QuadraticProgram, table: Table, solution: Solution, by_name: Floats) -> Floats:
    """By term c·a·b, |c| times the slack in |E(ab)| ≤ √(E|a|²·E|b|²), or the variance of a = b. At a point it is 0."""
    terms, mirrors = mono.with_width(table.monomials, 2), program.alphabet.mirrors
    first, second = (np.abs(solution.moments(np.column_stack((side, mirrors[side])))) for side in terms.T)
    defects = np.sqrt(first * second) - np.abs(solution.moments(terms))
    squares = terms[:, 0] == terms[:, 1]
    defects[squares] = second[squares] - np.abs(solution.moments(terms[squares, 1:])) ** 2
    defects = np.maximum(defects, 0) * program.is_light[terms[:, 1]]
    return np.abs(table.coefficients) * (defects + (by_name[terms[:, 1]] if len(by_name) else 0.0))


def _unions(raised: Sequence[Clique], stakes: dict[Clique, float]) -> dict[Clique, float]:
    """Of raised cliques that overlap, for the stakes which raising has left."""
    holders = defaultdict(set)
    for number, clique in enumerate(raised):
        for site in clique:
            holders[site].add(number)
    left = np.zeros(len(raised))
    for clique, stake in stakes.items():
        left[list(set.intersection(*(holders[site] for site in clique)))] += stake
    pairs = sorted({pair for numbers in holders.values() for pair in combinations(sorted(numbers), 2)})
    return {tuple(sorted({*raised[a], *raised[b]})): min(left[a], left[b]) for a, b in pairs}
