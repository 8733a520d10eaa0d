"""Follows the records from the root, and finds the bound that they show."""

import math
from itertools import count

import numpy as np

from hpcpoly.checker.limits import Rejected, allow, memory_share, require
from hpcpoly.checker.reading import Arrays, Problem, doubles, integers
from hpcpoly.checker.tree import tables
from hpcpoly.checker.tree.boxes import is_empty, make_empty, restrict
from hpcpoly.checker.tree.lattice import raised
from hpcpoly.checker.tree.leaves import Leaves, Prover
from hpcpoly.checker.tree.lifting import Lifting
from hpcpoly.checker.tree.machine import Machine
from hpcpoly.checker.tree.root import declared_box, root_box
from hpcpoly.checker.tree.splits import covers
from hpcpoly.checker.tree.state import (
    CONTINUOUS,
    INTEGER_AT,
    NUMBER_AT,
    SIGN,
    Box,
    as_column,
    read_count,
    read_integer,
    read_number,
    skip_integers,
)

LEAF, SPLIT, WAIT, MOMENTS, TABLES = range(10, 15)


def tree_bound(problem: Problem, certificate: Arrays, cutoff: float, exact: bool, prove: Prover) -> tuple[float, str]:
    """A lower bound of the minimised objective, inf if no point is feasible; and what keeps it from being higher."""
    listed = sum(
        len(integers(certificate, f"tree/{name}", shape, 0, 2**40))
        for name, shape in (("products", (None, 2)), ("links", (None,)), ("derivation/eliminations", (None, 2)))
    )
    allow(problem.term_count, problem.variables + listed)
    lifting = Lifting(problem, certificate)
    kept = int(integers(certificate, "tree/kept", (), lifting.z + 1, lifting.columns))
    step = float(doubles(certificate, "tree/step", ()))
    machine = Machine(lifting, exact)
    declared = declared_box(problem, machine.model.kinds, kept)
    root = root_box(problem, certificate, cutoff, machine.model.kinds, declared)

    replay = _Replay(lifting, machine, Leaves(problem, certificate, prove), np.array(root, dtype=np.float64))
    for number in count():
        part = f"tree/parts/{number}/"
        if part + "integers" not in certificate and part + "numbers" not in certificate:
            break
        replay.part(
            integers(certificate, part + "integers", (None,), -(2**31), 2**31 - 1),
            doubles(certificate, part + "numbers", (None,), (-math.inf, math.inf)),
        )
    least, cause = replay.least()
    bound = raised(least, step, lifting, declared)
    return (bound, cause) if bound <= cutoff else (cutoff, "that is the cutoff")


