"""hpcpoly's commands and SCIP as whole processes on one thread, timed from outside by the wall clock."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

from measuring.meter import short
from measuring.runs import Record, environment

_GRACE_SECONDS = 60
_KEPT = ("status", "value", "bound", "method", "tree", "error", "seconds")


def solve(path: Path, limit: float, branching: str | None = "on", output: Path | None = None) -> Record:
    options = [*(["--branching", branching] if branching else []), *(["--output", output] if output else [])]
    found = _timed(
        ["hpcpoly", "solve", path, *options, "--time-limit", limit, "--json", "--quiet", "--threads", 1], limit
    )
    record = {name: found[name] for name in _KEPT if found.get(name) is not None}
    record["proven"] = found.get("bound_proven", False)
    record |= {"peak": max(found["peak_memory"])} if found.get("peak_memory") else {}
    return record | ({"bytes": output.stat().st_size} if output and output.exists() else {})


def verify(output: Path, limit: float) -> Record:
    # A slow check should show as a large ratio, and not as a failure.
    found = _timed(["hpcpoly", "verify", output, "--json"], 10 * limit)
    if "valid" not in found:
        return found
    if found["valid"]:
        return {"status": "valid", "seconds": found["seconds"]}
    return {"status": "invalid", "error": found["message"], "seconds": found["seconds"]}


def scip(path: Path, limit: float) -> Record:
    return _timed(["measuring.scip", path, limit], limit)


def _timed(words: list[object], limit: float) -> Record:
    """The JSON object that a module prints, with the process's seconds in place of its own."""
    command, started = [sys.executable, "-m", *map(str, words)], time.perf_counter()
    try:
        done = subprocess.run(
            command,
            env=environment(1),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=1.2 * limit + _GRACE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return {"status": "killed", "seconds": short(time.perf_counter() - started)}
    seconds = short(time.perf_counter() - started)
    printed = [line for line in done.stdout.splitlines() if line.startswith("{")]
    record = json.loads(printed[-1]) if printed else {}
    # Both solvers answer a signal with a result, which is no measurement.
    signalled = str(record.get("stop_reason")).startswith("SIG") or record.get("status") == "interrupted"
    if signalled or done.returncode in (-signal.SIGINT, 130):
        raise KeyboardInterrupt
    if not record:
        print(done.stderr[-2000:], file=sys.stderr)
        record = {"status": "refused" if done.returncode == 2 else "crashed", "error": f"exit code {done.returncode}"}
    return record | {"seconds": seconds}
