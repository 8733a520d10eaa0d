"""What the formats that hold one record a line share: their lines, and numbers as Fortran writes them."""

import math
import re
from collections.abc import Iterator

from hpcpoly.formats.source import NUMBER, Refusal, Source, quote

INFINITE = 1e20  # in LP and MPS files, a bound of this size is none
_LINE, _WORD = re.compile(r"[^\n]+"), re.compile(r"\S+")
_REAL = re.compile(rf"[-+]?(?:{NUMBER}|[0-9]+\.?[0-9]*d[-+]?[0-9]+|\.[0-9]+d[-+]?[0-9]+|inf(?:inity)?)", re.I | re.A)


class Lines:
    """The lines of a text that are neither blank nor comments. `start` is where the current one starts."""

    def __init__(self, source: Source, comment: re.Pattern[str]) -> None:
        self.source, self.start = source, 0
        self._rest = self._lines(comment)

    def __iter__(self) -> Iterator[str]:
        return self._rest

    def place_of(self, fault: Refusal) -> int:
        """That of the word which the fault names, or else of the current line."""
        text = self.source.text
        stop = text.find("\n", self.start)
        words = list(_WORD.finditer(text, self.start, min(len(text) if stop < 0 else stop, self.start + 1000)))
        named = (word.start() for word in words if quote(word[0]) in fault.cause)
        return next(named, words[0].start() if words else self.start)

    def _lines(self, comment: re.Pattern[str]) -> Iterator[str]:
        for found in self.source.matches(_LINE):
            line = found[0]
            if not (line.isspace() or comment.match(line)):
                self.start = found.start()
                yield line
        self.start = len(self.source.text)


def is_number(word: str) -> bool:
    return bool(_REAL.fullmatch(word))


def extended_real(word: str) -> float:
    """A number that may be infinite. Its exponent may start with D."""
    if not _REAL.fullmatch(word):
        advice = "; write decimals with a point, and no thousands separator" if "," in word else ""
        raise Refusal(f"expected a number, but found {quote(word)}{advice}")
    try:
        return float(word)
    except ValueError:
        return float(word.lower().replace("d", "e"))


def real(word: str) -> float:
    value = extended_real(word)
    if math.isinf(value):
        raise Refusal(f"{quote(word)} is not a finite number in double precision")
    return value


def as_bound(value: float) -> float:
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def half(word: str) -> float:
    value = real(word)
    if value / 2 * 2 != value:
        raise Refusal(f"{quote(word)} is too small to halve exactly")
    return value / 2
