"""Certificates made by hand are accepted, and every way of spoiling one is refused."""

import ast
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from checker.by_hand import CASES, DISC, INF, ONE, XX, XY, YY, X, Y, block, certificate, problem, scalar

import hpcpoly.checker
from hpcpoly.checker import TooLargeForExact, check

modes = pytest.mark.parametrize("exact", [False, True])
BOUNDED = [name for name, case in CASES.items() if case[2] < INF]
STEPS = "identity/derivation/"


@modes
@pytest.mark.parametrize("name", CASES)
def test_accepts(name, exact):
    given, proof, minimum = CASES[name]
    verdict = check(given, proof, exact)
    assert verdict.valid, verdict.reason
    assert verdict.bound == proof["bound"] <= minimum


@modes
@pytest.mark.parametrize("name", BOUNDED)
def test_refuses_a_raised_bound(name, exact):
    given, proof, minimum = CASES[name]
    verdict = check(given, proof | {"bound": np.nextafter(proof["bound"], INF)}, exact)
    assert (verdict.valid, verdict.bound) == (False, proof["bound"])
    if "identity/gamma" in proof:
        above = np.nextafter(float(minimum), INF)
        assert not check(given, proof | {"bound": above, "identity/gamma": above}, exact).valid


@modes
@pytest.mark.parametrize("name", BOUNDED)
def test_refuses_another_problem_or_claim(name, exact):
    given, proof, minimum = CASES[name]
    lowered = {
        "objective/offsets": given["objective/offsets"] + [0, 1],
        "objective/monomials": np.pad(given["objective/monomials"], ((0, 1), (0, 0))),
        "objective/coefficients": np.append(
            given["objective/coefficients"],
            (proof["bound"] - minimum - 1e-15) * (1 if given["sense"] == b"min" else -1),
        ),
    }
    assert not check(given, proof | {"claim": np.array(b"infeasible")}, exact).valid
    assert not check(given | lowered, proof, exact).valid


