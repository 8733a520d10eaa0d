"""From the name of a relaxation to its bases and its size, without building it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.presolve.model import Model
from hpcpoly.relax import bases, goal, redundancy
from hpcpoly.relax.correlative import maximal_supports, variable_cliques
from hpcpoly.relax.plan import FIRST_CONSTRAINT, ONE, Kind, Plan
from hpcpoly.relax.pruning import Pruned
from hpcpoly.relax.reducing import Reducer
from hpcpoly.relax.symmetry import sign_classes
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape
from hpcpoly.settings import Structure
from hpcpoly.tuning import routes as tuning

# Modelled work for each monomial of a basis.
_BASIS_SECONDS = 1e-6


@dataclass(frozen=True)
class RelaxationSpec:
    """Names one relaxation of a model. It is plain data, and always gives the same plan."""

    order: int
    structure: Structure
    most_pairs: float = tuning.MOST_PAIRS  # reductions that would list more entries are left out
    unboxed: tuple[int, ...] = ()  # variables whose bounds get no multiplier
    splits_squares: bool = True  # whether forced squares are split off
    slack_matrices: tuple[int, ...] = ()  # those that get no multiplier

    @property
    def is_lossless(self) -> bool:
        """Whether its bound is that of the dense relaxation of its order."""
        return self.structure in (Structure.NONE, Structure.SYMMETRY) and not (self.unboxed or self.slack_matrices)


@dataclass(frozen=True, eq=False)
class PlannedRelaxation:
    """A relaxation's bases and predicted cost."""

    spec: RelaxationSpec
    shape: Shape
    plan: Plan | None = None  # None if it is too large even to plan
    obstacle: Ints | None = None  # a term of the objective that no sum of squares in it can match
    inequalities: Ints | None = None  # the model's that have a multiplier
    sign_classes: Ints | None = None  # by variable, if they were used to split the blocks

    def summary(self) -> dict[str, Any]:
        """As a result describes it, before any work on it."""
        assert self.plan is not None
        sparsity = "supports" if self.spec.structure is Structure.SUPPORTS else "correlative sparsity"
        reductions = [*[sparsity] * (len(self.plan.cliques) > 1), *self.plan.reductions]
        blocks = sorted(self.plan.sizes.tolist(), reverse=True)
        return empty_summary(self.plan.goal.kind, self.spec.order) | {"structure": reductions, "blocks": blocks}


def empty_summary(kind: str, order: int | None) -> dict[str, Any]:
    figures = dict.fromkeys(("value", "errsdp", "primal_residual", "dual_residual", "flat_rank"))
    return {"kind": kind, "order": order, "structure": [], "blocks": [], "rows": 0, **figures}


