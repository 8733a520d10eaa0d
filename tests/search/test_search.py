import csv
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from hpcpoly import examples
from hpcpoly.errors import InputError
from hpcpoly.formats.reading import parse_text, read_file
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import INTEGER
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.tuning import local_search as tuning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HIMMELBLAU = "(x^2 + y - 11)^2 + (x + y^2 - 7)^2"
TILTED = "(x^2 - 1)^2 + 0.1*x"


def written(objective, *constraints):
    return parse_text("\n".join([f"minimize {objective}", *(["subject to", *constraints] if constraints else [])]))


def searcher(problem, tighten=True, **options):
    return Search(problem, presolve(problem, Team(), tighten), Team(), Settings(**options))


def explored(problem, **options):
    search = searcher(problem, **options)
    search.explore()
    return search


@pytest.mark.parametrize(
    ("text", "value", "count"),
    [
        ([HIMMELBLAU], 0, 4),
        (["1e-8*x^4 - 2.1e-4*x^3 + x^2 + (y - 1)^2"], -12273681.337920, 1),
        (["x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1"], 0, 4),
        (["x^4 - 4*x^3 + 6*x^2 - 4*x + 1 + (y + 2)^8"], 0, 1),
        (["(x - 1000)^2*(x - 1002)^2"], 0, 2),
        (["x*y*z", "x + y + z == 1", "(x + y + z)^2 == 1", "x^2 + y^2 + z^2 <= 3", "0*x <= 1"], -1, 3),
        (["-x - y", "x*y <= 4", "0 <= x <= 6", "0 <= y <= 4"], -20 / 3, 1),
        (["x + y", "x*y >= 1e10", "x >= 0", "y >= 0"], 2e5, 1),
        (["x + y", "x*y >= 1e-4", "x >= 0", "y >= 0"], 2e-2, 1),
        (["x + y", "x*y >= 1e-10", "x >= 0", "y >= 0"], 2e-5, 1),
        (["x", "x^2 <= 0"], 0, 1),
        (["x + y", "x == 1", "y == 2"], 3, 1),
        (["0", "x*y == 1", "x^2 + y^2 == 4"], 0, 4),
        (["s*t + t*u + s*u + x^2*s + x^4", "spin s t u"], -1.25, 6),
        (["(x - 3*a - 1.2)^2 - b + a*y", "x + y >= 3*b", "0 <= y <= 2*a", "x <= 2", "binary a b"], 0, 1),
    ],
)
def test_finds_every_minimiser_to_full_precision(text, value, count):
    points = explored(written(*text)).points
    assert [point.value for point in points] == pytest.approx([value] * count, rel=1e-12, abs=1e-14)
    assert max(point.violation for point in points) < 1e-14


@pytest.mark.parametrize(
    ("name", "value", "least_count"),
    [("4.1", 7.5586319, 2), ("4.4", -140.4050778, 4), ("4.6", -0.38274, 2), ("4.8", -20, 1), ("4.9", -38.8839727, 1),
     ("4.10", -1250, 32), ("5.1", -22266564.609375, 1), ("5.2", 0, 1)],
)  # fmt: skip
def test_reaches_the_best_points_of_the_papers_examples(name, value, least_count):
    points = explored(examples.build(name).written).points
    assert points[0].value == pytest.approx(value, rel=2e-7, abs=1e-15)
    assert len(points) >= least_count


@pytest.mark.parametrize("expanded", [False, True])
def test_sparse_chain(expanded):
    search = searcher(examples.build("rosenbrock", n=400, expanded=expanded).written)
    search.start_from(np.random.default_rng(0).uniform(0.8, 1.2, 400))
    assert np.allclose(search.points[0].x, 1, rtol=0, atol=1e-12)


def test_sparse_network_is_unfolded():
    assert explored(examples.build("sparse-sensors", n=200).written).points[0].value < 1e-25


