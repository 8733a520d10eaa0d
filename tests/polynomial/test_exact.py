"""Exact arithmetic, checked by values at rational points."""

import math
import random
from fractions import Fraction

import pytest

from hpcpoly.polynomial import exact

POINT = {1: Fraction(2, 3), 2: Fraction(-7, 5), 3: Fraction(11)}
POINT |= {-x: 1 / value for x, value in POINT.items()}


def laurent(generator, terms):
    def monomial():
        powers = {x: generator.randint(-2, 2) for x in (1, 2, 3)}
        return tuple(sorted(x if power > 0 else -x for x, power in powers.items() for _ in range(abs(power))))

    return {monomial(): Fraction(generator.choice((-3, -1, 1, 2)), generator.randint(1, 4)) for _ in range(terms)}


def value(polynomial):
    return sum(coefficient * math.prod(POINT[x] for x in monomial) for monomial, coefficient in polynomial.items())


@pytest.mark.parametrize("seed", range(5))
def test_laurent_products_have_the_right_value_and_are_cancelled(seed):
    generator = random.Random(seed)
    first, second, term = laurent(generator, 8), laurent(generator, 8), laurent(generator, 1)
    product = exact.laurent_product(first, second)
    assert value(product) == exact.value_at(product, POINT) == value(first) * value(second)
    assert all(product.values()) and not any(-x in monomial for monomial in product for x in monomial)
    assert exact.laurent_product(term, exact.reciprocal(term)) == {(): 1}


def test_cancelling_a_term_subtracts_a_multiple_of_the_row():
    polynomial = {(): 1, (1,): 2, (2,): 4}
    exact.cancel_term(polynomial, (1,), {(1,): 3, (2,): 6, (3,): 1})
    assert polynomial == {(): 1, (3,): Fraction(-2, 3)}


def test_a_budget_can_be_spent_to_the_end_and_no_further():
    budget = exact.Budget(10)
    budget.spend(10)
    with pytest.raises(exact.OutOfWork):
        budget.spend(1)
