"""A job's work as the keys and arrays of a checkpoint, and back. The keys are fixed by the format."""

import hashlib
from dataclasses import asdict
from functools import cache
from itertools import dropwhile
from typing import Any

import numpy as np

from hpcpoly.bounding import Aim, BuiltRelaxation, Ending, Hierarchy, Source, build
from hpcpoly.bounding.driver import Position, Scaled, SolverState, Stage
from hpcpoly.bounding.result import UnprovenBound
from hpcpoly.moments import Moments
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.reformulate.known_point import Cutoff, Recentring
from hpcpoly.reformulate.reformulation import Chain, Reformulation
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.planning import RelaxationSpec
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.iterate import RESCUE_GRACE
from hpcpoly.search.search import Search
from hpcpoly.settings import Structure
from hpcpoly.solving import resuming
from hpcpoly.solving.route import PLANNING, Route, Task
from hpcpoly.solving.state import Knowledge, SolveState, TreeReport, Verdict
from hpcpoly.storage.certificate import certificate_arrays, certificate_from
from hpcpoly.storage.iterate import iterate_from, iterate_record
from hpcpoly.storage.store import Stored
from hpcpoly.tuning import routes as tuning

Snapshot = tuple[dict[str, Any], dict[str, Any]]
# Stands for infinity, which JSON lacks.
_HUGE = 1e300
_ROUTE_KEYS = ("planned_order", "tried_order", "ahead_from", "began", "budget", "concluded", "follows_rounds")
_RECORD_KEYS = ("proven", "vetted", "searched_at", "doubt", "falls", "solved", "evidence")


def snapshot(state: SolveState, route: Route, built: BuiltRelaxation | None) -> Snapshot:
    known = state.known
    record = {key: getattr(known, key) for key in _RECORD_KEYS} | {
        "unproven": state.bracket.unproven,
        "ceiling": None if known.ceiling == np.inf else max(known.ceiling, -_HUGE),
        "verdict": known.verdict,
        "effort": state.search.effort,
        "climbed_seconds": route.climbed,
        "recentrings": route.recentrings,
        "imprecise_rungs": route.imprecise,
        "trusts_start": state.search.trusts_start,
    }
    meta: dict[str, Any] = {"record": record, "framing": {"origin": None, "cutoff": None} | route.chain.record()}
    meta |= {name: asdict(part) if (part := getattr(known, name)) else None for name in ("latest", "best", "tree")}
    arrays = {"search/points": np.array([point.x for point in state.search.points], dtype=float)}
    arrays |= certificate_arrays(known.certificate) | (known.moments.arrays() if known.moments else {})
    arrays |= {"search/support": known.pending.support} if known.pending else {}
    if route.task:
        meta["route"] = {key: min(getattr(route, key), _HUGE) for key in _ROUTE_KEYS}
        tasks = [_task_record(task) for task in (route.task, *route.queue)]
        meta["route"] |= {"work": route.control.work, "ending": route.ending, "tasks": tasks}
    if route.task and built and built.state and built.planned is route.task.relaxation:
        solver, more = solver_snapshot(built.state)
        meta["attempt"] = solver | {"plan": _digest(built.equations.plan), "faces": built.faces}
        arrays |= more | {"state/sizes": built.state.scaled.sizes}
    return meta, arrays


def _task_record(task: Task) -> dict[str, Any]:
    return asdict(task.relaxation.spec) | {"aim": task.aim}


def chain_from(meta: dict[str, Any]) -> Chain:
    origin, cutoff = meta["framing"]["origin"], meta["framing"]["cutoff"]
    links: list[Reformulation] = [] if origin is None else [Recentring(tuple(origin))]
    return Chain(tuple(links if cutoff is None else [*links, Cutoff(cutoff)]))


def state_from(
    meta: dict[str, Any], stored: Stored, problem: WrittenProblem, search: Search, control: Control
) -> SolveState:
    record, unproven = meta["record"], meta["record"]["unproven"]
    pending, ceiling = None, record.get("ceiling")
    if unproven is not None and ("search/support" in stored or unproven != record.get("vetted")):
        unknown = np.full(len(problem.names), tuning.UNKNOWN_SUPPORT)
        pending = UnprovenBound(unproven, stored.array("search/support") if "search/support" in stored else unknown)
    latest, best = (meta[name] and Source(**meta[name]) for name in ("latest", "best"))
    known = Knowledge(
        **{key: record[key] for key in _RECORD_KEYS if key in record},
        certificate=certificate_from(stored, control.team),
        tree=TreeReport(**meta["tree"]) if meta.get("tree") else None,
        pending=pending,
        ceiling=np.inf if ceiling is None else ceiling,
        verdict=record["verdict"] and Verdict(record["verdict"]),
        latest=latest,
        best=best,
        moments=Moments.from_stored(stored),
    )
    # The search starts again after a doubtful proof too, as the points below that bound were discarded.
    doubtful = resuming.has_doubtful_proof(stored)
    search.effort = -1 if doubtful or resuming.asks_for_other_points(control.settings, stored) else record["effort"]
    search.trusts_start = record.get("trusts_start", False) and record["effort"] == search.effort
    state = SolveState(problem, search, control, Knowledge(latest=latest) if doubtful else known)
    search.take_back(stored.array("search/points"))
    return state


