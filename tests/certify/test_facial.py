"""Multiplied-out sums of squares whose Gram matrices are all singular get proofs, which the checker accepts."""

import shutil
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import hpcpoly as hp
from hpcpoly.bounding import Hierarchy, build
from hpcpoly.examples import instances
from hpcpoly.modelling import evaluate
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.forced_squares import on_squares
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.feasible_path import feasible_path
from hpcpoly.sdp.interior_point import central_start, interior_point
from hpcpoly.settings import Settings

x, y, z, w = u = hp.variables("x", 4)
THIRD = Fraction(1, 3)
# Each objective, and its minimum.
ELIMINATED = {
    "valley": ((100 * (y - x**2) ** 2 + (1 - x) ** 2).expand(), 0),
    # y = x² − 1/200, and then 2x² − 2x is least at 1/2.
    "tilted": (100 * (y - x**2) ** 2 + (1 - x) ** 2 + y, 0.5 - 1 / 400),
    # No coefficient that must cancel is a double.
    "thirds": ((y * THIRD - 0.3 * (x - 0.1) ** 2) ** 2 + x * (x - 2), -1),
    "cascade": ((((u[1:] - u[:-1] ** 2) ** 2).sum() + (x - 1) ** 2).expand() + 2, 2),
}
REDUCED = {
    # With d = y − x, the rest is d⁴ + (d − 1)²/2, which is least at d = 1/2.
    "difference": (((x - y) ** 4 + (x - 1) ** 2 + (y - 2) ** 2).expand(), 3 / 16),
    "powell": (((x + 10 * y) ** 2 + 5 * (z - w) ** 2 + (y - 2 * z) ** 4 + 10 * (x - w) ** 4).expand(), 0),
    "turned valley": ((100 * (x - y - (x + y) ** 2) ** 2 + (1 - x - y) ** 2).expand() - 1, -1),
}


def assert_proven(path, problem, least):
    result = hp.load(path)
    assert result.status == "optimal" and result.bound_proven
    assert least - 1.01e-6 * max(1, abs(least)) <= result.bound <= least
    assert hp.verify(path, problem) and hp.verify(path, problem, exact=True)
    return result


@pytest.mark.parametrize("name", ELIMINATED | REDUCED)
def test_a_forced_kernel_does_not_stop_the_proof(name, tmp_path):
    objective, least = (ELIMINATED | REDUCED)[name]
    hp.solve(problem := hp.Problem(objective), output=tmp_path / "r.h5", branching="off")
    result = assert_proven(tmp_path / "r.h5", problem, least)
    assert ("facial reduction" in result.relaxation["structure"]) == (name in ELIMINATED)


def test_a_valley_that_rounding_has_bent_downwards_gets_no_bound():
    """Along y = x² it is (1 − x)² − 2⁻⁴⁰·x⁴."""
    result = hp.minimize(y**2 - 2 * x**2 * y + (1 - 2.0**-40) * x**4 + x**2 - 2 * x + 1, branching="off", max_order=2)
    assert result.status in ("unbounded", "no-bound") and result.bound is None


def test_forced_squares_do_not_stop_a_refutation():
    robinson = x**6 + y**6 + 1 - (x * y) ** 2 * (x**2 + y**2 - 3) - x**4 - y**4 - x**2 - y**2
    found = hp.sos(polynomial := robinson + 4 * (z - w**2 - 3) ** 2 + w**2)
    assert found.status == "not-sos"
    pairs = zip(found.evidence["monomials"], found.evidence["moments"], strict=True)
    assert sum(polynomial.coefficient(monomial) * moment for monomial, moment in pairs) < 0


def test_sos_lists_the_forced_squares():
    found = hp.sos(polynomial := ELIMINATED["cascade"][0])
    assert found.status == "sos" and found.proven
    rest = (polynomial - sum(square**2 for square in found.squares)).expand()
    assert abs(evaluate(rest, dict(zip(map(str, u), [0.3, -1.2, 0.7, 2.0], strict=True)))) < 1e-8


def planned(problem, **options):
    control = Control(Settings(**options), Team())
    return Hierarchy(presolve(problem.written, Team()), control).first()[0], control


def test_starts_get_the_variables_that_left_the_bases():
    plan = planned(hp.Problem(ELIMINATED["cascade"][0]))[0].plan
    assert on_squares(plan, np.array([[2.0, 0, 0, 0]])).tolist() == [[2, 4, 16, 256]]


def test_supports_give_each_edge_of_a_network_its_own_block(tmp_path):
    problem = instances.build("sensors", 8, expanded=True)
    result = hp.solve(problem, output=tmp_path / "r.h5", structure="supports")
    terms = problem.written.expanded_objective.monomials.tolist()
    edges = {frozenset((v + 1) // 2 for v in term) for term in terms if len(set(term) - {0}) == 4}
    assert result.relaxation["blocks"] == [15] * len(edges)
    # The sensors fit exactly, but for the rounding of the coefficients.
    assert result.bound_proven and -1e-6 <= result.bound <= 1e-12 and hp.verify(tmp_path / "r.h5", problem)


def test_the_feasible_path_meets_the_equations_inside_the_cone():
    relaxation, control = planned(instances.build("sparse-sensors", 8, perturbed=True), structure="supports")
    sdp = ScaledRelaxation(build(relaxation, control).equations, np.ones(16)).sdp
    iterate = central_start(sdp)
    assert len(list(islice(interior_point(sdp, iterate, control), 4))) == 4
    points = list(filter(None, islice(feasible_path(sdp, iterate, control), 8)))
    assert len(points) > 2
    for point in points:
        assert sdp.row_norm(sdp.residual(point.x)) < 1e-12 and sdp.cone.smallest_eigenvalues(point.x).min() > 0
    assert points[-1].x @ points[-1].z < points[0].x @ points[0].z / 4


def test_a_released_file_with_squares_still_serves(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "squares-v1.h5", tmp_path)
    assert_proven(path, None, ELIMINATED["tilted"][1])
    hp.resume(path, output=tmp_path / "again.h5")
    assert_proven(tmp_path / "again.h5", None, ELIMINATED["tilted"][1])


def problems_for_ranks():
    return [instances.build("rosenbrock", 40, expanded=True), hp.Problem(REDUCED["powell"][0])]


def test_two_ranks_prove_the_same(mpi, tmp_path):
    mpi(2, "-m", "mpi4py", __file__, tmp_path)
    for number, problem in enumerate(problems_for_ranks()):
        assert assert_proven(tmp_path / f"{number}.h5", problem, 0).ranks == 2


if __name__ == "__main__":
    import sys

    from mpi4py import MPI

    for number, problem in enumerate(problems_for_ranks()):
        hp.solve(problem, comm=MPI.COMM_WORLD, output=Path(sys.argv[1], f"{number}.h5"), branching="off")
