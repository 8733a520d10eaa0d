"""A program's SDP in well-scaled numbers, and with a margin kept inside the cone."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.krylov import Product
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import index_factors
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals
from hpcpoly.sdp.problem import BlockSdp, RawSdp
from hpcpoly.sdp.woodbury import woodbury
from hpcpoly.tuning import programs as tuning
from hpcpoly.tuning import projections


@dataclass(frozen=True, eq=False)
class _InvertedSdp(BlockSdp):
    """One whose AA* has a known inverse."""

    inverse: Product

    def solve_normal(self, right_side: Floats, tolerance: float, monitor: Monitor, steps: int = 200) -> Floats:
        monitor.after_cg_step()
        monitor.raise_if_stopped()
        return self.inverse(right_side)


class ScaledProgram:
    """`sdp` is for X − margin·I, so its solutions stay solutions when their residuals are moved into them."""

    def __init__(self, raw: RawSdp, factors: Floats, frees_unknowns: bool = False) -> None:
        """With `frees_unknowns`, they cost a first-order method next to nothing to move, if AA* can be inverted."""
        even = raw.scaled(factors)
        light = _with_light_unknowns(raw, even) if frees_unknowns else None
        self.raw, self.factors, self.frees_unknowns, self.margin = raw, factors, light is not None, 0.0
        self.sdp = self.plain = light or even

    @staticmethod
    def for_sizes(relaxation: Relaxation, sizes: Floats, frees_unknowns: bool) -> "ScaledProgram":
        return ScaledProgram(relaxation.sdp, index_factors(relaxation.plan, sizes), frees_unknowns)

    def with_margin(self, margin: float) -> "ScaledProgram":
        other, plain = copy(self), self.plain
        other.margin, other.sdp = margin, replace(plain, b=plain.b - margin * plain.operator(plain.cone.identity()))
        return other

    def solution(self, iterate: Iterate) -> Floats:
        """A new X, for `plain`."""
        x = iterate.x.copy()
        self.raw.cone.add_diagonal(x, np.full(len(self.factors), self.margin))
        return x

    def margin_price(self, iterate: Iterate) -> float:
        """What a margin of 1 would cost the objective, to first order: the dual's trace."""
        trace = self.raw.cone.diagonal(iterate.z)[self.raw.cone.layout.free :].sum()
        return float(trace * self.sdp.b_unit * self.sdp.cost_unit)

    def accuracy(self, iterate: Iterate, residuals: Residuals) -> Accuracy:
        """The values are gains. The residuals are scaled ones, as the user's units say nothing of the tags' or ours."""
        sdp, team, unit = self.sdp, self.sdp.team, self.sdp.b_unit * self.sdp.cost_unit
        values = -sdp.objective(iterate.x) * unit, -team.dot(sdp.b, iterate.y) * unit
        allowance = abs(team.dot(residuals.primal, iterate.y)) + abs(team.dot(residuals.dual, iterate.x))
        return Accuracy(*(residuals.primal_norm, residuals.dual_norm) * 2, *values, allowance=allowance * unit)

    def rescaled(self, iterate: Iterate) -> "ScaledProgram | None":
        if (factors := balanced_factors(self.sdp, iterate)) is None:
            return None
        return ScaledProgram(self.raw, factors / self.sdp.factors * self.factors, self.frees_unknowns)


def _with_light_unknowns(raw: RawSdp, even: BlockSdp) -> BlockSdp | None:
    """Their columns are long, so they are as good as eliminated. What is left of b and of C gets the norm 1."""
    layout, team = raw.cone.layout, raw.cone.team
    if layout.free > tuning.MOST_LIGHT_UNKNOWNS:
        return None
    sdp = raw.scaled(even.factors * np.where(np.arange(len(even.factors)) < layout.free, tuning.UNKNOWN_WEIGHT**0.5, 1))
    largest = max(int(layout.sizes.max(initial=0)), projections.LEAST_FILTERED)
    if (
        inverse := woodbury(sdp.operator, even.diagonal, sdp.cost_entries[:0], tuning.INVERSE_ALLOWANCE * largest)
    ) is None:
        return None
    cost = sdp.cone.zeros()
    cost[sdp.cost_entries] = sdp.cost_values
    b_size = team.norm(sdp.operator.adjoint(inverse(sdp.b))) or 1.0
    cost_size = team.norm(cost - sdp.operator.adjoint(inverse(sdp.operator(cost)))) or 1.0
    parts: dict[str, Any] = vars(sdp) | {"diagonal": even.diagonal, "b": sdp.b / b_size, "b_unit": sdp.b_unit * b_size}
    parts |= {"cost_values": sdp.cost_values / cost_size, "cost_unit": sdp.cost_unit * cost_size}
    return _InvertedSdp(**parts, inverse=inverse)
