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
# A small variable may be a difference of large ones, so rounding can leave a minor short by this share of its parts.
_SLIGHT = 1e-6


class MatrixMisses:
    """Judges the matrices as they were written."""

    def __init__(self, problem: WrittenProblem) -> None:
        assert problem.lifting
        operations = problem.lifting.operations
        entries = operations.operands.take(operations.operands_of(np.flatnonzero(operations.kinds == SEMIDEFINITE))[0])
        self.matrices = Matrices(np.array([order for _, order in problem.matrix_spans]), entries)
        expanded, largest = problem.symbols.expand(entries), np.zeros(len(entries))
        np.maximum.at(largest, expanded.owners, abs(expanded.coefficients))
        self._floors = np.where(largest > 0, np.minimum(largest, 1.0), 1.0)
        constants = abs(expanded.sums(expanded.coefficients * (expanded.monomials[:, -1] == 0)))
        self._leeways = _LEEWAY * np.maximum(constants, self._floors) * self.matrices.is_diagonal

    def __call__(self, symbols: Floats) -> tuple[float, float]:
        """The violation and the strain, from the evaluations of all symbols."""
        matrices, entries = self.matrices, evaluated(self.matrices.entries, symbols)
        factors, deep = (matrices.balancing(np.maximum(entries[row], self._floors)) for row in (SIZE, DEEP_SIZE))
        noise = _ROUNDING * matrices.orders
        violation = max(0.0, -float(matrices.least_eigenvalues(entries[HIGH] * factors).min()))
        # Relative to its terms, any violation is small far enough out.
        if not (matrices.least_eigenvalues((entries[HIGH] + self._leeways) * factors) >= noise).all():
            violation = max(violation, 1.0)
        sizes = np.maximum(matrices.largest(entries[DEEP_SIZE] * deep), 1.0)
        strains = -matrices.least_eigenvalues(entries[HIGH] * deep) / sizes - noise
        strains = np.append(strains, self._of_minors(entries[HIGH], entries[DEEP_SIZE], _SLIGHT))
        violation = max(violation, self._of_minors(entries[HIGH], entries[SIZE]))
        return violation, float(np.nan_to_num(strains, nan=np.inf).max(initial=0.0))

    def worst_rows(self, symbols: Floats) -> tuple[Floats, Floats]:
        """For each matrix M, the row vᵀMv that fails most: a weight for each entry, and the amount of its failure."""
        matrices, entries = self.matrices, evaluated(self.matrices.entries, symbols)
        factors, weights = matrices.balancing(np.maximum(entries[SIZE], self._floors)), np.zeros(len(matrices.entries))
        balanced = np.nan_to_num(entries[HIGH] * factors, posinf=0.0, neginf=0.0)
        for places in matrices.stacks:
            vectors = np.linalg.eigh(balanced[places])[1][:, :, :1]
            np.add.at(weights, places, vectors * vectors.mT * factors[places])
        return weights, -matrices.sums(weights * entries[HIGH])

    def _of_minors(self, values: Floats, sizes: Floats, excused: float = 0.0) -> float:
        """The largest miss of one of order 2. The floor of a diagonal entry that is 0 would let [0, 1; 1, 10⁹] pass."""
        own, diagonals = ~self.matrices.is_diagonal, self.matrices.diagonals
        means, mean_sizes = (np.sqrt(np.maximum(part, 0.0))[diagonals].prod(axis=0) for part in (values, sizes))
        scales = np.maximum.reduce([mean_sizes, sizes, self._floors])
        misses = (1 - excused) * (values / scales) ** 2 - (means / scales) ** 2
        return float(misses[own].max(initial=0.0)) / 2
