import math
from fractions import Fraction

import numpy as np
import pytest
from support import ONE, add, exact_value, monomials, multiply

from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial import rounding, substitution, table
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table


def as_tuples(rows):
    return [tuple(v for v in row if v) for row in rows.tolist()]


def as_rows(terms):
    return Table.from_dicts([dict.fromkeys(terms, 1)]).monomials


def random_polynomials(random, count, degree, spread):
    """Whole coefficients if `spread` is 0, and otherwise ones of sizes up to 10 to that power, either way."""

    def number():
        return random.normal() * 10 ** random.uniform(-spread, spread) if spread else int(random.integers(1, 9))

    return [{t: Fraction(number()) for t in monomials(3, degree) if random.random() < 0.6} for _ in range(count)]


def assert_encloses(computed, polynomials, exact):
    assert len(computed) == len(polynomials) and (computed.radii is None or not exact)
    for k, polynomial in enumerate(polynomials):
        one = computed.take([k])
        terms = as_tuples(one.monomials)
        assert len(set(terms)) == len(terms) and set(terms) >= set(polynomial)
        size = max(map(abs, polynomial.values()), default=0)
        for term, coefficient, radius in zip(terms, one.coefficients, one.errors, strict=True):
            assert abs(Fraction(coefficient) - polynomial.get(term, 0)) <= Fraction(radius) <= 1e-12 * size + 1e-290


@pytest.mark.parametrize(("n", "degree"), [(0, 2), (1, 7), (4, 0), (3, 4), (7, 3)])
def test_ranking_is_the_graded_order(n, degree):
    ranking, expected = mono.Ranking(n, degree), monomials(n, degree)
    assert as_tuples(ranking.monomials()) == expected
    assert ranking.rank(as_rows(expected)).tolist() == list(range(len(expected)))
    assert as_tuples(mono.of_degree(n, degree)) == monomials(n, degree, degree)
    for start in range(len(expected)):
        assert as_tuples(ranking.monomials(start, min(start + 3, ranking.size))) == expected[start : start + 3]


def test_ranks_beyond_32_bits():
    ranking, start = mono.Ranking(2000, 4), 2**39
    assert ranking.rank(as_rows([(1, 1, 1, 1), (2000,) * 4])).tolist() == [math.comb(2003, 3), math.comb(2004, 4) - 1]
    assert ranking.rank(ranking.monomials(start, start + 5000)).tolist() == list(range(start, start + 5000))


def test_lookup_and_unique():
    everything, random = monomials(5, 4), np.random.default_rng(0)
    listed = [everything[k] for k in random.permutation(mono.count(5, 3))[:30]]
    places = mono.Lookup(as_rows(listed)).find(as_rows(everything))
    assert places.tolist() == [listed.index(term) if term in listed else -1 for term in everything]
    assert as_tuples(mono.unique(np.tile(as_rows(listed), (3, 1)))) == [term for term in everything if term in listed]


def test_reduced_powers_and_factorials():
    terms, rules = monomials(3, 5), np.array([mono.PLAIN, mono.IDEMPOTENT, mono.PLAIN, mono.INVOLUTION], dtype=np.int8)
    expected = [(1,) * min(t.count(1), 1) + (2,) * t.count(2) + (3,) * (t.count(3) % 2) for t in terms]
    assert as_tuples(mono.reduce_powers(as_rows(terms), rules)) == expected
    assert mono.factorials(as_rows(terms)).tolist() == [
        math.prod(math.factorial(t.count(v)) for v in {*t}) for t in terms
    ]


@pytest.mark.parametrize("spread", [0, 1, 30])
@pytest.mark.parametrize("batch", [7, 1 << 20])
def test_sums_products_and_substitutions_enclose_the_exact_ones(monkeypatch, spread, batch):
    monkeypatch.setattr(table, "_BATCH", batch)
    monkeypatch.setattr(substitution, "_TERMS_PER_BATCH", batch)
    random = np.random.default_rng([spread, batch])
    left, right = [*random_polynomials(random, 4, 3, spread), {}], random_polynomials(random, 5, 2, spread)
    images = [ONE, right[0], {(2,): 1}, right[1]]
    substituted = [add(*(multiply({(): c}, *(images[v] for v in t)) for t, c in p.items())) for p in left]
    a, b = Table.from_dicts(left), Table.from_dicts(right)
    assert_encloses(a + b, list(map(add, left, right)), not spread)
    assert_encloses(a * b * b, list(map(multiply, left, right, right)), not spread)
    assert_encloses(substitute(a, Table.from_dicts(images)), substituted, not spread)
    point = [0.5, -1.25, 3.0]
    assert a(np.array(point)) == pytest.approx([float(exact_value(p, point)) for p in left], rel=1e-12)


def test_radii_cover_inexact_constants_cancellation_and_underflow():
    midpoint, radius = rounding.enclose(Fraction(1, 3))
    third = Table.constants([midpoint], np.array([radius]))
    nothing = third * Table.constants([3.0]) + Table.constants([-1.0])
    assert nothing.coefficients.tolist() == [0] and 0 < nothing.errors[0] < 1e-15
    assert_encloses(third * third, [{(): Fraction(1, 9)}], exact=False)
    tiny = Table.constants([1e-200])
    assert_encloses(tiny * tiny, [{(): Fraction(1e-200) ** 2}], exact=False)


@pytest.mark.parametrize(
    ("term", "image", "error", "cause"),
    [
        ((1,) * 40, dict.fromkeys(monomials(60, 1), 1), TooLargeError, "terms"),
        ((1,) * 40, {(1,) * 40: 1}, TooLargeError, "degree 1600"),
        ((1, 1), {(1,): 1e200}, InputError, "overflows"),
    ],
)
def test_an_expansion_that_cannot_be_held_is_refused(term, image, error, cause):
    with pytest.raises(error, match=cause):
        substitute(Table.from_dicts([{term: 1}]), Table.from_dicts([ONE, image]))
