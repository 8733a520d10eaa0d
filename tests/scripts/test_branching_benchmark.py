"""The benchmark beside SCIP: the conversion of problems, the judging and the summary's arithmetic."""

import importlib
from pathlib import Path

import pytest

import hpcpoly as hp

KNOWN = {
    "maximize 5 - (x - 1/3)^2 - 2*(y - (x + 1)^2)^2\nbounds\n -2 <= x <= 2\n -5 <= y <= 5": 5,
    # A cut of a pentagon misses one edge.
    "maximize (5 - a*b - b*c - c*d - d*e - e*a)/2\nspin a, b, c, d, e": 4,
    "minimize a*(b + 2*c)^3 + a\nspin a, b, c\nbounds\n a >= 0": -26,
    "minimize 7 + k + u\nsubject to\n k^2 >= 2*u + 1.5\ninteger k\nbounds\n 0 <= u <= 10\n k >= 0": 9,
    "minimize -x*y + b\nsubject to\n 2*(x + y) == 4 + 4*b\nbinary b\nbounds\n 0 <= x <= 9\n 0 <= y <= 9": -3,
}


@pytest.fixture
def measuring(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "scripts")
    return lambda name: importlib.import_module(f"measuring.{name}")


@pytest.mark.parametrize("text", KNOWN)
def test_scip_gets_the_same_problem(measuring, tmp_path, text):
    pytest.importorskip("pyscipopt")
    (tmp_path / "p.pop").write_text(text + "\n")
    (tmp_path / "p.cip").write_text(measuring("cip").as_cip(hp.read(tmp_path / "p.pop").written))
    record = measuring("scip").solve(str(tmp_path / "p.cip"), 10)
    assert (record["status"], record["value"]) == ("optimal", pytest.approx(KNOWN[text], abs=1e-4))


@pytest.mark.parametrize(
    ("published", "note", "value", "bound", "by_scip", "wrong"),
    [
        ("10", "", 10, 9.99999, False, False),
        ("10", "", 10.001, 10.001, False, True),
        ("10", "", 9.9999, 9.9999, False, True),
        ("10", "", 9.9999, 9.9999, True, False),
        ("1.00e+01", "", 10.04, 10.04, False, False),
        ("10", "=best= (not proven)", 9, 9, False, False),
        ("", "best value found here 10.0 (SCIP)", 11, 11, False, True),
    ],
)
def test_what_contradicts_a_published_value(measuring, published, note, value, bound, by_scip, wrong):
    entry = measuring("expected").Entry(Path("set/file"), "min", published, note)
    record = {"status": "optimal", "value": value, "bound": bound}
    assert bool(measuring("contest").contradiction(entry, record, by_scip)) == wrong


def test_the_summary(measuring, tmp_path):
    def contest(group, verdict, **seconds):
        common = {"limit": 63, "jobs": 1, "machine": "a laptop"}
        runs = {
            run: {"status": "optimal" if time < 63 else "stopped", "proven": True, "seconds": time, **common}
            for run, time in seconds.items()
        }
        runs["verify"]["status"] = verdict
        return measuring("contest").Contest(measuring("expected").Entry(Path(group, "f"), "min", "1", ""), runs)

    report = measuring("contest_report")
    contests = [
        contest("minlplib", "valid", ours=3, verify=1, plain=2, default=3, scip=1),
        contest("minlplib", "valid", ours=1, verify=2, plain=1, scip=64),
        contest("minlplib_transcribed", "invalid", ours=1, verify=1, scip=7),
    ]
    # (4·2·64)^(1/3) − 1 = 7, and (2·64·8)^(1/3) − 1 = 9.08.
    assert report.summary_row(contests) == [3, "2", "2", "7", "9.08", "1 of 1", "1.5, 1.25", "2, 1.25"]
    assert [report.profile_ratios(contests, run) for run in ("ours", "scip")] == [[1, 3], [1, 1]]
    report.write_page(tmp_path / "page.md", contests)
    page = (tmp_path / "page.md").read_text()
    assert "| minlplib | 3 |" in page and page.count("WRONG") == 1 and (tmp_path / report.PROFILE).exists()
