"""A primal-dual interior-point method, for SDPs whose Schur complement is small or sparse enough to factorise.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling, from an infeasible start.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Iterate, Monitor, Residuals, Stopped
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.sdp.schur import SchurComplement
from hpcpoly.sdp.stack import Stack, whole_stacks
from hpcpoly.timing import phase


class _Scaling:
    """G with G⁻¹XG⁻ᵀ = GᵀZG = Λ, diagonal, and W = GGᵀ, for one stack."""

    def __init__(self, stack: Stack, iterate: Iterate) -> None:
        self.stack, self.span = stack, stack.span
        x_root, z_root = (np.linalg.cholesky(stack.matrices(vector[stack.span])) for vector in (iterate.x, iterate.z))
        product = z_root.mT @ x_root
        squares, vectors = np.linalg.eigh(product.mT @ product)
        self.values = np.sqrt(np.maximum(squares, 1e-16 * squares[:, -1:]))
        self.g = x_root @ vectors / np.sqrt(self.values)[:, None, :]
        self.w = self.g @ self.g.mT

    def target(self, mu: float, predictor: tuple[Floats, Floats] | None) -> Floats:
        """ΔX + ΔZ in the scaled space, from (Λ + ΔX)∘(Λ + ΔZ) = μI."""
        wanted = np.eye(self.stack.size) * (2 * (mu - self.values**2))[:, None, :]
        if predictor:
            second_order = predictor[0] @ predictor[1]
            wanted -= second_order + second_order.mT
        return np.asarray(wanted / (self.values[:, :, None] + self.values[:, None, :]))

    def reach(self, scaled_step: Floats) -> float:
        """The reciprocal of the longest step that stays in the cone. Infinite if that cannot be found."""
        roots = np.sqrt(self.values)
        try:
            least = np.linalg.eigvalsh(scaled_step / roots[:, :, None] / roots[:, None, :]).min()
        except np.linalg.LinAlgError:
            return np.inf
        return float(-least) if np.isfinite(least) else np.inf


@dataclass(frozen=True, eq=False)
class _Direction:
    """A Newton direction, with the step lengths that keep X and Z inside the cone."""

    x: Floats
    y: Floats
    z: Floats
    scaled: list[tuple[Floats, Floats]]
    primal_length: float
    dual_length: float


def central_start(sdp: BlockSdp) -> Iterate:
    identity = sdp.cone.identity()
    return Iterate(identity, np.zeros(len(sdp.b)), 10 * identity, 1.0)


def interior_point(sdp: BlockSdp, iterate: Iterate, monitor: Monitor) -> Iterator[Residuals]:
    """Advances an interior iterate and yields after each step. It ends when rounding errors stop its progress."""
    layout, team = sdp.cone.layout, sdp.team
    stacks = whole_stacks(layout)
    sizes = [np.ones(len(layout.free_indices), dtype=np.int64), *(layout.sizes[stack.blocks] for stack in stacks)]
    schur = SchurComplement(sdp, np.concatenate(sizes))
    residuals = sdp.residuals(iterate)
    try:
        while following := _step(sdp, iterate, residuals, stacks, schur, monitor):
            before, after = _merit(sdp, iterate, residuals), sdp.residuals(following)
            merit = _merit(sdp, following, after)
            if not merit < (10 * before if before < 1e-7 else 1e30) or team.norm(following.y) > 1e30:
                break
            iterate.x, iterate.y, iterate.z, residuals = following.x, following.y, following.z, after
            yield residuals
            if merit < 1e-14:
                break
    except (GeneratorExit, Stopped):
        # Closing is collective, so it must not follow an error that may be this rank's alone.
        schur.close()
        raise
    schur.close()


def _merit(sdp: BlockSdp, iterate: Iterate, residuals: Residuals) -> float:
    return max(residuals.primal_norm, residuals.dual_norm, sdp.team.dot(iterate.x, iterate.z))


@phase("interior point")
def _step(
    sdp: BlockSdp, iterate: Iterate, residuals: Residuals, stacks: list[Stack], schur: SchurComplement, monitor: Monitor
) -> Iterate | None:
    team, order = sdp.team, max(1, int(sdp.cone.layout.sizes.sum()))
    try:
        scalings = [_Scaling(stack, iterate) for stack in stacks]
    except np.linalg.LinAlgError:
        scalings = []
    if team.any(len(scalings) < len(stacks)):
        return None
    monitor.counts.eigendecompositions += 1
    # A free number has no barrier. It gets a proximal term, as loose as the blocks' own scaling.
    free_scaling = 3 * team.sum(sum(float(np.sum(scaling.g**2)) for scaling in scalings)) / order or 1.0
    free = np.full(len(sdp.cone.layout.free_indices), free_scaling)
    # The matrix only gets worse, so a ridge that failed once is not tried again.
    weights = np.concatenate([free, *(scaling.w.ravel() for scaling in scalings)])
    if (ridge := schur.factorise(weights, iterate.numbers.get("ridge", 0.0))) is None:
        return None
    iterate.numbers["ridge"] = ridge

    system = _NewtonSystem(sdp, residuals, scalings, free_scaling**2, schur)
    mu = team.dot(iterate.x, iterate.z) / order
    predictor = system.direction([scaling.target(0.0, None) for scaling in scalings], 1.0, 1.0)
    if predictor is None:
        return None
    ahead = (iterate.x + predictor.primal_length * predictor.x, iterate.z + predictor.dual_length * predictor.z)
    shortest = min(predictor.primal_length, predictor.dual_length)
    centring = float(np.clip(team.dot(*ahead) / order / (mu or 1.0), 1e-3, 1)) ** max(1.0, 3 * shortest**2)
    targets = [scaling.target(centring * mu, pair) for scaling, pair in zip(scalings, predictor.scaled, strict=True)]
    # The residuals fall no faster than μ. Else, where one side has no interior, the other side runs off.
    step = system.direction(targets, 1 - centring, 0.9 + 0.09 * shortest)
    if step is None or max(step.primal_length, step.dual_length) < 1e-4:
        return None
    primal_length = _length_inside(sdp, iterate.x, step.x, step.primal_length)
    dual_length = _length_inside(sdp, iterate.z, step.z, step.dual_length)
    x, y = iterate.x + primal_length * step.x, iterate.y + dual_length * step.y
    return Iterate(x, y, iterate.z + dual_length * step.z, 1.0)


def _length_inside(sdp: BlockSdp, start: Floats, direction: Floats, length: float) -> float:
    """Near the end, rounding errors can carry a step of the computed length out of the cone."""
    for _ in range(4):
        if sdp.cone.is_definite(start + length * direction, np.zeros(len(sdp.factors))):
            break
        length *= 0.6
    return length


@dataclass(frozen=True, eq=False)
class _NewtonSystem:
    """A(ΔX) = b − A(X), A*(Δy) + ΔZ = C − A*(y) − Z and ΔX + W·ΔZ·W = G·target·Gᵀ."""

    sdp: BlockSdp
    residuals: Residuals
    scalings: list[_Scaling]
    free_weight: float
    schur: SchurComplement

    def direction(self, targets: list[Floats], share: float, fraction: float) -> _Direction | None:
        """A full step removes this `share` of the residuals. The lengths go this `fraction` of the way to the edge."""
        sdp, operator, free = self.sdp, self.sdp.operator, self.sdp.cone.layout.free_span
        y, z = np.zeros(len(sdp.b)), -share * self.residuals.dual
        x, wanted = self._weigh(-z), share * self.residuals.primal
        for scaling, target in zip(self.scalings, targets, strict=True):
            x[scaling.span] += scaling.stack.packed(scaling.g @ target @ scaling.g.mT)
        # The later passes refine the solution. The second also moves the centre of the free numbers' proximal term.
        error = np.inf
        for number in range(5):
            if number == 1 and sdp.cone.layout.free:
                x[free] -= self.free_weight * z[free]
                error = np.inf
            change = self.schur.solve(wanted - operator(x))
            image = operator.adjoint(change)
            refined = x + self._weigh(image.copy())
            error, previous = sdp.row_norm(wanted - operator(refined)), error
            if error < previous:
                x, y, z = refined, y + change, z - image
            if number and not 1e-15 < error < previous / 2:
                break
        z[free] = 0
        if not sdp.team.all(np.isfinite(x @ x + z @ z)):
            return None

        scaled, primal_reach, dual_reach = [], fraction, fraction
        for scaling, target in zip(self.scalings, targets, strict=True):
            dual = scaling.g.mT @ scaling.stack.matrices(z[scaling.span]) @ scaling.g
            scaled.append((target - dual, dual))
            primal_reach, dual_reach = (
                max(primal_reach, scaling.reach(target - dual)),
                max(dual_reach, scaling.reach(dual)),
            )
        lengths = fraction / sdp.team.max(primal_reach), fraction / sdp.team.max(dual_reach)
        return _Direction(x, y, z, scaled, *lengths) if all(lengths) else None

    def _weigh(self, vector: Floats) -> Floats:
        """H ↦ WHW, in place."""
        vector[self.sdp.cone.layout.free_span] *= self.free_weight
        for scaling in self.scalings:
            vector[scaling.span] = scaling.stack.packed(
                scaling.w @ scaling.stack.matrices(vector[scaling.span]) @ scaling.w
            )
        return vector
