"""A refilled pattern against a fresh build. Run as a program, this makes the comparison on real ranks."""

from dataclasses import replace

import numpy as np
import pytest
from support import Sample, ball, random_sample

from hpcpoly.parallel import layout
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax import bases, goal
from hpcpoly.relax.plan import FIRST_CONSTRAINT
from hpcpoly.relax.relaxation import Pattern, Relaxation

KINDS = ["unconstrained", "sphere", "cut-ball", "surface", "spin"]


def dense_plan(sample, order=2):
    team = Team()
    model = presolve(sample.problem().written, team, False)
    aim = goal.goal_of(model, goal.kind_of(model, team), order, goal.lowest_order(model, team))
    homes = np.zeros(FIRST_CONSTRAINT + len(model.inequalities) + len(model.equalities), dtype=np.int64)
    return bases.clique_plan(aim, (np.arange(1, model.variables + 1),), homes)


def halved(plan):
    """With each block split in two, so that the rows are listed, and some terms have none."""
    members = np.arange(len(plan.basis))
    return plan.regrouped(members, members % 2, "halving")


def contents(relaxation):
    """A(X) at a fixed X, and all that a proof reads."""
    raw = relaxation.sdp
    sdp = raw.scaled(np.ones(len(relaxation.plan.monomials)))
    image = sdp.operator(np.cos(np.arange(raw.cone.layout.length)))
    unmatched = relaxation.unmatched
    radii = [] if relaxation.b_radii is None else relaxation.b_radii
    return image, raw.b, radii, raw.extras.values, relaxation.extra_terms, unmatched.monomials, unmatched.coefficients


def check_refilling(kind, split, team):
    plans = [dense_plan(random_sample(kind, 5, seed=seed)) for seed in range(2)]
    plans = list(map(halved, plans)) if split else plans
    pattern = Pattern(plans[0], team)
    refilled = [Relaxation(plan, team, pattern) for plan in plans]
    assert not team.all(np.array_equal(refilled[0].sdp.b, refilled[1].sdp.b))
    for plan, relaxation in zip(plans, refilled, strict=True):
        fresh = Relaxation(plan, team)
        for found, expected in zip(contents(relaxation), contents(fresh), strict=True):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
        fresh.close()
        # The pattern outlives this, as the next round shows.
        relaxation.close()
    pattern.close()


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_refilled_pattern_equals_a_fresh_build(kind, split):
    check_refilling(kind, split, Team())


def test_a_refilled_pattern_equals_a_fresh_build_on_ranks(mpi):
    mpi(3, "-m", "mpi4py", __file__)


def test_a_refilled_pattern_matches_the_coefficients_of_the_new_constraints():
    """With every Gram matrix 0 but that of one constraint, which is 1 at the constant monomial, A(X) is g."""
    first, second = (dense_plan(random_sample("cut-ball", 3, seed=seed)) for seed in range(2))
    relaxation = Relaxation(second, Team(), Pattern(first, Team()))
    sdp = relaxation.sdp.scaled(np.ones(len(second.monomials)))
    point, x = np.array([0.3, -0.5, 0.7]), sdp.cone.zeros()
    sdp.cone.add_diagonal(x, np.arange(len(second.monomials)) == second.free + second.block_offsets[-2])
    old, new = (plan.goal.multipliers(point)[plan.block_multipliers[-1]] for plan in (first, second))
    assert sdp.operator(x) @ relaxation.row_values(point) == pytest.approx(new) != old


def test_a_pattern_for_other_monomials_is_refused():
    sample = Sample(3, {(1, 2, 3): 1}, (ball([1, 2, 3]), {(): 0.25, (1, 2): 1}))
    plan = dense_plan(sample)
    pattern = Pattern(plan, Team())
    assert pattern.matches(dense_plan(replace(sample, objective={(1, 1, 2, 3): 1, (2,): 3})))
    rules = plan.goal.model.rules.copy()
    rules[1] = 1
    others = [
        dense_plan(sample, order=3),
        dense_plan(replace(sample, inequalities=(ball([1, 2, 3]), {(): 0.25, (1, 3): 1}))),
        dense_plan(replace(sample, inequalities=sample.inequalities[:1])),
        halved(plan),
        replace(plan, basis=plan.basis[::-1]),
        replace(plan, goal=replace(plan.goal, model=replace(plan.goal.model, rules=rules))),
    ]
    for other in others:
        with pytest.raises(ValueError, match="other monomials"):
            Relaxation(other, Team(), pattern)


if __name__ == "__main__":
    from mpi4py import MPI

    # The largest blocks are then shared among the ranks.
    layout.SMALLEST_SHARED = 15
    world = team_for(MPI.COMM_WORLD)
    for kind in KINDS:
        check_refilling(kind, False, world)
        check_refilling(kind, True, world)
    plan = dense_plan(random_sample("ball", 2))
    with pytest.raises(ValueError, match="other ranks"):
        Relaxation(plan, world, Pattern(plan, Team()))
