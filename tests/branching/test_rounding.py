"""The solver's own bounds against exact arithmetic. A run without --output has no checker behind it."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import hpcpoly as hp
from hpcpoly.branching.box import Box
from hpcpoly.branching.facts import PRODUCT, ROW, ROW_TIMES, Block, Sum, multiplied_out
from hpcpoly.branching.lattice import lattice_of
from hpcpoly.branching.lifting import Lifter
from hpcpoly.branching.root import Root


def columns_at(lifted, point, z):
    symbols = [None, *map(Fraction, point), z]
    return [np.prod([symbols[s] for s in monomial], initial=Fraction(1)) for monomial in lifted.monomials]


def lifted_around(random, size):
    """A point, a box that it is at a corner of, and a row that holds there with nothing to spare."""
    point, widths = random.normal(size=3) * size, random.random(3) * size * random.choice([1e-9, 1.0], 3)
    at_lower = random.random(3) < 0.5
    ends = np.where(at_lower, point, point - widths), np.where(at_lower, point + widths, point)
    x = hp.variables("x", 3, lower=ends[0], upper=ends[1])
    a, b, c = random.normal(size=3)
    p = list(map(Fraction, point))
    exact = Fraction(a) * p[0] * p[1] + Fraction(b) * p[2] * p[2] + Fraction(c) * p[0]
    level = float(exact) if float(exact) <= exact else np.nextafter(float(exact), -np.inf)
    lifter = Lifter(hp.Problem(x[0] * x[2], [a * x[0] * x[1] + b * x[2] ** 2 + c * x[0] >= level]).written)
    for i, j in itertools.combinations_with_replacement((1, 2, 3), 2):
        lifter.product(i, j)
    for column in range(lifter.z + 1, len(lifter.monomials)):
        lifter.product(column, 1)
    lifted = lifter.finish(keeps_products=True)
    box = Box(lifted, 0, Root.for_target(lifted, np.inf).of(lifted)[0], np.inf, is_recorded=False)
    return lifted, box, columns_at(lifted, point, p[0] * p[2])


@pytest.mark.parametrize("size", [1e-40, 1e-3, 1.0, 1e20])
def test_propagation_keeps_a_point_on_the_edge(size):
    random = np.random.default_rng(1)
    for _ in range(25):
        _, box, exact = lifted_around(random, size)
        box.propagate()
        assert not box.is_empty and all(
            a <= x <= b for a, x, b in zip(box.lower.tolist(), exact, box.upper.tolist(), strict=True)
        )


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e6])
def test_no_multipliers_cut_off_a_feasible_point(size):
    random = np.random.default_rng(2)
    for _ in range(25):
        lifted, box, exact = lifted_around(random, size)
        box.forward()
        pairs = random.integers(1, 4, (12, 2))
        shapes = np.vstack(([[ROW, 0, 0], [ROW, 1, 0], [ROW_TIMES, 1, 1]], np.column_stack(([PRODUCT] * 12, pairs))))
        places = np.vstack(([[1, 1]] * 3, pairs))
        points = np.choose(
            random.integers(0, 3, places.shape),
            [box.lower[places], box.upper[places], (box.lower / 2 + box.upper / 2)[places]],
        )
        centre, direction = np.array(list(map(float, exact[1:4]))), np.append(0.0, random.normal(size=3))
        square = Block(np.arange(1, 4), centre, np.ones(3), direction[None], np.zeros((0, 3), dtype=int), np.zeros(0))
        multipliers = np.append(1.0, random.normal(size=14) * (random.random(14) < 0.3))
        box.deduce(Sum(lifted, multiplied_out(lifted, shapes, points, box.bounds), multipliers, (square,)), lifted.z)
        assert not box.is_empty and all(
            a <= x <= b for a, x, b in zip(box.lower.tolist(), exact, box.upper.tolist(), strict=True)
        )


def test_a_lattice_rounds_up_no_further_than_the_next_value():
    objective = {(): Fraction(0.7), (1,): Fraction(0.3), (2, 3): Fraction(-0.45), (1, 2): Fraction(1.5)}
    lattice = lattice_of(objective, {1: 4.0, 2: 1.0, 3: 1.0}, {2, 3})
    points = itertools.product(range(-4, 5), (-1, 1), (-1, 1))
    values = sorted(
        {sum(c * np.prod([p[x - 1] for x in m], dtype=int).item() for m, c in objective.items()) for p in points}
    )
    assert float(lattice.step) == 0.3
    for value in values:
        assert value - Fraction(1, 10**12) <= lattice.raised(float(value) - 0.29) <= value
        level = lattice.level_for(float(value) - 1e-7)
        assert level < value - 0.29 and lattice.raised(level) >= value - 1e-7
