"""Seeded problems that tempt a solver to a false answer, each with exact truth.

`python traps.py FIRST LAST` solves those seeds, and prints every false claim and a count of the statuses.
"""

import math
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np

import hpcpoly as hp


@dataclass(frozen=True)
class Trap:
    kind: str
    problem: hp.Problem
    # The minimum lies between these: both are infinite if no point is feasible.
    least: float
    most: float


def log_uniform(random, low, high, digits=2):
    return Fraction(f"{10 ** random.uniform(low, high):.{digits - 1}e}")


def pick(random, *options):
    return options[random.integers(len(options))]


def multiplied_out(polynomial, variables):
    """From a SymPy expression, with every coefficient exact."""
    import sympy

    terms = sympy.Poly(polynomial, *sympy.symbols("x y z")[: len(variables)]).terms()
    return sum(
        Fraction(int(c.p), int(c.q)) * math.prod(v**k for v, k in zip(variables, powers, strict=True))
        for powers, c in terms
    )


def well(t, place, steepness, depth):
    """Zero at 0, which is a local minimum, and −depth at `place`, which is the other."""
    s = t * (1 / place)
    return steepness * t**2 * (t - place) ** 2 - depth * s**2 * (3 - 2 * s)


def least_of_well(place, steepness, depth):
    """With s = t/place, the derivative is s(s − 1)(4As − 2A + 6·depth), where A = steepness·place⁴."""
    stiff = steepness * place**4
    roots = (0, 1, Fraction(1, 2) - 3 * depth / (2 * stiff))
    return min(well(s * place, place, steepness, depth) for s in roots)


def far_well(random):
    place = log_uniform(random, 1, 5) * pick(random, 1, -1)
    steepness = log_uniform(random, -2, 3) / pick(random, 1, abs(place), place**2, place**2)
    # Now and then the far well is the higher one.
    depth = log_uniform(random, -3, 2) * pick(random, 1, 1, 1, 1, -1)
    wall, bend, power = log_uniform(random, -1, 2), log_uniform(random, -1, 1, 1), pick(random, 1, 2, 2, 2, 3)
    shape = pick(random, "plain", "plain", "turned", "shifted", "chain", "two branches", "quotient", "beside a bowl")
    shift = [int(k) for k in random.integers(-3, 4, 2)] if shape == "shifted" else (0, 0)

    def objective(x, y, z=0):
        t, w = (x + y, x - y) if shape == "turned" else (x - shift[0], y - shift[1])
        valley = {
            "two branches": (w**2 - bend * t**2 - 1) ** 2,
            "quotient": ((1 + t**2) * w - bend * t) ** 2,
        }.get(shape, (w - bend * t**power) ** 2)
        more = {"chain": (z - t * w) ** 2, "beside a bowl": (z - 1) ** 2 + (z - 1) ** 4}.get(shape, 0)
        return well(t, place, steepness, depth) + wall * valley + more

    count = 3 if shape in ("chain", "beside a bowl") else 2
    variables, expanded = hp.variables("x y z")[:count], random.random() < 0.4
    if expanded:
        import sympy

        written = multiplied_out(objective(*sympy.symbols("x y z")[:count]), variables)
    else:
        written = objective(*variables)
    t = variables[0] + variables[1] if shape == "turned" else variables[0] - shift[0]
    side = t * (1 if place > 0 else -1)
    constraints = pick(random, [], [], [], [side >= -1], [side >= -1, side <= 2 * abs(place)])
    least = least_of_well(place, steepness, depth)
    # A third stationary point on the wrong side of 0 may be cut off.
    most = min(0, -depth) if constraints else least
    return Trap(f"far well, {shape}", hp.Problem(written, constraints), float(least), float(most))


def well_on_a_curve(random):
    """The valley is a constraint."""
    place, depth = log_uniform(random, 1, 4) * pick(random, 1, -1), log_uniform(random, -2, 2)
    steepness = log_uniform(random, -1, 2) / pick(random, 1, place**2)
    x, y, z = hp.variables("x y z")
    extra, constraint = pick(
        random, ((y - x * z) ** 2, z**2 == x**2 + 1), (y - x**2, y >= x**2), ((y - z) ** 2, y + z == x**2)
    )
    least = float(least_of_well(place, steepness, depth))
    return Trap("well on a curve", hp.Problem(well(x, place, steepness, depth) + extra, [constraint]), least, least)


def far_island(random):
    """The set has a piece at 0 and a small one at `place`, where the objective is at most −depth."""
    place, depth = log_uniform(random, 1, 4), log_uniform(random, -1, 2)
    x, y = hp.variables("x y")
    inside = x**2 * (x - place) ** 2 + (y - x ** pick(random, 1, 2)) ** 2 <= 1
    least = -depth * (place + math.sqrt(place**2 + 4)) / 2 / place
    return Trap("far island", hp.Problem(-depth / place * x, [inside]), least, least)


def falling_valley(random):
    x, y = hp.variables("x y")
    valley = pick(random, y**2 - pick(random, 2, 3) * x**4, y - x**2, y - x**3, y**2 - 2 * x**2 - 1)
    objective = x**2 + valley**2 - log_uniform(random, -9, -1) * pick(random, 1, -1) * x**3
    return Trap("falling valley", hp.Problem(objective), -math.inf, -math.inf)


