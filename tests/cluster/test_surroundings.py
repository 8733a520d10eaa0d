"""What a process learns from its surroundings: its launcher, its cores and its job's end."""

import os
import socket
import subprocess
import sys
import time

import pytest
from threadpoolctl import threadpool_info

from hpcpoly.errors import InputError
from hpcpoly.parallel import launch, slurm, threads
from hpcpoly.parallel.team import Team

BATCH = "SLURM_JOB_ID=5 SLURM_NTASKS=8 SLURM_PROCID=0"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        (BATCH, None),
        (f"{BATCH} SLURM_STEP_ID=4294967290 SLURM_STEP_NUM_TASKS=8", None),
        (f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=1", None),
        (f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=8 SLURM_PTY_PORT=1 PMI_RANK=0 PMI_SIZE=8", (0, 8)),
        (f"{BATCH} SLURM_STEP_ID=4294967290 SLURM_STEP_NUM_TASKS=1 SLURM_PTY_PORT=1", None),
        (f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=8", (0, 8)),
        (f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=8 PMIX_RANK=3", (3, 8)),
        (f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2 MPI_LOCALNRANKS=4 PMI_RANK=5 PMI_SIZE=8", (5, 8)),
        ("MPI_LOCALNRANKS=1 PMI_RANK=0 PMI_SIZE=1", (0, 1)),
        ("MPI_LOCALNRANKS=2 PMI_RANK=1 PMI_SIZE=2 PMI_FD=999", None),
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=2 PMIX_RANK=1", (1, 2)),
        ("PMI_RANK=1 PMI_SIZE=2 HPCPOLY_MPI=0", None),
        ("HPCPOLY_MPI=1", (0, None)),
    ],
)
def test_launchers_are_told_from_plain_runs(monkeypatch, variables, expected):
    monkeypatch.setattr(launch, "_is_typed", lambda: False)  # pytest itself may have been typed into a terminal
    found = launch.detect(dict(pair.split("=") for pair in variables.split()))
    assert (found and (found.rank, found.size)) == expected


def test_several_ranks_without_mpi4py_are_refused(monkeypatch):
    monkeypatch.setattr(launch, "find_spec", lambda _: None)
    assert launch.join(launch.Launch("mpiexec", 0, 1)) is None
    with pytest.raises(InputError, match=r"no mpi4py and no petsc4py.*hpcpoly\[mpi\]"):
        launch.join(launch.Launch("mpiexec", 0, 2))


class OneNode(Team):
    """Rank 0 among ranks with these affinity masks."""

    def __init__(self, masks):
        self.masks, self.ranks_on_node = masks, len(masks)

    def gather(self, item):
        return [(socket.gethostname(), mask) for mask in self.masks] if isinstance(item, tuple) else [item]


@pytest.mark.parametrize(
    ("masks", "quota", "variables", "expected"),
    [
        ([range(8)], 99, {}, 8),
        ([range(9)] * 3, 99, {}, 3),
        ([range(4), range(4, 8)], 99, {}, 4),
        ([range(2)] * 3, 99, {}, 1),
        ([range(64)] * 2, 5.5, {}, 2),
        ([range(64)] * 2, 99, {"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "6"}, 3),
        ([range(64)] * 4, 99, {"SLURM_CPUS_PER_TASK": "8", "SLURM_CPUS_ON_NODE": "8"}, 2),
        ([range(8)], 99, {"OMP_NUM_THREADS": "3,1"}, 3),
        ([range(8)], 99, {"OMP_NUM_THREADS": "3", "OPENBLAS_NUM_THREADS": "12"}, 12),
        ([range(8)], 99, {"OMP_NUM_THREADS": "many"}, 8),
    ],
)
def test_threads_fit_the_cores(monkeypatch, masks, quota, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(threads, "usable_cores", lambda: masks[0])
    monkeypatch.setattr(threads, "_cgroup_quota", lambda: quota)
    assert threads.thread_count(OneNode(masks), None) == expected
    assert threads.thread_count(OneNode(masks), 5) == 5


def test_the_tightest_cgroup_quota_counts(tmp_path, monkeypatch):
    files = {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000", "self": "0::/job/step"}
    files |= {"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000", "old": "3:cpu,cpuacct:/job"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("hpcpoly.memory._CGROUP_ROOT", tmp_path)
    for name, cores in (("self", 2.5), ("old", 0.5)):
        monkeypatch.setattr("hpcpoly.memory._MEMBERSHIP", tmp_path / name)
        assert threads._cgroup_quota() == cores


def test_the_limit_reaches_blas_and_is_lifted_again():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threads.limited_threads(Team(), 2):
        with threads.limited_threads(Team(), 1) as count:
            assert counts() == {count} == {1}
        assert counts() == {2}


@pytest.mark.skipif(len(threads.usable_cores()) < 2, reason="needs two cores")
def test_the_flag_for_threads_is_in_force_when_blas_loads():
    program = """
from hpcpoly.cli.main import main
from threadpoolctl import threadpool_info
main(["estimate", "--minimize", "x^2", "--threads", "2"])
print({library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"})
"""
    variables = {name: text for name, text in os.environ.items() if name not in threads.THREAD_VARIABLES}
    printed = subprocess.check_output([sys.executable, "-c", program], env=variables | {"OMP_NUM_THREADS": "1"})
    assert printed.splitlines()[-1] == b"{2}"


@pytest.mark.parametrize(
    ("stated", "restarts", "squeue", "expected"),
    [
        (500, 0, "exit 1", 500),
        (None, 0, "echo 7 1-02:03:04", 93784),
        (None, 0, "echo 8 5:00; echo 7 1:30:00", 5400),
        (-50, 0, "echo 7 9:59", 599),
        (500, 2, "echo 7 20:00", 1200),
        (None, 0, "echo 7 UNLIMITED", None),
        (None, 0, "exit 1", None),
    ],
)
def test_the_end_of_a_job(monkeypatch, tmp_path, stated, restarts, squeue, expected):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\n{squeue}\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    monkeypatch.setattr(slurm, "_end_time", slurm._end_time.__wrapped__)
    job = {"SLURM_JOB_ID": 7, "SLURM_RESTART_COUNT": restarts, "SLURM_JOB_END_TIME": stated and 1000 + stated}
    for name, value in {**job, "PATH": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    assert slurm.job_seconds_left() == expected
