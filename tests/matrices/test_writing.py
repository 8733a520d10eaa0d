"""Matrix inequalities in Python and in problem text: what is read, written and refused."""

import json

import numpy as np
import pytest
from matrices import problems

import hpcpoly as hp
from hpcpoly.cli.main import main
from hpcpoly.errors import InputError
from hpcpoly.modelling.matrices import MatrixInequality
from hpcpoly.storage.problem import problem_digest

x, y = hp.variables("x y")


@pytest.fixture
def read(tmp_path):
    def read(constraints):
        (tmp_path / "p.pop").write_text(f"minimize x + y\nsubject to\n{constraints}\n")
        return hp.read(tmp_path / "p.pop")

    return read


def matrices_at(problem, **point):
    listed = [item for item in problem.constraints if isinstance(item, MatrixInequality)]
    return np.array([hp.modelling.evaluate(item.matrix, point) for item in listed])


@pytest.mark.parametrize(
    "text",
    [
        "psd [x, x*y - 1; x*y - 1, 2y]",
        "PSD[x,x*y-1;x*y-1,2*y;]",
        "x >= 0\npsd [x, x*y - 1;  # a remark\n     -1 + y*x, 2*y]\ny >= 0",
        "psd([[x, (x - 1)*y + y - 1], [x*y - 1, 2*y]]); x <= 9",
        "psd [x, 0.1*x*y + 0.2*x*y + 0.7*x*y - 1; x*y - 1, 2*y]",
    ],
)
def test_spellings(read, text):
    assert matrices_at(read(text), x=3, y=5) == pytest.approx(np.array([[[3, 14], [14, 10]]]))


def test_psd_is_still_a_name(read):
    assert read("psd >= 1\npsd[1] + psd[2,3] >= 0").written.names == ("x", "y", "psd", "psd[1]", "psd[2,3]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("psd [x, 1; 1]", "row 2 of the matrix has 1 entry, and row 1 has 2"),
        ("psd [x, 1, 0; 1, y, 0]", "must be square, but it is 2 by 3"),
        ("psd [x, 1\n -1, y]", "must be square"),
        ("psd [x, 1\n 1, y]", "';' between rows"),
        ("psd [x, 1; 1.001, y]", "not symmetric: the entry in row 2, column 1"),
        ("psd [x, y; x, y]", "not symmetric"),
        ("psd [x, 1; 1, y", "never closed"),
        ("psd []", "expected a number"),
        ("psd [x, 1; 1, y] >= 0", "end of the constraint"),
        ("psd [x, 1; 1, y] or x >= 1", "constraint of its own"),
        ("x >= 1 or psd [x, 1; 1, y]", "constraint of its own"),
        ("[x, 1; 1, y] >= 0", r"psd \[a, b; b, c\]"),
    ],
)
def test_faults_in_text(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hp.psd([[x, 1], [2, y]]), "not symmetric"),
        (lambda: hp.psd([x, y]), "square"),
        (lambda: hp.psd([[1, 1j * x], [-1j * x, 1]]), "Hermitian"),
        (lambda: hp.psd(hp.array([[x, 1], [1, y]]) >= 0), "not a comparison"),
        (lambda: hp.any_of([hp.psd([[x, 1], [1, y]]), x <= 0]), "binary variable"),
        (lambda: hp.Problem(hp.psd([[x, 1], [1, y]])), "second argument"),
    ],
)
def test_faults_in_python(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("suffix", [".pop", ".h5"])
def test_files_read_back(tmp_path, suffix):
    mixed = (x + 0.1) * (y - 2) / 3 + abs(x)
    first, second = hp.psd([[x, mixed], [mixed, 1 / y]]), hp.psd([[0, 0.1 * x + 0.2 * x], [0.3 * x, -y]])
    problem = hp.Problem(x, [first, x <= 4, second, first])
    problem.write(path := tmp_path / f"p{suffix}")
    again = hp.read(path)
    assert len(again.constraints) == 4 and len(again.written.operations) == 4
    assert matrices_at(again, x=-3, y=5) == pytest.approx(matrices_at(problem, x=-3, y=5))
    assert suffix == ".pop" or problem_digest(again.written, None) == problem_digest(problem.written, None)


def test_a_result_is_verified_against_the_text_that_its_problem_wrote(tmp_path):
    problem = problems.linear(0, [3], 3)[0]
    problem.write(tmp_path / "p.pop")
    hp.solve(problem, output=tmp_path / "r.h5")
    assert hp.verify(tmp_path / "r.h5", tmp_path / "p.pop")


def test_printing():
    constraint = hp.psd([[x, 1], [1, y**2]])
    assert str(constraint) == "psd [x, 1; 1, y^2]" and str(constraint) in repr(hp.Problem(x, [constraint]))
    assert r"\end{bmatrix} \succeq 0" in constraint._repr_latex_()


def test_the_command_line(capsys):
    main(["solve", "--minimize", "x + 4y", "--subject-to", "psd [x, 1; 1, y]", "--json"])
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(4)
