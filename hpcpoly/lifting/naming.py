"""A hidden variable in the user's terms."""

import numpy as np

from hpcpoly.lifting.written_terms import Graph, Sum
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH
from hpcpoly.polynomial.written import WrittenProblem

_NOUNS = {
    QUOTIENT: "a quotient",
    POWER: "a root or power",
    ABS: "an absolute value",
    MAX: "a maximum",
    MIN: "a minimum",
    SWITCH: "an either-or",
    SEMIDEFINITE: "a matrix inequality",
}


def operation_of(problem: WrittenProblem, variable: int) -> tuple[str, list[str]]:
    """What the operation that has this variable is called, and the names of the visible variables under it."""
    lifting = problem.lifting
    assert lifting
    k = variable - lifting.variable(0)
    if k >= len(lifting.operations):
        k = int(np.argmax(np.where(lifting.extras <= variable, lifting.extras, 0)))
    graph = Graph(problem.symbols, lifting.operations, lifting.visible)
    return _NOUNS[lifting.operations.kinds[k]], names_under(problem, graph, graph.parts(lifting.variable(k)))


def names_under(problem: WrittenProblem, graph: Graph, sums: list[Sum]) -> list[str]:
    symbols = {symbol for terms in sums for _, factors in terms for symbol in factors}
    for symbol in reversed(graph.order):
        if symbol in symbols:
            symbols.update(used for terms in graph.parts(symbol) for _, factors in terms for used in factors)
    return [problem.names[symbol - 1] for symbol in sorted(symbols) if symbol < graph.first]
