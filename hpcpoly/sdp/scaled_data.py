"""An SDP from a file, in well-scaled numbers. Its Y is our X, its F₀ is our −C, and its x is our −y."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.iterate import Iterate, Residuals
from hpcpoly.sdp.passes import scaled_squares
from hpcpoly.sdp.problem import RawSdp


class ScaledData:
    """The SDP with its indices scaled by `factors`, and the way back to the file's terms."""

    def __init__(self, raw: RawSdp, factors: Floats) -> None:
        self.raw, self.sdp = raw, raw.scaled(factors)
        self._cost_norm = self.sdp.team.norm(raw.cost.weights(np.ones(len(factors))))

    def accuracy(self, iterate: Iterate, residuals: Residuals) -> Accuracy:
        sdp, team, unit = self.sdp, self.sdp.team, self.sdp.b_unit * self.sdp.cost_unit
        dual = np.sqrt(team.sum(scaled_squares(sdp.cone.layout.columns, residuals.dual, 1 / sdp.factors)))
        return Accuracy(
            primal=team.norm(residuals.primal) * sdp.b_unit / (1 + team.norm(self.raw.b)),
            dual=float(dual) * sdp.cost_unit / (1 + self._cost_norm),
            scaled_primal=residuals.primal_norm,
            scaled_dual=residuals.dual_norm,
            primal_value=-sdp.objective(iterate.x) * unit,
            dual_value=-team.dot(sdp.b, iterate.y) * unit,
            allowance=(abs(team.dot(residuals.primal, iterate.y)) + abs(team.dot(residuals.dual, iterate.x))) * unit,
        )

    def rescaled(self, iterate: Iterate) -> "ScaledData | None":
        factors = balanced_factors(self.sdp, iterate)
        return None if factors is None else ScaledData(self.raw, factors)
