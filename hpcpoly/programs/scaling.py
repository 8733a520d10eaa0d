"""A program's SDP in well-scaled numbers, and with a margin kept inside the cone."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.sdp.problem import RawSdp
from hpcpoly.sdp.scaled_data import ScaledData


class ScaledProgram(ScaledData):
    """`sdp` is for X − margin·I, so its solutions stay solutions when their residuals are moved into them."""

    def __init__(self, raw: RawSdp, factors: Floats, margin: float = 0.0) -> None:
        super().__init__(raw, factors)
        self.margin, self.plain = margin, self.sdp
        if margin:
            self.sdp = replace(self.plain, b=self.plain.b - margin * self.plain.operator(raw.cone.identity()))

    def solution(self, iterate: Iterate) -> Floats:
        """A new X, for `plain`."""
        x = iterate.x.copy()
        self.raw.cone.add_diagonal(x, np.full(len(self.sdp.factors), self.margin))
        return x

    def margin_price(self, iterate: Iterate) -> float:
        """What a margin of 1 would cost the objective, to first order: the dual's trace."""
        trace = self.raw.cone.diagonal(iterate.z)[self.raw.cone.layout.free :].sum()
        return float(trace * self.sdp.b_unit * self.sdp.cost_unit)

    def rescaled(self, iterate: Iterate) -> "ScaledProgram | None":
        factors = balanced_factors(self.sdp, iterate)
        return None if factors is None else ScaledProgram(self.raw, factors)
