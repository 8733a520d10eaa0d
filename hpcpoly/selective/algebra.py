"""Tables with complex coefficients, in plain floating point. No proof rests on their rounding."""

from dataclasses import replace

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints, offsets_of, ranges
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table

# A sum that is this small against its terms is taken to be zero.
_CANCELLED = 1e-13


def of_monomials(monomials: Ints) -> Table:
    """Each monomial as a polynomial of its own."""
    return Table(np.arange(len(monomials) + 1), monomials.astype(np.int32), np.ones(len(monomials)))


def products(first: Table, left: Ints, second: Table, right: Ints) -> Table:
    """first[left[k]]·second[right[k]] for every k, with like terms left apart."""
    stopping.check()
    own, other = first.lengths[left], second.lengths[right]
    partners = np.repeat(other, own)
    stopping.reserve(100 * int(partners.sum()))
    lefts = np.repeat(ranges(first.offsets[left], own), partners)
    rights = ranges(np.repeat(second.offsets[right], own), partners)
    monomials = mono.products(first.monomials, lefts, second.monomials, rights)
    return Table(offsets_of(own * other), monomials, first.coefficients[lefts] * second.coefficients[rights])


def merged(table: Table) -> Table:
    """With like terms added up, and those that cancel left out."""
    stopping.check()
    owners, values = table.owners, table.coefficients
    first, which = mono.distinct(np.column_stack((owners.astype(np.int32), table.monomials)))
    sums = np.bincount(which, values.real, len(first)) + 1j * np.bincount(which, values.imag, len(first))
    noise = _CANCELLED * np.bincount(which, np.abs(values), len(first))
    sums = sums.real * (np.abs(sums.real) > noise) + 1j * sums.imag * (np.abs(sums.imag) > noise)
    first, sums = first[sums != 0], sums[sums != 0]
    monomials = table.monomials[first]
    width = int(mono.degrees(monomials).max(initial=1))
    return Table(offsets_of(np.bincount(owners[first], minlength=len(table))), mono.with_width(monomials, width), sums)


def substituted(table: Table, images: Table) -> Table:
    """With images[v] in place of each variable v. images[0] is 1."""
    count = len(table.coefficients)
    terms = replace(of_monomials(np.zeros((count, 1))), coefficients=table.coefficients)
    for column in table.monomials.T:
        terms = products(terms, np.arange(count), images, column)
    return merged(replace(terms, offsets=terms.offsets[table.offsets]))
