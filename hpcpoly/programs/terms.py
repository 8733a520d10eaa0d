"""One claim's part of an identity: the squares or the polynomial that multiply each constraint of its set."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.certify.certificate import Identity
from hpcpoly.parallel.layout import triangle
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Number, Polynomial, Square, as_tuple
from hpcpoly.programs.form import Form

Facts = tuple[int, int]  # whose product is a multiplier, with -1 for an absent factor
PLAIN: Facts = (-1, -1)


@dataclass(frozen=True, eq=False)
class Gram:
    """facts·vᵀXv."""

    facts: Facts
    basis: Ints
    matrix: Floats
    corrections: dict[tuple[int, int], Number]  # to entries (i, j) with i ≤ j


@dataclass(eq=False)
class ClaimTerms:
    """With their tags. They add up to the claim, but for a residual that the plain Gram matrices can take up."""

    grams: list[Gram] = field(default_factory=list)
    squares: list[tuple[Facts, Square]] = field(default_factory=list)
    multiples: dict[int, Polynomial] = field(default_factory=dict)  # by equality


def terms_by_claim(form: Form, identity: Identity) -> list[ClaimTerms]:
    terms, corrections = [ClaimTerms() for _ in form.claims], dict(identity.corrections)
    free = zip(
        identity.free_facts.tolist(), identity.free_monomials, form.claims_of(identity.free_monomials), strict=True
    )
    for place, (fact, monomial, claim) in enumerate(free):
        if value := exact.number(float(identity.entries[place])) + corrections.get(place, 0):
            exact.add_into(terms[claim].multiples.setdefault(fact, {}), [(as_tuple(monomial), value)])
    for gram in _grams(identity):
        terms[form.claims_of(gram.basis[:1])[0]].grams.append(gram)
    facts = np.full((len(identity.squares), 2), -1) if identity.square_facts is None else identity.square_facts
    for (first, second), square in zip(facts.tolist(), identity.squares, strict=True):
        terms[form.claims_of(np.array([next(iter(square.root))]))[0]].squares.append(((first, second), square))
    return terms


def _grams(identity: Identity) -> Iterator[Gram]:
    starts = len(identity.free_facts) + offsets_of(triangle(np.diff(identity.block_offsets)))
    places = np.array([place for place, _ in identity.corrections], dtype=np.int64)
    for k, (first, last) in enumerate(pairwise(identity.block_offsets.tolist())):
        matrix, (rows, columns) = np.zeros((last - first,) * 2), np.triu_indices(last - first)
        matrix[rows, columns] = matrix[columns, rows] = identity.entries[starts[k] : starts[k + 1]]
        own = (
            (place - starts[k], value)
            for place, value in identity.corrections[slice(*np.searchsorted(places, starts[k : k + 2]))]
        )
        corrections = {(int(rows[place]), int(columns[place])): value for place, value in own}
        yield Gram(tuple(identity.block_facts[k].tolist()), identity.basis[first:last], matrix, corrections)
