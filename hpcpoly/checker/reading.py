"""Reads the problem and the certificate, and validates every array. Nothing else touches the raw input."""

import copy
import hashlib
import math
import re
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcpoly.checker.limits import MAX_DEGREE, Rejected, memory_share, require, spend

Arrays = Mapping[str, Any]
Shape = tuple[int | None, ...]  # None stands for any length
REAL, BINARY, SPIN, INTEGER = range(4)
MAX_INDEX = 2**30
MAX_ORDER = 2**20
_CHUNK = 1 << 15


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise Rejected(f"{key} cannot be read: {error}") from error


def _dataset(source: Arrays, key: str, kinds: str, shape: Shape) -> Any:
    """Shape, type and size are checked, and a lazy dataset is not yet read."""
    require(key in source, f"{key} is missing")
    with _reading(key):
        if not hasattr(item := source[key], "dtype"):
            item = np.asarray(item)
        if shape and shape[0] in (None, 0) and item.shape[:1] == (0,):
            return np.zeros((0, *(length or 1 for length in shape[1:])))
        fits = len(item.shape) == len(shape) and all(a in (None, b) for a, b in zip(shape, item.shape, strict=True))
        require(fits and 0 not in item.shape, f"{key} has the wrong shape, {item.shape}")
        require(item.dtype.kind in kinds, f"{key} has the wrong type, {item.dtype}")
        require(math.prod(item.shape) * max(item.dtype.itemsize, 4) <= memory_share(), f"{key} is too large to read")
        return item


def _array(source: Arrays, key: str, kinds: str, shape: Shape) -> np.ndarray:
    with _reading(key):
        return np.asarray(_dataset(source, key, kinds, shape))


def _as_integers(array: np.ndarray, key: str, least: int, most: int) -> np.ndarray:
    require(not array.size or least <= int(array.min()) <= int(array.max()) <= most, f"{key} is out of range")
    return array.astype(np.int32 if most <= MAX_INDEX else np.int64, copy=False)


def _as_doubles(array: np.ndarray, key: str, infinities: tuple[float, ...] = ()) -> np.ndarray:
    require(array.dtype.itemsize <= 8, f"{key} has the wrong type, {array.dtype}")
    require(np.isin(array[~np.isfinite(array)], infinities).all(), f"{key} is not finite")
    return array.astype(np.float64, copy=False)


def _as_monomials(array: np.ndarray, key: str, symbols: int) -> np.ndarray:
    rows = _as_integers(array, key, 0, symbols)
    require(rows.shape[1] <= MAX_DEGREE, f"{key} has a degree above {MAX_DEGREE}")
    require((rows[:, :-1] <= rows[:, 1:]).all(), f"{key} has a row that is not in ascending order")
    return rows


def integers(source: Arrays, key: str, shape: Shape, least: int, most: int, kinds: str = "iu") -> np.ndarray:
    return _as_integers(_array(source, key, kinds, shape), key, least, most)


def doubles(source: Arrays, key: str, shape: Shape, infinities: tuple[float, ...] = ()) -> np.ndarray:
    return _as_doubles(_array(source, key, "f", shape), key, infinities)


def texts(source: Arrays, key: str, shape: Shape, pattern: bytes) -> list[bytes]:
    items = _array(source, key, "SO", shape).ravel().tolist()
    require(all(isinstance(item, bytes) and re.fullmatch(pattern, item) for item in items), f"{key} is malformed")
    return list(items)


def ratios(source: Arrays, key: str, count: int | None) -> list[Fraction]:
    listed = texts(source, key, (count,), rb"[+-]?[\da-fA-F]{1,100000}/(?!0+$)[\da-fA-F]{1,100000}")
    return [Fraction(*(int(part, 16) for part in ratio.split(b"/"))) for ratio in listed]


def has_tree(certificate: Arrays) -> bool:
    return any(str(key).partition("/")[0] == "tree" for key in certificate)


def _offsets(source: Arrays, key: str) -> np.ndarray:
    offsets = integers(source, key, (None,), 0, 2**40)
    require(len(offsets) and offsets[0] == 0 and (np.diff(offsets) >= 0).all(), f"{key} must rise from 0")
    return offsets


def _monomials(source: Arrays, key: str, count: int, symbols: int) -> np.ndarray:
    return _as_monomials(_array(source, key, "iu", (count, None)), key, symbols)


