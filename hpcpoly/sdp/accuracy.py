"""How well an SDP is solved, in the paper's terms."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """An iterate's residuals and objectives."""

    primal: float  # R_P
    dual: float  # R_D
    scaled_primal: float  # the same two, in the scaling that the solver works in
    scaled_dual: float
    primal_value: float  # the two objectives, in the caller's sign and with its constant
    dual_value: float
    offset: float = 0.0  # that constant
    allowance: float = 0.0  # an estimate of how far the primal residual may have moved `primal_value`

    @property
    def residual(self) -> float:
        """What the stopping rule compares with the tolerance. Bad scaling can flatter either pair alone."""
        return max(self.primal, self.dual, self.scaled_primal, self.scaled_dual)

    @property
    def doubt(self) -> float:
        """How far `primal_value` may be from the optimum."""
        return abs(self.primal_value - self.dual_value) + self.allowance

    @property
    def errsdp(self) -> float:
        """(4.2)."""
        size = 1 + abs(self.primal_value - self.offset) + abs(self.dual_value - self.offset)
        return max(abs(self.primal_value - self.dual_value) / size, self.primal, self.dual)

    def figures(self, sign: float) -> dict[str, float | None]:
        """As a result's `relaxation` has them, for an objective of this sign."""
        own = {"value": sign * self.primal_value, "errsdp": self.errsdp}
        own |= {"primal_residual": self.primal, "dual_residual": self.dual}
        return {name: float(x) if math.isfinite(x) else None for name, x in own.items()}
