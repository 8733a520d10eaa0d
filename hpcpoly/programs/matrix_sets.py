"""The matrix inequalities G ⪰ 0 in a claim's set, read back from the claims that stand for them.

The claim P is written as P − Σ Gₐᵦ·Sₐᵦ, and is followed by the claim S ⪰ 0 for each G.
"""

import numpy as np

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Polynomial, as_tuple
from hpcpoly.polynomial.program import MULTIPLIER_PREFIX
from hpcpoly.programs.form import Form


def multiplier_claims(form: Form) -> dict[int, list[int]]:
    """For each claim that has any, the claims about its S."""
    is_hidden = np.array([False, *(name.startswith(MULTIPLIER_PREFIX) for name in form.program.unknown_names)])
    listed, found = np.flatnonzero(form.program.listed), dict[int, list[int]]()
    for claim in np.setdiff1d(form.claims_of(form.parts.monomials[is_hidden[form.parts.owners]]), listed).tolist():
        found.setdefault(int(listed[listed.searchsorted(claim) - 1]), []).append(claim)
    return found


def matrix_of(form: Form, claim: int, multiplier: int) -> list[list[Polynomial]]:
    """G, from what the constant terms of S multiply in the claim's first entry."""
    parts, own = form.parts, form.claims[claim].tags
    tags, constants = form.claims[multiplier].tags[:: len(own)], ~parts.monomials[:, :-2].any(axis=1)
    in_first_entry, owners = parts.monomials[:, -1] == own.start, parts.owners

    def entry(a: int, b: int) -> Polynomial:
        (unknown,) = owners[constants & (parts.monomials[:, -2:] == sorted((a, b))).all(axis=1)]
        terms = parts.where(in_first_entry & (owners == unknown))
        listed = zip(terms.monomials[:, :-2], form.exact_values(terms, terms.owners), strict=True)
        return {as_tuple(row): exact.quotient(-value, 1 + (a != b)) for row, value in listed if value}

    return [[entry(a, b) for b in tags] for a in tags]
