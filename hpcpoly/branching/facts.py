"""The inequalities that hold on a box, as rows over the columns; and sums of them, with their rounding errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.propagation import LOWER, UPPER
from hpcpoly.jit import inner_kernel, kernel
from hpcpoly.polynomial.written import REAL

# The kinds of docs/internals/tree-certificates.md: row i; row i times (column j − p); (column i − p)·(column j − q).
# Then a curve's tangent and its chord, and a hyperbola's tangent.
ROW, ROW_TIMES, PRODUCT, TANGENT, CHORD, HYPERBOLA = range(6)
# What is known of a fact's sign on the box.
UNKNOWN, POSITIVE, NEGATIVE, ZERO = 0, 1, -1, 2
NO_CLIQUES = np.zeros((0, 3), dtype=np.int64), np.zeros(0)

# The error of a coefficient, for each of its contributions and a few more, against the sum of their sizes.
_ERROR, _SPARE, _UNDERFLOW = 4 * 2.0**-52, 8, 1e-200
# With these limits on p and q, no product of two or with a coefficient underflows or overflows.
_LEAST, _MOST = 1e-60, 1e60


class Facts(NamedTuple):
    """Facts, multiplied out as the rows of a sparse matrix. One whose sign is unknown has an empty row."""

    shapes: Ints  # rows of (kind, i, j)
    points: Floats  # rows of (p, q)
    signs: Ints
    starts: Ints
    columns: Ints
    values: Floats
    sizes: Floats  # the absolute sum of what was added up to give each value

    def followed_by(self, other: "Facts") -> "Facts":
        shifted = other._replace(starts=other.starts[1:] + self.starts[-1])
        return Facts(*map(np.concatenate, zip(self, shifted, strict=True)))


@dataclass(frozen=True, eq=False)
class Block:
    """Squares and odd cliques in u = (1, scales·(columns − centres)). All products of the columns must be known."""

    columns: Ints
    centres: Floats
    scales: Floats
    factor: Floats  # the squares of its rows times u are added
    cliques: Ints  # rows of members ±(place in u, from 1), padded on the right with 0; each has |u| ≤ 1 on the box
    weights: Floats  # ≥ 0, one for each clique

    @property
    def is_triangular(self) -> bool:
        return len(self.factor) == len(self.columns) + 1 and not np.tril(self.factor, -1).any()


class Cone(NamedTuple):
    """height·w − Σ slopes·columns, where the row makes w a norm of those columns."""

    row: int
    w: int
    columns: Ints
    height: float
    slopes: Floats


class Sum:
    """A row that is ≥ 0 on a box: facts times multipliers, blocks and cones.

    Multipliers of the wrong sign count as 0.
    """

    def __init__(
        self,
        lifted: Lifted,
        facts: Facts,
        multipliers: Floats,
        blocks: tuple[Block, ...] = (),
        fold: bool = False,
        cones: tuple[Cone, ...] = (),
    ) -> None:
        self.facts, self.blocks, self.fold, self.cones = facts, blocks, fold, cones
        # For each column: its coefficient, the absolute sum of its contributions, and their number.
        self._totals = np.zeros((3, lifted.columns))
        self.multipliers = _add_facts(*facts[2:], multipliers, self._totals)
        self._products = lifted.products
        for block in blocks:
            self._add_block(block, lifted.product_table(block.columns))
        if cones:
            columns = np.concatenate([[cone.w for cone in cones], *(cone.columns for cone in cones)])
            values = np.concatenate([[cone.height for cone in cones], *(-cone.slopes for cone in cones)])
            self._totals += [np.bincount(columns, own, lifted.columns) for own in (values, abs(values), values != 0)]

    def enclosed(self, box: Floats) -> tuple[Ints, Floats]:
        """The columns that it holds, and bounds on each one's exact coefficient."""
        return _enclose(self._totals.copy(), self._products if self.fold else self._products[:0], box)

    def _add_block(self, block: Block, table: Ints) -> None:
        if (table < 0).any() or (block.weights < 0).any():
            raise ValueError("a block needs all its products, and no negative weight")
        form, sizes = block.factor.T @ block.factor, abs(block.factor).T @ abs(block.factor)
        _add_cliques(block.cliques, block.weights, form, sizes)
        change = np.diag(np.append(1.0, block.scales))
        change[1:, 0] = -block.scales * block.centres
        count, places = len(self._totals[0]), table.ravel()
        self._totals[0] += np.bincount(places, (change.T @ form @ change).ravel(), count)
        self._totals[1] += np.bincount(places, (abs(change).T @ sizes @ abs(change)).ravel(), count)
        self._totals[2, places] += table.size + len(block.factor) + len(block.weights)


def multiplied_out(lifted: Lifted, shapes: Ints, points: Floats, box: Floats) -> Facts:
    """The facts hold on the box, and on any inside it."""
    return Facts(
        shapes, points, *_multiply_out(shapes, points, lifted.row_arrays, lifted.product_index, lifted.domains, box)
    )


@inner_kernel
def _sign(box: Floats, j: int, point: float) -> int:
    """Of column j less the point."""
    above, below = point <= -box[LOWER, j], point >= box[UPPER, j]
    return ZERO if above and below else POSITIVE if above else NEGATIVE if below else UNKNOWN


