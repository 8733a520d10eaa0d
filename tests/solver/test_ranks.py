"""Real ranks against one plain process. Blocks of order 20 and up go to ScaLAPACK here."""

import pytest
from solver import on_ranks
from support import assert_same_points, close_to, coordinates

import hpcpoly as hp


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return {name: on_ranks.solve(name, tmp_path_factory.mktemp(name), None) for name in on_ranks.SOLVES}


@pytest.fixture(scope="module")
def launch(mpi):
    # Under `-m mpi4py`, a failed assertion on one rank ends them all.
    return lambda ranks, *words: mpi(ranks, "-m", "mpi4py", on_ranks.__file__, *words)


def assert_agrees(path, name, ranks, alone):
    result, expected = hp.load(path), alone[name]
    assert (result.ranks, len(result.peak_memory), result.status) == (ranks, ranks, expected.status), name
    assert (result.value, result.bound) == (close_to(expected.value, 1e-10), close_to(expected.bound)), name
    assert on_ranks.SOLVES[name][2] in {step.stage for step in result.history}, name
    assert [result.relaxation[key] for key in ("blocks", "rows")] == [
        expected.relaxation[key] for key in ("blocks", "rows")
    ]
    assert_same_points(coordinates(result), coordinates(expected))
    assert result.bound_proven and hp.verify(path, on_ranks.SOLVES[name][0](None)), name
    return result


def assert_resumed(folder, ranks, alone):
    paths = list(folder.glob("*.resumed"))
    assert len(paths) == 3
    for path in paths:
        paused, result = hp.load(path.with_suffix(".h5")), assert_agrees(path, path.stem, ranks, alone)
        assert (paused.status, result.resumed_from) == ("stopped", paused.counts["iterations"])
        assert result.counts["iterations"] <= alone[path.stem].counts["iterations"] + 3


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_ranks_agree_and_resume_on_other_counts(launch, alone, tmp_path, ranks):
    """One process resumes what two ranks have paused, and three ranks resume what it has paused."""
    names = list(on_ranks.SOLVES) if ranks < 4 else ["certificate", "newton-cg"]
    (paused := tmp_path / "paused").mkdir()
    if ranks == 3:
        on_ranks.pause(paused, None)
    further = {2: [paused, "pause"], 3: [paused, "resume"]}.get(ranks, [])
    launch(ranks, tmp_path, *["cones"] * (ranks > 1), *["disagreement"] * (ranks == 3), *names, *further)
    for name in names:
        result = assert_agrees(tmp_path / f"{name}.h5", name, ranks, alone)
        assert name != "sparse-schur" or result.relaxation["rows"] > 500, "so few rows are factorised densely"
        if name == "newton-cg":
            early = [[step.objective for step in run.history[1:10]] for run in (result, alone[name])]
            assert early[0] == close_to(early[1], 1e-3)
    if ranks == 2:
        on_ranks.resume(paused, None)
    if further:
        assert_resumed(paused, 1 if ranks == 2 else 3, alone)
