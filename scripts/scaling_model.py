"""Write the table of docs/scaling.md: a model, and no measurement, of large dense quartics on many ranks."""

import argparse
from math import comb, log2, sqrt
from pathlib import Path

import numpy as np
from measuring import tables as t
from measuring.runs import ROOT

from hpcpoly.sdp.costs import START_UP_BYTES, Shape
from hpcpoly.sdp.spectrum import few_pairs_pay

VARIABLES, RANKS = (200, 300, 400, 500), (16, 64, 256, 1024)
# Assumed for the network, as seen by one rank of a full node.
BYTES_PER_SECOND, SECONDS_PER_MESSAGE = 1e9, 2e-6
# Exchanges of rows in one step: ten products with A, and ten with its adjoint.
EXCHANGES = 20
# A projection through all eigenvectors, against one through a few.
ALL_PAIRS_COST = 1.6


def network_seconds(side: int, ranks: int) -> float:
    rows = EXCHANGES * 8 * side**2 / (2 * ranks)
    reflectors = 2 * 8 * side**2 / 2 * few_pairs_pay(side, ranks)
    reduction = 12 * side**2 * log2(ranks) / sqrt(ranks)
    messages = 6 * side * log2(ranks) + EXCHANGES * ranks
    return (rows + reflectors + reduction) / BYTES_PER_SECOND + messages * SECONDS_PER_MESSAGE


def line(variables: int, ranks: int) -> list[object]:
    side, rows = comb(variables + 2, 2), comb(variables + 4, 4)
    shape = Shape(np.array([float(side)]), rows, 0.0, rows, 4, False)
    sizes = [t.size(START_UP_BYTES + shape.bytes_per_rank(ranks, method)) for method in ("auto", "newton-cg")]
    work = shape.step_seconds(ranks) * (1 if few_pairs_pay(side, ranks) else ALL_PAIRS_COST)
    times = map(t.figure, (work, network_seconds(side, ranks)))
    return [variables, f"{side:,}", f"{rows - 1:.2g}", ranks, *sizes, *times, "too many rows" * (rows >= 2**31)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "scaling.md", metavar="FILE")
    header = ["n", "N", "m", "Ranks", "Memory per rank", "With `newton-cg`", "Work (s)", "Network (s)", "Refused"]
    table = t.table(header, [line(variables, ranks) for variables in VARIABLES for ranks in RANKS])
    t.publish(parser.parse_args().page, "model", table, t.provenance("scaling_model.py", []))


if __name__ == "__main__":
    main()
