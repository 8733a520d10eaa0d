"""The solution of Gram equations whose least eigenvalue is greatest."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.certify.conic import solve_conic
from hpcpoly.certify.facial.equations import GramEquations, pairs
from hpcpoly.tuning import facial as tuning


@dataclass(frozen=True, eq=False)
class Deepest:
    """max t where every W − tI is semidefinite. Both this and its dual have interior points.

    Where t is 0, every solution vanishes on the range of the dual matrices (Borwein and Wolkowicz's reduction).
    """

    margin: float  # t, against the largest right side
    entries: Floats
    duals: list[Floats]


def solving_work(orders: Ints) -> float:
    entries = orders * (orders + 1.0) / 2
    return float(np.sum(tuning.WORK_PER_ENTRY * entries + tuning.WORK_PER_CUBE * entries**3))


def deepest(equations: GramEquations, gamma: float) -> Deepest | None:
    import clarabel

    orders, (matrix, sides) = [len(basis) for basis in equations.bases], equations.in_doubles(gamma)
    equations.budget.spend(solving_work(np.array(orders)))
    diagonal = np.array([i == j for order in orders for i, j in pairs(order)])
    weights, unit = np.where(diagonal, 1.0, np.sqrt(0.5)), float(np.abs(sides).max()) or 1.0
    # The unknowns are W, packed as Clarabel's cones are, and then t, which is at most 1.
    rows = [
        [matrix @ diags_array(weights), None],
        [None, eye_array(1)],
        [-eye_array(len(weights)), 1.0 * diagonal[:, None]],
    ]
    cones = [clarabel.ZeroConeT(len(sides)), clarabel.NonnegativeConeT(1), *map(clarabel.PSDTriangleConeT, orders)]
    cost, right = np.append(np.zeros(len(weights)), -1.0), np.concatenate((np.divide(sides, unit), [1.0], 0 * weights))
    solution = solve_conic(csc_array((len(cost), len(cost))), cost, csc_array(block_array(rows)), right, cones, 1e-13)
    if solution is None or not np.isfinite(np.append(solution.x, solution.z)).all():
        return None
    packed = np.split(solution.z[len(sides) + 1 :] * weights, offsets_of([n * (n + 1) // 2 for n in orders])[1:-1])
    return Deepest(solution.x[-1], solution.x[:-1] * weights * unit, list(map(_symmetric, packed, orders)))


def _symmetric(packed: Floats, order: int) -> Floats:
    matrix, (rows, columns) = np.zeros((order, order)), np.tril_indices(order)
    matrix[rows, columns] = matrix[columns, rows] = packed
    return matrix
