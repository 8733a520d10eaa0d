"""How names, numbers and sums are spelt when problem text is written."""

import json
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import groupby

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.formats.pop_syntax import BARE_NAME, CONNECTIVES, EXPONENT_LIKE, KEYWORD, NOT_NUMBERS
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem

_WIDTH = 100
_BATCH = 1 << 14
_BARE, _KEYWORD = re.compile(BARE_NAME), re.compile(KEYWORD)


def wrapped(head: str, pieces: Iterable[str]) -> Iterator[str]:
    """Lines break after a sign or a connective, where no statement is complete; and where a piece asks for it."""
    line = head
    for piece in pieces:
        if len(line) + len(piece) > _WIDTH and piece.startswith(("+ ", "- ", "or ", "and ")):
            joint, _, rest = piece.partition(" ")
            yield f"{line} {joint}\n"
            line = "    " + rest
        elif piece.startswith("\n"):
            yield line + "\n"
            line = piece[1:]
        else:
            line += " " + piece
    yield line + "\n"


def terms(table: Table, row: int, words: list[str], negated: bool = False) -> Iterator[str]:
    """Such as `-x^2`, `+ 3*x*y`, `- 1`."""
    first, stop = table.offsets[row : row + 2].tolist()
    if first == stop:
        yield "0"
    plus, minus = "", "-"
    for start in range(first, stop, _BATCH):
        batch = slice(start, min(start + _BATCH, stop))
        for coefficient, monomial in zip(
            table.coefficients[batch].tolist(), table.monomials[batch].tolist(), strict=True
        ):
            factors = [
                words[symbol] if (power := len(list(run))) == 1 else f"{words[symbol]}^{power}"
                for symbol, run in groupby(monomial)
                if symbol
            ]
            if abs(coefficient) != 1 or not factors:
                factors.insert(0, number(abs(coefficient)))
            yield (minus if (-coefficient if negated else coefficient) < 0 else plus) + "*".join(factors)
            plus, minus = "+ ", "- "


def constraint(written: WrittenProblem, row: int, words: list[str]) -> Iterator[str]:
    """The sides stand so that the constraint reads back with the same sign of its multiplier."""
    is_flipped, is_equality = written.flipped is not None and bool(written.flipped[row]), written.equalities[row]
    if is_flipped and is_equality:
        yield "0 =="
    yield from terms(written.constraints, row, words, negated=is_flipped)
    if not (is_flipped and is_equality):
        yield "== 0" if is_equality else "<= 0" if is_flipped else ">= 0"


def names(written: WrittenProblem) -> list[str]:
    """Each variable's spelling, by symbol."""
    return ["", *(name if _can_be_bare(name) else json.dumps(name) for name in written.names)]


def abbreviation_prefix(written: WrittenProblem) -> str:
    """With a number after it, this names no variable."""
    prefix = "u"
    while any(re.fullmatch(prefix + "[0-9]+", name) for name in written.names):
        prefix += "_"
    return prefix


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def fraction(value: Fraction, most: int = 2**53) -> str:
    plain = f"{value.numerator}/{value.denominator}"
    return plain if max(abs(value.numerator), value.denominator) <= most else f"exact({plain})"


def first_uses(table: Table) -> Ints:
    """Every term's symbols, without the repeats that make up a power."""
    return table.monomials[np.diff(table.monomials, axis=1, prepend=0) > 0]


def _can_be_bare(name: str) -> bool:
    reserved = _KEYWORD.match(name) or EXPONENT_LIKE.fullmatch(name) or name.lower() in (*NOT_NUMBERS, *CONNECTIVES)
    return bool(_BARE.fullmatch(name)) and not reserved and len(name.split()) == 1
