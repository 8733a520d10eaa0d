"""Text being read, and errors that point into it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from hpcpoly.errors import InputError

# Patterns here repeat groups as (?>(?:…)*), because (?:…)*+ is faulty before Python 3.11.5.
NUMBER = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_WORD = re.compile(r"\s*+(\S{0,41})")


class Refusal(Exception):
    """A fault found by code that does not know its place in the text. `Source.placing` adds that."""

    def __init__(self, cause: str, kind: type[InputError] = InputError) -> None:
        self.cause, self.kind = cause, kind


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    is_option: bool = False

    @staticmethod
    def of(text: str, name: str, is_option: bool = False) -> Source:
        """With plain line ends, and without a byte-order mark or a DOS end-of-file mark."""
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return Source(name, text.lstrip("\ufeff").removesuffix("\x1a"), is_option)

    def without(self, comments: str) -> Source:
        """With every match of a pattern cut out. The pattern must run to a line's end, so that places stay true."""
        return replace(self, text=re.sub(comments, "", self.text, flags=re.MULTILINE))

    def error(self, position: int, cause: str, kind: type[InputError] = InputError) -> InputError:
        if position >= len(self.text):
            position = len(self.text.rstrip())
        line = self.text.count("\n", 0, position) + 1
        column = position - self.text.rfind("\n", 0, position)
        place = f"column {column}" if self.is_option and line == 1 else f"line {line}, column {column}"
        return kind(f"{self.name}, {place}: {cause}")

    def expected(self, position: int, what: str) -> InputError:
        """Says what should have come at or after this position, and what came."""
        found = _WORD.match(self.text, position)
        assert found
        instead = f"found {quote(found[1])}" if found[1] else "the text ends"
        return self.error(found.start(1), f"expected {what}, but {instead}")

    @contextmanager
    def placing(self, position: Callable[[], int]) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise self.error(position(), refusal.cause, refusal.kind) from None


def quote(word: str) -> str:
    """Fit for a one-line message, whatever the word holds."""
    return repr(word if len(word) <= 40 else word[:40] + "…")


def finite(word: str) -> float:
    value = float(word)
    if not math.isfinite(value):
        raise Refusal(f"{quote(word)} is not a finite number in double precision")
    return value
