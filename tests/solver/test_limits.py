"""Limits, signals and failures in every stage, and what a resumed run keeps."""

import itertools

import numpy as np
import pytest
import stopping_in
from stopping_in import STAGES, Trap, chain, count_work_by_checks
from support import close_to

import hpcpoly as hp
from hpcpoly import memory
from hpcpoly.bounding import Hierarchy, bounder
from hpcpoly.errors import TooLargeError
from hpcpoly.examples import build
from hpcpoly.sdp.costs import Shape


def pentagon():
    """The largest cut has 4 edges. The first order bounds it by 4.52, and the second closes the gap."""
    s = hp.variables("s", 5, domain="spin")
    return hp.Problem(((1 - s * np.roll(s, 1)) / 2).sum(), sense="max")


@pytest.mark.parametrize("stage", STAGES)
def test_a_stop_in_any_stage_gives_a_feasible_point_and_resumes(tmp_path, stage):
    stopping_in.check_stop_and_resume(stage, tmp_path / "c.h5")


def test_a_checkpoint_that_falls_due_is_saved_inside_a_stage(tmp_path):
    stopping_in.check_saves_midway(tmp_path / "c.h5")


def test_memory_that_runs_out_in_building_leaves_the_point():
    stopping_in.check_memory_failing_on_one_rank()


def test_ranks_stop_save_and_fail_together(mpi, tmp_path):
    mpi(2, "-m", "mpi4py", stopping_in.__file__, tmp_path)


def test_a_run_with_no_time_even_for_a_point_still_resumes(tmp_path, monkeypatch):
    count_work_by_checks(monkeypatch, step=10)
    stopped = hp.solve(chain(), checkpoint=(path := tmp_path / "c.h5"), time_limit=0)
    assert (stopped.status, stopped.stop_reason, stopped.value, stopped.bound) == ("stopped", "time-limit", None, None)
    assert hp.resume(path).status == "optimal"


def test_a_start_survives_a_stop_in_presolve(monkeypatch):
    count_work_by_checks(monkeypatch)
    stopped = hp.solve(chain(), start=np.full(12, -0.7), interrupt=Trap("presolve"))
    assert stopped.status == "stopped" and stopped.value <= -8.4 + 1e-9


def test_the_proof_after_a_stop_is_given_up_when_its_grace_is_over(monkeypatch):
    def solve():
        seen = []
        options = {"callback": seen.append, "interrupt": lambda: "mine" if len(seen) > 5 else None}
        return hp.solve(chain(), method="boundary-point", **options)

    assert solve().bound_proven
    count_work_by_checks(monkeypatch, step=10)
    hurried = solve()
    assert hurried.bound is None and (hurried.stop_reason, hurried.value < 0) == ("mine", True)


def test_numpys_true_stops_a_solve():
    result = hp.solve(build("4.2", 4), method="newton-cg", callback=lambda step: np.int64(step.iteration) >= 2)
    assert (result.stop_reason, result.counts["iterations"]) == ("callback", 2)


@pytest.mark.parametrize(("stage", "refused"), [("presolve", True), ("build", False)])
def test_passing_the_memory_limit_is_noticed(monkeypatch, stage, refused):
    count_work_by_checks(monkeypatch)
    monkeypatch.setattr(memory, "resident_bytes", lambda: (900 if stopping_in.is_inside(stage) else 100) << 20)
    if refused:
        with pytest.raises(TooLargeError, match=r"presolve needs at least 900 MiB .* limit is 500 MiB"):
            hp.solve(chain(), memory_limit="500M")
    else:
        result = hp.solve(chain(), memory_limit="500M")
        assert (result.stop_reason, result.value) == ("memory-limit", close_to(-12 / 2**0.5))


@pytest.mark.parametrize("error", [MemoryError, np.linalg.LinAlgError])
def test_a_failure_in_the_second_order_keeps_the_first_orders_answer(monkeypatch, error):
    first, scale = hp.solve(pentagon(), max_order=1), bounder.ScaledRelaxation

    def failing(relaxation, sizes):
        if relaxation.goal.order > 1:
            raise error("broken")
        return scale(relaxation, sizes)

    monkeypatch.setattr(bounder, "ScaledRelaxation", failing)
    result = hp.solve(pentagon(), max_order=2)
    assert (result.value, result.bound, result.bound_proven) == (4, first.bound, True) and "broken" in result.message
    assert result.status == ("stopped" if error is MemoryError else "gap-remains")


