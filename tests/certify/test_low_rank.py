"""The first relaxation at low rank, against closed forms and enumeration. The checker replays every certificate."""

import itertools
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from stopping_in import Trap, count_work_by_checks
from support import close_to, verdict_on

import hpcpoly as hp
from hpcpoly.certify.lowrank import LowRank
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.monomials import IDEMPOTENT
from hpcpoly.presolve.presolve import presolve


def cycle_of_rotations(anchor="constant", n=19, misclosure=2.5):
    """The minimum spreads the misclosure evenly. Spreading it the other way round is a local minimum."""
    steps = list(Rotation.from_quat(np.random.default_rng(0).normal(size=(n - 1, 4))).as_matrix())
    steps.append(np.linalg.multi_dot(steps).T @ Rotation.from_rotvec([0, misclosure, 0]).as_matrix())
    poses = [np.eye(3) if k == 0 and anchor == "constant" else hp.rotation(f"R{k}") for k in range(n)]
    misfit = sum(((poses[k] @ steps[k] - poses[(k + 1) % n]) ** 2).sum() for k in range(n))
    rows = [poses[0] == np.eye(3)] if anchor == "equations" else []
    return hp.Problem(misfit, rows), 4 * n * (1 - np.cos(misclosure / n))


def eigenvalue_in_a_ball(n=200):
    x = hp.variables("x", n)
    return hp.Problem((x[1:] * x[:-1]).sum() / 3, [(x**2).sum() <= 6]), -2 * np.cos(np.pi / (n + 1))


def points_outside_discs(n=60):
    """All are unbounded, some constraints bind, and the variables that are in none lie far from the origin."""
    targets = np.random.default_rng(0).normal(size=(n, 2))
    x, y = hp.variables("x", (n, 2)), hp.variables("y", n)
    misfit = ((x - targets) ** 2).sum() + ((y - 1000.1 - 0.3 * x[:, 0]) ** 2).sum()
    least = (np.maximum(1 - np.linalg.norm(targets, axis=1), 0) ** 2).sum()
    return hp.Problem(misfit, [(x**2).sum(axis=1) >= 1]), least


def cut_of_an_even_ring(n=160):
    x, weights = hp.variables("x", n, domain="binary"), np.random.default_rng(0).uniform(0.1, 1, n)
    return hp.Problem((weights * (x - np.roll(x, 1)) ** 2).sum(), sense="max"), weights.sum()


def assert_proven_directly(problem, optimum, path, comm=None):
    result = hp.solve(problem, output=path, comm=comm)
    assert (result.status, result.bound_proven, result.value) == ("optimal", True, close_to(optimum, 1e-8))
    assert result.method == "certificate" and not result.relaxation["blocks"]
    assert problem.written.sign * (optimum - result.bound) >= 0
    if comm is None or comm.rank == 0:
        assert hp.verify(path, problem)


@pytest.mark.parametrize("anchor", ["equations", "none"])
def test_redundant_constraints_get_multipliers_that_prove_the_minimum(anchor, tmp_path):
    assert_proven_directly(*cycle_of_rotations(anchor), tmp_path / "result.h5")


@pytest.mark.parametrize("make", [eigenvalue_in_a_ball, points_outside_discs, cut_of_an_even_ring])
def test_other_exact_relaxations_are_never_built(make, tmp_path):
    assert_proven_directly(*make(), tmp_path / "result.h5")


def checked_bound(problem):
    """Of a model of any size, whether or not its relaxation is exact."""
    relaxation = LowRank(presolve(problem.written, Team()), 0)
    relaxation.advance(1e-8, None)
    if (certificate := relaxation.certificate()) is None:
        return None
    verdict = verdict_on(problem, certificate)
    assert verdict.valid, verdict.reason
    return certificate.bound


def test_a_relaxation_with_a_gap_still_proves_its_value():
    s = hp.variables("s", 31, domain="spin")
    assert checked_bound(hp.Problem((s * np.roll(s, 1)).sum())) == close_to(-31 * np.cos(np.pi / 31))


@pytest.mark.parametrize("seed", range(4))
def test_binaries_that_keep_their_own_power_rule(seed):
    random, x = np.random.default_rng(seed), hp.variables("x", 8, domain="binary")
    costs = random.normal(size=(8, 8))
    problem = hp.Problem(x @ costs @ x, [x[0] * x[1] == 0, x[2] * x[3] == 0, x.sum() <= 5.5])
    assert (presolve(problem.written, Team()).rules == IDEMPOTENT).any()
    points = np.array(list(itertools.product((0, 1), repeat=8)))
    points = points[(points[:, 0] * points[:, 1] + points[:, 2] * points[:, 3] == 0) & (points.sum(axis=1) <= 5)]
    least = ((points @ costs) * points).sum(axis=1).min()
    assert least - 2 < checked_bound(problem) <= least


def test_infeasible_and_unbounded_models_get_no_bound():
    x, y, z = hp.variables("x y z")
    circle = x**2 + y**2 == 1
    assert checked_bound(hp.Problem(x, [circle, x * y == 2])) is None
    assert checked_bound(hp.Problem(x * z, [circle])) is None
    assert checked_bound(hp.Problem(x * z - z**2, [circle])) is None
    assert checked_bound(hp.Problem(x - z**2, [circle, z**2 >= y])) is None


def check_stop_and_resume(path, comm=None):
    problem, least = eigenvalue_in_a_ball()
    with pytest.MonkeyPatch.context() as patch:
        count_work_by_checks(patch)
        stopped = hp.solve(problem, comm=comm, checkpoint=path, interrupt=Trap("_newton_step"))
    assert (stopped.status, stopped.stop_reason) == ("stopped", "mine") and stopped.value >= least - 1e-9
    result = hp.resume(path, comm=comm)
    assert (result.status, result.value, result.relaxation["blocks"]) == ("optimal", close_to(least), [])


def test_a_stop_in_the_descent_leaves_a_point_and_resumes(tmp_path):
    check_stop_and_resume(tmp_path / "checkpoint.h5")


def test_two_ranks_prove_and_stop_together(mpi, tmp_path):
    mpi(2, "-m", "mpi4py", __file__, tmp_path)


if __name__ == "__main__":
    from mpi4py import MPI

    assert_proven_directly(*cycle_of_rotations(), f"{sys.argv[1]}/result.h5", MPI.COMM_WORLD)
    check_stop_and_resume(f"{sys.argv[1]}/checkpoint.h5", MPI.COMM_WORLD)
