"""Write docs/benchmarks/scaling.md: a model of large dense quartics on many ranks, and counted messages."""

import argparse
import json
import subprocess
import sys
from math import comb, log2
from pathlib import Path

import numpy as np
from measuring import tables as t
from measuring.runs import ROOT

from hpcpoly.parallel.grid import grid_shape
from hpcpoly.sdp.costs import START_UP_BYTES, Shape

VARIABLES, RANKS = (200, 300, 400, 500), (16, 64, 256, 1024)
COUNTED_VARIABLES, COUNTED_RANKS = 60, (4, 9, 16)
# Assumed for the network, as seen by one rank of a full node.
BYTES_PER_SECOND, SECONDS_PER_MESSAGE = 1e9, 2e-6
# In one step: squares, moves between columns and tiles, products with A or its adjoint, and Lanczos steps.
SQUARES, MOVES, EXCHANGES, LANCZOS_STEPS = 3, 2, 20, 50


def modelled_bytes(variables: int, ranks: int) -> dict[str, float]:
    """What the busiest rank receives, at most."""
    side, (height, width) = comb(variables + 2, 2), grid_shape(ranks)
    entries = side**2 / (2 * ranks)
    panels = side**2 * ((width - 1) + (height - 1)) / ranks
    # The columns that start with one variable feed its rows, and at most two such groups are split with other ranks.
    foreign = min(entries, 2 * comb(variables + 3, 3))
    return {"rows": 8 * foreign, "tiles": 4 * entries, "square": 4 * (panels + 2 * entries)}


def network_seconds(variables: int, ranks: int) -> float:
    side, sent = comb(variables + 2, 2), modelled_bytes(variables, ranks)
    volume = SQUARES * sent["square"] + MOVES * sent["tiles"] + EXCHANGES * sent["rows"]
    volume += LANCZOS_STEPS * 3 * 8 * side * log2(ranks)
    messages = (SQUARES + MOVES) * ranks + (3 * LANCZOS_STEPS + SQUARES * side / 100) * log2(ranks)
    return volume / BYTES_PER_SECOND + messages * SECONDS_PER_MESSAGE


def model_line(variables: int, ranks: int) -> list[object]:
    side, rows = comb(variables + 2, 2), comb(variables + 4, 4)
    shape = Shape(np.array([float(side)]), rows, 0.0, rows, 4, False)
    sizes = [t.size(START_UP_BYTES + shape.bytes_per_rank(ranks, method)) for method in ("auto", "newton-cg")]
    times = map(t.figure, (shape.usual_step_seconds(ranks, "auto"), network_seconds(variables, ranks)))
    return [variables, f"{side:,}", f"{rows - 1:.2g}" + " †" * (rows >= 2**31), ranks, *sizes, *times]


def counted_line(ranks: int) -> list[object]:
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "measuring.messages", str(COUNTED_VARIABLES)]
    record = json.loads(subprocess.run(command, cwd=ROOT / "scripts", stdout=subprocess.PIPE, check=True).stdout)
    modelled, unit = modelled_bytes(COUNTED_VARIABLES, ranks), record["N"] ** 2
    return [ranks, record["grid"], *(f"{record[key] / unit:.3f} ({modelled[key] / unit:.3f})" for key in modelled)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "benchmarks" / "scaling.md", metavar="FILE")
    parser.add_argument("--count", action="store_true", help="also count messages, on up to 16 ranks of this machine")
    arguments = parser.parse_args()
    header = [
        "Variables",
        "Block, N",
        "Rows, m",
        "Ranks",
        "Memory per rank",
        "With `newton-cg`",
        "Work (s)",
        "Network (s)",
    ]
    table = t.table(header, [model_line(variables, ranks) for variables in VARIABLES for ranks in RANKS])
    t.publish(arguments.page, "model", table, t.provenance("scaling_model.py", []))
    if arguments.count:
        header = ["Ranks", "Grid", "A product with A", "Columns to tiles", "A square"]
        table = t.table(header, [counted_line(ranks) for ranks in COUNTED_RANKS])
        t.publish(arguments.page, "messages", table, t.provenance("scaling_model.py --count", []))


if __name__ == "__main__":
    main()
