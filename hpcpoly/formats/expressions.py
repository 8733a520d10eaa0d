"""Sums, products, powers and brackets: the grammar that problem text and GAMS share."""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar

from hpcpoly import stopping
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.formats import limits
from hpcpoly.formats.builder import Builder, Powers, Terms, as_double, bounded, check_degree, whole_exponent
from hpcpoly.formats.source import NUMBER, Refusal, Source, finite

# A number, a symbol (as a list of one), or a bracketed sum.
Operand = float | Fraction | list[int] | Terms

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_INFINITIES = ("inf", "infinity", "∞")


def plain_term_pattern(name: str, times: str, gap: str = r"\s", stop: str = "") -> re.Pattern[str]:
    """Matches a whole term such as `- 2.5*x*y^2`, as sign, number and factors. Most terms of large files do."""
    factor = rf"{name}(?:(?:\^|\*\*)[0-9]{{1,2}}+)?"
    product = rf"(?>{factor}(?: ?\* ?{factor}){{0,99}})"
    ending = rf"(?={gap}*+(?:[-+<>=;){stop}]|\Z))"
    body = rf"({NUMBER})?(?:(?(2){times})({product}))?(?(2)|(?(3)|(?!)))"
    return re.compile(rf"{gap}*+([-+]?+){gap}*+{body}{ending}")


@dataclass(slots=True)
class _Product:
    """A term that is being read, held as coefficient · scale · factors.

    The first number stays a double, so that 2/3 and 5/3 share one constant.
    """

    coefficient: float | None = None
    scale: Fraction | int = 1
    factors: list[int] = field(default_factory=list)
    degree: int = 0


