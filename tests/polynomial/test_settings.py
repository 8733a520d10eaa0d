import math

import pytest

import hpcpoly as hp
from hpcpoly.settings import Settings

DURATIONS = {"90": 90, "90m": 5400, "1.5h": 5400, "2-00:00:00": 172800, "1-2": 93600, "1:02:03": 3723, "5:30": 330}
REFUSED = {
    "method": ["simplex", None],
    "structure": ["dense"],
    "branching": ["yes", None, 2],
    "order": [0, 1.5, True, "two"],
    "tol": [0, 1, math.nan, None],
    "gap_tol": [-1e-6],
    "feasibility_tol": [math.inf],
    "time_limit": [-1, math.inf, "soon", "1..2h"],
    "max_iterations": [-1, 2.5],
    "memory_limit": [0, "8X", math.nan],
    "checkpoint": ["", 3, "a\0b"],
    "seed": [-1, None],
    "threads": [0],
}


def test_text_is_converted():
    assert {text: Settings(time_limit=text).time_limit for text in DURATIONS} == DURATIONS
    sizes = [Settings(memory_limit=text).memory_limit for text in ("500M", "1.5 GiB", "4096")]
    assert sizes == [500 << 20, 3 << 29, 4096]
    assert Settings(order="auto").order is None and Settings(order="3").order == 3


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in REFUSED for value in REFUSED[name]])
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(hp.InputError, match=f"^{name.replace('_', '-')} must be"):
        Settings(**{name: value})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timelimit": 1}, "did you mean 'time_limit'"),
        ({"order": 3, "max_order": 2}, "above max-order"),
        ({"checkpoint": "a.h5", "output": "./a.h5"}, "different files"),
    ],
)
def test_options_that_do_not_go_together(options, cause):
    with pytest.raises(hp.InputError, match=cause):
        Settings.from_options(options)


def test_naming_a_relaxation_turns_automatic_branching_off():
    assert Settings().may_branch and Settings(order="auto").may_branch and not Settings(branching="off").may_branch
    assert [Settings(branching=switch).branching for switch in (True, False)] == ["on", "off"]
    for named in ({"order": 2}, {"max_order": 3}, {"method": "newton-cg"}, {"structure": "none"}):
        assert not Settings(**named).may_branch and Settings(branching="on", **named).may_branch
