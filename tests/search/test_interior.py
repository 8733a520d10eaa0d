"""The barrier method against closed forms, dense algebra and published optima."""

import numpy as np
import pytest
from search.disguises import disguised
from search.kinds import rotations

import hpcpoly as hp
from hpcpoly.formats.reading import read_file
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.presolve.verbatim import searchable_model
from hpcpoly.search.active_rows import Shape
from hpcpoly.search.interior.ldl import Ldl, minimum_degree
from hpcpoly.search.interior.solver import InteriorSolver
from hpcpoly.search.interior.standard_form import StandardForm
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.solving import sensitivity
from hpcpoly.stopping import Stopped


def searcher(problem):
    return Search(problem, searchable_model(problem, Team()), Team(), Settings())


def test_factors_give_the_inertia_and_the_solution():
    random, size = np.random.default_rng(0), 150
    rows, columns = np.nonzero(np.triu(random.random((size, size)) < 0.02, 1) | np.eye(size, dtype=bool)[0][:, None])
    rows, columns = rows[rows != columns], columns[rows != columns]
    entries, diagonal, right = random.normal(size=len(rows)), 5 * random.normal(size=size), random.normal(size=size)
    dense = np.diag(diagonal)
    dense[rows, columns] = dense[columns, rows] = entries
    places = minimum_degree(rows, columns, size)
    assert places[0] == size - 1  # the full row
    factors = Ldl(rows, columns, places, np.inf)
    assert factors.factorise(entries, diagonal) == (np.linalg.eigvalsh(dense) < 0).sum()
    assert factors.solve(right) == pytest.approx(np.linalg.solve(dense, right), abs=1e-8)
    assert factors.factorise(entries, 0 * diagonal) == -1


def test_the_standard_form_is_the_problem_and_has_its_derivatives():
    x, y, z = hp.variables("x y z", lower=[-8, 2, -np.inf], upper=[8, 2, np.inf])
    inner = x * y - z**2 / 3
    problem = hp.Problem((inner * x + 1) ** 2, [inner**2 <= 5, x * z == y, (x + z) ** 3 >= y], "max").written
    form, point = StandardForm(problem), np.array([0.7, 2.0, -1.3])
    lifted, rows = form.lifted(point, True), problem.expanded_constraints(point)
    value, misses = form.values(lifted)
    assert value == pytest.approx(-problem.expanded_objective(point)[0])
    assert lifted[form.slacks] == pytest.approx(rows[[0, 2]]) and misses[1] == pytest.approx(rows[1])
    assert np.delete(misses, 1) == pytest.approx(0, abs=1e-12)

    def slopes(both):
        return np.append(form.gradient(both[: form.size], both[form.size :]), form.rows(both[: form.size]))

    both = np.random.default_rng(0).normal(size=form.size + len(misses))
    differences = np.array([slopes(both + step) - slopes(both - step) for step in 1e-6 * np.eye(len(both))]) / 2e-6
    first, second, entries = form.second_derivatives()
    hessian = np.zeros(differences.shape)
    hessian[first, second] = hessian[second, first] = entries(both)
    assert hessian == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-7, 1.0, 1e7])
def test_a_chain_of_discs_gets_its_optimum_to_rounding(scale):
    v = hp.variables("v", 1000)
    search = searcher(hp.Problem(v.sum() / scale, [scale * (v[:-1] ** 2 + v[1:] ** 2) <= scale]).written)
    search.begin(None, True)
    assert search.value == pytest.approx(-1000 / 2**0.5 / scale, rel=1e-12)
    assert search.points[0].is_feasible_to_rounding


def test_active_bounds_are_met_exactly():
    x, wanted = hp.variables("x", 200, lower=0, upper=1), np.linspace(-1, 2, 200)
    search = searcher(hp.Problem(((x - wanted) ** 2).sum(), [x.sum() == 100, x[1:] * x[:-1] <= 2]).written)
    search.begin(None, True)
    found = search.points[0].x
    assert found == pytest.approx(wanted.clip(0, 1), abs=1e-11)
    assert (found[wanted < 0] == 0).all() and (found[wanted > 1] == 1).all()


def test_a_long_ring_of_rotations_is_not_knotted():
    """Its rows are dependent, and descents from random points end at several times the value."""
    problem, truth = rotations(120)
    cold, warm = searcher(disguised(problem, 0, shift=0.0)), searcher(problem)
    cold.begin(None, True)
    warm.start_from(truth)
    assert cold.value == pytest.approx(warm.value, rel=1e-9)
    assert warm.value < problem.expanded_objective(truth)[0]