class Streamed:
    """The rows of a large array from `first` on, left where they are and read a chunk at a time.

    All are validated at the start. A digest of each chunk makes sure that every later pass sees those same numbers.
    """

    def __init__(
        self, dataset: Any, key: str, validated: Callable[[np.ndarray, str], np.ndarray], first: int = 0
    ) -> None:
        self._dataset, self._key, self._validated, self._first = dataset, key, validated, first
        self._length = dataset.shape[0] - first
        self._digests: dict[int, bytes] = {}
        self._held = -1, np.zeros(0)
        for number in range(self._length // _CHUNK + 1):
            self._chunk(number)

    def __len__(self) -> int:
        return int(self._length)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(self._length)
        like = self._chunk(start // _CHUNK)
        rows = np.empty((stop - start, *like.shape[1:]), dtype=like.dtype)
        for at in range(start - start % _CHUNK, stop, _CHUNK):
            part = self._chunk(at // _CHUNK)[max(start - at, 0) : stop - at]
            rows[max(at - start, 0) :][: len(part)] = part
        return rows

    def _chunk(self, number: int) -> np.ndarray:
        if number != self._held[0]:
            start = self._first + number * _CHUNK
            with _reading(self._key):
                chunk = self._validated(np.array(self._dataset[start : start + _CHUNK], order="C"), self._key)
            digest = hashlib.sha256(chunk.data).digest()
            require(self._digests.setdefault(number, digest) == digest, f"{self._key} changed during the check")
            self._held = number, chunk
        return self._held[1]


class Table:
    """A list of polynomials in flat arrays. Polynomial k is the sum of the terms offsets[k] to offsets[k + 1].

    The arrays are read whole only if they are asked for whole.
    """

    def __init__(self, source: Arrays, name: str, symbols: int) -> None:
        self.offsets = _offsets(source, f"{name}/offsets")
        self.count, terms = len(self.offsets) - 1, int(self.offsets[-1])
        key = f"{name}/monomials"
        self._rows = Streamed(_dataset(source, key, "iu", (terms, None)), key, partial(_as_monomials, symbols=symbols))
        key = f"{name}/coefficients"
        self._numbers = Streamed(_dataset(source, key, "f", (terms,)), key, _as_doubles)

    @cached_property
    def monomials(self) -> np.ndarray:
        return self._rows[:]

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self._numbers[:]

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The monomials and coefficients of the input, in order. There is at least one batch, which may be empty."""
        for start in range(0, max(len(self._rows), 1), _CHUNK):
            yield self._rows[start : start + _CHUNK], self._numbers[start : start + _CHUNK]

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


class Curve(NamedTuple):
    """The variables w and v have w = vᵃ and v ≥ 0."""

    w: int
    v: int
    a: Fraction


class Problem:
    """The written problem, validated. Symbols 1 to n are the variables; the constants follow, then the definitions."""

    last_domain = INTEGER

    def __init__(self, source: Arrays) -> None:
        self.curves: list[Curve] = []  # only a lifting has any
        self.matrices: dict[int, int] = {}  # likewise: the order of each, by the first of its constraints
        self.sign = 1 if texts(source, "sense", (), rb"min|max") == [b"min"] else -1
        self.domains = integers(source, "domains", (None,), REAL, self.last_domain)
        self.variables = len(self.domains)
        self.lower = doubles(source, "lower", (self.variables,), (-math.inf,))
        self.upper = doubles(source, "upper", (self.variables,), (math.inf,))
        self.constants = ratios(source, "constants", None)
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
        return sum(int(t.offsets[-1]) for t in (self.objective, self.constraints, self.definitions))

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

    def copy(self) -> "Problem":
        """One that can take a cutoff or other bounds, and leave this one as it is."""
        other = copy.copy(self)
        other.constraints = copy.copy(self.constraints)
        return other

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


class Presolve:
    """The eliminations and bound steps under a prefix."""

    def __init__(self, source: Arrays, steps: str, variables: int) -> None:
        self.eliminations = integers(source, steps + "eliminations", (None, 2), 0, MAX_INDEX)
        self.bound_steps = integers(source, steps + "bound_steps", (None, 5), -1, MAX_INDEX)
        self.bound_values = doubles(source, steps + "bound_values", (len(self.bound_steps),))
        named = np.concatenate((self.eliminations[:, 0], self.bound_steps[:, 1]))
        require(((named >= 1) & (named <= variables)).all(), "a step names a variable that does not exist")
        require((np.diff(self.bound_steps[:, 0], prepend=0) >= 0).all(), "the bound steps are not in order of rounds")
        require((abs(self.bound_steps[:, [2, 4]]) == 1).all(), "a bound step's side or sign is not ±1")


def _squares(source: Arrays, variables: int) -> list[tuple[Fraction, list[tuple[tuple[int, ...], Fraction]]]]:
    """Each w, and the terms of its p. An identity need have none."""
    group = "identity/squares/"
    if not any(group + name in source for name in ("weights", "offsets", "monomials", "coefficients")):
        return []
    offsets = _offsets(source, group + "offsets").tolist()
    weights = ratios(source, group + "weights", len(offsets) - 1)
    require(all(weight >= 0 for weight in weights), "a square has a negative weight")
    rows = _monomials(source, group + "monomials", offsets[-1], variables).tolist()
    numbers = ratios(source, group + "coefficients", len(rows))
    terms = [(tuple(filter(None, row)), number) for row, number in zip(rows, numbers, strict=True)]
    return [(weight, terms[a:b]) for weight, (a, b) in zip(weights, pairwise(offsets), strict=True)]


def _corrections(source: Arrays, entries: int) -> list[tuple[int, Fraction]]:
    group = "identity/corrections/"
    if not any(group + name in source for name in ("places", "values")):
        return []
    places = integers(source, group + "places", (None,), 0, entries - 1)
    require((np.diff(places) > 0).all(), "the corrections are not in ascending order")
    return list(zip(places.tolist(), ratios(source, group + "values", len(places)), strict=True))


class Identity(Presolve):
    """A certificate's identity: the fields under identity/.

    The number and kind of a fact are checked where it is used.
    """

    def __init__(self, source: Arrays, variables: int) -> None:
        steps = "identity/derivation/"
        super().__init__(source, steps, variables)
        self.centres = doubles(source, steps + "centres", (variables,))
        self.scales = doubles(source, steps + "scales", (variables,))
        self.power_rules = integers(source, steps + "power_rules", (None, 2), 0, MAX_INDEX)
        named = self.power_rules[:, 0]
        require(((named >= 1) & (named <= variables)).all(), "a step names a variable that does not exist")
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
        self.squares, key = _squares(source, variables), "identity/squares/facts"
        shape = len(self.squares), 2
        self.square_facts = integers(source, key, shape, -1, MAX_INDEX) if key in source else np.full(shape, -1)

        # Each basis monomial has a block, and a column of `gram` that starts at its diagonal entry.
        self.blocks = np.repeat(np.arange(len(self.orders)), self.orders)
        self.columns = np.append(0, np.cumsum(self.block_offsets[self.blocks + 1] - np.arange(len(self.basis))))
        self.plain = (self.block_facts < 0).all(axis=1)[self.blocks]  # whether its block has g = 1
        # Each basis monomial's row in its block's matrix, or −1.
        key, count = "identity/components", len(self.basis)
        self.components = integers(source, key, (count,), -1, MAX_ORDER) if key in source else np.full(count, -1)
        require((self.components[self.plain] < 0).all(), "a block has components, but names no matrix")
        key, free = "identity/entries", len(self.free_facts)
        entries = _dataset(source, key, "f", (free + int(self.columns[-1]),))
        with _reading(key):
            self.free_coefficients = _as_doubles(np.array(entries[:free]), key)
        self.gram = Streamed(entries, key, _as_doubles, first=free)

        # What is to be added to some of the q's coefficients, and to some places in `gram`.
        self.free_corrections: dict[int, Fraction] = {}
        self.gram_corrections: dict[int, Fraction] = {}
        for place, value in _corrections(source, free + len(self.gram)):
            if place < free:
                self.free_corrections[place] = value
            else:
                entry = Fraction(self.gram[place - free : place - free + 1][0])
                require(abs(value) * 2**53 <= abs(entry), "a correction is larger than its entry's rounding")
                self.gram_corrections[place - free] = value

        self.diagonal = np.zeros(len(self.basis))
        self.largest_entry = float(abs(self.free_coefficients).max(initial=0))
        for start in range(0, len(self.gram), _CHUNK):
            chunk = self.gram[start : start + _CHUNK]
            within = slice(*np.searchsorted(self.columns[:-1], [start, start + _CHUNK]))
            self.diagonal[within] = chunk[self.columns[within] - start]
            self.largest_entry = max(self.largest_entry, float(abs(chunk).max()))

    def batches(self, plain: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Places in `gram`, with the basis monomials i ≥ j of each: of the blocks with g = 1, or of the others."""
        for start in range(0, len(self.gram), _CHUNK):
            stop = min(start + _CHUNK, len(self.gram))
            first, last = np.searchsorted(self.columns, [start, stop - 1], side="right") - 1
            chosen = first + np.flatnonzero(self.plain[first : last + 1] == plain)
            if len(chosen):
                starts, stops = np.maximum(self.columns[chosen], start), np.minimum(self.columns[chosen + 1], stop)
                lengths = stops - starts
                entries = np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)
                spend(len(entries), degree=2 * self.basis.shape[1])
                yield entries, entries + np.repeat(chosen - self.columns[chosen], lengths), np.repeat(chosen, lengths)

    def gram_at(self, entries: np.ndarray) -> np.ndarray:
        """At the places of one batch."""
        return self.gram[entries[0] : entries[-1] + 1][entries - entries[0]]
