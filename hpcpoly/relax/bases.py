"""Full bases over each clique of variables. One clique of all the variables gives the paper's dense relaxation."""

import math
from functools import lru_cache

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import ONE, Goal, Plan, assemble


def clique_plan(goal: Goal, cliques: tuple[Ints, ...], homes: Ints) -> Plan:
    """Each constraint's multiplier uses the variables of the clique that `homes` gives it. A matrix counts as one."""
    rules, order, degrees = goal.model.rules, goal.order, goal.multipliers.degrees
    if goal.kind == "sphere":
        return assemble(goal, [(ONE, mono.of_degree(goal.model.variables, order))], cliques, complete=True)
    known: dict[tuple[int, int], Ints] = {}
    discrete = (rules != 0).tolist()

    def basis(clique: int, degree: int) -> Ints:
        if (clique, degree) not in known:
            stopping.check()
            own = cliques[clique].tolist()
            standard = _standard_monomials(tuple(map(discrete.__getitem__, own)), degree)
            known[clique, degree] = np.array([0, *own], dtype=np.int32)[standard]
        return known[clique, degree]

    parts = [(ONE, basis(clique, order)) for clique in range(len(cliques))]
    parts += [(g, basis(int(homes[g]), order - (int(degrees[g]) + 1) // 2)) for g in goal.inequalities]
    parts += [(h, basis(int(homes[h]), 2 * order - int(degrees[h]))) for h in goal.equalities]
    matrices = zip(goal.matrices.tolist(), goal.model.matrices.wholes.degrees.tolist(), strict=True)
    for home, (first, degree) in enumerate(matrices, goal.equalities.stop):
        parts.append((first, basis(int(homes[home]), order - (degree + 1) // 2)))
    return assemble(goal, parts, cliques, complete=len(cliques) == 1 and not rules.any())


def basis_size(plain: int, discrete: int, degree: int) -> int:
    """How many monomials have at most this degree, when `discrete` of the variables may occur only once."""
    return sum(math.comb(discrete, k) * mono.count(plain, degree - k) for k in range(min(discrete, degree) + 1))


@lru_cache(maxsize=64)
def _standard_monomials(discrete: tuple[bool, ...], degree: int) -> Ints:
    """The monomials in variables 1, 2, ... in which no discrete variable repeats."""
    if not any(discrete) or degree < 2:
        return mono.up_to_degree(len(discrete), degree)
    once = np.array([False, *discrete])
    levels = [np.arange(1, len(once), dtype=np.int32)[:, None]]
    for _ in range(degree - 1):
        last = levels[-1][:, -1]
        rows, variables = np.nonzero(np.arange(len(once)) >= (last + once[last])[:, None])
        levels.append(np.column_stack((levels[-1][rows], variables)).astype(np.int32))
    return mono.stack([np.zeros((1, 1), dtype=np.int32), *levels])
