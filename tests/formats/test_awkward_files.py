"""Files as they arrive: saved elsewhere, packed, piped, cut short or damaged."""

import bz2
import gzip
import io
import random
import re
import sys

import pytest
from formats.exact import contents, contents_in_any_case
from formats.samples import COMMENTS, SAMPLES

from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.formats import limits
from hpcpoly.formats.files import HDF5_SIGNATURE
from hpcpoly.formats.names import EXTENSIONS
from hpcpoly.formats.reading import FORMATS, is_hdf5, read_bytes, read_file

every_format = pytest.mark.parametrize("format", FORMATS)

SAVED_AS = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def sample(format):
    return contents_in_any_case(read_bytes(SAMPLES[format].encode(), "f", format))


@every_format
@pytest.mark.parametrize("way", SAVED_AS)
def test_the_same_result_however_it_was_saved(format, way):
    if format in ("nl", "matpower") and way.endswith(" case"):
        pytest.skip("in these files, a letter's case is part of its meaning")
    data = SAVED_AS[way](SAMPLES[format])
    assert contents_in_any_case(read_bytes(data, "f", format)) == sample(format)
    assert contents_in_any_case(read_bytes(data, "told by content")) == sample(format)


@every_format
def test_latin_1_comments(format):
    if format == "poema":
        text = SAMPLES[format].replace("{", '{"author": "Rémi",', 1)
    else:
        comment = f"{COMMENTS[format]} café \x85 3 µm\n"
        text = comment + SAMPLES[format].replace("\n", "\n" + comment)
    assert contents_in_any_case(read_bytes(text.encode("latin-1"), "f")) == sample(format)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_the_extension_comes_before_the_content_and_a_name_before_both(extension, tmp_path):
    format = EXTENSIONS[extension]
    other = "pop" if format == "gams" else "gams"
    path = tmp_path / f"a{extension.upper()}.gz"
    path.write_bytes(gzip.compress(SAMPLES[other].encode()))
    with pytest.raises(InputError):
        read_file(path)
    assert contents_in_any_case(read_file(path, other)) == sample(other)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(SAMPLES["lp"].encode()))))
    assert not is_hdf5("-")
    assert contents_in_any_case(read_file("-")) == sample("lp")


def test_hdf5_is_told_by_extension_or_signature(tmp_path):
    (tmp_path / "a").write_bytes(HDF5_SIGNATURE)
    (tmp_path / "b").write_text("min x")
    assert [is_hdf5(tmp_path / name) for name in ("a", "b", "c.h5", "d")] == [True, False, True, False]


@pytest.mark.parametrize("format", [format for format in FORMATS if format != "pop"])
def test_a_file_cut_short_is_refused(format):
    text = SAMPLES[format].rstrip(";\n")
    for length in range(len(text)):
        with pytest.raises(InputError):
            read_bytes(text[:length].encode(), "f", format)


def test_an_lp_file_cut_short_is_not_taken_for_problem_text():
    with pytest.raises(InputError, match="'End' is missing"):
        read_bytes(b"Minimize\n 2 x + 3 y\nSubject To\n c1: x + y >= 1\n", "<stdin>")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" \n", "empty"),
        (b"hello", "cannot tell the format"),
        (b"\x00\x01", "not a text file"),
        (bz2.compress(b"min x"), "bzip2"),
        (gzip.compress(b"min x")[:-3], "cut short"),
        (gzip.compress(b" " * (40 << 20), 6), "200 times"),
    ],
    ids=range(6),
)
def test_what_is_no_problem_file(data, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(data, "f")


def test_bad_paths_and_formats(tmp_path):
    for path in (tmp_path, tmp_path / "missing.pop", "a\0b"):
        with pytest.raises(InputError, match="cannot read"):
            read_file(path)
    with pytest.raises(InputError, match="unknown format 'osil'"):
        read_bytes(b"min x", "f", "osil")


def test_the_size_limit(tmp_path):
    with open(tmp_path / "huge.pop", "wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(TooLargeError, match="limit of 2 GiB"):
        read_file(tmp_path / "huge.pop")


def mutated(text, rng):
    words = re.findall(r"\w+|.", text, flags=re.DOTALL)
    extras = [*'()[]{}^*/+-=<>,;:."#$\\\n 0²é\x0c\u2028٣', "1e999", "nan", "-1", "1e-320", "9" * 30, "null", "inf"]
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(words))
        words[place] = rng.choice(["", rng.choice(words), rng.choice(extras), words[place] + rng.choice(extras)])
    return "".join(words)


@every_format
@pytest.mark.filterwarnings("error")
def test_damaged_files_give_a_result_or_a_clean_refusal(format):
    rng, refused = random.Random(format), 0
    for trial in range(1000):
        try:
            contents(read_bytes(mutated(SAMPLES[format], rng).encode(), "f", format if trial % 4 else None))
        except InputError as error:
            assert str(error).startswith("f") and "\n" not in str(error)
            refused += 1
    assert 0 < refused < 1000
