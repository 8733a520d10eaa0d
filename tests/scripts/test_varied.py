import importlib
from pathlib import Path

import numpy as np
import pytest
from support import close_to

import hpcpoly as hp

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


@pytest.fixture
def varied(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("measuring.varied")


def test_a_seed_fixes_each_problem(varied):
    unseeded = []
    for name, build in varied.PROBLEMS.items():
        problems = build(), build(seed=0), build(seed=1)
        point = np.random.default_rng(0).uniform(0.1, 0.9, len(problems[0].variables))
        names = problems[0].written.names
        first, again, other = (problem.objective(dict(zip(names, point, strict=True))) for problem in problems)
        assert first == again, name
        unseeded += [name] * (first == other)
    assert unseeded == ["sextic-chain", "two-balls"]


def test_the_spectral_norm_of_a_matrix_is_its_largest_singular_value(varied):
    truth = np.linalg.norm(np.random.default_rng(0).standard_normal((3, 4)), 2)
    assert hp.solve(varied.spectral_norm((3, 4))).value == close_to(truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_disguise_keeps_the_optimum(varied, seed):
    x, y = hp.variables("x y", lower=[0, -np.inf], upper=[1, 3])
    bits, spin = hp.variables("b", 2, domain="binary"), hp.variables("s", domain="spin")
    k = hp.variables("k", lower=-1, upper=2, domain="integer")
    problem = hp.Problem(x - y + 2 * bits[0] - bits[1] + spin + k, [y**2 <= 4, bits.sum() == 1], "max")
    result = hp.solve(varied.disguised(problem, seed, shift=2))
    assert (result.status, result.value) == ("optimal", close_to(8))
    assert list(result.points[0].values()) != close_to([1, -2, 1, 0, 1, 2])
