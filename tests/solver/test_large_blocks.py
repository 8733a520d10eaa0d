"""Solves by matrix products and tracked eigenpairs, against solves by exact projections, on one rank and on several."""

import shutil
from itertools import product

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
    return lambda ranks, *words, **variables: mpi(ranks, "-m", "mpi4py", large_blocks.__file__, *words, **variables)


def assert_agrees(path, name, exact):
    result = hp.load(path)
    assert (result.status, result.bound_proven, result.method) == ("optimal", True, exact[name].method), name
    assert (result.value, result.bound) == (close_to(exact[name].value, 1e-10), close_to(exact[name].bound)), name
    assert hp.verify(path, build(*large_blocks.SOLVES[name][0])), name
    return result


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])
def test_projectors_and_solves_on_a_grid(exact, launch, tmp_path, ranks):
    names = {1: list(large_blocks.SOLVES), 2: list(large_blocks.SOLVES), 4: ["ball"]}.get(ranks, [])
    # A lone rank has two threads, so that whole solves meet those too.
    launch(ranks, tmp_path, *["projectors"] * (ranks > 1), *names, OMP_NUM_THREADS="2" if ranks == 1 else "1")
    for name in names:
        assert large_blocks.SOLVES[name][2] in assert_agrees(tmp_path / f"{name}.h5", name, exact).timings


def test_every_stage_resumes(exact, as_large, launch, tmp_path):
    folders = alone, to_two, from_two = [tmp_path / name for name in ("alone", "to-two", "from-two")]

    def assert_holds_eigenvectors(folder):
        with h5py.File(folder / "tracking.checkpoint") as file:
            assert file["state/guesses/0"].shape[1] > 0

    alone.mkdir()
    from_two.mkdir()
    large_blocks.pause(alone, None)
    shutil.copytree(alone, to_two)
    launch(2, to_two, "resume", from_two, "pause")
    for folder in (alone, from_two):
        assert_holds_eigenvectors(folder)
        large_blocks.resume(folder, None)
    unbroken = {name: large_blocks.solve(name, None, None).counts for name in ("ball", "newton-cg")}
    for folder, (stage, (name, _)) in product(folders, large_blocks.PAUSES.items()):
        result = assert_agrees(folder / f"{stage}.resumed", name, exact)
        assert result.resumed_from == hp.load(folder / f"{stage}.h5").counts["iterations"] > 0
        if folder is alone:
            assert all(result.counts[key] == unbroken[name][key] for key in ("iterations", "newton_steps"))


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
