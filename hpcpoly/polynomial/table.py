"""Many polynomials in one set of arrays, with no Python object per term."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from numpy.typing import ArrayLike

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, owners_of, ranges
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial import rounding
from hpcpoly.polynomial.runs import Runs, long_runs_of

_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Table:
    """A list of polynomials in flat arrays. Polynomial k is the sum of the terms offsets[k] to offsets[k + 1].

    The exact coefficient of a term lies within its radius of the stored one; `radii` is None where all are exact.
    Like terms may repeat until `merged` is called.
    """

    offsets: Ints
    monomials: Ints
    coefficients: Floats
    radii: Floats | None = None

    @staticmethod
    def single(monomials: ArrayLike, coefficients: ArrayLike, radii: Floats | None = None) -> Table:
        """One polynomial."""
        numbers = np.ascontiguousarray(coefficients, dtype=np.float64)
        rows = np.ascontiguousarray(monomials, dtype=np.int32)
        return Table(np.array([0, len(numbers)]), rows, numbers, radii)

    @staticmethod
    def constants(values: ArrayLike, radii: Floats | None = None) -> Table:
        numbers = np.ascontiguousarray(values, dtype=np.float64)
        return Table(np.arange(len(numbers) + 1), np.zeros((len(numbers), 1), dtype=np.int32), numbers, radii)

    @staticmethod
    def identity(variables: int) -> Table:
        """1, x1, ..., xn."""
        return replace(
            Table.constants(np.ones(variables + 1)), monomials=np.arange(variables + 1, dtype=np.int32)[:, None]
        )

    @staticmethod
    def from_dicts(polynomials: Iterable[Mapping[tuple[int, ...], float]]) -> Table:
        """Small polynomials, each given as {variable numbers: coefficient}."""
        stopping.check()
        listed = list(polynomials)
        keys = [key for polynomial in listed for key in polynomial]
        width = max([1, *map(len, keys)])
        stopping.reserve(4 * width * len(keys))
        lengths = np.fromiter(map(len, keys), dtype=np.int64, count=len(keys))
        rows = np.zeros((len(keys), width), dtype=np.int32)
        rows[np.arange(width) >= width - lengths[:, None]] = np.fromiter(chain.from_iterable(keys), dtype=np.int32)
        rows.sort(axis=1)
        numbers = np.array([value for polynomial in listed for value in polynomial.values()], dtype=np.float64)
        return Table(offsets_of([len(polynomial) for polynomial in listed]), rows, numbers)

    @staticmethod
    def stack(tables: Sequence[Table]) -> Table:
        """All their polynomials, one after another."""
        if len(tables) == 1:
            return tables[0]
        exact = all(table.radii is None for table in tables)
        return Table(
            offsets_of(np.concatenate([np.zeros(0, dtype=np.int64), *(table.lengths for table in tables)])),
            mono.stack([table.monomials for table in tables]),
            np.concatenate([np.zeros(0), *(table.coefficients for table in tables)]),
            None if exact else np.concatenate([table.errors for table in tables]),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """For each term, its polynomial."""
        return owners_of(self.offsets)

    @property
    def errors(self) -> Floats:
        """The radii, zeros included."""
        return np.zeros(len(self.coefficients)) if self.radii is None else self.radii

    @cached_property
    def degrees(self) -> Ints:
        """Each polynomial's degree; 0 for the zero polynomial."""
        if len(self) == 1 and len(self.monomials) and self.monomials[-1, 0]:
            # The last term fills the width, as it does in graded order.
            return np.array([self.monomials.shape[1]])
        result = np.zeros(len(self), dtype=np.int64)
        filled = self.lengths > 0
        if filled.any():
            for column in self.monomials.T:
                result[filled] += np.maximum.reduceat(column, self.offsets[:-1][filled]) > 0
        return result

    @property
    def degree(self) -> int:
        return int(self.degrees.max(initial=0))

    @cached_property
    def runs(self) -> Runs | None:
        """Of a single polynomial that is large and dense enough for them to pay."""
        return long_runs_of(self.monomials) if len(self) == 1 else None

    @cached_property
    def is_ordered(self) -> bool:
        """Whether it is a single polynomial in graded order, with no like terms."""
        if len(self) != 1 or self.runs is None:
            return len(self) == 1 and mono.is_increasing(self.monomials)
        ends = np.repeat(self.runs.firsts, 2, axis=0)
        lengths = np.diff(self.runs.starts)
        ends[1::2, -1] += lengths - 1
        distinct = np.ones(len(ends), dtype=bool)
        distinct[1::2] = lengths > 1
        return mono.is_increasing(np.compress(distinct, ends, axis=0))

    @property
    def last_variables(self) -> Ints:
        """Each polynomial's highest, or 0 for a constant."""
        last = np.zeros(len(self), dtype=np.int32)
        np.maximum.at(last, self.owners, self.monomials[:, -1])
        return last

    @property
    def is_univariate(self) -> Bools:
        """For each polynomial, whether it has at most one variable."""
        foreign = (self.monomials > 0) & (self.monomials != self.last_variables[self.owners, None])
        return np.asarray(self.sums(1.0 * foreign.any(axis=1)) == 0)

    def take(self, which: ArrayLike) -> Table:
        """The polynomials at these indices."""
        chosen = np.asarray(which, dtype=np.int64)
        lengths = self.offsets[chosen + 1] - self.offsets[chosen]
        return self._with_terms(offsets_of(lengths), ranges(self.offsets[chosen], lengths))

    def where(self, keep: Bools) -> Table:
        """The same polynomials, with only the terms that `keep` marks."""
        return self._with_terms(offsets_of(keep)[self.offsets], np.flatnonzero(keep))

    def regrouped(self, targets: Ints, count: int) -> Table:
        """`count` polynomials, with polynomial k added into number targets[k]. Like terms stay apart."""
        lengths = np.bincount(targets, self.lengths, minlength=count)
        return replace(self.take(np.argsort(targets, kind="stable")), offsets=offsets_of(lengths))

    def batches(self, size: int = 1 << 17) -> Iterator[Table]:
        """The terms of a single polynomial, a piece at a time."""
        for start in range(0, len(self.coefficients), size):
            stopping.check()
            stop = min(start + size, len(self.coefficients))
            yield self._with_terms(np.array([0, stop - start]), slice(start, stop))

    def scaled(self, factors: Floats) -> Table:
        """Each polynomial times its factor, in plain floating point and with no radii."""
        return Table(self.offsets, self.monomials, self.coefficients * factors[self.owners])

    def absolute(self) -> Table:
        """At |x| its values are the sizes of the terms, added up."""
        return replace(self, coefficients=abs(self.coefficients))

    def __neg__(self) -> Table:
        return replace(self, coefficients=-self.coefficients)

    def __add__(self, other: Table) -> Table:
        """Polynomial by polynomial."""
        return self.unmerged_sum(other).merged()

    def unmerged_sum(self, other: Table) -> Table:
        """Polynomial by polynomial, with like terms left apart, so that nothing is rounded."""
        return Table.stack([self, other]).regrouped(np.tile(np.arange(len(self)), 2), len(self))

    def __mul__(self, other: Table) -> Table:
        """Polynomial by polynomial."""
        total = Accumulator(len(self))
        for terms in self.products(other):
            total.add(*terms)
        return total.table()

    def products(self, other: Table) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Those of their terms, with owners and radii. In batches, so that memory follows the sum and not the work."""
        partners = other.lengths[self.owners]
        work = offsets_of(partners)
        cuts = np.unique([0, *np.searchsorted(work, np.arange(_BATCH, work[-1], _BATCH)), len(partners)])
        owners, errors, other_errors = self.owners, self.errors, other.errors
        width = self.monomials.shape[1] + other.monomials.shape[1]
        for start, stop in pairwise(cuts):
            stopping.reserve((work[stop] - work[start]) * (4 * width + 64))
            left = np.repeat(np.arange(start, stop), partners[start:stop])
            right = ranges(other.offsets[owners[start:stop]], partners[start:stop])
            numbers = rounding.multiply(
                self.coefficients[left], errors[left], other.coefficients[right], other_errors[right]
            )
            yield owners[left], mono.products(self.monomials, left, other.monomials, right), *numbers

    def merged(self) -> Table:
        """Like terms added up and exact zeros dropped. A single polynomial that is in graded order is not copied."""
        if self.is_ordered:
            return self._trimmed()
        total = Accumulator(len(self))
        total.add(self.owners, self.monomials, self.coefficients, self.errors)
        return total.table()

    def reduced(self, rules: Ints) -> Table:
        """With the powers of binary and spin variables reduced."""
        return replace(self, monomials=mono.reduce_powers(self.monomials, rules)).merged() if rules.any() else self

    def __call__(self, point: Floats) -> Floats:
        """Each polynomial's value."""
        return self.sums(self.coefficients * mono.values(self.monomials, np.ascontiguousarray(point, dtype=float)))

    def sums(self, per_term: Floats) -> Floats:
        """For each polynomial, the sum of its terms' numbers."""
        result = np.zeros(len(self))
        filled = self.lengths > 0
        if filled.any():
            result[filled] = np.add.reduceat(per_term, self.offsets[:-1][filled])
        return result

    def _with_terms(self, offsets: Ints, terms: Ints | slice) -> Table:
        radii = None if self.radii is None else self.radii[terms]
        return Table(offsets, self.monomials[terms], self.coefficients[terms], radii)

    def _trimmed(self) -> Table:
        keep = self.coefficients != 0 if self.radii is None else (self.coefficients != 0) | (self.radii != 0)
        table = self if keep.all() else self.where(keep)
        radii = table.radii if table.radii is not None and table.radii.any() else None
        width, rows = max(table.degree, 1), table.monomials
        if radii is table.radii and rows.shape[1] == width and rows.dtype == np.int32 and rows.flags.c_contiguous:
            return table  # with what it has cached
        return Table(table.offsets, mono.with_width(rows, width), table.coefficients, radii)


