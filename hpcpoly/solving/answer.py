"""From what is known to a status and a sentence."""

import numpy as np

from hpcpoly.bounding import Hierarchy
from hpcpoly.polynomial.written import REAL, WrittenProblem
from hpcpoly.relax.planning import empty_summary
from hpcpoly.result import Answer
from hpcpoly.search.cut_decimals import cut_share
from hpcpoly.selective.relaxation import is_selective
from hpcpoly.settings import Settings
from hpcpoly.solving.interruptions import stop_message
from hpcpoly.solving.state import SolveState


def answer_from(state: SolveState, hierarchy: Hierarchy, stop_reason: str | None) -> Answer:
    problem, known, bracket, status = state.problem, state.known, state.reported, _status(state, stop_reason)
    bound, proven = bracket.bound
    if state.has_no_optimum or (status in ("stopped", "stalled") and not proven):
        bound = None if state.has_no_optimum else known.proven
        proven = bound is not None
    points = [] if state.has_no_optimum else state.search.points[: bracket.settings.max_points]

    def signed(number: float | None) -> float | None:
        return None if number is None else problem.sign * number + 0.0

    by_tree = known.is_by_tree and (proven or state.has_no_optimum)
    source = known.latest if status in ("stopped", "no-bound") and not by_tree else known.best or known.latest
    tree = known.tree if by_tree or status in ("stopped", "stalled", "gap-remains") else None
    relaxation = source.relaxation if source else empty_summary(hierarchy.kind, hierarchy.orders[0])
    method = "curve" if status == "unbounded" else source.method if source else "written-form"
    return Answer(
        status=status,
        message=_message(state, status, proven, relaxation, stop_reason),
        sense=problem.sense,
        value=signed(points[0].value) if points else None,
        points=[dict(zip(problem.names, (point.x + 0.0).tolist(), strict=True)) for point in points],
        violation=max(float(point.violation) for point in points) if points else None,
        bound=signed(bound),
        bound_proven=proven,
        proven_bound=None if bound is None else signed(known.proven),
        gap=float(bracket.gap(bound)) if points and bound is not None else None,
        relaxation=relaxation,
        method=method if source or status != "stopped" else "local-search",
        stop_reason=stop_reason if status == "stopped" else None,
        evidence=known.evidence if status in ("unbounded", "no-bound") else None,
        moments=known.moments,
        tree={"nodes": tree.nodes, "open": tree.open, "cuts": tree.cuts} if tree else None,
    )


def answer_without_points(
    status: str,
    message: str,
    *,
    sense: str,
    relaxation: dict,
    method: str,
    stop_reason: str | None,
    value: float | None = None,
    evidence: dict | None = None,
) -> Answer:
    """For an SDP file, or a run that was stopped before it had a point. Neither has a bound."""
    return Answer(
        status=status,
        message=message,
        sense=sense,
        value=value,
        points=[],
        violation=None,
        bound=None,
        bound_proven=False,
        gap=None,
        relaxation=relaxation,
        method=method,
        stop_reason=stop_reason if status == "stopped" else None,
        evidence=evidence,
    )


def answer_before_presolve(problem: WrittenProblem, settings: Settings, reason: str | None) -> Answer:
    free = (problem.domains == REAL) & np.isinf(problem.lower) & np.isinf(problem.upper)
    kind = "unconstrained" if free.all() and not len(problem.constraints) else "constrained"
    message, relaxation = stop_message(reason, settings.checkpoint), empty_summary(kind, settings.order)
    return answer_without_points(
        "stopped", message, sense=problem.sense, relaxation=relaxation, method="local-search", stop_reason=reason
    )


def _status(state: SolveState, stop_reason: str | None) -> str:
    known, bracket = state.known, state.reported
    if state.has_no_optimum:
        return str(known.verdict)
    bound, proven = bracket.bound
    if bracket.is_closed and state.search.points[0].is_firm and (stop_reason is None or proven):
        return "optimal"
    if stop_reason:
        return "stopped"
    if bracket.is_closed:
        return "stalled"
    if (known.solved or (known.tree and known.tree.is_spent)) and bound is not None:
        return "gap-remains"
    last_order = known.latest and known.latest.relaxation["order"]
    return "no-bound" if known.evidence and known.evidence["order"] == last_order and not known.solved else "stalled"


