"""One written expression or constraint, as problem text and as LaTeX."""

import json
import re
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import ClassVar

from hpcpoly.errors import printable
from hpcpoly.formats.pop_syntax import BARE_NAME, EXPONENT_LIKE, KEYWORD, NOT_NUMBERS
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.polynomial.matrices import order_of, square_places
from hpcpoly.polynomial.operations import ABS, HALF, MAX, POWER, QUOTIENT, SEMIDEFINITE, SWITCH, spelled
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import COSINE, IMAGINARY_PART, REAL_PART, SINE, SUFFIXES

# Text, and the parts that are still to be spelled out.
Pieces = list["str | Callable[[], Pieces]"]

_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"


class Text:
    """A printer of problem text.

    Prints every number in full. After `budget` terms, the rest of each sum is shown as dots.
    """

    times, dots, opening, closing = "*", "...", "(", ")"
    at_least, at_most, equals = ">=", "<=", "=="
    both, either, unit = " and ", " or ", "1j"
    matrix = "psd [", ", ", "; ", "]"  # before, between entries, between rows, and after
    parts: ClassVar = {COSINE: "cos({})", SINE: "sin({})", REAL_PART: "{}.real", IMAGINARY_PART: "{}.imag"}

    def __init__(self, compiled: Compiled) -> None:
        self._variables, self._symbols, self._operations = compiled.variables, compiled.symbols, compiled.operations
        self._budget = 0

    def row(self, table: Table, row: int, budget: int, equality: bool | None = None) -> str:
        """An expression, or given `equality`, a constraint."""
        self._budget = budget
        # A stack in place of recursion, since brackets may nest to any depth.
        pieces: list[str] = []
        waiting = (self._sum(table, row) if equality is None else self._condition(table, row, equality))[::-1]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str):
                pieces.append(item)
            else:
                waiting += item()[::-1]
        return "".join(pieces)

    def complex_rows(self, table: Table, budget: int) -> str:
        """From a real and an imaginary part."""
        real, imag = self._lone_symbol(table, 0) or 0, self._lone_symbol(table, 1) or 0
        if 0 < real == imag - 1 < len(self._variables) and self._variables.domains[real - 1] == REAL_PART:
            return self.own_name(real - 1)
        second = self.row(table, 1, budget)
        second = f"{self.unit}{self.times}{second if imag else self.opening + second + self.closing}"
        return f"{self.row(table, 0, budget)} + {second}" if table.lengths[0] else second

    def own_name(self, k: int) -> str:
        """Of the user's variable that coordinate k belongs to."""
        return self.name(self._variables.names[k].removesuffix(SUFFIXES.get(self._variables.domains[k], "")))

    def coordinate(self, k: int) -> str:
        return self.parts.get(self._variables.domains[k], "{}").format(self.own_name(k))

    def name(self, name: str) -> str:
        reserved = re.match(KEYWORD, name) or EXPONENT_LIKE.fullmatch(name) or name.lower() in NOT_NUMBERS
        return name if re.fullmatch(BARE_NAME, name) and name.isprintable() and not reserved else json.dumps(name)

    def number(self, value: float) -> str:
        return repr(value).removesuffix(".0")

    def fraction(self, value: Fraction) -> str:
        # Plain numbers in problem text are read as doubles.
        wide = max(abs(value.numerator), value.denominator) > 2**53
        return f"{'exact' * wide}({value.numerator}/{value.denominator})"

    def power(self, exponent: int) -> str:
        return f"^{exponent}"

    def real_power(self, exponent: Fraction) -> str:
        decimal = repr(float(exponent))
        if exponent > 0 and Fraction(decimal) == exponent == spelled(float(exponent)):
            return f"^{decimal}"
        return f"^{text}" if (text := self.fraction(exponent)).startswith("(") else f"^({text})"

    def function(self, kind: int) -> tuple[str, str]:
        """What goes before and after the operands."""
        return {POWER: "sqrt(", ABS: "abs(", MAX: "max("}.get(kind, "min("), ")"

    def quotient(self, before: Pieces, above: int, below: int) -> Pieces:
        """After the term's other factors. The two numbers are those of the operands."""
        if before and self._lone_symbol(self._operations.operands, above) == 0:
            return [*before, "/", *self._operand(below)]
        return [*before, *[self.times] * bool(before), *self._operand(above, product=True), "/", *self._operand(below)]

    def _condition(self, table: Table, row: int, equality: bool, nested: bool = False) -> Pieces:
        if not equality and self._kind(symbol := self._lone_symbol(table, row) or 0) == SEMIDEFINITE:
            return self._factor(symbol, [])
        if not (equality and (options := self._options(table, row))):
            return [partial(self._sum, table, row), f" {self.equals if equality else self.at_least} 0"]
        pieces = self._listed([partial(self._option, k) for k in options], self.either)
        return [self.opening, *pieces, self.closing] if nested else pieces

    def _options(self, table: Table, row: int) -> list[int]:
        """The switches, if the row is their sum less 1."""
        terms = slice(*table.offsets[row : row + 2])
        if not self._operations or table.monomials[terms, :-1].any():
            return []
        pairs = sorted(zip(table.monomials[terms, -1].tolist(), table.coefficients[terms].tolist(), strict=True))
        is_either = pairs[:1] == [(0, -1)] and all(self._kind(s) == SWITCH and c == 1 for s, c in pairs[1:])
        return [s - len(self._variables) - 1 for s in table.monomials[terms, -1].tolist() if s] if is_either else []

    def _option(self, k: int) -> Pieces:
        operands, equalities = self._operations.operands, self._operations.equalities
        rows = self._operations.span(k)
        pieces = self._listed(
            [partial(self._condition, operands, row, equalities[row], True) for row in rows], self.both
        )
        return [self.opening, *pieces, self.closing] if len(rows) > 1 else pieces

    def _matrix(self, entries: range) -> Pieces:
        opening, beside, below, closing = self.matrix

        def row(places: list[int]) -> Pieces:
            return self._listed([partial(self._sum, self._operations.operands, entries[k]) for k in places], beside)

        rows = square_places(order_of(len(entries))).tolist()
        return [opening, *self._listed([partial(row, places) for places in rows], below), closing]

    def _listed(self, items: Pieces, separator: str) -> Pieces:
        shown = items if len(items) <= self._budget + 2 else [*items[: self._budget + 1], self.dots]
        return [piece for item in shown for piece in (separator, item)][1:]

    def _kind(self, symbol: int) -> int | None:
        k = symbol - len(self._variables) - 1
        return self._operations.kinds[k] if 0 <= k < len(self._operations) else None

    @staticmethod
    def _lone_symbol(table: Table, row: int) -> int | None:
        """The symbol that a row is, or 0 if it is 1."""
        start, stop = table.offsets[row : row + 2]
        is_lone = stop - start == 1 and table.coefficients[start] == 1 and not table.monomials[start, :-1].any()
        return int(table.monomials[start, -1]) if is_lone else None

    def _is_closed(self, symbol: int) -> bool:
        """Whether it needs no brackets as a base or a denominator."""
        if self._kind(symbol) == POWER:
            return self._operations.exponents[symbol - len(self._variables) - 1] == HALF
        return self._kind(symbol) != QUOTIENT

    def _operand(self, row: int, product: bool = False) -> Pieces:
        table = self._operations.operands
        (start, stop), lone = table.offsets[row : row + 2], self._lone_symbol(table, row)
        is_product = product and stop - start == 1 and table.coefficients[start] > 0
        text = partial(self._sum, table, row)
        return (
            [text] if is_product or (lone is not None and self._is_closed(lone)) else [self.opening, text, self.closing]
        )

    def _sum(self, table: Table, row: int) -> Pieces:
        start, stop = table.offsets[row : row + 2].tolist()
        shown = min(stop - start, self._budget)
        self._budget -= shown
        part = slice(start, start + shown)
        items: Pieces = []
        for coefficient, monomial in zip(
            table.coefficients[part].tolist(), table.monomials[part].tolist(), strict=True
        ):
            items.append((" - " if coefficient < 0 else " + ") if items else ("-" if coefficient < 0 else ""))
            items += self._term(abs(coefficient), monomial)
        if shown < stop - start:
            items.append(f" + {self.dots}" if items else self.dots)
        return items or ["0"]

    def _term(self, coefficient: float, monomial: list[int]) -> Pieces:
        symbols = self._symbols
        powers = [(symbol, len(list(run))) for symbol, run in groupby(filter(None, monomial))]
        powers.sort(
            key=lambda pair: (
                not symbols.variables < pair[0] < symbols.first_definition,
                self._kind(pair[0]) == QUOTIENT,
            )
        )
        items: Pieces = [self.number(coefficient)] if coefficient != 1 or not powers else []
        for symbol, exponent in powers:
            if exponent == 1 and self._kind(symbol) == QUOTIENT:
                items = self._factor(symbol, items)
                continue
            items += [self.times] if items else []
            factor = self._factor(symbol, [])
            items += factor if exponent == 1 or self._is_closed(symbol) else [self.opening, *factor, self.closing]
            items += [self.power(exponent)] if exponent > 1 else []
        return items

    def _factor(self, symbol: int, before: Pieces) -> Pieces:
        """Only a quotient takes the factors before it."""
        symbols, operations, k = self._symbols, self._operations, symbol - len(self._variables) - 1
        if k < 0:
            return [self.coordinate(symbol - 1)]
        if symbol >= symbols.first_definition:
            return [
                self.opening,
                partial(self._sum, symbols.definitions, symbol - symbols.first_definition),
                self.closing,
            ]
        if symbol > symbols.variables:
            return [self.fraction(symbols.constants[symbol - symbols.variables - 1])]
        kind, rows = operations.kinds[k], operations.span(k)
        if kind == QUOTIENT:
            return self.quotient(before, *rows)
        if kind == SEMIDEFINITE:
            return self._matrix(rows)
        if kind == SWITCH:
            return ["[", partial(self._option, k), "]"]
        if kind == POWER and operations.exponents[k] != HALF:
            return [*self._operand(rows[0]), self.real_power(operations.exponents[k])]
        opening, closing = self.function(kind)
        return [opening, *self._listed([partial(self._sum, operations.operands, row) for row in rows], ", "), closing]


