"""What a second rank gains on a tree, and what `--branching auto` costs the problems that relaxations settle.

Writes the last two tables of docs/benchmarks/branching.md.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import varied
from measuring.runs import ROOT, environment, machine
from measuring.tables import figure, publish, table

import hpcpoly as hp

PAGE = ROOT / "docs" / "benchmarks" / "branching.md"
SEEDS = 1, 2, 3


def knapsack(seed: int, items: int = 34) -> hp.Problem:
    """Five rows whose weights follow the values, and one cubic term."""
    random = np.random.default_rng(seed)
    weights = random.integers(100, 1000, (5, items))
    values, x = weights.sum(axis=0) // 5 + random.integers(0, 120, items), hp.variables("x", items, domain="binary")
    return hp.Problem(values @ x + 50 * x[0] * x[1] * x[2], [weights @ x <= weights.sum(axis=1) // 2], "max")


def on_ranks(path: Path, ranks: int) -> tuple[int, float]:
    """The nodes, and the whole job's seconds."""
    solve = ["hpcpoly", "solve", str(path), "--branching", "on", "--threads", "1", "--json", "--quiet"]
    command, started = ["mpiexec", "-n", str(ranks), sys.executable, "-m", *solve], time.perf_counter()
    answer = json.loads(subprocess.run(command, env=environment(1), capture_output=True, check=True).stdout)
    assert answer["status"] == "optimal" and answer["bound_proven"], answer
    return answer["tree"]["nodes"], time.perf_counter() - started


def ranks_table() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        knapsack(0, 16).write(path := Path(folder, "problem.pop"))
        on_ranks(path, 2)
        for seed in SEEDS:
            knapsack(seed).write(path)
            (nodes, seconds), (shared_nodes, shared_seconds) = on_ranks(path, 1), on_ranks(path, 2)
            figures = nodes, seconds, shared_nodes, shared_seconds, seconds / shared_seconds
            rows.append([f"knapsack, seed {seed}", *map(figure, figures)])
    return table(["Problem", "Nodes, 1 rank", "Seconds", "Nodes, 2 ranks", "Seconds", "Times faster"], rows)


def processor_seconds(name: str, branching: str) -> tuple[float, hp.Result]:
    problem, started = varied.PROBLEMS[name](seed=0), time.process_time()
    result = hp.solve(problem, branching=branching, threads=1, time_limit=30)
    return time.process_time() - started, result


def auto_table() -> str:
    """Only the problems on which a tree was given a turn get a row."""
    rows, ratios = [], []
    for name in varied.PROBLEMS:
        processor_seconds(name, "auto")
        (without, _), (seconds, result) = processor_seconds(name, "off"), processor_seconds(name, "auto")
        ratios.append(seconds / without)
        if any(step.nodes is not None for step in result.history):
            answer = result.status + " (unproven)" * (not result.bound_proven)
            rows.append([name, answer, result.method, *map(figure, (without, seconds, ratios[-1]))])
    summary = (
        f"No tree got a turn on the other {len(ratios) - len(rows)}. Over all {len(ratios)}, the geometric mean of "
        f"the ratio is {statistics.geometric_mean(ratios):.2f}."
    )
    return (
        table(["Problem", "Default", "Method", "Seconds, `off`", "Seconds, `auto`", "Ratio"], rows) + f"\n\n{summary}"
    )


def main() -> None:
    source = f"Command: `scripts/run python scripts/benchmark_trees.py`. Hardware: {machine()}."
    for name, measure in (("auto", auto_table), ("ranks", ranks_table)):
        if name in (sys.argv[1:] or [name]):
            print(text := measure(), flush=True)
            publish(PAGE, name, text, source)


if __name__ == "__main__":
    main()
