"""CPLEX LP files."""

import math
import re
from array import array
from itertools import pairwise

from hpcpoly.formats.builder import Builder, Powers, Terms
from hpcpoly.formats.source import NUMBER, Refusal, Source, finite, quote
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.written import BINARY, INTEGER, WrittenProblem

_INFINITE_BOUND = 1e20
_RELATIONS = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "==", "==": "=="}
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}

# Anything but operators may be in a name. Square brackets may follow as an index: x[1,2].
_LETTER = r"[^-+*^<>=:\[\]\s≤≥−·×²³]"
_NAME = rf"(?![0-9./,;])(?>{_LETTER}++(?:\[[\w,.#@()-]*+\]{_LETTER}*+)*)"
_FACTOR = rf"{_NAME}(?!\s*+:)(?:\s*+\^\s*+(?=[0-9.]{{1,20}}+(?![0-9.eE])){NUMBER})?"
_PRODUCT = rf"(?>{_FACTOR}(?:\s*+\*?\s*+{_FACTOR}){{0,{MAX_DEGREE}}})"
_RELATION = r"(?>[<>=]=|=[<>]|[<>=])"

_SENSE = re.compile(r"\s*+(min|max)(?:imi[sz]e|imum)?(?![^\s:]):?", re.IGNORECASE)
_SECTION = re.compile(
    r"\n[^\S\n]*+(?:(?P<rows>subject[ \t]++to\b:?|such[ \t]++that\b:?|s\.t\.:?)|(?:(?P<short_rows>st\.?)"
    r"|(?P<unsupported>semi-continuous|semi-?integers?|semis?|sos[12]?|pwl(?:obj)?"
    r"|general[ \t]++constraints?|gencons|lazy[ \t]++constraints|user[ \t]++cuts)"
    r"|(?P<bounds>bounds?)|(?P<binary>binary|binaries|bin)|(?P<integer>generals?|gen|integers?)|(?P<end>end))"
    r"(?!\S)(?![^\S\n]*+(?:[:<>=*^+]|-\s|free\b)))",
    re.IGNORECASE,
)
_LABEL = re.compile(r"\s*+[^\s:<>=+*^]++[^\S\n]*+:")
_TERM = re.compile(rf"\s*+((?>(?:[-+]\s*+){{0,2}}))(?:(\[)|(?:({NUMBER})(?:\s*+\*(?=\s*+{_NAME}))?\s*+)?({_PRODUCT})?)")
_CLOSE = re.compile(r"\s*+\](\s*+/\s*+2(?:\.0*)?(?![0-9.eE]))?")
_COMPARISON = re.compile(rf"\s*+({_RELATION})")
_VALUE = re.compile(rf"\s*+([-+]?)\s*+({NUMBER}|inf(?:inity)?(?!{_LETTER}))", re.IGNORECASE)
_ROW_END = re.compile(rf"[^\S\n]*+(?:\n|\Z)|(?=\s{_LABEL.pattern})")
_VARIABLE = re.compile(rf"\s*+({_NAME})")
_FREE = re.compile(r"\s++free(?!\S)", re.IGNORECASE)
_FACTORS = re.compile(rf"{_NAME}(?:\s*+\^\s*+{NUMBER})?")
_NOTHING_MORE = re.compile(r"\s*+\Z")
_INDICATOR = re.compile(r"\s*+<?->")


def read(source: Source, any_degree: bool = False) -> WrittenProblem:
    parser = _Parser(source.without(r"\\.*"), any_degree)
    with parser.source.placing(lambda: parser.mark):
        parser.sections()
    return parser.builder.problem()