# case, key, new value, part of the reason
SPOILED = [
    ("singular square", "identity/entries", [1.0, -1.0, -1.0], "residual"),
    ("singular square", "sense", b"max", "semidefinite"),
    ("margin", "identity/entries", [1.01, -1, 1], "residual"),
    ("margin", "identity/entries", [1 + 1e-9, -1.01, 1], "residual"),
    ("singular square", "objective/coefficients", [1 - 2.0**-53, -2, 4], "semidefinite"),
    ("disc", "identity/entries", [1.0, 1, 1, 1, 1.5], "semidefinite"),
    ("disc", "identity/entries", [1.0, 1, 1, 1], "shape"),
    ("disc", "identity/entries", [1, 1, 1, 1, np.nan], "finite"),
    ("disc", "identity/entries", [1, 1, 1, 1, 1], "type"),
    ("disc", "equalities", [True], "not an inequality"),
    ("disc", "identity/block_facts", [[-1, -1], [-1, -1], [5, -1]], "no fact 5"),
    ("disc", "identity/block_facts", [[-1, -1], [-1, -1], [-2, -1]], "range"),
    ("disc", "identity/block_offsets", [0, 3, 2, 4], "rise"),
    ("disc", "identity/block_offsets", [0, 2, 3, 2**39], "order"),
    ("disc", "identity/basis", [[0], [1], [3], [0]], "range"),
    ("disc", "identity/weight", -1.0, "weight"),
    ("disc", "identity/weight", 0.0, "weight"),
    ("disc", "identity/gamma", np.inf, "finite"),
    ("disc", "bound", np.nan, "finite"),
    ("disc", "claim", b"optimal", "malformed"),
    ("disc", "identity/power", 10**9, "range"),
    ("disc", "identity/shifts", [0.0, -1, 0, 0], "negative"),
    ("disc", "identity/shifts", [0.0, 1, 0, 0], "no box or ball"),
    ("disc", "constraints/monomials", [[0, 0], [1, 1], [2, 1]], "ascending"),
    ("disc", "lower", [np.nan, 0], "finite"),
    ("disc", STEPS + "scales", [-1.0, 1], "scale"),
    ("disc", STEPS + "eliminations", [[1, 0]], "cannot eliminate"),
    ("disc", STEPS + "eliminations", [[0, 0]], "variable"),
    ("circle", "equalities", [False], "not an equality"),
    ("circle", STEPS + "power_rules", [[1, 0]], "no power rule"),
    ("epigraph", "objective/coefficients", [-1.0], "could raise"),
    ("chain of equalities", STEPS + "eliminations", [[1, 0], [1, 0]], "cannot eliminate"),
    ("two rounds of bounds", STEPS + "bound_values", [-2, 2, np.nextafter(6, 0)], "does not show"),
    ("two rounds of bounds", STEPS + "bound_values", [np.nextafter(-2, 0), 2, 6], "does not show"),
    ("two rounds of bounds", STEPS + "bound_steps", [[0, 1, -1, 0, 1], [0, 1, 1, 0, 1], [0, 2, 1, 1, 1]], "not show"),
    ("two rounds of bounds", STEPS + "bound_steps", [[1, 1, -1, 0, 1], [1, 1, 1, 0, 1], [0, 2, 1, 1, 1]], "rounds"),
    ("two rounds of bounds", STEPS + "bound_steps", [[0, 1, -1, 0, 1], [0, 1, 1, 0, 1], [1, 2, 1, 5, 1]], "no fact"),
    ("bound from a negated equality", "equalities", [False], "not an equality"),
    ("bound from a negated equality", STEPS + "bound_steps", [[0, 1, 0, 0, -1]], "±1"),
    ("residual over a box", "upper", [5.5], "does not show"),
    ("shift over a ball", "constraints/coefficients", [-4.0, 1, 4], "not a ball"),
    ("shift over a ball", "constraints/coefficients", [4.0, -1, 0], "ball lacks"),
    ("binary", STEPS + "power_rules", [[1, 1], [2, 0]], "no power rule"),
    ("binary", STEPS + "scales", [2.0, 1], "no power rule"),
    ("binary", "domains", [1, 0], "not an equality"),
    ("integer", "upper", [1e300], "values"),
    ("integer", "objective/coefficients", [1.0, -4], "no box"),
    ("sphere", "equalities", [False], "not an equality"),
    ("sphere", "constraints/coefficients", [1.0, 1, 0], "constant"),
    ("sphere", "objective/monomials", [[0, 1], [0, 0]], "degrees"),
    ("sphere", "identity/power", 0, "degrees"),
    ("constants and definitions", "constants", [b"1/00"], "malformed"),
    ("constants and definitions", "definitions/monomials", [[1], [3]], "itself"),
    ("infeasible", "constraints/coefficients", [1.0, -1, -1, 1, -1], "semidefinite"),
]


@modes
@pytest.mark.parametrize(("name", "key", "new", "reason"), SPOILED)
def test_refuses_with_the_reason(name, key, new, reason, exact):
    given, proof = (arrays | {key: np.array(new)} if key in arrays else arrays for arrays in CASES[name][:2])
    verdict = check(given, proof, exact)
    assert (verdict.valid, verdict.bound) == (False, -INF)
    assert reason in verdict.reason


def test_every_key_is_needed_and_validated():
    given, proof, _ = CASES["circle"]
    for key in given | proof:
        assert "missing" in check(*({k: v for k, v in part.items() if k != key} for part in (given, proof))).reason
        for junk in None, "text", np.array(1j), np.zeros((2, 2, 2)), [[1], [1, 2]], np.broadcast_to(0, 2**50):
            assert not check(given | {key: junk}, proof | {key: junk}).valid


def test_repeated_monomials_each_pay_for_their_shift():
    given = problem(2, {XX: -2}, ge=[DISC])
    proof = certificate(2, 0, [block([X, X], np.zeros((2, 2)), shifts=[1, 1], ball=0)], bound=-1)
    verdict = check(given, proof)
    assert (verdict.valid, verdict.bound) == (False, -2)


