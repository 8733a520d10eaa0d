"""Makes the runs of a benchmark beside SCIP, file by file, as whole processes."""

import argparse
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import hpcpoly as hp
from measuring import processes
from measuring.cip import as_cip
from measuring.contest import RUNS, Contest, key_of
from measuring.expected import Entry, entries_of
from measuring.runs import Ledger, Record, machine, stands

DEFAULT_OPTIONS_BELOW = 20.0
_WARM_UP_SECONDS = 5.0
_WARM_UP_PROBLEMS = (
    "minimize x*y*k - (x - k)^2\nsubject to\n x*k + y^2 <= 17.5\ninteger k\n"
    "bounds\n 0 <= x <= 3\n -2 <= y <= 2\n 0 <= k <= 40",
    "minimize a*b + b*c + c*d + d*e + e*a\nspin a, b, c, d, e",
)


@dataclass(frozen=True)
class Series:
    """What one page measures."""

    sets: tuple[str, ...]
    write_page: Callable[[Path, list[Contest]], None]
    runs: tuple[str, ...] = RUNS
    native: tuple[str, ...] = ()  # the suffixes of the files that SCIP reads for itself
    files: tuple[str, ...] = ()  # as set/file; no other file of their sets counts

    def includes(self, entry: Entry) -> bool:
        return entry.key in self.files or not any(key.startswith(f"{entry.group}/") for key in self.files)


class Benchmark:
    """Makes the runs that the records lack."""

    def __init__(self, arguments: argparse.Namespace, ledger: Ledger, series: Series) -> None:
        self._arguments, self._ledger, self._series = arguments, ledger, series
        self._converting = threading.Lock()

    def due(self, entry: Entry) -> list[str]:
        """As far as the records tell: `ours` decides whether others follow."""
        contest, asked = Contest.of(entry, self._ledger.records), self._arguments.runs
        ours = contest.runs.get("ours", {})
        solved = contest.closed("ours") and "verify" not in contest.faults
        wanted = {
            "verify": "bytes" in ours,
            "plain": solved,
            "default": solved and ours["seconds"] < DEFAULT_OPTIONS_BELOW,
        }
        return [
            run
            for run in RUNS
            if run in asked and wanted.get(run, True) and not stands(contest.runs.get(run), self._limit(entry, run))
        ]

    def warm_up(self, entries: list[Entry]) -> None:
        """Untimed calls, which fill the caches of compiled kernels and bytecode."""
        smallest = {entry.group: entry.path for entry in sorted(entries, key=lambda e: -e.path.stat().st_size)}
        with tempfile.TemporaryDirectory() as name:
            folder, limit = Path(name), self._arguments.limit
            calls = [(path, min(limit, _WARM_UP_SECONDS)) for path in smallest.values()]
            for number, text in enumerate(_WARM_UP_PROBLEMS):
                (path := folder / f"{number}.pop").write_text(text + "\n")
                calls.insert(0, (path, limit))
            if set(self._arguments.runs) != {"scip"}:
                for number, (path, seconds) in enumerate(calls):
                    if "bytes" in processes.solve(path, seconds, output=(output := folder / f"{number}.h5")):
                        processes.verify(output, seconds)
            if "scip" in self._arguments.runs:
                self._run_scip(calls[0][0], folder, limit)

    def measure(self, entry: Entry) -> None:
        if not self._ledger.has_time:
            return
        path, limit = entry.path.resolve(), self._limit(entry, "ours")
        with tempfile.TemporaryDirectory() as name:
            output = Path(name) / "result.h5"
            # The certificate is not kept, so a check that is missing needs the solve again.
            if {"ours", "verify"} & set(self.due(entry)):
                self._ledger.forget({key_of(entry, "verify")})
                self._add(entry, "ours", processes.solve(path, limit, output=output))
            if "verify" in self.due(entry):
                self._add(entry, "verify", processes.verify(output, limit))
            for run, branching in (("plain", "on"), ("default", None)):
                if run in self.due(entry):
                    self._add(entry, run, processes.solve(path, self._limit(entry, run), branching))
            if "scip" in self.due(entry):
                self._add(entry, "scip", self._run_scip(path, Path(name), self._limit(entry, "scip")))

    def _limit(self, entry: Entry, run: str) -> float:
        longer = dict(self._arguments.longer) if run in ("ours", "verify", "plain") else {}
        return longer.get(entry.path.name, longer.get(entry.path.stem, self._arguments.limit))

    def _run_scip(self, path: Path, folder: Path, limit: float) -> Record:
        if path.suffix in self._series.native:
            return processes.scip(path, limit)
        try:
            with self._converting:
                (converted := folder / "problem.cip").write_text(as_cip(hp.read(path).written))
        except hp.InputError as error:
            # SCIP is not at fault, so the run is tried again next time.
            return {"status": "crashed", "error": f"no CIP file: {error}", "seconds": 0.0}
        return processes.scip(converted, limit)

    def _add(self, entry: Entry, run: str, record: Record) -> None:
        setting = {"limit": self._limit(entry, run), "jobs": self._arguments.jobs, "machine": machine()}
        self._ledger.add({"key": key_of(entry, run), **record, **setting})
        fault = Contest.of(entry, self._ledger.records).faults.get(run)
        print(
            f"{key_of(entry, run)}: {record['status']} {record['seconds']} s",
            *["WRONG:", fault] * bool(fault),
            flush=True,
        )


