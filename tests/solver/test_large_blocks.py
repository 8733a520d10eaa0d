"""Solves by matrix products and tracked eigenpairs, against solves by exact projections, on one rank and on several."""

import h5py
import numpy as np
import pytest
from solver import large_blocks
from support import close_to

import hpcpoly as hp
from hpcpoly.bounding import Hierarchy
from hpcpoly.examples import build
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp import face_search
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.glances import Glance
from hpcpoly.settings import Settings
from hpcpoly.tuning import projections


@pytest.fixture(scope="module")
def exact():
    results = {name: large_blocks.solve(name, None, None) for name in large_blocks.SOLVES}
    assert not any({"matrix products", "eigenpairs"} & set(result.timings) for result in results.values())
    return results


@pytest.fixture
def as_large(monkeypatch):
    for module, values in large_blocks.AS_LARGE:
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)


@pytest.fixture(scope="module")
def launch(mpi):
    return lambda ranks, *words: mpi(ranks, "-m", "mpi4py", large_blocks.__file__, *words)


def assert_agrees(path, name, exact):
    result = hp.load(path)
    assert (result.status, result.bound_proven, result.method) == ("optimal", True, exact[name].method), name
    assert (result.value, result.bound) == (close_to(exact[name].value, 1e-10), close_to(exact[name].bound)), name
    assert hp.verify(path, build(*large_blocks.SOLVES[name][0])), name
    return result


@pytest.mark.parametrize("ranks", [2, 3, 4, 6])
def test_projectors_on_a_grid(launch, tmp_path, ranks):
    launch(ranks, tmp_path, "projectors")


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_solves_agree(exact, launch, tmp_path, ranks):
    names = list(large_blocks.SOLVES) if ranks < 4 else ["ball"]
    launch(ranks, tmp_path, *names)
    for name in names:
        assert large_blocks.SOLVES[name][2] in assert_agrees(tmp_path / f"{name}.h5", name, exact).timings


@pytest.mark.parametrize(("before", "after"), [(1, 1), (1, 2), (2, 1)])
def test_every_stage_resumes(exact, as_large, launch, tmp_path, before, after):
    for ranks, step in ((before, large_blocks.pause), (after, large_blocks.resume)):
        launch(ranks, tmp_path, step.__name__) if ranks > 1 else step(tmp_path, None)
        if step is large_blocks.pause:
            with h5py.File(tmp_path / "tracking.checkpoint") as file:
                assert file["state/guesses/0"].shape[1] > 0
    for stage, (name, _) in large_blocks.PAUSES.items():
        result = assert_agrees(tmp_path / f"{stage}.resumed", name, exact)
        assert result.resumed_from == hp.load(tmp_path / f"{stage}.h5").counts["iterations"] > 0
        if before == after:
            unbroken = large_blocks.solve(name, None, None).counts
            assert all(result.counts[key] == unbroken[key] for key in ("iterations", "newton_steps"))


def test_a_misleading_glance_costs_no_truth(exact, as_large, monkeypatch, tmp_path):
    monkeypatch.setattr(face_search, "glance", lambda *_: Glance(True))
    large_blocks.solve("ball", tmp_path / "ball.h5", None)
    assert assert_agrees(tmp_path / "ball.h5", "ball", exact).counts["iterations"] > 1


def test_newton_cg_recovers_from_a_blind_search_for_eigenvalues(exact, as_large, monkeypatch, tmp_path):
    monkeypatch.setattr(projections, "SEARCH_STEPS", 1)
    large_blocks.solve("newton-cg", tmp_path / "blind.h5", None)
    assert_agrees(tmp_path / "blind.h5", "newton-cg", exact)


def test_the_inverse_of_the_normal_equations_against_numpy(as_large):
    model = presolve(build("4.11", 13).written, Team(), True)
    plan = Hierarchy(model, Control(Settings(), Team())).first()[0].plan
    sdp = ScaledRelaxation(Relaxation(plan, Team()), np.linspace(0.5, 2, 13)).sdp
    matrix, y = sdp.operator.matrix()[:, 1:], np.random.default_rng(0).normal(size=len(sdp.b))
    assert sdp.cost_entries.tolist() == [0]
    np.testing.assert_allclose(sdp.normal_inverse(matrix @ (matrix.T @ y)), y, atol=1e-8)
