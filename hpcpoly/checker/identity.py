"""The two sides of the identity, and what their difference costs."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import chain

import numpy as np

from hpcpoly.checker import polynomials as poly
from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.direct import DirectTerms
from hpcpoly.checker.limits import mean_bits, require, spend
from hpcpoly.checker.multipliers import Multipliers, product_of_facts
from hpcpoly.checker.polynomials import EFFORT, ONE, Extended, Monomial, Polynomial
from hpcpoly.checker.reading import Identity, Problem
from hpcpoly.checker.residual import Corrections, Residual
from hpcpoly.checker.semidefinite import require_semidefinite
from hpcpoly.checker.terms import Factors, Terms, product_rows, substituted, total

_SQUARES_AT_ONCE = 256


def shown_bound(problem: Problem, identity: Identity, with_objective: bool, exact: bool) -> Fraction:
    """γ − costs/weight, once every step and every block has passed."""
    derived, direct = Derivation(problem), DirectTerms(problem, identity)
    left = _left_side(derived.replay(identity, with_objective, without=direct.among), identity, derived)
    multipliers = Multipliers(identity, derived)
    right = _negated_right_side(identity, derived, multipliers)
    corrected = _negated_corrections(identity, derived, multipliers)
    others = chain(left, _negated_squares(identity, derived), right, corrected)
    unreached, corrections = _residual(identity, derived, direct if with_objective else None, others)

    sizes = [poly.extended(poly.round_up(max(-lower, upper, 0))) for lower, upper in derived.box]
    cost = _residual_cost(unreached, sizes) + _shift_cost(identity, derived, multipliers, sizes)
    require_semidefinite(identity, corrections, exact)
    return identity.gamma - cost / identity.weight


def _residual(
    identity: Identity, derived: Derivation, direct: DirectTerms | None, others: Iterator[Terms]
) -> tuple[Terms, Corrections]:
    residual = Residual(identity, derived.rules)
    for batch in direct.batches() if direct else ():
        residual.add_doubles(*batch)
    for terms in others:
        residual.add(terms)
    return residual.split()


def _left_side(f: Terms, identity: Identity, derived: Derivation) -> Iterator[Terms]:
    """weight·(target − γ·ν), by Horner's rule in the polynomial of which ν is a power."""
    if identity.sphere_fact < 0:
        base = poly.collect([((), ONE), *(((u, u), ONE) for u in identity.multiplier_variables.tolist())])
        levels = np.zeros(len(f), dtype=np.int8)
    else:
        fact = derived.fact(identity.sphere_fact, equality=True)
        require(() in fact, "the sphere fact has no constant term")
        base = {monomial: -c / fact[()] for monomial, c in fact.items() if monomial}
        levels, odd = np.divmod(f.degrees, 2)
        require(not odd.any() and (levels <= identity.power).all(), "the objective's degrees do not suit the sphere")
    result = total([Terms.of_polynomials({(): -identity.gamma}), f[levels == 0]])
    for level in range(1, identity.power + 1):
        result = total(chain(Factors([base]).times(result), [f[levels == level]]), derived.rules)
    return Factors([{(): identity.weight}]).times(result)


def _negated_squares(identity: Identity, derived: Derivation) -> Iterator[Terms]:
    multiplier = cache(partial(product_of_facts, derived))
    listed = list(zip(identity.squares, identity.square_facts.tolist(), strict=True))
    for start in range(0, len(listed), _SQUARES_AT_ONCE):
        parts = [(w, poly.collect(terms), facts) for (w, terms), facts in listed[start : start + _SQUARES_AT_ONCE]]
        products = (reduce(poly.multiply, (p, p), poly.multiply({(): -w}, multiplier(*facts))) for w, p, facts in parts)
        yield Terms.of_polynomials(*products)


def _negated_corrections(identity: Identity, derived: Derivation, multipliers: Multipliers) -> Iterator[Terms]:
    equality = cache(partial(derived.fact, equality=True))
    parts = [
        (identity.free_monomials[place].tolist(), value, equality(int(identity.free_facts[place])))
        for place, value in identity.free_corrections.items()
    ]
    for place, value in identity.gram_corrections.items():
        j = int(np.searchsorted(identity.columns, place, side="right")) - 1
        i = j + place - int(identity.columns[j])
        factors = [*identity.basis[i].tolist(), *identity.basis[j].tolist()]
        parts.append((factors, value * (1 + (i != j)), multipliers.polynomials[multipliers.of(i, j)]))
    if parts:
        yield Terms.of_polynomials(*(poly.multiply({tuple(filter(None, m)): -c}, g) for m, c, g in parts))


