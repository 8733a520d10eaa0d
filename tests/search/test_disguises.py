"""Local search finds the same minima after the variables are permuted, negated and shifted."""

import numpy as np
import pytest
from search.disguises import disguised

import hpcpoly as hp
from hpcpoly import examples
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings


def found(problem, seed):
    problem = disguised(problem, seed)
    search = Search(problem, presolve(problem, Team()), Team(), Settings(seed=seed))
    search.deepen(0)
    return search.points


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("name", "n", "value", "count"),
    [
        ("4.1", 16, 7.5586319, 2),
        ("4.8", 8, -8, 1),
        ("4.10", 10, -50, 2),
        ("5.1", 20, -22266564.609375, 1),
        ("rosenbrock", 260, 0, 1),
        ("broyden", 30, 0, 1),
        ("wood", 20, 0, 1),
    ],
)
def test_examples_in_other_coordinates(name, n, value, count, seed):
    points = found(examples.build(name, n=n, expanded=name == "rosenbrock").written, seed)
    assert points[0].value == pytest.approx(value, rel=1e-8, abs=1e-12)
    assert len(points) >= count


def test_a_chaotic_orbit_is_recovered_from_its_measurements():
    orbit = [0.3]
    for _ in range(299):
        orbit.append(3.9 * orbit[-1] * (1 - orbit[-1]))
    x = hp.variables("x", len(orbit))
    misfit = ((x - np.array(orbit)) ** 2).sum() + 100 * ((x[1:] - 3.9 * x[:-1] * (1 - x[:-1])) ** 2).sum()
    assert found(hp.Problem(misfit).written, 1)[0].value < 1e-20
