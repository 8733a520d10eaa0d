from dataclasses import replace

import numpy as np
import pytest

from hpcpoly.formats.reading import parse_text
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.monomials import with_width
from hpcpoly.storage.problem import problem_arrays, problem_digest, read_problem, write_problem
from hpcpoly.storage.store import DamagedFileError, write_store

TEXT = "maximize (x - 1/3)^2*(y + b)^2 - 2/7*y\nsubject to\n x^2 + y^2 <= 4\n x*y == 0.25\n -1 <= y <= 1.5\nbinary b"


@pytest.mark.parametrize("text", [TEXT, "minimize x", "minimize 0*x + 3"])
def test_a_problem_comes_back_as_written(tmp_path, text):
    written = parse_text(text)
    write_problem(written, tmp_path / "p.h5")
    found = read_problem(tmp_path / "p.h5")
    assert (found.names, found.sense) == (written.names, written.sense)
    assert found.symbols.constants == written.symbols.constants
    for name in ("domains", "lower", "upper", "equalities"):
        np.testing.assert_array_equal(getattr(found, name), getattr(written, name))
    point = np.random.default_rng(0).random(len(written.names))
    assert found.expanded_objective(point) == written.expanded_objective(point)
    np.testing.assert_array_equal(found.expanded_constraints(point), written.expanded_constraints(point))
    assert problem_digest(found, Team()) == problem_digest(written, Team())


def test_the_digest_tells_problems_apart_but_not_their_padding():
    edits = [
        ("max", "min"),
        ("1/3", "1/7"),
        ("<= 4", "<= 5"),
        ("==", ">="),
        ("1.5", "2"),
        ("binary", "spin"),
        ("x ", "z "),
    ]
    texts = [TEXT, *(TEXT.replace(*edit) for edit in edits)]
    assert len({problem_digest(parse_text(text), Team()) for text in texts}) == len(texts)
    written = parse_text(TEXT)
    padded = replace(written.objective, monomials=with_width(written.objective.monomials, 9))
    assert problem_digest(replace(written, objective=padded), Team()) == problem_digest(written, Team())


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("sense", lambda _: np.array(b"up")),
        ("names", lambda a: a[[0, 0, 1]]),
        ("names", lambda a: np.array([b"\xff", b"y", b"b"])),
        ("domains", lambda a: a + 9),
        ("lower", lambda a: a * np.nan),
        ("upper", lambda a: a[:1]),
        ("equalities", lambda a: a[:-1]),
        ("constants", lambda a: np.array([b"1/0"] * len(a))),
        ("constants", lambda a: np.array([b"f" * 300 + b"/1"] * len(a))),
        ("objective/offsets", lambda a: a + 1),
        ("objective/offsets", lambda a: np.array([0, 1, a[-1]])),
        ("objective/coefficients", lambda a: a * np.inf),
        ("objective/coefficients", lambda a: a[1:]),
        ("objective/monomials", lambda a: a + 100),
        ("objective/monomials", lambda a: a - 1),
        ("objective/monomials", lambda a: a[:, ::-1]),
        ("objective/monomials", lambda a: a.astype(float)),
        ("definitions/monomials", lambda a: a * 0 + 6),
        ("constraints/offsets", None),
    ],
)
def test_malformed_content_with_right_checksums_is_refused(tmp_path, name, spoil):
    arrays = problem_arrays(parse_text(TEXT), Team())
    original = arrays.pop(f"problem/{name}")
    write_store(
        tmp_path / "p.h5", "problem", Team(), {}, arrays | ({f"problem/{name}": spoil(original)} if spoil else {})
    )
    with pytest.raises(DamagedFileError):
        read_problem(tmp_path / "p.h5")
