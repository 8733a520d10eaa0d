"""Runs in fresh processes, each recorded as one JSON line so that a script can be stopped and started again."""

import argparse
import json
import os
import platform
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Container, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
Record = dict[str, Any]
# Room for start-up, building the instance and timing E, before a run that ignores its limit is killed.
_GRACE_SECONDS = 180


@dataclass(frozen=True)
class Run:
    key: str
    problem: dict[str, Any]  # the arguments of `examples.build`, or {"file": path}
    options: dict[str, Any] = field(default_factory=dict)
    cost: float = 0.0  # only orders the runs
    limit: float = 600.0
    threads: int = 1
    ranks: int = 1
    extras: tuple[str, ...] = ()  # also measure "unit", "estimate" or "save"
    solver: str = "hpcpoly"
    relaxation_of: str | None = None  # for another solver: the key of our run, whose relaxation it gets


def parser_for(description: str | None, name: str, page: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", type=re.compile, metavar="PATTERN", help="only runs whose key matches this regex")
    parser.add_argument("--fresh", action="store_true", help="measure the chosen runs again")
    parser.add_argument("--list", action="store_true", help="print the keys of the runs to do, and run none")
    parser.add_argument("--budget", type=float, metavar="S", help="start no run after S seconds; 0 only writes tables")
    parser.add_argument("--records", type=Path, default=ROOT / "benchmarks" / f"{name}.jsonl", metavar="FILE")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "benchmarks" / page, metavar="FILE")
    return parser


def read_records(path: Path) -> dict[str, Record]:
    lines = path.read_text().splitlines() if path.exists() else []
    return {record["key"]: record for record in map(json.loads, filter(None, lines))}


class Ledger:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._started, self._lock = arguments, time.monotonic(), threading.RLock()
        self._seen: set[str] = set()

    @property
    def records(self) -> dict[str, Record]:
        with self._lock:
            return read_records(self._arguments.records)

    @property
    def has_time(self) -> bool:
        return self._arguments.budget is None or time.monotonic() - self._started < self._arguments.budget

    def add(self, record: Record) -> None:
        self._write([record], "a")

    def forget(self, keys: Container[str]) -> None:
        with self._lock:
            self._write([record for key, record in self.records.items() if key not in keys], "w")

    def measure(self, runs: Iterable[Run], jobs: int = 1) -> None:
        """The cheapest first, and other solvers after us."""
        only = self._arguments.only
        chosen = {run.key: run for run in runs if run.key not in self._seen and (not only or only.search(run.key))}
        self._seen |= set(chosen)
        if self._arguments.fresh and not self._arguments.list:
            self.forget(chosen)
        records = {} if self._arguments.fresh else self.records
        waiting = [run for run in chosen.values() if not stands(records.get(run.key), run.limit)]
        waiting.sort(key=lambda run: (run.relaxation_of is not None, run.cost))
        if self._arguments.list:
            sys.stdout.writelines(f"{run.key}\n" for run in waiting)
            return
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(lambda run: self._measure(run, jobs), waiting))

    def _measure(self, run: Run, jobs: int) -> None:
        if not self.has_time:
            return
        task = asdict(run)
        if run.relaxation_of:
            task["relaxation"] = self.records.get(run.relaxation_of, {})
            if not task["relaxation"].get("N"):
                print(f"{run.key}: left out, as {run.relaxation_of!r} has given no relaxation", flush=True)
                return
        setting = {"limit": run.limit, "threads": run.threads, "ranks": run.ranks, "jobs": jobs, "machine": machine()}
        record = {"key": run.key, **_in_fresh_process(run, task), **setting}
        self.add(record)
        shown = " ".join(f"{name}={record[name]}" for name in ("seconds", "method", "gap", "error") if name in record)
        print(f"{run.key}: {record['status']} {shown}", flush=True)

    def _write(self, records: list[Record], mode: str) -> None:
        self._arguments.records.parent.mkdir(parents=True, exist_ok=True)
        with self._lock, self._arguments.records.open(mode) as file:
            file.writelines(json.dumps(record, separators=(",", ":")) + "\n" for record in records)


def stands(record: Record | None, limit: float) -> bool:
    """A crash or a kill is tried again, and so is a run that a shorter limit cut off."""
    if record is None or record["status"] in ("crashed", "killed"):
        return False
    return record["status"] not in ("stopped", "timed out") or record["limit"] >= limit


def environment(threads: int) -> dict[str, str]:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
    path = os.pathsep.join(map(str, (ROOT, ROOT / "scripts")))
    return {**os.environ, **dict.fromkeys(names, str(threads)), "PYTHONPATH": path}


def _in_fresh_process(run: Run, task: dict[str, Any]) -> Record:
    launcher = ["mpiexec", "-n", str(run.ranks)] if run.ranks > 1 else []
    module = "measuring.ours" if run.solver == "hpcpoly" else "measuring.others"
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", module, json.dumps(task)],
        env=environment(run.threads),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        started = time.monotonic()
        try:
            output, errors = process.communicate(timeout=1.2 * run.limit + _GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            return {"status": "killed", "seconds": round(time.monotonic() - started)}
    if process.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    # A process prints its record so far before each step that it may not survive.
    printed = [line for line in output.splitlines() if line.startswith("{")]
    record = json.loads(printed[-1]) if printed else {}
    if process.returncode == -signal.SIGALRM:
        return record | {"status": "timed out", "seconds": run.limit}
    if process.returncode:
        print(errors[-2000:], file=sys.stderr)
        if run.solver != "hpcpoly" and record and re.search("alloc|MemoryError", errors + output):
            return record | {"status": "out of memory"}
        return {"status": "crashed", "error": f"exit code {process.returncode}"}
    return record


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    gibibytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {gibibytes:.0f} GiB"
