import importlib
import json
import pickle
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import hpcpoly as hp

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
PROVEN, UNPROVEN = ("optimal", True, 0.0), ("optimal", False, 0.0)


@pytest.fixture
def routes(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("benchmark_routes")


def pentagon_cut(seed=0):
    s = hp.variables("s", 5, domain="spin")
    return hp.Problem(((1 - s * np.roll(s, 1)) / 2).sum(), sense="max")


def test_the_table_comes_from_records_that_are_kept(routes, monkeypatch, tmp_path, capsys):
    records, page = tmp_path / "records.jsonl", tmp_path / "page.md"
    monkeypatch.setattr(routes, "PROBLEMS", {"pentagon": pentagon_cut, "other": None})

    def run(*options):
        places = ["--records", str(records), "--page", str(page)]
        monkeypatch.setattr(sys, "argv", ["benchmark_routes.py", "--only", "pentagon", *places, *options])
        routes.main()
        return capsys.readouterr().out

    assert "pentagon | optimal" in run("--print-only", "--disguised") and not list(tmp_path.iterdir())
    assert "pentagon | optimal" in run() and "pentagon" not in run()
    record = json.loads(records.read_text())
    # Order 1 is the quickest, and leaves a gap.
    assert record["best"]["status"] == "optimal" and record["best"]["order"] > 1
    assert "| pentagon | optimal |" in page.read_text() and "| other | not measured |" in page.read_text()
    assert run("--list", "--seed", "1") == "pentagon seed=1\n"


def test_a_cap_abandons_a_fixed_setting_and_stops_the_default(routes):
    problem = routes.PROBLEMS["random"]()
    assert routes.timed(pickle.dumps(problem), 0, "none", 2) is None
    assert routes.timed(pickle.dumps(problem), 0).status == "stopped"
    assert routes.hopeful_shape(problem, 1, "none", 4) is None


@pytest.mark.parametrize(
    ("default", "best", "verdict"),
    [
        ((*PROVEN, 3.9), (*PROVEN, 1), "met"),
        ((*PROVEN, 4.1), (*PROVEN, 1), "**missed**"),
        ((*PROVEN, 9), None, "met"),
        ((*UNPROVEN, 0.1), (*PROVEN, 2), "**missed**"),
        (("gap-remains", True, 0.1, 1), (*UNPROVEN, 2), "**missed**"),
        (("gap-remains", True, 0.1, 1), ("gap-remains", True, 0.09, 1), "met"),
        (("gap-remains", True, 0.1, 1), ("gap-remains", True, 0.01, 1), "**missed**"),
        (("stalled", False, None, 1), ("gap-remains", True, 0.5, 1), "**missed**"),
    ],
)
def test_what_counts_as_a_miss(routes, default, best, verdict):
    default, best = (outcome and asdict(routes.Outcome("none", 1, *outcome)) for outcome in (default, best))
    cells = routes.row("name", {"default": default, "best": best})
    assert (len(cells), cells[-1]) == (len(routes.HEADER), verdict)
