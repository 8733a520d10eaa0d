"""Names for the squares of quadratic brackets, with which a norm constraint such as p² + q² ≤ 1 is linear."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols
from hpcpoly.selective import algebra


def with_named_squares(symbols: Symbols, written: Table) -> tuple[Table, Table]:
    """The polynomials multiplied out, but with new variables for those squares; and the brackets that are squared."""
    tables = symbols.definitions, written
    squared = np.unique(np.concatenate([_squared(table, symbols) for table in tables]))
    squared = squared[squared > 0]
    roots = symbols.expand(algebra.of_monomials(squared[:, None]))
    squared, roots = squared[roots.degrees == 2], roots.take(np.flatnonzero(roots.degrees == 2))
    if not len(squared):
        return symbols.expand(written), roots
    names = np.zeros(symbols.first_definition + len(symbols.definitions), dtype=np.int32)
    names[squared] = symbols.variables + 1 + np.arange(len(squared))

    def renamed(table: Table) -> Table:
        name = names[_squared(table, symbols)]
        monomials = np.where(table.monomials > symbols.variables, table.monomials + len(squared), table.monomials)
        if name.any():
            monomials[name > 0, -2], monomials[name > 0, -1] = 0, name[name > 0]
        return replace(table, monomials=np.sort(monomials, axis=1).astype(np.int32))

    definitions, written = map(renamed, tables)
    return Symbols(symbols.variables + len(squared), symbols.constants, definitions).expand(written), roots


def _squared(table: Table, symbols: Symbols) -> Ints:
    """For each term, the definition whose square it ends with, or 0."""
    last = mono.with_width(table.monomials, 2)
    return np.where((last[:, 0] == last[:, 1]) & (last[:, 1] >= symbols.first_definition), last[:, 1], 0)
