"""The bases of a clique's blocks, split by charge.

A basis *element* is a row (letter, letter, part): a monomial of degree 2 or less, or its real or imaginary part.
"""

from functools import lru_cache

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.selective import algebra
from hpcpoly.selective.alphabet import Alphabet

WHOLE, REAL_PART, IMAGINARY_PART = 0, 1, 2


def bases_by_charge(sites: Ints, degree: int, alphabet: Alphabet) -> list[Ints]:
    """Of the monomials up to this degree. The first has no charge, is real-valued and starts with 1."""
    pairs, singles = sites[alphabet.charges[sites] != 0], sites[alphabet.charges[sites] == 0]
    letters = np.concatenate(([0], pairs, alphabet.mirrors[pairs], singles))
    patterns = _patterns(len(pairs), len(singles), degree)
    return [np.column_stack((np.sort(letters[pattern[:, :2]], axis=1), pattern[:, 2])) for pattern in patterns]


def elements_of(letters: Ints) -> Ints:
    return np.column_stack((np.zeros_like(letters), letters, np.full(len(letters), WHOLE)))


def polynomials_of(elements: Ints, alphabet: Alphabet) -> Table:
    monomials, parts = elements[:, :2].astype(np.int32), elements[:, 2]
    own = np.choose(parts, [1, 0.5, -0.5j])
    both = np.hstack((monomials, alphabet.mirrored(monomials))).reshape(-1, 2)
    coefficients = np.column_stack((own, own.conj() * (parts != WHOLE))).ravel()
    return algebra.merged(Table(2 * np.arange(len(elements) + 1), both, coefficients))


def coordinates_in(elements: Ints, table: Table) -> np.ndarray:
    """Real-valued polynomials in the span of real-valued elements, each as a row of multiples of those."""
    first, which = mono.distinct(mono.stack([elements[:, :2], table.monomials], 2))
    by_monomial = np.zeros((len(table), len(first)), dtype=complex)
    by_monomial[table.owners, which[len(elements) :]] = table.coefficients
    own = by_monomial[:, which[: len(elements)]]
    return np.choose(elements[:, 2], [own.real, 2 * own.real, -2 * own.imag])


@lru_cache(maxsize=256)
def _patterns(pairs: int, singles: int, degree: int) -> list[Ints]:
    """The same in letters numbered from 1: the z's, their mirror images, and the real ones."""
    z, x = np.arange(1, pairs + 1), np.arange(singles) + 2 * pairs + 1
    mirrors = np.concatenate(([0], z + pairs, z, x)).astype(np.int32)
    local = Alphabet(mirrors, np.repeat([0, 1, -1, 0], [1, pairs, pairs, singles]))
    monomials = mono.with_width(mono.up_to_degree(2 * pairs + singles, degree), 2)
    charges = local.charges_of(monomials)
    order = (local.mirrored(monomials) - monomials) @ np.array([len(mirrors), 1])

    def chosen(which: np.ndarray, part: int) -> Ints:
        return np.column_stack((monomials[which], np.full(np.count_nonzero(which), part)))

    own, paired = (charges == 0) & (order == 0), (charges == 0) & (order > 0)
    neutral = np.vstack((chosen(own, WHOLE), chosen(paired, REAL_PART), chosen(paired, IMAGINARY_PART)))
    return [neutral, *(chosen(charges == charge, WHOLE) for charge in range(1, degree + 1) if pairs)]
