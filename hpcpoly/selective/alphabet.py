"""Rotation symmetry: pairs of variables that can all be turned by one angle without changing the problem.

Such a pair is one complex variable z. Averaged over the angle, a moment vanishes unless it has as many factors z as z̄.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.selective import algebra


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The letters in which polynomials are written, numbered as the variables are, after a 0 for the constant.

    The variables a and b of a pair give way to the letters z = xₐ + i·x_b, of charge 1, and z̄, of charge −1.
    Any other variable is its own letter and its own mirror image, and has no charge.
    """

    mirrors: Ints
    charges: Ints

    @staticmethod
    def real(variables: int) -> "Alphabet":
        return Alphabet(np.arange(variables + 1, dtype=np.int32), np.zeros(variables + 1, dtype=np.int64))

    @cached_property
    def sites(self) -> Ints:
        """By letter, the one that stands for its pair."""
        return np.where(self.charges < 0, self.mirrors, np.arange(len(self.mirrors))).astype(np.int32)

    def mirrored(self, monomials: Ints) -> Ints:
        return np.sort(self.mirrors[monomials], axis=1)

    def conjugate(self, table: Table) -> Table:
        return Table(table.offsets, self.mirrored(table.monomials), table.coefficients.conj())

    def charges_of(self, monomials: Ints) -> Ints:
        return self.charges[monomials].sum(axis=1)

    def in_letters(self, table: Table) -> Table:
        own = np.choose(self.charges + 1, [0.5j, 1, 0.5])
        return algebra.substituted(table, self._images(own, own.conj() * (self.charges != 0)))

    def in_variables(self, table: Table) -> Table:
        own, other = np.choose(self.charges + 1, [-1j, 1, 1]), np.choose(self.charges + 1, [1, 0, 1j])
        return algebra.substituted(table, self._images(own, other))

    def letters_at(self, point: Floats) -> np.ndarray:
        """Every letter's value, with 1 for the constant. Letters past the point's end get 0."""
        x = np.pad(np.append(1.0, point), (0, len(self.mirrors) - 1 - len(point)))
        return np.choose(self.charges + 1, [x[self.mirrors] - 1j * x, x, x + 1j * x[self.mirrors]])

    def point_at(self, letters: np.ndarray) -> Floats:
        return np.where(self.charges < 0, letters[self.mirrors].imag, letters.real)[1:]

    def _images(self, own: np.ndarray, other: np.ndarray) -> Table:
        """For each number, own·itself + other·its mirror image."""
        monomials = np.column_stack((np.arange(len(own)), self.mirrors)).reshape(-1, 1).astype(np.int32)
        both = Table(2 * np.arange(len(own) + 1), monomials, np.column_stack((own, other)).ravel())
        return both.where(both.coefficients != 0)


def rotation_symmetry(quadratics: Table, variables: int) -> tuple[Alphabet, Ints]:
    """An alphabet in which no term of these has a charge, and for each letter the group that it must turn with."""
    real = Alphabet.real(variables)
    first, second = _pairs(quadratics, variables)
    if not len(first):
        return real, real.charges
    mirrors, charges = real.mirrors.copy(), real.charges.copy()
    mirrors[first], mirrors[second], charges[first], charges[second] = second, first, 1, -1
    terms = mono.with_width(Alphabet(mirrors, charges).in_letters(quadratics).monomials, 2)
    turning = charges[terms] != 0
    # The two letters of a term must turn opposite ways. That settles which of a pair is z, if either can be.
    links = terms[turning.all(axis=1)]
    links = np.vstack((links, mirrors[links]))
    graph = coo_array((np.ones(len(links)), (links[:, 0], mirrors[links[:, 1]])), shape=(variables + 1,) * 2)
    groups = connected_components(graph, directed=False)[1]
    if (turning[:, 0] != turning[:, 1]).any() or (groups[first] == groups[second]).any():
        return real, real.charges
    alphabet = replace(real, mirrors=mirrors, charges=np.sign(groups[mirrors] - groups).astype(np.int64))
    return alphabet, groups[alphabet.sites]


def _pairs(quadratics: Table, variables: int) -> tuple[Ints, Ints]:
    """Two variables with no linear term, whose squares have the same coefficient in every polynomial."""
    terms = mono.with_width(quadratics.monomials, 2)
    weights = np.random.default_rng(0).uniform(1, 2, len(quadratics))[quadratics.owners]
    squared: Bools = terms[:, 0] == terms[:, 1]
    marks = np.bincount(terms[squared, 1], (weights * quadratics.coefficients)[squared], variables + 1)
    marks[np.append(0, terms[terms[:, 0] == 0, 1])] = 0
    order = np.flatnonzero(marks)[np.argsort(marks[marks != 0], kind="stable")]
    alike = np.abs(np.diff(marks[order])) <= 1e-13 * np.abs(marks[order[1:]])
    alone = alike & ~np.append(alike[1:], False) & ~np.append(False, alike[:-1])
    first, second = order[:-1][alone], order[1:][alone]
    return np.minimum(first, second), np.maximum(first, second)
