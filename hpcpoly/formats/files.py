"""Bytes in and out: size limits, gzip, encodings, and writing a file in one step."""

import codecs
import gzip
import io
import os
import re
import select
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

from hpcpoly import memory, stopping
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.formats import limits

FilePath = str | os.PathLike[str]
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
BINARY_NL = "a binary .nl file; have AMPL write text, with `option hpcpoly_oopt g;` or `write gSTUB;`"

_OTHER_SIGNATURES = {
    HDF5_SIGNATURE: "an HDF5 file, which can be read only by its path, uncompressed and with no text format named",
    b"BZh": "compressed with bzip2; unpack it first, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it first, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first, or use gzip",
    b"PK\x03\x04": "a zip archive; unpack it first",
}
_MEMORY_PER_BYTE = 6
_CHUNK = 1 << 22
_SECONDS_BETWEEN_LOOKS = 0.1

# Bytes that are not UTF-8 are taken as Latin-1, one by one, so an old comment does not spoil the rest.
codecs.register_error(
    "hpcpoly-latin-1",
    lambda error: (error.object[error.start : error.end].decode("latin-1"), error.end),  # type: ignore[attr-defined]
)


def load(path: FilePath) -> bytes:
    """The bytes of a file, or of standard input for `-`."""
    name = display_name(path)
    try:
        if os.fspath(path) == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed")
            return _read_all(cast(io.BufferedIOBase, sys.stdin.buffer), name)
        with open(path, "rb") as stream:
            _check_size(os.fstat(stream.fileno()).st_size, name)
            return _read_all(stream, name)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {_reason(error)}") from None


def has_hdf5_signature(path: FilePath) -> bool:
    """A pipe is not looked into, as that would use up its first bytes."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as stream:
            return stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def display_name(path: FilePath) -> str:
    return "<stdin>" if os.fspath(path) == "-" else os.fspath(path)


def decode(data: bytes, name: str) -> str:
    _check_size(len(data), name)
    if data.startswith(b"\x1f\x8b"):
        data = _inflate(data, name)
    for signature, what in _OTHER_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {what}")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        text = data.decode("utf-8", "hpcpoly-latin-1")
    if "\0" in text:
        if re.match(r"[bhz][0-9] [0-9]", text):
            raise InputError(f"{name} is {BINARY_NL}")
        raise InputError(f"{name} is not a text file: it holds NUL bytes")
    return text


def write_atomically(path: FilePath, pieces: Iterable[str]) -> None:
    """The file appears whole or not at all. A name that ends in .gz is gzipped."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            with open(path, "wb") as stream:
                stream.writelines(piece.encode() for piece in pieces)
            return
        target = os.path.realpath(path)
        scratch = os.path.join(os.path.dirname(target), f".hpcpoly-{os.urandom(6).hex()}.part")
        try:
            with open(scratch, "xb") as stream:
                packer = zlib.compressobj(wbits=31) if os.fspath(path).lower().endswith(".gz") else None
                for piece in pieces:
                    stream.write(packer.compress(piece.encode()) if packer else piece.encode())
                stream.write(packer.flush() if packer else b"")
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(scratch, target)
        finally:
            with suppress(OSError):
                os.unlink(scratch)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {os.fspath(path)}: {_reason(error)}") from None


def _inflate(data: bytes, name: str) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return _read_all(stream, name, max(limits.FREE_INFLATION, limits.MAX_INFLATION * len(data)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is cut short or damaged ({error})") from None


def _read_all(stream: io.BufferedIOBase, name: str, inflation_limit: int = sys.maxsize) -> bytes:
    whole = io.BytesIO()
    while chunk := _next_chunk(stream):
        whole.write(chunk)
        if whole.tell() > inflation_limit:
            raise TooLargeError(
                f"{name} unpacks to more than {limits.MAX_INFLATION} times its size, which is the limit; "
                "unpack it first"
            )
        _check_size(whole.tell(), name)
    return whole.getvalue()


def _next_chunk(stream: io.BufferedIOBase) -> bytes:
    # A pipe may stay silent for longer than a limit or a signal can wait.
    while not (stream.seekable() or select.select([stream], [], [], _SECONDS_BETWEEN_LOOKS)[0]):
        stopping.check()
    return stream.read1(_CHUNK)


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_BYTES:
        raise TooLargeError(f"{name} exceeds the limit of {memory.format_bytes(limits.MAX_BYTES)} on a text file")
    limits.require_memory(_MEMORY_PER_BYTE * size, f"reading {name}")
    stopping.reserve(size)


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
