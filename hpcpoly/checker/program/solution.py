"""Whether every claim holds at some values of the unknowns, and whether it goes on holding along a ray."""

from fractions import Fraction

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.expansion import Expander
from hpcpoly.checker.identity import shown_bound
from hpcpoly.checker.limits import allow, require
from hpcpoly.checker.program.claims import Claims
from hpcpoly.checker.reading import Arrays, Identity, Problem, ratios
from hpcpoly.checker.semidefinite import require_exact_size


def value_of_solution(claims: Claims, witness: Arrays, exact: bool) -> Fraction:
    """The objective at the witness's unknowns, once they have passed."""
    unknowns = ratios(witness, "unknowns", claims.unknowns)
    problem = claims.at(unknowns)
    _require_nonnegative(claims, problem, witness, exact)
    expander = Expander(problem)
    for row in claims.entries[:-1][claims.is_equation].tolist():
        require(not expander.constraint(row), f"the equation in row {row} does not hold at these unknowns")
    return _objective(claims, unknowns)


def require_improving_ray(claims: Claims, witness: Arrays, exact: bool) -> None:
    direction = ratios(witness, "unknowns", claims.unknowns)
    _require_nonnegative(claims, claims.along(direction), witness, exact)
    for k in np.flatnonzero(claims.is_equation).tolist():
        slopes = ((monomial, c * direction[j - 1]) for (monomial, j), c in claims.parts(k).items() if j)
        require(not poly.collect(slopes), "an equation does not hold along the ray")
    change = _objective(claims, direction) - _objective(claims, [Fraction(0)] * claims.unknowns)
    require(claims.written.sign * change < 0, "the objective does not improve along the ray")


def _objective(claims: Claims, unknowns: list[Fraction]) -> Fraction:
    cost = Expander(claims.written).polynomial(claims.written.objective, 0)
    is_affine = all(len(monomial) <= 1 and min(monomial, default=claims.n + 1) > claims.n for monomial in cost)
    require(is_affine, "the objective is not affine in the unknowns alone")
    return sum((c * unknowns[m[0] - claims.n - 1] if m else c for m, c in cost.items()), Fraction(0))


def _require_nonnegative(claims: Claims, problem: Problem, witness: Arrays, exact: bool) -> None:
    """With the tags of all other claims at 0, the identity must use no constraint but those of one claim's set."""
    identity = Identity(witness, problem.variables)
    steps = (identity.eliminations, identity.bound_steps, identity.power_rules, identity.multiplier_variables)
    is_plain = not any(map(len, steps)) and identity.sphere_fact < 0 and not identity.power
    is_plain = is_plain and not identity.shifts.any() and not identity.centres.any() and (identity.scales == 1).all()
    require(is_plain and (identity.block_balls < 0).all(), "a program's identity may have no presolve, shift or power")

    owners = claims.claims_of(identity.basis, 1)
    require((owners == owners[identity.block_offsets[identity.blocks]]).all(), "a block has the tags of two claims")
    claims.require_own_facts(owners[:, None], identity.block_facts[identity.blocks])
    if len(identity.free_facts):
        claims.require_own_facts(claims.claims_of(identity.free_monomials, 2), identity.free_facts)
    for (_, terms), facts in zip(identity.squares, identity.square_facts, strict=True):
        require(all(sum(v > claims.n for v in m) == 1 for m, _ in terms), "a monomial has the wrong number of tags")
        tags = np.array([monomial[-1] for monomial, _ in terms], dtype=np.int64).reshape(-1, 1)
        claims.require_own_facts(claims.claims_of(tags, 1)[:, None], facts)

    if exact:
        require_exact_size(identity)
    numbers = len(identity.free_coefficients) + len(identity.gram) + sum(len(terms) for _, terms in identity.squares)
    allow(problem.term_count, problem.variables + numbers)
    require(shown_bound(problem, identity, True, exact) >= 0, "the identity does not show that the claims hold")
