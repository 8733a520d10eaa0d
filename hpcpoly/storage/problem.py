"""A written problem as named arrays: to store it, to read it back, and to tell it from others."""

import hashlib
import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Ints, owners_of
from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath
from hpcpoly.formats.grid import GridLayout
from hpcpoly.formats.pop_syntax import name_fault
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.operations import POWER, SEMIDEFINITE, Operations, is_real_exponent, takes
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import (
    COSINE,
    DEFINED,
    IMAGINARY_PART,
    REAL,
    REAL_PART,
    SINE,
    SUFFIXES,
    Notes,
    Sense,
    Symbols,
    WrittenProblem,
)
from hpcpoly.storage.checksum import checksum
from hpcpoly.storage.store import DamagedFileError, Share, Stored, open_store, write_store

SHARDED_TERMS = 200_000
_ALONE = Team()
_RATIO = re.compile(rb"([+-]?[0-9a-f]{1,100000})/(?!0+$)([0-9a-f]{1,100000})", re.IGNORECASE)


def write_problem(written: WrittenProblem, path: FilePath, team: Team = _ALONE) -> None:
    write_store(path, "problem", team, {}, problem_arrays(written, team))


def read_problem(path: FilePath, team: Team = _ALONE) -> WrittenProblem:
    """The problem in a problem file, a checkpoint or a result."""
    with open_store(path, team) as stored:
        return problem_from(stored, team)


def problem_arrays(written: WrittenProblem, team: Team) -> dict[str, np.ndarray | Share]:
    """Collective only if the problem is sharded."""
    if written.sharded and team.comm is None:
        raise InputError("this objective is shared out among the ranks, so it can be stored only by all of them")
    arrays: dict[str, np.ndarray | Share] = {
        "sense": np.array(written.sense.encode()),
        "names": np.array([name.encode() for name in written.names], dtype=np.bytes_),
        "domains": np.asarray(written.domains, dtype=np.int8),
        "lower": np.asarray(written.lower, dtype=np.float64),
        "upper": np.asarray(written.upper, dtype=np.float64),
        "equalities": np.asarray(written.equalities, dtype=bool),
        "constants": ratio_texts(written.symbols.constants),
    }
    tables = {
        "objective": written.objective,
        "constraints": written.constraints,
        "definitions": written.symbols.definitions,
    }
    if written.flipped is not None and written.flipped.any():
        arrays["flipped"] = np.asarray(written.flipped, dtype=bool)
    arrays |= {f"notes/{name}": np.asarray(note, dtype=np.float64) for name, note in written.notes.items()}
    if operations := written.operations:
        tables["operations/operands"] = operations.operands
        arrays |= {
            "operations/kinds": np.asarray(operations.kinds, dtype=np.int8),
            "operations/starts": np.asarray(operations.starts, dtype=np.int64),
            "operations/equalities": np.asarray(operations.equalities, dtype=bool),
            "operations/exponents": ratio_texts(operations.exponents),
        }
    for name, table in tables.items():
        shared = written.sharded and name == "objective"
        holders = team if shared else _ALONE
        rows = mono.with_width(table.monomials, max(holders.gather(_least_width(table.monomials))))
        numbers = np.asarray(table.coefficients, dtype=np.float64)
        arrays[f"{name}/offsets"] = np.sum(holders.gather(table.offsets), axis=0, dtype=np.int64)
        arrays[f"{name}/monomials"] = Share(rows) if shared else rows
        arrays[f"{name}/coefficients"] = Share(numbers) if shared else numbers
    return {f"problem/{name}": item for name, item in arrays.items()}


def checker_arrays(written: WrittenProblem) -> dict[str, np.ndarray]:
    """A problem that is not sharded, as the checker takes it."""
    return {name.removeprefix("problem/"): np.asarray(item) for name, item in problem_arrays(written, _ALONE).items()}


def problem_digest(written: WrittenProblem, team: Team) -> str:
    """A digest that is the same on any number of ranks, sharded or not. Collective only if the problem is sharded."""
    state = hashlib.sha256()
    for name, item in problem_arrays(written, team).items():
        if name == "problem/flipped" or name.startswith("problem/notes/"):
            continue  # they change only how an answer is put
        values, holders = (item.values, team) if isinstance(item, Share) else (item, _ALONE)
        state.update(f"{name} {values.dtype.str} {values.shape[1:]} {checksum(values, holders)}\n".encode())
    return state.hexdigest()


