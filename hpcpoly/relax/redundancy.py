"""Which of the model's inequalities get a multiplier. Each one costs a block, and redundant ones slow the solvers."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Bools, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.matrices import Matrices
from hpcpoly.presolve.model import Model

# Up to this order of the moment matrix, every implied constraint is worth its cost.
_SMALL = 100


def useful_inequalities(model: Model, order: int, unboxed: Bools | None = None) -> Ints:
    """`unboxed` marks variables whose own bounds, and the products of those, are to be left out."""
    table = model.inequalities
    if not model.implied.any() and unboxed is None:
        return np.arange(len(table))
    highest, lowest = np.zeros(len(table), dtype=np.int64), np.full(len(table), model.variables + 1)
    np.maximum.at(highest, table.owners, table.monomials[:, -1])
    np.minimum.at(lowest, table.owners, np.where(table.monomials > 0, table.monomials, model.variables + 1).min(axis=1))
    alone = highest == lowest

    def variables_with(rows: Bools) -> Bools:
        return np.isin(highest, highest[rows])

    bounds, boxes = alone & (table.degrees == 1), alone & (table.degrees == 2) & model.implied
    # (x − l)(u − x) ≥ 0 implies both bounds at every order.
    keep = ~(bounds & variables_with(boxes))
    if order > 1 and mono.count(model.variables, order) > _SMALL:
        keep &= (
            ~model.implied
            | (boxes & variables_with(bounds))
            | bounds
            | _are_only_bounded_linearly(model, highest, boxes)
        )
    if unboxed is not None:
        keep &= ~((alone | model.implied) & (table.sums(1.0 * unboxed[table.monomials].any(axis=1)) > 0))
    return np.flatnonzero(keep)


def with_inequalities(model: Model, kept: Ints) -> Model:
    return replace(
        model,
        inequalities=model.inequalities.take(kept),
        inequality_facts=model.inequality_facts[kept],
        implied=model.implied[kept],
    )


def without_matrices(model: Model, dropped: tuple[int, ...]) -> Model:
    matrices = model.matrices
    entries = np.flatnonzero(~np.isin(matrices.owners, dropped))
    kept = Matrices(np.delete(matrices.orders, dropped), matrices.entries.take(entries))
    return replace(model, matrices=kept, matrix_facts=model.matrix_facts[entries])


def _are_only_bounded_linearly(model: Model, variables: Ints, boxes: Bools) -> Bools:
    """Box constraints on variables that occur in no written inequality of even degree."""
    table = model.inequalities
    curved = table.take(np.flatnonzero(~model.implied & (table.degrees % 2 == 0)))
    return np.asarray(boxes & ~np.isin(variables, curved.monomials))
