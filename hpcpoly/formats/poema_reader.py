"""POEMA JSON files of type `polynomial`.

`json.loads` would hold every term as Python objects at once, and could not say on which line a fault lies. So the
outer levels are walked here, and `json` decodes one term or one setting at a time.
"""

import json
import math
import re
import sys
from array import array
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from hpcpoly import stopping
from hpcpoly.errors import TooLargeError
from hpcpoly.formats import limits
from hpcpoly.formats.builder import Builder, Terms, check_degree, whole_exponent
from hpcpoly.formats.doubts import Doubts
from hpcpoly.formats.source import Refusal, Source, quote
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.written import WrittenProblem

_SETS = {"=0": "==", "==0": "==", ">=0": ">=", "<=0": "<="}
_SENSES = {"inf": "min", "min": "min", "sup": "max", "max": "max"}
_METADATA = ("name", "author", "authors", "doc", "version", "uuid", "keywords", "references", "source", "license")
_COEFFICIENT_TYPE = re.compile(r"(?:rational\{)?(?:u?int[0-9]*|bigint|(?:big)?float[0-9]*|real|double|rational)\}?")
_SETTING = re.compile("sense|set|goal|direction|domain|integer|binary|(?:min|max)(?:imi[sz]e)?|lower|upper|bounds?")
_OTHER_TYPE = re.compile(r'"type"\s*+:\s*+"(sdp\w*|moment)"')
_PUNCTUATION = re.compile(r"\s*+(.?)\s*+")
_TERM_FORMS = "a term must be [c], [c, exponents] or [c, exponents, indices]"


def read(source: Source) -> WrittenProblem:
    # The type may be stated after the parts whose layout it decides.
    if other := _OTHER_TYPE.search(source.text):
        raise source.error(other.start(1), _wrong_type(other[1]))
    parser = _Parser(source)
    with source.placing(lambda: parser.mark):
        parser.document()
    parser.doubts.tell()
    return parser.builder.problem()


def _wrong_type(kind: object) -> str:
    return f"the type {quote(str(kind))} is not a polynomial problem; only 'polynomial' is read"


