"""The variables of an MPS file, and their bounds."""

import math

from hpcpoly.formats import algebra
from hpcpoly.formats.builder import Builder
from hpcpoly.formats.doubts import Doubts
from hpcpoly.formats.fields import Lines, as_bound, extended_real, is_number
from hpcpoly.formats.quadratic_rows import mark_binaries
from hpcpoly.formats.source import Refusal, quote
from hpcpoly.polynomial.written import INTEGER

_WITH_VALUE = {"UP": "<=", "UI": "<=", "SC": "<=", "SI": "<=", "LO": ">=", "LI": ">=", "FX": "=="}
_WITHOUT_VALUE = {
    "FR": {">=": -math.inf, "<=": math.inf},
    "MI": {">=": -math.inf},
    "PL": {"<=": math.inf},
    "BV": {">=": 0.0, "<=": 1.0},
}
_SIDES = {">=": 1, "<=": 2, "==": 3}  # as bits


class Columns:
    """The variables of an MPS file. Some defaults depend on which bounds a variable has once all are read."""

    def __init__(self, lines: Lines, builder: Builder, doubts: Doubts) -> None:
        self._lines, self._builder, self._doubts = lines, builder, doubts
        self._given = bytearray(1)  # for each symbol, the sides that BOUNDS has set
        # Both lead from a symbol to the place of its bound.
        self._negative_uppers: dict[int, int] = {}
        self._semi_continuous: dict[int, int] = {}

    def declare(self, name: str, is_integer: bool) -> int:
        if name in self._builder.symbols:
            raise Refusal(f"the column {quote(name)} has come before; keep the lines of a column together")
        symbol = self._builder.variable(name)
        self._given.append(0)
        if is_integer:
            self._builder.domains[symbol] = INTEGER
        return symbol

    def named(self, name: str) -> int:
        """After COLUMNS. Some writers leave out a column that has no linear term."""
        if symbol := self._builder.symbols.get(name):
            return symbol
        self._doubt(self._lines.start, f"{quote(name)} is not under COLUMNS, and is read as a variable of its own")
        return self.declare(name, is_integer=False)

    def split_bound(self, words: list[str]) -> tuple[str, str, str, str]:
        """The type, the set's name, the column and the value. The second and the last may be empty."""
        kind, known = words[0].upper(), self._builder.symbols
        if kind not in _WITH_VALUE and kind not in _WITHOUT_VALUE:
            kinds = ", ".join([*_WITH_VALUE, *_WITHOUT_VALUE])
            raise Refusal(f"the bound type {quote(words[0])} is not supported; the types are {kinds}")
        if len(words) == 4:
            return kind, words[1], words[2], words[3]
        lacks_set = len(words) == 3 and words[1] in known and is_number(words[2])
        if lacks_set and (kind in _WITH_VALUE or words[2] not in known):
            return kind, "", words[1], words[2]
        if len(words) in (2, 3) and kind in _WITHOUT_VALUE:
            return kind, words[1] if len(words) == 3 else "", words[-1], ""
        raise Refusal(f"expected {kind}, a set's name and a column" + ", and then a number" * (kind in _WITH_VALUE))

    def bound(self, kind: str, name: str, word: str) -> None:
        symbol, value = self.named(name), as_bound(extended_real(word or "0"))
        builder = self._builder
        for relation, limit in (_WITHOUT_VALUE.get(kind) or {_WITH_VALUE[kind]: value}).items():
            before, repeated = (builder.lower[symbol], builder.upper[symbol]), self._given[symbol] & _SIDES[relation]
            builder.bound(symbol, relation, limit)
            if (repeated & 1 and before[0] != limit) or (repeated & 2 and before[1] != limit):
                self._doubt(self._lines.start, "this bound replaces an earlier one; some solvers keep the earlier")
            self._given[symbol] |= _SIDES[relation]
        if kind in ("BV", "LI", "UI", "SI"):
            builder.domains[symbol] = INTEGER
        if kind in ("SC", "SI"):
            self._semi_continuous[symbol] = self._lines.start
        if _WITH_VALUE.get(kind) == "<=" and value < 0:
            self._negative_uppers[symbol] = self._lines.start

    def apply_defaults(self) -> None:
        builder = self._builder
        for symbol, given in enumerate(self._given):
            if not given and builder.domains[symbol] == INTEGER:
                builder.upper[symbol] = 1.0
        for symbol, position in self._negative_uppers.items():
            if not self._given[symbol] & _SIDES[">="] and builder.upper[symbol] < 0:
                builder.lower[symbol] = -math.inf
                doubt = "this negative upper bound makes the lower bound -inf, though some solvers keep 0; add MI or LO"
                self._doubt(position, doubt)
        mark_binaries(builder)

    def impose_semi_continuity(self) -> None:
        builder = self._builder
        for symbol, position in self._semi_continuous.items():
            if builder.lower[symbol] > builder.upper[symbol]:
                self._doubt(position, "this bound is below the lower one, which leaves only 0; for no bound write 1e30")
            elif builder.lower[symbol] == 0 and not self._given[symbol] & _SIDES[">="]:
                self._doubt(
                    position, "this semi-continuous variable has the lower bound 0, though CPLEX takes 1; add LO"
                )
            algebra.make_semi_continuous(builder, symbol)

    def _doubt(self, position: int, doubt: str) -> None:
        self._doubts.add(self._lines.source, position, doubt)
