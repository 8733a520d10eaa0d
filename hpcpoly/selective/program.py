"""A problem as a quadratic program in letters, which is the form that selective relaxations work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.relax.plan import FIRST_CONSTRAINT
from hpcpoly.selective import algebra
from hpcpoly.selective.alphabet import Alphabet


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """The letters past the model's variables are *names*: name k stands for the square of roots[k].

    A letter that is in no product with another is *heavy*, and counts as a quadratic. Each other pair or real letter is
    a *site*. Cliques are sets of sites.
    """

    problem: WrittenProblem
    model: Model  # in the written variables, for proofs
    alphabet: Alphabet
    objective: Table
    rows: Table  # numbered as `Goal.multipliers` are. A bound that breaks the symmetry is 0 here
    roots: Table

    @property
    def first_name(self) -> int:
        return self.model.variables + 1

    @cached_property
    def is_equality(self) -> Bools:
        return np.arange(len(self.rows)) >= FIRST_CONSTRAINT + len(self.model.inequalities)

    @cached_property
    def is_constraint(self) -> Bools:
        return self.rows.degrees > 0

    @cached_property
    def products(self) -> Ints:
        """The monomials of degree 2, in all its polynomials."""
        terms = mono.stack([self.objective.monomials, self.rows.monomials, self.roots.monomials], 2)
        return mono.unique(terms[terms[:, 0] > 0])

    @cached_property
    def is_squared(self) -> Bools:
        """By letter."""
        return np.isin(np.arange(len(self.alphabet.charges)), self.products[self.products[:, 0] == self.products[:, 1]])

    @cached_property
    def is_light(self) -> Bools:
        """By letter. A bracket must stay quadratic, so a letter that is squared in one is not heavy."""
        terms = mono.stack([self.products[self.products[:, 0] != self.products[:, 1]], self.roots.monomials], 2)
        return np.isin(np.arange(len(self.alphabet.charges)), terms[terms[:, 0] > 0])

    @cached_property
    def is_quadratic(self) -> Bools:
        """By row: it has no name, and no square of a heavy letter."""
        weights = np.where(self.is_light, 1, 2)
        weights[0], weights[self.first_name :] = 0, 4
        return self.rows.sums(1.0 * (weights[self.rows.monomials].sum(axis=1) > 2)) == 0

    @cached_property
    def root_letters(self) -> csr_array:
        """For each root, its sites and heavy letters."""
        return self._letters_of(self.roots)

    @cached_property
    def row_letters(self) -> csr_array:
        return self._letters_under(self.rows)

    @cached_property
    def term_letters(self) -> csr_array:
        """For each term of the objective."""
        return self._letters_under(algebra.of_monomials(self.objective.monomials))

    @cached_property
    def sizes(self) -> Floats:
        """By letter, about how large it can be."""
        reach = np.maximum(np.maximum(-self.model.lower, self.model.upper), 1e-3)
        reach = np.append(1.0, reach)
        reach = np.maximum(reach, reach[self.alphabet.mirrors[: self.first_name]])
        sizes = np.append(reach, self.roots.sums(_term_sizes(self.roots, reach)) ** 2)
        letters, terms = self.rows.monomials[:, -1], _term_sizes(self.rows, sizes)
        named = letters >= self.first_name
        rests = self.rows.sums(terms * ~named)[self.rows.owners] / np.abs(self.rows.coefficients)
        np.minimum.at(sizes, letters[named & (rests > 0)], rests[named & (rests > 0)])
        return sizes

    @cached_property
    def objective_size(self) -> float:
        return 1 + float(_term_sizes(self.objective, self.sizes).sum())

    def lie_within(self, letters_by_row: csr_array, letters: Ints) -> Bools:
        outside = np.ones(letters_by_row.shape[1])
        outside[letters] = 0
        return np.asarray(letters_by_row @ outside == 0)

    def rows_within(self, sites: Ints) -> tuple[Ints, Ints]:
        """The quadratic constraints on these sites and on the heavy letters that come with them; and those letters."""
        letters = self.row_letters
        own = self.lie_within(letters, np.append(sites, np.flatnonzero(~self.is_light))) & (letters @ self.is_light)
        heavy = np.setdiff1d(letters[own & self.is_quadratic].indices, sites)
        within = self.lie_within(letters, np.append(sites, heavy))
        return np.flatnonzero(within & self.is_quadratic & self.is_constraint), heavy

    def norms(self, table: Table) -> Floats:
        """How large each polynomial's terms can be."""
        norms = np.sqrt(table.sums(_term_sizes(table, self.sizes) ** 2))
        return np.where(norms > 0, norms, 1.0)

    def spelt_out(self, table: Table, names: Bools) -> Table:
        """With these of the names replaced by the squares that they stand for."""
        if not names.any():
            return table
        chosen, count = np.flatnonzero(names), len(self.sizes)
        images = Table.stack([Table.identity(count - 1), algebra.products(self.roots, chosen, self.roots, chosen)])
        places = np.arange(count)
        places[self.first_name + chosen] = count + np.arange(len(chosen))
        return algebra.substituted(table, images.take(places))

    def _letters_under(self, table: Table) -> csr_array:
        """With those of its roots in place of each name."""
        own, first = self._letters_of(table), self.first_name
        both = own + own[:, first:] @ self.root_letters
        return csr_array(both.multiply(np.arange(own.shape[1]) < first) > 0)

    def _letters_of(self, table: Table) -> csr_array:
        terms, places = np.nonzero(table.monomials)
        where = table.owners[terms], self.alphabet.sites[table.monomials[terms, places]]
        return csr_array((np.ones(len(terms), dtype=bool), where), shape=(len(table), len(self.alphabet.mirrors)))


def _term_sizes(table: Table, sizes: Floats) -> Floats:
    return np.abs(table.coefficients) * mono.values(table.monomials, sizes[1:])
