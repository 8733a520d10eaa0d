"""Tell a file's format by its extension, or else by its content."""

import os
import re

from hpcpoly.errors import InputError
from hpcpoly.formats.names import EXTENSIONS, FORMATS
from hpcpoly.formats.pop_syntax import KEYWORD
from hpcpoly.formats.source import Source

_COMMENTS = r"(?>(?:\s++|[#%*\"\\][^\n]*+)*)"
_SENSE = r"(?:min|max)(?:imi[sz]e|imum)?\b"
_FIELD = r"[-+.0-9][-+.0-9eE]*+"
_BLANK = r"[^\S\n]"
_BREAK = rf"{_BLANK}*+(?:#[^\n]*+)?(?:\n|\Z){_COMMENTS}"
_LABEL = rf"(?!{KEYWORD})[^\s:#\"][^\s:\"]*+{_BLANK}*+:"
_QPLIB_GAP = r"(?>(?:\s++|[!%#][^\n]*+)*)"
_QPLIB_SENSE = rf"{_SENSE}[^\n]*+\n{_QPLIB_GAP}[0-9]++(?!\S)"
_MATLAB_GAP = r"(?>(?:\s++|(?!%\{\s)[%#][^\n]*+)*)"  # up to a block comment, which no other format has
_GAMS_KIND = "(?:free|positive|negative|nonnegative|binary|integer)"

# Each pattern is matched at the start of the text, and the first that fits wins.
_SIGNS = (
    ("poema", r'\s*+\{\s*+"'),
    ("matpower", rf"{_MATLAB_GAP}(?:%\{{|function\b[^\n=]*+=[^\n=]*+\n|\w++\.(?:version|baseMVA|bus)\s*+=)"),
    ("nl", rf"{_COMMENTS}[gb][0-9][-+.0-9e \t]*+{_BREAK}[0-9]++{_BLANK}++[0-9]"),
    ("dimacs", r"(?>(?:\s++|c\b[^\n]*+)*)p\s++(?:edges?|col|clq)\b"),
    (
        "qplib",
        rf"{_QPLIB_GAP}(?!{KEYWORD})[^\n]*+\n{_QPLIB_GAP}[LDCQ][CBMIG][NBLDCQ](?!\S)[^\n]*+\n{_QPLIB_GAP}{_QPLIB_SENSE}",
    ),
    ("mps", rf"{_COMMENTS}(?:(?:NAME|OBJSENSE?|OBJNAME)\b(?s:.*?)\n{_BLANK}*+)?ROWS{_BLANK}*+\n"),
    # PIP holds all of LP. Problem text starts the same way, but has no backslash comments, labels or `End`.
    ("pip", rf"\s*+(?:\\|{_SENSE}(?:{_BLANK}++|(?s:.*)\n{_BLANK}*+)(?:{_LABEL}|end{_COMMENTS}\Z))"),
    ("gams", rf"{_COMMENTS}(?:\$|(?:{_GAMS_KIND}\s++)?variables?\b[^;]*+;(?s:.*)=[elg]=)"),
    ("pop", rf"{_COMMENTS}(?:{_SENSE}|(?:variables|binary|binaries|spins?|integers?|let|bounds|subject)\b)"),
    ("maxcut", rf"{_COMMENTS}[0-9]++{_BLANK}++[0-9]++{_BREAK}(?:(?:{_FIELD}{_BLANK}*+){{3}}{_BREAK}|\Z)"),
    ("boxqp", rf"{_COMMENTS}(?:[0-9]++{_BREAK}{_FIELD}{_BLANK}++{_FIELD}|1(?:\s++{_FIELD}){{2}}\s*+\Z)"),
    ("sdpa", rf"{_COMMENTS}[0-9]++[^\n]*+\n{_COMMENTS}[0-9]"),
)


def by_extension(name: str) -> str | None:
    stem = name.lower().removesuffix(".gz").removesuffix(".txt")
    return EXTENSIONS.get(os.path.splitext(stem)[1])


def by_content(source: Source) -> str:
    for format, sign in _SIGNS:
        if re.match(sign, source.text, re.IGNORECASE):
            return format
    raise InputError(
        f"{source.name}: cannot tell the format from the name or the content (problem text starts with 'minimize' or "
        f"'maximize'); name it with --format, one of {', '.join(FORMATS)}"
    )
