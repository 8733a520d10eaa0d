"""Whether a written problem is a quadratic program in letters, and which."""

from dataclasses import dataclass, replace

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.presolve.verbatim import boxed_model
from hpcpoly.relax.plan import FIRST_CONSTRAINT
from hpcpoly.selective.alphabet import Alphabet, rotation_symmetry
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.squares import with_named_squares
from hpcpoly.tuning import selective as tuning


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """What array operations can tell of a problem, before a box is derived for it."""

    problem: WrittenProblem
    named: Table  # the minimised objective, then the constraints
    roots: Table
    alphabet: Alphabet  # if the bounds are left aside
    groups: Ints

    @property
    def has_norm_constraints(self) -> bool:
        return bool((self.named.monomials[self.named.offsets[1] :] > len(self.problem.names)).any())

    def program(self, squeezes_all: bool = False) -> QuadraticProgram | None:
        """None unless the variables are bounded. `squeezes_all` is as for `boxed_model`."""
        model, named, written = boxed_model(self.problem, squeezes_all), self.named, len(self.problem.constraints)
        if not model.is_bounded or model.contradictory:
            return None
        facts = np.append(model.inequality_facts[:, 0], model.equality_facts)
        places = np.where(facts < written, 1 + facts, len(named) + np.arange(len(facts)))
        constraints = Table.stack([named, model.inequalities, model.equalities]).take(places)
        rows, alphabet = Table.stack([Table.constants([1.0, 1.0]), constraints]), self.alphabet

        # A pair's bounds are left out. That loses nothing if a disc implies them, or if they only choose the angle.
        kept = rows.where(~rows.is_univariate[rows.owners] | (alphabet.charges[rows.monomials[:, -1]] == 0))
        turning = np.flatnonzero(alphabet.charges)
        radii = _disc_radii(alphabet.in_letters(kept), alphabet, len(model.inequalities))[alphabet.sites[turning]]
        is_cut = np.minimum(-model.lower, model.upper)[turning - 1] < (1 - 1e-9) * radii
        pinned = self.groups[np.unique(alphabet.sites[turning[is_cut]])]
        if not np.isfinite(radii).all() or len(np.unique(pinned)) < len(pinned):
            alphabet, kept = Alphabet.real(len(alphabet.charges) - 1), rows
        return QuadraticProgram(
            self.problem, model, alphabet, *map(alphabet.in_letters, (named.take([0]), kept, self.roots))
        )


def quadratic_form(problem: WrittenProblem) -> QuadraticForm | None:
    """None unless the problem is continuous, and quadratic but for convex squares of quadratic brackets."""
    if problem.sharded or (problem.domains != REAL).any() or problem.curves.is_open.any():
        return None
    expanded = problem.expanded_objective, problem.expanded_constraints
    if sum(len(table.coefficients) for table in expanded) > tuning.MOST_TERMS:
        return None
    if max(table.degree for table in expanded) > (4 if len(problem.symbols.definitions) else 2):
        return None
    objective, variables = problem.objective if problem.sense == "min" else -problem.objective, len(problem.names)
    named, roots = with_named_squares(problem.symbols, Table.stack([objective, problem.constraints]))
    named = replace(named, radii=None)
    # A name may exceed its square, so that must never pay.
    is_convex = np.append(1, np.where(problem.equalities, 0, -1))[named.owners] * named.coefficients > 0
    is_name = named.monomials[:, -1] > variables
    if named.degree > 2 or (is_name & ~(is_convex & (mono.degrees(named.monomials) == 1))).any():
        return None
    linking = named.take(np.flatnonzero(~named.is_univariate | (np.arange(len(named)) == 0)))
    symmetry = rotation_symmetry(Table.stack([linking, roots]), variables + len(roots))
    return QuadraticForm(problem, named, roots, *symmetry)


def _disc_radii(rows: Table, alphabet: Alphabet, inequalities: int) -> Floats:
    """By site, the least radius that a row R − Σ a·z·z̄ gives it."""
    terms, values = mono.with_width(rows.monomials, 2), rows.coefficients.real
    is_constant = terms[:, 1] == 0
    constants = rows.sums(values * is_constant)[rows.owners]
    fits = (terms[:, 0] == alphabet.mirrors[terms[:, 1]]) & (constants * values < 0)
    fits &= (constants > 0) | (rows.owners >= FIRST_CONSTRAINT + inequalities)
    fits &= (rows.sums(1.0 * ~(fits | is_constant)) == 0)[rows.owners]
    radii = np.full(len(alphabet.mirrors), np.inf)
    np.minimum.at(radii, alphabet.sites[terms[fits, 1]], np.sqrt(-constants[fits] / values[fits]))
    return radii
