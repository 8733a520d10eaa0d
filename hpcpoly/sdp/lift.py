"""The small step off a face that makes a solution definite on the face's kernel too."""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.problem import BlockSdp


@dataclass(frozen=True, eq=False)
class Lift:
    """Δ = size·(V·corners·Vᵀ + A*(rows) + price·C). In this form it takes far less room than a block vector."""

    sdp: BlockSdp
    face: Face
    corners: list[Floats]
    rows: Floats
    price: float
    size: float

    def add_to(self, x: Floats, multiple: float) -> None:
        amount = multiple * self.size
        self.face.add_corners(x, [amount * corner for corner in self.corners])
        self.sdp.operator.adjoint(self.rows, onto=x, factor=amount)
        x[self.sdp.cost_entries] += amount * self.price * self.sdp.cost_values


def lift_off_face(sdp: BlockSdp, face: Face, x: Floats, y: Floats, needed: Floats, monitor: Monitor) -> Lift | None:
    """A small Δ with A(Δ) = 0, such that X + Δ exceeds diag(needed) on the kernel. The objective pays Z•Δ for it.

    y is a dual solution whose Z lies on that kernel, and C has only free numbers. These are Douglas–Rachford steps, in
    which only the corners VᵀΔV are decomposed.
    """
    cone, team, floors = sdp.cone, sdp.team, []
    for part, kernel, corner in zip(cone.parts, face.kernels, face.corners(x), strict=True):
        heights = np.einsum("bik,bi->b", kernel**2, needed[part.indices]) + np.linalg.norm(corner, axis=(1, 2))
        floors.append(heights[:, None, None] * (kernel.mT @ kernel))
    delta = cone.zeros()
    face.add_corners(delta, floors)
    price = -team.dot(y, sdp.operator(delta))
    delta[sdp.cost_entries] = price * sdp.cost_values
    del y
    rows, added, before = np.zeros(len(sdp.b)), floors, floors
    for _ in range(60):
        step = sdp.solve_normal(sdp.operator(delta), 1e-3, monitor)
        sdp.operator.adjoint(step, onto=delta, factor=-1.0)
        rows -= step
        del step
        # Else a decomposition below could fail on one rank alone.
        if not team.all(np.isfinite(delta @ delta)):
            return None
        corners = face.corners(delta)
        reached = team.min(min(map(_least_ratio, corners, floors), default=1.0))
        if reached > 0.3:
            return Lift(sdp, face, added, rows.astype(np.float32), price, 1 / min(reached, 1.0))
        pushes = [
            _negative_part(2 * now - old - floor) for now, old, floor in zip(corners, before, floors, strict=True)
        ]
        face.add_corners(delta, pushes)
        added, before = list(map(np.add, added, pushes)), list(map(np.add, corners, pushes))
    return None


def _negative_part(matrices: Floats) -> Floats:
    """What must be added to make each matrix semidefinite."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(-values, 0)[:, None, :]) @ vectors.mT)


def _least_ratio(corners: Floats, floors: Floats) -> float:
    if not corners.size:
        return 1.0
    heights = floors.max(axis=(1, 2), keepdims=True)
    heights = np.where(heights > 0, heights, 1.0)
    # Directions that only pad a block's kernel count as met.
    return float(1 + np.linalg.eigvalsh((corners - floors) / heights).min())
