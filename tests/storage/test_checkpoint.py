import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys

import h5py
import numpy as np
import pytest
from programs import ENVIRONMENT

from hpcpoly.parallel.team import Team
from hpcpoly.storage import lock
from hpcpoly.storage.checkpoint import Checkpoint, OtherProblemError
from hpcpoly.storage.store import DamagedFileError, ForeignFileError, NewerFormatError, WriteError

# Dies just before its Nth call that changes the file system.
DYING_WRITER = """
import os, sys, numpy as np
from hpcpoly.parallel import launch, team
from hpcpoly.storage.checkpoint import Checkpoint
launch.join(None)
left = int(sys.argv[2])
def countdown(event, _):
    global left
    if event in ("os.rename", "os.link", "os.remove") and (left := left - 1) < 0:
        os.kill(os.getpid(), 9)
with Checkpoint(sys.argv[1], team.Team()) as checkpoint:
    sys.addaudithook(countdown)
    checkpoint.save({"problem": "p", "step": 3}, {"x": np.full(5000, 3)})
"""


def save(path, *steps):
    with Checkpoint(path, Team()) as checkpoint:
        for step in steps:
            assert checkpoint.save({"problem": "p", "step": step}, {"x": np.full(5000, step)})


def step_in(path, digest="p"):
    with Checkpoint(path, Team()) as checkpoint, checkpoint.open(digest) as stored:
        assert stored is None or (stored.array("x") == stored.meta["step"]).all()
        return stored and stored.meta["step"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def spoil(path, how):
    data = path.read_bytes()
    middle = len(data) // 2
    spoilt = {"bit": data[:middle] + b"\xff" + data[middle + 1 :], "short": data[:middle], "zeros": bytes(len(data))}
    path.unlink()
    if how != "gone":
        path.write_bytes(spoilt.get(how, b""))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.h5"


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in (("BEAT_SECONDS", 0.05), ("SILENCE_SECONDS", 1.0), ("GRACE_SECONDS", 0.0)):
        monkeypatch.setattr(lock, name, seconds)


def refuse(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


@pytest.mark.parametrize("hard_links", [True, False])
def test_two_generations_are_kept(path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    assert step_in(path) is None
    save(path, 1, 2, 3)
    assert sorted(contents(path.parent)) == ["c.h5", "c.h5.previous"]
    assert (step_in(path), step_in(path, None), step_in(f"{path}.previous")) == (3, 3, 2)


@pytest.mark.parametrize("how", ["bit", "short", "zeros", "empty", "gone"])
def test_a_damaged_generation_falls_back_and_never_replaces_the_good_one(path, caplog, how):
    save(path, 1, 2)
    spoil(path, how)
    assert step_in(path) == 1
    assert "older generation" in caplog.text
    save(path, 3)
    assert (step_in(path), step_in(f"{path}.previous")) == (3, 1)


@pytest.mark.parametrize("fault", [OtherProblemError, ForeignFileError, NewerFormatError, DamagedFileError])
def test_what_cannot_be_continued_is_left_untouched(path, fault):
    save(path, 1, 2)
    if fault is DamagedFileError:
        spoil(path, "bit")
        spoil(path.with_name("c.h5.previous"), "short")
    elif fault is not OtherProblemError:
        with h5py.File(path, "w" if fault is ForeignFileError else "r+") as file:
            file.attrs["format_version"] = 2
    before = contents(path.parent)
    with pytest.raises(fault):
        step_in(path, "q")
    with Checkpoint(path, Team()) as checkpoint, pytest.raises(fault):
        checkpoint.save({"problem": "q"}, {})
    assert contents(path.parent) == before


def test_an_unwritable_path_fails_at_once(tmp_path):
    with pytest.raises(WriteError), Checkpoint(tmp_path / "absent" / "c.h5", Team()):
        pass


def test_a_failing_sync_warns_and_keeps_both_generations(path, monkeypatch, caplog):
    save(path, 1, 2)
    before = contents(path.parent)
    monkeypatch.setattr(os, "fsync", refuse(errno.EDQUOT))
    with Checkpoint(path, Team()) as checkpoint:
        assert not checkpoint.save({"problem": "p"}, {})
    assert "quota" in caplog.text and contents(path.parent) == before


def test_a_kill_between_any_two_steps_leaves_a_checkpoint_and_no_lock(path):
    found = []
    for calls in range(4):
        save(path, 1, 2)
        writer = subprocess.run([sys.executable, "-c", DYING_WRITER, path, str(calls)], env=ENVIRONMENT)
        assert writer.returncode == -signal.SIGKILL
        found.append(step_in(path))
        assert set(contents(path.parent)) <= {"c.h5", "c.h5.previous"}
    assert found == [2, 2, 2, 3]


@pytest.mark.parametrize("locks", ["work", "are refused", "hold only within a node"])
def test_a_second_writer_is_refused(path, monkeypatch, impatient, locks):
    if locks != "work":
        monkeypatch.setattr(fcntl, "flock", refuse(errno.ENOLCK) if locks == "are refused" else lambda *_: None)
    if "node" in locks:
        hosts = iter(range(10**9))
        monkeypatch.setattr(socket, "gethostname", lambda: f"node{next(hosts)}")
    with Checkpoint(path, Team()), pytest.raises(lock.CheckpointBusyError, match=f"process {os.getpid()}"):
        save(path, 1)
    save(path, 2)
    assert step_in(path) == 2


def test_the_lock_file_of_a_dead_node_is_taken_over(path, monkeypatch, impatient):
    monkeypatch.setattr(fcntl, "flock", refuse(errno.ENOSYS))
    path.with_name("c.h5.lock").write_text("another-node 1 17\n")
    save(path, 1)
    assert list(contents(path.parent)) == ["c.h5"]
