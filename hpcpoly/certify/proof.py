"""From approximate Gram matrices to a bound that holds in exact arithmetic.

docs/internals/certificates.md has the argument.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.certificate import Identity
from hpcpoly.certify.definite import LEAST_ENTRY, Allowances, DefiniteTest
from hpcpoly.certify.open_rows import Corrections, cancel
from hpcpoly.certify.spot_check import Objective, holds_at_points
from hpcpoly.certify.trace import TraceBounds
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.face import Face
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.lift import lift_off_face
from hpcpoly.sdp.passes import weigh
from hpcpoly.timing import phase

# What is added of the lift before each attempt.
_GROWTHS = (1.0, 2.0, 20.0, 400.0, 8000.0)
# Shifts that cost more than this share of the bound are first tried smaller, so many times.
_NEGLIGIBLE, _LEAN_ATTEMPTS = 1e-8, 4


@dataclass(frozen=True, eq=False)
class Proof:
    """A proven lower bound, and this rank's part of the identity that proves it."""

    bound: float
    gamma: float
    entries: Floats | None  # this rank's: γ, the q's and the Gram entries, unscaled; None unless they are kept
    shifts: Floats  # τ, by index
    corrections: Corrections = ()  # by place in the whole block vector


class Prover:
    """Turns approximate solutions of a relaxation into proofs.

    Each method takes a block vector of the scaled SDP, and gives None if it proves nothing. It works in that vector's
    own room, and leaves a nearby solution of the equations there.
    """

    def __init__(
        self, scaled: ScaledRelaxation, monitor: Monitor, objective: Objective, keeps_entries: bool = True
    ) -> None:
        self._scaled, self._sdp, self._monitor, self._objective = scaled, scaled.sdp, monitor, objective
        self._keeps_entries = keeps_entries
        self.failed_spot_check = False  # then the relaxation is not the problem's, which is a bug
        self._relaxation, self._plan = scaled.relaxation, scaled.relaxation.plan
        self._cone, self._team = scaled.sdp.cone, scaled.team
        self._test = DefiniteTest(self._relaxation)
        self._rounding = 2.5 * self._test.depths * self._test.by_index(self._plan.sizes + 4) * UNIT_ROUNDOFF
        self._margins = np.zeros(len(self._test.depths))  # unscaled, those that the last attempt had to clear
        # With matrices, the rows that no plain block takes up and no box bounds are cancelled exactly.
        self._open_rows: Ints = np.zeros((0, 1), dtype=np.int32)  # this rank's

    @cached_property
    def traces(self) -> TraceBounds:
        return TraceBounds(self._plan)

    @phase("proof")
    def from_face(self, x: Floats, face: Face, points: list[Floats], once: bool = False) -> Proof | None:
        """X should be definite on the face. Lower γ by just enough to make it definite on the kernel too.

        With `once` there is at most one factorisation. After a failure X is still on the face, to within rounding.
        """
        self._make_feasible(x)
        gamma, sdp = self._scaled.gamma(x), self._sdp
        diagonal = np.abs(self._cone.diagonal(x))
        # The checker's margin for Cholesky, and a floor for the rounding of the constant term.
        needed = self._rounding * diagonal
        needed += 1e-13 * max(abs(gamma), abs(self._scaled.offset)) / sdp.b_unit / len(self._plan.sizes)
        # A floor in proportion to the largest entry is the safe one. Among huge terms it would cost the bound too much.
        safe, cheap = 1e-15 * diagonal.max(), 1e-10 * max(1.0, abs(gamma)) / sdp.b_unit
        floors, growths = (cheap, safe) if cheap < safe / 100 else (safe,), _GROWTHS[:1] if once else _GROWTHS
        for floor in floors[:1] if once else floors:
            if proof := self._lifted(x, face, points, needed + floor, growths):
                return proof
        return None

    @phase("proof")
    def from_iterate(self, x: Floats) -> Proof | None:
        """Shift each block by its smallest eigenvalue. That has a finite cost only where the set is bounded."""
        self._make_feasible(x)
        bounded = self._test.by_index(self.traces.bounded_blocks)
        shifts, diagonal = np.zeros(len(bounded)), np.abs(self._cone.diagonal(x))
        if bounded.any():
            self._monitor.counts.eigendecompositions += 1
            shifts = 1.01 * self._test.by_index(np.maximum(-self._cone.smallest_eigenvalues(x), 0))
        units = self._sdp.factors**2 * self._sdp.b_unit
        shifts, own = bounded * units * shifts, bounded * units * 2 * self._rounding * (diagonal + shifts)
        floor = bounded * units * 1e-14 * (diagonal.max() + 1e-9 + abs(self._scaled.offset) / self._sdp.b_unit)
        # A floor in proportion to the largest entry is the safe one. Where it is dear, each row gets what it needs.
        if self.traces.cost(floor[self._plan.free :]) > _NEGLIGIBLE * max(1.0, abs(self._scaled.gamma(x))):
            slack = own + floor / 1000
            for _ in range(_LEAN_ATTEMPTS):
                if proof := self._attempt(x, shifts + slack):
                    return proof
                slack = np.maximum(1.5 * slack, 3 * bounded * self._margins)
        for growth in (1.0, 30.0, 1000.0) if bounded.any() else (0.0,):
            if proof := self._attempt(x, shifts + growth * (own + floor)):
                return proof
        return None

    def identity(self, proof: Proof) -> Identity:
        """Collective. The proof in the written problem's numbering."""
        assert proof.entries is not None
        plan, goal, model = self._plan, self._plan.goal, self._plan.goal.model
        originals = np.concatenate(([0], model.originals)).astype(np.int32)
        facts, components = np.concatenate((np.full((2, 2), -1), model.inequality_facts.reshape(-1, 2))), None
        if model.matrices:
            facts = np.pad(facts, ((0, len(goal.multipliers) - len(facts)), (0, 0)), constant_values=-1)
            facts[goal.equalities.stop :, 0] = model.matrix_facts
            components = np.where(plan.is_matrix_block.repeat(plan.sizes), plan.components[plan.free :], -1)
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
            squares=tuple(square.renumbered(originals.tolist()) for square in goal.squares),
            corrections=tuple((place - 1, value) for place, value in proof.corrections),
            components=components,
        )

    def _lifted(
        self, x: Floats, face: Face, points: list[Floats], needed: Floats, growths: tuple[float, ...]
    ) -> Proof | None:
        lift = lift_off_face(self._sdp, face, x, self._scaled.dual_of(points), needed, self._monitor)
        if lift is None:
            return None
        for growth in growths:
            lift.add_to(x, growth)
            if proof := self._attempt(x, np.zeros(len(needed))):
                return proof
        lift.add_to(x, -sum(growths))
        return None

    def _make_feasible(self, x: Floats) -> None:
        for _ in range(3):
            residual = self._sdp.residual(x)
            size = self._sdp.row_norm(residual)
            if not size > 1e-15:
                break
            step = self._sdp.solve_normal(residual, max(1e-8, 3e-16 / size), self._monitor, 500)
            self._sdp.operator.adjoint(step, onto=x)
            del residual, step

    def _attempt(self, x: Floats, shifts: Floats) -> Proof | None:
        """X + diag(shifts) is unscaled in place, verified, and scaled back."""
        cone, factors = self._cone, self._sdp.factors * np.sqrt(self._sdp.b_unit)
        # This also keeps x from factors that could not be undone.
        if self._test.scales(cone.diagonal(x) * factors**2 + shifts) is None:
            return None
        columns, free = cone.layout.columns, x[cone.layout.free_span].copy()
        tame = weigh(columns, x, factors, float(np.sqrt(0.5)), LEAST_ENTRY)
        x[self._sdp.cost_entries] += self._scaled.offset
        cone.add_diagonal(x, shifts)
        try:
            finite = tame and np.isfinite(x[self._sdp.cost_entries]).all()
            return self._verify(x, shifts) if self._team.all(finite) else None
        finally:
            cone.add_diagonal(x, -shifts)
            weigh(columns, x, 1 / factors, float(np.sqrt(2.0)))
            x[cone.layout.free_span] = free

    def _verify(self, entries: Floats, shifts: Floats) -> Proof | None:
        """The only step that must be rigorous."""
        allowances, corrections = self._passed(entries, shifts), Corrections()
        if allowances and self._plan.goal.model.matrices:
            rows = mono.stack(self._team.gather(self._open_rows))
            if len(rows):
                if (found := cancel(self._relaxation, rows, entries, shifts, self._monitor)) is None:
                    return None
                allowances, corrections = self._passed(entries, shifts), found
        if allowances is None:
            return None
        cost = allowances.stray_cost + self.traces.cost(shifts[self._plan.free :])
        gamma = self._team.sum(float(entries[self._sdp.cost_entries].sum()))
        bound = gamma - cost - 4 * np.spacing(max(abs(gamma), cost)) if cost else gamma
        if not holds_at_points(self._scaled, entries, shifts, allowances.stray_cost, self._objective):
            self.failed_spot_check = True
            return None
        return Proof(float(bound), gamma, entries.copy() if self._keeps_entries else None, shifts, corrections)

    def _passed(self, entries: Floats, shifts: Floats) -> Allowances | None:
        """If the blocks are definite with them, at a finite cost."""
        if (allowances := self._test.allowances(entries, shifts, self._stray_cost)) is None:
            return None
        if not np.isfinite(allowances.stray_cost + self.traces.cost(shifts[self._plan.free :])):
            return None
        self._margins = allowances.margins * allowances.scales**2
        return allowances if self._test.passes(entries, allowances) else None

    def _stray_cost(self, residual: Floats) -> float:
        """For the rows that no Gram entry can take up, and the target's terms that are no row at all.

        With matrices, the open rows among the first are noted instead, and the caller must cancel them.
        """
        cost, unmatched, open_rows = 0.0, self._relaxation.unmatched, [self._open_rows[:0]]
        if residual.any():
            for span, monomials in self._relaxation.owned_monomials():
                stray = residual[span] != 0
                sizes = self.traces.sizes(monomials[stray])
                is_open = np.isinf(sizes) & bool(self._plan.goal.model.matrices)
                open_rows.append(monomials[stray][is_open])
                cost += float(residual[span][stray][~is_open] @ sizes[~is_open])
        self._open_rows = mono.stack(open_rows)
        sizes = self.traces.sizes(unmatched.monomials)
        return self._team.sum(cost) + float((np.abs(unmatched.coefficients) + unmatched.errors) @ sizes)