def problem_from(stored: Stored, team: Team, with_objective: bool = True) -> WrittenProblem:
    """Collective. `team` is the one that opened the file."""
    reader = _Reader(stored)
    with team.agreeing():
        if not stored.names("problem/"):
            raise InputError(f"{stored.path} holds no polynomial problem")
        sense, names, constants = reader.sense(), reader.names(), reader.ratios("constants")
        count = len(names)
        domains = reader.integers("domains", (count,), REAL, IMAGINARY_PART).astype(np.int8)
        lower, upper = reader.array("lower", "f", (count,)), reader.array("upper", "f", (count,))
        reader.require((lower < np.inf).all() and (upper > -np.inf).all(), "a bound is not a number")
        symbols = Symbols(count, constants, reader.table("definitions", 2**31 - 1))
        defined = symbols.first_definition + owners_of(symbols.definitions.offsets)
        reader.require((symbols.definitions.monomials[:, -1] < defined).all(), "a definition uses a later symbol")
        last_symbol = symbols.first_definition + len(symbols.definitions) - 1
        constraints = reader.table("constraints", last_symbol)
        equalities = reader.integers("equalities", (len(constraints),), 0, 1).astype(bool)
        flipped = reader.integers("flipped", equalities.shape, 0, 1).astype(bool) if reader.has("flipped") else None
        operations = reader.operations(last_symbol) if reader.has("operations/kinds") else Operations()
        reader.require_lifted_domains(names, domains, len(operations))
        notes = reader.notes(names, len(constraints))
        offsets = reader.offsets("objective")
        reader.require(len(offsets) == 2, "there must be exactly one objective")
        terms, width = reader.table_shape("objective", offsets)
    dense = last_symbol == count and terms > SHARDED_TERMS and 4 * terms >= mono.count(count, min(width, 64))
    is_shared = dense and team.size > 1 and not (domains >= DEFINED).any()
    objective = shard = reader.shard("objective", count, team) if is_shared and with_objective else None
    if objective is None:
        with team.agreeing():
            objective = reader.table("objective", last_symbol) if with_objective else Table.from_dicts([{}])
    written = (names, domains, lower.astype(np.float64), upper.astype(np.float64), sense, symbols, objective)
    problem = WrittenProblem(*written, constraints, equalities, shard is not None, operations, flipped, notes=notes)
    reader.require(not operations or problem.operation_levels is not None, "an operation uses itself or a later one")
    return problem


def notes_from(stored: Stored) -> Notes:
    if not stored.names("problem/notes/"):
        return {}
    reader = _Reader(stored)
    return reader.notes(reader.names(), len(reader.offsets("constraints")) - 1)


def ratio_texts(numbers: Iterable[Fraction | int]) -> np.ndarray:
    return np.array([f"{number.numerator:x}/{number.denominator:x}" for number in numbers], dtype=np.bytes_)


def _least_width(monomials: Ints) -> int:
    width = monomials.shape[1]
    # The last rows of a list in graded order settle it at once.
    while width > 1 and not (monomials[-1:, -width].any() or monomials[:, -width].any()):
        width -= 1
    return max(width, 1)


