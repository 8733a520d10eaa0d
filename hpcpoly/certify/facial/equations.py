"""Linear equations in semidefinite matrices and free numbers, in exact arithmetic, on a face of the cone."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Floats
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.echelon import Echelon, Row
from hpcpoly.polynomial.exact import Budget, Number, Polynomial, Square

Column = dict[Any, Number]  # by equation, which any key may name. A polynomial is one, with an equation a monomial
Vector = dict[int, Number]
Face = list[list[Vector]]  # for each block, vectors u that span the range of its matrices
_ROUNDING = 1e-12


class Block(NamedTuple):
    """A matrix X adds Σ Xᵢⱼ·column(i, j) to the equations, over all i and j."""

    order: int
    column: Callable[[int, int], Column]


def gram_block(multiplier: Polynomial, basis: Sequence[exact.Monomial]) -> Block:
    return Block(len(basis), lambda i, j: exact.product(multiplier, {tuple(sorted(basis[i] + basis[j])): 1}))


def squares_on(basis: Sequence[exact.Monomial], block: list[tuple[Number, Vector]]) -> list[Square]:
    return [Square(weight, {basis[i]: value for i, value in vector.items()}) for weight, vector in block]


@dataclass(frozen=True, eq=False)
class System:
    """The blocks, and the free numbers times their columns, add up to the target."""

    blocks: list[Block]
    free: list[Column]
    target: Column

    def with_level(self, weights: Vector, level: float) -> "System":
        """One more equation, in the free numbers."""
        free = [column | {"level": weights[k]} if k in weights else column for k, column in enumerate(self.free)]
        return replace(self, free=free, target=self.target | {"level": exact.number(level)})

    @property
    def whole_cone(self) -> Face:
        return [[{i: 1} for i in range(block.order)] for block in self.blocks]


class ExactPoint(NamedTuple):
    """A solution. Each block is Σ weight·vvᵀ, with positive weights."""

    free: list[Number]
    blocks: list[list[tuple[Number, Vector]]]


def pairs(order: int) -> Iterator[tuple[int, int]]:
    """The unknowns of one block: its upper triangle, column by column."""
    return ((i, j) for j in range(order) for i in range(j + 1))


class GramEquations:
    """A system in the W of X = UWUᵀ, in echelon form. Its unknowns are their entries, then the free numbers."""

    def __init__(self, system: System, face: Face, budget: Budget) -> None:
        self.system, self.face, self.budget = system, face, budget
        columns = [
            self._column(block, span[i], span[j], 1 + (i != j))
            for block, span in zip(system.blocks, face, strict=True)
            for i, j in pairs(len(span))
        ]
        self.entries = entries = len(columns)
        rows: dict[Hashable, Row] = {key: {} for key in system.target}
        for unknown, column in enumerate([*columns, *system.free]):
            for key, value in column.items():
                rows.setdefault(key, {})[unknown] = value
        equations = [(row, system.target.get(key, 0)) for key, row in rows.items()]
        # Free numbers are pivots wherever they can be, as they need no margin. Those that are left can be 0.
        self._echelon = Echelon(equations, budget, lambda row: [k for k in row if k >= entries] or row)
        self.is_solvable = self._echelon.is_solvable

    @property
    def orders(self) -> list[int]:
        return [len(span) for span in self.face if span]

    def in_doubles(self) -> tuple[csr_array, Floats]:
        """Independent equations in the entries and in independent free numbers."""
        independent = self._echelon.independent
        cells = [(k, unknown, float(c)) for k, (row, _) in enumerate(independent) for unknown, c in row.items()]
        numbers, unknowns, values = np.array(cells).reshape(-1, 3).T
        shape = len(independent), self.entries + len(self.system.free)
        matrix = csr_array((values, (numbers.astype(int), unknowns.astype(int))), shape=shape)
        kept = [*range(self.entries), *sorted(k for k in self._echelon.pivots if k >= self.entries)]
        return matrix[:, kept], np.array([float(side) for _, side in independent])

    def point_near(self, entries: Floats) -> ExactPoint | None:
        """The solution that differs from `entries` only in the pivots. None unless it is semidefinite."""
        values = [*map(exact.number, entries.tolist()), *[0] * len(self.system.free)]
        for pivot, value in self._echelon.solved(values.__getitem__).items():
            values[pivot] = value
        unknowns = iter(values)
        grams = [{pair: next(unknowns) for pair in pairs(len(span))} for span in self.face]
        if not all(_looks_semidefinite(gram, len(span)) for gram, span in zip(grams, self.face, strict=True)):
            return None
        blocks = []
        for gram, span in zip(grams, self.face, strict=True):
            if (squares := factorised(gram, len(span), self.budget)) is None:
                return None
            blocks.append([(weight, combination(column, span)) for weight, column in squares])
        return ExactPoint(values[self.entries :], blocks)

    def _column(self, block: Block, u: Vector, v: Vector, count: int) -> Column:
        total: Column = {}
        for i, a in u.items():
            for j, b in v.items():
                column = block.column(i, j)
                self.budget.spend(len(column))
                exact.add_into(total, ((key, count * a * b * c) for key, c in column.items()))
        return total


def combination(weights: Vector, vectors: Sequence[dict[Any, Number]]) -> dict[Any, Number]:
    return exact.add_into(
        {}, ((i, weight * c) for k, weight in weights.items() if weight for i, c in vectors[k].items())
    )


def factorised(gram: dict[tuple[int, int], Number], order: int, budget: Budget) -> list[tuple[Number, Vector]] | None:
    """W = Σ dₖ·lₖlₖᵀ, or None if it is not semidefinite. The upper triangle is used up."""
    squares = []
    for k in range(order):
        if (pivot := gram[k, k]) <= 0:
            if any(gram[k, j] for j in range(k, order)):
                return None
            continue
        budget.spend((order - k) ** 2 * (1 + exact.bits({(): pivot}) / 200))
        column = {j: exact.quotient(gram[k, j], pivot) for j in range(k, order)}
        for j in range(k + 1, order):
            for i in range(k + 1, j + 1):
                gram[i, j] -= gram[k, i] * column[j]
        squares.append((pivot, {j: value for j, value in column.items() if value}))
    return squares


def _looks_semidefinite(gram: dict[tuple[int, int], Number], order: int) -> bool:
    matrix = np.zeros((order, order))
    matrix[np.tril_indices(order)] = list(map(float, gram.values()))
    return bool(np.linalg.eigvalsh(matrix).min(initial=0) >= -_ROUNDING * abs(matrix).max(initial=0))
