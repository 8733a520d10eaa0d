"""The linearised equations of the central path, at one point after another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.nt_scaling import NtScaling
from hpcpoly.sdp.schur import SchurComplement
from hpcpoly.sdp.subdomain import Subdomain
from hpcpoly.tuning import interior_point as tuning


class Point(NamedTuple):
    """On a subdomain."""

    x: Floats
    y: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class Direction:
    """A Newton direction, with the primal and dual step lengths that keep X and Z inside the cone."""

    x: Floats
    y: Floats
    z: Floats
    scaled_x: Floats
    scaled_z: Floats
    lengths: tuple[float, float]


class NewtonSystem:
    """A(ΔX) = b − A(X), A*(Δy) + ΔZ = C − A*(y) − Z and G⁻¹·ΔX·G⁻ᵀ + Gᵀ·ΔZ·G = target. All methods are collective."""

    point: Point

    def __init__(self, part: Subdomain) -> None:
        self._part, self._team, self._free = part, part.team, slice(part.free)
        self._scaling, self._schur = NtScaling(part.sizes, part.free), SchurComplement(part)
        self._order = max(1.0, part.team.sum(len(self._scaling.values)))
        self._has_free = part.team.any(part.free)

    def move_to(self, point: Point) -> bool:
        """False if the point is not interior. Then the system has no scaling until another is given."""
        if not self._team.all(self._scaling.move_to(point.x, point.z)):
            return False
        self.point, self.mu = point, self._team.dot(self._scaling.values, self._scaling.values) / self._order
        return True

    def factorise(self) -> bool:
        part, scaling, (x, y, z) = self._part, self._scaling, self.point
        self._primal, self._dual = part.b - part.product(x), part.cost - part.adjoint(y) - z
        self._scaled_dual = None
        # A free number has no barrier. It gets a proximal term, as loose as the blocks' own scaling.
        blocks = scaling.g[part.free :]
        scaling.weigh_free(np.full(part.free, tuning.FREE * self._team.dot(blocks, blocks) / self._order or 1.0))
        self._scaled_dual = scaling.scaled(self._dual)
        return self._schur.factorise(scaling.w)

    def direction(self, centring: float, predictor: Direction | None, fraction: float) -> Direction | None:
        """Towards this share of μ and of the residuals. The lengths go this `fraction` of the way to the edge."""
        part, scaling, free, share = self._part, self._scaling, self._free, 1 - centring
        target = (
            -scaling.second_order(predictor.scaled_x, predictor.scaled_z) if predictor else np.zeros(len(self._dual))
        )
        target[scaling.diagonal] += centring * self.mu / scaling.values - scaling.values
        scaled_x = target - share * self._scaled_dual
        x, y = scaling.unscaled(scaled_x), np.zeros(len(part.b))
        wanted = share * self._primal
        self._refine(wanted, x, y, scaled_x, 1)
        if self._has_free and predictor:
            # The centre of the proximal term moves to the first solution.
            target[free] = scaled_x[free]
            scaled_x[free] *= 2
            x[free] *= 2
        if predictor:
            self._refine(wanted, x, y, scaled_x, tuning.MOST_REFINEMENTS)
        z = share * self._dual - part.adjoint(y)
        z[free] = 0
        if not self._team.all(np.isfinite(x @ x + z @ z)):
            return None
        scaled_z = target - scaled_x
        primal, dual = (fraction / self._team.max(scaling.reach(side, fraction)) for side in (scaled_x, scaled_z))
        return Direction(x, y, z, scaled_x, scaled_z, (primal, dual)) if primal and dual else None

    def after(self, step: Direction, share: float = 1.0) -> Point:
        (x, y, z), primal, dual = self.point, share * step.lengths[0], share * step.lengths[1]
        return Point(x + primal * step.x, y + dual * step.y, z + dual * step.z)

    def mu_after(self, step: Direction) -> float:
        x, _, z = self.after(step)
        return self._team.dot(x, z) / self._order

    def _refine(self, wanted: Floats, x: Floats, y: Floats, scaled_x: Floats, steps: int) -> None:
        part, scaling = self._part, self._scaling
        residual = wanted - part.product(x)
        error = np.inf if steps == 1 else part.row_norm(residual)
        for _ in range(steps):
            if error < 1e-15:
                break
            change = self._schur.solve(residual)
            scaled = scaling.scaled(part.adjoint(change))
            image = scaling.unscaled(scaled)
            residual = residual - part.product(image)
            error, previous = part.row_norm(residual), error
            if error < previous:
                x += image
                y += change
                scaled_x += scaled
            if not error < previous / 2:
                break
