"""The block SDP (3.1) and its dual (3.2): min C•X where A(X) = b and X ∈ K; max bᵀy where A*(y) + Z = C."""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.parallel.krylov import Product, System, conjugate_gradients
from hpcpoly.parallel.rows import Rows
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.operator import Operator


@dataclass(frozen=True, eq=False)
class Sparse:
    """Coefficients of some of this rank's entries. That of Xᵢⱼ counts its mirror image too."""

    entries: Ints
    left: Ints  # the entries' indices
    right: Ints
    values: Floats

    def weights(self, factors: Floats) -> Floats:
        """The coefficients of packed, scaled entries."""
        return self.values * factors[self.left] * factors[self.right] / np.where(self.left == self.right, 1, np.sqrt(2))


@dataclass(frozen=True, eq=False)
class RawSdp:
    """An SDP before any scaling. An entry whose indices are `mapped` adds itself to the ghost row `targets` names."""

    cone: Cone
    rows: Rows
    mapped: Bools
    targets: Ints
    extras: Sparse
    extra_targets: Ints
    b: Floats
    cost: Sparse

    def scaled(self, factors: Floats, b: Floats | None = None) -> "BlockSdp":
        """The SDP in X̂, where Xᵢⱼ = b_unit·factorᵢ·factorⱼ·X̂ᵢⱼ, with b and C brought to a standard size."""
        team = self.cone.team
        weights = np.full(len(self.targets), np.sqrt(2.0))
        weights[self.cone.layout.free_span] = 1
        self.cone.add_diagonal(weights, np.full(len(factors), 1 - np.sqrt(2.0)))
        self.cone.scale(weights, factors * self.mapped)
        extras = self.extras
        operator = Operator(
            self.rows, self.targets, weights, extras.entries, self.extra_targets, extras.weights(factors)
        )
        diagonal = operator.gram_diagonal()
        diagonal[diagonal == 0] = 1
        b, cost = self.b if b is None else b, self.cost.weights(factors)
        b_unit = team.norm(b / np.sqrt(diagonal)) or 1.0
        cost_unit = team.norm(cost) or 1.0
        return BlockSdp(
            self.cone, operator, diagonal, b / b_unit, self.cost.entries, cost / cost_unit, factors, b_unit, cost_unit
        )

    def close(self) -> None:
        self.rows.close()
        self.cone.layout.close()


@dataclass(frozen=True, eq=False)
class BlockSdp:
    """An SDP in the scaling that the solvers work in."""

    cone: Cone
    operator: Operator
    diagonal: Floats  # of AA*: the preconditioner, and the metric in which rows are measured
    b: Floats
    cost_entries: Ints
    cost_values: Floats
    factors: Floats
    b_unit: float
    cost_unit: float

    @property
    def team(self) -> Team:
        return self.cone.team

    def start(self) -> Iterate:
        return Iterate(self.cone.zeros(), np.zeros(len(self.b)), self.cone.zeros(), 0.3)

    def objective(self, x: Floats) -> float:
        return self.team.dot(x[self.cost_entries], self.cost_values)

    def shifted(self, x: Floats, y: Floats, sigma: float) -> Floats:
        """W = X + σ(A*(y) − C), whose two sides are the next X and −σZ."""
        w = self.operator.adjoint(sigma * y, onto=x.copy())
        w[self.cost_entries] -= sigma * self.cost_values
        return w

    def residual(self, x: Floats) -> Floats:
        """b − A(X)."""
        result = self.operator(x)
        return np.subtract(self.b, result, out=result)

    def row_norm(self, rows: Floats) -> float:
        return float(np.sqrt(self.team.dot(rows, rows / self.diagonal)))

    def residuals(self, iterate: Iterate) -> Residuals:
        primal, dual = self.residual(iterate.x), self.shifted(iterate.z, iterate.y, 1.0)
        return Residuals(primal, dual, self.row_norm(primal), self.team.norm(dual))

    def adopt(self, iterate: Iterate, other: "BlockSdp") -> None:
        """Convert, in place, an iterate of the same SDP in another scaling."""
        primal, dual = other.b_unit / self.b_unit, other.cost_unit / self.cost_unit
        self.cone.scale(iterate.x, other.factors / self.factors * np.sqrt(primal))
        self.cone.scale(iterate.z, self.factors / other.factors * np.sqrt(dual))
        iterate.y = iterate.y * dual

    def solve(
        self,
        product: Product,
        right_side: Floats,
        tolerance: float,
        steps: int,
        monitor: Monitor,
        inverse: Product | None = None,
    ) -> Floats:
        """Conjugate gradients on a matrix that resembles AA*, or whose `inverse` is nearly known."""
        system = System(product, self.diagonal, inverse)
        solution = conjugate_gradients(self.team, system, right_side, tolerance, steps, monitor.after_cg_step)
        monitor.raise_if_stopped()
        return solution

    def solve_normal(self, right_side: Floats, tolerance: float, monitor: Monitor, steps: int = 200) -> Floats:
        """AA*·y = right_side."""
        return self.solve(lambda y: self.operator(self.operator.adjoint(y)), right_side, tolerance, steps, monitor)
