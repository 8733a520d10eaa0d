"""The hpcpoly program as real processes, for the tests of the command line and of clusters."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
# Hundreds of iterations, so that a test finds the run under way.
LASTING = ["example", "4.2", "-n", "16", "--method", "boundary-point"]


def command(words, ranks=0, program=("-m", "hpcpoly")):
    return [*([MPIEXEC, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, (*program, *words))]


def hpcpoly(*words, ranks=0, code=0, input="", **environment):
    finished = subprocess.run(
        command(words, ranks), env=ENVIRONMENT | environment, input=input, capture_output=True, text=True, timeout=300
    )
    assert finished.returncode == code, finished.stdout + finished.stderr
    return finished


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


@contextmanager
def running(words, ranks=0, program=("-m", "hpcpoly")):
    """A process that does not outlive the block, nor five minutes."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(words, ranks, program), env=ENVIRONMENT, text=True, **pipes) as process:
        watchdog = threading.Timer(300, kill_tree, [process])
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            kill_tree(process)


def is_iteration(line):
    return "R_P" in line or " nodes " in line


def wait_for_iteration(process, count=1):
    """Read the log until this many more iterations have been reported. Returns the last one's number."""
    seen = []
    for line in process.stderr:
        seen.append(line)
        if is_iteration(line) and (count := count - 1) == 0:
            return int(line.split()[0])
    raise AssertionError("the run ended early:\n" + "".join(seen[-20:]))


def descendants(pid):
    """Parents come before their children, so under mpiexec the ranks are last."""
    parents = {}
    for record in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            parents[int(record.parent.name)] = int(record.read_text().rpartition(")")[2].split()[1])
    family = [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family[1:]


def kill_tree(process):
    if process.poll() is None:
        for pid in reversed([process.pid, *descendants(process.pid)]):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