def _message(state: SolveState, status: str, proven: bool, relaxation: dict, stop_reason: str | None) -> str:
    known, points, settings = state.known, state.search.points, state.bracket.settings
    evidence, order = known.evidence or {}, relaxation["order"]
    if status == "optimal":
        claim = (
            "The value is the global optimum to within the gap: the bound is proven."
            if proven
            else "The value appears to be globally optimal, but the bound is unproven: it is numerical evidence, from "
            "a converged relaxation and a search beyond its range."
        )
        if points[0].is_excused:
            claim += (
                " The point meets the equalities only to the digits of a rounded fraction among their coefficients."
            )
        return claim + _of_other_points(len(points), settings.max_points)
    if status == "gap-remains":
        lies, is_ = ("lies", "is") if proven else ("appears to lie", "appears to be")
        where = (
            f"{lies} between the bound and the value"
            if points
            else f"{is_} no better than the bound, and no feasible point was found"
        )
        where += "" if proven else ", though the bound is unproven"
        if known.tree and known.tree.is_spent:
            return f"Branch and cut has used up its budget, and the optimum {where}; --branching on goes on to the end."
        if known.tree and known.tree.obstacle:
            return f"The optimum {where}. Branch and cut cannot close the gap, as {known.tree.obstacle}."
        if is_selective(relaxation):
            return f"The optimum {where}. --max-order 2 raises more cliques, while memory lasts and the gap narrows."
        higher = f"an order above {order} (--order or --max-order)"
        if any("sparsity" in reduction for reduction in relaxation["structure"]):
            return f"A sparse relaxation is solved, and the optimum {where}; try --structure symmetry, or {higher}."
        higher = higher if settings.branching == "on" else f"--branching on, or {higher}"
        return f"The relaxation is solved, and the optimum {where}; try {higher}, with a sparse --structure if need be."
    if status == "infeasible":
        hint = (
            " A coefficient looks like a fraction that was cut short, which may be the cause: write it as a quotient."
        )
        return "No point satisfies the constraints: a certificate proves it." + hint * bool(cut_share(state.problem))
    if status == "unbounded":
        return f"The objective is unbounded: {evidence['description']}."
    if status == "no-bound":
        advice = "raise the order, or bound the variables"
        return f"The relaxation of order {order} has no finite bound, as {evidence['description']}; {advice}."
    if status == "stopped":
        return stop_message(stop_reason, settings.checkpoint)
    advice = "bound or rescale the variables, or try another order"
    if points and not points[0].is_firm:
        return (
            "The best point meets the constraints only within the feasibility tolerance, and could not be refined, so "
            "the problem may be infeasible by a hair; loosen or rescale the constraints."
        )
    if known.falls:
        return (
            "The objective keeps falling along a valley, so it appears to be unbounded, though no curve was found "
            "that proves it; bound the variables."
        )
    if known.tree and known.tree.obstacle and not known.doubt:
        return f"No relaxation settles the problem, and branch and cut cannot, as {known.tree.obstacle}."
    if known.doubt:
        return f"The relaxation's bound is withheld, as {known.doubt}; {advice}."
    if settings.require_proof and (known.solved or state.bracket.estimate is not None):
        asker = "as --require-proof asks" if not state.search.model.is_bounded else "which a bounded set needs"
        asker = "which a quotient needs" if state.problem.lifting and state.problem.lifting.pole else asker
        asker = "which a matrix inequality needs" if state.problem.matrix_spans else asker
        return f"The relaxation is solved, but no bound could be proven, {asker}; {advice}."
    if known.solved:
        return f"The relaxation's value is not consistent with the best point at the accuracy reached; {advice}."
    hint = "" if points else ", and no feasible point was found, so the problem may be infeasible"
    return f"The relaxation could not be solved well enough to give a bound{hint}; {advice}."


def _of_other_points(count: int, most: int) -> str:
    if count > most:
        return f" Others exist: only the first {most} optimisers are listed."
    return f" {count} optimisers were found, and others may exist." if count > 1 else ""
