"""The SDP of a selection of blocks: one real row for each real or imaginary part of a moment."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of, ranges
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.selective import algebra
from hpcpoly.selective.alphabet import Alphabet


@dataclass(frozen=True, eq=False)
class Blocks:
    """The unknowns of f − γ = Σ g·v*Xv + Σ h·q. The bases v and the terms of the q's are polynomials in letters."""

    objective: Table
    polynomials: Table  # the g's and h's
    multipliers: Ints  # by block, its g
    offsets: Ints
    basis: Table
    is_complex: Bools  # by block. The others have real-valued bases
    names: Ints  # by basis polynomial, a letter that stands for its square, or 0
    free_multipliers: Ints
    free_terms: Table

    @property
    def sizes(self) -> Ints:
        """Of the real blocks. A Hermitian A + iB is the symmetric [[A, −B], [B, A]]."""
        return np.diff(self.offsets) * (1 + self.is_complex)

    @property
    def elements(self) -> Ints:
        """For each row of the real blocks, its basis polynomial."""
        halves = np.repeat(np.arange(len(self.multipliers)), 1 + self.is_complex)
        return ranges(self.offsets[halves], np.diff(self.offsets)[halves])


class MomentIndex:
    """Numbers the real rows, from -1 for the constant. A monomial shares two with its mirror image, or is its own."""

    def __init__(self, monomials: Ints, alphabet: Alphabet) -> None:
        listed = mono.stack([np.zeros((1, 1), dtype=np.int32), monomials], 4)
        listed = listed[mono.distinct(listed)[0]]
        both = mono.unique(mono.stack([listed, alphabet.mirrored(listed)]))
        self._lookup = mono.Lookup(both)
        own, mirror = np.arange(len(both)), self._lookup.find(alphabet.mirrored(both))
        self._signs = np.sign(mirror - own)
        starts = offsets_of(self._signs + 1) - 1
        self._rows, self.count = starts[np.minimum(own, mirror)], int(starts[-1])

    def split(self, monomials: Ints, coefficients: np.ndarray) -> tuple[Ints, np.ndarray]:
        """Two rows for each term, and what it is as a multiple of each."""
        found = self._lookup.find(mono.with_width(monomials, 4))
        rows, signs = self._rows[found], self._signs[found]
        return np.stack((rows, rows + abs(signs))), np.stack((coefficients, 1j * signs * coefficients)) * (found >= 0)

    def sizes(self, letters: Floats) -> Floats:
        """Each row's monomial at these values of the letters, counted from 0."""
        return np.repeat(mono.values(self._lookup.monomials, letters[1:]), self._signs + 1)[1:]

    def moments(self, values: Floats, monomials: Ints) -> np.ndarray:
        """From the rows' values; 0 for a monomial that has none."""
        rows, weights = self.split(monomials, np.ones(len(monomials), dtype=complex))
        return (weights * np.append(values, 1.0)[rows]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Equations:
    """Row α says that the sum of coefficient·X[left, right] is b[α]. In row -1 that sum is `constant` − γ.

    Indices count the free numbers first. An entry off the diagonal is listed once, and its coefficient not doubled.
    """

    index: MomentIndex
    left: Ints
    right: Ints
    rows: Ints
    values: Floats
    b: Floats
    constant: float


def equations_of(blocks: Blocks, alphabet: Alphabet) -> Equations:
    free = len(blocks.free_multipliers)
    owners, i, j = _lower_triangles(np.diff(blocks.offsets))
    entries = _entries(blocks, alphabet, owners, blocks.offsets[owners] + i, blocks.offsets[owners] + j)
    multiples = algebra.products(blocks.polynomials, blocks.free_multipliers, blocks.free_terms, np.arange(free))
    every = Table.stack([multiples, entries])
    index = MomentIndex(mono.stack([every.monomials, blocks.objective.monomials]), alphabet)

    rows, weights = index.split(every.monomials, every.coefficients.astype(complex))
    shape = len(every), index.count + 1
    forms = coo_array((weights.ravel(), (np.tile(every.owners, 2), rows.ravel() + 1)), shape=shape).tocsr().tocoo()
    starts = free + offsets_of(blocks.sizes)[owners]
    i, j = np.append(np.arange(free), starts + i)[forms.row], np.append(np.arange(free), starts + j)[forms.row]
    half = np.pad((np.diff(blocks.offsets) * blocks.is_complex)[owners], (free, 0))[forms.row]
    real, imaginary = forms.data.real, forms.data.imag * (half > 0) * (i != j)
    parts = [(i, j, real), (half + i, half + j, real * (half > 0)), (half + i, j, imaginary), (half + j, i, -imaginary)]
    left, right, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    kept = np.abs(values) > 1e-14 * np.tile(np.abs(forms.data), len(parts))

    rows, weights = index.split(blocks.objective.monomials, blocks.objective.coefficients.astype(complex))
    target = np.bincount(rows.ravel() + 1, weights.real.ravel(), index.count + 1)
    rows = np.tile(forms.col - 1, len(parts))[kept]
    return Equations(index, left[kept], right[kept], rows, values[kept], target[1:], float(target[0]))


def _lower_triangles(sizes: Ints) -> tuple[Ints, Ints, Ints]:
    """Each entry's block, row and column."""
    columns = ranges(np.zeros_like(sizes), sizes)
    counts = np.repeat(sizes, sizes) - columns
    return np.repeat(np.repeat(np.arange(len(sizes)), sizes), counts), ranges(columns, counts), columns.repeat(counts)


def _entries(blocks: Blocks, alphabet: Alphabet, owners: Ints, left: Ints, right: Ints) -> Table:
    """g·vᵢ·v̄ⱼ, or the name of a square."""
    count, named = len(blocks.basis), (left == right) & (blocks.names[left] > 0)
    names = algebra.of_monomials(np.append(blocks.names, 0)[:, None])
    first, second = Table.stack([blocks.basis, names]), Table.stack([alphabet.conjugate(blocks.basis), names])
    pairs = algebra.products(first, left + count * named, second, np.where(named, 2 * count, right))
    entries = algebra.products(pairs, np.arange(len(pairs)), blocks.polynomials, blocks.multipliers[owners])
    return Table(entries.offsets, mono.with_width(entries.monomials, 4), entries.coefficients)