class _Parser:
    """Reads from `position` up to `stop`, the end of the current section."""

    def __init__(self, source: Source, any_degree: bool) -> None:
        self.source, self.text, self.any_degree = source, source.text, any_degree
        self.builder = Builder(source.name, default_lower=0.0)
        self.position, self.stop, self.mark = 0, len(source.text), 0
        self._powers = Powers(self._symbol)

    def sections(self) -> None:
        self.builder.sense = "min" if self._expect(_SENSE, "'Minimize' or 'Maximize'")[1].lower() == "min" else "max"
        headings = []
        for heading in _SECTION.finditer(self.text, self.position):
            headings.append(heading)
            if heading.lastgroup == "end":
                break
        else:
            raise self.source.error(len(self.text), "'End' is missing; the file may be cut short")
        self.stop = headings[0].start()
        self._objective()
        for heading, following in pairwise(headings):
            self.position, self.stop = heading.end(), following.start()
            while not self._take(_NOTHING_MORE):
                self._entry(heading)
        self.position, self.stop = headings[-1].end(), len(self.text)
        self._expect(_NOTHING_MORE, "nothing after 'End'")

    def _entry(self, heading: re.Match[str]) -> None:
        section = heading.lastgroup or ""
        if section == "unsupported":
            raise self.source.error(heading.start(section), f"the section {quote(heading[section])} is not supported")
        if section == "bounds":
            self._bound()
        elif section in ("binary", "integer"):
            symbol = self._variable()
            if self.builder.domains[symbol] != BINARY:
                self.builder.domains[symbol] = BINARY if section == "binary" else INTEGER
        else:
            self._row()

    def _objective(self) -> None:
        if self._take(re.compile(r"\s*+multi-objectives?", re.IGNORECASE)):
            raise self.source.error(self.position - 1, "multi-objective problems are not supported")
        self._take(_LABEL)
        self.builder.objective = self._sum(in_objective=True)
        self._expect(_NOTHING_MORE, "'+', '-' or 'Subject To'")

    def _row(self) -> None:
        self._take(_LABEL)
        left = self._sum()
        relation = self._relation("'+', '-', '<=', '>=' or '='")
        start = self.position
        if not any(left.degrees) and not (self._take(_VALUE) and self._take(_ROW_END)):  # a range: l <= terms <= u
            self.position = start
            middle = self._sum()
            self.builder.constrain(left, relation, middle)
            if self._relation(f"a second '{relation}'") != relation:
                raise self.source.error(self.position - 1, "the two comparisons of a range must point the same way")
            left, start = middle, self.position
        self.position = start
        value = self._value("a number on the right-hand side")
        if self._take(_INDICATOR):
            raise self.source.error(self.position - 2, "indicator constraints are not supported")
        self._expect(_ROW_END, "the end of the row after its right-hand side")
        if not (math.isinf(value) and relation == ("<=" if value > 0 else ">=")):  # else the row always holds
            self.builder.constrain(left, relation, self.builder.number(value))

    def _sum(self, in_objective: bool = False, in_bracket: bool = False) -> Terms:
        terms, first = Terms(), True
        match, text, stop, add, look_up = (
            _TERM.match,
            self.text,
            self.stop,
            self.builder.add_plain,
            self._powers.__getitem__,
        )
        while term := match(text, self.position, stop):
            signs, bracket, number, product = term.groups()
            if not signs and not (first and (bracket or number or product)):
                break
            first, self.mark, self.position = False, term.end(1), term.end()
            negative = signs.count("-") == 1
            if bracket and not in_bracket:
                terms.extend(self._bracket(in_objective), negative)
                continue
            if not (number or product):
                raise self.source.expected(self.mark, "a number or a variable")
            packed = b"".join(map(look_up, _FACTORS.findall(product))) if product else b""
            if len(packed) > 4 and not (in_bracket or self.any_degree):
                raise Refusal("in an LP file, products and powers belong inside [ ]; or read it as format 'pip'")
            value = float(number) if number else 1.0
            add(terms, -value if negative else value, packed)
        return terms

    def _bracket(self, in_objective: bool) -> Terms:
        terms = self._sum(in_bracket=True)
        if not self._expect(_CLOSE, "'+', '-' or ']'")[1]:
            if in_objective:
                raise self.source.expected(self.position, "'/ 2' after the objective's bracket")
            return terms
        if all(value / 2 * 2 == value for value in terms.coefficients):
            terms.coefficients = array("d", (value / 2 for value in terms.coefficients))
            return terms
        halved = Terms()
        self.builder.add(halved, 0.5, [self.builder.define(terms)])
        return halved

    def _bound(self) -> None:
        if _VALUE.match(self.text, self.position, self.stop):
            value, relation, symbol = self._bound_value(), self._relation("'<=' or '>='"), self._variable()
            self.builder.bound(symbol, _MIRRORED[relation], value)
            if _COMPARISON.match(self.text, self.position, self.stop):
                if self._relation("") != relation:
                    raise self.source.error(self.position - 1, "the two comparisons of a bound must point the same way")
                self.builder.bound(symbol, relation, self._bound_value())
            return
        symbol = self._variable()
        if self._take(_FREE):
            self.builder.lower[symbol], self.builder.upper[symbol] = -math.inf, math.inf
        else:
            self.builder.bound(symbol, self._relation("'<=', '>=', '=' or 'free'"), self._bound_value())

    def _bound_value(self) -> float:
        value = self._value("a number")
        return value if abs(value) < _INFINITE_BOUND else math.copysign(math.inf, value)

    def _value(self, what: str) -> float:
        found = self._expect(_VALUE, what)
        self.mark = found.start(2)
        return float(found[1] + found[2]) if found[2][0] in "iI" else finite(found[1] + found[2])

    def _relation(self, what: str) -> str:
        return _RELATIONS[self._expect(_COMPARISON, what)[1]]

    def _variable(self) -> int:
        found = self._expect(_VARIABLE, "a variable's name")
        self.mark = found.start(1)
        return self._symbol(found[1])

    def _symbol(self, name: str) -> int:
        if name.lower() in ("nan", "inf", "infinity"):
            raise Refusal(f"{quote(name)} is not a finite number")
        if name.startswith("(") or name.count("(") != name.count(")"):
            raise Refusal(f"{quote(name)} is not a name, and round brackets cannot group terms in this format")
        return self.builder.variable(name)

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.position, self.stop)
        if found:
            self.position = found.end()
        return found

    def _expect(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        found = self._take(pattern)
        if not found:
            raise self.source.expected(self.position, what)
        return found
