"""Solve and verify PGLib's power grids as whole processes, and write the table of docs/benchmarks/grids.md."""

import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measuring import processes
from measuring import tables as t
from measuring.expected import Entry, entries_of
from measuring.runs import Ledger, Record, machine, parser_for, stands

SMALL, SMALL_LIMIT, LARGE_LIMIT = 300, 120.0, 600.0
HEADER = ["Case", "Status", "Proven gap, %", "Seconds", "Memory", "Verify (s)", "SOC gap, %", "TSSOS gap, % (s)"]


def name_of(entry: Entry) -> str:
    return entry.path.stem.removeprefix("pglib_opf_case").replace("__", " ")


def buses_of(entry: Entry) -> int:
    return int(re.findall(r"(\d+) buses", entry.note)[0])


def limit_of(entry: Entry) -> float:
    return SMALL_LIMIT if buses_of(entry) <= SMALL else LARGE_LIMIT


def measured(entry: Entry, jobs: int) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        output, limit = Path(folder, "result.h5"), limit_of(entry)
        record = processes.solve(entry.path.resolve(), limit, branching=None, output=output)
        record["verify"] = processes.verify(output, limit) if "bytes" in record else {"status": "no result"}
    return {"key": entry.key, **record, "limit": limit, "jobs": jobs, "machine": machine()}


def gap_of(record: Record) -> float | None:
    """In per cent, if the checker has accepted the bound."""
    if not (record["proven"] and "value" in record and record["verify"]["status"] == "valid"):
        return None
    return 100 * (record["value"] - record["bound"]) / record["value"]


def is_as_good(entry: Entry, record: Record) -> bool:
    return "value" in record and record["value"] <= entry.optimum + entry.last_digit / 2


def soc_gap_of(entry: Entry) -> float:
    return float(re.findall(r"SOC gap ([\d.]+)%", entry.note)[0])


def row_of(entry: Entry, record: Record | None) -> list[object]:
    if record is None:
        return [name_of(entry), t.NOT_MEASURED]
    gap, theirs = gap_of(record), re.findall(r"gap ([\d.]+)% in ([\d.]+) s", entry.note)
    ours = "none" if gap is None else f"{gap:.4f}" if gap < 0.1 else f"{gap:.2f}"
    status = record["status"] + ("" if is_as_good(entry, record) else ", with a worse point")
    costs = t.figure(record["seconds"]), t.size(record.get("peak")), t.figure(record["verify"].get("seconds"))
    tssos = f"{theirs[-1][0]} ({theirs[-1][1]}){' †' * ('NOT the same' in entry.note)}" if theirs else ""
    return [name_of(entry), status, ours, *costs, f"{soc_gap_of(entry):.2f}", tssos]


def summary_of(entries: list[Entry], records: dict[str, Record]) -> str:
    small = [(entry, records[entry.key]) for entry in entries if buses_of(entry) <= SMALL and entry.key in records]
    gaps = [(entry, gap) for entry, record in small if (gap := gap_of(record)) is not None]
    return (
        f"Of the {len(small)} cases with up to {SMALL} buses, {sum(is_as_good(*pair) for pair in small)} have a point "
        f"as good as PGLib's, {sum(gap <= 1 for _, gap in gaps)} a proven gap within 1%, and "
        f"{sum(gap <= soc_gap_of(entry) for entry, gap in gaps)} one within the SOC gap. "
        f"{sum(record['status'] == 'optimal' for _, record in small)} end `optimal`."
    )


def main() -> None:
    parser = parser_for(__doc__, "grids", "grids.md")
    parser.add_argument("folder", type=Path, help="it holds pglib/, with the cases and expected.csv")
    parser.add_argument("--jobs", type=int, default=1, help="cases at a time")
    arguments = parser.parse_args()
    entries, ledger = [entry for entry in entries_of(arguments.folder) if entry.group == "pglib"], Ledger(arguments)
    chosen = [entry for entry in entries if not arguments.only or arguments.only.search(entry.key)]
    known = {} if arguments.fresh else ledger.records
    due = sorted((entry for entry in chosen if not stands(known.get(entry.key), limit_of(entry))), key=buses_of)
    if arguments.list:
        print(*(entry.key for entry in due), sep="\n")
        return

    def measure(entry: Entry) -> None:
        if ledger.has_time:
            record = measured(entry, arguments.jobs)
            ledger.forget({entry.key})
            ledger.add(record)
            print(*row_of(entry, record), sep=" | ", flush=True)

    if due and ledger.has_time:
        measured(due[0], 1)  # fills the caches of compiled kernels and bytecode
    with ThreadPoolExecutor(arguments.jobs) as pool:
        list(pool.map(measure, reversed(due)))
    records = ledger.records
    table = t.table(HEADER, (row_of(entry, records.get(entry.key)) for entry in entries))
    source = t.provenance("benchmark_grids.py FOLDER", records.values())
    t.publish(arguments.page, "grids", table, summary_of(entries, records), source)


if __name__ == "__main__":
    main()
