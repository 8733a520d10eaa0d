"""A problem in which each monomial is a column, and each constraint a linear row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.branching.lattice import Lattice
from hpcpoly.polynomial.exact import Monomial, Polynomial, value_at
from hpcpoly.polynomial.written import REAL, WrittenProblem


@dataclass(frozen=True, eq=False)
class Lifted:
    """The columns and rows of docs/internals/tree-certificates.md. Row 0 says that column z is the objective.

    A *symbol* is a column that is no product: a variable, z, or a bracket that is kept.
    """

    problem: WrittenProblem
    monomials: list[Monomial]  # of each column, in symbols
    domains: Ints  # of each column: REAL, INTEGER or SPIN
    products: Ints  # rows of (w, a, b), which define the columns after the symbols
    aliases: Ints  # rows of (w, a, b)
    rows: scipy.sparse.csr_array  # each coefficient is the double nearest to the exact one
    enclosures: Floats  # for each of those, doubles below and above the exact one
    equalities: Bools
    lattice: Lattice
    kept: int  # a node holds the bounds of so many columns
    defining: list[tuple[int, Ints, Floats]]  # each variable that left the objective, as a sum of columns
    bodies: dict[int, Polynomial]  # of the brackets that are columns, in order
    header: dict[str, np.ndarray]  # from which the checker lifts the problem again

    @property
    def variables(self) -> int:
        return len(self.problem.names)

    @property
    def z(self) -> int:
        return self.variables + 1

    @property
    def columns(self) -> int:
        return len(self.monomials)

    @property
    def symbols(self) -> int:
        """The number of the first product."""
        return self.columns - len(self.products)

    @cached_property
    def whole(self) -> Bools:
        return np.asarray(self.domains != REAL)

    @cached_property
    def used(self) -> Bools:
        """The columns that some row, product or curve holds."""
        used = np.zeros(self.columns, dtype=bool)
        used[self.rows.indices] = used[self.products.ravel()] = used[self.curve_arrays[0].ravel()] = True
        return used

    @cached_property
    def curve_arrays(self) -> tuple[Ints, Floats]:
        """Rows of (v, w), and the exponents."""
        curves = self.problem.curves
        return np.column_stack((curves.bases, curves.results)), curves.powers

    @cached_property
    def row_arrays(self) -> tuple[Ints, Ints, Floats, Floats, Bools]:
        """For the kernels."""
        rows = self.rows
        return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, self.enclosures, self.equalities

    @cached_property
    def product_index(self) -> tuple[Ints, Ints]:
        """Sorted keys of the pairs whose product is known, and the column of each."""
        w, a, b = np.vstack((self.products, self.aliases)).T
        keys = np.minimum(a, b) * self.columns + np.maximum(a, b)
        order = np.argsort(keys)
        return keys[order], w[order]

    def product_table(self, columns: Ints) -> Ints:
        """The column of each product of two among 1 and these, or -1 where it is not known."""
        keys, known = self.product_index
        wanted = np.minimum.outer(columns, columns) * self.columns + np.maximum.outer(columns, columns)
        places = np.searchsorted(keys, wanted)
        table = np.zeros((len(columns) + 1,) * 2, dtype=np.int64)
        table[0, 1:] = table[1:, 0] = columns
        table[1:, 1:] = np.where(np.append(keys, -1)[places] == wanted, np.append(known, -1)[places], -1)
        return table

    def point(self, symbols: Floats) -> Floats:
        """The variables among these values of the symbols. Those that left the objective are set by their rows."""
        values = self._with_products(symbols) if self.defining else symbols.copy()
        for variable, columns, coefficients in reversed(self.defining):
            values[variable] = values[columns] @ coefficients
        return values[1 : self.z]

    def columns_at(self, x: Floats) -> Floats:
        """At these values of the variables, with 0 for z."""
        known = dict(enumerate([1.0, *x.tolist(), 0.0]))
        for column, body in self.bodies.items():
            known[column] = float(value_at(body, known))
        return self._with_products(np.array(list(known.values())))

    def _with_products(self, symbols: Floats) -> Floats:
        values = np.append(symbols[: self.symbols], np.zeros(len(self.products)))
        values[0] = 1.0
        for level in self._levels:
            values[level[:, 0]] = values[level[:, 1]] * values[level[:, 2]]
        return values

    @cached_property
    def _levels(self) -> list[Ints]:
        """The products, by degree."""
        degrees = np.array([len(monomial) for monomial in self.monomials[self.symbols :]])
        return [self.products[degrees == degree] for degree in np.unique(degrees)]
