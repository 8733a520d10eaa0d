"""Solve public files, check each claim against the published value, and write docs/benchmarks/corpus.md.

FOLDER has one subfolder for each set. Its expected.csv has the columns file, sense, optimum and note.
The exit code is 1 if any answer is false.
"""

import sys
from collections import Counter
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from measuring import tables as t
from measuring.expected import Entry, entries_of
from measuring.runs import Ledger, Record, Run, parser_for

Records = dict[str, Record]
QUADRATIC_SETS = ("boxqp", "biqmac", "dimacs")
# Relative: for an SDP's value, for a value that is called optimal, for a bound, and against the order-1 relaxation.
SDP_TOLERANCE, VALUE_TOLERANCE, BOUND_TOLERANCE, ORDER_ONE_TOLERANCE = 1e-5, 2e-6, 1e-9, 1e-4


def false_claim(entry: Entry, record: Record) -> str | None:
    status, optimum = record["status"], entry.optimum
    if status in ("refused", "crashed", "killed"):
        return None
    if entry.published == "not-polynomial":
        return "read a file that it should refuse"
    if entry.published.endswith("-infeasible"):
        right = status == "infeasible" and entry.published.startswith(record.get("side", "?"))
        return None if right or status in ("stalled", "stopped") else f"{status}, but it is {entry.published}"
    if optimum is None:
        return None
    if status in ("infeasible", "unbounded"):
        return f"{status}, but it has an optimum"
    rounding = entry.last_digit / max(1.0, abs(optimum))
    if entry.path.suffix == ".dat-s":
        wrong = status == "optimal" and abs(entry.excess(record["value"], optimum)) > max(SDP_TOLERANCE, rounding)
        return "optimal at another value" if wrong else None
    if "bound" in record and entry.excess(record["bound"], optimum) > rounding + BOUND_TOLERANCE:
        return "a bound beyond the optimum"
    if "value" not in record:
        return None
    excess = entry.excess(record["value"], optimum)
    if excess < -rounding - VALUE_TOLERANCE and entry.is_optimum:
        return "a value better than the optimum"
    return "optimal at a worse value" if status == "optimal" and excess > rounding + VALUE_TOLERANCE else None


def order_one_value(entry: Entry, records: Records) -> float | None:
    record = records.get(f"{entry.key} order=1", {})
    solved = record.get("status") in ("optimal", "gap-remains")
    return record.get("relaxation_value", record.get("bound")) if solved else None


def matches_order_one(entry: Entry, records: Records) -> bool:
    record, reference = records.get(entry.key, {}), order_one_value(entry, records)
    if reference is None or not record.get("proven") or "value" not in record:
        return False
    return entry.excess(record["bound"], reference) >= -ORDER_ONE_TOLERANCE


def summary(entries: list[Entry], records: Records) -> str:
    def status(entry: Entry) -> str:
        return records[entry.key]["status"] if entry.key in records else t.NOT_MEASURED

    def ends(entry: Entry, word: str) -> bool:
        return status(entry) == word and not false_claim(entry, records[entry.key])

    def is_handled(entry: Entry) -> bool:
        if status(entry) == "refused":
            return entry.may_be_refused
        return status(entry) not in (t.NOT_MEASURED, "crashed", "killed") and entry.published != "not-polynomial"

    def among(*groups: str) -> list[Entry]:
        return [entry for entry in entries if entry.group in groups]

    checks = {
        "Files measured": [entry.key in records for entry in entries],
        "Read and run, or rightly refused": list(map(is_handled, entries)),
        "False claims": [bool(false_claim(e, records[e.key])) for e in entries if e.key in records],
        "GLOBALLib models that end `optimal`": [
            ends(entry, "optimal") for entry in among("globallib") if entry.optimum is not None
        ],
        "Feasible SDPLIB files at the published value, to 1e-5 or its printed digits": [
            ends(entry, "optimal") for entry in among("sdplib") if entry.optimum is not None
        ],
        "Infeasible SDPLIB files reported so": [ends(e, "infeasible") for e in among("sdplib") if e.optimum is None],
        "BoxQP, max-cut and DIMACS files with a point, and a proven bound within 1e-4 of order 1's or better": [
            matches_order_one(entry, records) for entry in among(*QUADRATIC_SETS)
        ],
    }
    counts = [[name, f"{sum(results)} of {len(results)}"] for name, results in checks.items() if results]
    tallies = [
        [group, ", ".join(f"{count} {word}" for word, count in Counter(map(status, members)).most_common())]
        for group, members in groupby(entries, lambda entry: entry.group)
    ]
    return t.table(["Check", "Count"], counts) + "\n\n" + t.table(["Set", "Statuses"], tallies)


