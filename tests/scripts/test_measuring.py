import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


def run(name, folder, *arguments):
    places = ["--records", folder / "records.jsonl", "--page", folder / "page.md"]
    return subprocess.run([sys.executable, SCRIPTS / name, *arguments, *places], capture_output=True, text=True)


@pytest.mark.parametrize("form", ["moments", "squares"])
@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_other_solvers_get_the_same_relaxation(script, solver, form):
    pytest.importorskip(solver)
    others = script("measuring.others")
    data, _ = others.exported({"name": "4.8", "n": 3})
    status, value = others.SOLVERS[solver](others.conic_form(data, solver, form))
    assert (status, value) == ("solved", pytest.approx(-3, abs=1e-3))


def test_a_benchmark_resumes_and_keeps_the_rest_of_its_page(tmp_path):
    pytest.importorskip("scs")
    (tmp_path / "page.md").write_text("above\n<!-- begin newton -->\nstale\n<!-- end newton -->\nbelow\n")
    first, second = (run("benchmark.py", tmp_path, "newton", "--quick", "--only", "n=6 ") for _ in range(2))
    assert (first.returncode, second.returncode, second.stdout) == (0, 0, ""), first.stderr
    ours, scs = map(json.loads, (tmp_path / "records.jsonl").read_text().splitlines())
    assert (ours["N"], ours["m"], scs["same_relaxation"]) == (28, 209, True)
    assert scs["value"] == pytest.approx(ours["value"], abs=1e-4)
    page = (tmp_path / "page.md").read_text()
    assert page.startswith("above") and page.endswith("below\n") and "stale" not in page
    assert page.count("| not measured") == 3 and page.count("| optimal") == 1


def test_a_false_claim_fails_the_corpus(tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "set" / "bowl.pop").write_text("minimize x^2 - 2*x")
    for optimum, code in (("-1", 0), ("-2", 1)):
        (tmp_path / "set" / "expected.csv").write_text(f"file,sense,optimum,note\nbowl.pop,min,{optimum},\n")
        assert run("corpus.py", tmp_path, tmp_path).returncode == code
    assert "**false: a bound beyond the optimum**" in (tmp_path / "page.md").read_text()


@pytest.mark.parametrize(
    ("name", "sense", "published", "record", "is_false"),
    [
        ("a.lp", "max", "536", {"status": "gap-remains", "value": 530, "bound": 550}, False),
        ("a.lp", "max", "536", {"status": "stopped", "bound": 535.99}, True),
        ("a.lp", "max", "536", {"status": "stalled", "value": 537}, True),
        ("a.lp", "min", "-7.487312365", {"status": "optimal", "value": -7.4873123649, "bound": -7.4873123649}, False),
        ("a.lp", "min", "3", {"status": "optimal", "value": 3.1}, True),
        ("a.lp", "min", "3", {"status": "unbounded"}, True),
        ("a.lp", "min", "not-polynomial", {"status": "stalled"}, True),
        ("a.dat-s", "min", "1.09e+02", {"status": "optimal", "value": 108.7}, False),
        ("a.dat-s", "min", "2.300000e+01", {"status": "optimal", "value": 23.01}, True),
        ("a.dat-s", "min", "dual-infeasible", {"status": "infeasible", "side": "primal"}, True),
    ],
)
def test_what_counts_as_a_false_claim(script, name, sense, published, record, is_false):
    corpus = script("corpus")
    assert bool(corpus.false_claim(corpus.Entry(Path(name), sense, published, ""), record)) == is_false


def test_the_papers_mean_leaves_out_written_forms_and_marks_shortfalls(script):
    paper = script("paper")
    rows = {row.title: row for row in paper.ROWS}
    assert [rows[f"{name} degree=4"].side for name in ("4.2 n=100", "4.7 n=90", "4.3 n=15")] == [5151, 4095, 496]
    outcomes = {"4.2 n=20": (4, "certificate"), "4.2 n=40": (0.7, "certificate"), "4.3 n=15": (1e-3, "written-form")}
    records = {
        f"{name} degree=4 default seed=0": {"status": "optimal", "seconds": seconds, "method": method}
        for name, (seconds, method) in outcomes.items()
    }
    text = paper.summary(paper.ROWS, "default", records)
    assert "3 of 53" in text and "target: 1." in text and "**10**, over 2 rows" in text


def test_a_status_says_which_bounds_are_unproven(script):
    status = script("measuring.tables").status
    proven, unproven = ({"status": "optimal", "bound": 1, "proven": flag} for flag in (True, False))
    assert (status([proven]), status([unproven])) == ("optimal", "optimal (unproven)")
    assert status([proven, unproven]) == "optimal (1 of 2 unproven)"
    assert status([{"status": "stopped", "proven": False}]) == "stopped"


def test_the_chart_shows_medians_and_unfinished_runs(script):
    runs = [(f"auto seed={seed}", "optimal", seconds) for seed, seconds in enumerate((1, 2, 9))]
    records = [
        {"key": f"4.2 n=40 degree=4 {how}", "status": status, "seconds": seconds, "threads": 1}
        for how, status, seconds in [*runs, ("scs", "timed out", 90)]
    ]
    lines = {line.get_label(): line.get_xydata().tolist() for line in script("chart").draw(records).axes[0].lines}
    assert lines["hpcpoly, default"] == [[40, 2]] and lines["SCS, unfinished"] == [[40, 90]]
