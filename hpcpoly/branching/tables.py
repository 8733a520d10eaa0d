"""An objective in whole variables that interact only with a few others, minimised by eliminating them in turn."""

import heapq
import math
from collections import defaultdict

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching.box import TABLES, Box
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.lifting import Lifter, declared_box
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.polynomial.exact import Monomial, OutOfWork, Polynomial
from hpcpoly.polynomial.written import REAL, SPIN, WrittenProblem
from hpcpoly.tuning import branching as tuning

# Its variables in the order of elimination, and an array with one axis for each.
Table = tuple[tuple[int, ...], Floats]


class TableNodes:
    """A `NodeBounder` whose root is its only node."""

    dives = False

    def __init__(self, lifted: Lifted, objective: Polynomial, order: list[int], seconds: float) -> None:
        self.lifted, self.lessons, self.root_seconds = lifted, np.zeros(0), seconds
        self._objective, self._order, self._places = objective, order, {x: k for k, x in enumerate(order)}

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        if node.has_waited:
            return Outcome(0.0)
        lower, upper, steps = box.lower, box.upper, np.where(self.lifted.domains == SPIN, 2, 1)
        values = {x: np.arange(lower[x], upper[x] + 1, steps[x]) for x in self._order}
        terms = [self._term(monomial, float(c), values) for monomial, c in self._objective.items()]
        least, choices = self._eliminate(terms, values)
        operations = len(terms) + max(map(len, self._objective), default=0) + len(values) + 8
        error = 4 * operations * 2.0**-52 * sum(float(abs(table).max()) for _, table in terms)
        if np.isfinite(least - error):
            box.accept(least - error, [TABLES, len(self._order), *self._order])
        point, chosen = np.clip(0.0, lower, upper), dict[int, int]()
        for x, others, best in reversed(choices):
            chosen[x] = best[tuple(chosen[y] for y in others)]
            point[x] = values[x][chosen[x]]
        return Outcome(self.root_seconds, waits=True, starts=[(least, self.lifted.point(point))])

    def _term(self, monomial: Monomial, coefficient: float, values: dict[int, Floats]) -> Table:
        variables, table = tuple(sorted(set(monomial), key=self._places.__getitem__)), np.array(coefficient)
        for x in variables:
            table = np.multiply.outer(table, math.prod([values[x]] * monomial.count(x)))
        return variables, table

    def _eliminate(
        self, terms: list[Table], values: dict[int, Floats]
    ) -> tuple[float, list[tuple[int, tuple[int, ...], Ints]]]:
        """The minimum, and for each variable its best value as a table over later ones."""
        buckets, choices = defaultdict(list), []
        for term in terms:
            buckets[term[0][:1]].append(term)
        for x in self._order:
            tables = buckets.pop((x,), [])
            variables = sorted({x}.union(*(own for own, _ in tables)), key=self._places.__getitem__)
            total = np.zeros([len(values[y]) for y in variables])
            for own, table in tables:
                stopping.check()
                total += table.reshape([len(values[y]) if y in own else 1 for y in variables])
            others = tuple(variables[1:])
            choices.append((x, others, total.argmin(axis=0).astype(np.min_scalar_type(len(total)))))
            buckets[others[:1]].append((others, total.min(axis=0)))
        return float(sum(table for _, table in buckets[()])), choices


def bounder_for(problem: WrittenProblem) -> TableNodes | None:
    if len(problem.constraints) > np.count_nonzero(problem.domains == REAL):
        return None
    try:
        lifter, (lower, upper) = Lifter(problem), declared_box(problem)
        counts = np.where(problem.domains == REAL, np.inf, (upper - lower) / (1 + (problem.domains == SPIN)) + 1)
        # Further out, doubles skip whole numbers.
        counts[np.maximum(-lower, upper) >= 2.0**52] = np.inf
        if lifter.constraints or counts.min(initial=1) < 1:
            return None
        order, seconds = _elimination_order(lifter.objective, [0.0, *counts.tolist()])
        return TableNodes(lifter.finish(keeps_products=False), lifter.objective, order, seconds)
    except OutOfWork:
        return None


def _elimination_order(objective: Polynomial, counts: list[float]) -> tuple[list[int], float]:
    """The smallest table first. Also the work that it will take."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    terms: dict[int, set[int]] = defaultdict(set)
    for number, monomial in enumerate(objective):
        for x in monomial:
            neighbours[x].update(monomial)
            terms[x].add(number)

    def size(x: int) -> float:
        return math.prod(counts[y] for y in neighbours[x])

    waiting, order, used = sorted((size(x), x) for x in neighbours), [], set[int]()
    seconds = tuning.TERM_SECONDS * len(objective)
    while waiting:
        entries, x = heapq.heappop(waiting)
        if x not in neighbours or entries != size(x):
            continue
        seconds += tuning.ENTRY_SECONDS * entries * (len(terms[x] - used) + 4)
        if entries > tuning.TABLE_ENTRIES or seconds > tuning.TABLE_WORK or len(neighbours[x]) > 30:
            raise OutOfWork
        order.append(x)
        used |= terms[x]
        for y in (others := neighbours.pop(x) - {x}):
            neighbours[y] = (neighbours[y] | others) - {x}
            heapq.heappush(waiting, (size(y), y))
    return order, seconds