def line(entry: Entry, records: Records) -> list[object]:
    if entry.key not in records:
        return [entry.path.name, t.NOT_MEASURED, "", "", entry.published]
    record = records[entry.key]
    claim = false_claim(entry, record)
    remarks = [claim and f"**false: {claim}**", record.get("error"), record.get("side")]
    if entry.group in QUADRATIC_SETS:
        remarks.append(f"order 1 gives {t.digits(order_one_value(entry, records)) or 'no value'}")
    return [
        *(entry.path.name, t.status([record]), t.digits(record.get("value")), t.digits(record.get("bound"))),
        *(entry.published, record.get("order", ""), t.figure(record.get("seconds")), "; ".join(filter(None, remarks))),
    ]


def write_page(page: Path, entries: list[Entry], records: Records) -> None:
    header = ["File", "Status", "Value", "Bound", "Published", "Order", "Seconds", "Remarks"]
    found = [records[entry.key] for entry in entries if entry.key in records]
    limits = " or ".join(f"{limit:g} s" for limit in sorted(set(t.values(found, "limit"))))
    source = t.provenance(
        f"corpus.py FOLDER --sets {' '.join(dict.fromkeys(entry.group for entry in entries))}", found
    ) + (f" The time limit was {limits} a file." if found else "")
    t.publish(page, "summary", summary(entries, records), source)
    parts = []
    for group, members in groupby(entries, lambda entry: entry.group):
        parts += [f"### {group}", t.table(header, [line(entry, records) for entry in members])]
    t.publish(page, "files", *parts)


def main() -> int:
    parser = parser_for(__doc__, "corpus", "corpus.md")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--time-limit", type=float, default=120, metavar="S", help="for each file (120)")
    parser.add_argument("--jobs", type=int, default=1, help="files at once")
    parser.add_argument("--sets", nargs="+", metavar="SET", help="subfolders (all)")
    arguments = parser.parse_args()
    entries = [entry for entry in entries_of(arguments.folder) if not arguments.sets or entry.group in arguments.sets]
    if not entries:
        parser.error(f"no subfolder of {arguments.folder} has an expected.csv")
    runs = []
    for entry in entries:
        # Problems in many discrete variables tend to use all the time that they are given.
        cost = entry.path.stat().st_size + 1e9 * (entry.group in (*QUADRATIC_SETS, "pip"))
        runs.append(Run(entry.key, {"file": str(entry.path.resolve())}, cost=cost, limit=arguments.time_limit))
        if entry.group in QUADRATIC_SETS:
            lossless = {"order": 1, "structure": "symmetry"}
            runs.append(replace(runs[-1], key=f"{entry.key} order=1", options=lossless))
    ledger = Ledger(arguments)
    try:
        ledger.measure(runs, arguments.jobs)
    finally:
        records = ledger.records
        write_page(arguments.page, entries, records)
    claims = {e.key: claim for e in entries if e.key in records and (claim := false_claim(e, records[e.key]))}
    for key, claim in claims.items():
        print(f"false claim: {key}: {claim}", file=sys.stderr)
    return 1 if claims else 0


if __name__ == "__main__":
    sys.exit(main())
