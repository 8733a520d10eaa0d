"""When the Slurm job that this process runs in will end."""

import os
import re
import subprocess
import time
from functools import cache


def job_seconds_left() -> float | None:
    """None outside a job, or if it has no limit. Slurm is asked once, and one rank should do the asking."""
    end = _end_time()
    return None if end is None else max(0.0, end - time.time())


@cache
def _end_time() -> float | None:
    job = os.environ.get("SLURM_JOB_ID", "")
    if not job.isdecimal():
        return None
    stated = os.environ.get("SLURM_JOB_END_TIME", "")
    # A time in the past was inherited from an earlier job, or the limit has been raised since.
    end = float(stated) if stated.isdecimal() and float(stated) > time.time() else None
    if end is None or os.environ.get("SLURM_RESTART_COUNT", "0") != "0":
        return _ask_squeue(job) or end
    return end


def _ask_squeue(job: str) -> float | None:
    # A user's SQUEUE_* defaults could filter the job out.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
    try:
        answer = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=10, env=environment
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    # One task of an array has the array's own number, and is listed with all the others.
    left = re.search(rf"^\s*{job} +(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)\s*$", answer.stdout, re.MULTILINE)
    if not left:
        return None
    return time.time() + sum(
        int(part or 0) * size for part, size in zip(left.groups(), (86400, 3600, 60, 1), strict=True)
    )
