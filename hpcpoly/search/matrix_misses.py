"""How far a point violates a problem's matrix inequalities. docs/internals/matrix-inequalities.md defines that."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.matrices import Matrices
from hpcpoly.polynomial.operations import SEMIDEFINITE
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.double_double import DEEP_SIZE, HIGH, SIZE, evaluated

# Half of what the checker allows.
_LEEWAY = 5e-3
# For each row of a balanced matrix, the error of its eigenvalues.
_ROUNDING = 2.0**-51


class MatrixMisses:
    """Judges the matrices as they were written."""

    def __init__(self, problem: WrittenProblem) -> None:
        assert problem.lifting
        operations = problem.lifting.operations
        entries = operations.operands.take(operations.operands_of(np.flatnonzero(operations.kinds == SEMIDEFINITE))[0])
        self._matrices = Matrices(np.array([order for _, order in problem.matrix_spans]), entries)
        expanded, largest = problem.symbols.expand(entries), np.zeros(len(entries))
        np.maximum.at(largest, expanded.owners, abs(expanded.coefficients))
        self._floors = np.where(largest > 0, np.minimum(largest, 1.0), 1.0)
        constants = abs(expanded.sums(expanded.coefficients * (expanded.monomials[:, -1] == 0)))
        self._leeways = _LEEWAY * np.maximum(constants, self._floors) * self._matrices.is_diagonal

    def __call__(self, symbols: Floats) -> tuple[float, float]:
        """The violation and the strain, from the evaluations of all symbols."""
        matrices, entries = self._matrices, evaluated(self._matrices.entries, symbols)
        factors, deep = (matrices.balancing(np.maximum(entries[row], self._floors)) for row in (SIZE, DEEP_SIZE))
        noise = _ROUNDING * matrices.orders
        violation = max(0.0, -float(matrices.least_eigenvalues(entries[HIGH] * factors).min()))
        # Relative to its terms, any violation is small far enough out.
        if not (matrices.least_eigenvalues((entries[HIGH] + self._leeways) * factors) >= noise).all():
            violation = max(violation, 1.0)
        sizes = np.maximum(matrices.largest(entries[DEEP_SIZE] * deep), 1.0)
        strains = -matrices.least_eigenvalues(entries[HIGH] * deep) / sizes - noise
        return violation, float(np.nan_to_num(strains, nan=np.inf).max(initial=0.0))
