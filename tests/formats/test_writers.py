import dataclasses
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from formats.exact import contents
from formats.samples import SAMPLES

from hpcpoly.errors import InputError
from hpcpoly.formats.files import write_atomically
from hpcpoly.formats.pop_writer import write_pop
from hpcpoly.formats.reading import parse_text, read_bytes, read_file
from hpcpoly.formats.sdpa_writer import write_sdpa
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols, WrittenProblem
from hpcpoly.sdp.data import SdpData

CASES = sorted((Path(__file__).parent.parent / "cases").glob("*.pop"))


def round_trip(problem, path):
    write_pop(problem, path)
    assert contents(read_file(path)) == contents(problem)


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_problems_typed_by_people_come_back_with_their_brackets(case, tmp_path):
    round_trip(read_file(case), tmp_path / "p.pop")
    assert "let " not in (tmp_path / "p.pop").read_text()


@pytest.mark.parametrize("format", [format for format in SAMPLES if format != "sdpa"])
def test_every_format_can_be_written_as_problem_text(format, tmp_path):
    round_trip(read_bytes(SAMPLES[format].encode(), "f", format), tmp_path / "p.pop.gz")


@pytest.mark.parametrize("seed", range(20))
def test_any_written_form_comes_back_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)
    names = (
        "x(1)",
        "x#1",
        "v[0]",
        "m[1, 2]",
        "m[1,2]",
        "e",
        "e1",
        "min",
        "st",
        "inf",
        'a"\\\n',
        "u1",
        "θ",
        "a*b^2",
        "2",
    )
    constants = (Fraction(1, 3), Fraction(-(10**400), 10**399 + 1))

    def polynomial(symbols):
        count = rng.integers(0, 12)
        monomials = np.sort(rng.integers(0, symbols + 1, (count, 2)), axis=1)
        numbers = rng.normal(size=count) * 10.0 ** rng.integers(-300, 300, count)
        return Table.single(monomials, np.where(rng.random(count) < 0.3, np.sign(numbers), numbers))

    n = len(names)
    definitions = Table.stack([polynomial(n + 2 + earlier) for earlier in range(4)])
    lower, upper = rng.choice([-np.inf, -0.1, 0], n), rng.choice([np.inf, 1e25, 0], n)
    constraints = Table.stack([polynomial(n + 6) for _ in range(3)])
    problem = WrittenProblem(
        names, rng.integers(0, 4, n), lower, upper, "max", Symbols(n, constants, definitions), polynomial(n + 6),
        constraints, rng.random(3) < 0.5,
    )  # fmt: skip
    round_trip(problem, tmp_path / "p.pop")


def test_shared_definitions_are_written_once(tmp_path):
    lines = ["let a0 = x + 1", *(f"let a{k + 1} = 2*a{k} + 3*a{k}" for k in range(300)), "min a300"]
    round_trip(parse_text("\n".join(lines)), tmp_path / "p.pop")


def test_sdpa_comes_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    rows, columns = np.tril_indices(400)
    matrices, blocks = rng.integers(0, 5, len(rows)), np.ones(len(rows), dtype=int)
    data = SdpData(np.array([-3, 400]), rng.normal(size=6), matrices, blocks, rows, columns, rng.normal(size=len(rows)))
    write_sdpa(data, tmp_path / "p.dat-s", "two\nlines 1 2 3")
    assert contents(read_file(tmp_path / "p.dat-s")) == contents(data)
    upper = np.loadtxt(tmp_path / "p.dat-s", skiprows=6)
    assert (upper[:, 2] <= upper[:, 3]).all()
    with pytest.raises(InputError, match="not finite"):
        write_sdpa(dataclasses.replace(data, c=data.c * np.nan), tmp_path / "p.dat-s")


def test_an_unwritable_path_is_named(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "p.pop"):
        with pytest.raises(InputError, match=f"cannot write {path}"):
            write_pop(parse_text("min x"), path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def pieces():
        yield "new"
        raise OSError(28, "No space left on device")

    path = tmp_path / "p.pop"
    path.write_text("old")
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, pieces())
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
