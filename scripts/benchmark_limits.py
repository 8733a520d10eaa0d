"""Time whole commands that have a short `--time-limit`, and write that table of docs/benchmarks/relaxations.md."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring.runs import machine
from measuring.tables import digits, figure, provenance, publish, size, table

import hpcpoly as hp

PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks" / "relaxations.md"


def discs(n: int) -> hp.Problem:
    v = hp.variables("v", n)
    return hp.Problem(v.sum(), [v[:-1] ** 2 + v[1:] ** 2 <= 1])


def binary_chain(n: int) -> hp.Problem:
    v = hp.variables("v", n, domain="binary")
    return hp.Problem((v[1:] * v[:-1]).sum() - v.sum())


def budget(n: int) -> hp.Problem:
    v = hp.variables("v", n, lower=0, upper=1)
    return hp.Problem(-(v**2).sum(), [v.sum() == 3])


SIZES = {discs: 1000, binary_chain: 10_000, budget: 3000}
HEADER = ("Problem", "Variables", "Status", "Value", "Bound", "Seconds", "Processor seconds", "Peak memory")


def timed(path: Path, *options: str) -> tuple[dict, float, float]:
    """The command's answer, its seconds from start to exit, and its processor seconds."""
    command = [sys.executable, "-m", "hpcpoly", "solve", str(path), "--json", "--quiet", *options]
    started, before = time.perf_counter(), os.times()
    finished = subprocess.run(command, capture_output=True, text=True)
    seconds, after = time.perf_counter() - started, os.times()
    if finished.returncode not in (0, 2, 3, 75):
        raise SystemExit(finished.stderr)
    answer = {"status": "refused"} if finished.returncode == 2 else json.loads(finished.stdout)
    return answer, seconds, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", default="2", help="the time limit")
    parser.add_argument("--repeats", type=int, default=3, help="the slowest is reported")
    parser.add_argument("--page", type=Path, default=PAGE)
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.h5")
        for model, least in SIZES.items():
            for n in (least, 10 * least):
                model(n).write(path)
                # The first run compiles any kernels that are missing.
                runs = [timed(path, "--time-limit", arguments.limit) for _ in range(1 + arguments.repeats)]
                answer, seconds, processor = max(runs[1:], key=lambda run: run[1])
                known = (digits(answer.get(name)) for name in ("value", "bound"))
                peak = size(max(answer.get("peak_memory", [0])) or None)
                rows.append(
                    (model.__name__, f"{n:,}", answer["status"], *known, figure(seconds), figure(processor), peak)
                )
                print(*rows[-1], flush=True)
    command = f"benchmark_limits.py --limit {arguments.limit}"
    publish(arguments.page, "limits", table(HEADER, rows), provenance(command, [{"machine": machine(), "jobs": 1}]))


if __name__ == "__main__":
    main()
