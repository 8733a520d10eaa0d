import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from programs import ENVIRONMENT

ADMIN = ENVIRONMENT | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
del ADMIN["UCX_MEM_EVENTS"]  # here the ranks start as a user's do


class Host:
    """A test host: namespaces of its own, cut off from the machine's network. All its processes end with it."""

    def __init__(self, stack, kinds):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        own_processes = ["--fork", "--mount-proc", "--kill-child"] if "pid" in kinds else []
        command = ["unshare", *(f"--{kind}" for kind in kinds), *own_processes, "bash", "-c", "echo; (read)"]
        holder = stack.enter_context(subprocess.Popen(command, **pipes))
        holder.stdout.readline()
        self.pid, self.environment = holder.pid, dict(ADMIN)
        files = {kind: {"pid": "pid_for_children", "mount": "mnt"}.get(kind, kind) for kind in kinds}
        self.enter = ["nsenter", *(f"--{kind}=/proc/{holder.pid}/ns/{file}" for kind, file in files.items())]
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command, cwd="/", check=True):
        words = [*self.enter, "env", f"--chdir={cwd}", *map(str, command)]
        finished = subprocess.run(
            words, env=self.environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
        )
        assert not check or finished.returncode == 0, finished.stdout + finished.stderr
        return finished


@pytest.fixture(scope="module")
def new_host(mpi):
    """new_host(*namespaces, needs=programs). Skips where that cannot be done, unless CI insists."""
    give_up = pytest.fail if os.environ.get("HPCPOLY_REQUIRE_CLUSTER") else pytest.skip

    def make(*kinds, needs=()):
        if missing := [
            name for name in (*needs, "ip", "nsenter", "unshare") if not shutil.which(name, path=ADMIN["PATH"])
        ]:
            give_up(f"not installed: {', '.join(missing)}")
        if os.geteuid() != 0 or subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
            give_up("making namespaces needs root")
        return Host(stack, ["net", *kinds])

    with ExitStack() as stack:
        yield make
