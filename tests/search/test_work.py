"""Local search does little work where little is needed. Rotations without noise have their truth as minimiser."""

import numpy as np
import pytest
from search.kinds import rotations

from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.descent import Descent
from hpcpoly.search.newton import Newton
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings


@pytest.fixture
def work(monkeypatch):
    counts, descend, solve = {"descents": 0, "steps": 0}, Descent.__call__, Newton.__call__

    def counted_descents(self, starts, *arguments, **options):
        counts["descents"] += len(starts)
        return descend(self, starts, *arguments, **options)

    def counted_steps(self, *arguments):
        counts["steps"] += (solution := solve(self, *arguments)).steps
        return solution

    monkeypatch.setattr(Descent, "__call__", counted_descents)
    monkeypatch.setattr(Newton, "__call__", counted_steps)
    return counts


def searcher(problem):
    return Search(problem, presolve(problem, Team()), Team(), Settings())


@pytest.mark.parametrize("poses", [8, 30])
def test_a_start_beside_a_minimiser_takes_a_few_newton_steps(work, poses):
    problem, truth = rotations(poses, noise=0.0)
    search = searcher(problem)
    search.start_from(truth + 1e-3 * np.random.default_rng(0).normal(size=len(truth)))
    assert search.points[0].x == pytest.approx(truth, abs=1e-10)
    search.refine(search.points[0].u[None] + 1e-4)
    assert work["descents"] == 0 and work["steps"] <= 30


@pytest.mark.parametrize("poses", [10, 30])
def test_level_zero_is_short_on_a_model_with_many_equalities(work, poses):
    problem, truth = rotations(poses, noise=0.0)
    search = searcher(problem)
    search.deepen(0)
    assert search.points[0].x == pytest.approx(truth, abs=1e-10)
    assert work["descents"] <= 80 and work["steps"] <= 150
