"""Pruning for a claim whose set binds only some of its variables: its *parameters*.

At each point inside the set, the claim is a sum of squares in the other variables, and those lie in its Newton
polytope. So a Lyapunov function that vanishes at x = 0 for all 3 ≤ d ≤ 5 has no square with 1, d or d² in it. Ordinary
pruning sees that only if the set holds d = 0. If the set has no interior, this may lose solutions, but is still sound.
"""

from collections.abc import Iterator

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Ints, offsets_of
from hpcpoly.programs.form import Form
from hpcpoly.relax.plan import Plan
from hpcpoly.tuning import programs as tuning


def pruned_over_parameters(plan: Plan, form: Form, support: Ints) -> Plan:
    """`support` has all tagged monomials of the claims. The plan is returned as it is if nothing goes."""
    if not (parametric := dict(_parameters(form))):
        return plan
    # A monomial's key is the sum of its factors'. Two that agree by chance would only keep a monomial.
    weights = np.random.default_rng(0).integers(0, 2**64, form.variables + 1, dtype=np.uint64)
    weights[0], kept = 0, np.ones(len(plan.basis), dtype=bool)
    bases, terms = _by_claim(form, plan.basis), _by_claim(form, support)
    for claim, parameters in parametric.items():
        stopping.check()
        own = plan.basis[bases[claim]], support[terms[claim]]
        kept[bases[claim]] = _may_occur(*((weights[rows] * ~np.isin(rows, parameters)).sum(axis=1) for rows in own))
    members = np.flatnonzero(kept)
    return plan.regrouped(members, np.zeros(len(members), dtype=np.int64), "facial reduction")


def _parameters(form: Form) -> Iterator[tuple[int, Ints]]:
    """Of each claim that has other variables too."""
    for number, claim in enumerate(form.claims):
        stopping.check()
        if len(claim.facts) and len(claim.variables) > 1:
            parameters = np.setdiff1d(form.facts.take(claim.facts).monomials, [0])
            if 0 < len(parameters) < len(claim.variables):
                yield number, parameters


def _by_claim(form: Form, monomials: Ints) -> list[Ints]:
    claims = form.claims_of(monomials)
    return np.split(
        np.argsort(claims, kind="stable"), offsets_of(np.bincount(claims, minlength=len(form.claims)))[1:-1]
    )


def _may_occur(keys: np.ndarray, sums: np.ndarray) -> Bools:
    """A monomial may if its square is a term of the claim, or the product of two others that may."""
    alive, work = np.unique(keys), 0
    suspects = alive[~np.isin(2 * alive, sums)]
    while len(suspects) and (work := work + len(suspects) * len(alive)) <= tuning.MOST_PARAMETER_PAIRS:
        is_idle = np.isin(2 * suspects[:, None] - alive, alive).sum(axis=1) == 1
        if not is_idle.any():
            break
        alive, suspects = np.setdiff1d(alive, suspects[is_idle]), suspects[~is_idle]
    return np.isin(keys, alive)
