"""How many threads each rank may use."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from socket import gethostname

from threadpoolctl import ThreadpoolController, threadpool_limits

from hpcpoly.memory import cgroups
from hpcpoly.parallel.pool import kernel_threads
from hpcpoly.parallel.team import Team

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


@contextmanager
def limited_threads(team: Team, requested: int | None) -> Iterator[int]:
    """Collective. The caller's own limits are back in force afterwards."""
    # SciPy's wheels bring a BLAS of their own, and only a loaded library can be limited.
    import scipy.linalg  # noqa: F401

    count = thread_count(team, requested)
    with threadpool_limits(limits=count), kernel_threads(count):
        yield count


@contextmanager
def one_thread() -> Iterator[None]:
    """Cheap enough to enter often."""
    with _blas_libraries().limit(limits=1):
        yield


@cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


def thread_count(team: Team, requested: int | None) -> int:
    """Collective. What was asked for, or else the most with which ranks × threads fit the cores on every node."""
    fitting = max(1, math.floor(core_share(team)))
    return requested or next(filter(None, map(_count_in, THREAD_VARIABLES)), fitting)


def core_share(team: Team) -> float:
    """Collective. Usable cores per rank, where they are fewest. Below 1, ranks take turns on a core."""
    host, cores = gethostname(), usable_cores()
    # A core that several ranks may run on is split among them.
    users = Counter(core for other, mask in team.gather((host, cores)) if other == host for core in mask)
    share = min(round(sum(1 / users[core] for core in cores), 6), _cgroup_quota() / team.ranks_on_node)
    if per_task := _count_in("SLURM_CPUS_PER_TASK"):
        # Under mpiexec, several ranks may live inside one of Slurm's tasks.
        share = min(share, per_task, (_count_in("SLURM_CPUS_ON_NODE") or math.inf) / team.ranks_on_node)
    return team.min(share)


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def _count_in(variable: str) -> int | None:
    # OMP_NUM_THREADS may list a count for each level of nesting.
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) or None if text.isdecimal() and len(text) < 7 else None


def _cgroup_quota() -> float:
    """In cores: the least over this process's cgroup and those above it."""
    quota = math.inf
    for version, folder in cgroups("cpu"):
        files = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        # No quota reads as "max" or -1.
        with suppress(OSError, ValueError):
            allowed, period = map(int, " ".join((folder / file).read_text() for file in files).split())
            if allowed > 0:
                quota = min(quota, allowed / period)
    return quota