class ExpressionParser:
    """The base of the parsers of problem text and GAMS.

    Reads tokens from a source. The current one is `word`, of some `kind`, and lies from `start` to `end`.

    The kinds are number, name, superscript and end; an operator's kind is its plain spelling.
    """

    TOKEN: ClassVar[re.Pattern[str]]
    SPELLINGS: ClassVar[dict[str, str]] = {"**": "^"}
    PLAIN_TERM: ClassVar[re.Pattern[str]]
    PLAIN_TERM_IN_LINE: ClassVar[re.Pattern[str]]

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.known: dict[str, int] = {}  # variables by their spelling in the text
        self._powers = Powers(self.known.__getitem__)
        self._depth = 0

    def open(self, source: Source) -> None:
        self.source, self.text = source, source.text
        self.kind, self.mark = "", 0
        self.seek(0)

    def seek(self, position: int) -> None:
        stopping.check()
        token = self.TOKEN.match(self.text, position)
        assert token and token.lastgroup
        self.previous, self.previous_end, kind = self.kind, position, token.lastgroup
        self.word, (self.start, self.end) = token[kind], token.span(kind)
        self.kind = self.SPELLINGS.get(self.word, self.word) if kind == "operator" else kind

    def advance(self) -> None:
        self.seek(self.end)

    def accept(self, kind: str) -> bool:
        found = self.kind == kind
        if found:
            self.advance()
        return found

    def expect(self, kind: str, what: str = "") -> str:
        word = self.word
        if not self.accept(kind):
            raise self.expected(what or f"'{kind}'")
        return word

    def expected(self, what: str) -> InputError:
        return self.source.expected(self.start, what)

    def error(self, cause: str) -> InputError:
        return self.source.error(self.start, cause)

    @property
    def on_new_line(self) -> bool:
        return self.text.find("\n", self.previous_end, self.start) >= 0

    def named(self) -> Operand:
        """Read the operand that starts with the current name."""
        raise NotImplementedError

    def implies_product(self) -> bool:
        """Whether the current token starts a factor with no `*` before it."""
        return False

    def sum(self, in_line: bool = False) -> Terms:
        """With `in_line`, the sum stops at the first line end where it is complete."""
        terms = Terms()
        while True:
            if not self._plain_terms(terms, in_line):
                self._term(terms, in_line)
            if self.kind not in ("+", "-") or (in_line and self.on_new_line):
                return terms

    def bound_value(self) -> float:
        """A signed number or infinity."""
        sign = self._sign()
        self.mark, word = self.start, self.word
        if word.lower() in _INFINITIES:
            self.advance()
            return sign * math.inf
        return sign * finite(self.expect("number", "a number"))

    def operand(self) -> Operand:
        self.mark = self.start
        if self.kind == "number":
            return finite(self.expect("number"))
        if self.kind == "name":
            return self.named()
        opening = self.start
        self.expect("(", "a number, a variable or '('")
        terms = self.nested_sum()
        if self.kind == "end":
            raise self.source.error(opening, "this '(' is never closed")
        self.expect(")", "an operator or ')'")
        return terms

    def nested_sum(self) -> Terms:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise Refusal(f"brackets are nested more than {limits.MAX_NESTING} deep, which is the limit", TooLargeError)
        terms = self.sum()
        self._depth -= 1
        return terms

    def power_of(self, base: Operand, exponent: Operand) -> Terms:
        product, terms = _Product(), Terms()
        self._multiply(product, base, self._exponent_value(exponent))
        self._add(terms, product, 1)
        return terms

    def _plain_terms(self, terms: Terms, in_line: bool) -> bool:
        """The quick way through a run of plain terms in known variables. Says whether it read any."""
        match = (self.PLAIN_TERM_IN_LINE if in_line else self.PLAIN_TERM).match
        text, position, add, look_up = self.text, self.start, self.builder.add_plain, self._powers.__getitem__
        while term := match(text, position):
            sign, number, product = term.groups()
            try:
                packed = b"".join(map(look_up, product.replace("**", "^").split("*"))) if product else b""
                add(terms, float(sign + (number or "1")), packed)
            except (KeyError, Refusal):  # the general way declares the variable, or places the fault
                break
            position = term.end()
        if position == self.start:
            return False
        self.seek(position)
        return True

    def _term(self, terms: Terms, in_line: bool) -> None:
        sign, product, dividing, first = self._sign(), _Product(), False, True
        term_start = self.start
        while True:
            start = self.start
            operand, exponent = self.operand(), self._exponent(in_line)
            stops = in_line and self.on_new_line
            implied = not stops and self.implies_product()
            last = stops or not (implied or self.kind in ("*", "/"))
            if first and last and exponent == 1 and isinstance(operand, Terms):
                terms.extend(operand, negated=sign < 0)
                return
            self.mark = start
            self._multiply(product, operand, exponent, dividing)
            if last:
                self.mark = term_start
                self._add(terms, product, sign)
                return
            if implied and dividing:
                raise self.error("a product with no '*' after a division is ambiguous; write 1/2*x or use brackets")
            dividing, first = self.kind == "/", False
            if not implied:
                self.advance()
                sign *= self._sign()

    def _sign(self) -> int:
        sign = 1
        while self.kind in ("+", "-"):
            sign = -sign if self.kind == "-" else sign
            self.advance()
        return sign

    def _exponent(self, in_line: bool) -> Fraction | int:
        if self.kind not in ("^", "superscript") or (in_line and self.on_new_line):
            return 1
        if self.kind == "superscript":
            self.mark = self.start
            exponent = self._exponent_value(finite(self.expect("superscript").translate(_SUPERSCRIPTS)))
        else:
            self.advance()
            start, sign = self.start, self._sign()
            operand = self.operand()
            self.mark = start
            exponent = sign * self._exponent_value(operand)
        if self.kind in ("^", "superscript"):
            raise self.error("a power of a power is ambiguous; use brackets")
        self.previous = "exponent"
        return exponent

    def _exponent_value(self, operand: Operand) -> Fraction | int:
        if isinstance(operand, float):
            return int(operand) if operand.is_integer() else Fraction(operand)
        value = self.builder.value_of(operand) if isinstance(operand, Terms) else operand
        if not isinstance(value, Fraction):
            raise Refusal("a variable in an exponent is not polynomial")
        return value

    def _multiply(self, product: _Product, operand: Operand, exponent: Fraction | int, dividing: bool = False) -> None:
        if isinstance(operand, Terms):
            if (value := self.builder.value_of(operand)) is not None:
                double = as_double(value)
                operand = value if double is None else double
            elif len(operand) == 1:
                if operand.coefficients[0] != 1:
                    self._multiply(product, operand.coefficients[0], whole_exponent(exponent))
                operand = list(operand.factors)
            else:
                operand = [self.builder.define(operand)]
        if isinstance(operand, list):
            if dividing:
                raise Refusal("division by a variable is not polynomial")
            power = whole_exponent(exponent)
            product.degree += power * self.builder.degree(operand)
            check_degree(product.degree, len(product.factors) + power * len(operand))
            product.factors += operand * power
        elif product.coefficient is None and exponent == 1 and not dividing and isinstance(operand, float):
            product.coefficient = operand
        else:
            if exponent.denominator != 1:
                raise Refusal("a fractional power of a number is not supported; write its value as a decimal")
            power = -int(exponent) if dividing else int(exponent)
            if power < 0 and operand == 0:
                raise Refusal("division by zero")
            product.scale = bounded(product.scale * bounded(Fraction(operand), power))

    def _add(self, terms: Terms, product: _Product, sign: int) -> None:
        coefficient = 1.0 if product.coefficient is None else product.coefficient
        self.builder.add(terms, sign * coefficient, product.factors, product.scale)
