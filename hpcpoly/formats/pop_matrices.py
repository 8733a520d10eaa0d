"""The matrix inequalities of problem text: `psd [a, b; b, c]`."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcpoly.formats import algebra
from hpcpoly.formats.builder import Builder, Terms
from hpcpoly.formats.expressions import ExpressionParser
from hpcpoly.formats.source import Source
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.operations import SEMIDEFINITE
from hpcpoly.polynomial.written import Symbols

_OPENING = re.compile(r"\s*+(?:\(\s*+)?\[")
# Of the largest coefficient of the same degree in either of two mirrored entries.
_ROUNDING = 1e-12


class _Entry(NamedTuple):
    """An entry of a matrix, and where it starts in the text."""

    terms: Terms
    start: int


class _Mismatch(NamedTuple):
    """What must multiply out to 0, as two mirrored entries were not written alike."""

    difference: Terms
    source: Source
    start: int
    row: int
    column: int


class MatrixParser(ExpressionParser):
    """The part of the parser of problem text that reads a matrix.

    `psd` is not reserved. It starts a matrix only before a `[` that is no variable's index.
    """

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder)
        self._mismatches: list[_Mismatch] = []

    def at_matrix(self) -> bool:
        return self.kind == "name" and self.word.lower() == "psd" and bool(_OPENING.match(self.text, self.end))

    def matrix_inequality(self) -> None:
        """The rows may also stand in brackets of their own, and the whole in round ones, as in Python."""
        start = self.start
        self.advance()
        is_call, rows = self.accept("("), self._rows()
        if is_call:
            self.expect(")")
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                counts = f"row {number} of the matrix has {_entries(len(row))}, and row 1 has {len(rows[0])}"
                raise self.source.error(row[0].start, f"{counts}; put ',' between entries and ';' between rows")
        if len(rows) != len(rows[0]):
            shape = f"the matrix must be square, but it is {len(rows)} by {len(rows[0])}"
            raise self.source.error(start, f"{shape}; put ',' between entries and ';' between rows")
        entries = [self._mean(rows, i, j) for i in range(len(rows)) for j in range(i + 1)]
        self.mark, builder = start, self.builder
        body = entries[0] if len(rows) == 1 else algebra.symbol(builder, builder.operation(SEMIDEFINITE, entries))
        builder.constrain(body, ">=", Terms())

    def require_symmetry(self, symbols: Symbols) -> None:
        """Once all is read. Mirrored entries may differ by rounding in their coefficients."""
        if not self._mismatches:
            return
        table = self.builder.written([mismatch.difference for mismatch in self._mismatches])
        constants, definitions = tuple(map(abs, symbols.constants)), symbols.definitions.absolute()
        parts = symbols.expand(table)
        sizes = replace(symbols, constants=constants, definitions=definitions).expand(table.absolute())
        scales = np.zeros((len(table), 1 + max(parts.degree, sizes.degree)))
        np.maximum.at(scales, (sizes.owners, mono.degrees(sizes.monomials)), sizes.coefficients)
        is_odd = abs(parts.coefficients) > _ROUNDING * scales[parts.owners, mono.degrees(parts.monomials)]
        for k in parts.owners[is_odd][:1].tolist():
            _, source, start, i, j = self._mismatches[k]
            cause = f"the entry in row {i + 1}, column {j + 1} differs from that in row {j + 1}, column {i + 1}"
            raise source.error(start, f"the matrix is not symmetric: {cause}")

    def _rows(self) -> list[list[_Entry]]:
        opening, rows = self.start, list[list[_Entry]]()
        self.advance()
        is_nested = self.kind == "["
        while not rows or self.kind != "]":
            if is_nested:
                self.expect("[", "'[' and a row of the matrix")
            rows.append(row := list[_Entry]())
            while not row or self.accept(","):
                start = self.start
                row.append(_Entry(self.sum(), start))
            if self.kind == "end":
                raise self.source.error(opening, "this '[' is never closed")
            if is_nested:
                self.expect("]", "an operator, ',' or ']'")
            if not (self.accept(";") or (is_nested and self.accept(",")) or self.kind == "]"):
                raise self.expected(
                    "',' or ']'" if is_nested else "an operator, ',' between entries, ';' between rows, or ']'"
                )
        self.advance()
        return rows

    def _mean(self, rows: list[list[_Entry]], i: int, j: int) -> Terms:
        (below, start), above = rows[i][j], rows[j][i].terms
        if below.key() == above.key():
            return below
        difference, total = algebra.Comparison(below, ">=", above).body(), Terms()
        self._mismatches.append(_Mismatch(difference, self.source, start, i, j))
        total.extend(below)
        total.extend(above)
        self.mark = start
        return algebra.product(self.builder, [self.builder.number(0.5), total])


def _entries(count: int) -> str:
    return "1 entry" if count == 1 else f"{count} entries"
