"""A problem in SCIP's own format, CIP, which keeps the written brackets."""

import math
from itertools import groupby

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Monomial, Polynomial
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, INTEGER, REAL, SPIN, WrittenProblem

_KINDS = {REAL: "continuous", BINARY: "binary", SPIN: "binary", INTEGER: "integer"}


def as_cip(problem: WrittenProblem) -> str:
    """Variable k is called xk. A spin s becomes the binary (s + 1)/2."""
    writer = _Writer(problem)
    rows = writer.polynomials(problem.constraints, problem.expanded_constraints)
    relations = ["==" if equal else ">=" for equal in problem.equalities]
    lines = [writer.constraint(f"c{k}", *pair) for k, pair in enumerate(zip(rows, relations, strict=True))]

    (objective,) = writer.polynomials(problem.objective, problem.expanded_objective)
    # SCIP's objective is linear, so one more variable bounds any other. SCIP needs far fewer nodes for box QPs if the
    # linear terms go with the rest.
    curved: Polynomial = {}
    if not all(map(writer.is_linear, objective)):
        curved, objective = {m: number for m, number in objective.items() if m}, {(): objective.get((), 0)}
    variables = [_declaration(problem, x, objective.get((x,), 0)) for x in range(1, len(problem.names) + 1)]
    if curved:
        variables.append("  [continuous] <goal>: obj=1, original bounds=[-inf,+inf]")
        lines.append(f"  [nonlinear] <objective>: -<goal> {writer.sum(curved)} {'<=' if problem.sign > 0 else '>='} 0;")
    head = ["STATISTICS", "  Problem name     : problem", "OBJECTIVE", f"  Sense            : {problem.sense}imize"]
    offset = f"  Offset           : {float(objective.get((), 0))!r}"
    return "\n".join([*head, offset, "VARIABLES", *variables, "CONSTRAINTS", *lines, "END", ""])


def _declaration(problem: WrittenProblem, x: int, cost: exact.Number) -> str:
    domain, lower, upper = problem.domains[x - 1], float(problem.lower[x - 1]), float(problem.upper[x - 1])
    if domain == SPIN:
        lower, upper = (lower + 1) / 2, (upper + 1) / 2
    if domain in (BINARY, SPIN):
        lower, upper = math.ceil(max(lower, 0)), math.floor(min(upper, 1))
    return f"  [{_KINDS[domain]}] <x{x}>: obj={float(cost)!r}, original bounds=[{lower:+.17g},{upper:+.17g}]"


class _Writer:
    """Polynomials in the problem's symbols, as text."""

    def __init__(self, problem: WrittenProblem) -> None:
        symbols, self._variables = problem.symbols, len(problem.names)
        spins = [x for x, domain in enumerate(problem.domains, 1) if domain == SPIN]
        self._to_binaries = exact.Substitution({x: {(x,): 2, (): -1} for x in spins})
        self._has_spins = bool(spins)
        self._texts = {x: f"<x{x}>" for x in range(1, self._variables + 1)}
        self._texts |= {k: f"({float(c)!r})" for k, c in enumerate(symbols.constants, self._variables + 1)}
        for k, definition in enumerate(exact.from_table(symbols.definitions), symbols.first_definition):
            self._texts[k] = f"({self.sum(self._to_binaries(definition)) or 0})"

    def polynomials(self, written: Table, expanded: Table) -> list[Polynomial]:
        """Linear ones are multiplied out, so that SCIP sees them as such. So are quadratics in spins, as in max-cut."""
        choices = zip(exact.from_table(written), exact.from_table(expanded), expanded.degrees, strict=True)
        return [self._to_binaries(plain if degree <= 1 + self._has_spins else own) for own, plain, degree in choices]

    def is_linear(self, monomial: Monomial) -> bool:
        return not monomial or (len(monomial) == 1 and monomial[0] <= self._variables)

    def constraint(self, name: str, polynomial: Polynomial, relation: str) -> str:
        terms = {monomial: number for monomial, number in polynomial.items() if monomial}
        side = f"{relation} {-float(polynomial.get((), 0))!r};"
        if not all(map(self.is_linear, terms)):
            return f"  [nonlinear] <{name}>: ({self.sum(terms)}) {side}"
        linear = " ".join(f"{float(number):+.17g}<x{x}>" for (x,), number in terms.items())
        return f"  [linear] <{name}>: {linear or '+0<x1>'} {side}"

    def sum(self, polynomial: Polynomial) -> str:
        return " ".join(self._term(monomial, float(number)) for monomial, number in polynomial.items())

    def _term(self, monomial: Monomial, number: float) -> str:
        powers = ((self._texts[symbol], len(list(run))) for symbol, run in groupby(monomial))
        return "*".join([f"{number:+.17g}", *(text if power == 1 else f"{text}^{power}" for text, power in powers)])
