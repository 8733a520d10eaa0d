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
    "minimize 4/(x + 1)^2 + x + abs(y - 3) + (y + 2)^0.5/3\nbounds\n 0 <= x <= 5\n 0 <= y <= 2": 2 + 1 + 2 / 3,
    "maximize min(x, 2*y, 3) - max(x, y)/2\nsubject to\n x^-0.5 >= 1/2\nbounds\n 1 <= x <= 9\n 0 <= y <= 1": 1,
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
        ("10", "best known (QPLIB does not mark proofs)", 9, 9, False, False),
        ("10", "best known (QPLIB does not mark proofs)", 11, 11, False, True),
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
    assert report.comparison(contests) == [3, "2", "2", "7", "9.08", "1 of 1"]
    assert report.proof_costs(contests) == ["1.5, 1.25", "2, 1.25"]
    assert [report.profile_ratios(contests, run) for run in ("ours", "scip")] == [[1, 3], [1, 1]]
    report.write_page(tmp_path / "page.md", contests)
    page = (tmp_path / "page.md").read_text()
    assert "| minlplib | 3 |" in page and page.count("WRONG") == 1 and (tmp_path / report.PROFILE).exists()


def test_the_page_of_models(measuring, tmp_path):
    def contest(name, status, **figures):
        record = {"status": status, "proven": True, "seconds": 1, "limit": 9, "jobs": 1, "machine": "a laptop"}
        runs = {"ours": record | figures, "verify": record | {"status": "valid"}}
        return measuring("contest").Contest(measuring("expected").Entry(Path("nl_mps", name), "min", "1", ""), runs)

    contests = [
        *(contest(name, "optimal", value=1, bound=1) for name in ("a.nl", "a.mps", "b.nl", "c.nl")),
        contest("b.mps", "optimal", value=2, bound=2),
        contest("c.mps", "stopped", value=2, bound=0),
        contest("d.mps", "refused"),
    ]
    measuring("models_report").write_page(tmp_path / "page.md", contests)
    lines = (tmp_path / "page.md").read_text().splitlines()
    rows = {cells[0]: cells[1:] for cells in (line.strip("| ").split(" | ") for line in lines if line.startswith("|"))}
    assert max(map(len, rows.values())) < 8
    assert (rows["nl_mps"][:2], rows["nl_mps"][-1]) == (["7", "4"], "1")
    assert [rows[name][-1] for name in "abc"] == ["the same", "**DIFFERENT**", "not settled in each"]
    assert any("6 of 7" in line and "d.mps" in line for line in lines)


def test_an_optimum_in_the_note_counts(measuring, corpus):
    entries = {entry.key: entry for entry in measuring("expected").entries_of(corpus)}
    keys = ("globallib/st_e11.gms", "globallib/alkylation.gms", "lp/meanvarxsc.lp")
    assert [entries[key].optimum for key in keys] == pytest.approx([189.3116297, 1768.806964, 14.3692321])
    assert not any(entries[key].may_be_refused for key in keys) and entries["poema/motzkin_sdp_4.json"].may_be_refused
