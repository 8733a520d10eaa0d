import shutil
import traceback
from dataclasses import replace
from pathlib import Path

import pytest
from support import close_to, random_sample

import hpcpoly as hp
from hpcpoly.examples import build
from hpcpoly.relax import pairs

DATA = Path(__file__).parent.parent / "data"
ROUTES = {
    "newton-cg": (lambda: build("4.2", 5), {"method": "newton-cg"}),
    "boundary-point": (lambda: build("4.2", 4), {"method": "boundary-point"}),
    "certificate": (lambda: build("4.11", 12), {}),
    "interior-point": (lambda: random_sample("box", 12, 2).problem(), {"order": 1}),
}


def iterates(result):
    """Without the work counts and the bound, as a run that is stopped goes on to prove one."""
    steps = [step for step in result.history if step.primal_residual is not None]
    return [replace(step, seconds=0, eigendecompositions=0, cg_steps=0, bound=None, value=None) for step in steps]


def check_resumption(path, problem, options, stage):
    unbroken = hp.solve(problem, **options)
    numbers = [step.iteration for step in unbroken.history if step.stage == stage]
    stops = sorted({numbers[0], numbers[len(numbers) // 3], numbers[len(numbers) // 2]})
    result = hp.solve(problem, checkpoint=path, max_iterations=stops[0], **options)
    for stop, following in zip(stops, [*stops[1:], None], strict=True):
        assert (result.status, hp.load(path).counts["iterations"]) == ("stopped", stop)
        result = hp.resume(path, max_iterations=following and following - stop)
        assert result.resumed_from == stop
    assert iterates(result) == iterates(unbroken)
    assert (result.status, result.value) == (unbroken.status, close_to(unbroken.value, 1e-12))


@pytest.mark.parametrize("stage", ROUTES)
def test_a_resumed_run_repeats_the_unbroken_one(tmp_path, stage):
    make, options = ROUTES[stage]
    check_resumption(tmp_path / "c.h5", make(), options, stage)


@pytest.mark.parametrize("stage", ["newton-cg", "boundary-point", "interior-point"])
def test_an_sdp_file_resumes_too(tmp_path, stage):
    hp.export(build("4.11", 3), tmp_path / "p.dat-s")
    options = {"method": stage.replace("interior-point", "auto")}
    check_resumption(tmp_path / "c.h5", hp.read(tmp_path / "p.dat-s"), options, stage)


def robinson():
    """Nonnegative, with eight zeros, but no sum of squares."""
    x, y = hp.variables("x y")
    return hp.Problem(x**2 * (x**2 - 1) ** 2 + y**2 * (y**2 - 1) ** 2 - (x**2 - 1) * (y**2 - 1) * (x**2 + y**2 - 1)), 0


def needs_pruning():
    x, y = hp.variables("x y")
    return hp.Problem(x**2 * y**2 + x**2 - 2 * x), -1


@pytest.mark.parametrize(("make", "planner"), [(needs_pruning, "_plan_first_order"), (robinson, "_plan_higher_order")])
def test_a_stop_during_planning_keeps_a_point_and_resumes(tmp_path, monkeypatch, make, planner):
    def once_planning():
        return "mine" if any(frame.name == planner for frame in traceback.extract_stack()) else None

    monkeypatch.setattr(pairs, "_PRODUCTS_BETWEEN_PAUSES", 1)
    (problem, minimum), path = make(), tmp_path / "c.h5"
    stopped = hp.solve(problem, checkpoint=path, interrupt=once_planning)
    assert (stopped.status, stopped.stop_reason, stopped.value) == ("stopped", "mine", close_to(minimum, 1e-6))
    result = hp.resume(path)
    assert (result.status, result.bound) == ("optimal", close_to(minimum, 1e-5))


def test_a_finished_checkpoint_returns_its_result_unless_more_is_asked(tmp_path):
    path, problem, seen = tmp_path / "c.h5", build("4.2", 5), []
    first = hp.solve(problem, checkpoint=path, method="newton-cg", tol=1e-4, gap_tol=1e-2)
    again = hp.resume(path, callback=seen.append, output=tmp_path / "r.h5")
    assert replace(again, resumed_from=None) == first and not seen and hp.verify(tmp_path / "r.h5", problem)
    tighter = hp.resume(path, tol=1e-8, gap_tol=1e-8)
    assert tighter.status == "optimal" and tighter.gap <= 1e-8 and tighter.resumed_from == first.counts["iterations"]


@pytest.mark.parametrize(("instance", "options"), [(1, {}), (0, {"order": 3}), (0, {"structure": "none"})])
def test_another_problem_or_relaxation_is_refused(tmp_path, instance, options):
    hp.solve(build("4.2", 4), checkpoint=(path := tmp_path / "c.h5"), method="newton-cg", max_iterations=2)
    before = path.read_bytes()
    with pytest.raises(hp.InputError, match="another problem" if instance else "another relaxation"):
        hp.solve(build("4.2", 4, instance=instance), checkpoint=path, **options)
    assert path.read_bytes() == before


def test_files_of_format_version_1_still_open_resume_and_verify(tmp_path):
    problem, saved = hp.read(DATA / "problem-v1.h5"), hp.load(DATA / "result-v1.h5")
    assert (saved.format_version, saved.status, saved.value) == (1, "optimal", close_to(-1))
    assert hp.verify(DATA / "result-v1.h5") and hp.verify(DATA / "result-v1.h5", problem, exact=True)
    paused = hp.load(path := shutil.copyfile(DATA / "checkpoint-v1.h5", tmp_path / "c.h5"))
    assert (paused.status, paused.history[-1].stage) == ("stopped", "newton-cg")
    resumed = hp.solve(problem, checkpoint=path, method="newton-cg", output=tmp_path / "r.h5")
    assert (resumed.status, resumed.value) == ("optimal", close_to(-1)) and hp.verify(tmp_path / "r.h5", problem)
    assert resumed.resumed_from == paused.counts["iterations"]
    assert resumed.history[len(paused.history)].stage == "newton-cg", "the saved iterate was dropped"


@pytest.mark.parametrize("stage", ["certificate", "interior-point"])
def test_a_checkpoint_of_version_1_in_a_weak_relaxation_goes_on_from_its_iterate(tmp_path, stage):
    paused = hp.load(path := shutil.copyfile(DATA / f"{stage}-v1.h5", tmp_path / "c.h5"))
    resumed = hp.resume(path)
    before, after = paused.history[-1], resumed.history[len(paused.history)]
    assert (before.stage, after.stage) == (stage, stage) and "correlative sparsity" in paused.relaxation["structure"]
    first = next(step for step in paused.history if step.stage == stage)
    assert after.primal_residual <= 2 * before.primal_residual < first.primal_residual / 2
    assert (resumed.status, resumed.value) == ("optimal", close_to(paused.value))
