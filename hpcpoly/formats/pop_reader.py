"""Problem text: `.pop` files, and the expressions on the command line."""

import json
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import ClassVar

from hpcpoly.errors import InputError
from hpcpoly.formats import functions, pop_layout, spelling
from hpcpoly.formats.builder import Builder, bounded
from hpcpoly.formats.doubts import LOOSER_BOUND
from hpcpoly.formats.expressions import plain_term_pattern
from hpcpoly.formats.pop_constraints import MIRRORED, ConstraintParser
from hpcpoly.formats.pop_names import Mentions, NameReview, Place, refuse_ambiguous_numbers
from hpcpoly.formats.pop_syntax import (
    BARE_NAME,
    CONNECTIVES,
    KEYWORD,
    NOT_NUMBERS,
    QUOTED_NAME,
    SUPERSCRIPTS,
    name_fault,
)
from hpcpoly.formats.products import Operand
from hpcpoly.formats.source import NUMBER, Source, quote
from hpcpoly.polynomial.written import BINARY, INTEGER, REAL, SPIN, Sense, WrittenProblem

_DOMAINS = {"binary": BINARY, "spin": SPIN, "integer": INTEGER}
_KEYWORDS = ("min", "max", "subject", "variables", "bounds", "let", *_DOMAINS)
_PROSE = ("in", "for", "if", "where", "with", "over", "mod")
_SPELLINGS = {"^": "**", "-": "− – ‐ ‑", "*": "· ⋅ × ∗ ∙", "/": "÷", "<=": "≤ ⩽ ≦ =<", ">=": "≥ ⩾ ≧ =>", "==": "="}
_PLAIN_NAME = r'(?:[A-Za-z_][A-Za-z0-9_]*+(?:\[[0-9,]++\])?|"[^"\\\n*^]++")'
_NAME_LINE = re.compile(rf"(?>(?:(?:{BARE_NAME}|{QUOTED_NAME})[ \t,]*+)+)(?:[#;\n]|\Z)")
_EXACT = re.compile(r"exact\((-?[0-9]{1,4300})/([1-9][0-9]{0,4299})\)")
_CALL_OF_KEYWORD = re.compile(r"(?i:min|max)[^\S\n]*+(?=\()")
_SYMBOL_ADVICE = {
    "|": "'|' is not supported; write abs(x) for an absolute value, and 'or' between constraints",
    "‖": "write a norm as norm(x, y)",
    "√": "write a root as sqrt(x)",
    "∨": "write 'or' in place of '∨'",
    "∧": "write 'and' in place of '∧'",
    "⪰": "write a matrix inequality as psd [a, b; b, c]",
    "&": "write 'and' in place of '&'",
}
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")


def read(source: Source) -> WrittenProblem:
    parser = _Parser(source.name)
    parser.statements(source, section=None)
    if not parser.has_objective:
        raise source.expected(len(source.text), "'minimize' or 'maximize' and an objective")
    return parser.problem()


def read_options(sense: Sense, objective: Source, constraints: Sequence[Source]) -> WrittenProblem:
    parser = _Parser(objective.name)
    parser.open(objective)
    with objective.placing(lambda: parser.mark):
        parser.objective(sense)
    parser.expect("end", "the end of the objective")
    for source in constraints:
        if not source.text.strip():
            raise source.expected(0, "a constraint")
        parser.statements(source, section="subject")
    return parser.problem()