def test_a_saddle_point_does_not_count_as_converged():
    v = hp.variables("v", 40, lower=0, upper=1)
    x, has_converged, _ = InteriorSolver.for_problem(hp.Problem(-(v @ v), [v.sum() == 3]).written)(
        np.full(40, 0.5), True, 100, 1e9
    )
    assert has_converged == (x @ x == pytest.approx(3)) and x.sum() == pytest.approx(3)


def test_an_empty_set_gives_no_point_and_an_unbounded_one_gives_runaways():
    v = hp.variables("v", 100)
    empty = hp.Problem(v.sum(), [v[:-1] ** 2 + v[1:] ** 2 <= 1, v[:-1] * v[1:] >= 1]).written
    _, has_converged, steps = InteriorSolver.for_problem(empty)(np.ones(100), True, 400, 1e9)
    assert not has_converged and steps < 100
    search = searcher(hp.Problem(-v.sum(), [v[:-1] * v[1:] >= 1]).written)
    search.refine(np.ones((1, 100)))
    assert not search.points and search.runaways.max() > 1e9


def test_a_problem_whose_factors_fill_in_is_left_to_the_others():
    x, (first, second) = hp.variables("x", 2500), np.random.default_rng(0).integers(2500, size=(2, 10_000))
    assert InteriorSolver.for_problem(hp.Problem(x.sum(), [x[first] * x[second] <= 1]).written) is None


def test_a_stop_keeps_the_point_of_an_earlier_solve():
    v, pauses = hp.variables("v", 300), []
    search = searcher(hp.Problem(v.sum(), [v[:-1] ** 2 + v[1:] ** 2 <= 1]).written)

    def pause():
        pauses.append(0)
        if len(pauses) > 1:
            raise Stopped("time-limit")

    with pytest.raises(Stopped):
        search.explore(0, pause)
    assert search.value == pytest.approx(-300 / 2**0.5, rel=1e-12)


def test_many_given_starts_keep_to_a_budget(monkeypatch):
    problem, truth = rotations(120, noise=0.0)
    search, calls, solve = searcher(problem), [], InteriorSolver.__call__
    monkeypatch.setattr(InteriorSolver, "__call__", lambda *arguments: calls.append(0) or solve(*arguments))
    search.refine(truth + 0.05 * np.random.default_rng(0).normal(size=(200, len(truth))))
    assert search.points[0].x == pytest.approx(truth, abs=1e-10) and len(calls) < 30


@pytest.mark.parametrize(("name", "published"), [("89_pegase__api", 1.2957e5), ("240_pserc", 3.3297e6)])
def test_grids_get_the_published_cost_and_their_prices(corpus, name, published):
    problem = read_file(corpus / "pglib" / f"pglib_opf_case{name}.m")
    search = Search(problem, presolve(problem, Team()), Team(), Settings())
    search.begin(None, True)
    assert float(f"{search.value:.4e}") == published and search.points[0].is_feasible_to_rounding
    with np.errstate(all="ignore"):
        assert (
            sensitivity._shared_by_all(Shape(problem), sensitivity._slopes(problem, search.points, Team())) is not None
        )


@pytest.mark.parametrize(("width", "size"), [(300, 1), (1e5, 1), (300, 100), (1e5, 3e4)])
def test_a_wide_box_says_nothing_of_the_minimisers_size(width, size):
    """The problem is forty copies of one in two variables, whose minimum a grid of points brackets."""

    def parts(a, b):
        return (a - 2) ** 2 + (b + 1) ** 2, (a * b - 0.1) ** 2 + (a * a - b) ** 2

    x = hp.variables("x", 80, lower=-width, upper=width) / size
    costs, norms = parts(x[::2], x[1::2])
    problem = hp.Problem(costs.sum(), [norms <= 1]).written
    solver = InteriorSolver.for_problem(problem, width)
    point, has_converged, _ = solver(solver.cold_starts()[0], True, 100, np.inf)
    costs, norms = parts(*np.meshgrid(*[np.linspace(-2, 2, 1001)] * 2))
    assert has_converged and -0.01 < problem.expanded_objective(point)[0] / 40 - costs[norms <= 1].min() <= 1e-9
