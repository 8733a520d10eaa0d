"""Text being read, and errors that point into it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from hpcpoly import stopping
from hpcpoly.errors import InputError

# Patterns here repeat groups as (?>(?:…)*), because (?:…)*+ is faulty before Python 3.11.5.
NUMBER = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_STRETCH = 1 << 20
_WORD = re.compile(r"\s*+(\S{0,41})")


class Refusal(Exception):
    """A fault found by code that does not know its place in the text. `Source.placing` adds that."""

    def __init__(self, cause: str, kind: type[InputError] = InputError) -> None:
        self.cause, self.kind = cause, kind


@dataclass(frozen=True)
class Source:
    """A text that is being read, and the name by which messages call it."""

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
        return self.rewritten(re.compile(comments, re.MULTILINE), lambda _: "")

    def rewritten(self, pattern: re.Pattern[str], replacement: Callable[[re.Match[str]], str]) -> Source:
        """With every match replaced. The pattern is as for `matches`."""
        pieces: list[str] = []
        done = 0
        for found in self.matches(pattern):
            pieces += (self.text[done : found.start()], replacement(found))
            done = found.end()
        if not done:
            return self
        stopping.reserve(2 * len(self.text) - done)
        return replace(self, text="".join([*pieces, self.text[done:]]))

    def matches(self, pattern: re.Pattern[str], start: int = 0) -> Iterator[re.Match[str]]:
        """Heeds limits and signals as it goes. A match must lie in one line, with the line end before it at most."""
        while start < len(self.text):
            stopping.check()
            stop = self.text.find("\n", start + _STRETCH)
            stop = len(self.text) if stop < 0 else stop
            for found in pattern.finditer(self.text, start, stop):
                stopping.check()
                yield found
            start = stop

    def search(self, pattern: re.Pattern[str], start: int = 0) -> re.Match[str] | None:
        return next(self.matches(pattern, start), None)

    def error(self, position: int, cause: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.place(position)}: {cause}")

    def place(self, position: int) -> str:
        if position >= len(self.text):
            position = len(self.text.rstrip())
        line = self.text.count("\n", 0, position) + 1
        column = position - self.text.rfind("\n", 0, position)
        place = f"column {column}" if self.is_option and line == 1 else f"line {line}, column {column}"
        return f"{self.name}, {place}"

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
