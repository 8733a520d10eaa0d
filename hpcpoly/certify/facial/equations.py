"""The equations Σ bᵀWb = p in exact arithmetic, for Gram matrices W whose bases b are polynomials."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from heapq import heapify, heappop, heappush

from scipy.sparse import csr_array

from hpcpoly.arrays import Floats
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Monomial, Number, Polynomial, Square

Basis = list[Polynomial]
_Row = dict[int, Number]  # by unknown


def pairs(order: int) -> Iterator[tuple[int, int]]:
    """The unknowns of one block: its upper triangle, column by column."""
    return ((i, j) for j in range(order) for i in range(j + 1))


class GramEquations:
    """One for each monomial, brought to echelon form."""

    def __init__(self, bases: list[Basis], target: Polynomial, normaliser: Polynomial, budget: Budget) -> None:
        """They say that Σ bᵀWb + γ·normaliser = target. γ is the unknown after the entries, and never a pivot."""
        self.bases, self.budget = bases, budget
        products = [(basis[i], basis[j], 1 + (i != j)) for basis in bases for i, j in pairs(len(basis))]
        self.entries = len(products)
        products.append((normaliser, {(): 1}, 1))
        rows: dict[Monomial, _Row] = {monomial: {} for monomial in target}
        for unknown, (first, second, count) in enumerate(products):
            budget.spend(len(first) * len(second))
            for monomial, value in exact.product(first, second).items():
                rows.setdefault(monomial, {})[unknown] = count * value
        self._echelon: list[tuple[int, _Row, Number]] = []  # a pivot, its row and the right side
        self._independent: list[tuple[_Row, Number]] = []  # the same equations, as they were
        self._places: dict[int, int] = {}  # of each pivot in that list
        self._uses = Counter(unknown for row in rows.values() for unknown in row)
        listed = sorted(rows.items(), key=lambda item: len(item[1]))
        self.is_solvable = all(self._add(row, target.get(monomial, 0)) for monomial, row in listed)

    def in_doubles(self, gamma: float) -> tuple[csr_array, list[float]]:
        """Independent equations in the entries."""
        cells = [(k, unknown, float(c)) for k, (row, _) in enumerate(self._independent) for unknown, c in row.items()]
        numbers, unknowns, values = zip(*cells, strict=True)
        matrix = csr_array((values, (numbers, unknowns)), shape=(len(self._independent), self.entries + 1))
        return matrix[:, :-1], [
            float(side - Fraction(gamma) * row.get(self.entries, 0)) for row, side in self._independent
        ]

    def squares_near(self, entries: Floats, gamma: float) -> list[Square] | None:
        """Those of the exact solution that differs from `entries` only in the pivots. None unless it is definite."""
        values = [exact.number(value) for value in (*entries.tolist(), gamma)]
        for pivot, row, side in reversed(self._echelon):
            self.budget.spend(len(row))
            rest = sum(c * values[unknown] for unknown, c in row.items() if unknown != pivot)
            values[pivot] = exact.quotient(side - rest, row[pivot])
        squares, unknowns = [], iter(values)
        for basis in self.bases:
            own = _factorised({pair: next(unknowns) for pair in pairs(len(basis))}, basis, self.budget)
            if own is None:
                return None
            squares += own
        return squares

    def _add(self, original: _Row, original_side: Number) -> bool:
        """False if it contradicts the others, or fixes γ."""
        row, side = dict(original), original_side
        heapify(waiting := [self._places[unknown] for unknown in row if unknown in self._places])
        while waiting:
            pivot, other, other_side = self._echelon[heappop(waiting)]
            if pivot in row:
                self.budget.spend(len(other))
                factor = exact.quotient(row[pivot], other[pivot])
                side -= factor * other_side
                for unknown, value in other.items():
                    if unknown not in row and unknown in self._places:
                        heappush(waiting, self._places[unknown])
                    if left := row.pop(unknown, 0) - factor * value:
                        row[unknown] = left
        if not (entries := row.keys() - {self.entries}):
            return not (row or side)
        # An unknown that few other equations have causes little fill.
        pivot = min(entries, key=lambda unknown: (self._uses[unknown], min(row[unknown], -row[unknown]), unknown))
        self._places[pivot] = len(self._echelon)
        self._echelon.append((pivot, row, side))
        self._independent.append((original, original_side))
        return True


def combination(weights: dict[int, Number], basis: Basis) -> Polynomial:
    return exact.add_into({}, ((m, weight * c) for k, weight in weights.items() if weight for m, c in basis[k].items()))


def _factorised(gram: dict[tuple[int, int], Number], basis: Basis, budget: Budget) -> list[Square] | None:
    """bᵀWb = Σ dₖ·(lₖᵀb)², from W = LDLᵀ. The upper triangle is used up."""
    squares, order = [], len(basis)
    for k in range(order):
        if (pivot := gram[k, k]) <= 0:
            return None
        budget.spend((order - k) ** 2 * (1 + exact.bits({(): pivot}) / 200))
        column = {j: exact.quotient(gram[k, j], pivot) for j in range(k, order)}
        for j in range(k + 1, order):
            for i in range(k + 1, j + 1):
                gram[i, j] -= gram[k, i] * column[j]
        squares.append(Square(pivot, combination(column, basis)))
    return squares
