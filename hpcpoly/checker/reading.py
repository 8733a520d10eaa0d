"""Reads the problem and the certificate, and validates every array. Nothing else touches the raw input."""

import math
import re
from collections.abc import Container, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from hpcpoly.checker.limits import MAX_DEGREE, Rejected, memory_share, require

Arrays = Mapping[str, Any]
Shape = tuple[int | None, ...]  # None stands for any length
REAL, BINARY, SPIN, INTEGER = range(4)
MAX_INDEX = 2**30
MAX_ORDER = 2**20


def _array(source: Arrays, key: str, kinds: str, shape: Shape) -> np.ndarray:
    """Shape, type and size are checked before a lazy dataset is read."""
    require(key in source, f"{key} is missing")
    try:
        if not hasattr(item := source[key], "dtype"):
            item = np.asarray(item)
        if shape and shape[0] in (None, 0) and item.shape[:1] == (0,):
            return np.zeros((0, *(length or 1 for length in shape[1:])))
        fits = len(item.shape) == len(shape) and all(a in (None, b) for a, b in zip(shape, item.shape, strict=True))
        require(fits and 0 not in item.shape, f"{key} has the wrong shape, {item.shape}")
        require(item.dtype.kind in kinds, f"{key} has the wrong type, {item.dtype}")
        require(math.prod(item.shape) * max(item.dtype.itemsize, 4) <= memory_share(), f"{key} is too large to read")
        return np.asarray(item)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise Rejected(f"{key} cannot be read: {error}") from error


def integers(source: Arrays, key: str, shape: Shape, least: int, most: int, kinds: str = "iu") -> np.ndarray:
    array = _array(source, key, kinds, shape)
    require(not array.size or least <= int(array.min()) <= int(array.max()) <= most, f"{key} is out of range")
    return array.astype(np.int32 if most <= MAX_INDEX else np.int64, copy=False)


def doubles(source: Arrays, key: str, shape: Shape, infinities: tuple[float, ...] = ()) -> np.ndarray:
    array = _array(source, key, "f", shape)
    require(array.dtype.itemsize <= 8, f"{key} has the wrong type, {array.dtype}")
    require(np.isin(array[~np.isfinite(array)], infinities).all(), f"{key} is not finite")
    return array.astype(np.float64, copy=False)


def texts(source: Arrays, key: str, shape: Shape, pattern: bytes) -> list[bytes]:
    items = _array(source, key, "SO", shape).ravel().tolist()
    require(all(isinstance(item, bytes) and re.fullmatch(pattern, item) for item in items), f"{key} is malformed")
    return list(items)


def _offsets(source: Arrays, key: str) -> np.ndarray:
    offsets = integers(source, key, (None,), 0, 2**40)
    require(len(offsets) and offsets[0] == 0 and (np.diff(offsets) >= 0).all(), f"{key} must rise from 0")
    return offsets


def _monomials(source: Arrays, key: str, count: int, symbols: int) -> np.ndarray:
    rows = integers(source, key, (count, None), 0, symbols)
    require(rows.shape[1] <= MAX_DEGREE, f"{key} has a degree above {MAX_DEGREE}")
    require((rows[:, :-1] <= rows[:, 1:]).all(), f"{key} has a row that is not in ascending order")
    return rows


class Table:
    """A list of polynomials in flat arrays. Polynomial k is the sum of the terms offsets[k] to offsets[k + 1]."""

    def __init__(self, source: Arrays, name: str, symbols: int) -> None:
        self.offsets = _offsets(source, f"{name}/offsets")
        self.count = len(self.offsets) - 1
        self.monomials = _monomials(source, f"{name}/monomials", int(self.offsets[-1]), symbols)
        self.coefficients = doubles(source, f"{name}/coefficients", (len(self.monomials),))

    @property
    def owners(self) -> np.ndarray:
        """For each term, its polynomial."""
        return np.repeat(np.arange(self.count), np.diff(self.offsets))

    def rows(self, k: int) -> np.ndarray:
        return self.monomials[self.offsets[k] : self.offsets[k + 1]]

    def terms(self, k: int) -> list[tuple[tuple[int, ...], Fraction]]:
        pairs = zip(
            self.rows(k).tolist(), self.coefficients[self.offsets[k] : self.offsets[k + 1]].tolist(), strict=True
        )
        return [(tuple(filter(None, row)), Fraction(c)) for row, c in pairs]


