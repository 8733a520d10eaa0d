"""The rows and the residual's bounds against rational arithmetic. Run as a program, this compares on real ranks."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from relax.test_pattern import KINDS, dense_plan, halved
from support import random_sample

from hpcpoly.certify.residual import ExactRows
from hpcpoly.parallel import layout, pool
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import ONE
from hpcpoly.relax.relaxation import Relaxation


def key(plan, *monomials):
    """Their product, where a variable with a rule is a spin."""
    variables, rules = [int(v) for monomial in monomials for v in monomial if v], plan.goal.model.rules
    return tuple(sorted(v for v in set(variables) for _ in range(variables.count(v) % (2 if rules[v] else 99))))


def index_pairs(plan):
    """Those of the whole block vector's entries."""
    starts = plan.free + plan.block_offsets
    pairs = [(i, j) for a, b in pairwise(starts) for j in range(a, b) for i in range(j, b)]
    return [(k, k) for k in range(plan.free)] + pairs


def terms(plan, i, j):
    """The monomials that entry (i, j) feeds, with their coefficients and the radii of those."""
    table, count = plan.goal.multipliers.take([plan.multipliers[i]]), 1 if i == j else 2
    for monomial, value, radius in zip(table.monomials, table.coefficients, table.errors, strict=True):
        yield (
            key(plan, plan.monomials[i], plan.partners[j], monomial),
            count * Fraction(value),
            count * Fraction(radius),
        )


def worst_residual(plan, whole, shifts):
    """By monomial, the largest |r| that the radii allow."""
    target, middle, doubt = plan.goal.target, defaultdict(Fraction), defaultdict(Fraction)
    for monomial, value, radius in zip(target.monomials, target.coefficients, target.errors, strict=True):
        middle[key(plan, monomial)] += Fraction(value)
        doubt[key(plan, monomial)] += Fraction(radius)
    for (i, j), entry in zip(index_pairs(plan), whole, strict=True):
        number = Fraction(entry) - (Fraction(shifts[i]) if i == j else 0)
        for monomial, value, radius in terms(plan, i, j):
            middle[monomial] -= value * number
            doubt[monomial] += radius * abs(number)
    return defaultdict(Fraction, {monomial: abs(value) + doubt[monomial] for monomial, value in middle.items()})


def check_residual(plan, team):
    relaxation, random, pairs = Relaxation(plan, team), np.random.default_rng(0), index_pairs(plan)
    cone, rows, count = relaxation.sdp.cone, ExactRows(relaxation), len(plan.monomials)
    whole, share = random.normal(size=len(pairs)) * 10 ** random.uniform(-4, 2, len(pairs)), team.share(len(pairs))
    entries = cone.layout.from_contiguous(whole[share.start : share.stop].copy())
    shifts, scales = random.random(count) * (np.arange(count) >= plan.free), 2.0 ** random.integers(-3, 4, count)
    plain = [(i, j, key(plan, *plan.monomials[[i, j]])) for i, j in pairs if plan.multipliers[i] == ONE]
    spread, owned = defaultdict(Fraction), relaxation.sdp.rows.owned
    for i, j, monomial in plain:
        spread[monomial] += Fraction(scales[i] * scales[j]) * (1 if i == j else 2)

    # The second residual is nothing but rounding.
    for _ in range(2):
        whole = np.concatenate(team.gather(cone.layout.to_contiguous(entries)))
        exact, residual = worst_residual(plan, whole, shifts), rows.residual(entries, shifts, scales)
        sums = [Fraction(0)] * count
        for i, j, monomial in plain:
            for index in {i, j}:
                sums[index] += exact[monomial] / spread[monomial]
        assert all(s <= Fraction(d) <= 1.01 * s + 1e-8 for s, d in zip(sums, residual.disturbances, strict=True))
        for monomial, stray in zip(relaxation.index.monomials(owned.start, owned.stop), residual.stray, strict=True):
            wanted = 0 if spread[key(plan, monomial)] else exact[key(plan, monomial)]
            assert wanted <= Fraction(stray) <= 1.01 * wanted + 1e-8
        rows.absorb(entries, residual, scales)
    assert residual.disturbances.max() < 1e-8
    relaxation.close()


def check_operator(plan, team):
    relaxation, random, pairs = Relaxation(plan, team), np.random.default_rng(1), index_pairs(plan)
    factors, listed = random.uniform(0.5, 2, len(plan.monomials)), relaxation.index.monomials(0, relaxation.index.count)
    row_of, matrix = {key(plan, m): row for row, m in enumerate(listed)}, np.zeros((len(listed), len(pairs)))
    for entry, (i, j) in enumerate(pairs):
        for monomial, value, _ in terms(plan, i, j):
            matrix[row_of[monomial], entry] += value * factors[i] * factors[j] / (1 if i == j else np.sqrt(2))
    operator, places = relaxation.sdp.scaled(factors).operator, relaxation.sdp.cone.layout
    mine = np.concatenate([places.positions(*pair) for _, *pair in places.entries()])
    x, y, owned = random.normal(size=len(pairs)), random.normal(size=len(listed)), np.array(operator.rows.owned, int)
    point = random.normal(size=plan.goal.model.variables)
    for found, expected in (
        (operator(x[mine]), (matrix @ x)[owned]),
        (operator.adjoint(y[owned]), (y @ matrix)[mine]),
        (operator.adjoint(y[owned], base=x[mine], factor=2), (x + 2 * y @ matrix)[mine]),
        (operator.normal(y[owned]), (matrix @ (y @ matrix))[owned]),
        (relaxation.row_values(point), mono.values(listed, point)[owned]),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    relaxation.close()


def check(kind, team):
    plan = dense_plan(random_sample(kind, 5))
    goal = plan.goal
    target = replace(goal.target, radii=np.full(len(goal.target.coefficients), 1e-12))
    radii = 1e-13 * (goal.multipliers.owners != ONE)
    blurred = replace(plan, goal=replace(goal, target=target, multipliers=replace(goal.multipliers, radii=radii)))
    for variant in (plan, halved(blurred)):
        check_operator(variant, team)
        check_residual(variant, team)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_against_rationals(monkeypatch, kind, threads):
    monkeypatch.setattr(pool, "LEAST_SHARE", 8)
    with pool.kernel_threads(threads):
        check(kind, Team())


def test_against_rationals_on_ranks(mpi):
    mpi(3, "-m", "mpi4py", __file__)


if __name__ == "__main__":
    from mpi4py import MPI

    layout.SMALLEST_SHARED, pool.LEAST_SHARE = 15, 8
    with pool.kernel_threads(2):
        for name in KINDS:
            check(name, team_for(MPI.COMM_WORLD))
