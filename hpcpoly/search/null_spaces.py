"""At a point, a matrix inequality acts as the scalar rows vᵀMw = 0, for its null vectors v and w."""

from dataclasses import replace

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.matrices import Matrices, order_of, square_places
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, WrittenSymbols, at, evaluated

_NULL_EIGENVALUE = 1e-8  # of a balanced matrix
_CANCELLED = 1e-12  # a coefficient this small against its parts is rounding
_NEGATIVE = 1e-6  # of a dual matrix's largest eigenvalue


class Spaces:
    """For each matrix, columns that span its null space and its range, given the entries' values and sizes."""

    def __init__(self, matrices: Matrices, values: Floats, sizes: Floats) -> None:
        self._matrices, self.nulls, self.ranges = matrices, list[Floats](), list[Floats]()
        factors = matrices.balancing(np.where(sizes > 0, sizes, 1.0))
        balanced = np.nan_to_num(values * factors, posinf=0.0, neginf=0.0)
        for start, order in zip(matrices.starts.tolist(), matrices.orders.tolist(), strict=False):
            stopping.check()
            places = start + square_places(order)
            (eigenvalues, vectors), roots = np.linalg.eigh(balanced[places]), np.sqrt(factors[places.diagonal(), None])
            vectors[abs(vectors) < 1e-11] = 0.0
            self.nulls.append(vectors[:, eigenvalues <= _NULL_EIGENVALUE] * roots)
            self.ranges.append(vectors[:, eigenvalues > _NULL_EIGENVALUE] / roots)

    @classmethod
    def in_model(cls, matrices: Matrices, point: Floats) -> "Spaces":
        return cls(matrices, matrices.entries(point), matrices.entries.absolute()(np.maximum(abs(point), 1.0)))

    def rows(self) -> list[Table]:
        """For each matrix M with the null vectors N, the lower triangle of NᵀMN."""
        from scipy.sparse import csr_array

        tables = []
        for start, null in zip(self._matrices.starts.tolist(), self.nulls, strict=False):
            stopping.check()
            (i, j), (a, b) = np.tril_indices(len(null)), np.tril_indices(null.shape[1])
            weights = (null[i][:, a] * null[j][:, b] + null[j][:, a] * null[i][:, b]) / (1 + (i == j))[:, None]
            own = self._matrices.entries.take(start + np.arange(len(i)))
            first, which = mono.distinct(own.monomials)
            terms = csr_array((own.coefficients, (which, own.owners)), (len(first), len(i)))
            numbers, sizes = (terms @ weights).T.ravel(), (abs(terms) @ abs(weights)).T.ravel()
            table = Table(np.arange(len(a) + 1) * len(first), np.tile(own.monomials[first], (len(a), 1)), numbers)
            tables.append(table.where(abs(numbers) > _CANCELLED * sizes))
        return tables


class ScalarForm:
    """A stated `problem` with those rows after its constraints, so that its multipliers can be found as for any."""

    def __init__(self, stated: WrittenProblem, x: Floats) -> None:
        self._count, operations = len(stated.constraints), stated.operations
        # A constraint that was given twice has its multiplier in the last of its rows.
        self._rows = {k: row for row, k in stated.matrix_constraints.items()}
        operands, counts = operations.operands_of(np.array(list(self._rows), dtype=np.int64))
        matrices = Matrices(
            np.array([order_of(count) for count in counts], np.int64), operations.operands.take(operands)
        )
        variables = at(x)
        variables[DEEP_SIZE] = np.maximum(variables[DEEP_SIZE], 1.0)
        entries = evaluated(matrices.entries, WrittenSymbols(stated.symbols)(variables))
        spaces = Spaces(matrices, entries[HIGH], entries[DEEP_SIZE])
        self._nulls = spaces.nulls
        equalities = np.concatenate(
            [stated.equalities, *(np.not_equal(*np.tril_indices(n.shape[1])) for n in self._nulls)]
        )
        constraints = Table.stack([stated.constraints, *spaces.rows()])
        self.problem = replace(stated, constraints=constraints, equalities=equalities, flipped=None)

    def folded(self, multipliers: Floats) -> Floats | None:
        """Those of the stated constraints. A matrix's is the trace of its dual matrix, which must be semidefinite."""
        found, start = multipliers[: self._count].copy(), self._count
        for row, null in zip(self._rows.values(), self._nulls, strict=True):
            if not (order := null.shape[1]):
                continue
            dual = multipliers[start + square_places(order)] * (1 + np.eye(order)) / 2
            eigenvalues, start = np.linalg.eigvalsh(dual), start + order * (order + 1) // 2
            if eigenvalues[0] < -_NEGATIVE * eigenvalues[-1]:
                return None
            found[row] = np.trace(null @ dual @ null.T)
        return found
