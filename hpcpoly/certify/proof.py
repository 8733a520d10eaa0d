"""From approximate Gram matrices to a bound that holds in exact arithmetic. docs/certificates.md has the argument."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Identity
from hpcpoly.certify.residual import ExactRows
from hpcpoly.certify.spot_check import Objective, holds_at_points
from hpcpoly.certify.trace import TraceBounds
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.face_search import lift_off_face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.timing import phase


@dataclass(frozen=True, eq=False)
class Proof:
    """A proven lower bound, and this rank's part of the identity that proves it."""

    bound: float
    gamma: float
    entries: Floats  # this rank's: γ, the q's and the Gram entries, unscaled
    shifts: Floats  # τ, by index


class Prover:
    """Turns approximate solutions of a relaxation into proofs.

    Each method takes a block vector of the scaled SDP, which it overwrites, and gives None if it proves nothing.
    """

    def __init__(self, scaled: ScaledRelaxation, monitor: Monitor, objective: Objective) -> None:
        self._scaled, self._sdp, self._monitor, self._objective = scaled, scaled.sdp, monitor, objective
        self.failed_spot_check = False  # then the relaxation is not the problem's, which is a bug
        self._relaxation, self._plan = scaled.relaxation, scaled.relaxation.plan
        self._cone, self._team = scaled.sdp.cone, scaled.team
        # Cholesky's error in a row grows with its depth in the block, and with the block's scaled trace.
        self._depths = np.arange(len(scaled.sdp.factors)) - self._by_index(self._cone.layout.index_offsets[:-1]) + 6
        self._rounding = 2.5 * self._depths * self._by_index(self._plan.sizes + 4) * UNIT_ROUNDOFF

    @cached_property
    def traces(self) -> TraceBounds:
        return TraceBounds(self._plan)

    @phase("proof")
    def from_face(self, x: Floats, face: Face, points: list[Floats]) -> Proof | None:
        """X is definite on the face. Lower γ by just enough to make it definite on the kernel too."""
        self._make_feasible(x)
        gamma, sdp = self._scaled.gamma(x), self._sdp
        diagonal = np.abs(self._cone.diagonal(x))
        # The checker's margin for Cholesky, and a floor for the rounding of the constant term.
        needed = self._rounding * diagonal
        needed += 1e-13 * max(abs(gamma), abs(self._scaled.offset)) / sdp.b_unit / len(self._plan.sizes)
        # A floor in proportion to the largest entry is the safe one. Among huge terms it would cost the bound too much.
        safe, cheap = 1e-15 * diagonal.max(), 1e-10 * max(1.0, abs(gamma)) / sdp.b_unit
        if cheap < safe / 100 and (proof := self._lifted(x.copy(), face, points, needed + cheap)):
            return proof
        return self._lifted(x, face, points, needed + safe)

    @phase("proof")
    def from_iterate(self, x: Floats) -> Proof | None:
        """Shift each block by its smallest eigenvalue. That has a finite cost only where the set is bounded."""
        self._make_feasible(x)
        bounded = self._by_index(self.traces.bounded_blocks)
        shifts, diagonal = np.zeros(len(bounded)), np.abs(self._cone.diagonal(x))
        if bounded.any():
            self._monitor.counts.eigendecompositions += 1
            shifts = 1.01 * self._by_index(np.maximum(-self._cone.smallest_eigenvalues(x), 0))
        slack = 2 * self._rounding * (diagonal + shifts) + 1e-14 * (diagonal.max() + 1e-9)
        slack += 1e-14 * abs(self._scaled.offset) / self._sdp.b_unit
        for growth in (1.0, 30.0, 1000.0) if bounded.any() else (0.0,):
            raw_shifts = bounded * (shifts + growth * slack) * self._sdp.factors**2 * self._sdp.b_unit
            entries = self._unscaled(x)
            self._cone.add_diagonal(entries, raw_shifts)
            if proof := self._verify(entries, raw_shifts):
                return proof
        return None

    def identity(self, proof: Proof) -> Identity:
        """Collective. The proof in the written problem's numbering."""
        plan, goal, model = self._plan, self._plan.goal, self._plan.goal.model
        originals = np.concatenate(([0], model.originals)).astype(np.int32)
        facts = np.concatenate((np.full((2, 2), -1), model.inequality_facts.reshape(-1, 2)))
        entries = self._cone.layout.to_contiguous(proof.entries)
        return Identity(
            derivation=model.derivation,
            gamma=proof.gamma,
            weight=1.0,
            sphere_fact=int(model.equality_facts[0]) if goal.kind == "sphere" else -1,
            power=goal.power,
            multiplier_variables=model.originals,
            block_offsets=plan.block_offsets,
            block_facts=facts[plan.block_multipliers],
            block_balls=self.traces.ball_facts,
            basis=np.sort(originals[plan.basis], axis=1),
            shifts=proof.shifts[plan.free :],
            free_facts=model.equality_facts[plan.free_multipliers[1:] - goal.equalities.start],
            free_monomials=np.sort(originals[plan.free_monomials[1:]], axis=1),
            entries=entries[1:] if 0 in self._team.share(self._cone.layout.total) else entries,
        )

    def _lifted(self, x: Floats, face: Face, points: list[Floats], needed: Floats) -> Proof | None:
        lift = lift_off_face(self._sdp, face, x, self._scaled.with_moments_of(x, points).z, needed, self._monitor)
        if lift is None:
            return None
        lift = lift.astype(np.float32)
        for growth in (1.0, 2.0, 20.0, 400.0, 8000.0):
            x += np.float32(growth) * lift
            if proof := self._verify(self._unscaled(x), np.zeros(len(needed))):
                return proof
        return None

    def _by_index(self, by_block: np.ndarray) -> Floats:
        return np.concatenate((np.zeros(self._plan.free), np.repeat(by_block, self._plan.sizes)))

    def _make_feasible(self, x: Floats) -> None:
        for _ in range(3):
            residual = self._sdp.residual(x)
            size = self._sdp.row_norm(residual)
            if not size > 1e-15:
                break
            step = self._sdp.solve_normal(residual, max(1e-8, 3e-16 / size), self._monitor, 500)
            self._sdp.operator.adjoint(step, onto=x)

    def _unscaled(self, x: Floats) -> Floats:
        diagonal = self._cone.diagonal(x)
        entries = x * np.sqrt(0.5)
        entries[self._cone.layout.free_span] = x[self._cone.layout.free_span]
        self._cone.add_diagonal(entries, diagonal * (1 - np.sqrt(0.5)))
        self._cone.scale(entries, self._sdp.factors * np.sqrt(self._sdp.b_unit))
        entries[self._sdp.cost_entries] += self._scaled.offset
        return entries

    def _verify(self, entries: Floats, shifts: Floats) -> Proof | None:
        """The only step that must be rigorous. First it moves the residual into the Gram matrices."""
        cone, rows = self._cone, ExactRows(self._relaxation)
        if not self._team.all(np.isfinite(entries @ entries)) or (scales := self._scales(entries)) is None:
            return None
        spread = self._spread(rows, scales)
        correction = rows.plain_entries(_ratio(rows.residual(entries, shifts).value, spread))
        cone.scale(correction, scales)
        entries += correction
        del correction, spread
        entries[np.abs(entries) < 1e-150] = 0
        if (scales := self._scales(entries)) is None:
            return None

        spread, residual = self._spread(rows, scales), rows.residual(entries, shifts).bound
        stray_cost = 2 * self._stray_cost(np.where(spread > 0, 0, residual))
        cost = stray_cost + self.traces.cost(shifts[self._plan.free :])
        if not np.isfinite(cost):
            return None
        work = rows.plain_entries(_ratio(residual, spread))
        del rows, spread, residual
        # `times` divides the off-diagonal entries by √2.
        disturbances = 1.42 * cone.times(work, np.ones((len(scales), 1)))[:, 0]
        del work
        # Powers of two scale exactly, both ways, since no entry is small enough to underflow.
        cone.scale(entries, 1 / scales)
        diagonal, sizes = cone.diagonal(entries), self._plan.sizes
        traces = np.add.reduceat(diagonal, cone.layout.index_offsets[:-1]) if len(sizes) else np.zeros(0)
        # The checker's margin, and a little more, so that its own factorisation succeeds too.
        margins = 1.2 * (self._depths * UNIT_ROUNDOFF * self._by_index(traces) + disturbances) + 2.0**-800
        if not np.isfinite(margins).all() or not cone.is_definite(entries, margins, weighted=False):
            return None
        cone.scale(entries, scales)
        gamma = self._team.sum(float(entries[self._sdp.cost_entries].sum()))
        bound = gamma - cost - 4 * np.spacing(max(abs(gamma), cost)) if cost else gamma
        if not holds_at_points(self._scaled, entries, shifts, stray_cost, self._objective):
            self.failed_spot_check = True
            return None
        return Proof(float(bound), gamma, entries, shifts)

    def _scales(self, entries: Floats) -> Floats | None:
        """Powers of two that bring every diagonal entry near 1."""
        diagonal = self._cone.diagonal(entries)
        diagonal[: self._plan.free] = 1
        if not ((diagonal > 1e-140) & (diagonal < 1e140)).all():
            return None
        return np.ldexp(1.0, np.frexp(diagonal)[1] // 2)

    def _spread(self, rows: ExactRows, scales: Floats) -> Floats:
        """S: by row, the sum of sᵢsⱼ over the entries that can take up its residual."""
        products = np.ones(self._cone.layout.length)
        self._cone.scale(products, scales)
        return rows.plain_sums(products)

    def _stray_cost(self, residual: Floats) -> float:
        """For the rows that no Gram entry can take up, and the target's terms that are no row at all."""
        cost, unmatched = 0.0, self._relaxation.unmatched
        if residual.any():
            for span, monomials in self._relaxation.owned_monomials():
                stray = residual[span] != 0
                cost += float(residual[span][stray] @ self.traces.sizes(monomials[stray]))
        sizes = self.traces.sizes(unmatched.monomials)
        return self._team.sum(cost) + float((np.abs(unmatched.coefficients) + unmatched.errors) @ sizes)


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    return np.divide(numerators, denominators, out=np.zeros_like(numerators), where=denominators > 0)
