"""A MATLAB function that only fills a struct with literals. It is parsed and never run, so all else is refused."""

import re
from array import array
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.formats.source import Source, quote

_NAME = r"[A-Za-z][A-Za-z0-9_]*+"
_BLANKS = r"[^\S\n]*+"
_NUMBER = r"[-+]?(?>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?|Inf|inf|NaN|nan)"
# After a name, a number or a bracket, a single quote transposes.
_STRING = r"""(?<![\w\])}.'"])'(?>(?:[^'\n]++|'')*)'|"(?>(?:[^"\n]++|"")*)\""""
_END = rf"{_BLANKS}(?:[;,\n]|\Z)"

_BLOCK_MARK = re.compile(rf"^{_BLANKS}[%#]([{{}}]){_BLANKS}$", re.MULTILINE)
_STRING_OR_COMMENT = re.compile(rf"""(?=['"%#.])(?:({_STRING})|[%#].*|\.\.\..*)""")
_CONTINUED = "\0"  # no text holds it
_GAP = re.compile(r"[\s;,]*+")
_FUNCTION = re.compile(r"function\b")
_HEADER = re.compile(
    rf"function{_BLANKS}\[?{_BLANKS}({_NAME}){_BLANKS}\]?{_BLANKS}={_BLANKS}[\w.-]++{_BLANKS}(?:\({_BLANKS}\))?{_END}"
)
_SEVERAL_OUTPUTS = re.compile(rf"function\s*+\[\s*+{_NAME}[\s,]++{_NAME}")
_LAST_WORDS = re.compile(r"(?>(?:(?:end|endfunction|return)\b[\s;,]*+)*)\Z")
_TARGET = re.compile(rf"({_NAME})((?>(?:\.{_NAME})*)){_BLANKS}=(?!=){_BLANKS}")
_SCALAR, _TEXT, _STATEMENT_END = re.compile(_NUMBER), re.compile(_STRING), re.compile(_END)
_CELL_ITEM = re.compile(rf"[\s;,]*+(?:([\]}}])|({_STRING})|({_NUMBER}|\[\s*+\])(?![^\s;,\]}}]))")
_CELLS = re.compile(r"""\{|\[\s*+['"]""")
_ROW, _ENTRY = re.compile(r"[^\s;][^;\n]*+"), re.compile(r"[^\s,;]++")
_ROW_OF_NUMBERS = re.compile(rf"(?>(?:{_NUMBER}(?:\s*+,\s*+|\s++|\Z))*)")
_EXPONENTS_AND_COMMAS = str.maketrans("dD,", "ee ")


@dataclass(frozen=True)
class Matrix:
    """Numbers in rows. A scalar has one row and one column."""

    values: Floats
    starts: Ints  # of the rows, in the code
    code: str

    def position(self, row: int, column: int) -> int:
        return next(islice(_ENTRY.finditer(self.code, int(self.starts[row])), column, None)).start()


@dataclass(frozen=True)
class Cells:
    """A cell array or a matrix of text, of which only the kind of content is kept."""

    has_numbers: bool


@dataclass(frozen=True)
class Field:
    """The last assignment to a field. `label` is its left-hand side, such as `mpc.bus`."""

    label: str
    position: int
    value: Matrix | Cells | str


def read_struct(source: Source, without_struct: str) -> dict[str, Field]:
    """The fields by name, which has dots if they are nested. `without_struct` refuses several outputs."""
    code = _code(source)
    position, struct, fields = _after_gap(code, 0), None, {}
    if _SEVERAL_OUTPUTS.match(code, position):
        raise source.error(position, without_struct)
    if _FUNCTION.match(code, position):
        if not (header := _HEADER.match(code, position)):
            raise source.error(position, "expected a function with one output and no arguments: `function mpc = NAME`")
        position, struct = _after_gap(code, header.end()), header[1]
    while not _LAST_WORDS.match(code, position):
        stopping.check()
        target = _TARGET.match(code, position)
        if not target or not target[2]:
            raise _not_literal(source, position)
        struct = struct or target[1]
        if target[1] != struct:
            raise source.error(
                position, f"this assigns to {quote(target[1])}, but the file's struct is {quote(struct)}"
            )
        value, stop = _literal(source, code, target.end())
        if value is None or not _STATEMENT_END.match(code, stop):
            raise _not_literal(source, position)
        fields[target[2][1:]] = Field(struct + target[2], position, value)
        position = _after_gap(code, stop)
    return fields


