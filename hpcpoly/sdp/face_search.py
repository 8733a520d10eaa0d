"""The search for a solution of A(X) = b in the relative interior of a face, with the objective's entries held fixed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp import anderson
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.filtering import Filter
from hpcpoly.sdp.glances import central_height, glance
from hpcpoly.sdp.iterate import Iterate, Monitor
from hpcpoly.sdp.passes import blend, difference
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.projector import Exact, Projector
from hpcpoly.tuning import projections as tuning

_RELAXATION = 1.6
_PLAIN_STEPS = 12

# Is given a solution on the face, and whether Cholesky's method has shown it to be interior. True if it proves a bound.
Prove = Callable[[Floats, bool], bool]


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

    The iterate's x is the method's own variable. `held` is the value of the objective's entry. Large blocks are
    projected by polynomials, of a higher degree each time that progress slows, and in the end exactly.
    """

    def __init__(self, sdp: BlockSdp, face: Face, held: float, monitor: Monitor, prove: Prove | None = None) -> None:
        self._sdp, self._face, self._held, self._monitor, self._prove = sdp, face, held, monitor, prove
        self._on_kernel = face.kernel_diagonal()
        self._has_large_block = bool(sdp.cone.layout.sizes.max(initial=0) >= tuning.LEAST_FILTERED)

    def steps(self, iterate: Iterate, margin: float) -> Iterator[Step]:
        """Advances the iterate and yields after each step, until one is interior."""
        sdp, numbers = self._sdp, iterate.numbers
        if "unit" not in numbers and self._has_large_block and not sdp.team.any(iterate.x.any()):
            height = central_height(sdp, self._face, self._held, self._monitor)
            sdp.cone.add_diagonal(iterate.x, np.full(len(sdp.factors), height))
        while True:
            x = self._nearest_solution(iterate.x, 1e-2, iterate)
            if "unit" not in numbers:
                x[sdp.cost_entries] = 0
                unit = sdp.team.norm(x) / np.sqrt(max(1, int(sdp.cone.layout.sizes.sum()))) or 1.0
                x[sdp.cost_entries] = self._held
                numbers.update(unit=unit, margin=margin, steps=0, mark=np.inf, marked_at=0)
                iterate.x, iterate.y = blend(iterate.x, 0.0, 1.0, x), np.zeros(len(iterate.y))
            if sdp.row_norm(sdp.residual(x)) > 0.1 * max(numbers.get("residual", 0.0), 1e-9):
                # The equations have no solution on this face.
                yield Step(x, False, np.inf, self._on_kernel, hopeless=True)
                return
            if self._ends_at(x, iterate):
                iterate.x = x
                yield Step(x, True, 0.0, self._on_kernel)
                return

            was_exact, push = self._level(numbers) is None, self._push(x, iterate)
            distance = sdp.team.norm(push) / (_RELAXATION * numbers["unit"])
            if not was_exact and distance > tuning.SLOW_PROGRESS * numbers.get("distance", 0.0):
                numbers["level"] = numbers.get("level", 0) + 1
            numbers["distance"] = distance
            history = anderson.affordable_depth(sdp.cone.layout.total, 10) if numbers["steps"] >= _PLAIN_STEPS else 0
            iterate.x = anderson.accelerated(sdp.team, iterate, blend(iterate.x, 1.0, 1.0, push), push, history)
            hopeless = _is_hopeless(iterate, distance, len(sdp.factors)) and was_exact
            if not was_exact and self._level(numbers) is None:
                # The filter's distances may be too short, and the exact ones would then seem to make no progress.
                numbers.update(nearest=np.inf, mark=np.inf, marked_at=numbers["steps"])
            yield Step(x, False, distance, self._on_kernel, hopeless, push)
            del x, push

    def _push(self, x: Floats, iterate: Iterate) -> Floats:
        """The move from x to the projection of its reflection, over-relaxed."""
        sdp, numbers = self._sdp, iterate.numbers
        unit, level = numbers["unit"], self._level(numbers)
        depth = numbers["margin"] * unit * (tuning.FIRST_AIM if level == 0 else 1.0)
        exact = Exact(single=numbers["mark"] > 1e-2)
        projector: Projector = exact if level is None else Filter(tuning.FACE_ERRORS[level], 0.0, exact, self._monitor)
        push = difference(x, iterate.x, 1.0, weight=2.0)
        self._face.add_identity(push, -depth, unit)
        sdp.cone.project(push, projector)
        self._monitor.counts.eigendecompositions += 1
        self._face.add_identity(push, depth, -unit)
        push = difference(push, x, _RELAXATION, out=push)
        push[sdp.cost_entries] = 0
        return push

    def _level(self, numbers: dict[str, float]) -> int | None:
        """Of the filter's accuracy; None for the exact projection."""
        level = int(numbers.get("level", 0))
        filtering = self._has_large_block and numbers["margin"] >= tuning.LEAST_MARGIN
        return level if filtering and level < len(tuning.FACE_ERRORS) else None

    def _ends_at(self, x: Floats, iterate: Iterate) -> bool:
        """Whether x is interior. A proof has its own factorisation, so where it looks so, that is the test."""
        numbers = iterate.numbers
        unit, depth = numbers["unit"], numbers["margin"] * numbers["unit"]
        looks = self._looks_definite(x, iterate, unit, depth) if self._has_large_block else None
        if looks is False:
            return False
        if looks and self._prove and not numbers.get("misled"):
            if self._prove(self._nearest_solution(x, 0), False):
                return True
            numbers["misled"] = 1
        if not (self._is_interior(x, depth, unit) and self._is_interior(self._nearest_solution(x, 0), depth / 2, unit)):
            return False
        if self._prove:
            self._prove(x, True)
        return True

    def _looks_definite(self, x: Floats, iterate: Iterate, unit: float, depth: float) -> bool | None:
        """A few stray eigenvalues are first lifted, which takes no projection. The iterate moves along with x."""
        cone = self._sdp.cone
        seen, may_lift = glance(cone, self._face, x, unit, depth), self._level(iterate.numbers) is not None
        for _ in range(tuning.BOLD_LIFTS if cone.layout.sizes.max() >= tuning.LEAST_BOLD else 1):
            # An accelerated step would not know of the move.
            if seen.lifts is None or not may_lift or iterate.vectors:
                break
            for block, lift in seen.lifts:
                for vector in (x, iterate.x):
                    block.matrix(vector[block.span]).add_outer(lift, _RELAXATION * lift)
            seen = glance(cone, self._face, self._nearest_solution(x, 1e-2), unit, depth)
        return seen.is_definite

    def _nearest_solution(self, x: Floats, tolerance: float, warm: Iterate | None = None) -> Floats:
        """The projection of x on the equations within the face. A tolerance of 0 asks for full precision.

        It is made in place, unless it starts from the multipliers of a `warm` iterate.
        """
        sdp, operator = self._sdp, self._sdp.operator
        if warm:
            x = operator.adjoint(warm.y, base=x)
        residual = sdp.residual(self._onto_face(x, self._held))
        # The system is singular, and consistent only to rounding. Going below that level would diverge.
        size = sdp.row_norm(residual)
        wanted = max(tolerance, 1e-13 / (size or 1.0))
        if warm:
            warm.numbers["residual"] = size
        if wanted < 1:
            room = np.empty_like(x)

            def product(y: Floats) -> Floats:
                return operator(self._onto_face(operator.adjoint(y, out=room), 0.0))

            change = sdp.solve(product, residual, wanted, 150, self._monitor, sdp.normal_inverse)
            self._onto_face(operator.adjoint(change, onto=x), self._held)
            if warm:
                warm.y = blend(change, 1.0, 1.0, warm.y)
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