def large_rows(random):
    """Discrete variables, and rows that some point meets or misses by 1 in as much as 1e15."""
    count, values = int(random.integers(2, 6)), pick(random, (0, 1), (0, 1), (-1, 1), (0, 1, 2))
    kinds = {(0, 1): {"domain": "binary"}, (-1, 1): {"domain": "spin"}}
    v = hp.variables("v", count, **kinds.get(values, {"domain": "integer", "lower": 0, "upper": 2}))
    costs, tempting = random.integers(1, 9, count), np.array([pick(random, *values) for _ in range(count)])
    costs *= np.where(tempting == max(values), -1, 1)
    points, rows = np.array(list(product(values, repeat=count))), []
    feasible = np.ones(len(points), dtype=bool)
    for _ in range(random.integers(1, 3)):
        weights = 10 ** int(random.integers(6, 15)) * random.integers(1, 4, count) + random.integers(0, 4, count)
        limit, equal = int(weights @ tempting) - pick(random, 0, 1, 1), random.random() < 0.35
        feasible &= points @ weights == limit if equal else points @ weights <= limit
        total = sum(int(weight) * variable for weight, variable in zip(weights, v, strict=True))
        if random.random() < 0.25:
            # A real variable that is too small to matter.
            total += hp.variables(f"s{len(rows)}", lower=0, upper=0.5)
        rows.append(total == limit if equal else total <= limit)
    least = float((points @ costs)[feasible].min()) if feasible.any() else math.inf
    return Trap("large rows", hp.Problem((costs * v).sum(), rows), least, least)


def scaled_rows(random):
    """A linear objective on a ball cut by a plane, with each row and each variable on a scale of its own."""
    units = [log_uniform(random, -5, 6, 1) for _ in range(2)]
    x, y = (variable * (1 / unit) for variable, unit in zip(hp.variables("x y"), units, strict=True))
    cut, first, second = Fraction(int(random.integers(-9, 10)), 10), *(log_uniform(random, -12, 12, 1) for _ in "12")
    ball = first * (x**2 + y**2)
    rows = [pick(random, ball <= first, ball == first), second * x >= second * cut]
    least = -math.sqrt(2) if cut <= -math.sqrt(0.5) else cut - math.sqrt(1 - cut**2)
    return Trap("scaled rows", hp.Problem(x + y, rows), least, least)


def nearly_infeasible(random):
    """Two sets that miss each other, or meet, by a hair."""
    hair, unit = log_uniform(random, -11, -5, 1) * pick(random, 1, 1, -1), log_uniform(random, -3, 9, 1)
    x, y = hp.variables("x y")
    shape = pick(random, "planes", "equalities", "ball and plane", "two balls", "parabola")
    if shape == "planes":
        rows, least = [x + y >= unit * (1 + hair), x + y <= unit, x >= 0, x <= 5], 0
    elif shape == "equalities":
        rows, least = [x + y == unit, x + y == unit * (1 + max(hair, 0)), x >= 0, x <= 5], 0
    elif shape == "ball and plane":
        rows = [x**2 + y**2 <= 25, 3 * x + 4 * y >= 25 * (1 + hair)]
        least = 3 * (1 + hair) - 4 * math.sqrt(max(0, 1 - (1 + hair) ** 2))
    elif shape == "two balls":
        rows = [x**2 + y**2 <= 1, x**2 + (y - 2 * (1 + hair)) ** 2 <= 1]
        least = -math.sqrt(max(0, 1 - (1 + hair) ** 2))
    else:
        rows, least = [y >= (x - 1) ** 2 + 1 + hair, y <= 1], 1 - math.sqrt(max(0, -hair))
    least = math.inf if hair > 0 else float(least)
    return Trap(f"nearly infeasible, {shape}", hp.Problem(x, rows), least, least)


FAMILIES = (
    *(far_well, large_rows, far_well, nearly_infeasible, far_well, scaled_rows),
    *(far_well, large_rows, well_on_a_curve, nearly_infeasible, falling_valley, far_island),
)


def trap(seed):
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))


def false_claims(case, result):
    """Each is a sentence. An unproven bound, and a value, may be out by the gap tolerance."""
    slack = 1e-6 * max(1, abs(case.most)) if math.isfinite(case.most) else 0
    tight = 1e-6 * slack  # for the rounding of the truth itself
    claims = {
        "it is optimal": result.status == "optimal" and not result.value <= case.most + 1.01 * slack < math.inf,
        "it is infeasible": result.status == "infeasible" and case.most < math.inf,
        "it is unbounded": result.status == "unbounded" and case.least > -math.inf,
        "the bound holds": result.bound is not None and result.bound > case.most + slack,
        "the proven bound holds": result.proven_bound is not None and result.proven_bound > case.most + tight,
        "the value is reached": result.status in ("optimal", "gap-remains")
        and result.value is not None
        and result.value < case.least - slack,
    }
    return [claim for claim, false in claims.items() if false]


def attempt(seed, folder, **options):
    """The trap, its result, and the false claims in that, or in what `verify` says of it."""
    case, path = trap(seed), Path(folder, "result.h5")
    result = hp.solve(case.problem, output=path, **options)
    faults = false_claims(case, result)
    if (result.bound_proven or result.status == "infeasible") and not (verdict := hp.verify(path)):
        faults.append(verdict.message)
    return case, result, faults


if __name__ == "__main__":
    statuses, wrong = Counter(), 0
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(sys.argv[1]), int(sys.argv[2])):
            posed, answer, found = attempt(number, scratch, time_limit=20, branching=[*sys.argv, "auto"][3])
            statuses[
                posed.kind.split(",")[0], answer.status + " (unproven)" * (answer.bound != answer.proven_bound)
            ] += 1
            wrong += bool(found)
            if found:
                print(f"seed {number}, {posed.kind}: {found}; {answer!r}; the minimum is {posed.most}", flush=True)
    print(*(f"{kind:20}{status:24}{count:5}" for (kind, status), count in sorted(statuses.items())), sep="\n")
    sys.exit(f"{wrong} problems got a false answer" if wrong else 0)
