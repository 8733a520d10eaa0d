"""Read a problem from a file, from bytes, or from text."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.formats import detection, files, pop_reader
from hpcpoly.formats.files import FilePath
from hpcpoly.formats.names import FORMATS
from hpcpoly.formats.source import Source
from hpcpoly.polynomial.written import Sense, WrittenProblem
from hpcpoly.sdp.data import SdpData

__all__ = ["FORMATS", "is_hdf5", "parse_expressions", "parse_text", "read_bytes", "read_file", "source_of"]


def is_hdf5(path: FilePath) -> bool:
    """By extension or signature. A pipe is not looked into, as that would use up its first bytes."""
    if os.fspath(path).lower().endswith((".h5", ".hdf5")):
        return True
    return os.fspath(path) != "-" and files.has_hdf5_signature(path)


def read_file(path: FilePath, format: str | None = None) -> WrittenProblem | SdpData:
    """`-` is standard input. The file may be gzipped."""
    _check_format(format)
    with _within_resources(files.display_name(path)):
        return _read(source_of(path), format)


def source_of(path: FilePath) -> Source:
    name = files.display_name(path)
    return Source.of(files.decode(files.load(path), name), name)


def read_bytes(data: bytes, name: str, format: str | None = None) -> WrittenProblem | SdpData:
    """As `read_file`, for the content of a file called `name`."""
    _check_format(format)
    with _within_resources(name):
        return _read(Source.of(files.decode(data, name), name), format)


def parse_text(text: str, name: str = "<text>") -> WrittenProblem:
    """Problem text, as in a `.pop` file."""
    with _within_resources(name):
        return pop_reader.read(Source.of(text, name))


def parse_expressions(sense: Sense, objective: str, constraints: Sequence[str]) -> WrittenProblem:
    """The values of `--minimize` or `--maximize`, and of each `--subject-to`, which may also hold a declaration."""
    if sense not in ("min", "max"):
        raise InputError(f"the sense must be 'min' or 'max', not {sense!r}")
    sources = [
        Source.of(text, f"--subject-to number {number}" if len(constraints) > 1 else "--subject-to", is_option=True)
        for number, text in enumerate(constraints, 1)
    ]
    with _within_resources("the command line"):
        return pop_reader.read_options(sense, Source.of(objective, f"--{sense}imize", is_option=True), sources)


def _check_format(format: str | None) -> None:
    if format is not None and format.lower() not in FORMATS:
        raise InputError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")


def _read(source: Source, format: str | None) -> WrittenProblem | SdpData:
    if not source.text or source.text.isspace():
        raise InputError(f"{source.name} is empty")
    stated = format or detection.by_extension(source.name)
    chosen = stated.lower() if stated else detection.by_content(source)
    # Importing a reader compiles its patterns, so only the one in use is imported.
    reader = importlib.import_module(f"hpcpoly.formats.{chosen}_reader")
    try:
        problem: WrittenProblem | SdpData = reader.read(source)
    except InputError as error:
        if stated:
            raise
        raise type(error)(f"{error} (read as {chosen}, going by its content; --format overrides that)") from None
    return problem


@contextmanager
def _within_resources(name: str) -> Iterator[None]:
    """Turn running out of memory or stack into a refusal.

    The stated limits cannot foresee a tight `ulimit`, or a caller whose stack is already deep.
    """
    try:
        yield
    except MemoryError:
        raise TooLargeError(f"{name} is too large for the memory at hand") from None
    except RecursionError:
        raise TooLargeError(f"{name} has brackets nested too deeply") from None
