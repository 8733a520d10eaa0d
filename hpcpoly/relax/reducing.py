"""Full bases, cut down by symmetry, pruning, term sparsity and forced squares."""

from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.relax.forced_squares import without_forced_squares
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.pruning import Pruned, prune
from hpcpoly.relax.symmetry import split_by_sign
from hpcpoly.relax.term_sparsity import split_by_terms
from hpcpoly.sdp.control import Control
from hpcpoly.settings import Structure
from hpcpoly.tuning import routes as tuning

# Modelled work for each product of monomials that planning or building lists.
LISTING_SECONDS = 1e-7


@dataclass(frozen=True)
class Reducer:
    """Each pass over a plan's entries is charged beforehand, and is left out if they are more than `most_pairs`."""

    control: Control
    most_pairs: float

    def reduced(self, plan: Plan, structure: Structure, classes: Ints, splits_squares: bool) -> Pruned:
        """For any structure but `none`. `classes` are those of the sign symmetries."""
        pruned = self.pruned(split_by_sign(plan, classes))
        if structure.has_term_sparsity and pruned.obstacle is None and self.pays_to_list(pruned.plan):
            pruned = self.pruned(split_by_terms(pruned.plan, structure.is_chordal, self.control.stop_point))
        return self.without_squares(pruned) if splits_squares and pruned.obstacle is None else pruned

    def pruned(self, plan: Plan) -> Pruned:
        return prune(plan, self.control.stop_point) if self.pays_to_list(plan) else Pruned(plan, None)

    def pays_to_list(self, plan: Plan, most_pairs: float | None = None) -> bool:
        pairs = float(np.sum(plan.sizes.astype(float) ** 2) / 2) * max(1, plan.goal.order / 2)
        if listed := not plan.goal.model.sharded and pairs <= (self.most_pairs if most_pairs is None else most_pairs):
            self.control.spend(LISTING_SECONDS * pairs)
        return listed

    def without_squares(self, pruned: Pruned) -> Pruned:
        """Only an unbounded set forces a kernel. Full bases of degree 2 or more have no row that the target fixes."""
        plan, model, pause = pruned.plan, pruned.plan.goal.model, self.control.stop_point
        may_be_forced = not (model.is_bounded or model.rules.any() or (plan.complete and plan.goal.order > 1))
        is_small = plan.sizes.max(initial=0) <= tuning.LARGEST_BLOCK_FOR_SQUARES
        if may_be_forced and is_small and not model.matrices and self.pays_to_list(plan, tuning.MOST_PAIRS_FOR_SQUARES):
            reduced = without_forced_squares(plan, pause)
            if reduced is not plan:
                return prune(reduced, pause)
        return pruned