def _code(source: Source) -> str:
    """The text with blanks for its comments and continuation marks, so that positions stay true."""

    def blanked(found: re.Match[str]) -> str:
        return found[1] or (_CONTINUED * (found[0][0] == ".")).rjust(len(found[0]))

    code = _without_blocks(source).rewritten(_STRING_OR_COMMENT, blanked).text
    return code.replace(_CONTINUED + "\n", "  ").replace(_CONTINUED, " ")


def _without_blocks(source: Source) -> Source:
    """Block comments nest, and their marks stand alone on their lines."""
    pieces: list[str] = []
    done = start = depth = 0
    for mark in source.matches(_BLOCK_MARK):
        if mark[1] == "{":
            start, depth = start if depth else mark.start(), depth + 1
        elif depth and not (depth := depth - 1):
            pieces += (source.text[done:start], " " * (mark.end() - start))
            done = mark.end()
    if depth:
        raise source.error(start, "this block comment is never closed")
    return Source(source.name, "".join([*pieces, source.text[done:]]))


def _after_gap(code: str, position: int) -> int:
    gap = _GAP.match(code, position)
    assert gap
    return gap.end()


def _not_literal(source: Source, position: int) -> InputError:
    statement = source.text[position : position + 80].partition("\n")[0].rstrip()
    return source.error(
        position,
        f"the statement {quote(statement)} does not assign a plain literal to a field. The file is parsed, never run: "
        "have MATLAB or Octave run it, and save the numbers",
    )


def _literal(source: Source, code: str, start: int) -> tuple[Matrix | Cells | str | None, int]:
    """The literal that starts here, if one does, and where it ends."""
    if _CELLS.match(code, start):
        return _cells(source, code, start + 1, "}" if code[start] == "{" else "]")
    if code.startswith("[", start):
        if (stop := code.find("]", start)) < 0:
            raise source.error(start, "this bracket is never closed; the file may be cut short")
        return _matrix(source, code, start + 1, stop), stop + 1
    if text := _TEXT.match(code, start):
        return text[0][1:-1], text.end()
    if scalar := _SCALAR.match(code, start):
        return _matrix(source, code, start, scalar.end()), scalar.end()
    return None, start


def _matrix(source: Source, code: str, start: int, stop: int) -> Matrix:
    numbers, starts, width = array("d"), array("q"), 0
    for row in _ROW.finditer(code, start, stop):
        stopping.check()
        plain = _ROW_OF_NUMBERS.match(code, *row.span())
        assert plain
        if plain.end() < row.end():
            raise source.expected(plain.end(), "a plain number (the file is parsed, never run)")
        words = row[0].translate(_EXPONENTS_AND_COMMAS).split()
        width = width or len(words)
        if len(words) != width:
            raise source.error(row.start(), f"this row has {len(words)} numbers, but the first has {width}")
        numbers.extend(map(float, words))
        starts.append(row.start())
    return Matrix(np.array(numbers).reshape(len(starts), width), np.array(starts), code)


def _cells(source: Source, code: str, position: int, closing: str) -> tuple[Cells, int]:
    has_numbers = False
    while (item := _CELL_ITEM.match(code, position)) and item[1] in (None, closing):
        stopping.check()
        if item[1]:
            return Cells(has_numbers), item.end()
        position, has_numbers = item.end(), has_numbers or bool(item[3])
    raise source.expected(_after_gap(code, position), f"a string, a plain number or '{closing}'")
