"""The boundary point method for the least ⟨C, X⟩ over the matrices X ⪰ 0 that meet a node's cuts.

With a penalty ρ, the iterate W = X − S/ρ holds both the moments X and the dual slack S. One step is

    Y ← the nearest matrix to 2X − W − C/ρ that meets the cuts,   W ← W + α·(Y − X),   X ← the positive part of W.
"""

from typing import NamedTuple

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.branching.semidefinite.cone import PositivePart
from hpcpoly.branching.semidefinite.cuts import Cuts
from hpcpoly.branching.semidefinite.polyhedron import combined, project
from hpcpoly.jit import vector_kernel
from hpcpoly.tuning import semidefinite_nodes as tuning


class Dual(NamedTuple):
    """On the box, the objective is at least value + uᵀ·slack·u, and slack + shift·I ⪰ 0."""

    multipliers: Floats
    value: float
    slack: Floats
    shift: float

    @property
    def bound(self) -> float:
        return self.value - len(self.slack) * self.shift


class Relaxation:
    """The cuts' multipliers are in the objective's units, so they keep their meaning when the penalty changes."""

    def __init__(self, objective: Floats, cuts: Cuts, moments: Floats, slack: Floats, penalty: float) -> None:
        self.objective, self.cuts, self.penalty = objective, cuts, penalty
        self.moments, self.slack = moments, slack
        self.factor = moments[:0]  # V, with X = VᵀV
        self.infeasibility = np.inf  # |Y − X| in the last step
        self.work = 0.0

    def advance(self, steps: int) -> None:
        cuts, order, penalty = self.cuts, len(self.objective), self.penalty
        cost = self.objective / penalty
        cost[0, 0] = 0
        x, w, z = self.moments, self.moments - self.slack / penalty, cuts.multipliers / penalty
        y = 2 * x - w - cost + combined(cuts.rows, z, order)
        change, mean = np.empty((order, order), np.float32), np.zeros(len(z))
        is_rough = self.infeasibility > tuning.ROUGH * order
        age, travelled, exact = tuning.PERIOD, 0.0, 0
        for step in range(steps):
            project(y, *cuts.rows, cuts.floors, z, tuning.PASSES)
            self.infeasibility = _relax(x, y, w, change, tuning.OVER_RELAXATION)
            age, travelled = age + 1, travelled + self.infeasibility
            if age >= tuning.PERIOD or travelled > tuning.REACH:
                age, travelled, exact = 0, 0.0, exact + 1
                stopping.check()
                part = PositivePart(w, is_rough)
                x = part.matrix
            else:
                part.follow(change)
            _add_twice(x, y)
            if step >= steps - tuning.AVERAGED:
                mean += z
        _mirror(x)
        _mirror(w)
        self.moments, self.slack, self.factor, cuts.multipliers = x, penalty * (x - w), part.factor, penalty * z
        self.multipliers = mean * (penalty / tuning.AVERAGED)
        size = len(part.factor)
        each = np.array([1, order**2, order**2 * size, size**2, len(cuts.rows.entries)]) @ tuning.STEP_SECONDS
        self.work += steps * each + np.array([1, order**2, order**3]) @ tuning.ROUND_SECONDS

    def dual(self, with_objective: bool = True) -> Dual:
        """Without the objective, a positive bound shows that the box has no feasible point."""
        cuts, objective = self.cuts, self.objective * with_objective
        value, objective[0, 0] = objective[0, 0] + 2 * cuts.rows.sides @ self.multipliers, 0
        slack = objective - combined(cuts.rows, self.multipliers, len(objective))
        return Dual(self.multipliers, float(value), slack, max(0.0, -float(np.linalg.eigvalsh(slack)[0])))

    @property
    def value(self) -> float:
        """At the moments, which meet the cuts only roughly."""
        return float(np.vdot(self.objective, self.moments) + self.objective[0, 0] * (1 - self.moments[0, 0]))

    def balance(self, share: float) -> None:
        """Moves the penalty towards the one at which both parts of W have their usual sizes."""
        wanted = share * np.linalg.norm(self.slack) / np.sqrt(1 + np.vdot(self.moments, self.moments))
        self.penalty *= float(np.clip(wanted / self.penalty, 1 / tuning.PENALTY_CHANGE, tuning.PENALTY_CHANGE))


@vector_kernel
def _relax(x: Floats, y: Floats, w: Floats, change: Floats, alpha: float) -> float:
    """The step of W. Y loses the old 2X − W, and gains the new −W; only its lower triangle counts."""
    square = 0.0
    for i in range(len(x)):
        for j in range(i + 1):
            difference = y[i, j] - x[i, j]
            square += difference * difference
            w[i, j] += alpha * difference
            change[i, j] = alpha * difference
            y[i, j] -= alpha * difference + 2 * x[i, j]
    return np.sqrt(2 * square)


@vector_kernel
def _mirror(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@vector_kernel
def _add_twice(x: Floats, y: Floats) -> None:
    for i in range(len(x)):
        for j in range(i + 1):
            y[i, j] += 2 * x[i, j]