class Accumulator:
    """Sums terms into `count` polynomials. It merges whenever the waiting terms outnumber the merged ones."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: list[tuple[Ints, Ints, Floats, Floats]] = []
        self._waiting = self._merged = 0

    def add(self, owners: Ints, monomials: Ints, coefficients: Floats, radii: Floats) -> None:
        if self._waiting > max(self._merged, _BATCH):
            self._merge()
        self._parts.append((owners, monomials, coefficients, radii))
        self._waiting += len(owners)

    def table(self) -> Table:
        if not self._parts:
            return Table(np.zeros(self._count + 1, dtype=np.int64), np.zeros((0, 1), dtype=np.int32), np.zeros(0))
        self._merge()
        owners, monomials, coefficients, radii = self._parts[0]
        order = np.argsort(owners, kind="stable")
        offsets = offsets_of(np.bincount(owners, minlength=self._count))
        return Table(offsets, monomials[order], coefficients[order], radii[order])._trimmed()

    def _merge(self) -> None:
        owners, monomials, coefficients, radii = zip(*self._parts, strict=True)
        stopping.reserve(sum(2 * part.nbytes + 56 * len(part) for part in monomials))
        keys = np.column_stack((np.concatenate(owners).astype(np.int32), mono.stack(monomials)))
        first, which = mono.distinct(keys)
        sums, sum_radii = np.zeros(len(first)), np.zeros(len(first))
        rounding.accumulate(sums, sum_radii, which, np.concatenate(coefficients), np.concatenate(radii))
        self._parts = [(keys[first, 0], keys[first, 1:], sums, sum_radii)]
        self._waiting, self._merged = 0, len(first)