@modes
def test_a_negative_multiplier_is_refused_though_the_identity_is_exact(exact):
    verdict = check(problem(1, {X: -1}, box=[(0, 1)]), certificate(1, 0, [scalar(-1, 0)]), exact)
    assert "semidefinite" in verdict.reason


@modes
@pytest.mark.parametrize("size", [5e-324, 1e-300, 1.0, 1e300])
def test_a_zero_pivot_needs_a_zero_row(size, exact):
    given = problem(2, {XY: 2 * size, YY: 1})
    assert not check(given, certificate(2, 0, [block([X, Y], [[0, size], [size, 1]])]), exact).valid


@modes
def test_a_residual_of_rounding_size_may_complete_a_singular_block(exact):
    given, _, _ = CASES["singular square"]
    assert check(given, certificate(1, 3, [block([ONE, X], [[1 - 2.0**-53, -1], [-1, 1]])]), exact).valid


def test_runaway_expansions_are_refused():
    tower = problem(1, {(60,): 1}, definitions=[{ONE: 3}, *({(k, k): 1} for k in range(2, 60))])
    assert "limits" in check(tower, certificate(1, 0)).reason
    wide = problem(9000, {ONE: 1})
    assert "limits" in check(wide, certificate(9000, 0, power=500, multiplier=range(1, 9001))).reason


def test_many_eliminations_of_alternating_kinds_fit_the_limits():
    """Minimise Σ a, where a = b and b ≥ c²."""
    n = 3000
    numbers = range(1, n + 1)
    epigraphs = [{(n + k,): 1, (2 * n + k,) * 2: -1} for k in numbers]
    given = problem(3 * n, {(k,): 1 for k in numbers}, ge=epigraphs, eq=[{(k,): 1, (n + k,): -1} for k in numbers])
    steps = [step for k in numbers for step in ((k, n + k - 1), (n + k, k - 1))]
    assert check(
        given, certificate(3 * n, 0, [block([(2 * n + k,)], [[1]]) for k in numbers], eliminations=steps)
    ).valid


def test_exact_has_a_size_limit():
    basis = [(x,) for x in range(1, 152)]
    given, proof = problem(151, {m + m: 1 for m in basis}), certificate(151, 0, [block(basis, np.eye(151))])
    assert check(given, proof).valid
    with pytest.raises(TooLargeForExact, match="order 151"):
        check(given, proof, exact=True)


def test_monomials_too_many_to_number_in_64_bits():
    n, square = 5000, (4998, 4999, 5000)
    given = problem(n, {square * 2: 1, square: -1.98, ONE: 1})
    assert check(given, certificate(n, 0, [block([ONE, square], [[1, -0.99], [-0.99, 1]])])).valid
    assert not check(given, certificate(n, 0.11, [block([ONE, square], [[1, -0.99], [-0.99, 1]])])).valid


@pytest.mark.parametrize("name", ["constants and definitions", "two rounds of bounds", "written form alone"])
def test_reads_hdf5_groups(name, tmp_path):
    given, proof, minimum = CASES[name]
    with h5py.File(tmp_path / "result.h5", "w") as file:
        for group, arrays in ("problem", given), ("certificate", proof):
            for key, array in arrays.items():
                file[f"{group}/{key}"] = array
        verdict = check(file["problem"], file["certificate"])
        assert verdict.valid and math.isclose(verdict.bound, minimum)
        del file["problem/domains"]
        file.create_dataset("problem/domains", (2**50,), "i1", chunks=(1024,))
        assert "too large" in check(file["problem"], file["certificate"]).reason


def test_imports_nothing_from_the_solver():
    for path in Path(hpcpoly.checker.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]:
                    assert name.startswith("hpcpoly.checker") or not name.startswith(("hpcpoly", "numba"))
