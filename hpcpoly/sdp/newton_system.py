"""The linearised equations of the central path, at one point after another."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.nt_scaling import NtScaling
from hpcpoly.sdp.schur import SchurComplement
from hpcpoly.sdp.subdomain import Subdomain
from hpcpoly.tuning import interior_point as tuning


class Point(NamedTuple):
    """X, y and Z on a subdomain, or a change of them."""

    x: Floats
    y: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class Direction:
    """A solution in the scaled space. A full step leaves the share `centring` of the residuals."""

    centring: float
    target: Floats
    x: Floats
    y: Floats
    reaches: tuple[float, float] = (1.0, 1.0)  # the reciprocals of the longest primal and dual steps in the cone

    @property
    def z(self) -> Floats:
        return self.target - self.x

    def lengths(self, fraction: float = 1.0) -> tuple[float, float]:
        """Of full steps, or of those that go this fraction of the way to the cone's edge."""
        return fraction / max(fraction, self.reaches[0]), fraction / max(fraction, self.reaches[1])


class NewtonSystem:
    """A(ΔX) = b − A(X), A*(Δy) + ΔZ = C − A*(y) − Z and G⁻¹·ΔX·G⁻ᵀ + Gᵀ·ΔZ·G = target. All methods are collective.

    A free number has ΔZ = 0 in place of the last equation, which is a negative row of the Schur complement. It also
    gets a W like a block's. That changes no solution, and keeps the positive rows definite by themselves.
    """

    point: Point
    mu: float

    def __init__(self, part: Subdomain) -> None:
        self._part, self.team, self._free = part, part.team, slice(part.free)
        self.scaling, self._schur = NtScaling(part.sizes, part.free), SchurComplement(part)
        self._order = max(1.0, part.team.sum(len(self.scaling.values)))

    def move_to(self, point: Point) -> bool:
        """False if the point is not interior. Then the system has no scaling until it is given another."""
        if not self.team.all(self.scaling.move_to(point.x, point.z)):
            return False
        self.point, self.mu = point, self.team.dot(self.scaling.values, self.scaling.values) / self._order
        return True

    def factorise(self, damping: float = 0.0) -> bool:
        """With `damping`, the diagonal gains that share of what it would be if W were its mean eigenvalue."""
        part, scaling, (x, y, z) = self._part, self.scaling, self.point
        mean = self.mean_product(scaling.g, scaling.g) or 1.0
        scaling.weigh_free(tuning.FREE_WEIGHT * mean)
        self._primal, self._dual = part.b - part.product(x), part.cost - part.adjoint(y) - z
        self._scaled_dual = scaling.scaled(self._dual)
        self._scaled_dual[self._free] = 0
        return self._schur.factorise(scaling.w, damping * mean**2 * part.row_squares)

    def mean_product(self, x: Floats, z: Floats) -> float:
        """X•Z over the blocks' total order."""
        return self.team.dot(x[self._part.free :], z[self._part.free :]) / self._order

    def least_squares(self) -> Point:
        """The X and the Z of least norm that meet their equations. The point must be (I, 0, I)."""
        part, in_blocks = self._part, self._part.cost.copy()
        in_blocks[self._free] = 0
        x = self._solve(part.b)[0]
        scaled, y = self._solve(part.product(in_blocks, self._free_rows(part.cost[self._free])))
        z = part.cost - scaled
        z[self._free] = 0
        return Point(self.scaling.unscaled(x), y, z)

    def direction(self, target: Floats, centring: float, near: Direction | None = None) -> Direction:
        """By one solve, for the difference from a direction that is `near`. So that one's errors are mended too."""
        part, share = self._part, 1 - centring
        if near:
            x, y = target - near.z + (centring - near.centring) * self._scaled_dual, near.y
        else:
            x, y = target - share * self._scaled_dual, np.zeros(len(part.b))
        slack = share * self._dual[self._free] - part.adjoint_of_free(y)
        more_x, more_y = self._solve(
            share * self._primal - part.product(self.scaling.unscaled(x), -self._free_rows(slack))
        )
        return self._measured(Direction(centring, target, x + more_x, y + more_y))

    def refined(self, direction: Direction) -> tuple[Direction, Point]:
        """With the change that it stands for. Generalised conjugate residuals make A(ΔX) as accurate as they can."""
        part, share = self._part, 1 - direction.centring
        x, y, scaled_x = self.scaling.unscaled(direction.x), direction.y, direction.x
        residual = share * self._primal - part.product(x)
        left = max(direction.centring, tuning.LEAST_LEFT) * part.row_norm(self._primal)
        enough, error = max(tuning.SOLVE_ERROR * left, 2e-16 * self.team.norm(self.point.x)), part.row_norm(residual)
        basis: list[list[Floats]] = []
        while error > enough and len(basis) < tuning.MOST_REFINEMENTS:
            more_scaled, more_y = self._solve(residual)
            found = [part.product(more_x := self.scaling.unscaled(more_scaled)), more_x, more_y, more_scaled]
            for earlier in basis:
                overlap = part.row_dot(found[0], earlier[0])
                found = [new - overlap * old for new, old in zip(found, earlier, strict=True)]
            if not 0 < (size := part.row_norm(found[0])) < np.inf:
                break
            basis.append(found := [new / size for new in found])
            length = part.row_dot(found[0], residual)
            residual = residual - length * found[0]
            x, y, scaled_x = x + length * found[1], y + length * found[2], scaled_x + length * found[3]
            error, before = part.row_norm(residual), error
            if not error < tuning.REFINEMENT_GAIN * before:
                break
        z = share * self._dual - part.adjoint(y)
        z[self._free] = 0
        return self._measured(replace(direction, x=scaled_x, y=y)) if basis else direction, Point(x, y, z)

    def _free_rows(self, slack: Floats) -> Floats:
        return self.scaling.w[self._free] ** 2 * slack

    def _solve(self, right_side: Floats) -> tuple[Floats, Floats]:
        """The scaled ΔX and the Δy."""
        solution = self._schur.solve(right_side)
        return self.scaling.scaled(self._part.adjoint(solution)), solution * self._part.is_equation

    def _measured(self, direction: Direction) -> Direction:
        finite = np.isfinite(direction.x.sum())
        reaches = [
            self.scaling.reach(side, tuning.EDGE[0]) if finite else np.inf for side in (direction.x, direction.z)
        ]
        primal, dual = np.max(self.team.gather(reaches), axis=0).tolist()
        return replace(direction, reaches=(primal, dual))