class _Parser(ConstraintParser):
    """A parser of the statements of problem text."""

    TOKEN = re.compile(
        rf"(?>(?:[\s\u200b\ufeff]++|#[^\n]*+)*)(?:(?P<number>{NUMBER})|{KEYWORD}|(?P<name>{BARE_NAME}|{QUOTED_NAME})"
        rf"|(?P<superscript>⁻?[{SUPERSCRIPTS}]++)|(?P<operator>\*\*|[<>=!]=|=[<>]|.)|(?P<end>\Z))"
    )
    SPELLINGS: ClassVar = {spelling: plain for plain, others in _SPELLINGS.items() for spelling in others.split()}
    NAME_KINDS = ("name", "min", "max")
    PLAIN_TERM = plain_term_pattern(_PLAIN_NAME, r" ?\*? ?")
    PLAIN_TERM_IN_LINE = plain_term_pattern(_PLAIN_NAME, r" ?\*? ?", gap=r"[ \t]", stop=r"\n")

    def __init__(self, name: str) -> None:
        super().__init__(Builder(name))
        self.has_objective = False
        self._sources: list[Source] = []
        self._mentions = Mentions()

    def open(self, source: Source) -> None:
        super().open(source)
        self._sources.append(source)

    def statements(self, source: Source, section: str | None) -> None:
        self.open(source)
        with source.placing(lambda: self.mark):
            while self.kind != "end":
                if self.kind in _KEYWORDS and not (section == "subject" and self._at_extremum()):
                    section = self._keyword_statement() or section
                elif section == "subject":
                    self.constraint()
                    self._end_statement("an operator or the end of the constraint")
                elif section == "bounds":
                    self._bound()
                else:
                    raise self.expected("'subject to'" if self.has_objective else "'minimize' or 'maximize'")
                if self.kind == ",":
                    self._refuse_decimal_comma()
                while self.accept(";") or self.accept(","):
                    pass

    def objective(self, sense: Sense) -> None:
        self.builder.sense, self.builder.objective, self.has_objective = sense, self.sum(), True
        if self.kind in MIRRORED:
            raise self.error(f"the objective cannot hold {quote(self.word)}; constraints go after 'subject to'")
        if self.kind not in ("end", ";", ",", *_KEYWORDS):
            raise self.expected("an operator or 'subject to'")

    def problem(self) -> WrittenProblem:
        refuse_ambiguous_numbers(self._sources, [*self.known, *self.abbreviations])
        problem = self.builder.problem()
        self.require_symmetry(problem.symbols)
        NameReview(problem, self._mentions, self.abbreviations, self.doubts).run(self._sources)
        self.doubts.tell()
        return problem

    def named(self) -> Operand:
        start, word = self.start, self.word
        if word == "exact" and (exact := _EXACT.match(self.text, start)):
            self.seek(exact.end())
            return bounded(Fraction(int(exact[1]), int(exact[2])))
        if self.kind != "name" and not _CALL_OF_KEYWORD.match(self.text, start):
            raise self.expected("a number, a variable or '('")
        if word.lower() in functions.OF_PROBLEM_TEXT:
            self.advance()
            if self.kind == "(" and not self.on_new_line:
                return self.call(functions.OF_PROBLEM_TEXT[word.lower()], word, start)
            self.seek(start)
        was_known = word in self.abbreviations or word in self.known
        if word in self.abbreviations:
            symbol = self.abbreviations[word]
            self.advance()
        elif word in self.known:
            symbol = self.known[word]
            self.advance()
        else:
            symbol = self.known[word] = self._variable(self._mentions.used)
        if self.kind == "(" and not self.on_new_line and not word.endswith("]"):
            raise self.source.error(start, _not_a_function(word, was_known))
        return [symbol]

    def implies_product(self) -> bool:
        if self.kind == "/" and self.previous == "exponent":
            self.doubt(self.start - 1, pop_layout.root(self.text, self.start - 1))
        if (self.kind not in ("name", "(") and not self._at_extremum()) or self.on_new_line:
            return False
        if self.word.lower() in CONNECTIVES and self.start > self.previous_end:
            return False
        if self.word.lower() in _PROSE and self.start > self.previous_end:
            raise self.error(f"{quote(self.word)} is not supported; write one comparison or declaration a line")
        # Two bare words may be `sin x` or a misspelt keyword.
        if self.previous == "name" and self.kind != "(" and self.text[self.previous_end - 1] != "]":
            raise self.error(f"an operator is missing before {quote(self.word)}; for a product, write '*'")
        if self.previous == "number" and self.start == self.previous_end and re.match("_[0-9]", self.word):
            raise self.error("a number cannot hold '_'")
        if self.previous == "exponent" and self.start == self.previous_end and re.match("_[0-9]|[₀-₉]", self.word):
            raise self.error("an index must come before the power, as in x_1^2")
        if self.kind == "(":
            self.doubt(self.start, pop_layout.label_at_end(self.text, self.start))
        return True

    def expected(self, what: str) -> InputError:
        self._refuse_decimal_comma()
        if self.kind in ("<", ">"):
            return self.error(f"strict inequalities are not supported; write '{self.kind}='")
        if self.kind == "[" and self.text[: self.previous_end].lower().endswith("psd"):
            return self.error("a matrix inequality must start a constraint, after 'subject to'")
        if self.kind in ("!=", "≠"):
            return self.error("'not equal' constraints are not supported")
        if self.kind in _SYMBOL_ADVICE:
            return self.error(_SYMBOL_ADVICE[self.kind])
        if self.kind == "name" and self.word.lower() in CONNECTIVES and not what.startswith("an operator, '<='"):
            return self.error(
                f"{quote(self.word)} can only join comparisons after 'subject to', as in x <= 1 or y <= 1"
            )
        if self.kind in _KEYWORDS:
            return self.error(f"expected {what}, but found the keyword {quote(self.word)}")
        return super().expected(what)

    def _keyword_statement(self) -> str | None:
        """Returns the section that the keyword opens, if it opens one."""
        keyword = self.kind
        if keyword in ("min", "max") and self.has_objective:
            raise self.error(f"{quote(self.word)} starts a second objective, and a problem has only one")
        self.advance()
        self.accept(":")
        if keyword in ("subject", "bounds"):
            if keyword == "subject" and self.kind == "end":
                raise self.expected("a constraint")
            return keyword
        if keyword in ("min", "max"):
            self.objective("min" if keyword == "min" else "max")
        elif keyword == "let":
            self._abbreviation()
        else:
            self._declaration(_DOMAINS.get(keyword))
        return None

    def _at_extremum(self) -> bool:
        """Whether this `min` or `max` is the function, in a place where it could also start the objective."""
        call = self.kind in ("min", "max") and _CALL_OF_KEYWORD.match(self.text, self.start)
        return bool(call and pop_layout.holds_arguments(self.text, call.end()))

    def _bound(self) -> None:
        begin, places = self.start, self._mentions.bounded
        if self.kind == "name" and self.word.lower() not in NOT_NUMBERS:
            symbol, relation = self._variable(places), self._relation()
            self._set_bound(symbol, relation, self.bound_value())
            self.compared(begin, begin, relation, (True, False))
        else:
            value, relation, symbol = self.bound_value(), self._relation(), self._variable(places)
            self._set_bound(symbol, MIRRORED[relation], value)
            if self.kind == relation != "==":
                self._set_bound(symbol, self._relation(), self.bound_value())
            else:
                self.compared(begin, begin, relation, (False, True))
        self._end_statement("the end of the bound (other constraints go after 'subject to')")

    def _set_bound(self, symbol: int, relation: str, value: float) -> None:
        if self.builder.loosens(symbol, relation, value):
            self.doubt(self.mark, LOOSER_BOUND)
        self.builder.bound(symbol, relation, value)

    def _relation(self) -> str:
        relation = self.kind
        if relation not in MIRRORED:
            raise self.expected("'<=', '>=' or '==' in a bound (other constraints go after 'subject to')")
        self.advance()
        return relation

    def _declaration(self, domain: int | None) -> None:
        while True:
            name = self._name()
            symbol = self.builder.variable(name)
            if domain is None:
                self._mentions.listed.add(name)
            else:
                if self.builder.domains[symbol] not in (REAL, domain):
                    raise self.error(f"{quote(name)} is already declared as another kind of variable")
                self.builder.domains[symbol] = domain
                self._mentions.declared.setdefault(name, (self.source, self.start))
            self.advance()
            self.accept(",")
            if self.kind != "name" or (self.on_new_line and not _NAME_LINE.match(self.text, self.start)):
                return self._end_statement("a variable's name")

    def _abbreviation(self) -> None:
        start, word = self.start, self.word
        if self._name() in self.builder.symbols:
            raise self.error(f"{quote(word)} is already a variable; 'let' must come before its first use")
        self.advance()
        self.expect("==", "'='")
        is_exact = _EXACT.match(self.text, self.start)
        if is_exact and self.text.startswith("\n", is_exact.end()):
            self.mark = self.start
            value = self.named()
            assert isinstance(value, Fraction)
            self.abbreviations[word] = self.builder.constant(value)
        else:
            self.abbreviations[word] = self.builder.abbreviate(self.sum(in_line=True))
        if word in self.known:
            raise self.source.error(start, f"{quote(word)} is used in its own definition")
        self._end_statement("an operator or the end of the line")

    def _end_statement(self, what: str) -> None:
        if self.kind not in ("end", ";", ",", *_KEYWORDS) and not self.on_new_line:
            raise self.expected(what)

    def _variable(self, first_places: dict[str, Place]) -> int:
        name = self._name()
        first_places.setdefault(name, (self.source, self.start))
        self.advance()
        return self.builder.variable(name)

    def _name(self) -> str:
        """The variable's name that the current token spells."""
        if self.kind != "name":
            raise self.expected("a variable's name")
        if self.word.lower() in NOT_NUMBERS:
            raise self.error(f"{quote(self.word)} is not a finite number")
        if self.word in self.abbreviations:
            raise self.error(f"{quote(self.word)} is already defined by 'let'")
        if not self.word.startswith('"'):
            return "".join(self.word.split())
        try:
            name = str(json.loads(self.word))
        except ValueError:
            raise self.error("a quoted name must be a valid JSON string") from None
        if fault := name_fault(name):
            raise self.error(fault)
        return name

    def _refuse_decimal_comma(self) -> None:
        if self.previous != "name":
            self.refuse_decimal_comma(self.start)

    def refuse_decimal_comma(self, position: int) -> None:
        if position and _DECIMAL_COMMA.match(self.text, position - 1):
            cause = "a comma between digits is ambiguous; write 1.5 or 1500, or put a blank after the comma"
            raise self.source.error(position, cause)


def _not_a_function(word: str, is_variable: bool) -> str:
    if word.lower() in CONNECTIVES and not is_variable:
        return f"{quote(word)} must stand between two comparisons, with a blank before it"
    if is_variable or not spelling.is_function(word):
        known = ", ".join(functions.OF_PROBLEM_TEXT)
        return f"the function {quote(word)} is not supported (only {known}); for a product, put '*' before the bracket"
    return functions.unknown(word, list(functions.OF_PROBLEM_TEXT))
