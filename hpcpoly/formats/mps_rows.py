"""The rows of an MPS file, whose parts are spread over its sections."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from hpcpoly.formats import algebra, discrete
from hpcpoly.formats.builder import Builder, Terms
from hpcpoly.formats.fields import INFINITE
from hpcpoly.formats.quadratic_rows import QuadraticRows
from hpcpoly.formats.source import Refusal, Source, quote

_RELATIONS = {"L": "<=", "G": ">=", "E": "==", "N": ""}


class Indicator(NamedTuple):
    """A row holds only where this column has this value."""

    column: str
    value: int
    position: int


class Rows:
    """The rows, numbered from 0. One with no relation is free, and imposes nothing."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.entries = QuadraticRows()
        self.objective_name: str | None = None
        self.objective: int | None = None
        self.indicators: dict[int, Indicator] = {}
        self.sides, self.ranges = array("d"), array("d")  # NaN where none is given
        self._relations: list[str] = []
        self._last_columns = array("i")

    def declare(self, kind: str, name: str, binding: bool) -> None:
        if kind.upper() not in _RELATIONS:
            raise Refusal(f"a row's type is N, L, G or E, not {quote(kind)}")
        if name in self.numbers:
            raise Refusal(f"there is already a row {quote(name)}")
        row = self.numbers[name] = len(self.numbers)
        if kind in "Nn" and self.objective is None and self.objective_name in (None, name):
            self.objective = row
        self._relations.append(_RELATIONS[kind.upper()] if binding else "")
        self.sides.append(math.nan)
        self.ranges.append(math.nan)
        self._last_columns.append(0)

    def choose_objective(self, name: str) -> None:
        self.objective_name, row = name, self.numbers.get(name)
        self.objective = None if row is None or self._relations[row] else row

    def named(self, name: str) -> int:
        row = self.numbers.get(name)
        if row is None:
            raise Refusal(f"{quote(name)} is not listed under ROWS")
        return row

    def add_linear(self, name: str, column: int, value: float) -> None:
        row = self.named(name)
        if self._last_columns[row] == column:
            raise Refusal(f"this column already has an entry in the row {quote(name)}; write their sum once")
        self._last_columns[row] = column
        self.entries.add(row, value, column)

    def set_side(self, name: str, value: float, is_range: bool) -> None:
        row, values = self.named(name), self.ranges if is_range else self.sides
        if not math.isnan(values[row]) and values[row] != value:
            raise Refusal(f"the row {quote(name)} already has another {'range' if is_range else 'right-hand side'}")
        values[row] = value
        side = self.sides[row]
        if math.isinf(side) and (self._relations[row] or row == self.objective) and not self._always_holds(row):
            raise Refusal(f"the row {quote(name)} cannot have an infinite right-hand side")

    def unmatched_pair(self, start: int, is_triangle: bool) -> tuple[int, int] | None:
        """Among the entries from `start` on: two columns that a triangle has both ways, or a whole matrix unequally."""
        firsts, seconds = np.array(self.entries.firsts[start:]), np.array(self.entries.seconds[start:])
        keys = np.minimum(firsts, seconds).astype(np.int64) << 32 | np.maximum(firsts, seconds)
        pairs, owners = np.unique(keys, return_inverse=True)
        values = np.array(self.entries.values[start:])
        above, below = (np.bincount(owners, values * side, len(pairs)) for side in (firsts < seconds, firsts > seconds))
        faulty = pairs[(above != 0) & (below != 0) if is_triangle else above != below]
        return divmod(int(faulty[0]), 1 << 32) if len(faulty) else None

    def impose(self, builder: Builder, source: Source) -> None:
        for row, terms in enumerate(self.entries.sums(len(self.numbers))):
            side = 0.0 if math.isnan(self.sides[row]) else self.sides[row]
            if row == self.objective:
                builder.objective = terms
                builder.add_plain(terms, -side, b"")
            elif self._relations[row] and not self._always_holds(row):
                for relation, right in self._limits(builder, row, side):
                    if indicator := self.indicators.get(row):
                        with source.placing(lambda: indicator.position):
                            discrete.require_binary(builder, indicator.column)
                        comparison = algebra.Comparison(terms, relation, right)
                        algebra.indicate(builder, builder.symbols[indicator.column], indicator.value, comparison)
                    else:
                        builder.constrain(terms, relation, right)

    def _always_holds(self, row: int) -> bool:
        side = self.sides[row]
        is_open = abs(side) >= INFINITE and self._relations[row] == ("<=" if side > 0 else ">=")
        return is_open and math.isnan(self.ranges[row])

    def _limits(self, builder: Builder, row: int, side: float) -> list[tuple[str, Terms]]:
        """The lower limit comes first. The far end of a range stays a sum of two numbers, which could round."""
        relation, width, near = self._relations[row], self.ranges[row], builder.number(side)
        if math.isnan(width) or not width:
            return [(relation if width else "==", near)]
        rises = relation == ">=" or (relation == "==" and width > 0)
        if abs(width) >= INFINITE:
            return [(">=" if rises else "<=", near)]
        far = builder.number(side)
        builder.add_plain(far, abs(width) if rises else -abs(width), b"")
        return [(">=", near), ("<=", far)] if rises else [(">=", far), ("<=", near)]
