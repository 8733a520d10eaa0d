"""Evaluate a stated problem in doubles, by the definitions in docs/internals/lifting.md alone."""

import itertools
import math
import operator
from functools import cache

from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SWITCH

_APPLY = {QUOTIENT: operator.truediv, ABS: abs, MAX: max, MIN: min}


def evaluate(problem, point, switches=()):
    """The objective, the constraints and the operands at {name: number}, or None where an operation is undefined.

    `switches` holds the numbers of the operations that are switched on.
    """
    symbols, operations = problem.symbols, problem.operations

    def row(table, k):
        terms = range(table.offsets[k], table.offsets[k + 1])
        return math.fsum(
            float(table.coefficients[t]) * math.prod(map(value, table.monomials[t].tolist())) for t in terms
        )

    @cache
    def value(symbol):
        if symbol <= problem.visible:
            return float(point[problem.names[symbol - 1]]) if symbol else 1.0
        if symbol >= symbols.first_definition:
            return row(symbols.definitions, symbol - symbols.first_definition)
        if symbol > symbols.variables:
            return float(symbols.constants[symbol - symbols.variables - 1])
        k = symbol - problem.visible - 1
        kind, operands = operations.kinds[k], [row(operations.operands, j) for j in operations.span(k)]
        if kind == SWITCH:
            return float(k in switches)
        return math.pow(*operands, operations.exponents[k]) if kind == POWER else _APPLY[kind](*operands)

    try:
        for symbol in range(problem.visible + 1, symbols.variables + 1):
            value(symbol)
    except (ValueError, ZeroDivisionError):
        return None
    tables = problem.constraints, operations.operands
    return row(problem.objective, 0), *([row(table, k) for k in range(len(table))] for table in tables)


def is_feasible(problem, point):
    """Whether some setting of the switches meets the bounds and all constraints exactly."""
    names, operations = problem.names[: problem.visible], problem.operations
    if not all(problem.lower[k] <= point[name] <= problem.upper[k] for k, name in enumerate(names)):
        return False

    def holds(value, is_equality):
        return value == 0 if is_equality else value >= 0

    def met(on):
        found = evaluate(problem, point, on)
        return (
            found is not None
            and all(map(holds, found[1], problem.equalities))
            and all(holds(found[2][j], operations.equalities[j]) for k in on for j in operations.span(k))
        )

    switches = [k for k, kind in enumerate(operations.kinds) if kind == SWITCH]
    return any(met(on) for count in range(len(switches) + 1) for on in itertools.combinations(switches, count))
