"""The block SDP (3.1) and its dual (3.2): min C•X where A(X) = b and X ∈ K; max bᵀy where A*(y) + Z = C."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.parallel.krylov import Product, System, conjugate_gradients
from hpcpoly.parallel.rows import Rows
from hpcpoly.parallel.team import Team
from hpcpoly.sdp import passes
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.index_map import IndexMap
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.operator import Operator
from hpcpoly.sdp.woodbury import woodbury
from hpcpoly.tuning import projections as tuning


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

    @cached_property
    def map(self) -> IndexMap:
        return IndexMap(self.rows, self.cone.layout.columns, self.mapped, self.targets)

    def operator(self, factors: Floats, mirror: float, extra_weights: Floats) -> Operator:
        """With these weights in place of the SDP's own."""
        return Operator(self.map, factors * self.mapped, mirror, self.extras.entries, self.extra_targets, extra_weights)

    def scaled(self, factors: Floats, b: Floats | None = None) -> "BlockSdp":
        """The SDP in X̂, where Xᵢⱼ = b_unit·factorᵢ·factorⱼ·X̂ᵢⱼ, with b and C brought to a standard size.

        A given `b` replaces the SDP's own, and is overwritten.
        """
        team, operator = self.cone.team, self.operator(factors, float(np.sqrt(2.0)), self.extras.weights(factors))
        diagonal = operator.gram_diagonal()
        if not diagonal.all():
            diagonal = np.where(diagonal == 0, 1.0, diagonal)
        b, cost = self.b.copy() if b is None else b, self.cost.weights(factors)
        b_unit = float(np.sqrt(team.sum(passes.squares_over(b, diagonal)))) or 1.0
        b /= b_unit
        cost_unit = team.norm(cost) or 1.0
        return BlockSdp(
            self.cone, operator, diagonal, b, self.cost.entries, cost / cost_unit, factors, b_unit, cost_unit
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

    def shifted(self, x: Floats, y: Floats, sigma: float, out: Floats | None = None) -> Floats:
        """W = X + σ(A*(y) − C), whose two sides are the next X and −σZ. `out` may be x."""
        w = self.operator.adjoint(y, out=out, base=x, factor=sigma)
        w[self.cost_entries] -= sigma * self.cost_values
        return w

    def residual(self, x: Floats) -> Floats:
        """b − A(X)."""
        result = self.operator(x)
        return passes.combine(np.subtract, self.b, result, result)

    def row_norm(self, rows: Floats) -> float:
        return float(np.sqrt(self.team.sum(passes.squares_over(rows, self.diagonal))))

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
        if not self._is_diagonal:
            return self.solve(self.operator.normal, right_side, tolerance, steps, monitor, self.normal_inverse)
        # What the first CG step would give.
        solution = passes.combine(np.divide, right_side, self.diagonal, np.empty(len(right_side)))
        monitor.after_cg_step()
        monitor.raise_if_stopped()
        return solution if self.team.all(np.isfinite(solution).all()) else np.zeros_like(solution)

    @cached_property
    def normal_inverse(self) -> Product | None:
        """Collective. That of AA* without the objective's entries, where it is cheap and `diagonal` is a poor guide."""
        large = self.cone.layout.sizes.max(initial=0)
        return (
            woodbury(self.operator, self.diagonal, self.cost_entries, large) if large >= tuning.LEAST_FILTERED else None
        )

    @cached_property
    def _is_diagonal(self) -> bool:
        """Whether AA* is `diagonal` itself, with no empty row."""
        return self.operator.has_diagonal_gram and self.team.all(self.diagonal is self.operator.gram_diagonal())
