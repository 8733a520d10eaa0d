"""Seeded problems whose minimum is known exactly, for any number of ranks: `exact_truth.py FOLDER FIRST LAST`.

The thresholds are lowered so far that these small objectives and blocks are shared among the ranks. Each answer is held
against the truth, and each certificate goes to `verify`. Rank 0 prints one JSON line a problem.
"""

import json
import math
import sys
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
from solver.traps import pick
from support import Sample, add, ball, exact_value, monomials, multiply, powers

import hpcpoly as hp
from hpcpoly.bounding import built
from hpcpoly.parallel import layout
from hpcpoly.parallel.team import team_for
from hpcpoly.storage import problem as stored_problem


@dataclass(frozen=True)
class Case:
    sample: Sample
    is_bound: object  # whether a rational number is at most the minimum
    declaration: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)


def dense(random, n, degree, lowest=0):
    return {term: int(random.integers(1, 6)) * pick(random, 1, -1) for term in monomials(n, degree, lowest)}


def by_enumeration(random):
    """Powers are reduced, so that many terms fall on one row. Large ones cancel there, which takes rounding."""
    n, (domain, values) = 4, pick(random, ("spin", (-1, 1)), ("binary", (0, 1)), ("integer", (-1, 0, 1)))
    objective = {term: random.normal() for term in monomials(n, 3 if domain == "integer" else pick(random, 4, 5))}
    if domain != "integer" and random.random() < 0.5:
        large = 2.0 ** random.integers(10, 28)
        objective[1,], objective[1, 1, 1] = objective[1,] + large, objective[1, 1, 1] - large
    lower, upper = np.full(n, min(values)), np.full(n, max(values))
    if random.random() < 0.5:
        lower[-1] = upper[-1]
    row = add(dense(random, n, 1, 1), {(): int(random.integers(-4, 4))})
    inequalities, equalities = pick(random, ((), ()), ((), ()), ((row,), ()), ((), (row,)))
    points = [
        point
        for point in product(values, repeat=n)
        if point[-1] >= lower[-1]
        and all(exact_value(g, point) >= 0 for g in inequalities)
        and all(exact_value(h, point) == 0 for h in equalities)
    ]
    least = min((exact_value(objective, point) for point in points), default=math.inf)
    declaration = {"domain": domain, "lower": lower, "upper": upper}
    return Case(Sample(n, objective, inequalities, equalities), lambda bound: bound <= least, declaration)


def planted(random):
    """A sum of squares that vanish at a feasible point, plus a constant."""
    n, least = 3, int(random.integers(-50, 50))
    point, squares = [int(k) for k in random.integers(-2, 3, n)], []
    for _ in range(11):
        root = dense(random, n, 2)
        root = add(root, {(): -exact_value(root, point)})
        squares.append(multiply(root, root))
    objective, plane = add(*squares, {(): least}), dense(random, n, 1, 1)
    fixed = {"lower": [-np.inf, -np.inf, point[2]], "upper": [np.inf, np.inf, point[2]]}
    sides, declaration, options = pick(
        random,
        ((), {}, {}),
        ((), {}, {"order": 3}),
        ((), fixed, {}),
        ((), {"lower": -2.5, "upper": 3.3}, {}),
        (((add(ball(range(1, n + 1)), {(): 12}),),), {}, {}),
        (((), (add(plane, {(): -exact_value(plane, point)}),)), {}, {}),
    )
    return Case(Sample(n, objective, *sides), lambda bound: bound <= least, declaration, options)


def planted_on_the_sphere(random):
    """The forms vanish on the first axis."""
    n, least, variables = 4, int(random.integers(-9, 9)), range(1, 5)
    roots = [{term: c for term, c in dense(random, n, 2, 2).items() if term != (1, 1)} for _ in range(10)]
    objective = add(*(multiply(root, root) for root in roots), multiply({(): least}, *[powers(variables, 2)] * 2))
    sample = Sample(n, objective, (), (ball(variables),))
    return Case(sample, lambda bound: bound <= least, options=pick(random, {}, {"order": 3}))


