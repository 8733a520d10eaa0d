"""Which relaxations of a model are worth their cost, and which fit."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcpoly import memory
from hpcpoly.arrays import Floats
from hpcpoly.errors import TooLargeError
from hpcpoly.parallel.rows import MOST_PLACES, most_rows
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.presolve.model import Model
from hpcpoly.relax.correlative import widest_supports
from hpcpoly.relax.goal import check_order
from hpcpoly.relax.plan import Kind
from hpcpoly.relax.planning import PlannedRelaxation, Planner, RelaxationSpec
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import START_UP_BYTES, Shape, memory_at_hand
from hpcpoly.search.null_spaces import Spaces
from hpcpoly.settings import Settings, Structure
from hpcpoly.timing import phase
from hpcpoly.tuning import routes as tuning


class Hierarchy(Planner):
    """The relaxations of one model that the settings allow. Only `fits` depends on the machine."""

    def __init__(self, model: Model, control: Control, kind: Kind | None = None) -> None:
        super().__init__(model, control, kind)
        self._settings = settings = control.settings
        check_order(settings.order or settings.max_order or self.lowest, self.lowest)
        last = settings.order or settings.max_order or self.lowest + tuning.ORDERS_TO_CLIMB
        self.orders = range(settings.order or self.lowest, last + 1)
        # Asked once, before a relaxation is built. Afterwards its own memory would count against it.
        self.fits = cache(self._fits)

    @phase("building")
    def choices(self, order: int, work: Callable[[Shape], float] = Shape.solve_seconds) -> list[PlannedRelaxation]:
        """Every relaxation of this order that is worth its predicted `work`, the weakest first."""
        unasked = order > self.orders[0] and not self._settings.max_order
        most_pairs = tuning.MOST_PAIRS_UNASKED if unasked else tuning.MOST_PAIRS
        if self._settings.structure != "auto":
            return [self.plan(RelaxationSpec(order, Structure(self._settings.structure), most_pairs))]
        if self.model.sharded:
            return [self.plan(RelaxationSpec(order, Structure.SYMMETRY, most_pairs))]
        sparse = self.plan(RelaxationSpec(order, Structure.CORRELATIVE, most_pairs), only_if_split=True)
        dense_pairs = tuning.MOST_PAIRS_BESIDE_CLIQUES if sparse.plan else most_pairs
        chosen = [self.plan(RelaxationSpec(order, Structure.SYMMETRY, dense_pairs))]

        def is_dear() -> bool:
            return chosen[0].obstacle is None and work(chosen[0].shape) > tuning.CHEAP_WORK

        def consider(weaker: PlannedRelaxation) -> None:
            if weaker.plan and _saving(weaker.shape, chosen[0].shape, work) >= tuning.WORTHWHILE_SAVING:
                chosen.insert(0, weaker)

        if is_dear():
            consider(sparse)
        whole = chosen[0]
        with_cliques = (Structure.CORRELATIVE_TERM_BLOCKS, Structure.CORRELATIVE_TERM)
        for structure in with_cliques if len(chosen) > 1 else (Structure.TERM_BLOCKS, Structure.TERM):
            few_terms = self.terms < max(tuning.FEW_TERMS, chosen[0].shape.rows / tuning.ROWS_PER_TERM)
            if is_dear() and few_terms and order > 1:
                consider(self.plan(RelaxationSpec(order, structure, most_pairs)))
        # Supports are no weakening of term sparsity, but a rival to it.
        if is_dear() and self._has_small_supports(whole):
            supports = self.plan(RelaxationSpec(order, Structure.SUPPORTS, most_pairs), only_if_split=True)
            is_worthwhile = supports.plan and _saving(supports.shape, whole.shape, work) >= tuning.WORTHWHILE_SAVING
            can_compete = work(supports.shape) <= tuning.WORTHWHILE_SAVING * work(chosen[0].shape)
            if is_worthwhile and can_compete and supports.obstacle is None:
                chosen.insert(sum(work(other.shape) < work(supports.shape) for other in chosen[:-1]), supports)
        return chosen

    def _has_small_supports(self, whole: PlannedRelaxation) -> bool:
        """Whether the objective may be a sum of small squares: its terms' variables give few blocks, and small ones."""
        order, objective = whole.spec.order, self.model.objective
        few_terms = self.terms < max(tuning.FEW_TERMS, whole.shape.rows / tuning.ROWS_PER_SUPPORT_TERM)
        if order > self.lowest or objective.degree <= 2 or not few_terms:
            return False
        widest = widest_supports(objective)
        side = mono.count(widest.shape[1], order)
        is_smaller = tuning.SUPPORT_SHRINKING * side <= whole.shape.sizes.max(initial=0)
        return bool(is_smaller and len(widest) * side**2 / 2 <= whole.shape.entries)

    def fitting(self, choices: list[PlannedRelaxation]) -> list[PlannedRelaxation]:
        """Refuses the problem if none fits."""
        if fitting := list(filter(self.fits, choices)):
            return fitting
        raise _refusal(choices[0].spec.order, choices[0].shape, self._team, self._settings, self._held)

    def first(self) -> list[PlannedRelaxation]:
        return self.fitting(self.choices(self.orders[0]))

    def without_far_bounds(self, order: int, point: Floats) -> list[PlannedRelaxation]:
        """A box far wider than the region that matters leaves a certificate almost no room, and may be ignored."""
        if self._settings.structure != "auto" or not (far := self.far_bounds(point)):
            return []
        relaxation = self.plan(RelaxationSpec(order, Structure.SYMMETRY, unboxed=far))
        return [relaxation] if relaxation.obstacle is None else []

    def without_slack_matrices(self, order: int, points: list[Floats]) -> PlannedRelaxation | None:
        """A convex problem needs no matrix that is definite at an optimum, and its block may leave a proof no room.

        Such is P ⪰ 0 beside a Lyapunov inequality. Without bounds, a proof must make every block definite.
        """
        model = self.model
        is_linear = max(model.matrices.entries.degree, model.equalities.degree) <= 1 and not model.rules.any()
        if not model.matrices or not is_linear or model.is_bounded or self._settings.structure != "auto":
            return None
        spaces = (Spaces.in_model(model.matrices, point) for point in points)
        if not (slack := {k for own in spaces for k, null in enumerate(own.nulls) if not null.size}):
            return None
        relaxation = self.plan(RelaxationSpec(order, Structure.SYMMETRY, slack_matrices=tuple(sorted(slack))))
        return relaxation if relaxation.obstacle is None and self.fits(relaxation) else None

    def far_bounds(self, point: Floats) -> tuple[int, ...]:
        """The numbers of the variables whose bounds are far from the point."""
        model = self.model
        distances = np.minimum(point - model.lower, model.upper - point) * model.derivation.scales[model.originals - 1]
        sizes = np.maximum(1, np.abs(model.lift(point)[model.originals]))
        return tuple((np.flatnonzero(np.isfinite(distances) & (distances > tuning.FAR_BOUND * sizes)) + 1).tolist())

    def _fits(self, relaxation: PlannedRelaxation) -> bool:
        return relaxation.plan is not None and _can_hold(relaxation.shape, self._team, self._settings, self._held)

    @property
    def _held(self) -> float:
        """A shape's bytes include these, which the free memory has lost already."""
        return float(self.model.objective.monomials.nbytes + self.model.objective.coefficients.nbytes)


