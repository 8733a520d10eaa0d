"""A problem as a quadratic program in letters, which is the form that selective relaxations work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.presolve.verbatim import boxed_model
from hpcpoly.relax.plan import FIRST_CONSTRAINT
from hpcpoly.selective import algebra
from hpcpoly.selective.alphabet import Alphabet, rotation_symmetry
from hpcpoly.selective.squares import with_named_squares


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """The letters past the model's variables are *names*: name k stands for the square of roots[k].

    A letter that is in no product with another is *heavy*, and counts as a quadratic. Each other pair or real letter is
    a *site*. Cliques are sets of sites.
    """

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

    def lie_within(self, letters_by_row: csr_array, letters: Ints) -> Bools:
        outside = np.ones(letters_by_row.shape[1])
        outside[letters] = 0
        return np.asarray(letters_by_row @ outside == 0)

    def rows_within(self, sites: Ints) -> tuple[Ints, Ints]:
        """The quadratic constraints on these sites, the heavy letters in those, and with them the ones on these alone."""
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


def quadratic_program(problem: WrittenProblem) -> QuadraticProgram | None:
    """None unless the problem is continuous, bounded, and quadratic but for convex squares of quadratic brackets."""
    if problem.sharded or (problem.domains != REAL).any() or problem.curves.is_open.any():
        return None
    if max(problem.expanded_objective.degree, problem.expanded_constraints.degree) > 4:
        return None
    variables, written = len(problem.names), Table.stack([problem.objective, problem.constraints])
    named, roots = with_named_squares(problem.symbols, written)
    named = replace(named, radii=None)
    # A name is at least its square, and must never gain from being more.
    harmless = np.append(problem.sign, np.where(problem.equalities, 0, -1))[named.owners] * named.coefficients > 0
    is_name, degrees = named.monomials[:, -1] > variables, mono.degrees(named.monomials)
    if named.degree > 2 or (is_name & ~(harmless & (degrees == 1))).any():
        return None
    model = boxed_model(problem)
    if not model.is_bounded or model.contradictory:
        return None

    objective = named.take([0]) if problem.sense == "min" else -named.take([0])
    facts = np.append(model.inequality_facts[:, 0], model.equality_facts)
    is_written = (facts < len(problem.constraints)) & (np.append(model.inequality_facts[:, 1], -model.equality_facts - 1) < 0)
    every = Table.stack([named, model.inequalities, model.equalities])
    constraints = every.take(np.where(is_written, 1 + facts, len(named) + np.arange(len(facts))))
    rows = Table.stack([Table.constants([1.0, 1.0]), constraints])
    alphabet, rows = _symmetric_form(model, objective, rows, roots)
    return QuadraticProgram(model, alphabet, *map(alphabet.in_letters, (objective, rows, roots)))


def _symmetric_form(model: Model, objective: Table, rows: Table, roots: Table) -> tuple[Alphabet, Table]:
    """A pair's bounds are left out, where a disc implies them or where they only choose the angle."""
    count = model.variables + len(roots)
    highest = np.maximum.reduceat(rows.monomials[:, -1], rows.offsets[:-1])[rows.owners]
    is_bound = rows.sums(1.0 * ((rows.monomials > 0) & (rows.monomials != highest[:, None])).any(axis=1)) == 0
    others = Table.stack([objective, roots, rows.take(np.flatnonzero(~is_bound))])
    alphabet, groups = rotation_symmetry(others, count)
    kept = rows.where(~is_bound[rows.owners] | (alphabet.charges[highest] == 0))
    turning = np.flatnonzero(alphabet.charges)
    radii = _disc_radii(alphabet.in_letters(kept), alphabet, len(model.inequalities))[alphabet.sites[turning]]
    cut = np.minimum(-model.lower, model.upper)[turning - 1] < (1 - 1e-9) * radii
    pinned = np.unique(alphabet.sites[turning[cut]])
    if not np.isfinite(radii).all() or len(np.unique(groups[pinned])) < len(pinned):
        return Alphabet.real(count), rows
    return alphabet, kept


def _disc_radii(rows: Table, alphabet: Alphabet, inequalities: int) -> Floats:
    """By site, the least radius that a row R − Σ a·z·z̄ gives it."""
    terms, values = mono.with_width(rows.monomials, 2), rows.coefficients.real
    constant = terms[:, 1] == 0
    constants = rows.sums(values * constant)[rows.owners]
    fits = (terms[:, 0] == alphabet.mirrors[terms[:, 1]]) & (constants * values < 0)
    fits &= (constants > 0) | (rows.owners >= FIRST_CONSTRAINT + inequalities)
    fits &= (rows.sums(1.0 * ~(fits | constant)) == 0)[rows.owners]
    radii = np.full(len(alphabet.mirrors), np.inf)
    np.minimum.at(radii, alphabet.sites[terms[fits, 1]], np.sqrt(-constants[fits] / values[fits]))
    return radii