class _Reader:
    """A reader of a stored problem.

    A checksum shows only that a file is as it was written, so the content is checked as well.
    """

    def __init__(self, stored: Stored) -> None:
        self._stored = stored

    def require(self, holds: bool | np.bool_, fault: str) -> None:
        if not holds:
            raise DamagedFileError(f"{self._stored.path} holds a malformed problem: {fault}")

    def has(self, name: str) -> bool:
        return f"problem/{name}" in self._stored

    def array(self, name: str, kinds: str, shape: tuple[int | None, ...]) -> np.ndarray:
        found = self._stored.shape(f"problem/{name}")
        fits = len(found) == len(shape) and all(a in (None, b) for a, b in zip(shape, found, strict=True))
        self.require(fits, f"{name} has the wrong shape")
        values = self._stored.array(f"problem/{name}")
        self.require(
            values.dtype.kind in kinds and (kinds == "S" or values.itemsize <= 8), f"{name} has the wrong type"
        )
        return values

    def integers(self, name: str, shape: tuple[int | None, ...], least: int, most: int) -> np.ndarray:
        values = self.array(name, "biu", shape)
        self.require(not values.size or least <= int(values.min()) <= int(values.max()) <= most, f"{name} out of range")
        return values

    def sense(self) -> Sense:
        text = self.array("sense", "S", ()).item()
        self.require(text in (b"min", b"max"), "the sense is neither min nor max")
        return "min" if text == b"min" else "max"

    def names(self) -> tuple[str, ...]:
        names = tuple(name.decode(errors="surrogateescape") for name in self.array("names", "S", (None,)).tolist())
        self.require(not name_fault("".join(names)), "a variable's name is not text")
        self.require(len(set(names)) == len(names), "two variables have one name")
        return names

    def ratios(self, name: str) -> tuple[Fraction, ...]:
        ratios = [_RATIO.fullmatch(text) for text in self.array(name, "S", (None,)).tolist()]
        self.require(all(ratios), "a constant is not a ratio")
        constants = tuple(Fraction(int(ratio[1], 16), int(ratio[2], 16)) for ratio in ratios if ratio)
        largest = Fraction(float(np.finfo(np.float64).max))
        self.require(all(abs(constant) <= largest for constant in constants), "a constant is too large")
        return constants

    def notes(self, names: tuple[str, ...], constraints: int) -> Notes:
        keys = [name.removeprefix("problem/notes/") for name in self._stored.names("problem/notes/")]
        notes = {key: self.array(f"notes/{key}", "f", (None,)) for key in keys}
        self.require(all(np.isfinite(note).all() for note in notes.values()), "a note is not finite")
        grid = GridLayout.of(notes)
        self.require(grid is None or grid.fits(names, constraints), "its notes are those of another problem")
        return notes

    def operations(self, last_symbol: int) -> Operations:
        kinds = self.integers("operations/kinds", (None,), 0, SEMIDEFINITE).astype(np.int64)
        operands, exponents = self.table("operations/operands", last_symbol), self.ratios("operations/exponents")
        starts = self.integers("operations/starts", (len(kinds) + 1,), 0, len(operands)).astype(np.int64)
        fits = starts[0] == 0 and starts[-1] == len(operands) and all(map(takes, kinds, np.diff(starts)))
        self.require(fits and len(exponents) == len(kinds), "an operation has the wrong number of operands")
        pairs = zip(kinds, exponents, strict=True)
        self.require(all(is_real_exponent(a) if kind == POWER else not a for kind, a in pairs), "an exponent is wrong")
        equalities = self.integers("operations/equalities", (len(operands),), 0, 1).astype(bool)
        return Operations(kinds, starts, operands, equalities, exponents)

    def require_lifted_domains(self, names: tuple[str, ...], domains: Ints, hidden: int) -> None:
        is_hidden = np.arange(len(domains)) >= len(domains) - hidden
        fits = hidden <= len(domains) and ((domains == DEFINED) == is_hidden).all()
        self.require(fits, "the hidden variables are not those of the operations")
        for first, second in ((COSINE, SINE), (REAL_PART, IMAGINARY_PART)):
            places = np.flatnonzero(domains == first)
            is_paired = np.array_equal(places + 1, np.flatnonzero(domains == second))
            is_named = all(names[k].endswith(SUFFIXES[first]) for k in places)
            self.require(is_paired and is_named, "an angle or a complex variable lacks a part")

    def offsets(self, table: str) -> Ints:
        offsets = self.integers(f"{table}/offsets", (None,), 0, 2**62).astype(np.int64)
        self.require(offsets[:1].tolist() == [0] and (np.diff(offsets) >= 0).all(), f"{table}/offsets must rise from 0")
        return offsets

    def table_shape(self, table: str, offsets: Ints) -> tuple[int, int]:
        """Terms and width."""
        rows, numbers = (self._stored.shape(f"problem/{table}/{part}") for part in ("monomials", "coefficients"))
        fits = len(rows) == 2 and rows[:1] == numbers == (offsets[-1],) and 1 <= rows[1] <= 1 << 20
        self.require(fits, f"the arrays of {table} do not fit each other")
        return rows[0], rows[1]

    def table(self, name: str, last_symbol: int) -> Table:
        offsets = self.offsets(name)
        self.table_shape(name, offsets)
        rows, numbers = (self._stored.array(f"problem/{name}/{part}") for part in ("monomials", "coefficients"))
        return Table(offsets, *self._terms(name, rows, numbers, last_symbol))

    def shard(self, name: str, variables: int, team: Team) -> Table | None:
        """This rank's terms, or None if the whole is not in graded order."""
        rows, numbers = (self._stored.share(f"problem/{name}/{part}") for part in ("monomials", "coefficients"))
        with team.agreeing():
            table = Table.single(*self._terms(name, rows, numbers, variables))
        ends = team.gather((rows[0].tolist(), rows[-1].tolist()))
        in_order = all(before[1] < after[0] for before, after in pairwise(ends)) and mono.is_increasing(table.monomials)
        return table if team.all(in_order) else None

    def _terms(self, name: str, rows: np.ndarray, numbers: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
        typed = rows.dtype.kind in "iu" and numbers.dtype.kind == "f" and numbers.itemsize <= 8
        self.require(typed, f"{name} has the wrong type")
        self.require(np.isfinite(numbers).all(), f"a coefficient in {name} is not finite")
        self.require(rows.min(initial=0) >= 0 and int(rows.max(initial=0)) <= last, f"{name} uses an unknown symbol")
        ascending = not len(rows) or all((left <= right).all() for left, right in pairwise(rows.T))
        self.require(ascending, f"a monomial in {name} is not in ascending order")
        return rows.astype(np.int32, copy=False), numbers.astype(np.float64, copy=False)
