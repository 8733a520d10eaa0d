"""No status, value or bound is false, whatever tempts the solver to it."""

import json
import shutil
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from solver import exact_truth, traps
from support import close_to, coordinates, random_sample

import hpcpoly as hp
from hpcpoly.parallel.rows import Rows
from hpcpoly.solving import resuming

x, y, z = hp.variables("x y z")
a, b = hp.variables("a b", domain="binary")
# A curved valley that is askew, so that the kernel of its Gram matrices has no small rationals.
ALONG = x + 2**0.5 * y
VALLEY = (y - 2**0.5 * x - ALONG**2) ** 2


@pytest.mark.parametrize(("ranks", "seeds"), [(1, range(15)), (2, range(10)), (3, range(5))])
def test_answers_on_real_ranks_meet_exact_truth(mpi, tmp_path, ranks, seeds):
    lines = mpi(ranks, "-m", "mpi4py", exact_truth.__file__, tmp_path, seeds.start, seeds.stop).stdout.splitlines()
    records = [json.loads(line) for line in lines]
    assert [(record["seed"], record["faults"]) for record in records] == [(seed, []) for seed in seeds]
    assert all(record["status"] in ("optimal", "infeasible", "stopped") for record in records)
    proven = [record for record in records if record["proven"]]
    assert len(proven) >= 0.8 * len(records)
    assert ranks == 1 or any(record["shared objective"] and record["shared block"] for record in proven)


@pytest.mark.parametrize("kind", ["unconstrained", "sphere", "box", "spin"])
def test_a_proof_about_the_wrong_polynomial_is_withheld(monkeypatch, kind):
    deliver = Rows.deliver

    def halved(self, rows, values, radii):
        sums, sum_radii = deliver(self, rows, values, radii)
        return sums / 2, sum_radii

    sample = random_sample(kind, 3)
    minimum = hp.solve(sample.problem()).value
    monkeypatch.setattr(Rows, "deliver", halved)
    result = hp.solve(sample.problem(), order=2)
    assert minimum < -0.1 and result.value == close_to(minimum)
    assert result.status == "stalled" and result.bound is None and "bug" in result.message


@pytest.mark.parametrize("seed", [*range(36), 64, 144, 215])
def test_a_trap_gets_no_false_answer(tmp_path, seed):
    # Higher orders only make these slow.
    discrete = traps.FAMILIES[seed % len(traps.FAMILIES)] is traps.large_rows
    _, result, faults = traps.attempt(seed, tmp_path, max_order=2 if discrete else 3 if seed == 16 else None)
    assert not faults, result


@pytest.mark.parametrize(
    ("objective", "constraints", "minimum"),
    [
        (x**2 * (x - 50) ** 2 / 2500 - x**3 / 125000 + (y - x**2) ** 2, [], -1.0009000002),
        (1e6 * x**2 * (x - 30000) ** 2 - 80 * (x / 30000) ** 3 + (y - x) ** 2, [x >= -1, x <= 60000], -80),
        (x**2 * (x - 100) ** 2 - x + (y - x**3) ** 2, [], -100.000025),
    ],
)
def test_a_far_well_is_found(objective, constraints, minimum):
    result = hp.minimize(objective, constraints)
    assert result.value == close_to(minimum, 1e-8)
    assert result.bound is None or result.bound <= result.value


@pytest.mark.parametrize("method", ["auto", "newton-cg", "boundary-point"])
def test_a_valley_that_falls_for_ever_has_no_bound(method):
    result = hp.minimize(x**2 + (y**2 - 2 * x**4) ** 2 - 0.001 * x**3, method=method, order=4)
    assert result.status in ("unbounded", "stalled") and result.bound is None


def test_a_far_well_among_many_variables_is_found():
    v = hp.variables("v", 40)
    bowl = ((v - 1) ** 2).sum() + ((v[1:] - v[:-1]) ** 2).sum()
    result = hp.minimize(bowl + x**2 * (x + 80) ** 2 / 6400 + (x / 80) ** 2 * (x / -40 - 3) + (y - x**2) ** 2)
    assert result.status != "optimal" or result.value == close_to(-1)
    assert result.bound is None or result.bound <= -1 + 1e-6


def test_an_unproven_answer_says_so():
    result = hp.minimize(VALLEY + ALONG**2 - 2 * ALONG + 1, method="newton-cg")
    assert (result.status, result.bound_proven, result.proven_bound) == ("optimal", False, None)
    assert str(result).splitlines()[0].split() == ["status", "optimal", "(unproven)"]
    assert "unproven" in result.message and "is the global" not in result.message


