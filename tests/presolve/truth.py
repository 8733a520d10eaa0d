"""Test problems, and exact evaluation that shares nothing with presolve."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from hpcpoly.checker import limits
from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.polynomials import multiply
from hpcpoly.checker.reading import Problem
from hpcpoly.formats.reading import parse_text
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols, WrittenProblem


def parse(text):
    """A problem on one line: the objective, then constraints and declarations, with semicolons between."""
    objective, *rest = (part.strip() for part in text.split(";"))
    declarations = [part for part in rest if part.startswith(("binary", "spin"))]
    constraints = [part for part in rest if part not in declarations]
    return parse_text("\n".join([objective, *["subject to"] * bool(constraints), *constraints, *declarations]))


def declared(problem, lower, upper, domains=0):
    problem = parse(problem) if isinstance(problem, str) else problem
    size = len(problem.names)
    lower, upper = np.full(size, lower, dtype=float), np.full(size, upper, dtype=float)
    return replace(problem, lower=lower, upper=upper, domains=np.full(size, domains))


def dense(size, degree):
    monomials = mono.up_to_degree(size, degree)
    objective = Table.single(monomials, np.random.default_rng(0).normal(size=len(monomials)))
    free, names = np.full(size, math.inf), tuple(f"x{k}" for k in range(size))
    nothing = Table.stack([]), np.zeros(0, dtype=bool)
    return WrittenProblem(names, np.zeros(size, dtype=int), -free, free, "min", Symbols(size), objective, *nothing)


def table_values(table, symbols, numbers=None):
    """Each polynomial's exact value, where symbols[0] is 1. `numbers` replaces the coefficients."""
    numbers = (table.coefficients if numbers is None else numbers).tolist()
    terms = [
        Fraction(c) * math.prod(symbols[s] for s in row)
        for c, row in zip(numbers, table.monomials.tolist(), strict=True)
    ]
    return [sum(terms[start:stop]) for start, stop in pairwise(table.offsets)]


def written_values(problem, point):
    symbols = [1, *point, *problem.symbols.constants]
    for k in range(len(problem.symbols.definitions)):
        symbols += table_values(problem.symbols.definitions.take([k]), symbols)
    return table_values(problem.objective, symbols)[0], table_values(problem.constraints, symbols)


def replay(problem, model):
    """Have the checker repeat the derivation, and compare the model with what it derives. Returns its facts."""
    arrays = {name: getattr(problem, name) for name in ("domains", "lower", "upper", "equalities")}
    arrays["sense"] = np.array(problem.sense.encode())
    arrays["constants"] = np.array([f"{c.numerator:x}/{c.denominator:x}" for c in problem.symbols.constants], dtype="S")
    tables = {
        "objective": problem.objective,
        "constraints": problem.constraints,
        "definitions": problem.symbols.definitions,
    }
    for name, table in tables.items():
        arrays |= {f"{name}/{part}": getattr(table, part) for part in ("offsets", "monomials", "coefficients")}
    limits.allow(10**7)
    derived = Derivation(Problem(arrays))
    objective = derived.replay(model.derivation, with_objective=True).polynomial()
    inequalities = [
        derived.reduced(multiply(derived.fact(a, False), derived.fact(b, False) if b >= 0 else {(): Fraction(1)}))
        for a, b in model.inequality_facts.tolist()
    ]
    equalities = [derived.fact(fact, True) for fact in model.equality_facts.tolist()]
    for table, exact in (
        (model.objective, [objective]),
        (model.inequalities, inequalities),
        (model.equalities, equalities),
    ):
        for terms, polynomial in zip(enclosures(table, model.originals), exact, strict=True):
            assert all(monomial in terms for monomial, value in polynomial.items() if value)
            assert all(abs(Fraction(mid) - polynomial.get(m, 0)) <= radius for m, (mid, radius) in terms.items())
    assert model.rules[1:].tolist() == derived.rules[model.originals].tolist()
    if all(lower <= upper for lower, upper in derived.box):
        for x, lower, upper in zip(model.originals, model.lower.tolist(), model.upper.tolist(), strict=True):
            assert lower <= derived.box[x][0] and derived.box[x][1] <= upper
    return inequalities, equalities


def enclosures(table, originals):
    """Each polynomial as {monomial in the original numbers: (midpoint, radius)}. Like terms must be merged."""
    monomials = [tuple(filter(None, row)) for row in np.append(0, originals)[table.monomials].tolist()]
    terms = list(zip(monomials, zip(table.coefficients.tolist(), table.errors.tolist(), strict=True), strict=True))
    polynomials = [dict(terms[start:stop]) for start, stop in pairwise(table.offsets)]
    assert sum(map(len, polynomials)) == len(terms)
    return polynomials
