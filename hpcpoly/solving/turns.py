"""How the route and the trees take turns. Each has a clock: its work, over its share of all work."""

import math

from hpcpoly.bounding import Hierarchy
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.written import INTEGER, WrittenProblem
from hpcpoly.solving.branch_and_cut import BranchAndCut
from hpcpoly.solving.route import Route
from hpcpoly.solving.state import SolveState
from hpcpoly.tuning import branching as tuning


def route_clock(route: Route, trees: BranchAndCut, state: SolveState) -> float:
    """The trees' clocks may run up to it. A task that is about to begin counts with its price."""
    is_on, price = route.control.settings.branching == "on", _price(route)
    paid = price if route.task and not route.ending else 0.0
    overrun = max(0.0, route.control.work - route.began - paid) if paid else 0.0
    earlier = route.began + overrun if paid else route.control.work
    is_raised = has_raised_order(state.problem, route.hierarchy)
    is_planning = (route.concluded and not route.queue) or (is_raised and not route.planned_order)
    share = trees.route_share(state)
    if is_on or is_planning or is_raised or route.tried_order > route.hierarchy.orders[0]:
        work = earlier + paid + (_planning_price(route) if is_planning else 0.0)
        # A matrix's block at a raised order takes far longer than its price, and a tree's nodes may do without it.
        cheap = 0.0 if is_raised and state.problem.matrix_spans else min(work, tuning.CHEAP_WORK[is_on])
        clock = cheap + (work - cheap) / share
    elif route.is_solving_first_order and trees.solves_first_order(state):
        clock = earlier + paid
    else:
        factor = tuning.UNCONSTRAINED_FACTOR if route.hierarchy.kind == "unconstrained" else 1.0
        clock = (earlier / (tuning.FIRST_ORDER_FACTOR * share) + paid / tuning.HOPEFUL_SHARE) / factor
    return clock + (tuning.TREES_HEAD_START if is_on else -tuning.ROUTE_HEAD_START)


def has_raised_order(problem: WrittenProblem, hierarchy: Hierarchy) -> bool:
    """By operations, or by the polynomials that integers vanish at. Then a tree has the better chance."""
    if problem.lifting and len(problem.lifting.operations) > len(problem.matrix_spans):
        return True
    if problem.sharded or not (problem.domains == INTEGER).any():
        return False
    return 2 * hierarchy.lowest > max(problem.expanded_objective.degree, problem.expanded_constraints.degree, 1) + 1


def route_turn(route: Route, trees: BranchAndCut, state: SolveState) -> float:
    """The work after which the task in hand pauses for the trees."""
    if not trees.can_go_on(state):
        return math.inf
    return max(tuning.LEAST_TURN, tuning.TURN_PRICES * _price(route), route.control.work - route.began)


def _price(route: Route) -> float:
    return route.task.price if route.task else 0.0


def _planning_price(route: Route) -> float:
    """Of the next order, by the entries of its dense moment matrix."""
    order = max(route.planned_order + 1, route.hierarchy.lowest)
    side = min(mono.count(route.hierarchy.model.variables, order), tuning.PLANNED_SIDE)
    return tuning.PLANNING_SECONDS * side**2