def name_and_seconds(text: str) -> tuple[str, float]:
    name, seconds = text.rsplit("=", 1)
    return name, float(seconds)


def main(parser: argparse.ArgumentParser, series: Series) -> int:
    sets, runs = series.sets, series.runs
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--sets", nargs="+", default=sets, metavar="SET", help=f"subfolders ({' '.join(sets)})")
    parser.add_argument("--limit", type=float, default=60, metavar="S", help="for each run (60)")
    parser.add_argument(
        "--longer", type=name_and_seconds, nargs="+", action="extend", default=[], metavar="FILE=S", help="hpcpoly only"
    )
    parser.add_argument("--jobs", type=int, default=1, help="files at once (1)")
    parser.add_argument("--runs", nargs="+", choices=runs, default=runs, help="which to make (all)")
    parser.add_argument("--print-only", action="store_true", help="write the page from the records, and run nothing")
    arguments = parser.parse_args()
    everything = list(filter(series.includes, entries_of(arguments.folder)))
    if missing := set(arguments.sets) - {entry.group for entry in everything}:
        parser.error(f"{arguments.folder} has no expected.csv for {', '.join(sorted(missing))}")
    if unknown := dict(arguments.longer).keys() - {name for e in everything for name in (e.path.name, e.path.stem)}:
        parser.error(f"--longer names no file: {', '.join(sorted(unknown))}")
    # The page keeps the sets that were measured earlier.
    entries = [e for group in dict.fromkeys([*sets, *arguments.sets]) for e in everything if e.group == group]
    chosen = [e for e in entries if e.group in arguments.sets and (not arguments.only or arguments.only.search(e.key))]

    ledger = Ledger(arguments)
    benchmark = Benchmark(arguments, ledger, series)
    if arguments.list:
        due = ((e, run) for e in chosen for run in (arguments.runs if arguments.fresh else benchmark.due(e)))
        sys.stdout.writelines(f"{key_of(entry, run)}\n" for entry, run in due)
        return 0
    try:
        if not arguments.print_only:
            if arguments.fresh:
                ledger.forget({key_of(entry, run) for entry in chosen for run in arguments.runs})
            if (waiting := list(filter(benchmark.due, chosen))) and ledger.has_time:
                benchmark.warm_up(waiting)
                with ThreadPoolExecutor(arguments.jobs) as pool:
                    list(pool.map(benchmark.measure, waiting))
    finally:
        records = ledger.records
        contests = [Contest.of(entry, records) for entry in entries]
        series.write_page(arguments.page, contests)
    faults = [(contest.entry, run, fault) for contest in contests for run, fault in contest.faults.items()]
    for entry, run, fault in faults:
        print(f"WRONG: {key_of(entry, run)}: {fault}", file=sys.stderr)
    return int(any(run != "scip" for _, run, _ in faults))
