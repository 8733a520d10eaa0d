"""Written polynomials as problem text and as LaTeX."""

import json
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

import numpy as np

from hpcpoly.errors import printable
from hpcpoly.formats.pop_syntax import BARE_NAME, EXPONENT_LIKE, KEYWORD, NOT_NUMBERS
from hpcpoly.modelling.declaration import DOMAINS
from hpcpoly.modelling.grid import Grid
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, Symbols, WrittenProblem

_TEXT_TERMS, _LATEX_TERMS, _ELEMENT_TERMS = 2000, 60, 20
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"


class Text:
    """A printer of problem text.

    Prints every number in full. After `budget` terms, the rest of each sum is shown as dots.
    """

    times, dots, opening, closing = "*", "...", "(", ")"
    at_least, at_most, equals = ">=", "<=", "=="

    def __init__(self, names: Sequence[str], symbols: Symbols) -> None:
        self._names, self._symbols, self._budget = names, symbols, 0

    def row(self, table: Table, row: int, budget: int) -> str:
        self._budget = budget
        # A stack in place of recursion, since brackets may nest to any depth.
        pieces: list[str] = []
        waiting = self._sum(table, row)[::-1]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str):
                pieces.append(item)
            else:
                waiting += self._sum(self._symbols.definitions, item)[::-1]
        return "".join(pieces)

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

    def _sum(self, table: Table, row: int) -> list[str | int]:
        """Text, and the numbers of the definitions that go between."""
        start, stop = table.offsets[row : row + 2].tolist()
        shown = min(stop - start, self._budget)
        self._budget -= shown
        part = slice(start, start + shown)
        items: list[str | int] = []
        for coefficient, monomial in zip(
            table.coefficients[part].tolist(), table.monomials[part].tolist(), strict=True
        ):
            items.append((" - " if coefficient < 0 else " + ") if items else ("-" if coefficient < 0 else ""))
            items += self._term(abs(coefficient), monomial)
        if shown < stop - start:
            items.append(f" + {self.dots}" if items else self.dots)
        return items or ["0"]

    def _term(self, coefficient: float, monomial: list[int]) -> list[str | int]:
        symbols = self._symbols
        powers = [(symbol, len(list(run))) for symbol, run in groupby(filter(None, monomial))]
        powers.sort(key=lambda pair: not symbols.variables < pair[0] < symbols.first_definition)
        items: list[str | int] = [self.number(coefficient)] if coefficient != 1 or not powers else []
        for symbol, exponent in powers:
            items += [self.times] if items else []
            if symbol <= symbols.variables:
                items.append(self.name(self._names[symbol - 1]))
            elif symbol < symbols.first_definition:
                items.append(self.fraction(symbols.constants[symbol - symbols.variables - 1]))
            else:
                items += [self.opening, symbol - symbols.first_definition, self.closing]
            items += [self.power(exponent)] if exponent > 1 else []
        return items


class Latex(Text):
    """A printer of LaTeX."""

    times, dots, opening, closing = r"\,", r"\cdots", r"\left(", r"\right)"
    at_least, at_most, equals = r"\ge", r"\le", "="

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


def _escaped(text: str) -> str:
    return re.sub(r"[_#$%&{}]", r"\\\g<0>", re.sub(r"[\\^~<>]", " ", printable(text)))


def display(grid: Grid, latex: bool = False, full: bool = False) -> str:
    """A polynomial or an array. Unless `full`, long sums and large arrays are cut short."""

    def text(single: Grid, budget: int) -> str:
        compiled = single.compiled
        return (Latex if latex else Text)(compiled.variables.names, compiled.symbols).row(compiled.table, 0, budget)

    if not grid.shape:
        stored = len(grid.compiled.table.coefficients) + len(grid.compiled.symbols.definitions.coefficients)
        # Nested brackets that are each used twice would fill any amount of paper.
        return text(grid, 100 * (stored + _TEXT_TERMS) if full else _LATEX_TERMS if latex else _TEXT_TERMS)

    def element(place: Any) -> str:
        return text(grid.at(np.int64(place)), _ELEMENT_TERMS)

    if not latex:
        return np.array2string(grid.places, separator=", ", threshold=100, formatter={"int": element})

    def matrix(places: np.ndarray) -> str:
        if places.ndim == 2:
            rows = _ends(places, lambda row: " & ".join(_ends(row, element, r"\cdots")), r"\vdots")
        else:
            rows = _ends(places, element if places.ndim == 1 else matrix, r"\vdots")
        return r"\begin{bmatrix}" + r" \\ ".join(rows) + r"\end{bmatrix}"

    return matrix(grid.places)


def display_problem(written: WrittenProblem, latex: bool) -> str:
    """A problem in the layout of problem text, with long lists cut short."""
    style = (Latex if latex else Text)(written.names, written.symbols)

    def constraint(row: int) -> str:
        relation = style.equals if written.equalities[row] else style.at_least
        return f"{style.row(written.constraints, row, _LATEX_TERMS)} {relation} 0"

    def name(k: int) -> str:
        return style.name(written.names[k])

    def bounds(k: int) -> str:
        low, high = (
            [style.number(float(side[k]))] * int(np.isfinite(side[k])) for side in (written.lower, written.upper)
        )
        return f" {style.at_most} ".join([*low, name(k), *high])

    objective = style.row(written.objective, 0, _LATEX_TERMS) + " (this rank's terms)" * written.sharded
    conditions = _ends(np.arange(len(written.constraints)), constraint, style.dots)
    conditions += _ends(np.flatnonzero(np.isfinite(written.lower) | np.isfinite(written.upper)), bounds, style.dots)
    lines = [(f"{written.sense}imize", objective)]
    lines += [("" if k else "subject to", condition) for k, condition in enumerate(conditions)]
    for word, domain in DOMAINS.items():
        if domain != REAL and (names := _ends(np.flatnonzero(written.domains == domain), name, style.dots)):
            lines.append((word, (r",\ " if latex else " ").join(names)))
    if not latex:
        return "\n".join(f"{word:<11}{line}" for word, line in lines)
    body = r" \\ ".join(rf"\text{{{word}}} \quad & {line}" for word, line in lines)
    return rf"$\begin{{aligned}}{body}\end{{aligned}}$"


def _ends(items: np.ndarray, show: Callable[[Any], str], dots: str) -> list[str]:
    return list(map(show, items)) if len(items) <= 10 else [*map(show, items[:4]), dots, *map(show, items[-2:])]