def by_sturm(random):
    """All variables but the first are fixed, at numbers whose powers round."""
    import sympy

    degree, fixed = pick(random, 4, 6), random.uniform(-1.2, 1.2, 2).tolist()
    objective = {term: random.normal() for term in monomials(3, degree)} | {(1,) * degree: 1.0}
    low, high = pick(random, (-np.inf, np.inf), (-1.5, 0.75), (0.25, np.inf))
    t, coefficients = sympy.symbols("t"), [Fraction()] * (degree + 1)
    for term, c in objective.items():
        coefficients[term.count(1)] += exact_value({term: c}, [1, *fixed])
    ends = [sympy.Rational(end) if np.isfinite(end) else None for end in (low, high)]

    def is_bound(bound):
        excess = sympy.Poly([sympy.Rational(c) for c in (*coefficients[:0:-1], coefficients[0] - bound)], t)
        return bool(excess.count_roots(*ends) == 0 and excess(sympy.Rational(1, 2)) > 0)

    return Case(Sample(3, objective), is_bound, {"lower": [low, *fixed], "upper": [high, *fixed]})


FAMILIES = (by_enumeration, planted, by_sturm, by_enumeration, planted_on_the_sphere)
shared_blocks = []  # for each layout of the solve in hand, whether it spreads a block over the ranks


def solve(seed, folder, comm):
    random, team = np.random.default_rng(seed), team_for(comm)
    case, sense = FAMILIES[seed % len(FAMILIES)](random), pick(random, "min", "max")
    stopped = {"method": "boundary-point", "max_iterations": 25}
    options = {"max_order": 4} | case.options | pick(random, {}, {}, {"method": "newton-cg"}, stopped)
    source, output, sign = folder / f"{seed}.problem.h5", folder / f"{seed}.h5", 1 if sense == "min" else -1
    if team.rank == 0:
        # Only an objective in graded order is shared out.
        terms = dict(sorted(case.sample.objective.items(), key=lambda item: (len(item[0]), item[0])))
        replace(case.sample, objective=terms).problem(sense, **case.declaration).write(source)
    team.gather(None)
    problem = hp.read(source, comm=comm)
    shared_blocks.clear()
    result = hp.solve(problem, comm=comm, output=output, **options)
    if team.rank:
        return None

    faults = []
    if result.proven_bound is not None and not case.is_bound(Fraction(sign * result.proven_bound)):
        faults.append("the proven bound is false")
    if result.bound is not None and not case.is_bound(Fraction(sign * result.bound) - Fraction(1, 10**6)):
        faults.append("the bound is false")
    if result.value is not None and case.is_bound(Fraction(sign * result.value) + Fraction(1, 10**6)):
        faults.append("no feasible point has the value")
    if result.status == "infeasible" and not case.is_bound(Fraction(10**100)):
        faults.append("the problem is feasible")
    if "bug" in result.message:
        faults.append(result.message)
    proven = result.bound_proven or result.status == "infeasible"
    if proven and not (verdict := hp.verify(output, problem=source)):
        faults.append(verdict.message)
    shared = {"shared objective": problem.written.sharded, "shared block": any(shared_blocks)}
    return {"seed": seed, "status": result.status, "proven": proven, "faults": faults, **shared}


def watch_layouts():
    assign = layout.assign_owners

    def watched(*arguments):
        owners = assign(*arguments)
        shared_blocks.append(bool((owners == layout.SHARED).any()))
        return owners

    layout.assign_owners = watched


if __name__ == "__main__":
    from mpi4py import MPI

    layout.SMALLEST_SHARED, layout.LARGEST_STACKED, stored_problem.SHARDED_TERMS = 6, 5, 10
    # Else blocks this small would be kept whole, for the interior-point method.
    built.needs_whole_blocks = lambda *_: False
    watch_layouts()
    for number in range(int(sys.argv[2]), int(sys.argv[3])):
        if record := solve(number, Path(sys.argv[1]), MPI.COMM_WORLD):
            print(json.dumps(record), flush=True)