def _negated_right_side(identity: Identity, derived: Derivation, multipliers: Multipliers) -> Iterator[Terms]:
    """But for the blocks with g = 1, with which a Residual starts."""
    basis, g = identity.basis, Factors(multipliers.polynomials)
    for entries, i, j in identity.batches(plain=False):
        terms = Terms.of_doubles(product_rows(basis[i], basis[j]), -identity.gram_at(entries))
        terms.values[i != j] *= 2
        yield from g.times(terms, multipliers.of(i, j))
    yield from g.times(Terms.of_doubles(product_rows(basis, basis), identity.shifts), multipliers.diagonal)
    numbers, owners = np.unique(identity.free_facts, return_inverse=True)
    h = Factors([derived.fact(number, equality=True) for number in numbers.tolist()])
    yield from h.times(Terms.of_doubles(identity.free_monomials, -identity.free_coefficients), owners)


def _residual_cost(terms: Terms, sizes: list[Extended]) -> Fraction:
    """Σ |r|·sup|monomial|, where sizes[u] bounds |u|."""
    terms = terms[~np.array([False, *(size == 0 for size in sizes[1:])])[terms.rows].any(axis=1)]
    images: dict[int, Polynomial] = {u: {(): size} for u, size in enumerate(sizes) if size != math.inf}
    cost = substituted(replace(terms, values=abs(terms.values)), images, len(sizes) - 1)
    require(not cost.rows.any(), "the identity leaves a term that no block absorbs and no box bounds")
    return cost.polynomial().get((), Fraction(0))


def _shift_cost(identity: Identity, derived: Derivation, multipliers: Multipliers, sizes: list[Extended]) -> Fraction:
    height = cache(lambda k: max(poly.supremum(multipliers.polynomials[k], derived.box), 0))
    ball = cache(partial(_ball, derived))
    squares = {u: poly.times(size, size) for u, size in enumerate(sizes)}
    cost = Fraction(0)
    for k, number in enumerate(identity.block_balls.tolist()):
        span = slice(identity.block_offsets[k], identity.block_offsets[k + 1])
        pairs = zip(identity.basis[span].tolist(), identity.shifts[span].tolist(), strict=True)
        # The ball's formula needs distinct monomials, so the shifts of repeated ones are added.
        shifts = poly.collect((tuple(filter(None, row)), Fraction(shift)) for row, shift in pairs if shift)
        for monomial in shifts:
            spend(1 + len(monomial), 128 * len(monomial), effort=EFFORT)
        trace = poly.add_up(reduce(poly.times, map(squares.get, monomial), c) for monomial, c in shifts.items())
        if number >= 0:
            trace = min(trace, _ball_trace(shifts, *ball(number)))
        if trace:
            top = max(map(height, set(multipliers.diagonal[span].tolist())))
            block_cost = poly.round_up(poly.times(top, trace))
            require(block_cost < math.inf, f"block {k} has a shift, but no box or ball bounds it")
            cost += Fraction(block_cost)
    return cost


def _ball(derived: Derivation, number: int) -> tuple[Fraction, dict[int, Fraction]]:
    """R and the a's of the fact R − Σ a·u²."""
    fact = derived.fact(number, equality := derived.is_equality(number))
    sign = -1 if equality and any(c > 0 for monomial, c in fact.items() if monomial) else 1
    axes = {monomial: -sign * c for monomial, c in fact.items() if monomial}
    require(all(m == (m[0], m[0]) and a > 0 for m, a in axes.items()), f"fact {number} is not a ball")
    return max(sign * fact.get((), Fraction(0)), Fraction(0)), {m[0]: a for m, a in axes.items()}


def _ball_trace(shifts: dict[Monomial, Fraction], radius: Fraction, axes: dict[int, Fraction]) -> Extended:
    largest: dict[int, Fraction] = {}
    for monomial, shift in shifts.items():
        require(all(u in axes for u in monomial), "a block has a variable that its ball lacks")
        spend(1 + len(monomial), 2 * mean_bits([radius, *(axes[u] for u in monomial)]) * len(monomial), effort=EFFORT)
        for u, power in Counter(monomial).items():
            shift *= math.factorial(power) * (radius / axes[u]) ** power
        largest[len(monomial)] = max(largest.get(len(monomial), shift), shift)
    return sum(value / math.factorial(degree) for degree, value in largest.items())
