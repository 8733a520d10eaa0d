"""One run of SCS or Clarabel on our own relaxation: `python -m measuring.others TASK`. Prints its record."""

import json
import resource
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from hpcpoly import memory
from hpcpoly.arrays import Floats
from hpcpoly.bounding import Hierarchy
from hpcpoly.parallel.team import Team
from hpcpoly.presolve.presolve import presolve
from hpcpoly.relax.export import as_sdp_data
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.data import SdpData
from hpcpoly.settings import Settings
from measuring.instances import build, tiny_version
from measuring.meter import emit, forget_peak, short, start_up_bytes

TOLERANCE = 1e-6
MEMORY_CAP = 8 << 30
# Clarabel looks at its time limit only between steps, whose cost grows as N⁶.
LARGEST_PILOT_BLOCK = {"scs": 160, "clarabel": 30}
FORMS = ("moments", "squares")


@dataclass(frozen=True)
class Conic:
    """Minimise cᵀx where b − Ax is in a product of zeros, nonnegative numbers and semidefinite blocks."""

    a: sparse.csc_matrix
    b: Floats
    c: Floats
    zeros: int
    scalars: int
    blocks: list[int]
    sign: float  # the SDP's value is this times the minimum


def conic_form(data: SdpData, solver: str, form: str) -> Conic:
    """The unknowns are SDPA's x in the form "moments", and its Y in the form "squares"."""
    sizes = data.sizes
    lengths = np.where(sizes < 0, -sizes, sizes * (sizes + 1) // 2)
    scalars_first = np.argsort(sizes > 0, kind="stable")
    starts = np.empty_like(lengths)
    starts[scalars_first] = np.cumsum(lengths[scalars_first]) - lengths[scalars_first]
    i, j, size = data.rows.astype(np.int64), data.columns.astype(np.int64), sizes[data.blocks]
    # SCS lists the lower triangle by columns, and Clarabel by rows.
    within = j * size - j * (j + 1) // 2 + i if solver == "scs" else i * (i + 1) // 2 + j
    places, length = starts[data.blocks] + np.where(size < 0, i, within), int(lengths.sum())
    values = data.values * np.where(i == j, 1, np.sqrt(2))
    matrices = sparse.csc_matrix((values, (places, data.matrices)), (length, len(data.c) + 1))
    constant, linear = matrices[:, 0].toarray().ravel(), matrices[:, 1:]
    cone = (int(-sizes[sizes < 0].sum()), sizes[sizes > 0].tolist())
    if form == "moments":
        return Conic(-linear, -constant, data.c, 0, *cone, 1.0)
    stacked = sparse.vstack([linear.T, -sparse.identity(length)], format="csc")
    return Conic(stacked, np.append(data.c, np.zeros(length)), -constant, len(data.c), *cone, -1.0)


def solve_scs(conic: Conic, seconds: float = 0.0) -> tuple[str, float]:
    import scs

    cone = {"z": conic.zeros, "l": conic.scalars, "s": conic.blocks}
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iters": 10**8, "time_limit_secs": seconds}
    info = scs.solve({"A": conic.a, "b": conic.b, "c": conic.c}, cone, verbose=False, **settings)["info"]
    return info["status"], conic.sign * info["pobj"]


def solve_clarabel(conic: Conic, seconds: float = 0.0) -> tuple[str, float]:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, seconds or np.inf
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    cones = [clarabel.ZeroConeT(conic.zeros), clarabel.NonnegativeConeT(conic.scalars)]
    cones += map(clarabel.PSDTriangleConeT, conic.blocks)
    nothing = sparse.csc_matrix((len(conic.c), len(conic.c)))
    solution = clarabel.DefaultSolver(nothing, conic.c, conic.a, conic.b, cones, settings).solve()
    return str(solution.status).lower(), conic.sign * solution.obj_val


SOLVERS: dict[str, Callable[..., tuple[str, float]]] = {"scs": solve_scs, "clarabel": solve_clarabel}


def exported(source: dict[str, Any], ours: dict[str, Any] | None = None) -> tuple[SdpData, bool]:
    """The relaxation with the order and blocks in our record, and whether there is one; else the first."""
    team, settings = Team(), Settings(order=ours and ours["order"])
    hierarchy = Hierarchy(presolve(build(source).written, team, True), Control(settings, team))
    plans = [choice.plan for choice in hierarchy.first() if choice.plan]
    same = [plan for plan in plans if ours and (len(plan.sizes), plan.sizes.max()) == (ours["blocks"], ours["N"])]
    return as_sdp_data(Relaxation((same or plans)[0], team)), bool(same)


def pilot_of(source: dict[str, Any], solver: str) -> SdpData:
    small = tiny_version(source)
    while (data := exported(small)[0]).sizes.max() > LARGEST_PILOT_BLOCK[solver] and small["n"] > 2:
        small["n"] -= 1
    return data


def faster_form(solver: str, pilot: SdpData) -> str:
    """By a trial of both, which is also the warm-up."""

    def outcome(form: str) -> tuple[bool, float]:
        conic, started = conic_form(pilot, solver, form), time.perf_counter()
        status, _ = SOLVERS[solver](conic, 1.5)
        return status != "solved", time.perf_counter() - started

    SOLVERS[solver](conic_form(pilot, solver, FORMS[0]), 1e-3)
    return min(FORMS, key=outcome)


def main() -> None:
    task = json.loads(sys.argv[1])
    solver = task["solver"]
    form = faster_form(solver, pilot_of(task["problem"], solver))
    start_up = start_up_bytes()
    data, same = exported(task["problem"], task["relaxation"])
    conic = conic_form(data, solver, form)
    record = {"version": version(solver), "form": form, "same_relaxation": same, "m": len(data.c)}
    del data
    emit(record)

    forget_peak()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    # The alarm's default action ends the process, also in the middle of a factorisation.
    signal.setitimer(signal.ITIMER_REAL, task["limit"])
    started = time.perf_counter()
    status, value = SOLVERS[solver](conic)
    seconds = time.perf_counter() - started
    signal.setitimer(signal.ITIMER_REAL, 0)
    figures = {"seconds": short(seconds), "memory": memory.peak_bytes() - start_up}
    emit(record | figures | {"status": status, "value": value if np.isfinite(value) else None})


if __name__ == "__main__":
    main()
