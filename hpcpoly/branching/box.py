"""A node's bounds while it is worked on. They change only by steps that are recorded for the checker."""

from typing import Any, NamedTuple

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching import propagation
from hpcpoly.branching.facts import Block, Sum
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.propagation import LOWER, UPPER, Tape
from hpcpoly.tuning import branching as tuning

# The codes of docs/internals/tree-certificates.md.
CUTOFF, SUM, RADIUS = 1, 5, 6
WITH_CONES = 2
LEAF, SPLIT, WAIT, MOMENTS, TABLES = range(10, 15)


class Limit(NamedTuple):
    """One bound on a column."""

    side: int  # j for an upper bound of column j, and -j for a lower one
    value: float


class Record:
    """Steps and endings, as the two streams of a certificate. One that is not `kept` holds nothing."""

    def __init__(self, kept: bool) -> None:
        self.kept = kept
        self._integers: list[Any] = []
        self._numbers: list[Any] = []
        self.leaves: dict[str, np.ndarray] = {}  # the arrays of the certificates that it names

    def write(self, integers: Any = (), numbers: Any = ()) -> None:
        if self.kept:
            self._integers.append(np.array(integers, dtype=np.int32).ravel())
            self._numbers.append(np.array(numbers, dtype=np.float64).ravel())

    def extend(self, other: "Record") -> None:
        self._integers += other._integers
        self._numbers += other._numbers
        self.leaves |= other.leaves

    def streams(self) -> tuple[Ints, Floats]:
        return np.concatenate([np.zeros(0, np.int32), *self._integers]), np.concatenate([np.zeros(0), *self._numbers])


