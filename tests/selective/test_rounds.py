"""Selective relaxations from end to end. The checker replays every proof."""

import json
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from selective import networks
from selective.networks import flows, products, triangles

import hpcpoly as hp
from hpcpoly.solving import control
from hpcpoly.solving.selective_rounds import SelectiveRounds
from hpcpoly.tuning import branching, routes, selective

# A problem of `flows` whose first order leaves a gap of 6%.
GAPPED = 5


def raised(result):
    return int(result.relaxation["structure"][-1].removeprefix("raised cliques: "))


@pytest.fixture
def solved(tmp_path):
    def solve(problem, **options):
        result = hp.solve(problem, quiet=True, output=tmp_path / "result.h5", **options)
        verification = hp.verify(tmp_path / "result.h5", problem)
        assert verification, verification
        return result

    return solve


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(selective, "MOST_FOLLOWED", 0)


@pytest.fixture
def alone(large, monkeypatch):
    """Neither the route nor the trees follow the rounds."""
    monkeypatch.setattr(SelectiveRounds, "is_last_word", lambda self, state: True)


@pytest.mark.parametrize(("seed", "needs_raising"), [(0, False), (2, False), (GAPPED, True), (10, True), (12, True)])
def test_cliques_are_raised_only_while_a_gap_remains(solved, alone, seed, needs_raising):
    result = solved(flows(seed=seed))
    assert (result.status, result.bound_proven) == ("optimal", True)
    assert (raised(result) > 0, result.relaxation["order"]) == (needs_raising, 1 + needs_raising)


@pytest.mark.parametrize(("case", "optimum", "gap"), [("5_pjm", 17552, 5.22), ("14_ieee__sad", 2776.8, 0.09)])
def test_public_grids_have_the_published_first_order_gap_and_then_none(
    solved, large, corpus, monkeypatch, case, optimum, gap
):
    problem = hp.read(corpus / "pglib" / f"pglib_opf_case{case}.m")
    result = solved(problem)
    assert (result.status, result.bound_proven, float(f"{result.value:.5g}")) == ("optimal", True, optimum)
    monkeypatch.setattr(selective, "RAISING_WORK", 0.0)
    monkeypatch.setattr(selective, "RAISING_FACTOR", 0.0)
    result = solved(problem)
    assert (result.status, raised(result)) == ("gap-remains", 0)
    assert 100 * result.gap == pytest.approx(gap, abs=0.01)
    assert "--max-order 2" in result.message
    assert solved(problem, max_order=2).status == "optimal"


def test_an_odd_ring_of_phases_has_its_closed_form(solved, alone):
    """The limits on the flows never bind, and make the problem one of degree 4."""
    z = hp.variables("z", 9, domain="complex")
    flow = z * np.roll(z, 1).conj()
    result = solved(hp.Problem(flow.real.sum(), [abs(z) ** 2 == 1, flow.real**2 + flow.imag**2 <= 2]))
    assert (result.status, raised(result)) == ("optimal", 0)
    assert result.bound == pytest.approx(-9 * np.cos(np.pi / 9), rel=1e-6)


def test_real_norm_constraints_are_bounded_from_above_in_a_maximisation(solved, alone, monkeypatch):
    monkeypatch.setattr(selective, "MOST_VAIN_ROUNDS", 1)
    result = solved(products())
    assert result.bound_proven and raised(result) > 0
    assert result.value <= result.bound < 1.05 * result.value


def test_the_route_follows_symmetric_rounds_that_end_early(solved, large):
    e, f = hp.variables("e", 7), hp.variables("f", 7)
    links = np.random.default_rng(3).normal(size=6) @ (e[1:] * e[:-1] + f[1:] * f[:-1])
    sizes = e**2 + f**2
    assert solved(hp.Problem(links + sizes.sum() / 2, [sizes <= 1e5, (sizes - 1) ** 2 <= 0.25])).status == "optimal"


def test_the_route_follows_rounds_that_a_wide_box_has_spoilt(solved, large):
    x = hp.variables("x", 14, lower=-1e5, upper=1e5)
    slopes = np.random.default_rng(0).normal(size=14)
    result = solved(hp.Problem(slopes @ x + (x**2).sum(), [(x[0] * x[1] - 0.1) ** 2 <= 1]))
    assert result.status == "optimal" and result.value == pytest.approx(-slopes @ slopes / 4)