def test_sparse_objective_on_a_sphere_gives_the_least_eigenvalue():
    size = 300
    chain, sphere = (" + ".join(f"x{i}*x{i + shift}" for i in range(size - shift)) for shift in (1, 0))
    search = searcher(written(chain, f"{sphere} == 1"))
    search.start_from((-1.0) ** np.arange(size))
    assert search.points[0].value == pytest.approx(-np.cos(np.pi / (size + 1)), rel=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_constrained_binary_cubic_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    triples, numbers, weights = rng.integers(12, size=(40, 3)), rng.integers(-9, 10, 40), rng.integers(1, 9, 12)
    objective = " + ".join(f"({c})*b{i}*b{j}*b{k}" for c, (i, j, k) in zip(numbers, triples, strict=True))
    load = " + ".join(f"{weight}*b{i}" for i, weight in enumerate(weights))
    problem = written(objective, f"{load} == 23", "b0*b1 + b2 <= 1", "binary " + " ".join(f"b{i}" for i in range(12)))
    grid = np.array(list(itertools.product((0, 1), repeat=12)))
    grid = grid[(grid @ weights == 23) & (grid[:, 0] * grid[:, 1] + grid[:, 2] <= 1)]
    best = explored(problem).points[0]
    assert (best.value, best.violation) == ((grid[:, triples].prod(axis=2) @ numbers).min(), 0)


def test_integers_match_enumeration():
    problem = written("(x - 2.6)^2 + (y + 1.3)^2 + 0.5*x*y", "x^2 + y <= 5.5")
    problem = replace(problem, domains=np.full(2, INTEGER), lower=np.full(2, -3.0), upper=np.full(2, 4.0))
    grid = [(x, y) for x in range(-3, 5) for y in range(-3, 5) if x * x + y <= 5.5]
    best = min(grid, key=lambda p: (p[0] - 2.6) ** 2 + (p[1] + 1.3) ** 2 + 0.5 * p[0] * p[1])
    assert tuple(explored(problem).points[0].x) == best


@pytest.mark.parametrize("folder", ["globallib", "lp", "poema", "boxqp", "pip", "biqmac"])
def test_reaches_published_optima(corpus, folder):
    for row in csv.DictReader((corpus / folder / "expected.csv").read_text().splitlines()):
        if row["optimum"] in ("", "not-polynomial") or row["file"] in ("meanvarxsc.lp", "t2g10_5555"):
            continue
        best = explored(read_file(corpus / folder / row["file"])).points[0]
        value = best.value if row["sense"] == "min" else -best.value
        digits = 1e-4 if row["file"].startswith("pglib") else 1e-8
        assert value == pytest.approx(float(row["optimum"]), rel=digits, abs=1e-12), row["file"]


def test_an_empty_set_has_no_points():
    search = searcher(written("x*y", "x^2 + y^2 <= 1", "x^3 + y >= 3"))
    assert not search.explore()
    assert search.points == []


def test_runaways_head_downhill_and_are_not_points():
    search = explored(written("x^2 + y^2 - x*y^2 - 1.5*x^2*y"))
    assert [point.value for point in search.points] == [0]
    assert len(search.runaways) > 0
    assert (np.linalg.norm(search.runaways, axis=1) > 1e6).all()


def test_a_run_repeats_itself_and_a_restart_keeps_its_points():
    problem = written("x*y*z + 0.3*x", "x^2 + 2*y^2 + x*z + z^2 <= 3")
    first, second, resumed = explored(problem), explored(problem), searcher(problem)
    assert not first.explore(1)
    for point in first.points:
        assert resumed.start_from(point.x)
    for other in (second, resumed):
        assert [point.x.tobytes() for point in other.points] == [point.x.tobytes() for point in first.points]


def test_a_start_that_leans_on_the_tolerance_is_refined():
    search = searcher(written("-x - y", "x^2 + y^2 <= 2"))
    search.start_from(np.full(2, 1 + 1e-9))
    assert search.points[0].value == pytest.approx(-2, abs=1e-15)
    with pytest.raises(InputError, match="2 finite numbers"):
        search.start_from(np.array([1.0, np.nan]))


def test_refine_offer_and_discard():
    search = searcher(written(TILTED))
    right, left = max(np.roots([4, 0, -4, 0.1])), min(np.roots([4, 0, -4, 0.1]))
    assert search.start_from(np.array([0.9]))
    assert search.points[0].x == pytest.approx([right], rel=1e-14)
    mirrored = -search.points[0].u[None]
    assert search.offer(mirrored)
    assert search.points[0].x == pytest.approx([-right], rel=1e-14)
    assert search.refine(np.vstack((mirrored, [[np.nan]], [[1e200]])))
    assert search.points[0].x == pytest.approx([left], rel=1e-14)
    search.discard_below(0.0)
    assert not search.explore()
    assert search.points[0].x == pytest.approx([right], rel=1e-14)


def test_max_points_does_not_limit_the_points_kept():
    assert len(explored(written("(x^2 + y^2 - 1)^2"), max_points=2).points) == tuning.KEPT_POINTS


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (["x + y^2", "x + y^4 >= 0", "y + x^2 >= 0", "x^2 + y^2 <= 9"], 1),  # the second is active with multiplier 0
        (["x + y", "x + y^2*x >= 0", "y + x^2*y >= 0", "x + y + x^2*y^2 >= 0"], 3),  # the third is redundant
    ],
)
def test_binding_inequalities(text, count):
    search = searcher(written(*text), tighten=False)
    search.start_from(np.zeros(2))
    assert search.binding(search.points[0]).sum() == count


ON_RANKS = """
import json
from mpi4py import MPI
from hpcpoly import examples
from hpcpoly.examples import dense
from hpcpoly.parallel.team import team_for
from hpcpoly.presolve.presolve import presolve
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings

dense.SHARDED_ABOVE = 10
team, values = team_for(MPI.COMM_WORLD), []
for name, n in CASES:
    problem = examples.build(name, n=n, team=team).written
    assert problem.sharded
    search = Search(problem, presolve(problem, team), team, Settings())
    search.explore()
    search.refine(search.points[0].u[None] + 0.01)
    search.binding(search.points[0])
    assert len(set(team.gather(tuple((point.value, point.x.tobytes()) for point in search.points)))) == 1
    values.append(search.points[0].value)
if team.rank == 0:
    print(json.dumps(values))
"""


def test_a_sharded_objective_gives_the_values_of_one_process(mpi):
    cases = [("4.2", 18), ("4.11", 16), ("4.2", 2)]
    values = json.loads(mpi(3, "-c", f"CASES = {cases}" + ON_RANKS).stdout)
    alone = [explored(examples.build(name, n=n).written).points[0].value for name, n in cases]
    assert values == pytest.approx(alone, rel=1e-12)


def test_a_fork_leaves_its_parent_unchanged():
    parent = searcher(written("x^2 + y^2 - x*y^2 - 1.5*x^2*y"))
    twin = parent.fork()
    twin.deepen(0)
    assert twin.points and len(twin.runaways)
    assert (parent.points, len(parent.runaways), parent.effort) == ([], 0, -1)
