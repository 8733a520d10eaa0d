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

    The right side is multiplied by a further block τ of order 1, and the mean eigenvalue is 1, so that the solutions
    are bounded. Where t is 0, every solution vanishes on the range of the dual matrices (Borwein and Wolkowicz).
    """

    margin: float  # t
    entries: Floats  # of W/τ
    duals: list[Floats]  # one for each block that the face has left


def solving_work(orders: Ints) -> float:
    entries = orders * (orders + 1.0) / 2
    return float(np.sum(tuning.WORK_PER_ENTRY * entries + tuning.WORK_PER_CUBE * entries**3))


def deepest(equations: GramEquations) -> Deepest | None:
    import clarabel

    if not equations.entries:
        return Deepest(1.0, np.zeros(0), [])
    orders, (matrix, sides), count = [*equations.orders, 1], equations.in_doubles(), equations.entries
    equations.budget.spend(solving_work(np.array(orders)))
    diagonal = np.array([i == j for order in orders for i, j in pairs(order)])
    weights, lengths = np.where(diagonal, 1.0, np.sqrt(0.5)), np.sqrt(matrix.power(2).sum(axis=1))
    matrix, sides = diags_array(1 / lengths) @ matrix, sides / lengths
    unit = float(np.abs(sides).max(initial=0)) or 1.0
    # The unknowns are W and τ, packed as Clarabel's cones are, then the free numbers, and then t.
    packed = block_array([[matrix[:, :count] @ diags_array(weights[:-1]), csc_array(-sides[:, None] / unit)]])
    rows = [
        [packed, matrix[:, count:], None],
        [csc_array(diagonal[None] / sum(orders)), None, None],
        [-eye_array(len(weights)), None, csc_array(1.0 * diagonal[:, None])],
    ]
    whole = csc_array(block_array(rows))
    cones = [clarabel.ZeroConeT(len(sides) + 1), *map(clarabel.PSDTriangleConeT, orders)]
    cost, right = np.append(np.zeros(whole.shape[1] - 1), -1.0), np.concatenate((0 * sides, [1.0], 0 * weights))
    solution = solve_conic(csc_array((len(cost), len(cost))), cost, whole, right, cones, 1e-13)
    if solution is None or not np.isfinite(np.append(solution.x, solution.z)).all():
        return None
    if not (tau := solution.x[count]) > tuning.LEAST_MARGIN**1.5:
        return None
    duals = np.split(solution.z[len(sides) + 1 :] * weights, offsets_of([n * (n + 1) // 2 for n in orders])[1:-1])
    entries = solution.x[:count] * weights[:-1] * (unit / tau)
    return Deepest(solution.x[-1], entries, list(map(_symmetric, duals[:-1], orders)))


def _symmetric(packed: Floats, order: int) -> Floats:
    matrix, (rows, columns) = np.zeros((order, order)), np.tril_indices(order)
    matrix[rows, columns] = matrix[columns, rows] = packed
    return matrix