class Latex(Text):
    """A printer of LaTeX."""

    times, dots, opening, closing = r"\,", r"\cdots", r"\left(", r"\right)"
    at_least, at_most, equals = r"\ge", r"\le", "="
    both, either, unit = r" \text{ and } ", r" \text{ or } ", r"\mathrm{i}"
    matrix = r"\begin{bmatrix}", " & ", r" \\ ", r"\end{bmatrix} \succeq 0"
    parts: ClassVar = {
        COSINE: r"\cos({})",
        SINE: r"\sin({})",
        REAL_PART: r"\Re({})",
        IMAGINARY_PART: r"\Im({})",
    }

    def name(self, name: str) -> str:
        match = re.fullmatch(r"(.+?)(?:_?(\d+)|\[(.*)\])?", name, re.DOTALL)
        stem, index = (match[1], match[2] or match[3]) if match else (name, None)
        if stem in _GREEK.split():
            stem = f"{{\\{stem}}}"
        elif len(stem) > 1 or not stem.isalpha():
            stem = rf"\mathrm{{{_escaped(stem)}}}"
        return f"{stem}_{{{_escaped(index)}}}" if index else stem

    def number(self, value: float) -> str:
        digits, _, exponent = f"{value:.10g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def fraction(self, value: Fraction) -> str:
        short = max(abs(value.numerator), value.denominator) < 10**10
        text = rf"\frac{{{value.numerator}}}{{{value.denominator}}}" if short else self.number(float(value))
        return self.opening + text + self.closing

    def power(self, exponent: int) -> str:
        return f"^{{{exponent}}}"

    def real_power(self, exponent: Fraction) -> str:
        return f"^{{{exponent if exponent.denominator < 100 else self.number(float(exponent))}}}"

    def function(self, kind: int) -> tuple[str, str]:
        if kind in (POWER, ABS):
            return (r"\sqrt{", "}") if kind == POWER else (r"\left|", r"\right|")
        return (r"\max" if kind == MAX else r"\min") + self.opening, self.closing

    def quotient(self, before: Pieces, above: int, below: int) -> Pieces:
        top, bottom = (partial(self._sum, self._operations.operands, row) for row in (above, below))
        return [*before, *[self.times] * bool(before), r"\frac{", top, "}{", bottom, "}"]


def _escaped(text: str) -> str:
    return re.sub(r"[_#$%&{}]", r"\\\g<0>", re.sub(r"[\\^~<>]", " ", printable(text)))