class _Parser:
    """A parser of POEMA's JSON, which keeps its place in the text for error messages."""

    def __init__(self, source: Source) -> None:
        self.source, self.text, self.builder = source, source.text, Builder(source.name)
        self.position = self.mark = 0
        self.doubts = Doubts()
        self._decode = json.JSONDecoder().raw_decode
        # The variables may be listed last, so what the terms assume about them is checked at the end.
        self._highest_index = (0, 0)  # and its position
        self._dense_lengths: dict[int, int] = {}  # to a position

    def document(self) -> None:
        settings: dict[str, tuple[Any, int]] = {}
        for key in self._members():
            start = self.position
            if key == "objective":
                self._objective()
            elif key == "constraints":
                for _ in self._items("[", "]"):
                    self._constraint()
            else:
                value = self._value()
                settings[key] = value, start
                if key == "type" and str(value).strip().lower() != "polynomial":
                    raise Refusal(_wrong_type(value))
                if isinstance(value, list | dict) and key not in ("variables", *_METADATA):
                    raise Refusal(f"the key {quote(key)} is not supported")
                if _SETTING.fullmatch(key):
                    self.doubts.add(
                        self.source, start, f"the key {quote(key)} is not part of the format, and is ignored"
                    )
        if self.position < len(self.text):
            raise self.source.expected(self.position, "the end of the file")
        if "type" not in settings or not settings.keys() & {"nvar", "variables"}:
            raise self.source.error(0, "a POEMA file needs the keys 'type', and 'nvar' or 'variables'")
        self._declare(*settings.get("variables", (None, 0)), *settings.get("nvar", (None, 0)))

    def _declare(self, names: Any, names_at: int, count: Any, count_at: int) -> None:
        self.mark, count = count_at, _as_whole(count)
        if (count is not None or names is None) and (type(count) is not int or count < 0):
            raise Refusal("'nvar' must be a whole number")
        if names is None:
            if (count := count or 0) > limits.MAX_DECLARED_VARIABLES:
                raise Refusal(f"'nvar' exceeds the limit of {limits.MAX_DECLARED_VARIABLES:,}", TooLargeError)
            names = [f"x{number}" for number in range(1, count + 1)]
        if not isinstance(names, list) or not all(
            isinstance(name, str) and name.isprintable() and name for name in names
        ):
            raise self.source.error(names_at, "'variables' must be a list of names")
        if count not in (None, len(names)):
            raise Refusal(f"'nvar' differs from the {len(names)} names in 'variables'")
        for number, name in enumerate(names, 1):
            if self.builder.variable(name) != number:
                raise self.source.error(names_at, f"the variable {quote(name)} is listed twice")
        for length, position in self._dense_lengths.items():
            if length != len(names):
                raise self.source.error(position, f"this term has {length} exponents for {len(names)} variables")
        index, self.mark = self._highest_index
        if index > len(names):
            raise Refusal(f"this term uses variable {index}, but there are {len(names)}")

    def _objective(self) -> None:
        where, self.builder.objective = self._set_and_polynomial()
        sense = _SENSES.get(str(where).lower())
        if sense is None:
            raise Refusal(f"the objective's set must be 'inf' or 'sup', not {quote(str(where))}")
        self.builder.sense = "min" if sense == "min" else "max"

    def _constraint(self) -> None:
        where, terms = self._set_and_polynomial()
        if isinstance(where, str) and (relation := _SETS.get(where.replace(" ", ""))):
            self.builder.constrain(terms, relation, Terms())
            return
        if isinstance(where, str) and re.fullmatch(r"\[[^\[\]]{1,100}\]", where):
            with suppress(ValueError):
                where = [float(side) for side in where[1:-1].split(",")]
        if not (isinstance(where, list) and len(where) == 2):
            raise Refusal(f"the set {quote(str(where))} is not supported; it must be =0, >=0, <=0 or [a, b]")
        for relation, side, open_side in ((">=", where[0], -math.inf), ("<=", where[1], math.inf)):
            if side != open_side:
                self.builder.constrain(terms, relation, self.builder.number(_double(side)))

    def _set_and_polynomial(self) -> tuple[Any, Terms]:
        """Leaves the mark on the set."""
        start = set_at = self.position
        where = terms = None
        for key in self._members():
            if key == "set":
                set_at, where = self.position, self._value()
            elif key == "polynomial":
                terms = self._polynomial()
            else:
                self._metadata(key)
        if where is None or terms is None:
            raise self.source.error(start, "expected an object with the keys 'set' and 'polynomial'")
        self.mark = set_at
        return where, terms

    def _polynomial(self) -> Terms:
        start, terms = self.position, None
        for key in self._members():
            if key == "terms":
                terms = Terms()
                for _ in self._items("[", "]"):
                    self._term(terms, self._value())
            elif key == "coeftype":
                if not _COEFFICIENT_TYPE.fullmatch((kind := str(self._value())).lower()):
                    raise Refusal(f"coefficients of type {quote(kind)} are not supported")
            else:
                self._metadata(key)
        if terms is None:
            raise self.source.error(start, "this polynomial has no 'terms'")
        return terms

    def _metadata(self, key: str) -> None:
        if key not in ("nvar", "degree", *_METADATA):
            raise Refusal(f"the key {quote(key)} is not supported")
        self._value()

    def _term(self, terms: Terms, term: Any) -> None:
        match term:
            case [coefficient, list(exponents), list(indices)] if len(exponents) == len(indices):
                pass
            case [coefficient, list(exponents)]:
                indices = list(range(1, len(exponents) + 1))
                self._dense_lengths.setdefault(len(exponents), self.mark)
            case [coefficient]:
                exponents = indices = []
            case _:
                raise Refusal(_TERM_FORMS)
        factors: list[int] = []
        for exponent, index in zip(exponents, indices, strict=True):
            if type(index := _as_whole(index)) is not int or not 0 < index < 2**31:
                raise Refusal(f"a variable's index must be a whole number from 1 up, not {quote(json.dumps(index))}")
            if index > self._highest_index[0]:
                self._highest_index = index, self.mark
            if type(exponent) is not int or not 0 <= exponent <= MAX_DEGREE - len(factors):
                exponent = whole_exponent(Fraction(_double(exponent)))
                check_degree(len(factors) + exponent, 0)
            factors += [index] * exponent
        self.builder.add_plain(terms, _double(coefficient), array("i", factors).tobytes())

    def _members(self) -> Iterator[str]:
        """Each key of an object, in lower case. The caller reads its value."""
        seen = set()
        for _ in self._items("{", "}"):
            key = self._value()
            if not isinstance(key, str):
                raise self.source.expected(self.mark, "a key in quotes")
            if key.lower() in seen:
                raise Refusal(f"the key {quote(key)} appears twice")
            seen.add(key.lower())
            self._punctuation(":")
            yield key.lower()

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._punctuation(opening)
        if self.text.startswith(closing, self.position):
            self._punctuation(closing)
            return
        yield
        while self._punctuation(",", closing) == ",":
            yield

    def _punctuation(self, *allowed: str) -> str:
        found = _PUNCTUATION.match(self.text, self.position)
        if not found or found[1] not in allowed:
            raise self.source.expected(self.position, " or ".join(map(repr, allowed)))
        self.position = found.end()
        return found[1]

    def _value(self) -> Any:
        stopping.check()
        self.mark = self.position
        try:
            value, self.position = self._decode(self.text, self.position)
        except json.JSONDecodeError as error:
            raise self.source.error(error.pos, f"this is not valid JSON ({error.msg.removesuffix(' at')})") from None
        except ValueError:
            raise Refusal("a number here has too many digits") from None
        except RecursionError:
            raise Refusal("the brackets here are nested too deeply", TooLargeError) from None
        return value


def _as_whole(value: Any) -> Any:
    """Some programs write 2 as 2.0."""
    return int(value) if type(value) is float and value.is_integer() else value


def _double(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise Refusal(f"expected a finite number, but found {quote(json.dumps(value))}")
    return float(value)