def test_only_proven_bounds_count_where_a_proof_is_required():
    result = hp.minimize(VALLEY + ALONG**2 - 2 * ALONG + 1, method="newton-cg", order=2, require_proof=True)
    assert (result.status, result.bound, result.value) == ("stalled", None, close_to(0))
    assert "--require-proof" in result.message

    result = hp.minimize(x**4 - x, require_proof=True)
    assert result.status == "optimal" and result.proven_bound == result.bound


def test_the_proven_bound_stands_beside_a_better_unproven_one(tmp_path):
    objective = VALLEY + (ALONG - 1) ** 2 + (ALONG + 1) ** 2
    result = hp.maximize(-objective, method="newton-cg", output=tmp_path / "result.h5")
    assert (result.bound, result.bound_proven, result.proven_bound) == (close_to(-2), False, 0)
    assert hp.load(tmp_path / "result.h5").proven_bound == 0


@pytest.mark.parametrize("large", [1e9, 1e12, 1e15, 1e40])
def test_a_row_in_discrete_variables_holds_exactly(large):
    result = hp.maximize(2 * a + b, [large * a + b <= large], max_order=2)
    assert result.value == 2 and result.bound >= 2


def test_a_feasible_point_is_found_among_near_misses():
    v, weights = hp.variables("v", 5, domain="binary"), 10**13 + np.array([1, 2, 4, 8, 16])
    result = hp.maximize((np.arange(5) * v).sum(), [(weights * v).sum() == 2 * 10**13 + 3], order=1)
    assert coordinates(result).tolist() == [[1, 1, 0, 0, 0]]


def test_a_large_row_is_not_met_by_a_near_miss():
    result = hp.maximize(a + b, [1e12 * a + 1e12 * b <= 1999999999999], max_order=2)
    assert result.value == 1 and (result.status == "gap-remains" or result.bound == close_to(1))


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (a + b, [100000001 * a + 100000003 * b == 200000003]),
        (x, [x + y == 10**9, x + y == 10**9 + 1, x >= 0, x <= 5]),
        (x, [x**2 + y**2 <= 1, x >= 1 + 1e-10]),
    ],
)
def test_a_nearly_feasible_point_does_not_hide_infeasibility(tmp_path, objective, constraints):
    result = hp.minimize(objective, constraints, output=tmp_path / "result.h5")
    assert result.status == "infeasible" and hp.verify(tmp_path / "result.h5")


@pytest.mark.parametrize(
    ("objective", "constraints", "minimum"),
    [(x, [x == 0.1, y == 0.2, x + y == 0.3], 0.1), (a + b, [0.1 * a + 0.2 * b == 0.3], 2)],
)
def test_the_rounding_of_decimals_makes_nothing_infeasible(objective, constraints, minimum):
    result = hp.minimize(objective, constraints)
    assert (result.status, result.value) == ("optimal", close_to(minimum))


def test_all_roots_are_listed_and_others_are_not_ruled_out():
    v = hp.variables("v", 4)
    result = hp.minimize(0 * v[0], [v**3 == v], max_points=200)
    assert {tuple(point) for point in np.rint(coordinates(result))} == set(product((-1, 0, 1), repeat=4))
    assert len(result.points) == 81 and "others may exist" in result.message


@pytest.mark.parametrize("slope", [1, -1, Fraction(1, 4)])
def test_a_box_as_wide_as_doubles_go(slope):
    result = hp.minimize(slope * hp.variables("w", lower=-1e308, upper=1e308))
    assert (result.status, result.value) == ("optimal", -abs(slope) * 1e308)


def test_a_point_whose_monomials_overflow_ends_no_rank(mpi, tmp_path):
    (path := tmp_path / "wide.pop").write_text("minimize x\nbounds\n-1e308 <= x <= 1e308\n")
    answer = json.loads(mpi(2, "-m", "hpcpoly", "solve", path, "--json").stdout)
    assert (answer["status"], answer["value"], answer["proven_bound"]) == ("optimal", -1e308, -1e308)


@pytest.mark.parametrize(("name", "minimum"), [("false-estimate", -1.0009), ("false-proof", -135)])
def test_a_false_answer_in_an_old_checkpoint_is_put_right_on_resuming(tmp_path, monkeypatch, name, minimum):
    monkeypatch.setattr(resuming, "SHARDED_TERMS", 10)
    path = shutil.copy(Path(__file__).parents[1] / "data" / f"{name}-v1.h5", tmp_path)
    assert hp.load(path).bound > minimum + 0.5
    result = hp.resume(path)
    assert result.value == close_to(minimum) and (result.bound is None or result.bound <= result.value)
