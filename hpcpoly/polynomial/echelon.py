"""Sparse linear equations in exact arithmetic."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from heapq import heapify, heappop, heappush

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Number

Row = dict[int, Number]  # by unknown
Equation = tuple[Row, Number]
# Of a row's unknowns, those that may be its pivot.
Candidates = Callable[[Row], Iterable[int]]
_STABLE_SHARE = 0.2


class Echelon:
    """Equations in echelon form. Each independent one has a *pivot*: an unknown that the other unknowns fix."""

    def __init__(self, equations: Sequence[Equation], budget: Budget, candidates: Candidates = iter) -> None:
        self._budget, self._candidates = budget, candidates
        self.independent: list[Equation] = []  # as they were given
        self.pivots: dict[int, int] = {}  # each one's place in that list
        self._reduced: list[tuple[int, Row, Number]] = []
        self._uses = Counter(unknown for row, _ in equations for unknown in row)
        self.is_solvable = all(map(self._add, sorted(equations, key=lambda equation: len(equation[0]))))

    def solved(self, others: Callable[[int], Number] = lambda _: 0) -> Row:
        """The pivots' values, given those of the other unknowns."""
        values: Row = {}
        for pivot, row, side in reversed(self._reduced):
            self._budget.spend(len(row))
            rest = sum(c * (values[k] if k in self.pivots else others(k)) for k, c in row.items() if k != pivot)
            values[pivot] = exact.quotient(side - rest, row[pivot])
        return values

    def _add(self, equation: Equation) -> bool:
        """False if it contradicts the others."""
        row, side = {unknown: value for unknown, value in equation[0].items() if value}, equation[1]
        heapify(waiting := [self.pivots[unknown] for unknown in row if unknown in self.pivots])
        while waiting:
            pivot, other, other_side = self._reduced[heappop(waiting)]
            if pivot in row:
                factor = exact.quotient(row[pivot], other[pivot])
                self._budget.spend(len(other) * (1 + (exact.bits({(): factor}) / 400) ** 2))
                side -= factor * other_side
                for unknown, value in other.items():
                    if unknown not in row and unknown in self.pivots:
                        heappush(waiting, self.pivots[unknown])
                    if left := row.pop(unknown, 0) - factor * value:
                        row[unknown] = left
        if not row:
            return not side
        # An unknown that few other equations have causes little fill.
        pivot = min(self._candidates(row), key=lambda k: (self._uses[k], -exact.size(row[k]), k))
        self.pivots[pivot] = len(self._reduced)
        self._reduced.append((pivot, row, side))
        self.independent.append(equation)
        return True


def stable(scales: Sequence[float]) -> Candidates:
    """Threshold pivoting for unknowns of these sizes, so that a near solution needs only small corrections."""

    def candidates(row: Row) -> list[int]:
        sizes = {unknown: abs(exact.rounded(value, 1)) * scales[unknown] for unknown, value in row.items()}
        least = _STABLE_SHARE * max(sizes.values())
        return [unknown for unknown, size in sizes.items() if size >= least]

    return candidates
