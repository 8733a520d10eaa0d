"""One run of hpcpoly: `python -m measuring.ours TASK`, where TASK is a `Run` as JSON. Prints its record."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hpcpoly as hp
from hpcpoly import memory
from hpcpoly.parallel import launch
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.tuning import projections
from measuring.instances import assess, build, tiny_version
from measuring.meter import emit, forget_peak, short, start_up_bytes, unit_seconds

_WARM_UP_STEPS = 25


def measure(task: dict[str, Any], team: Team, folder: Path) -> dict[str, Any]:
    source, options = task["problem"], task["options"] | {"threads": task["threads"], "comm": team.comm}
    if "save" in task["extras"]:
        options["checkpoint"] = folder / "warm-up.h5"
    _warm_up(source, options, team, folder)
    if "save" in task["extras"]:
        options["checkpoint"] = folder / "run.h5"
    start_up, started = start_up_bytes(), time.perf_counter()
    problem = hp.read(source["file"]) if "file" in source else build(source, team)
    making = time.perf_counter() - started

    forget_peak()
    team.gather(None)
    started = time.perf_counter()
    result = hp.solve(problem, time_limit=task["limit"], branching="off", **options)
    seconds = team.max(time.perf_counter() - started)
    peak = memory.peak_bytes()
    record = _summary(result) | {
        "seconds": short(seconds),
        "instance_seconds": short(making),
        "memory": int(team.max(peak - start_up)),
        "peak": int(team.max(peak)),
    }
    record |= assess(source, result)
    if "save" in task["extras"]:
        # The result's own clock stops just before the last save.
        record |= {"save_seconds": short(seconds - result.seconds), "save_bytes": options["checkpoint"].stat().st_size}
    del problem, result
    if "estimate" in task["extras"] and team.rank == 0:
        record["estimate"] = hp.estimate(build(source), team.size, **task["options"]).memory_per_rank
    if "unit" in task["extras"] and team.rank == 0 and record["N"]:
        record |= unit_seconds(record["N"])
    return record


@contextmanager
def _small_blocks_as_large() -> Iterator[None]:
    """Tiny solves then load the kernels of large ones."""
    least = projections.LEAST_FILTERED, projections.LEAST_TRACKED
    projections.LEAST_FILTERED = projections.LEAST_TRACKED = 100
    try:
        yield
    finally:
        projections.LEAST_FILTERED, projections.LEAST_TRACKED = least


@_small_blocks_as_large()
def _warm_up(source: dict[str, Any], options: dict[str, Any], team: Team, folder: Path) -> None:
    if "file" in source:
        x, b = hp.variables("x", 2, lower=0, upper=1), hp.variables("b", 2, domain="binary")
        problems = [hp.Problem(x[0] ** 2 - x @ b - x[0] * x[1], [x @ x + b.sum() <= 2])]
        hp.export(problems[0], folder / "warm-up.dat-s")
        problems.append(hp.read(folder / "warm-up.dat-s"))
    else:
        problems = [build(tiny_version(source))]
    for problem in problems:
        for method in dict.fromkeys((options.get("method", "auto"), "newton-cg")):
            steps = min(options.get("max_iterations", _WARM_UP_STEPS), _WARM_UP_STEPS)
            hp.solve(problem, **options | {"method": method, "max_iterations": steps, "comm": None, "branching": "off"})
    if team.size > 1:
        # Few steps, because ranks that take turns on a core are slow.
        together = {"method": "newton-cg", "max_iterations": 2}
        hp.solve(build(tiny_version(source, team.size), team), **options | together)


def _summary(result: hp.Result) -> dict[str, Any]:
    relaxation = result.relaxation
    residuals = (relaxation["primal_residual"], relaxation["dual_residual"])
    return {
        "status": result.status,
        "method": result.method,
        "value": result.value,
        "bound": result.bound,
        "proven": result.bound_proven,
        "gap": short(result.gap),
        "optimisers": len(result.points),
        "order": relaxation["order"],
        "structure": relaxation["structure"] or None,
        "N": max(relaxation["blocks"], default=None),
        "blocks": len(relaxation["blocks"]),
        "m": relaxation["rows"] or None,
        "relaxation_value": relaxation["value"],
        "errsdp": short(relaxation["errsdp"]),
        "residual": None if None in residuals else short(max(residuals)),
        "side": (result.evidence or {}).get("side"),
        "eigendecompositions": result.counts["eigendecompositions"],
        "timings": {name: round(seconds, 2) for name, seconds in result.timings.items() if seconds >= 0.05} or None,
    }


def main() -> None:
    task = json.loads(sys.argv[1])
    team = team_for(launch.join(launch.detect() if task["ranks"] > 1 else None))
    with tempfile.TemporaryDirectory() as folder:
        try:
            record = measure(task, team, Path(team.broadcast(folder)))
        except hp.InputError as error:
            path = task["problem"].get("file")
            record = {"status": "refused", "error": str(error).replace(path, Path(path).name) if path else str(error)}
    if team.rank == 0:
        emit(record)


if __name__ == "__main__":
    main()
