"""The Newton systems of a standard form. They share one pattern, and so one ordering and one elimination tree."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.search.interior.ldl import Ldl, minimum_degree
from hpcpoly.search.interior.standard_form import StandardForm
from hpcpoly.search.matrices import magnitude
from hpcpoly.tuning import interior_search as tuning

# Iterative refinement makes up for the lack of pivoting. It ends once a correction is this small against the solution.
_REFINEMENTS, _ACCURACY = 4, 1e-4
# In the factors, a row's softness is at least this share of its squared gradient. Else it would drown the Hessian.
_LEAST_PIVOT = 1e-13


class Kkt:
    """The matrix [H + diag(shifts), Jᵀ; J, −softness·I], for the Lagrangian's Hessian H and the rows' Jacobian J."""

    def __init__(self, form: StandardForm) -> None:
        from scipy.sparse import csr_array

        rows, columns, entries = form.second_derivatives()
        self._size, self._count = form.size, len(form.rows)
        on, off = np.flatnonzero(rows == columns), np.flatnonzero(rows != columns)
        off = off[np.lexsort((columns[off], rows[off]))]
        self._entries, self._curved = entries.take(np.append(off, on)), rows[on]
        rows, columns, order = rows[off], columns[off], self._size + self._count
        self._upper = csr_array((np.ones(len(off)), (rows, columns)), shape=(order, order))
        self._lower = self._upper.T  # it shares the entries
        self._ldl = Ldl(rows, columns, minimum_degree(rows, columns, order), tuning.MOST_FACTOR_WORK)
        is_dense = self._ldl.fill > form.variables**2 / 4
        self.fills_in = self._ldl.work >= (tuning.DENSE_FACTOR_WORK if is_dense else tuning.MOST_FACTOR_WORK)
        # Of one step of the barrier method. Modelled, since a clock would make runs differ.
        self.step_seconds = 4e-4 + 1e-9 * self._ldl.work + 3e-8 * self._ldl.fill + 4e-8 * len(entries.coefficients)

    def assemble(self, z: Floats, y: Floats, unit: float) -> None:
        """`unit` is the size of the objective's terms."""
        values = self._entries(np.append(z, y))
        self._upper.data[:] = values[: self._upper.nnz]
        self._curvatures = np.bincount(self._curved, values[self._upper.nnz :], self._size)
        squares = np.bincount(self._upper.indices, self._upper.data**2, len(z) + len(y))[self._size :]
        self._least_pivots = _LEAST_PIVOT * squares / unit

    def factorise(self, shifts: Floats, softness: float) -> bool:
        """Whether H + diag(shifts) + JᵀJ/softness is positive definite, as the signs of the pivots tell."""
        self._diagonal = np.append(self._curvatures + shifts, np.full(self._count, -softness))
        floors = np.minimum(self._diagonal[self._size :], -self._least_pivots)
        return self._ldl.factorise(self._upper.data, np.append(self._diagonal[: self._size], floors)) == self._count

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        right = np.append(top, bottom)
        solution = self._ldl.solve(right)
        last = size = magnitude(solution, 0.0)
        for _ in range(_REFINEMENTS):
            image = self._upper @ solution + self._lower @ solution + self._diagonal * solution
            correction = self._ldl.solve(right - image)
            if not (change := magnitude(correction, 0.0)) < last:
                break
            solution, last = solution + correction, change
            if change < _ACCURACY * size:
                break
        return solution[: self._size], solution[self._size :]
