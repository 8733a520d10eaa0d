"""Bounds on what a shift of the Gram matrices, or a term that no Gram entry takes up, costs on a bounded set."""

import numpy as np
from scipy.special import gammaln

from hpcpoly.arrays import Floats, Ints, owners_of
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.relax.plan import Plan

# Covers the rounding of these sums and products of positive numbers.
_INFLATE = 1.001


class TraceBounds:
    """Upper bounds on monomials, multipliers and the traces of moment blocks, over the model's box and balls."""

    def __init__(self, plan: Plan) -> None:
        self._plan, model = plan, plan.goal.model
        self.reach = np.maximum(np.abs(model.lower), np.abs(model.upper))
        self._owners = owners_of(plan.block_offsets)
        self._multiplier_tops = np.zeros(len(plan.sizes))
        tops = self._suprema(plan.goal.multipliers)[plan.diagonal_multipliers[plan.free :]]
        np.maximum.at(self._multiplier_tops, self._owners, tops)

        constraints = Table.stack([model.inequalities, model.equalities])
        facts = np.concatenate(
            (np.where(model.inequality_facts[:, 1] < 0, model.inequality_facts[:, 0], -1), model.equality_facts)
        )
        ball_of, self._axes = _balls(constraints, facts >= 0, len(model.inequalities), model.variables)
        held = ball_of[plan.basis]
        highest, lowest = np.full(len(plan.sizes), -1), np.full(len(plan.sizes), len(facts))
        np.maximum.at(highest, self._owners, held.max(axis=1))
        np.minimum.at(lowest, self._owners, np.where(plan.basis > 0, held, len(facts)).min(axis=1))
        # The ball's formula needs distinct monomials, and a matrix's block repeats them.
        self.ball_facts = np.append(facts, -1)[np.where((highest == lowest) & ~plan.is_matrix_block, highest, -1)]

    @property
    def bounded_blocks(self) -> np.ndarray:
        unbounded = np.bincount(self._owners, ~np.isfinite(self.sizes(self._plan.basis)), len(self._plan.sizes))
        return np.asarray((unbounded == 0) & np.isfinite(self._multiplier_tops))

    def sizes(self, monomials: Ints) -> Floats:
        """sup |u^α| over the box."""
        return np.nan_to_num(mono.values(monomials, self.reach), nan=np.inf, posinf=np.inf) * _INFLATE + 1e-300

    def cost(self, shifts: Floats) -> float:
        """Σ sup g · sup Σ τᵢvᵢ², for a shift τ at each basis monomial."""
        basis, blocks, used = self._plan.basis, len(self._plan.sizes), shifts > 0
        if not used.any():
            return 0.0
        owners, basis, shifts = self._owners[used], basis[used], shifts[used]
        degrees = mono.degrees(basis)
        by_degree = np.zeros((blocks, basis.shape[1] + 1))
        with np.errstate(over="ignore", invalid="ignore"):
            on_box = np.bincount(owners, shifts * self.sizes(basis) ** 2, blocks)
            weights = mono.factorials(basis) * np.exp(-gammaln(degrees + 1)) * mono.values(basis, self._axes)
            np.maximum.at(by_degree, (owners, degrees), shifts * weights)
            traces = np.where(self.ball_facts >= 0, np.minimum(on_box, by_degree.sum(axis=1)), on_box)
            total = np.sum(traces[traces != 0] * self._multiplier_tops[traces != 0]) * _INFLATE
        return float(total) if np.isfinite(total) else np.inf

    def _suprema(self, table: Table) -> Floats:
        """An upper bound of each polynomial over the box, term by term, in doubles. It is never below 0."""
        padded = mono.with_width(table.monomials, table.monomials.shape[1] + table.monomials.shape[1] % 2)
        square = (padded[:, ::2] == padded[:, 1::2]).all(axis=1)
        tops = np.where(
            square, np.maximum(table.coefficients + table.errors, 0), np.abs(table.coefficients) + table.errors
        )
        with np.errstate(invalid="ignore", over="ignore"):
            return table.sums(np.where(tops > 0, tops * self.sizes(padded), 0)) * _INFLATE


def _balls(constraints: Table, usable: np.ndarray, inequalities: int, variables: int) -> tuple[Ints, Floats]:
    """For each variable, the widest constraint R − Σ aⱼuⱼ² that has it (or -1), and the squared semi-axis R/aⱼ."""
    ball_of, axes = np.full(variables + 1, -1), np.ones(variables + 1)
    candidates = np.flatnonzero(usable & (constraints.degrees == 2) & (constraints.lengths > 2))
    table = constraints.take(candidates)
    pairs = mono.with_width(table.monomials, 2)
    constant = pairs[:, 1] == 0
    radii = table.sums(table.coefficients * constant)
    fitting = (pairs[:, 0] == pairs[:, 1]) & (constant | (table.coefficients * radii[table.owners] < 0))
    fitting &= table.errors <= 1e-9 * np.abs(table.coefficients)
    balls = np.flatnonzero((table.sums(1.0 * ~fitting) == 0) & ((radii > 0) | (candidates >= inequalities)))
    for ball in balls[np.argsort(table.lengths[balls], kind="stable")]:
        terms = np.arange(*table.offsets[ball : ball + 2])
        terms = terms[~constant[terms]]
        ball_of[pairs[terms, 1]] = candidates[ball]
        axes[pairs[terms, 1]] = -radii[ball] / table.coefficients[terms] * (1 + 4e-9)
    return ball_of, axes[1:]
