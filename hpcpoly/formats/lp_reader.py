"""CPLEX LP files, as people, Gurobi, CPLEX, JuMP, Pyomo and SCIP write them."""

import math
import re
from array import array
from collections.abc import Sequence

from hpcpoly import stopping
from hpcpoly.formats import algebra, discrete, origin
from hpcpoly.formats.algebra import Comparison
from hpcpoly.formats.builder import Builder, Powers, Terms
from hpcpoly.formats.doubts import LOOSER_BOUND, Doubts
from hpcpoly.formats.fields import INFINITE, as_bound
from hpcpoly.formats.lp_names import Names
from hpcpoly.formats.lp_sections import LISTS, Heading, sections
from hpcpoly.formats.lp_syntax import syntax
from hpcpoly.formats.source import Refusal, Source, finite, quote
from hpcpoly.polynomial.written import BINARY, INTEGER, WrittenProblem

_RELATIONS = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "==", "==": "=="}
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}

_SENSE = re.compile(r"\s*+(min|max)(?:imi[sz]e|imum)?(?![^\s:]):?", re.IGNORECASE)
_CLOSE = re.compile(r"\s*+\](\s*+/\s*+2(?:\.0*)?(?![0-9.eE]))?")
_COMPARISON = re.compile(r"\s*+((?>[<>=]=|=[<>]|[<>=]))")
_FREE = re.compile(r"\s++free(?!\S)", re.IGNORECASE)
_NOTHING_MORE = re.compile(r"\s*+\Z")
_ARROW = re.compile(r"\s*+(<?->|<-)")
_SET = re.compile(r"\s*+(?:[^\s:]++\s*+:(?!:)\s*+)?([Ss][0-9])\s*+::")
_COLON = re.compile(r"\s*+:")
_LAZINESS = re.compile(r"[ \t]++[123][ \t]*+(?=\n\s*+[^\s:]++:)")
_REAL_EXPONENT = re.compile(r"\^\s*+(?:-|[0-9]*+\.)")
_SEPARATOR = re.compile(r"\s*+[,;](?!\S)")
_OPEN_SIDE = re.compile(r"\s*+(?:-\s*+inf(?:inity)?\s*+<=?|\+?\s*+inf(?:inity)?\s*+>=?)", re.IGNORECASE)
_HEADING_AS_LABEL = re.compile(r"\s*+(bounds?):(?=[^\S\n]*+\n)", re.IGNORECASE)


def read(source: Source, any_degree: bool = False) -> WrittenProblem:
    origin.refuse_rows_left_out(source)
    from_gurobi, counted = origin.is_from_gurobi(source), origin.variables_counted_by_scip(source)
    spaced = from_gurobi or origin.is_from_scip(source)
    plain = source.without(r"\\(?<!\S\\).*" if spaced else r"\\.*")
    parser = _Parser(plain, any_degree and not from_gurobi, spaced, from_gurobi)
    with plain.placing(lambda: parser.mark):
        parser.sections()
    problem = parser.builder.problem()
    parser.names.review(problem, products=parser.any_degree)
    if counted is not None and problem.visible > counted:
        doubt = f"SCIP counted {counted} variables, but {problem.visible} were read; a name must not hold blanks"
        parser.doubts.add(source, 0, doubt)
    parser.doubts.tell()
    return problem


