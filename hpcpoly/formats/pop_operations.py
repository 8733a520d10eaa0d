"""Spell a problem's operations as problem text: quotients, powers and functions, switches as `or`, and matrices."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from hpcpoly import stopping
from hpcpoly.errors import InputError
from hpcpoly.formats import limits, pop_printing
from hpcpoly.formats.functions import WRITTEN_DENOMINATOR
from hpcpoly.polynomial.matrices import order_of, square_places
from hpcpoly.polynomial.operations import ABS, HALF, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem

_FUNCTIONS = {ABS: "abs", MAX: "max", MIN: "min", POWER: "sqrt"}
_LONGEST_IN_PLACE = 80  # characters, which also limits how deep the brackets go
_DEEPEST_CHOICE = limits.MAX_NESTING // 4
_MOST_REPEATS = 1000  # of one either-or that is part of several others


class OperationPrinter:
    """The words for all symbols of a problem with operations, once `abbreviations` has run.

    What is short and used once stands in place. All else gets a `let`, so an unused operation keeps its domain.
    """

    def __init__(self, written: WrittenProblem) -> None:
        self._written, self._operations, self._first = written, written.operations, written.visible + 1
        symbols = written.symbols
        self.words = pop_printing.names(written) + [""] * (len(symbols.constants) + len(symbols.definitions))
        self._is_switch = np.zeros(len(self.words), dtype=bool)
        self._is_switch[self._first + np.flatnonzero(self._operations.kinds == SWITCH)] = True
        self._is_matrix = np.zeros(len(self.words), dtype=bool)
        self._is_matrix[self._first + (matrices := np.flatnonzero(self._operations.kinds == SEMIDEFINITE))] = True
        if set(matrices.tolist()) - set(written.matrix_constraints.values()):
            raise _unwritable_matrix()
        self._choice_of: dict[int, list[int]] = {}
        self._repeats = np.zeros(len(self.words), dtype=np.int64)

    def abbreviations(self) -> Iterator[str]:
        symbols, uses, numbers = self._written.symbols, self._uses(), count(1)
        prefix = pop_printing.abbreviation_prefix(self._written)
        for symbol in self._in_order():
            stopping.check()
            in_place, is_call = uses[symbol] == 1, False
            if symbol >= symbols.first_definition:
                pieces = list(self._terms(symbols.definitions, symbol - symbols.first_definition))
            elif symbol > symbols.variables:
                pieces = [pop_printing.fraction(symbols.constants[symbol - symbols.variables - 1])]
                in_place = not pieces[0].startswith("exact")
            else:
                pieces, is_call = self._operation(symbol - self._first)
            if in_place and len(text := " ".join(pieces)) <= _LONGEST_IN_PLACE:
                self.words[symbol] = text if is_call else f"({text})"
            else:
                self.words[symbol] = f"{prefix}{next(numbers)}"
                yield from pop_printing.wrapped(f"let {self.words[symbol]} =", pieces)

    def objective(self) -> Iterator[str]:
        return self._terms(self._written.objective, 0)

    def constraint(self, row: int) -> Iterator[str]:
        if row in self._written.matrix_constraints:
            return self._matrix(self._operations.span(self._written.matrix_constraints[row]))
        if self._is_matrix[_monomials(self._written.constraints, row)].any():
            raise _unwritable_matrix()
        switches = self._switches(self._written.constraints, row, self._written.equalities[row])
        if not switches:
            return pop_printing.constraint(self._written, row, self.words)
        return iter(self._either_or(switches, 0))

    def _uses(self) -> np.ndarray:
        """How often each symbol is written. A switch that nothing uses is not written, nor are its conditions."""
        written, operations = self._written, self._operations
        tables = written.symbols.definitions, written.objective, written.constraints
        uses = np.bincount(np.concatenate([pop_printing.first_uses(t) for t in tables]), minlength=len(self.words))
        for k in reversed(range(len(operations))):
            if operations.kinds[k] != SWITCH or uses[self._first + k]:
                # What a matrix holds gets a name, so that mirrored entries read back alike.
                times = 2 if operations.kinds[k] == SEMIDEFINITE else 1
                np.add.at(uses, pop_printing.first_uses(operations.operands.take(list(operations.span(k)))), times)
        return uses

    def _in_order(self) -> list[int]:
        """The constants, brackets and operations other than switches and matrices, each after all that it uses."""
        order = np.argsort(self._written.last_operations[self._first :], kind="stable") + self._first
        return list(order[~(self._is_switch | self._is_matrix)[order]].tolist())

    def _operation(self, k: int) -> tuple[list[str], bool]:
        """Its pieces, and whether it is a call, which needs no bracket round it."""
        kind, rows, exponent = self._operations.kinds[k], self._operations.span(k), self._operations.exponents[k]
        if kind == QUOTIENT:
            above, below = self._operand(rows[0]), self._operand(rows[1])
            return [*above[:-1], f"{above[-1]}/{below[0]}", *below[1:]], False
        if kind == POWER and exponent != HALF:
            spelt = pop_printing.fraction(exponent, WRITTEN_DENOMINATOR)
            return _between("", self._operand(rows[0]), "^" + (spelt if "exact" in spelt else f"({spelt})")), False
        pieces: list[str] = []
        for row in rows:
            pieces += _between("", list(self._terms(self._operations.operands, row)), "" if row == rows[-1] else ",")
        return _between(f"{_FUNCTIONS[kind]}(", pieces, ")"), True

    def _matrix(self, entries: range) -> Iterator[str]:
        """A line for each row."""
        rows = square_places(order_of(len(entries))).tolist()
        for i, places in enumerate(rows):
            stopping.check()
            for j, place in enumerate(places):
                opening = "" if j else "\n       " if i else "psd ["
                closing = "," if j + 1 < len(rows) else ";" if i + 1 < len(rows) else "]"
                yield from _between(opening, list(self._terms(self._operations.operands, entries[place])), closing)

    def _operand(self, row: int) -> list[str]:
        table = self._operations.operands
        pieces = list(self._terms(table, row))
        if len(pieces) == 1:
            coefficient = table.coefficients[table.offsets[row] : table.offsets[row + 1]].sum()
            if (np.count_nonzero(_monomials(table, row)), coefficient) in ((1, 1), (0, 1)):
                return pieces
        return _between("(", pieces, ")")

    def _either_or(self, switches: list[int], depth: int) -> list[str]:
        stopping.check()
        self._repeats[switches] += 1
        if depth > _DEEPEST_CHOICE or self._repeats[switches[0]] > _MOST_REPEATS:
            raise InputError("the either-or constraints are nested too deeply for text; write an .h5 file")
        operations, pieces = self._operations, list[str]()
        for switch in switches:
            for place, row in enumerate(operations.span(switch - self._first)):
                if inner := self._switches(operations.operands, row, operations.equalities[row]):
                    condition = _between("(", self._either_or(inner, depth + 1), ")")
                else:
                    condition = [
                        *self._terms(operations.operands, row),
                        "== 0" if operations.equalities[row] else ">= 0",
                    ]
                pieces += _between("and " if place else "or " if pieces else "", condition, "")
        return pieces

    def _switches(self, table: Table, row: int, is_equality: bool) -> list[int]:
        """Those of a row that says that they add up to 1, and none for a row that holds none."""
        monomials = _monomials(table, row)
        if not self._is_switch[monomials].any():
            return []
        coefficients, symbols = table.coefficients[table.offsets[row] : table.offsets[row + 1]], monomials.max(axis=1)
        switches, limit = symbols[symbols > 0].tolist(), -coefficients[symbols == 0]
        if not (
            is_equality
            and len(limit) == 1
            and limit[0]
            and (coefficients[symbols > 0] == limit[0]).all()
            and self._is_switch[switches].all()
            and np.count_nonzero(monomials) == len(set(switches))
            and all(self._choice_of.setdefault(switch, switches) == switches for switch in switches)
        ):
            raise _unwritable()
        return list(switches)

    def _terms(self, table: Table, row: int) -> Iterator[str]:
        if self._is_switch[_monomials(table, row)].any():
            raise _unwritable()
        if self._is_matrix[_monomials(table, row)].any():
            raise _unwritable_matrix()
        return pop_printing.terms(table, row, self.words)


def _monomials(table: Table, row: int) -> np.ndarray:
    return table.monomials[table.offsets[row] : table.offsets[row + 1]]


def _between(opening: str, pieces: list[str], closing: str) -> list[str]:
    pieces[0] = opening + pieces[0]
    pieces[-1] += closing
    return pieces


def _unwritable_matrix() -> InputError:
    return InputError("the problem uses the body of a matrix inequality, which text cannot say; write an .h5 file")


def _unwritable() -> InputError:
    return InputError("the problem uses the switches of an either-or in a way that text cannot say; write an .h5 file")
