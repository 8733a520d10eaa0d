"""How a tree shows in progress lines, printed results, files and plots."""

from dataclasses import replace
from pathlib import Path

import pytest

import hpcpoly as hp
from hpcpoly import plots
from hpcpoly.cli.arguments import given_settings, parse
from hpcpoly.cli.display import fraction_done
from hpcpoly.solving import session

HISTORY = [
    hp.Progress("local-search", 0, 0.1, value=-2.0),
    hp.Progress("branch-and-cut", 1, 0.2, value=-2.0, bound=-2.002, nodes=7, open_nodes=4),
    hp.Progress("branch-and-cut", 2, 0.3, value=-2.0, bound=-2.0, nodes=1200, open_nodes=0),
]
TREE = {"nodes": 1200, "open": 0, "cuts": 1}


@pytest.mark.parametrize("command", ["solve", "example", "resume"])
def test_the_flag(command):
    assert given_settings(parse([command, "name", "--branching", "on"])) == {"branching": "on"}


def test_progress_shows_nodes_and_the_gap():
    assert str(HISTORY[1]).endswith("branch-and-cut  nodes 7  open 4  value -2  bound -2.002  gap 1.0e-03")
    assert [fraction_done(step, 1e-6) for step in HISTORY] == [None, pytest.approx(0.5), 1]


def test_a_tree_survives_a_file_and_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "Result", lambda **parts: replace(hp.Result(**parts), history=HISTORY, tree=TREE))
    x, y = hp.variables("x y")
    hp.minimize(x**2 + y**2 - 2, output=tmp_path / "r.h5")
    result = hp.load(tmp_path / "r.h5")
    assert result.history == HISTORY and type(result.history[1].nodes) is int and result.to_dict()["tree"] == TREE
    assert "tree       1,200 nodes, 0 open, 1 cut\n" in str(result)
    figure = plots.figure_of(tmp_path / "r.h5")
    figure.savefig(tmp_path / "r.png", dpi=30)
    drawn = {line.get_label(): list(line.get_ydata()) for panel in figure.axes for line in panel.lines}
    assert (drawn["nodes"], drawn["open nodes"], drawn["gap"][0]) == ([7, 1200], [4, 0], pytest.approx(1e-3))


def test_a_file_without_these_keys_loads():
    result = hp.load(Path(__file__).parents[1] / "data" / "result-v1.h5")
    assert result.to_dict()["tree"] is None and {step.nodes for step in result.history} == {None}
