"""What a caller gets back, and the hooks and limits of a call."""

import json
import pickle

import numpy as np
import pytest
from support import close_to

import hpcpoly as hp
from hpcpoly.examples import build

KEYS = """status message sense value points violation bound bound_proven proven_bound gap relaxation method counts
tree stop_reason resumed_from seconds ranks peak_memory format_version"""
x, y = hp.variables("x y")
SLOW = {"method": "boundary-point"}


@pytest.mark.parametrize("method", ["auto", "newton-cg"])
def test_moments_and_values_are_in_the_users_terms(tmp_path, method):
    v = hp.variables("v", 3, lower=[10, -5, 0], upper=[30, 5, 100])
    objective = 7 - (v[0] - 12) ** 2 - (v[1] - 9) ** 2
    solved = hp.maximize(objective, [v[2] == v[0] + v[1]], method=method, order=2, output=tmp_path / "r.h5")
    for result in (solved, hp.load(tmp_path / "r.h5"), pickle.loads(pickle.dumps(solved))):
        assert result == solved and (result.sense, result.value) == ("max", close_to(-9)) and result.bound >= -9
        assert result.evaluate(v) == close_to([12, 5, 17]) and result.evaluate(objective) == close_to(-9)
        assert result.moment(v) == close_to([12, 5, 17], 1e-3) and result.moment(v[0] * v[2]) == close_to(204, 1e-3)
    with pytest.raises(hp.InputError, match="1 points"):
        solved.evaluate(v, point=1)


def test_pseudo_moments_of_an_inexact_relaxation():
    s = hp.variables("s", 3, domain="spin")
    result = hp.minimize(s[0] * s[1] + s[1] * s[2] + s[0] * s[2], order=1)
    assert (result.status, result.value, result.bound) == ("gap-remains", -1, close_to(-1.5, 1e-5))
    assert result.moment(np.outer(s, s)) == close_to(1.5 * np.eye(3) - 0.5, 1e-4)
    with pytest.raises(hp.InputError, match="not known"):
        hp.minimize(x**4 - x + x * y + y**4, method="newton-cg").moment(x**6)


@pytest.mark.parametrize(
    ("status", "code", "objective", "constraints", "options"),
    [
        ("optimal", 0, x**4 + y**4 - 3 * x * y, [x**2 + y**2 <= 1], {}),
        ("optimal", 0, 0 * x + 3, [], {}),
        ("infeasible", 0, x, [x**2 <= -1], {}),
        ("unbounded", 0, x**3, [], {}),
        ("no-bound", 0, x**2 * y**2 * (x**2 + y**2 - 3), [], {"order": 3}),
        ("stopped", 75, x**4 + y**4 - 3 * x * y, [], {"max_iterations": 0, **SLOW}),
    ],
)
def test_every_result_is_strict_json_and_survives_a_file(
    tmp_path, capfd, status, code, objective, constraints, options
):
    result = hp.minimize(objective, constraints, output=tmp_path / "r.h5", **options)
    assert (result.status, result.exit_code) == (status, code) and status in str(result).lower()
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record == result.to_dict() == hp.load(tmp_path / "r.h5").to_dict() and set(KEYS.split()) <= set(record)
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_callback_sees_every_iteration_and_can_stop_the_run():
    seen = []
    result = hp.solve(build("4.2", 5), callback=lambda step: seen.append(step) or step.iteration == 3, **SLOW)
    assert (result.status, result.stop_reason, result.counts["iterations"]) == ("stopped", "callback", 3)
    assert seen == result.history and [step.iteration for step in seen if step.stage == "boundary-point"] == [1, 2, 3]
    with pytest.raises(ZeroDivisionError):
        hp.solve(build("4.2", 5), callback=lambda step: 1 / 0)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_iterations": 5}, "iteration-limit"),
        ({"time_limit": 0}, "time-limit"),
        ({"interrupt": lambda: "mine"}, "mine"),
    ],
)
def test_an_unconverged_objective_is_never_given_as_a_bound(limit, reason):
    result = hp.solve(build("4.2", 5), **limit, **SLOW)
    assert (result.status, result.stop_reason) == ("stopped", reason)
    assert result.bound is None or (result.bound_proven and result.bound <= hp.solve(build("4.2", 5)).value)
    assert result.counts["iterations"] == limit.get("max_iterations", 0)


def test_a_seed_repeats_a_run():
    first, second = (hp.solve(build("4.11", 6), seed=3) for _ in range(2))
    assert (first.points, first.bound, first.counts) == (second.points, second.bound, second.counts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 1}, "lowest order is 2"),
        ({"order": 40, "structure": "none"}, "too large"),
        ({"memory_limit": "1M"}, "memory"),
        ({"start": [1, 2]}, "5 finite numbers"),
        ({"start": {"x1": 1}}, "x2"),
        ({"callback": 3}, "functions"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(hp.InputError, match=cause):
        hp.solve(build("4.2", 5), **options)
