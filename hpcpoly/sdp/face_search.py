"""The search for a solution of A(X) = b in the relative interior of a face, with the objective's entries held fixed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp import anderson
from hpcpoly.sdp.central import central_height
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.filtering import Filter
from hpcpoly.sdp.projector import Exact
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.problem import BlockSdp

_RELAXATION = 1.6
_PLAIN_STEPS = 12
LEVELS=(.45,.12,.05);SLOW=.85;CENTRE=1;DEEP=1


@dataclass(frozen=True, eq=False)
class Step:
    """One step of the face search."""

    x: Floats  # solves the equations, on the face
    interior: bool
    distance: float  # from x to the cone with its margin, against X's typical eigenvalue
    on_kernel: Floats  # by index, how much of it lies in the kernel
    hopeless: bool = False
    push: Floats | None = None  # the move towards the cone; where there is no solution it tends to a separator

    def nearest_in_cone(self) -> Floats:
        return self.x if self.push is None else self.x + self.push / _RELAXATION


class FaceSearch:
    """Douglas–Rachford steps between the equations on the face and {X ⪰ margin·I}.

    The iterate's x is the method's own variable. `held` is the value of the objective's entry.
    """

    def __init__(self, sdp: BlockSdp, face: Face, held: float, monitor: Monitor) -> None:
        self._sdp, self._face, self._held, self._monitor = sdp, face, held, monitor
        self._on_kernel = face.kernel_diagonal()

    def steps(self, iterate: Iterate, margin: float) -> Iterator[Step]:
        """Advances the iterate and yields after each step, until one is interior."""
        sdp, face, numbers = self._sdp, self._face, iterate.numbers
        if "unit" not in numbers and CENTRE and not sdp.team.any(iterate.x.any()):
            sdp.cone.add_diagonal(iterate.x, np.full(len(sdp.factors), central_height(sdp, face, self._held, self._monitor)))
        while True:
            x = self.nearest_solution(iterate.x.copy(), 1e-2, iterate)
            if "unit" not in numbers:
                x[sdp.cost_entries] = 0
                unit = sdp.team.norm(x) / np.sqrt(max(1, int(sdp.cone.layout.sizes.sum()))) or 1.0
                x[sdp.cost_entries] = self._held
                numbers.update(unit=unit, margin=margin, steps=0, mark=np.inf, marked_at=0)
                iterate.x, iterate.y = x.copy(), np.zeros_like(iterate.y)
            if sdp.row_norm(sdp.residual(x)) > 0.1 * max(numbers.get("residual", 0.0), 1e-9):
                yield Step(
                    x, False, np.inf, self._on_kernel, hopeless=True
                )  # the equations have no solution on this face
                return
            unit, depth = numbers["unit"], numbers["margin"] * numbers["unit"]
            if self._is_interior(x, depth, unit) and self._is_interior(self.nearest_solution(x, 0), depth / 2, unit):
                iterate.x = x
                yield Step(x, True, 0.0, self._on_kernel)
                return

            depth *= DEEP if not numbers.get('level') and sdp.cone.layout.sizes.max()>=400 else 1
            push = 2 * x
            push -= iterate.x
            face.add_identity(push, -depth, unit)
            exact = Exact(single=numbers["mark"] > 1e-2)
            sdp.cone.project(push, Filter(LEVELS[level], 0.0, exact) if (level:=int(numbers.get('level',0)))<len(LEVELS) else exact)
            self._monitor.counts.eigendecompositions += 1
            face.add_identity(push, depth, -unit)
            push -= x
            push[sdp.cost_entries] = 0
            distance = sdp.team.norm(push) / unit
            if distance > SLOW*numbers.get('distance', 0.0): numbers['level']=level+1
            numbers['distance']=distance
            push *= _RELAXATION
            iterate.x += push
            history = anderson.affordable_depth(sdp.cone.layout.total, 10) if numbers["steps"] >= _PLAIN_STEPS else 0
            iterate.x = anderson.accelerated(sdp.team, iterate, iterate.x, push, history)
            yield Step(x, False, distance, self._on_kernel, _is_hopeless(iterate, distance, len(sdp.factors)), push)
            del x, push

    def nearest_solution(self, x: Floats, tolerance: float, warm: Iterate | None = None) -> Floats:
        """Project x, in place, on the equations within the face. A tolerance of 0 asks for full precision."""
        sdp, operator = self._sdp, self._sdp.operator
        if warm:
            operator.adjoint(warm.y, onto=x)
        residual = sdp.residual(self._onto_face(x, self._held))
        # The system is singular, and consistent only to rounding. Going below that level would diverge.
        size = sdp.row_norm(residual)
        wanted = max(tolerance, 1e-13 / (size or 1.0))
        if warm:
            warm.numbers["residual"] = size
        if wanted < 1:
            change = sdp.solve(
                lambda y: operator(self._onto_face(operator.adjoint(y), 0.0)), residual, wanted, 150, self._monitor
            )
            self._onto_face(operator.adjoint(change, onto=x), self._held)
            if warm:
                warm.y = warm.y + change
        return x

    def _onto_face(self, x: Floats, held: float) -> Floats:
        x[self._sdp.cost_entries] = held
        return self._face.project(x)

    def _is_interior(self, x: Floats, depth: float, unit: float) -> bool:
        self._face.add_identity(x, 0.0, unit)
        definite = self._sdp.cone.is_definite(x, np.full(len(self._sdp.factors), max(depth / 100, 1e-13 * unit)))
        self._face.add_identity(x, 0.0, -unit)
        return definite


def _is_hopeless(iterate: Iterate, distance: float, order: int) -> bool:
    """Narrows the margin when progress slows, and gives up when it has stopped with the margin no longer to blame."""
    numbers = iterate.numbers
    numbers["steps"] += 1
    numbers["nearest"] = nearest = min(numbers.get("nearest", distance), distance)
    if numbers["steps"] - numbers["marked_at"] < max(3, numbers["steps"] // 4):
        return False
    previous, numbers["mark"], numbers["marked_at"] = numbers["mark"], nearest, numbers["steps"]
    if numbers["margin"] < max(nearest / (3 * np.sqrt(order)), 1e-10):
        return bool(nearest > 0.95 * previous)
    if nearest > 0.85 * previous:
        numbers["margin"] /= 5
        anderson.restart(iterate)
    return False


def lift_off_face(sdp: BlockSdp, face: Face, x: Floats, z: Floats, needed: Floats, monitor: Monitor) -> Floats | None:
    """A small Δ with A(Δ) = 0, such that X + Δ exceeds diag(needed) on the kernel. The objective pays Z•Δ for it.

    Z is a dual solution on that kernel. These are Douglas–Rachford steps again, but only the corners VᵀΔV are
    decomposed.
    """
    cone, team, floors = sdp.cone, sdp.team, []
    for part, kernel, corner in zip(cone.parts, face.kernels, face.corners(x), strict=True):
        heights = np.einsum("bik,bi->b", kernel**2, needed[part.indices]) + np.linalg.norm(corner, axis=(1, 2))
        floors.append(heights[:, None, None] * (kernel.mT @ kernel))
    state = cone.zeros()
    face.add_corners(state, floors)
    state[sdp.cost_entries] = team.dot(z, state) * sdp.cost_values
    del z
    for _ in range(60):
        delta = sdp.operator.adjoint(sdp.solve_normal(-sdp.operator(state), 1e-3, monitor), onto=state.copy())
        # Else a decomposition below could fail on one rank alone.
        if not team.all(np.isfinite(delta @ delta)):
            return None
        reached = team.min(min(map(_least_ratio, face.corners(delta), floors), default=1.0))
        if reached > 0.3:
            delta /= min(reached, 1.0)
            return delta
        corners = face.corners(2 * delta - state)
        face.add_corners(delta, [_negative_part(corner - floor) for corner, floor in zip(corners, floors, strict=True)])
        state = delta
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
