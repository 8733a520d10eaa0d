"""`bound` by itself, with no job around it."""

import numpy as np
import pytest
from support import close_to

import hpcpoly as hp
from hpcpoly.bounding import Aim, Bracket, Ending, Hierarchy, bound, build
from hpcpoly.parallel.team import Team
from hpcpoly.reformulate.known_point import Cutoff, Recentring
from hpcpoly.reformulate.reformulation import Chain, Statement
from hpcpoly.sdp.control import Control
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.solving.state import SolveState

# The order-1 bound on the largest cut of a pentagon, by Delorme and Poljak. The cut itself has 4 edges.
PENTAGON_BOUND = (25 + 5 * 5**0.5) / 8


class Parts:
    """A problem's search, and its relaxations on demand."""

    def __init__(self, problem, chain=Chain(), **options):  # noqa: B008
        self.control = Control(settings := Settings(**options), Team())
        statement = chain.apply(Statement(problem.written))
        self.hierarchy = Hierarchy(model := statement.presolved(Team()), self.control)
        self.search, self.nothing = Search(statement.problem, model, Team(), settings), Bracket(settings)

    def relaxation(self, order):
        return build(self.hierarchy.choices(order)[-1], self.control)

    def bound(self, relaxation, *more):
        return bound(relaxation, self.search, self.nothing, self.control, *more)


def pentagon(**options):
    s = hp.variables("s", 5, domain="spin")
    return Parts(hp.Problem(((1 - s * np.roll(s, 1)) / 2).sum(), sense="max"), **options)


def test_it_returns_its_bound_and_points_and_leaves_the_search_alone():
    parts = pentagon()
    first, second = (parts.bound(parts.relaxation(order)) for order in (1, 2))
    assert (first.ending, first.proof.bound, first.search.value) == (Ending.GAP, close_to(-PENTAGON_BOUND), -4)
    assert (second.ending, second.proof.bound) == (Ending.CLOSED, close_to(-4))
    assert (parts.search.points, parts.search.effort) == ([], -1)


def test_a_certificate_alone_gives_no_bound_where_there_is_a_gap():
    parts = pentagon()
    parts.search.deepen(0)
    result = parts.bound(parts.relaxation(1), Aim.CERTIFICATE)
    assert (result.ending, result.proof, result.solved) == (Ending.UNFINISHED, None, False)


def test_work_that_a_budget_ended_still_proves_a_bound_and_can_go_on():
    parts = pentagon(method="boundary-point")
    relaxation = parts.relaxation(1)
    short = parts.bound(relaxation, Aim.BOTH, 0.003)
    steps = relaxation.state.position.steps
    assert short.ending is Ending.UNFINISHED and steps and short.proof.bound < -PENTAGON_BOUND - 1e-3
    assert parts.bound(relaxation).proof.bound == close_to(-PENTAGON_BOUND, 1e-5)
    assert relaxation.state.position.steps == parts.control.counts.iterations > steps


@pytest.mark.parametrize(("outer", "inner", "spent"), [(10, 3, [3, 10]), (4, 100, [4, 4])])
def test_budgets_nest(outer, inner, spent):
    control, marks = Control(Settings(), Team()), []
    with control.budget(outer):
        with control.budget(inner):
            while True:
                control.spend(1)
        marks.append(control.work)
        while True:
            control.spend(1)
    assert [*marks, control.work] == spent


def test_the_state_takes_a_bound_back_through_the_reformulations():
    x = hp.variables("x")
    # Nothing is as low as the cutoff, so the restated problem's bound may be anything. The cutoff is what it shows.
    problem, chain = hp.Problem(x**2 + 5, [x**2 <= 4]), Chain((Recentring((1.0,)), Cutoff(4.5)))
    parts = Parts(problem, chain)
    state = SolveState(problem.written, parts.search, parts.control)
    result = parts.bound(parts.relaxation(1))
    assert result.proof.bound > 4.5 and state.known.proven is None
    state.accept(result, chain)
    assert (state.known.proven, state.known.certificate.cutoff) == (4.5, 4.5)
    assert chain.record() == {"origin": (1.0,), "cutoff": 4.5}


def test_a_budget_refuses_to_plan_millions_of_terms_for_the_equalities_multipliers():
    # At order 2 there is one block of order 2,486, but each of 2,346 equalities has a multiplier with as many terms.
    x = hp.variables("x", 70, domain="binary")
    apart = [x[i] * x[j] == 0 for i in range(70) for j in range(i - 1)]
    parts, planned = Parts(hp.Problem(x.sum(), apart, sense="max"), structure="symmetry"), []
    with parts.control.budget(1):
        for order in (1, 2):
            planned += parts.hierarchy.choices(order)
    assert [relaxation.spec.order for relaxation in planned] == [1]
