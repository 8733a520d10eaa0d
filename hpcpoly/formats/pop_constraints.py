"""The constraints of problem text: comparisons, chains of them, and either-or."""

import re

from hpcpoly.formats import algebra, pop_layout
from hpcpoly.formats.algebra import Comparison
from hpcpoly.formats.builder import Builder
from hpcpoly.formats.doubts import Doubts
from hpcpoly.formats.pop_matrices import MatrixParser
from hpcpoly.formats.source import NUMBER, Source

MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
_BLANK_AFTER_NUMBER = re.compile(rf"(?<![\w.]){NUMBER}[ \t]++(?=[\w(])")
_OPERAND_STARTS = ("name", "number", "(", "min", "max")
_MATRIX_ALONE = "a matrix inequality is a constraint of its own, which 'and' and 'or' cannot join to others"


class ConstraintParser(MatrixParser):
    """The part of the parser of problem text that reads a constraint.

    `or` and `and` are not reserved. They join comparisons only where a variable of that name could not stand.
    """

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder)
        self.doubts = Doubts()
        self.abbreviations: dict[str, int] = {}
        self._groups, self._joined = 0, False

    def open(self, source: Source) -> None:
        super().open(source)
        self._last = pop_layout.Comparison()

    def constraint(self) -> None:
        if self.at_matrix():
            self.matrix_inequality()
            if self.kind == "name" and self.word.lower() in ("and", "or") and not self.on_new_line:
                raise self.error(_MATRIX_ALONE)
            return
        if self.kind == "[":
            raise self.error("a constraint cannot start with '['; write a matrix inequality as psd [a, b; b, c]")
        self._joined = False
        self.doubt(self.start, pop_layout.label_at_start(self.text, self.start))
        for comparison in self._all_of(self._options()):
            self.builder.constrain(*comparison)

    def compared(
        self, start: int, middle: int, relation: str, varying: tuple[bool, bool], chained: bool = False
    ) -> None:
        this = pop_layout.Comparison(start, middle, self.previous_end, relation, varying, chained)
        self.doubt(start, pop_layout.run_together(self.text, self._last, this))
        self._last = this

    def doubt(self, position: int, doubt: str | None) -> None:
        if doubt:
            self.doubts.add(self.source, position, doubt)

    def _options(self) -> list[list[Comparison]]:
        """What `or` joins. Each option is what `and` joins."""
        options: list[list[Comparison]] = []
        while not options or self._accept_connective("or"):
            parts: list[list[list[Comparison]]] = []
            while not parts or self._accept_connective("and"):
                is_group = self.kind == "(" and pop_layout.holds_comparison(self.text, self.start)
                parts.append(self._group() if is_group else [self._chain()])
            options += parts[0] if len(parts) == 1 else [[item for part in parts for item in self._all_of(part)]]
        return options

    def _all_of(self, options: list[list[Comparison]]) -> list[Comparison]:
        return options[0] if len(options) == 1 else [algebra.any_of(self.builder, options)]

    def _group(self) -> list[list[Comparison]]:
        opening = self.mark = self.start
        self.descend(1)
        self._groups += 1
        self.advance()
        options = self._options()
        self._groups -= 1
        self.descend(-1)
        self.close(opening, "an operator, 'and', 'or' or ')'")
        return options

    def _accept_connective(self, word: str) -> bool:
        if self.kind != "name" or self.word.lower() != word:
            return False
        if self.on_new_line and not self._groups and not self._continues_statement():
            return False
        self._joined = True
        self.advance()
        return True

    def _continues_statement(self) -> bool:
        """Whether a line that starts with `or` or `and` does. `or - y >= 0` is also a constraint on a variable `or`."""
        following = self.peek()
        is_name = self.word in self.known or self.word in self.abbreviations or self.word in self.builder.symbols
        return following in _OPERAND_STARTS or (following in ("+", "-") and self._joined and not is_name)

    def _chain(self) -> list[Comparison]:
        if self.at_matrix():
            raise self.error(_MATRIX_ALONE)
        begin, in_line = self.start, not self._groups
        left, first = self.sum(), self.kind
        middle, chain = self.start, list[Comparison]()
        if first not in MIRRORED:
            raise self.expected("an operator, '<=', '>=' or '=='")
        while True:
            self.advance()
            start, right = self.start, self.sum(in_line)
            chain.append(Comparison(left, first, right))
            if self.kind not in MIRRORED or (in_line and self.on_new_line):
                self.compared(begin, middle, first, (any(left.degrees), any(right.degrees)), len(chain) > 1)
                return chain
            if self.kind != first:
                raise self.error(f"a chain of comparisons cannot mix '{first}' and '{self.kind}'")
            # x >= 0 y >= 0 would otherwise be a chain through 0·y.
            if any(left.degrees) and (blank := _BLANK_AFTER_NUMBER.search(self.text, start, self.start)):
                raise self.source.error(blank.end(), "put ',' here to start another constraint, or '*' for a product")
            left = right