class Planner:
    """Plans the relaxations of one model. Each piece of work is charged beforehand, so a budget can refuse it."""

    def __init__(self, model: Model, control: Control, kind: Kind | None = None) -> None:
        team = control.team
        self.model, self._team, self._control = model, team, control
        self.lowest, self.kind = goal.lowest_order(model, team), kind or goal.kind_of(model, team)
        self.terms = team.sum(len(model.objective.coefficients)) / (1 if model.sharded else team.size)

    @cached_property
    def sign_classes(self) -> Ints:
        return sign_classes(self.model, self._team)

    def plan(self, spec: RelaxationSpec, only_if_split: bool = False) -> PlannedRelaxation:
        order, structure = spec.order, spec.structure
        unboxed = np.isin(np.arange(self.model.variables + 1), spec.unboxed) if spec.unboxed else None
        kept = redundancy.useful_inequalities(self.model, order, unboxed)
        model = redundancy.with_inequalities(self.model, kept)
        model = redundancy.without_matrices(model, spec.slack_matrices) if spec.slack_matrices else model
        cliques: tuple[Ints, ...] = (np.arange(1, model.variables + 1),)
        homes = np.zeros(FIRST_CONSTRAINT + len(kept) + len(model.equalities) + len(model.matrices), dtype=np.int64)
        multiplied = self.kind == "unconstrained" and order > self.lowest
        if self.kind != "sphere" and not multiplied and not model.sharded:
            if structure.has_cliques:
                cliques, homes = variable_cliques(model, order)
            elif structure is Structure.SUPPORTS:
                cliques, homes = maximal_supports(model, order)
        counted, free = self._counted(model, order, cliques, homes)
        if (only_if_split and len(cliques) == 1) or not self._can_plan(counted, order):
            return PlannedRelaxation(spec, counted)
        self._control.spend(_BASIS_SECONDS * (counted.sizes.sum() + free))
        plan = bases.clique_plan(goal.goal_of(model, self.kind, order, self.lowest), cliques, homes)
        pruned = Pruned(plan, None)
        if structure is not Structure.NONE:
            reducer = Reducer(self._control, spec.most_pairs)
            pruned = reducer.reduced(plan, structure, self.sign_classes, spec.splits_squares)
        shape = shape_of(pruned.plan, self.terms, counted.rows)
        classes = self.sign_classes if "sign symmetry" in pruned.plan.reductions else None
        return PlannedRelaxation(spec, shape, pruned.plan, pruned.obstacle, kept, classes)

    def _can_plan(self, counted: Shape, order: int) -> bool:
        """The multiplier's table is formed before anything can be reduced, so it counts too."""
        variables = self.model.variables
        power = 0 if self.kind == "constrained" else order - self.lowest * (self.kind == "unconstrained")
        spread = mono.count(variables - (self.kind == "sphere"), power) * (1 + power) ** 2
        spread += int(self.terms) * mono.count(variables, order - self.lowest) * bool(power)
        small = counted.sizes.sum() * order <= tuning.MOST_BASIS and counted.extras <= tuning.MOST_EXTRAS
        return small and spread <= max(tuning.MOST_SPREAD, 2 * self.terms)

    def _counted(self, model: Model, order: int, cliques: tuple[Ints, ...], homes: Ints) -> tuple[Shape, float]:
        """The shape before any reduction, and the number of monomials in the equalities' multipliers."""
        sizes = [len(clique) for clique in cliques]
        discrete = (
            [int(np.count_nonzero(model.rules[own])) for own in cliques] if model.rules.any() else [0] * len(sizes)
        )

        @cache
        def basis_size(size: int, discrete: int, degree: int) -> float:
            stopping.check()
            if self.kind == "sphere":
                return float(min(mono.count(model.variables - 1, degree), 10**60))
            return float(min(bases.basis_size(size - discrete, discrete, degree), 10**60))

        def count(clique: int, degree: int) -> float:
            return basis_size(sizes[clique], discrete[clique], degree)

        moments = [count(clique, order) for clique in range(len(cliques))]
        rows = sum(count(clique, 2 * order) for clique in range(len(cliques)))
        if self.kind == "sphere":
            return Shape(np.array(moments), rows, 0.0, self.terms, 2 * order, False), 0.0
        split = FIRST_CONSTRAINT + len(model.inequalities)
        local = np.array(
            [
                count(*pair)
                for pair in _spare(homes[FIRST_CONSTRAINT:split], order - (model.inequalities.degrees + 1) // 2)
            ]
        )
        last, matrices = split + len(model.equalities), model.matrices
        free = np.array([count(*pair) for pair in _spare(homes[split:last], 2 * order - model.equalities.degrees)])
        per_row = np.array([count(*pair) for pair in _spare(homes[last:], order - (matrices.wholes.degrees + 1) // 2)])
        extras = float(local**2 @ model.inequalities.lengths / 2 + free @ model.equalities.lengths)
        extras += float(per_row**2 @ matrices.wholes.lengths)
        blocks = np.concatenate((moments, local, per_row * matrices.orders))
        return Shape(blocks, rows, extras, self.terms, 2 * order, len(cliques) > 1), free.sum()


def _spare(homes: Ints, degrees: Ints) -> Iterator[tuple[int, int]]:
    return zip(homes.tolist(), degrees.tolist(), strict=True)


def shape_of(plan: Plan, terms: float, rows: float) -> Shape:
    sizes, lengths = plan.sizes.astype(float), plan.goal.multipliers.lengths
    if matrices := plan.goal.model.matrices:
        lengths = lengths.astype(float)
        lengths[plan.goal.matrices] = matrices.wholes.lengths / np.diff(matrices.starts)  # of an average entry
    entries = sizes * (sizes + 1) / 2
    localising = plan.block_multipliers != ONE
    extras = float(
        entries[localising] @ lengths[plan.block_multipliers[localising]] + lengths[plan.free_multipliers].sum()
    )
    rows = min(rows, float(entries[~localising].sum()) + extras)
    widths = lengths[plan.block_multipliers] * 1.0
    degree = 2 * plan.goal.order
    coupling = int(np.count_nonzero(lengths[plan.free_multipliers] > 1))
    return Shape(sizes, rows, extras, terms, degree, not plan.complete, widths, len(plan.cliques), coupling)