class _Parser:
    """A parser of the sections of an LP file. Reads from `position` up to `stop`, the end of the current section."""

    def __init__(self, source: Source, any_degree: bool, spaced: bool, from_gurobi: bool) -> None:
        self.source, self.text, self.any_degree = source, source.text, any_degree
        self.builder, self.doubts = Builder(source.name, default_lower=0.0), Doubts()
        self.position, self.stop, self.mark = 0, len(source.text), 0
        self._spaced, self._from_gurobi, self._syntax = spaced, from_gurobi, syntax(spaced)
        self.names = Names(source, self.builder, self.doubts, spaced)
        self._powers = Powers(lambda name: self.names.used(name, self.mark))
        self._negative_uppers: dict[int, int] = {}  # to their places
        self._semi_continuous: dict[int, None] = {}
        self._indicators: dict[str, int] = {}  # to their first places
        self._ordered_sets: list[tuple[discrete.OrderedSet, int]] = []

    def sections(self) -> None:
        self.builder.sense = "min" if self._expect(_SENSE, "'Minimize' or 'Maximize'")[1].lower() == "min" else "max"
        for heading, stop in sections(self.source, self.position, self.builder.symbols, self._spaced):
            self.position, self.stop = heading.end, stop
            if heading.kind == "objective":
                self._objective()
            elif heading.kind == "end":
                self._expect(_NOTHING_MORE, "nothing after 'End'")
            elif heading.word.lower().startswith("lazy"):
                self._take(_LAZINESS)
            while not self._take(_NOTHING_MORE):
                self._entry(heading)
        for symbol, position in self._negative_uppers.items():
            if self.builder.upper[symbol] < self.builder.lower[symbol] == 0:
                self.doubts.add(
                    self.source, position, "no value meets this bound, since the lower bound is 0 by default"
                )
        self._impose_choices()

    def _impose_choices(self) -> None:
        """Once all bounds and domains are known. These constraints come after the rows."""
        for symbol in self._semi_continuous:
            algebra.make_semi_continuous(self.builder, symbol)
        for name, position in self._indicators.items():
            self.mark = position
            discrete.require_binary(self.builder, name)
        for members, position in self._ordered_sets:
            self.mark = position
            members.impose(self.builder)

    def _entry(self, heading: Heading) -> None:
        if heading.kind == "unsupported":
            raise self.source.error(heading.start, f"the section {quote(heading.word)} is not supported")
        if heading.kind == "bounds":
            self._bound()
        elif heading.kind == "sos":
            self._ordered_set()
        elif heading.kind in LISTS:
            for symbol in self.names.listed(self._name(), self.mark):
                if heading.kind.startswith("semi"):
                    self._semi_continuous[symbol] = None
                if heading.kind != "semi" and self.builder.domains[symbol] != BINARY:
                    self.builder.domains[symbol] = BINARY if heading.kind == "binary" else INTEGER
            self._take(_SEPARATOR)
        else:
            # A cut only restates what the other rows imply.
            self._row(binding=heading.kind == "rows")

    def _objective(self) -> None:
        if self._take(re.compile(r"\s*+multi-objectives?", re.IGNORECASE)):
            raise self.source.error(self.position - 1, "multi-objective problems are not supported")
        self._take(self._syntax.label)
        self.builder.objective = self._sum(in_objective=True)
        self._expect(_NOTHING_MORE, "'+', '-' or 'Subject To'")

    def _row(self, binding: bool) -> None:
        if label := _HEADING_AS_LABEL.match(self.text, self.position, self.stop):
            doubt = f"{quote(label[1])} is read as a row's name; the heading takes no colon"
            self.doubts.add(self.source, label.start(1), doubt)
        self._take(self._syntax.label)
        start, comparisons = self.position, self._comparisons()
        condition = None
        if arrow := self._take(_ARROW):
            condition, comparisons = self._condition(start, arrow), self._comparisons()
        self._expect(self._syntax.row_end, "the end of the row after its right-hand side")
        for comparison in comparisons if binding else ():
            if condition:
                algebra.indicate(self.builder, *condition, comparison)
            else:
                self.builder.constrain(*comparison)

    def _condition(self, start: int, arrow: re.Match[str]) -> tuple[int, int]:
        """The variable and the value in `b = 1 ->`, which is read again from `start`."""
        if arrow[1] != "->":
            cause = f"indicator constraints with {quote(arrow[1])} are not supported, {discrete.ONLY_IMPLICATIONS}"
            raise self.source.error(arrow.start(1), cause)
        self.position = start
        name = self._take(self._syntax.variable)
        relation = self._take(_COMPARISON)
        if not (name and relation and _RELATIONS[relation[1]] == "==" and (value := self._value("0 or 1")) in (0, 1)):
            raise self.source.error(arrow.start(1), "an indicator constraint starts as 'b = 1 ->' or 'b = 0 ->'")
        self.position = arrow.end()
        self._indicators.setdefault(name[1], name.start(1))
        return self.builder.symbols[name[1]], int(value)

    def _comparisons(self) -> list[Comparison]:
        """One for each side of a row, unless that side is infinite."""
        words, comparisons = self._syntax, []
        self._take(_OPEN_SIDE)
        left = self._sum()
        relation = self._relation("'+', '-', '<=', '>=' or '='")
        start = self.position
        if not any(left.degrees) and not (self._take(words.value) and self._take(words.row_end)):  # l <= terms <= u
            self.position = start
            middle = self._sum()
            comparisons.append(Comparison(left, relation, middle))
            if self._relation(f"a second '{relation}'") != relation:
                raise self.source.error(self.position - 1, "the two comparisons of a range must point the same way")
            left, start = middle, self.position
        self.position = start
        value = self._value("a number on the right-hand side")
        is_infinite = abs(value) >= (INFINITE if self._spaced else math.inf)
        if not (is_infinite and relation == ("<=" if value > 0 else ">=")):  # else the row always holds
            comparisons.append(Comparison(left, relation, self.builder.number(value)))
        return comparisons

    def _ordered_set(self) -> None:
        self.mark = self._expect(_SET, "'S1::' or 'S2::' to start a set").start(1)
        members = discrete.OrderedSet(self.text[self.mark : self.mark + 2])
        self._ordered_sets.append((members, self.mark))
        while not (_SET.match(self.text, self.position, self.stop) or self._take(_NOTHING_MORE)):
            symbol = self.names.member(self._name(), self.mark)
            self._expect(_COLON, "':' and a weight")
            members.add(symbol, self._value("a weight"))
            self._take(_SEPARATOR)

    def _sum(self, in_objective: bool = False, in_bracket: bool = False) -> Terms:
        terms, first = Terms(), True
        match, factors, look_up = self._syntax.term.match, self._syntax.factors.findall, self._powers.__getitem__
        text, stop, add = self.text, self.stop, self.builder.add_plain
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
            value = float(number) if number else 1.0
            if product and self.any_degree and "^" in product and _REAL_EXPONENT.search(product):
                symbols = [symbol for factor in factors(product) for symbol in self._real_power(factor)]
                self.builder.add(terms, -value if negative else value, symbols)
                continue
            packed = b"".join(map(look_up, factors(product))) if product else b""
            if len(packed) > 4 and not (in_bracket or self.any_degree):
                raise Refusal("in an LP file, products and powers belong inside [ ]; or read it as format 'pip'")
            if len(packed) == 4 and in_bracket:
                doubt = f"{quote(product)} is read as one variable, though it stands in [ ]; for a product, write '*'"
                self.doubts.add(self.source, term.start(4), doubt)
            elif not product and self._from_gurobi and not in_objective:
                self.doubts.add(
                    self.source, self.mark, f"{quote(number)} is read as a number, not as a variable's name"
                )
            add(terms, -value if negative else value, packed)
        return terms

    def _real_power(self, factor: str) -> Sequence[int]:
        """SCIP writes fractional and negative exponents in PIP files."""
        name, caret, exponent = factor.rpartition("^")
        if not caret or "]" in exponent:  # an index may hold a caret
            name, exponent = factor, "1"
        base = algebra.symbol(self.builder, self.names.used(name.strip(), self.mark))
        return algebra.power(self.builder, base, float(exponent)).factors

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
        if self._syntax.value.match(self.text, self.position, self.stop):
            value, relation = self._bound_value(), self._relation("'<=' or '>='")
            symbol = self.names.bounded(self._name(), self.mark)
            self._set_bound(symbol, _MIRRORED[relation], value)
            if _COMPARISON.match(self.text, self.position, self.stop):
                if self._relation("") != relation:
                    raise self.source.error(self.position - 1, "the two comparisons of a bound must point the same way")
                self._set_bound(symbol, relation, self._bound_value())
            return
        symbol = self.names.bounded(self._name(), self.mark)
        if self._take(_FREE):
            self._set_bound(symbol, ">=", -math.inf)
            self._set_bound(symbol, "<=", math.inf)
        else:
            self._set_bound(symbol, self._relation("'<=', '>=', '=' or 'free'"), self._bound_value())

    def _set_bound(self, symbol: int, relation: str, value: float) -> None:
        if self.builder.loosens(symbol, relation, value):
            self.doubts.add(self.source, self.mark, LOOSER_BOUND)
        if relation == "<=" and value < 0:
            self._negative_uppers[symbol] = self.mark
        self.builder.bound(symbol, relation, value)

    def _bound_value(self) -> float:
        return as_bound(self._value("a number"))

    def _value(self, what: str) -> float:
        found = self._expect(self._syntax.value, what)
        self.mark = found.start(2)
        return float(found[1] + found[2]) if found[2][0] in "iI" else finite(found[1] + found[2])

    def _relation(self, what: str) -> str:
        return _RELATIONS[self._expect(_COMPARISON, what)[1]]

    def _name(self) -> str:
        found = self._expect(self._syntax.variable, "a variable's name")
        self.mark = found.start(1)
        return found[1]

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        stopping.check()
        found = pattern.match(self.text, self.position, self.stop)
        if found:
            self.position = found.end()
        return found

    def _expect(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        found = self._take(pattern)
        if not found:
            raise self.source.expected(self.position, what)
        return found
