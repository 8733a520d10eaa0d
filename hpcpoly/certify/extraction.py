"""All the minimisers behind a flat moment matrix, by the method of Henrion and Lasserre."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.relax.scaling import ScaledRelaxation

_MOST_RANK = 40


@dataclass(frozen=True, eq=False)
class MomentFactor:
    """A low-rank factor F of the moment matrix, which is about FFᵀ.

    `weights` are the factors by which the solver scales its rows.
    """

    basis: Ints
    columns: Floats
    weights: Floats

    def rows(self, monomials: Ints) -> Ints:
        return mono.Lookup(self.basis).find(monomials)


def moment_factor(scaled: ScaledRelaxation, matrix: Floats, random: np.random.Generator) -> MomentFactor:
    """The leading eigenpairs of a semidefinite block vector's moment blocks, by a randomised range finder."""
    plan, cone = scaled.relaxation.plan, scaled.sdp.cone
    indices = np.flatnonzero(plan.multipliers == ONE)
    width = min(len(indices), _MOST_RANK + 8)

    def times(columns: Floats) -> Floats:
        thin = np.zeros((len(plan.multipliers), width))
        thin[indices] = columns
        return cone.times(matrix, thin)[indices]

    span = np.linalg.qr(times(random.normal(size=(len(indices), width))))[0]
    values, vectors = np.linalg.eigh(span.T @ times(span))
    kept = values > 1e-9 * values.max(initial=0)
    columns = scaled.team.broadcast((span @ vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1])
    first = mono.distinct(plan.monomials[indices])[0]
    weights = scaled.sdp.factors[indices[first]]
    return MomentFactor(plan.monomials[indices[first]], columns[first] / weights[:, None], weights)


def extract(plan: Plan, factor: MomentFactor, random: np.random.Generator) -> Floats | None:
    """The atoms of the first flat truncation, from the highest degree down; None if there is none."""
    goal, degrees = plan.goal, mono.degrees(factor.basis)
    on_sphere, variables = goal.kind == "sphere", goal.model.variables
    for degree in [goal.order] if on_sphere else range(goal.order, 0, -1):
        rank, columns = _truncation(factor, degrees <= degree)
        if not rank or mono.count(variables, degree - 1) * variables > 1 << 21:
            continue
        lower = mono.of_degree(variables, degree - 1) if on_sphere else mono.up_to_degree(variables, degree - 1)
        shifted = _shifted_rows(plan, factor, lower)
        # On the sphere there is no constant, so a random linear form takes its place.
        divisor = random.normal(size=variables) if on_sphere else np.eye(1, variables + 1)[0]
        shifted = shifted[1:] if on_sphere else shifted
        shifted = shifted[:, (shifted >= 0).all(axis=0)]
        if shifted.shape[1] < rank:
            continue
        blocks = columns[shifted] * factor.weights[shifted].mean(axis=0)[:, None]
        base = np.tensordot(divisor, blocks, 1)
        sizes = np.linalg.svd(base, compute_uv=False)
        if not sizes[-1] > 1e-4 * sizes[0]:
            continue  # the rank drops with the degree: not flat
        multiplications = np.linalg.pinv(base) @ blocks
        common = schur(np.tensordot(random.random(len(blocks)), multiplications, 1))[1]
        atoms = np.einsum("aj,iab,bj->ji", common, multiplications, common, optimize=True)
        return onto_sphere(plan, atoms) if on_sphere else atoms[:, 1:]
    return None


def onto_sphere(plan: Plan, directions: Floats) -> Floats:
    axes = plan.goal.model.upper
    return np.asarray(directions / (np.linalg.norm(directions / axes, axis=1, keepdims=True) + 1e-300))


def _truncation(factor: MomentFactor, rows: np.ndarray) -> tuple[int, Floats]:
    """The numerical rank of these rows, at the first wide gap in their spectrum, and a factor of that rank."""
    if not factor.columns.shape[1] or not rows.any():
        return 0, factor.columns
    _, sizes, directions = np.linalg.svd(factor.columns[rows] * factor.weights[rows, None], full_matrices=False)
    following = np.append(sizes[1:], 0.0)
    rank = int(np.argmax((following <= 0.03 * sizes) & (following <= 0.01 * sizes[0]))) + 1
    return (rank, factor.columns @ directions[:rank].T) if rank <= _MOST_RANK else (0, factor.columns)


def _shifted_rows(plan: Plan, factor: MomentFactor, lower: Ints) -> Ints:
    """Entry (i, k) is the row of xᵢ·lower[k], with x₀ = 1, or -1."""
    linear = mono.up_to_degree(plan.goal.model.variables, 1)
    left, right = np.divmod(np.arange(len(linear) * len(lower)), len(lower))
    products = mono.reduce_powers(mono.products(linear, left, lower, right), plan.goal.model.rules)
    return factor.rows(products).reshape(len(linear), len(lower))
