"""A finished checkpoint goes back to work when a run asks for more than it holds."""

import pytest
from support import close_to

import hpcpoly as hp
from hpcpoly.parallel.team import Team
from hpcpoly.settings import Settings
from hpcpoly.solving.resuming import asks_for_more
from hpcpoly.storage.store import open_store, write_store


def five_cycle():
    """Its largest cut is 4, and the relaxation of order 1 gives 4.52."""
    s = hp.variables("s", 5, domain="spin")
    return hp.Problem(sum((1 - s[k] * s[k - 1]) / 2 for k in range(5)), sense="max")


def test_a_raised_max_order_closes_the_gap(tmp_path):
    assert hp.solve(five_cycle(), checkpoint=tmp_path / "c.h5", max_order=1).status == "gap-remains"
    result = hp.resume(tmp_path / "c.h5", max_order=3)
    assert (result.status, result.bound) == ("optimal", close_to(4, 1e-5))


def test_so_does_the_same_command_without_the_cap(tmp_path):
    hp.solve(five_cycle(), checkpoint=tmp_path / "c.h5", max_order=1)
    assert hp.solve(five_cycle(), checkpoint=tmp_path / "c.h5").status == "optimal"


def test_a_looser_gap_tolerance_settles_it(tmp_path):
    hp.solve(five_cycle(), checkpoint=tmp_path / "c.h5", max_order=1)
    assert hp.resume(tmp_path / "c.h5", gap_tol=0.2).status == "optimal"


def test_a_raised_max_points_lists_more(tmp_path):
    x = hp.variables("x", 3)
    assert len(hp.minimize(((x**2 - 1) ** 2).sum(), checkpoint=tmp_path / "c.h5", max_points=2).points) == 2
    assert len(hp.resume(tmp_path / "c.h5", max_points=20).points) == 8


@pytest.mark.parametrize(
    ("status", "proven", "options", "expected"),
    [
        ("optimal", False, {"require_proof": True}, True),
        ("optimal", True, {"require_proof": True}, False),
        ("optimal", False, {}, False),
        ("optimal", True, {"feasibility_tol": 1e-10}, True),
        ("optimal", True, {"method": "newton-cg", "tol": 1e-3}, False),
        ("stalled", False, {"method": "newton-cg"}, True),
        ("stalled", False, {"checkpoint_every": 1, "memory_limit": "1G"}, False),
        ("gap-remains", True, {"branching": "on"}, True),
        ("optimal", True, {"branching": "on"}, False),
    ],
)
def test_what_counts_as_more(tmp_path, status, proven, options, expected):
    """The saved settings lack `require_proof`, as those of the first release do."""
    result = {"status": status, "bound": 0.0, "bound_proven": proven, "proven_bound": 0.0 if proven else None}
    meta = {"settings": {"tol": 1e-6}, "result": result}
    write_store(tmp_path / "c.h5", "checkpoint", Team(), meta, {})
    with open_store(tmp_path / "c.h5", Team()) as stored:
        assert asks_for_more(Settings(**options), stored) == expected