class Problem:
    """The written problem, validated. Symbols 1 to n are the variables; the constants follow, then the definitions."""

    def __init__(self, source: Arrays) -> None:
        self.sign = 1 if texts(source, "sense", (), rb"min|max") == [b"min"] else -1
        self.domains = integers(source, "domains", (None,), REAL, INTEGER)
        self.variables = len(self.domains)
        self.lower = doubles(source, "lower", (self.variables,), (-math.inf,))
        self.upper = doubles(source, "upper", (self.variables,), (math.inf,))
        ratios = texts(source, "constants", (None,), rb"[+-]?[\da-fA-F]{1,100000}/(?!0+$)[\da-fA-F]{1,100000}")
        self.constants = [Fraction(*(int(part, 16) for part in ratio.split(b"/"))) for ratio in ratios]
        self.first_definition = self.variables + len(self.constants) + 1

        self.definitions = Table(source, "definitions", MAX_INDEX)
        defined = self.first_definition + self.definitions.owners
        require((self.definitions.monomials[:, -1] < defined).all(), "a definition uses itself or a later symbol")
        symbols = self.first_definition + self.definitions.count - 1
        self.objective = Table(source, "objective", symbols)
        require(self.objective.count == 1, "there must be exactly one objective")
        self.constraints = Table(source, "constraints", symbols)
        self.equalities = integers(source, "equalities", (self.constraints.count,), 0, 1, kinds="biu")

    @property
    def term_count(self) -> int:
        return sum(len(t.coefficients) for t in (self.objective, self.constraints, self.definitions))

    @cached_property
    def depths(self) -> np.ndarray:
        """For each definition: 0 if it uses no other, else one more than the deepest that it uses."""
        table, first = self.definitions, self.first_definition
        depths = [0] * table.count
        terms, places = np.nonzero(table.monomials >= first)
        uses = zip(table.owners[terms].tolist(), (table.monomials[terms, places] - first).tolist(), strict=True)
        for owner, used in uses:
            depths[owner] = max(depths[owner], depths[used] + 1)
        return np.array(depths, dtype=np.int64)

    def definitions_under(self, rows: np.ndarray, known: Container[int]) -> list[int]:
        """The symbols of those that these monomials need, at any depth, each after those that it uses."""
        needed: set[int] = set()
        waiting = [rows]
        while waiting:
            rows = waiting.pop()
            new = {symbol for symbol in rows[rows >= self.first_definition].tolist() if symbol not in known} - needed
            needed |= new
            waiting += [self.definitions.rows(symbol - self.first_definition) for symbol in new]
        return sorted(needed)

    def add_cutoff(self, cutoff: float) -> None:
        """One more constraint: the minimised objective is at most `cutoff`."""
        table, objective = self.constraints, self.objective
        parts = (table.monomials, np.zeros((1, 1)), objective.monomials)
        width = max(part.shape[1] for part in parts)
        table.monomials = np.vstack([np.pad(part, ((0, 0), (width - part.shape[1], 0))) for part in parts]).astype(
            np.int32
        )
        table.coefficients = np.concatenate((table.coefficients, [cutoff], -self.sign * objective.coefficients))
        table.offsets, table.count = np.append(table.offsets, len(table.coefficients)), table.count + 1
        self.equalities = np.append(self.equalities, 0)


class Identity:
    """A certificate's identity: the fields under identity/.

    The number and kind of a fact are checked where it is used.
    """

    def __init__(self, source: Arrays, variables: int) -> None:
        steps = "identity/derivation/"
        self.eliminations = integers(source, steps + "eliminations", (None, 2), 0, MAX_INDEX)
        self.bound_steps = integers(source, steps + "bound_steps", (None, 5), -1, MAX_INDEX)
        self.bound_values = doubles(source, steps + "bound_values", (len(self.bound_steps),))
        self.centres = doubles(source, steps + "centres", (variables,))
        self.scales = doubles(source, steps + "scales", (variables,))
        self.power_rules = integers(source, steps + "power_rules", (None, 2), 0, MAX_INDEX)
        named = np.concatenate((self.eliminations[:, 0], self.bound_steps[:, 1], self.power_rules[:, 0]))
        require(((named >= 1) & (named <= variables)).all(), "a step names a variable that does not exist")
        require((np.diff(self.bound_steps[:, 0], prepend=0) >= 0).all(), "the bound steps are not in order of rounds")
        require((abs(self.bound_steps[:, [2, 4]]) == 1).all(), "a bound step's side or sign is not ±1")
        require((self.scales > 0).all(), "a scale is not positive")

        self.gamma = Fraction(float(doubles(source, "identity/gamma", ())))
        self.weight = Fraction(float(doubles(source, "identity/weight", ())))
        require(self.weight > 0, "the weight is not positive")
        self.sphere_fact = int(integers(source, "identity/sphere_fact", (), -1, MAX_INDEX))
        self.power = int(integers(source, "identity/power", (), 0, MAX_DEGREE // 2))
        self.multiplier_variables = integers(source, "identity/multiplier_variables", (None,), 1, variables)

        self.block_offsets = _offsets(source, "identity/block_offsets")
        self.orders = np.diff(self.block_offsets)
        require((self.orders <= MAX_ORDER).all(), f"a block's order exceeds {MAX_ORDER}")
        self.block_facts = integers(source, "identity/block_facts", (len(self.orders), 2), -1, MAX_INDEX)
        self.block_balls = integers(source, "identity/block_balls", (len(self.orders),), -1, MAX_INDEX)
        self.basis = _monomials(source, "identity/basis", int(self.block_offsets[-1]), variables)
        self.shifts = doubles(source, "identity/shifts", (len(self.basis),))
        require((self.shifts >= 0).all(), "a shift τ is negative")
        self.free_facts = integers(source, "identity/free_facts", (None,), 0, MAX_INDEX)
        self.free_monomials = _monomials(source, "identity/free_monomials", len(self.free_facts), variables)

        # Each basis monomial has a block, and a column of `gram` that starts at its diagonal entry.
        self.blocks = np.repeat(np.arange(len(self.orders)), self.orders)
        self.columns = np.append(0, np.cumsum(self.block_offsets[self.blocks + 1] - np.arange(len(self.basis))))
        entries = doubles(source, "identity/entries", (len(self.free_facts) + int(self.columns[-1]),))
        self.free_coefficients, self.gram = np.split(entries, [len(self.free_facts)])