@inner_kernel
def _fact_sign(kind: int, i: int, j: int, p: float, q: float, equalities: Bools, domains: Ints, box: Floats) -> int:
    if kind == ROW:
        return ZERO if equalities[i] else POSITIVE
    if not ((p == 0 or _LEAST < abs(p) < _MOST) and (q == 0 or _LEAST < abs(q) < _MOST)):
        return UNKNOWN
    if kind == ROW_TIMES:
        return ZERO if equalities[i] else _sign(box, j, p)
    first, second = _sign(box, i, p), _sign(box, j, q)
    if first == ZERO or second == ZERO:
        return ZERO
    if i == j and p == q:
        return POSITIVE
    if i == j and domains[i] != REAL and p == np.floor(p) and q == p + 1 and abs(p) < 2.0**52:
        return ZERO if first * second == NEGATIVE else POSITIVE
    return first * second


@inner_kernel
def _product(index: tuple[Ints, Ints], count: int, a: int, b: int) -> int:
    """-1 if it is not known."""
    if a == 0 or b == 0:
        return a + b
    (keys, columns), key = index, min(a, b) * count + max(a, b)
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return columns[low] if low < len(keys) and keys[low] == key else -1


@inner_kernel
def _put(matrix: tuple[Ints, Floats, Floats, Ints], start: int, end: int, column: int, value: float) -> int:
    """Adds a term to the row that runs from `start`, and returns the row's new end."""
    columns, values, sizes, places = matrix
    if value == 0:
        return end
    if places[column] < start:
        places[column], columns[end], values[end], sizes[end], end = end, column, 0.0, 0.0, end + 1
    values[places[column]] += value
    sizes[places[column]] += abs(value)
    return end


@kernel
def _multiply_out(
    shapes: Ints,
    points: Floats,
    rows: tuple[Ints, Ints, Floats, Floats, Bools],
    index: tuple[Ints, Ints],
    domains: Ints,
    box: Floats,
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    (row_starts, row_columns, coefficients, _, equalities), count, room = rows, len(domains), 0
    for f in range(len(shapes)):
        kind, i = shapes[f, 0], shapes[f, 1]
        room += 4 if kind == PRODUCT else (1 + kind) * (row_starts[i + 1] - row_starts[i])
    signs, starts = np.zeros(len(shapes), np.int64), np.zeros(len(shapes) + 1, np.int64)
    matrix = columns, values, sizes, _ = np.empty(room, np.int64), np.empty(room), np.empty(room), np.full(count, -1)
    for f in range(len(shapes)):
        kind, i, j, p, q = shapes[f, 0], shapes[f, 1], shapes[f, 2], points[f, 0], points[f, 1]
        start = end = starts[f]
        signs[f] = _fact_sign(kind, i, j, p, q, equalities, domains, box)
        if signs[f] != UNKNOWN and kind == PRODUCT:
            for column, value in ((_product(index, count, i, j), 1.0), (i, -q), (j, -p), (0, p * q)):
                if column < 0:
                    raise ValueError("a fact needs a product that is not known")
                end = _put(matrix, start, end, column, value)
        elif signs[f] != UNKNOWN:
            for k in range(row_starts[i], row_starts[i + 1]):
                column = _product(index, count, row_columns[k], j if kind == ROW_TIMES else 0)
                if column < 0:
                    raise ValueError("a fact needs a product that is not known")
                end = _put(matrix, start, end, column, coefficients[k])
                end = _put(matrix, start, end, row_columns[k], -p * coefficients[k] if kind == ROW_TIMES else 0.0)
        starts[f + 1] = end
    return signs, starts, columns[: starts[-1]], values[: starts[-1]], sizes[: starts[-1]]


@kernel
def _add_facts(
    signs: Ints, starts: Ints, columns: Ints, values: Floats, sizes: Floats, multipliers: Floats, totals: Floats
) -> Floats:
    """Returns the multipliers that were used."""
    used = np.zeros(len(signs))
    for f, multiplier in enumerate(multipliers):
        if (signs[f] == ZERO or signs[f] * multiplier > 0) and 0 < abs(multiplier) < np.inf:
            used[f] = multiplier
            for k in range(starts[f], starts[f + 1]):
                totals[0, columns[k]] += multiplier * values[k]
                totals[1, columns[k]] += abs(multiplier) * sizes[k]
                totals[2, columns[k]] += 4
    return used


@kernel
def _add_cliques(cliques: Ints, weights: Floats, form: Floats, sizes: Floats) -> None:
    for c, weight in enumerate(weights):
        for second in range(1, cliques.shape[1]):
            if cliques[c, second]:
                form[0, 0] += weight / 2
                sizes[0, 0] += weight / 2
                for first in range(second):
                    i, j = cliques[c, first], cliques[c, second]
                    form[abs(i) - 1, abs(j) - 1] += weight if i * j > 0 else -weight
                    sizes[abs(i) - 1, abs(j) - 1] += weight


@kernel
def _enclose(totals: Floats, folded: Ints, box: Floats) -> tuple[Ints, Floats]:
    for t in range(len(folded) - 1, -1, -1):
        w, a, b = folded[t, 0], folded[t, 1], folded[t, 2]
        if box[UPPER, a] != -box[LOWER, a]:
            a, b = b, a
        if box[UPPER, a] == -box[LOWER, a] and totals[2, w]:
            totals[0, b] += box[UPPER, a] * totals[0, w]
            totals[1, b] += abs(box[UPPER, a]) * (totals[1, w] + _UNDERFLOW)
            totals[2, b] = max(totals[2, b], totals[2, w]) + 2
            totals[:, w] = 0
    columns = np.flatnonzero(totals[2])
    enclosures = np.empty((len(columns), 2))
    for k, j in enumerate(columns):
        error = _ERROR * (totals[2, j] + _SPARE) * totals[1, j] + _UNDERFLOW
        is_finite = error < np.inf
        enclosures[k, 0] = totals[0, j] - error if is_finite else -np.inf
        enclosures[k, 1] = totals[0, j] + error if is_finite else np.inf
    return columns, enclosures
