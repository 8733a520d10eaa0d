"""Run the fixed examples and every row of Tables 2-8 of Nie and Wang's paper, and write docs/benchmarks/paper.md."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import groupby
from statistics import geometric_mean

from measuring import tables as t
from measuring.published import FIXED, ROWS, Row
from measuring.runs import Ledger, Record, Run, parser_for

from hpcpoly.examples import find

Records = dict[str, Record]
MINUTE, TIMES_FASTER, SHORT_ROW_SECONDS, TOLERANCE, RMSD = 60, 30, 2, 1e-6, 1e-8
# The largest N that --quick runs, and that the paper's own setting runs.
QUICK_SIDE, PAPER_SETTING_SIDE = 500, 2000
HEADER = ["Example", "Status", "Gap", "The paper's gap", "Seconds", "The paper's time", "Times faster", "Remarks"]


def key_of(row: Row, variant: str, seed: int) -> str:
    """The variant is "default", "expanded" or "paper"."""
    return f"{row.title} {variant} seed={seed}"


def run_of(row: Row, variant: str, seed: int, arguments: Namespace) -> Run:
    problem = {"name": row.example, "n": row.n, "degree": row.degree, "instance": seed * find(row.example).random}
    options = {"method": "newton-cg", "structure": "none", "order": row.degree // 2} if variant == "paper" else {}
    has_short_cut = variant == "default" and row.example in ("4.3", "4.7", "5.2")
    return Run(
        key_of(row, variant, seed),
        problem | {"expanded": variant == "expanded"},
        options | {"seed": seed},
        cost=row.side if has_short_cut else row.side**3 * row.degree**2,
        limit=min(arguments.time_limit, arguments.expanded_limit) if variant == "expanded" else arguments.time_limit,
        threads=arguments.threads,
    )


def is_run_in_paper_setting(row: Row) -> bool:
    """The others take too long. Example 4.2's quartics are the paper's headline."""
    return row.side <= PAPER_SETTING_SIDE or (row.example, row.degree) == ("4.2", 4)


def measured(row: Row, variant: str, records: Records) -> list[Record]:
    prefix = key_of(row, variant, 0).removesuffix("0")
    return [records[key] for key in sorted(records) if key.startswith(prefix)]


def is_written(found: Sequence[Record]) -> bool:
    return any(record.get("method") == "written-form" for record in found)


def is_answered(record: Record) -> bool:
    solved = record["status"] == "gap-remains" and record.get("residual", 1) <= TOLERANCE
    return solved or record["status"] == "optimal"


def is_another_solution(record: Record) -> bool:
    """Sensors that are far from the truth and yet fit every distance."""
    return record.get("rmsd", 0) > 1e-4 and record["value"] < 1e-20


def shortfalls(row: Row, found: Sequence[Record]) -> list[str]:
    seconds = t.median(found, "seconds")
    allowed = SHORT_ROW_SECONDS if row.seconds < MINUTE else row.seconds / TIMES_FASTER
    if row.best is None:
        right = all(map(is_answered, found))
    else:
        right = all(r["status"] == "optimal" and abs(r["value"] - row.best) <= row.within for r in found)
    located = all(r.get("rmsd", 0) <= RMSD or is_another_solution(r) for r in found)
    met = {"answer": right, "time": seconds is not None and seconds <= allowed, "RMSD": located}
    return [name for name, is_met in met.items() if not is_met]


def speed_up(row: Row, found: Sequence[Record]) -> float | None:
    return t.ratio(row.seconds, t.median(found, "seconds")) if found and all(map(is_answered, found)) else None


def line(row: Row, variant: str, found: Sequence[Record]) -> list[object]:
    title = row.title + (", expanded" if variant == "expanded" else " †" * is_written(found))
    seconds, sensors = round(row.seconds), row.example == "4.3"
    clock = f"{seconds // 3600}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    # For sensors, the paper gives the RMSD in the place of its gap.
    their_gap = "" if sensors else t.error(row.errsol)
    if not found:
        return [title, t.NOT_MEASURED, "", their_gap, "", clock]
    remarks = [t.meaning(found), sensors and f"the paper's {t.error(row.errsol)}"]
    if row.bound is not None:
        remarks.append(f"bound {t.digits(found[0].get('bound')) or 'none'}; the paper's {t.digits(row.bound)}")
    remarks.append(any(map(is_another_solution, found)) and "the distances allow another placement")
    remarks.append((threads := t.worst(found, "threads")) != 1 and f"{threads} threads")
    if variant == "default" and (short := shortfalls(row, found)):
        remarks.append(f"**falls short: {', '.join(short)}**")
    return [
        *(title, t.status(found), t.error(t.worst(found, "gap")), their_gap, t.figure(t.median(found, "seconds"))),
        *(clock, t.figure(speed_up(row, found)), "; ".join(filter(None, remarks))),
    ]


def summary(rows: Sequence[Row], variant: str, records: Records) -> str:
    done = {row: found for row in rows if (found := measured(row, variant, records))}
    relaxed = {row: found for row, found in done.items() if not is_written(found)}
    ratios = [ratio for row, found in relaxed.items() if (ratio := speed_up(row, found))]
    text = f"{len(done)} of {len(rows)} rows are measured."
    if variant == "default" and done:
        text += f" Rows that fall short of a target: {sum(bool(shortfalls(*item)) for item in done.items())}."
    if ratios:
        text += (
            f" The geometric mean of the paper's time over ours is **{t.figure(geometric_mean(ratios))}**, over "
            f"{len(ratios)} rows. It leaves out {len(done) - len(relaxed)} marked †, and "
            f"{len(relaxed) - len(ratios)} where a run ended without an answer."
        )
    return text


def write_page(arguments: Namespace, rows: Sequence[Row], variant: str, records: Records) -> None:
    parts = [summary(rows, variant, records)]
    for group, members in groupby(rows, lambda row: row.group if variant == "default" else FIXED):
        lines = []
        for row in members:
            lines.append(line(row, variant, found := measured(row, variant, records)))
            if is_written(found):
                lines.append(line(row, "expanded", measured(row, "expanded", records)))
        parts += [f"### {group}" if variant == "default" else "", t.table(HEADER, lines)]
    shown = [record for key, record in records.items() if (" paper " in key) == (variant == "paper")]
    limits = ", ".join(f"{limit:g} s" for limit in sorted({r["limit"] for r in shown if r["status"] == "stopped"}))
    parts.append(limits and f"Runs marked `stopped` met a time limit of {limits}.")
    command = "paper.py" + " --setting paper" * (variant == "paper")
    t.publish(arguments.page, variant, *parts, t.provenance(command, shown))


def main() -> None:
    parser = parser_for(__doc__, "paper", "paper.md")
    parser.add_argument("--setting", choices=("default", "paper"), default="default", help="our options or the paper's")
    parser.add_argument("--quick", action="store_true", help=f"one seed, and only rows with N up to {QUICK_SIDE}")
    parser.add_argument("--seeds", type=int, help="for every row; by default 3 where the first takes under a minute")
    parser.add_argument("--time-limit", type=float, default=600, metavar="S", help="for each run (600)")
    parser.add_argument("--expanded-limit", type=float, default=60, metavar="S", help="for each expanded run (60)")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="runs at once")
    arguments = parser.parse_args()
    variant, ledger = arguments.setting, Ledger(arguments)
    listed = [row for row in ROWS if variant == "default" or is_run_in_paper_setting(row)]
    rows = [row for row in listed if not arguments.quick or row.side <= QUICK_SIDE]
    seeds = arguments.seeds or (1 if arguments.quick or variant == "paper" else 3)
    try:
        ledger.measure((run_of(row, variant, 0, arguments) for row in rows), arguments.jobs)
        records, later = ledger.records, []
        for row in rows:
            first = records.get(key_of(row, variant, 0), {})
            if arguments.seeds or (first.get("seconds", MINUTE) < MINUTE and first["status"] != "stopped"):
                later += [run_of(row, variant, seed, arguments) for seed in range(1, seeds)]
            if is_written([first]):
                later.append(run_of(row, "expanded", 0, arguments))
        ledger.measure(later, arguments.jobs)
    finally:
        write_page(arguments, listed, variant, ledger.records)


if __name__ == "__main__":
    main()
