import json
from fractions import Fraction

import numpy as np
import pytest
from presolve.truth import dense, parse, written_values

from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.exact import Budget
from hpcpoly.presolve.presolve import presolve
from hpcpoly.unbounded.check import checked
from hpcpoly.unbounded.curves import find_curve

UNBOUNDED = [
    "min x",
    "max x^2 + y^2",
    "min x^2 + y^2 - x*y^2 - 1.5*x^2*y",
    "min x^2 + y^2 - 2.000001*x*y",
    "min x^4 + y^4 + z^4 - 3.01*x^2*y*z",
    "min (y - x^2)^2 - x",
    "min y^2 - 2*y*x^2 + x^4 - x",
    "min (y - 0.3*x^2 - 0.7*x)^4 - x",
    "min x^2 + (x*y - 1)^2 - y",
    "min (y - x^2)^2 + (z - y^2)^2 - x",
    "min ((x + 1)*y - x^3)^2 - x",
    "min (y^2 - x^3)^2 - x",
    "min (x - 0.1*y)^2 + (y - 0.7*z)^2 + (z - 3*w)^2 - w",
    "min x^4*y^2 + x^2*y^4 - 3*x^2*y^2 - 0.001*y",
    "min x^2*y^2 + x^6 - x*y^3 + y^2",
    "min y^2 - x^7*y^2 + y^4*x^12",
    "min -x; x*y == 1",
    "min y - x; x*y == 0.3; y >= 0",
    "min -y; (x - 1)*y == 1",
    "min -x; x^2 - y^2 == 1",
    "min -x; x^2 == y^3",
    "min -x; y >= x^2",
    "min -x; y >= x^2; y <= x^2 + 1",
    "min -x; x*y <= 1; y >= 0; x*y >= 0.5",
    "min x + y; x^2 + y^2 >= 1",
    "min -x - y; 0.1*x - 0.3*y <= 1; 0.3*y - 0.1*x <= 2; x >= 0; y >= 0",
    "min -z; 0.1*x + 0.7*y + z/3 == 1; x - y == 0.2",
    "min -x*y; x >= 1; y >= 2; x - 3*y <= 1; 2.9*y - x <= 7",
    "min x*y; 1 <= x <= 2",
    "min x*z + y; x^2 + y^2 == 1",
    "min z*(x + y); x*y == 0.3; 0.5 <= x <= 0.55",
    "min z; z >= x^3 - y^2",
    "min z; z >= (y - x^2)^2 - x; z <= 5",
    "min z; z >= x; z >= -y; y <= x^2",
    "min z; 3*z == (y - x^2)^2 - x",
    "min b*x + (1 - b)*x^2; binary b",
    "min s*x^2 + y; y == 1/3; spin s",
    "min x - y^2; y^2 <= x*z; z >= 0; z <= 2",
]
BOUNDED = [
    "min x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1",
    "min y^2 - x^4*y^2 + y^4*x^12",
    "min x^2 + (x*y - 1)^2",
    "min (0.1*x - 0.3*y)^2",
    "min (0.1*x + 0.7*y - 1/3)^4 + 0.1*x + 0.7*y",
    "min 1e-8*x^4 - 2.1e-4*x^3 + x^2 + (y - 1)^2",
    "min 1e-300*x^2 - x",
    "min (1 - x)^2 + 100*(y - x^2)^2",
    "min (1+(x+y+1)^2*(19-14*x+3*x^2-14*y+6*x*y+3*y^2))*(30+(2*x-3*y)^2*(18-32*x+12*x^2+48*y-36*x*y+27*y^2))",
    "min x^3 - x^2 + 2*x*y - y^2 + y^3; x >= 0; y >= 0; x + y >= 1",
    "min -x; x <= 1e200",
    "min -x; x - y <= 0; y - 0.9999999999999999*x <= 1",
    "min -x; x*y == 1; y >= 1e-30",
    "min x; y^2 <= -1",
    "min x; y == 1; y == 2",
    "min x; 2*b == 1; binary b",
    "min x*b*(1 - b); binary b",
    "min -x; x^2 + x*y + y^2 <= 1",
    "max x + y; 2 <= x + y <= 12",
]


def search(problem, hints=(), seed=0, tighten=True):
    return find_curve(problem, presolve(problem, Team(), tighten), np.array(hints, dtype=float), seed)


def point_at(curve, t):
    return [sum(c * Fraction(t) ** k for k, c in series.items()) for series in curve.coordinates]


