"""How large a program's variables and tags are expected to be, judged by its coefficients."""

import numpy as np
from scipy.sparse import coo_array, diags_array, vstack
from scipy.sparse.linalg import lsqr
from scipy.special import gammaln

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.plan import ONE, Plan
from hpcpoly.tuning import programs as tuning


def variable_sizes(posed: Posed) -> Floats:
    """Their proportions make each polynomial's terms alike, and their common factor its homogeneous parts.

    Then the points that matter have a length of about 1, however many variables there are.
    """
    goal, n = posed.goal, posed.form.program.variables
    table = Table.stack([goal.target, goal.multipliers])
    tags = table.monomials[:, -1] * (table.monomials[:, -1] > n)
    factors = table.monomials * (table.monomials <= n)
    first, parts = mono.distinct(np.column_stack((table.owners, tags, mono.degrees(factors))))
    sizes, largest = np.abs(table.coefficients), np.zeros(len(first))
    np.maximum.at(largest, parts, sizes)
    weights = np.where(table.owners > goal.unknowns.stop, tuning.SET_WEIGHT, 1.0)

    terms = np.flatnonzero(sizes > np.maximum(table.errors, tuning.NEGLIGIBLE_TERM * largest[parts]))
    terms = terms[(weights[terms] > 1) | (np.arange(len(terms)) % (len(terms) // tuning.SAMPLED_TERMS + 1) == 0)]
    logs = _fitted(table.monomials[terms], table.owners[terms], np.log(sizes[terms]), weights[terms], posed)

    # Bombieri's norm of a form is about its value on the unit sphere.
    degrees, own = mono.degrees(factors), np.append(0.0, logs[:n])
    norms = np.bincount(
        parts,
        sizes**2
        * np.exp(2 * own[factors].sum(axis=1) - gammaln(degrees + 1))
        * mono.factorials(np.sort(factors, axis=1)),
    )
    parts = first[is_sound := (norms > 0) & np.isfinite(norms)]
    shared = np.minimum(factors[parts], 1)
    common = _fitted(
        np.column_stack((shared, tags[parts], tags[parts])),
        table.owners[parts],
        np.log(norms[is_sound]) / 2,
        weights[parts],
        posed,
    )
    limit = min(30, 60 / goal.order) * np.log(10)
    return np.exp(np.clip(np.append(logs[:n] + common[:1].sum(), common[n:]), -limit, limit))


def _fitted(monomials: Ints, owners: Ints, logs: Floats, weights: Floats, posed: Posed) -> Floats:
    """The logarithms of sizes at which each owner's terms are most alike, by least squares."""
    count = posed.form.variables
    # Each polynomial has a level of its own, in a column after the variables'.
    columns = np.column_stack((monomials, count + 1 + owners))
    cells = np.arange(len(owners)).repeat(columns.shape[1]), columns.ravel()
    shape = len(owners), count + 2 + int(owners.max(initial=0))
    matrix = coo_array(((weights[:, None] * (columns > 0)).ravel(), cells), shape=shape)
    ridge = np.where(np.arange(shape[1]) <= posed.form.program.variables, tuning.SIZE_RIDGE, 1e-2)
    matrix = vstack((matrix, diags_array(ridge))).tocsc()
    lengths, sides = np.sqrt(matrix.power(2).sum(axis=0)), np.append(-weights * logs, 0 * ridge)
    found = lsqr(matrix @ diags_array(1 / lengths), sides, atol=1e-5, btol=1e-5, iter_lim=200)[0] / lengths
    return np.asarray(found[1 : count + 1])


def stretch_of(plan: Plan, sizes: Floats, variables: int, moments: Floats) -> float:
    """The factor on the first variables' sizes that gives the dual's points their best length; 1 if it says nothing.

    `moments` are the diagonal of the unscaled dual, by index. As in rule (5.1), their growth by degree tells.
    """
    own = np.flatnonzero(plan.multipliers == ONE)
    tags, factors = plan.monomials[own, -1] - variables - 1, np.ascontiguousarray(plan.monomials[own, :-1])
    degrees = mono.degrees(factors)
    terms = moments[own] * np.exp(gammaln(degrees + 1)) / mono.factorials(factors) / mono.values(factors, sizes) ** 2
    # By tag and degree d, the moment of |x/sizes|²ᵈ.
    powers = np.zeros((len(sizes) - variables, int(degrees.max(initial=0)) + 1))
    np.add.at(powers, (tags, degrees), terms * sizes[variables + tags] ** -2)
    both = (powers[:, 1:] > 0) & (powers[:, :-1] > 0)
    if not both.any():
        return 1.0
    return float(np.sqrt(powers[:, 1:][both].sum() / powers[:, :-1][both].sum())) / tuning.BEST_LENGTH