class Box:
    """The points of one node whose objective is below the `level`. Others read its bounds, and never set them."""

    best: Floats | None = None  # the columns at the best point, which may lie outside; a tangent there often closes it

    def __init__(self, lifted: Lifted, number: int, bounds: Floats, level: float, is_recorded: bool) -> None:
        self.lifted, self.number, self.level, self.record = lifted, number, level, Record(is_recorded)
        self.bounds = np.full((2, lifted.columns), np.inf)
        self.bounds[:, : lifted.kept] = bounds
        self.is_empty = bool((bounds[UPPER] < -bounds[LOWER]).any())
        self.work = 0.0
        relations = len(lifted.products) + len(lifted.problem.curves)
        steps = 2 * lifted.rows.nnz + 12 * len(lifted.equalities) + 20 * relations + 8
        length = lifted.columns + tuning.PROPAGATION_ROUNDS * steps
        self._scratch: Tape = np.empty(length, dtype=np.int32), np.empty(length), np.zeros(2, dtype=np.int64)
        self.record.write([number])
        if level < self.bounds[UPPER, lifted.z]:
            self.bounds[UPPER, lifted.z] = level
            self.record.write([CUTOFF], [level])

    @property
    def lower(self) -> Floats:
        return -self.bounds[LOWER]

    @property
    def upper(self) -> Floats:
        return self.bounds[UPPER]

    @property
    def bound(self) -> float:
        """Of the objective."""
        return np.inf if self.is_empty else -float(self.bounds[LOWER, self.lifted.z])

    @property
    def is_closed(self) -> bool:
        return self.bound >= self.level

    def forward(self) -> None:
        """Bounds the products by their factors."""
        tape = self._tape()
        self.is_empty |= not propagation.forward(self.lifted.products, self.bounds, self.lifted.domains, tape)
        self._write_tape(tape)

    def propagate(self) -> None:
        """Through the rows and the products, until little changes."""
        lifted, tape = self.lifted, self._tape()
        arguments = lifted.row_arrays, lifted.products, lifted.curve_arrays, self.bounds, lifted.domains, lifted.z
        rounds = propagation.propagate(*arguments, tuning.PROPAGATION_ROUNDS, tape)
        self.is_empty |= rounds < 0
        self.work += tuning.PROPAGATION_SECONDS * abs(rounds) * (lifted.rows.nnz + 2 * len(lifted.products))
        self._write_tape(tape)

    def deduce(self, row: Sum, column: int) -> None:
        """All the bounds that the row gives. Any gain counts for this column."""
        (columns, enclosures), lifted, tape = row.enclosed(self.bounds), self.lifted, self._tape()
        claims = propagation.claim_by_row(columns, enclosures, 1, self.bounds, lifted.domains, lifted.z, column, tape)
        self.is_empty |= claims < 0
        if claims:
            self.record.write([SUM])
            self._write_sum(row)
            self._write_tape(tape)

    def bound_free_columns(self, rows: dict[int, Sum], radius: float) -> bool:
        """By a row for each side of some free columns. False, with no change, unless they all show the radius."""
        free, trial, tape = sorted({abs(side) for side in rows}), self.bounds.copy(), self._tape()
        trial[:, free] = radius
        for side in (sign * column for column in free for sign in (1, -1)):
            columns, enclosures = rows[side].enclosed(self.bounds)
            own, others = columns == abs(side), np.isin(columns, free) & (columns != abs(side))
            if not (-np.sign(side) * enclosures[own]).min(initial=np.inf) > 2 * abs(enclosures[others]).sum():
                return False
            shown, tape[2][:] = trial.copy(), 0
            shown[:, abs(side)] = np.inf
            propagation.claim_by_row(columns, enclosures, 1, shown, 0 * self.lifted.domains, -1, abs(side), tape)
            if not shown[int(side > 0), abs(side)] < radius:
                return False
        self.record.write([RADIUS, len(free), *free, len(rows)], [radius])
        for side, row in rows.items():
            self.record.write([side])
            self._write_sum(row)
        for side in rows:
            impose(self.lifted, self.bounds, Limit(side, np.sign(side) * radius))
        return True

    def accept(self, bound: float, integers: Any, numbers: Any = ()) -> None:
        """A bound of the objective, by an ending after which the node waits on."""
        self.record.write(integers, [*numbers, bound])
        self.record.write([self.number])
        self.bounds[LOWER, self.lifted.z] = min(self.bounds[LOWER, self.lifted.z], -bound)
        self.bounds[:, self.lifted.kept :] = np.inf

    def _write_sum(self, row: Sum) -> None:
        if not self.record.kept:
            return
        used, write = np.flatnonzero(row.multipliers), self.record.write
        write([row.fold + WITH_CONES * bool(row.cones), len(used)])
        write(row.facts.shapes[used], np.column_stack((row.multipliers[used], row.facts.points[used])))
        write([len(row.blocks)])
        for block in row.blocks:
            self._write_block(block)
        if row.cones:
            write([len(row.cones)])
        for cone in row.cones:
            write([cone.row, cone.w, len(cone.columns), *cone.columns], [cone.height, *cone.slopes])

    def _write_block(self, block: Block) -> None:
        write, factor, is_triangular = self.record.write, block.factor, block.is_triangular
        write([len(block.columns), *block.columns, -1 if is_triangular else len(factor), len(block.weights)])
        sized = np.column_stack((np.count_nonzero(block.cliques, axis=1), block.cliques))
        write(sized[sized != 0], np.append(block.centres, block.scales))
        write((), factor[np.triu_indices(len(factor))] if is_triangular else factor)
        write((), block.weights)

    def _tape(self) -> Tape:
        """Empty, and long enough for any step."""
        self._scratch[2][:] = 0
        return self._scratch

    def _write_tape(self, tape: Tape) -> None:
        integers, numbers, ends = tape
        self.record.write(integers[: ends[0]], numbers[: ends[1]])


def impose(lifted: Lifted, bounds: Floats, limit: Limit) -> None:
    column, side = abs(limit.side), int(limit.side > 0)
    bound = propagation.inward(float(limit.value if side else -limit.value), lifted.domains[column])
    bounds[side, column] = min(bounds[side, column], bound)