def assert_shows_unbounded(problem, curve):
    """From the JSON alone, by exact evaluation of the written problem at points of the curve."""
    stored = json.loads(json.dumps(curve.to_dict(), allow_nan=False))
    start, sign, values = Fraction(stored["threshold"]), -1 if problem.sense == "max" else 1, []
    for t in (start, start + Fraction(1, 3), start * 7, start * 10**30, start * 10**60):
        point = [sum(Fraction(c) * t**k for k, c in stored["variables"][name]) for name in problem.names]
        assert point == point_at(curve, t)
        objective, constraints = written_values(problem, point)
        assert all(v == 0 if equality else v >= 0 for v, equality in zip(constraints, problem.equalities, strict=True))
        assert all(float(lo) <= x <= float(up) for lo, x, up in zip(problem.lower, point, problem.upper, strict=True))
        assert all(x in {1: (0, 1), 2: (-1, 1)}.get(d, (x,)) for x, d in zip(point, problem.domains, strict=True))
        values.append(sign * objective)
    assert values[-1] < 10**20 * values[-2] < 0


@pytest.mark.parametrize("tighten", [True, False])
@pytest.mark.parametrize("text", UNBOUNDED)
def test_finds_a_true_curve(text, tighten):
    problem = parse(text)
    assert_shows_unbounded(problem, search(problem, tighten=tighten))


@pytest.mark.parametrize("text", BOUNDED)
def test_finds_nothing_where_there_is_nothing(text):
    problem = parse(text)
    size = presolve(problem, Team()).variables
    hints = [[1e9] * size, [3e7, 1e7, 1][:size], [np.nan] * size, [-np.inf] * size]
    assert search(problem) is None
    assert search(problem, hints) is None


def test_a_hint_leads_into_a_narrow_valley():
    problem = parse("min y^4 - 2*1.37*y^2*x^6 + 1.8768*x^12 + x^2")
    hint = {"x": 1e3, "y": 1.37**0.5 * 1e9}
    assert_shows_unbounded(problem, search(problem, [[hint[name] for name in problem.names]]))


def test_a_linear_program_with_a_thin_recession_cone():
    random = np.random.default_rng(1)
    direction = random.integers(1, 9, 25)
    rows = random.integers(-9, 10, (20, 25)) * direction[-1]
    rows[:, -1] = -(rows[:, :-1] @ direction[:-1]) // direction[-1]
    sums = [" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for row in rows]
    problem = parse("; ".join(["min -x0", *(f"1 <= {row} <= 2" for row in sums), *(f"x{j} >= 0" for j in range(25))]))
    assert_shows_unbounded(problem, search(problem))


def test_a_long_chain_that_falls_only_when_all_variables_move():
    problem = parse("min " + " + ".join(f"(x{j} - x{j + 1})^2" for j in range(300)) + " - x0")
    assert_shows_unbounded(problem, search(problem))


@pytest.mark.parametrize(("size", "degree"), [(20, 4), (70, 4), (190, 3)])
def test_a_dense_random_polynomial_falls_along_an_axis(size, degree):
    problem = dense(size, degree)
    curve = search(problem)
    point = np.array(point_at(curve, 1000), dtype=float)
    assert problem.objective(point)[0] == pytest.approx(sum(c * 1000**k for k, c in curve.objective.items()))
    assert curve.objective[degree] < 0


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        ("min x + y; x*y >= 1", {1: -1}, {1: 1, 0: -5}),
        ("min -x; x*y == 1", {1: 1}, {-1: 1, -9: 1}),
        ("min -x + y; y >= 0", {1: 1}, {-1: -1}),
        ("min -x + y; binary y", {1: 1}, {0: Fraction(1, 2)}),
        ("min -x + y; binary y", {1: 1}, {-1: 1}),
        ("max -x + y", {1: 1}, {}),
        ("min -x + y", {-1: 1}, {}),
    ],
)
def test_the_check_refuses_a_wrong_curve(text, x, y):
    assert checked(parse(text), {1: x, 2: y}, Budget(1e6)) is None


def test_the_threshold_and_the_description():
    curve = checked(parse("min -x; x - y >= 1000"), {1: {2: 1}, 2: {1: Fraction(3, 2), -1: -1}}, Budget(1e6))
    assert curve.describe() == "x = t^2, y = 3/2*t - t^-1 is feasible for t ≥ 64, and the objective tends to −∞"