def check_dense(variables: int, degree: int, on_sphere: bool, team: Team, settings: Settings) -> None:
    """Collective. Refuses, from its sizes alone, a problem that a solve would be sure to refuse.

    Its objective has every monomial up to the degree, or on the sphere every one of that degree. Only the moment block
    is counted, so a problem that passes may yet be refused.
    """
    lowest = (degree + 1) // 2
    order = settings.order or lowest
    check_order(settings.order or settings.max_order or lowest, lowest)
    # The sphere's own relaxation, of an even form, has only the monomials of the top degree.
    free = variables - (on_sphere and degree % 2 == 0)
    side, rows, terms = (
        float(min(mono.count(*sizes), 10**60))
        for sizes in ((free, order), (free, 2 * order), (variables - on_sphere, degree))
    )
    may_need_none = degree <= 2 or terms <= tuning.INTERVAL_TERMS
    may_be_split = 2 * order > degree and side**2 / 2 <= tuning.MOST_PAIRS
    if may_need_none or may_be_split:
        return
    shape = Shape(np.array([side]), rows, 0.0, terms, 2 * order, False)
    if not _can_hold(shape, team, settings):
        raise _refusal(order, shape, team, settings)


def _can_hold(shape: Shape, team: Team, settings: Settings, held: float = 0.0) -> bool:
    indexable = shape.rows <= most_rows(team) and _has_places(shape, team)
    return indexable and shape.bytes_per_rank(team.size, settings.method) <= memory_at_hand(team, settings, held)


def _has_places(shape: Shape, team: Team) -> bool:
    """Whether each rank can number its rows and its entries in 32 bits."""
    return max(shape.rows, shape.entries + shape.extras) <= MOST_PLACES * team.size


def _refusal(order: int, shape: Shape, team: Team, settings: Settings, held: float = 0.0) -> TooLargeError:
    ranks = team.size
    needed, free = shape.bytes_per_rank(ranks, settings.method), memory_at_hand(team, settings, held)
    if needed <= free and shape.rows > most_rows(team) and _has_places(shape, team):
        return TooLargeError(
            f"the relaxation of order {order} has up to {shape.rows:.3g} rows, and this PETSc can "
            f"number {most_rows(team):.3g}; a PETSc built --with-64-bit-indices lifts the limit"
        )
    return TooLargeError(
        f"the relaxation of order {order} is too large: its largest block has order "
        f"{shape.sizes.max():.6g} and it has up to {shape.rows:.3g} rows, which needs about "
        f"{memory.format_bytes(START_UP_BYTES + needed)} of memory{f' on each of {ranks} ranks' * (ranks > 1)}, "
        f"and {memory.format_bytes(START_UP_BYTES + free)} is available; use a lower order, or more nodes "
        "(`hpcpoly estimate` sizes a job)"
    )


def _saving(weaker: Shape, tighter: Shape, work: Callable[[Shape], float]) -> float:
    saving = max(work(tighter) / work(weaker), tighter.step_seconds() / weaker.step_seconds())
    if weaker.is_sparse and tighter.is_sparse:
        return max(saving, tighter.interior_point_seconds() / weaker.interior_point_seconds())
    return saving
