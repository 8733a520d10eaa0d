"""Draw time against n for the random quartic, from what benchmark.py and paper.py recorded."""

import argparse
import re
from collections import defaultdict
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure
from measuring.published import ROWS
from measuring.runs import ROOT, Record, read_records

# The rest of a run's key, for each line of the chart. One thread throughout.
LINES = {
    "SCS": (r"scs", "#d55e00"),
    "hpcpoly, Newton-CG": (r"newton-cg seed=\d+", "#56a0d3"),
    "hpcpoly, default": (r"(auto|default) seed=\d+", "#00427a"),
}
TICKS = {0.01: "0.01 s", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h", 10800: "3 h"}


def times_by_size(records: list[Record], pattern: str, statuses: tuple[str, ...]) -> dict[int, float]:
    times = defaultdict(list)
    for record in records:
        match = re.fullmatch(rf"4\.2 n=(\d+) degree=4 {pattern}", record["key"])
        if match and record["status"] in statuses and record["threads"] == 1:
            times[int(match[1])].append(record["seconds"])
    return {n: median(times[n]) for n in sorted(times)}


def draw(records: list[Record]) -> Figure:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    paper = {row.n: row.seconds for row in ROWS if (row.example, row.degree) == ("4.2", 4)}
    axes.plot(list(paper), list(paper.values()), "o--", color="0.5", label="Nie and Wang, on a desktop of 2010")
    for label, (pattern, colour) in LINES.items():
        if times := times_by_size(records, pattern, ("optimal", "solved")):
            axes.plot(list(times), list(times.values()), "o-", color=colour, label=label)
        if cut := times_by_size(records, pattern, ("timed out", "stopped")):
            axes.plot(list(cut), list(cut.values()), "^", color=colour, fillstyle="none", label=f"{label}, unfinished")
    axes.set(
        yscale="log", xlabel="variables", title="Time to minimise a dense random quartic (ours and SCS: one thread)"
    )
    low, high = axes.get_ylim()
    shown = {seconds: label for seconds, label in TICKS.items() if low <= seconds <= high}
    axes.set_yticks(list(shown), list(shown.values()))
    axes.minorticks_off()
    axes.grid(axis="y", color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    recorded = [ROOT / "benchmarks" / f"{name}.jsonl" for name in ("benchmark", "paper")]
    parser.add_argument("--records", type=Path, nargs="+", default=recorded, metavar="FILE")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "benchmarks" / "quartics.png", metavar="FILE")
    arguments = parser.parse_args()
    if not (records := [record for path in arguments.records for record in read_records(path).values()]):
        parser.error("there are no records yet: run benchmark.py or paper.py first")
    draw(records).savefig(arguments.picture, dpi=130)


if __name__ == "__main__":
    main()