def test_a_callbacks_own_error_is_not_taken_for_a_failure():
    def callback(step):
        raise MemoryError("the caller's")

    with pytest.raises(MemoryError, match="caller's"):
        hp.solve(pentagon(), callback=callback)


def test_a_resume_that_cannot_take_up_the_saved_work_leaves_the_checkpoint(tmp_path, monkeypatch):
    path = tmp_path / "c.h5"
    stopped = hp.solve(pentagon(), checkpoint=path, method="newton-cg", callback=lambda step: step.order == 2)
    before = path.read_bytes()
    monkeypatch.setattr(memory, "resident_bytes", lambda: 100 << 20)
    with pytest.raises(TooLargeError, match=r"left as it is: .*order 2 is too large"):
        hp.resume(path, memory_limit="200M")
    with monkeypatch.context() as patch:
        count_work_by_checks(patch, step=10)
        assert hp.resume(path, time_limit=0).status == "stopped"
    assert path.read_bytes() == before
    result = hp.resume(path)
    assert (result.status, result.bound) == ("optimal", close_to(4))
    assert {step.order for step in result.history[len(stopped.history) :]} == {2}


def test_a_stop_between_two_relaxations_does_not_repeat_the_first(tmp_path):
    path, seen = tmp_path / "c.h5", []

    def interrupt():
        return "mine" if seen and seen[-1].order == 1 and stopping_in.is_inside("_plan_higher_order") else None

    with pytest.MonkeyPatch.context() as patch:
        count_work_by_checks(patch)
        stopped = hp.solve(pentagon(), checkpoint=path, callback=seen.append, interrupt=interrupt)
    result = hp.resume(path)
    assert (stopped.status, result.status) == ("stopped", "optimal")
    assert {step.order for step in result.history[len(stopped.history) :]} == {2}


def test_the_relaxation_without_far_bounds_resumes_from_its_iterate(tmp_path, monkeypatch):
    x = hp.variables("x", 2, lower=-1e4, upper=1e4)
    problem, options = hp.Problem((x**4).sum() - x[0] * x[1] + x[0]), {"method": "boundary-point"}
    with monkeypatch.context() as patch:
        patch.setattr(Hierarchy, "choices", lambda self, _: self.without_far_bounds(2, np.zeros(2)))
        unbroken = hp.solve(problem, max_iterations=8, **options)
        hp.solve(problem, checkpoint=(path := tmp_path / "c.h5"), max_iterations=4, **options)
    resumed = hp.resume(path, max_iterations=4)
    assert resumed.relaxation["blocks"] == unbroken.relaxation["blocks"] == [6]
    assert resumed.history[-1].primal_residual == unbroken.history[-1].primal_residual


def test_a_finished_checkpoint_climbs_to_a_raised_order(tmp_path):
    first = hp.solve(pentagon(), checkpoint=(path := tmp_path / "c.h5"), max_order=1)
    result = hp.resume(path, max_order=2)
    assert (first.status, result.status, result.bound) == ("gap-remains", "optimal", close_to(4))


def test_a_finished_checkpoint_lists_more_points_when_asked(tmp_path):
    x = hp.variables("x", 4, domain="binary")
    problem = hp.Problem(((x.sum() - 2) ** 2).expand())
    path = tmp_path / "c.h5"
    assert len(hp.solve(problem, checkpoint=path, max_points=1).points) == 1
    found = {tuple(point.values()) for point in hp.resume(path, max_points=20).points}
    assert found == {point for point in itertools.product((0, 1), repeat=4) if sum(point) == 2}


def test_a_relaxations_own_memory_does_not_bar_its_solve(monkeypatch):
    seen = []
    monkeypatch.setattr(memory, "shared_bytes", lambda: 0 if any(step.order for step in seen) else 1 << 32)
    result = hp.solve(pentagon(), order=1, callback=seen.append)
    assert (result.status, result.bound) == ("gap-remains", close_to((25 + 5 * 5**0.5) / 8, 1e-5))


def test_a_resumed_run_advances_though_a_step_is_predicted_to_pass_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(Shape, "step_seconds", lambda *_: 1e4)
    options = {"method": "newton-cg", "time_limit": 1000, "max_iterations": 1}
    first = hp.solve(pentagon(), checkpoint=(path := tmp_path / "c.h5"), **options)
    assert (first.stop_reason, first.counts["iterations"]) == ("time-limit", 0)
    assert hp.resume(path, **options).counts["iterations"] == 1
