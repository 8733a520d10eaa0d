"""Write a problem as problem text that reads back to the same written form."""

import json
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.errors import InputError
from hpcpoly.formats import limits, pop_reader
from hpcpoly.formats.files import FilePath, write_atomically
from hpcpoly.formats.pop_syntax import BARE_NAME, EXPONENT_LIKE, KEYWORD, NOT_NUMBERS
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.monomials import with_width
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, INTEGER, SPIN, WrittenProblem

_WIDTH = 100
_BATCH = 1 << 14
_MOST_INLINED = 1 << 16  # terms in the problem, and characters in a bracket
_BARE, _KEYWORD = re.compile(BARE_NAME), re.compile(KEYWORD)


def write_pop(written: WrittenProblem, path: FilePath) -> None:
    """A name that the syntax cannot hold bare, such as x(1), is written in double quotes."""
    _check(written)
    text = _with_brackets(written)
    write_atomically(path, [text] if text else _with_abbreviations(written))


def _check(written: WrittenProblem) -> None:
    if written.sharded:
        raise InputError("a problem whose terms are spread over ranks cannot be written as text; write an .h5 file")
    if len(set(written.names)) < len(written.names):
        raise InputError("two variables have the same name, so the problem cannot be written as text")
    if not all(np.isfinite(table.coefficients).all() for table in _tables(written)):
        raise InputError("the problem holds a coefficient that is not a finite number")
    for constant in written.symbols.constants:
        if max(abs(constant.numerator), constant.denominator).bit_length() > limits.MAX_CONSTANT_BITS:
            raise InputError(f"a constant takes more than {limits.MAX_CONSTANT_BITS:,} bits; write an .h5 file")


def _with_brackets(written: WrittenProblem) -> str | None:
    """The text as a person would write it, if the problem is small and that text reads back the same."""
    symbols = written.symbols
    if (
        not (symbols.constants or len(symbols.definitions))
        or sum(len(t.coefficients) for t in _tables(written)) > _MOST_INLINED
    ):
        return None
    words = [*_names(written), *(f"({_fraction(constant)})" for constant in symbols.constants)]
    # A definition that two terms share would come back as two.
    used = np.concatenate([_first_uses(table) for table in _tables(written)])
    if np.bincount(used, minlength=symbols.first_definition)[symbols.first_definition :].max(initial=0) > 1:
        return None
    for row in range(len(symbols.definitions)):
        words.append(f"({' '.join(_terms(symbols.definitions, row, words))})")
        if len(words[-1]) > _MOST_INLINED:
            return None
    text = "".join([*_declarations(written, words), *_statements(written, words)])
    try:
        again = pop_reader.read(Source.of(text, ""))
    except InputError:
        return None
    same = again.symbols.constants == symbols.constants and all(map(_same, _tables(again), _tables(written)))
    return text if same else None


def _with_abbreviations(written: WrittenProblem) -> Iterator[str]:
    symbols, words, prefix = written.symbols, _names(written), "u"
    while any(re.fullmatch(prefix + "[0-9]+", name) for name in written.names):
        prefix += "_"
    words += [f"{prefix}{number}" for number in range(1, len(symbols.constants) + len(symbols.definitions) + 1)]
    yield from _declarations(written, words)
    for symbol, constant in enumerate(symbols.constants, symbols.variables + 1):
        yield f"let {words[symbol]} = exact({constant.numerator}/{constant.denominator})\n"
    for row in range(len(symbols.definitions)):
        yield from _sum(f"let {words[symbols.first_definition + row]} =", symbols.definitions, row, words, "\n")
    yield from _statements(written, words)


def _declarations(written: WrittenProblem, words: list[str]) -> Iterator[str]:
    kinds = {"binary": BINARY, "spin": SPIN, "integer": INTEGER}
    chosen = {"variables": np.full(len(written.names), True)} | {k: written.domains == v for k, v in kinds.items()}
    for keyword, marked in chosen.items():
        variables = np.flatnonzero(marked) + 1
        for start in range(0, len(variables), 12):
            yield f"{keyword} {' '.join(words[variable] for variable in variables[start : start + 12])}\n"


def _statements(written: WrittenProblem, words: list[str]) -> Iterator[str]:
    yield from _sum(f"{written.sense}imize", written.objective, 0, words, "\n")
    if len(written.constraints):
        yield "subject to\n"
    for row, is_equality in enumerate(written.equalities):
        yield from _sum(" ", written.constraints, row, words, " == 0\n" if is_equality else " >= 0\n")
    bounded = np.flatnonzero((written.lower != -np.inf) | (written.upper != np.inf))
    if len(bounded):
        yield "bounds\n"
    for index in bounded:
        yield f"  {_number(written.lower[index])} <= {words[index + 1]} <= {_number(written.upper[index])}\n"


def _sum(head: str, table: Table, row: int, words: list[str], tail: str) -> Iterator[str]:
    """Lines break after a sign, where no statement is complete."""
    line = head
    for term in _terms(table, row, words):
        if len(line) + len(term) > _WIDTH and term[1:2] == " " and term[0] in "+-":
            yield f"{line} {term[0]}\n"
            line = "   " + term[1:]
        else:
            line += " " + term
    yield line + tail


def _terms(table: Table, row: int, words: list[str]) -> Iterator[str]:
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
                factors.insert(0, _number(abs(coefficient)))
            yield (minus if coefficient < 0 else plus) + "*".join(factors)
            plus, minus = "+ ", "- "


def _names(written: WrittenProblem) -> list[str]:
    """Each variable's spelling, by symbol."""
    return ["", *(name if _can_be_bare(name) else json.dumps(name) for name in written.names)]


def _can_be_bare(name: str) -> bool:
    reserved = _KEYWORD.match(name) or EXPONENT_LIKE.fullmatch(name) or name.lower() in NOT_NUMBERS
    return bool(_BARE.fullmatch(name)) and not reserved and len(name.split()) == 1


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _fraction(value: Fraction) -> str:
    plain = f"{value.numerator}/{value.denominator}"
    return plain if max(abs(value.numerator), value.denominator) <= 2**53 else f"exact({plain})"


def _tables(written: WrittenProblem) -> tuple[Table, Table, Table]:
    return written.symbols.definitions, written.objective, written.constraints


def _first_uses(table: Table) -> Ints:
    """Every term's symbols, without the repeats that make up a power."""
    return table.monomials[np.diff(table.monomials, axis=1, prepend=0) > 0]


def _same(first: Table, second: Table) -> bool:
    width = max(first.monomials.shape[1], second.monomials.shape[1])
    return (
        np.array_equal(first.offsets, second.offsets)
        and np.array_equal(first.coefficients, second.coefficients)
        and np.array_equal(with_width(first.monomials, width), with_width(second.monomials, width))
    )
