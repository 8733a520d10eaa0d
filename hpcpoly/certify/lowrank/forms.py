"""A quadratic model as forms ⟨Aⱼ, V·Vᵀ⟩ in a factor V of its first moment matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, offsets_of
from hpcpoly.certify.convex.factorising import cholesky, envelope_operations, is_dense
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.tuning import low_rank as tuning


@dataclass(frozen=True, eq=False)
class Rows:
    """The objective, and then the constraints that the relaxation needs."""

    table: Table
    facts: Ints  # two for each row, with -1 for none
    free: Bools  # whether it is an equality

    @staticmethod
    def of(model: Model) -> "Rows":
        """Of the implied inequalities only (x − l)(u − x) is taken, and it replaces the two bounds."""
        sides = model.inequalities
        highest, is_single = sides.last_variables, sides.is_univariate
        is_product = model.implied & is_single & (sides.degrees == 2)
        is_replaced = is_single & (sides.degrees == 1) & np.isin(highest, highest[is_product])
        kept = np.flatnonzero(is_product | ~(model.implied | is_replaced))

        ruled = np.flatnonzero(model.rules)
        squares = [{(u, u): 1.0, (u,) * int(model.rules[u] == mono.IDEMPOTENT): -1.0} for u in ruled.tolist()]
        rule_facts = dict(model.derivation.power_rules.tolist())
        equalities = [*model.equality_facts.tolist(), *(rule_facts[x] for x in model.originals[ruled - 1].tolist())]
        facts = np.column_stack(([-1, *equalities], np.full(1 + len(equalities), -1)))
        return Rows(
            Table.stack([model.objective, model.equalities, Table.from_dicts(squares), sides.take(kept)]),
            np.vstack((facts, model.inequality_facts[kept])),
            np.repeat([False, True, False], [1, len(equalities), len(kept)]),
        )


class Forms:
    """Minimise form 0 where the others are zero.

    Row 0 of V is the constant, (1, 0, …, 0). The variables' rows follow, and then one for each inequality g = |s|².
    Each form is its row over a `unit`, and the objective's is without its constant.
    """

    def __init__(self, rows: Rows, variables: int) -> None:
        table, slacks = rows.table, np.flatnonzero(~rows.free)[1:]
        self.count, self.order = len(table), 1 + variables + len(slacks)
        left, right = mono.with_width(table.monomials, 2).astype(np.int64).T
        varying = (table.owners > 0) | (right > 0)
        self.constant = float(table.coefficients[~varying].sum())
        self.units = np.zeros(self.count)
        np.maximum.at(self.units, table.owners, abs(table.coefficients) * (right > 0))
        self.units[self.units == 0] = 1.0

        own = 1 + variables + np.arange(len(slacks))
        self._owners = np.append(table.owners[varying], slacks)
        self._left, self._right = np.append(left[varying], own), np.append(right[varying], own)
        self._numbers = np.append((table.coefficients / self.units[table.owners])[varying], -np.ones(len(slacks)))

        # Each term is two entries of a symmetric matrix.
        owners, halves = np.tile(self._owners, 2), np.tile(self._numbers / 2, 2)
        i, j = np.append(self._left, self._right), np.append(self._right, self._left)
        self._cells, places = np.unique(i * self.order + j, return_inverse=True)
        self._by_cell = csr_array((halves, (places, owners)), shape=(len(self._cells), self.count))
        # A link is a constraint and one of its variables. This matrix takes V to that row of Aⱼ·V.
        moving = (owners > 0) & (i > 0)
        links, places = np.unique((owners[moving] - 1) * self.order + i[moving], return_inverse=True)
        self._by_link = csr_array((halves[moving], (places, j[moving])), shape=(len(links), self.order))
        self._link_offsets = offsets_of(np.bincount(links // self.order, minlength=self.count - 1))
        self._link_variables = links % self.order - 1
        self.constrained = np.bincount(self._link_variables, minlength=self.order - 1) > 0
        self.squared = np.bincount(self._left[self._left == self._right], minlength=self.order)[1:] > 0
        self._constraint_terms = np.flatnonzero(self._owners)

    def matrix(self, multipliers: Floats) -> csr_array:
        """The Lagrangian's: A₀ − Σ yⱼ·Aⱼ."""
        rows, columns = np.divmod(self._cells, self.order)
        offsets = offsets_of(np.bincount(rows, minlength=self.order))
        return csr_array((self._by_cell @ np.append(1.0, -multipliers), columns, offsets), shape=(self.order,) * 2)

    def violations(self, factor: Floats) -> Floats:
        terms = self._constraint_terms
        products = np.einsum("ij,ij->i", factor[self._left[terms]], factor[self._right[terms]])
        return np.bincount(self._owners[terms] - 1, self._numbers[terms] * products, self.count - 1)

    def jacobian(self, factor: Floats) -> csr_array:
        """Half the constraints' derivative by the rows of V after the first, laid end to end."""
        rank = factor.shape[1]
        stopping.reserve(50 * rank * len(self._link_variables))
        columns = np.add.outer(self._link_variables * rank, np.arange(rank)).ravel()
        shape = self.count - 1, (self.order - 1) * rank
        return csr_array(((self._by_link @ factor).ravel(), columns, self._link_offsets * rank), shape=shape)

    def step_seconds(self) -> float:
        """The predicted work of one step of the descent."""
        products = float((np.bincount(self._link_variables) ** 2.0).sum())
        work = tuning.STEP_SECONDS + tuning.TERM_SECONDS * len(self._numbers) + tuning.PRODUCT_SECONDS * products
        if work > tuning.DEAREST_STEP:
            return work
        shape = self.count - 1, self.order - 1
        links = csr_array((np.ones(len(self._link_variables)), self._link_variables, self._link_offsets), shape=shape)
        hessian = self.matrix(np.zeros(self.count - 1))[1:, 1:]
        return work + _factorising_seconds(hessian) + _factorising_seconds(csr_array(links @ links.T))


def _factorising_seconds(matrix: csr_array) -> float:
    """For a step's factorisations of this pattern. One is tried where the envelope may overstate them by much."""
    pattern = csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    if is_dense(pattern):
        return tuning.DENSE_OPERATION_SECONDS * pattern.shape[0] ** 3 / 3
    least, most = tuning.TRIAL_OPERATIONS
    operations = envelope_operations(pattern)
    if least < operations <= most and (found := cholesky(pattern + diags_array(np.diff(pattern.indptr) + 1.0))):
        operations = float((np.diff(found[0].indptr) ** 2.0).sum())
    return tuning.OPERATION_SECONDS * operations