def test_a_written_sum_of_squares_with_a_zero_needs_no_round(solved, large):
    e, f = hp.variables("e", 8), hp.variables("f", 8)
    along, across = e[1:] * e[:-1] + f[1:] * f[:-1], f[1:] * e[:-1] - e[1:] * f[:-1]
    result = solved(hp.Problem(1e8 * ((along - 0.5) ** 2).sum(), [e**2 + f**2 <= 100, along**2 + across**2 <= 50]))
    assert (result.status, result.bound) == ("optimal", 0.0)


def test_the_rounds_follow_the_route_on_a_plain_quadratic_program(solved, monkeypatch):
    monkeypatch.setattr(routes, "CLIMBING_WORK", 0.0)
    result = solved(triangles(10), branching="off")
    assert result.value == pytest.approx(-19) and raised(result) > 0
    assert -19.1 < result.bound <= -19


def test_too_much_demand_is_proven_infeasible(solved):
    assert solved(flows(demand=3.0)).status == "infeasible"


def test_a_tree_of_selective_nodes_closes_what_the_second_order_leaves(solved, monkeypatch, tmp_path):
    monkeypatch.setitem(branching.ENTRY_WORK, "linear", np.inf)
    result = solved(flows(seed=8))
    assert (result.status, result.method) == ("optimal", "branch-and-cut")
    with h5py.File(tmp_path / "result.h5") as file:
        assert 1 < len(file["certificate/tree/leaves"]) <= result.tree["nodes"] < 20


def test_a_run_that_is_stopped_again_and_again_takes_the_same_steps(tmp_path):
    problem, path = flows(seed=GAPPED), tmp_path / "checkpoint.h5"
    whole = hp.solve(problem, quiet=True)
    result, bounds = hp.solve(problem, quiet=True, checkpoint=path, max_iterations=6), []
    while result.status == "stopped":
        assert hp.verify(path)
        with h5py.File(path) as file:
            assert {"X", "y", "Z", "sigma"} <= set(file["state"])
        bounds.append(result.bound)
        result = hp.resume(path, quiet=True, max_iterations=6)
    assert len(bounds) > 2 and bounds == sorted(bounds)
    assert (result.status, result.history[-1].iteration) == ("optimal", whole.history[-1].iteration)
    assert result.bound == pytest.approx(whole.bound, rel=1e-7)


def test_two_ranks_take_up_a_round_of_one_and_prove_the_optimum(mpi, tmp_path):
    options = {"checkpoint": str(tmp_path / "checkpoint.h5"), "output": str(tmp_path / "result.h5")}
    stopped = hp.solve(flows(seed=GAPPED), quiet=True, checkpoint=options["checkpoint"], max_iterations=14)
    assert stopped.status == "stopped"
    result = json.loads(mpi(2, networks.__file__, GAPPED, json.dumps(options)).stdout)
    assert (result["status"], result["ranks"], result["resumed_from"]) == ("optimal", 2, 14)
    assert result["value"] == pytest.approx(stopped.value)
    assert hp.verify(options["output"], flows(seed=GAPPED))


def test_a_released_checkpoint_of_a_raised_round_goes_on_to_the_optimum(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "selective-v1.h5", tmp_path)
    assert hp.verify(path, flows(seed=GAPPED)) and hp.load(path).status == "stopped"
    result = hp.resume(path, quiet=True)
    assert (result.status, result.resumed_from) == ("optimal", 14) and raised(result) > 0
    assert hp.verify(path, flows(seed=GAPPED))


def test_a_time_limit_in_a_later_round_leaves_a_proof_and_multipliers(solved, monkeypatch):
    steps = []
    clock = SimpleNamespace(monotonic=lambda: 3600.0 * (len(steps) >= 14), process_time=time.process_time)
    monkeypatch.setattr(control, "time", clock)
    result = solved(flows(seed=GAPPED), time_limit=1800, callback=steps.append)
    assert (result.status, result.stop_reason, result.bound_proven) == ("stopped", "time-limit", True)
    assert len(result.multipliers) == len(flows().constraints)


def test_the_estimate_is_of_the_first_round():
    estimate, result = hp.estimate(flows()), hp.solve(flows(), quiet=True)
    assert (estimate.order, estimate.rows) == (1, result.relaxation["rows"])
    assert estimate.blocks == result.relaxation["blocks"]