def take_up_route(meta: dict[str, Any], stored: Stored, route: Route, state: SolveState) -> BuiltRelaxation | None:
    """Returns the relaxation in hand, with its iterate."""
    control, record, higher = route.control, meta["record"], resuming.raises_order(route.control.settings, stored)
    route.climbed, route.recentrings = record["climbed_seconds"], record.get("recentrings", 0)
    route.imprecise = 0 if higher else record["imprecise_rungs"]
    if not {"route", "reached", "rung"} & set(meta):
        return None
    with control.stoppable(PLANNING, RESCUE_GRACE):
        # Under a control of its own, since a pause would leave room for steps that are not being taken yet.
        hierarchy = Hierarchy(route.hierarchy.model, Control(control.settings, control.team))
        saved = meta["route"] if "route" in meta else _migrated_route(meta, hierarchy, state)
        plan = cache(hierarchy.plan)
        task, *route.queue = (Task(plan(_spec(entry)), Aim(entry["aim"])) for entry in saved["tasks"])
        route.hierarchy.fitting([task.relaxation])
        for later in route.queue:
            route.hierarchy.fits(later.relaxation)  # settled now, while no relaxation takes up memory
        built = build(task.relaxation, control) if "attempt" in meta else None
    vars(route).update({key: saved[key] for key in _ROUTE_KEYS if key in saved}, task=task)
    control.work, route.ending = saved["work"], saved["ending"] and Ending(saved["ending"])
    cut_short = route.ending is Ending.UNFINISHED and higher
    if cut_short or (route.ending and not resuming.asks_the_same_of_a_relaxation(control.settings, stored)):
        route.ending, route.concluded = None, False
    if higher or "budget" not in saved or route.ending != saved["ending"]:
        route.began, route.budget = control.work, route.allowance(task.relaxation.spec.order, state)
    # If another release chose other bases, only the points and bounds carry over.
    if built and meta["attempt"]["plan"] == _digest(built.equations.plan):
        scaled = ScaledRelaxation(built.equations, stored.array("state/sizes"), stored.array("state/factors"))
        built.state, built.faces = solver_state_from(meta["attempt"], stored, scaled, control), meta["attempt"]["faces"]
        if built.state.position.stage is Stage.INTERIOR_POINT and not route.ending:
            resuming.check_room_for_interior_point(built.shape, control)
    return built


def _spec(entry: dict[str, Any]) -> RelaxationSpec:
    """A file that does not speak of forced squares has its iterate on bases that keep them."""
    structure, splits_squares = Structure(entry["structure"]), entry.get("splits_squares", False)
    unboxed, slack_matrices = tuple(entry["unboxed"]), tuple(entry.get("slack_matrices", ()))
    return RelaxationSpec(entry["order"], structure, entry["most_pairs"], unboxed, splits_squares, slack_matrices)


def _migrated_route(meta: dict[str, Any], hierarchy: Hierarchy, state: SolveState) -> dict[str, Any]:
    """For a file that names only the relaxation in hand. The tighter ones of its order follow it."""
    own = meta.get("reached") or dict(zip(("order", "structure"), meta["rung"], strict=True))
    tasks = [_task_record(Task(choice, Aim.BOTH)) for choice in hierarchy.choices(own["order"])]
    tasks = list(dropwhile(lambda task: task["structure"] != own["structure"], tasks)) or tasks[-1:] * 2
    tasks[0] = tasks[0] | own | {"unboxed": own.get("unboxed") or (), "splits_squares": False}
    if own["structure"] == "unboxed":
        far = tasks[0]["unboxed"] or hierarchy.far_bounds(state.search.points[0].u)
        tasks = [tasks[0] | {"structure": Structure.SYMMETRY, "unboxed": far}]
    ending, order = Ending.GAP if meta.get("concluded") else None, own["order"]
    return {"tasks": tasks, "planned_order": order, "tried_order": order, "work": 0.0, "ending": ending}


def solver_snapshot(state: SolverState[Any]) -> Snapshot:
    meta, arrays = iterate_record(state.iterate, state.scaled.sdp)
    return meta | {"position": asdict(state.position)}, arrays


def solver_state_from(meta: dict[str, Any], stored: Stored, scaled: Scaled, control: Control) -> SolverState[Scaled]:
    position = Position(**meta["position"] | {"stage": Stage(meta["position"]["stage"])})
    state = SolverState(scaled, iterate_from(meta, stored, scaled.sdp), position)
    if control.settings.method not in ("auto", position.stage) and position.stage is not Stage.BOUNDARY_POINT:
        state.enter(Stage.BOUNDARY_POINT, control.counts)
    return state


def _digest(plan: Plan) -> str:
    parts = (plan.monomials, plan.multipliers, plan.block_offsets, plan.goal.multipliers.coefficients)
    return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()