class _Replay:
    """Every feasible point that no cutoff removes lies in the box of a waiting node, or has z at least a leaf's."""

    def __init__(self, lifting: Lifting, machine: Machine, leaves: Leaves, root: np.ndarray) -> None:
        self._lifting, self._machine, self._leaves = lifting, machine, leaves
        self._model, self._box, self._z = machine.model, machine.box, lifting.z
        self._waiting, self._kept = {0: root}, root.shape[1]
        self._most_waiting = memory_share() / (root.nbytes + 256)
        self._lowest_leaf = math.inf, 0

    def part(self, whole: np.ndarray, numbers: np.ndarray) -> None:
        self._machine.start_part(whole, numbers)
        stream = self._machine.stream
        while stream.counters[INTEGER_AT] < len(whole):
            node = read_integer(stream)
            require(node in self._waiting, f"node {node} has a record, but is not waiting")
            try:
                self._end(node, self._machine.run(self._waiting.pop(node)))
            except Rejected as fault:
                raise Rejected(f"node {node}: {fault}") from None
        require(stream.counters[NUMBER_AT] == len(numbers), "a part has numbers that belong to no record")

    def least(self) -> tuple[float, str]:
        lowest, leaf = self._lowest_leaf
        waiting, node = min(((self._floor(Box(*box)), k) for k, box in self._waiting.items()), default=(math.inf, 0))
        return min(
            (self._machine.cutoff, "that is a cutoff within the tree"),
            (lowest, f"that is the bound of node {leaf}, a leaf"),
            (waiting, f"that is the bound of node {node}, which still waits, so leaves are missing"),
            key=lambda candidate: candidate[0],
        )

    def _floor(self, box: Box) -> float:
        return math.inf if is_empty(box) else float(box.lower[self._z])

    def _end(self, node: int, code: int) -> None:
        if code == LEAF:
            self._lowest_leaf = min(self._lowest_leaf, (self._floor(self._box), node))
        elif code == SPLIT:
            self._split()
        else:
            require(code in (WAIT, MOMENTS, TABLES), f"{code} is the code of no step or ending")
            t = self._moments() if code == MOMENTS else self._tables() if code == TABLES else -math.inf
            if t == math.inf:
                make_empty(self._box)
            else:
                restrict(self._model.kinds, self._box, -self._z, t)
            self._waiting[node] = self._machine.saved(self._kept)

    def _split(self) -> None:
        stream = self._machine.stream
        first, side, second, other = (read_integer(stream) for _ in range(4))
        bounds = (side, read_number(stream)), (other, read_number(stream))
        require(as_column(self._box, abs(side)) and as_column(self._box, abs(other)), "a split is on column 0")
        require(covers(self._model, self._box, *bounds), "the split leaves a gap between its children")
        require(len(self._waiting) < self._most_waiting, "too many nodes wait for this machine's memory")
        for child, (side, t) in zip((first, second), bounds, strict=True):
            require(child not in self._waiting, f"its child {child} is already waiting")
            self._waiting[child] = box = self._machine.saved(max(self._kept, abs(side) + 1))
            restrict(self._model.kinds, Box(box[0].data, box[1].data), side, t)
            if abs(side) >= self._kept:
                self._waiting[child] = box[:, : self._kept].copy()

    def _moments(self) -> float:
        stream, n = self._machine.stream, self._z - 1
        k, at = read_integer(stream), stream.counters[NUMBER_AT]
        numbers = np.array(stream.numbers[at : at + 2 * n + 1])
        require(len(numbers) == 2 * n + 1, "the numbers end within a record")
        stream.counters[NUMBER_AT] += len(numbers)
        lower, upper, t = numbers[:n], numbers[n:-1], float(numbers[-1])
        if not is_empty(self._box):
            require(self._lifting.objective_is_f, "moments need all cancellations to be by equalities")
            least, most = self._machine.saved(self._z)[:, 1:]
            require(
                (lower <= least).all() and (most <= upper).all(), f"the bounds of leaves/{k} do not contain the box"
            )
            try:
                shown = self._leaves.bound(k, lower, upper)
            except Rejected as fault:
                raise Rejected(f"leaves/{k} is not valid: {fault}") from None
            require(shown >= t, f"the claim z ≥ {t!r} is not shown by leaves/{k}, which gives {shown!r}")
        return t

    def _tables(self) -> float:
        machine, stream, box, g = self._machine, self._machine.stream, self._box, self._lifting.objective
        start = skip_integers(stream, listed := read_count(stream))
        order, t = stream.integers[start : start + listed].tolist(), read_number(stream)
        require(len(set(order)) == listed and all(0 < x < self._z for x in order), "the tables' order is malformed")
        if is_empty(box):
            return t
        machine.spend(100 * len(g), rational=False)
        held, values = {x for monomial in g for x in monomial}, {}
        require(held <= set(order), "the tables do not list all that the objective holds")
        for x in filter(held.__contains__, order):
            kind, lower, upper = self._model.kinds[x], box.lower[x], box.upper[x]
            finite = math.isfinite(lower) and math.isfinite(upper)
            require(kind != CONTINUOUS and finite, f"tables need variable {x} to be whole, with finite bounds")
            values[x] = range(int(lower), int(upper) + 1, 2 if kind == SIGN else 1)

        def charge(entries: int) -> None:
            if entries > tables.MAX_EXACT_ENTRIES:
                raise machine.out_of_work(rational=True)
            machine.spend(1 + entries // 256, rational=True)

        shown = not machine.exact and tables.shown_in_doubles(g, values, t, lambda n: machine.spend(n // 16, False))
        require(shown or tables.shown_exactly(g, values, t, charge), f"the claim z ≥ {t!r} is not shown by the tables")
        return t
