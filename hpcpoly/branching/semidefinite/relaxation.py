"""The boundary point method for the least ⟨C, X⟩ over the matrices X ⪰ 0 that meet a node's cuts.

With a penalty ρ, the iterate W = X − S/ρ holds both the moments X and the dual slack S. One step is

    Y ← the nearest matrix to 2X − W − C/ρ that meets the cuts,   W ← W + α·(Y − X),   X ← the positive part of W.

The steps see uᵢ times a weight dᵢ. Without that, the constant and the variables with large costs would converge last.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.branching.semidefinite.cone import PositivePart
from hpcpoly.branching.semidefinite.cuts import Cuts
from hpcpoly.branching.semidefinite.polyhedron import combined, project, rescaled
from hpcpoly.branching.semidefinite.work import seconds
from hpcpoly.jit import vector_kernel
from hpcpoly.tuning import semidefinite_nodes as tuning


class Dual(NamedTuple):
    """On the box, the objective is at least value + uᵀ·slack·u, and slack + Diag(shifts) ⪰ 0."""

    multipliers: Floats
    value: float
    slack: Floats
    shifts: Floats

    @property
    def bound(self) -> float:
        return self.value - float(self.shifts.sum())


@dataclass(eq=False)
class Relaxation:
    """X, S and the cuts' multipliers are kept in u and in the objective's units, whatever the penalty and weights."""

    objective: Floats
    cuts: Cuts
    moments: Floats
    slack: Floats
    penalty: float
    weights: Floats
    error: float = np.inf  # |Y − X| in the last step
    work: float = 0.0
    factor: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # V, with VᵀV near X, once steps have been made

    def advance(self, steps: int) -> Floats:
        """Returns the mean of the steps' multipliers, which gives a better bound than any one of them."""
        cuts, order, penalty = self.cuts, len(self.objective), self.penalty
        scales = np.outer(self.weights, self.weights)
        rows, lengths = rescaled(cuts.rows, scales)
        x, z = self.moments * scales, cuts.multipliers * lengths / penalty
        w, cost = x - self.slack / (penalty * scales), self.objective / (penalty * scales)
        cost[0, 0] = 0
        y = 2 * x - w - cost + combined(rows, z, order)
        change, total = np.empty((order, order), np.float32), np.zeros(len(z))
        is_rough, age, travelled, exact = self.error > tuning.ROUGH * order, tuning.PERIOD, 0.0, 0
        for _ in range(steps):
            project(y, *rows, cuts.floors, z, cuts.passes)
            self.error = _relax(x, y, w, change, tuning.OVER_RELAXATION)
            age, travelled = age + 1, travelled + self.error
            if age >= tuning.PERIOD or travelled > tuning.REACH:
                stopping.check()
                part, age, travelled, exact = PositivePart(w, is_rough), 0, 0.0, exact + 1
            else:
                part.follow(change)
            x = part.matrix
            _add_twice(x, y)
            total += z
        _mirror(x)
        _mirror(w)
        self.moments, self.slack, cuts.multipliers = x / scales, penalty * scales * (x - w), penalty * z / lengths
        self.factor = part.factor / self.weights
        decomposition = seconds(tuning.SINGLE_SECONDS if is_rough else tuning.DOUBLE_SECONDS, 1, order**2)
        self.work += steps * self.step_seconds + exact * decomposition
        self.work += seconds(tuning.ROUND_SECONDS, 1, order**2, len(rows.entries))
        return np.asarray(total * (penalty / steps) / lengths)

    @property
    def step_seconds(self) -> float:
        area, rows, passes = self.objective.size, self.cuts.rows, self.cuts.passes
        return seconds(
            tuning.STEP_SECONDS, 1, area, area * len(self.factor), passes * len(rows.entries), passes * len(rows.sides)
        )

    def dual(self, multipliers: Floats, with_objective: bool = True) -> Dual:
        """Without the objective, a positive bound shows that the box has no feasible point."""
        rows, objective = self.cuts.rows, self.objective * with_objective
        value, objective[0, 0] = objective[0, 0] + 2 * rows.sides @ multipliers, 0
        slack = objective - combined(rows, multipliers, len(objective))
        least = np.linalg.eigvalsh(slack / np.outer(self.weights, self.weights))[0]
        return Dual(multipliers, float(value), slack, max(0.0, -least) * self.weights**2)

    def balance(self, share: float) -> None:
        """Moves the weights towards those that even out S against X, and the penalty towards share·|S|/|X|."""
        sizes = abs(np.diag(self.slack))
        if not sizes.any():
            return
        squares = np.diag(self.moments).clip(0, 1) + tuning.MOMENT_FLOOR
        wanted = ((sizes / sizes.mean() + tuning.SLACK_FLOOR) / squares) ** tuning.WEIGHT_POWER
        wanted /= np.sqrt(np.mean(wanted**2 * squares))
        self.weights = self.weights * (wanted / self.weights) ** tuning.WEIGHT_CHANGE
        scales = np.outer(self.weights, self.weights)
        ratio = share * np.linalg.norm(self.slack / scales) / (1 + np.linalg.norm(self.moments * scales)) / self.penalty
        self.penalty *= float(min(max(ratio, 1 / tuning.PENALTY_CHANGE), tuning.PENALTY_CHANGE))


@vector_kernel
def _relax(x: Floats, y: Floats, w: Floats, change: Floats, alpha: float) -> float:
    """The step of W, in the lower triangle. Y keeps the cuts' push: it loses the old 2X − W, and gains the new −W."""
    square = 0.0
    for i in range(len(x)):
        for j in range(i + 1):
            difference = y[i, j] - x[i, j]
            square += difference * difference
            w[i, j] += alpha * difference
            change[i, j] = alpha * difference
            y[i, j] -= alpha * difference + 2 * x[i, j]
    return float(np.sqrt(2 * square))


@vector_kernel
def _add_twice(x: Floats, y: Floats) -> None:
    for i in range(len(x)):
        for j in range(i + 1):
            y[i, j] += 2 * x[i, j]


@vector_kernel
def _mirror(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
