"""Time an SOS program beside SCS and Clarabel on its SDP: a region of attraction for a dense cubic system.

It writes the table of docs/benchmarks/sos-programs.md. The exit code is 1 unless every answer is proven and verified.
"""

import argparse
import json
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
from measuring import tables as t
from measuring.others import FORMS, MEMORY_CAP, SOLVERS, Conic
from measuring.runs import machine
from scipy import linalg, sparse

import hpcpoly as hp
from hpcpoly.arrays import Floats
from hpcpoly.modelling.program import program_of
from hpcpoly.parallel.team import Team
from hpcpoly.programs.form import Form
from hpcpoly.programs.planning import ProgramHierarchy
from hpcpoly.programs.posing import Posed
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.assembly import whole_problem
from hpcpoly.sdp.control import Control
from hpcpoly.settings import Settings

HEADER = ["States", "Block", "Rows", "hpcpoly (s)", "Verify (s)", "SCS (s)", "Clarabel (s)", "Times faster"]
PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks" / "sos-programs.md"
System = tuple[Floats, Floats, Floats]


def dense_cubic_system(n: int, seed: int) -> System:
    """x′ = A·x + C·(all monomials of degree 2 and 3). Returns A, the monomials' exponents, and C."""
    random = np.random.default_rng(seed)
    linear = 0.5 * random.standard_normal((n, n)) / np.sqrt(n) - np.eye(n)
    terms = [term for degree in (2, 3) for term in combinations_with_replacement(range(n), degree)]
    exponents = np.array([np.bincount(term, minlength=n) for term in terms])
    return linear, exponents, random.standard_normal((n, len(terms))) / np.sqrt(n) ** (exponents.sum(axis=1) - 1)


def region_of_attraction(linear: Floats, exponents: Floats, coefficients: Floats) -> tuple[list[Any], Any]:
    """The constraints and the level. V′ vanishes nowhere in V < level but at the origin."""
    x, (level, multiplier) = hp.variables("x", len(linear)), hp.unknowns("level multiplier")
    field = linear @ x + hp.array([hp.Polynomial.from_exponents(exponents, row, x) for row in coefficients])
    v = x @ linalg.solve_continuous_lyapunov(linear.T, -np.eye(len(linear))) @ x
    return [hp.nonnegative((x @ x) * (v - level) - multiplier * (v.gradient(x) @ field))], level


def ours(system: System) -> dict[str, Any]:
    started = time.perf_counter()
    constraints, level = region_of_attraction(*system)
    found = hp.sos_program(constraints, maximize=level)
    record = found.relaxation | {"seconds": time.perf_counter() - started, "value": found.value}
    with tempfile.TemporaryDirectory() as folder:
        hp.sos_program(constraints, maximize=level, output=(path := Path(folder, "answer.h5")))
        started = time.perf_counter()
        return record | {"verified": found.proven and bool(hp.verify(path)), "verify": time.perf_counter() - started}


def conic_form(system: System, solver: str, form: str) -> Conic:
    """Our own SDP, after pruning and before scaling."""
    posed = Posed(Form(program_of(*region_of_attraction(*system), "max", None)), uses_symmetry=True)
    hierarchy = ProgramHierarchy(posed, Control(Settings(), Team()))
    plan = hierarchy.choices(hierarchy.lowest)[-1].plan
    assert plan is not None
    sdp, (order,) = Relaxation(plan, Team()).sdp.scaled(np.ones(len(plan.monomials))), plan.sizes.tolist()
    matrix, b, cost = whole_problem(sdp)
    b, cost, (columns, rows) = b * sdp.b_unit, cost * sdp.cost_unit, np.triu_indices(order)
    # SCS lists the lower triangle by columns, as we do, and Clarabel by rows.
    places = np.append(
        np.arange(plan.free), plan.free + np.lexsort((rows, columns) if solver == "scs" else (columns, rows))
    )
    matrix, cost = matrix[:, places], cost[places]
    if form == "moments":
        return Conic(sparse.csc_matrix(matrix.T), cost, -b, plan.free, 0, [order], 1.0)
    stacked = sparse.csc_matrix(sparse.vstack([matrix, -sparse.eye(len(cost)).tocsr()[plan.free :]]))
    return Conic(stacked, np.append(b, np.zeros(len(rows))), cost, len(b), 0, [order], -1.0)


def other_in_this_process(solver: str, form: str, n: int, seed: int, limit: float) -> None:
    SOLVERS[solver](conic_form(dense_cubic_system(3, 0), solver, form))
    conic = conic_form(dense_cubic_system(n, seed), solver, form)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    # The alarm's default action ends the process, also in the middle of a factorisation.
    signal.setitimer(signal.ITIMER_REAL, limit)
    started = time.perf_counter()
    status, value = SOLVERS[solver](conic)
    print(json.dumps({"seconds": time.perf_counter() - started, "status": status, "value": value}))


def other(solver: str, n: int, seed: int, value: float, limit: float) -> float | None:
    """The seconds of the faster form that reaches our value. The second form gets no longer than the first took."""
    best = None
    for form in reversed(FORMS):
        task = json.dumps([solver, form, n, seed, best or limit])
        run = subprocess.run([sys.executable, __file__, "--other", task], capture_output=True, text=True, check=False)
        if run.returncode == 0 and abs((record := json.loads(run.stdout))["value"] - value) < 1e-4 * max(1, abs(value)):
            best = min(record["seconds"], best or limit)
    return best


def measured(n: int, seeds: int, limit: float) -> tuple[bool, list[object]]:
    """Whether all are proven and verified, and the table's row."""
    records, others = [ours(dense_cubic_system(n, seed)) for seed in range(seeds)], dict[str, list[float]]()
    for solver in SOLVERS:
        others[solver] = []
        for seed, record in enumerate(records):
            if (seconds := other(solver, n, seed, record["value"], limit)) is None:
                break
            others[solver].append(seconds)
    finished = [times for times in others.values() if len(times) == seeds]
    ratios = [min(times) / record["seconds"] for record, *times in zip(records, *finished, strict=True) if times]
    cells = [t.figure(statistics.median(times)) if times in finished else "no answer" for times in others.values()]
    speed = f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})" if ratios else ""
    own = [t.figure(t.median(records, key)) for key in ("seconds", "verify")]
    return all(record["verified"] for record in records), [
        n,
        records[0]["blocks"][0],
        f"{records[0]['rows']:,}",
        *own,
        *cells,
        speed,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, nargs="+", default=[10, 20, 30])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for SCS or Clarabel")
    parser.add_argument("--page", type=Path, default=PAGE)
    parser.add_argument("--other", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.other:
        other_in_this_process(*options.other)
        return 0
    for n in (6, 14):  # loads the compiled kernels of both solvers
        ours(dense_cubic_system(n, 0))
    runs = [measured(n, options.seeds, options.limit) for n in options.states]
    table = t.table(HEADER, (row for _, row in runs))
    provenance = t.provenance("benchmark_programs.py", [{"machine": machine(), "jobs": 1}])
    t.publish(options.page, "attraction", table, provenance)
    print(table)
    return 0 if all(is_proven for is_proven, _ in runs) else 1


if __name__ == "__main__":
    sys.exit(main())
