"""Two ranks on two hosts, and a disk that is really full."""

import json
import shlex
import sys

import pytest
from programs import MPIEXEC, ROOT, command, strict_json

pytestmark = pytest.mark.cluster
ADDRESSES = ("10.77.0.1", "10.77.0.2")


def test_two_ranks_on_two_hosts(new_host, tmp_path):
    first, second = hosts = [new_host("uts") for _ in ADDRESSES]
    first.run("ip", "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", second.pid)
    for host, address in zip(hosts, ADDRESSES, strict=True):
        host.run("hostname", address)
        host.run("ip", "address", "add", f"{address}/24", "dev", "wire")
        host.run("ip", "link", "set", "wire", "up")
        (tmp_path / f"enter-{address}").write_text(f'exec {shlex.join(host.enter)} sh -c "$*"\n')
    remote_shell = tmp_path / "rsh"
    remote_shell.write_text(f'#!/bin/sh\nhost=$1; shift; exec sh "{tmp_path}/enter-$host" "$@"\n')
    remote_shell.chmod(0o755)

    def received():
        return json.loads(second.run("ip", "-json", "-stats", "link", "show", "wire").stdout)[0]["stats64"]["rx"][
            "bytes"
        ]

    problem = ["example", "4.2", "-n", "12", "--method", "newton-cg", "--json"]
    alone = strict_json(first.run(*command(problem)).stdout)
    launcher = [
        MPIEXEC,
        "-launcher",
        "rsh",
        "-launcher-exec",
        remote_shell,
        "-iface",
        "wire",
        "-hosts",
        ",".join(ADDRESSES),
    ]
    over_tcp = ["env", "MPIR_CVAR_CH4_NETMOD=ofi", "FI_PROVIDER=tcp", "FI_TCP_IFACE=wire"]
    saving = [*problem, "--checkpoint", tmp_path / "c.h5", "--output", tmp_path / "r.h5"]
    answer = strict_json(first.run(*over_tcp, *launcher, "-n", 2, *command(saving)).stdout)
    assert (answer["status"], answer["ranks"]) == ("optimal", 2)
    assert answer["relaxation"]["value"] == pytest.approx(alone["relaxation"]["value"], rel=1e-5)
    # Far more than starting the ranks takes: the solve itself has crossed the wire.
    assert received() > 1 << 20
    first.run(*command(["verify", tmp_path / "r.h5"]))


@pytest.mark.parametrize("mode", ["parallel", "serial"])
def test_a_full_disk_keeps_the_last_good_checkpoint(new_host, tmp_path, mode):
    host = new_host("mount", "pid")
    host.run("mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", tmp_path)
    script = ROOT / "tests" / "storage" / "on_ranks.py"
    assert "No space left" in host.run(MPIEXEC, "-n", 2, sys.executable, script, "full_disk", tmp_path, mode).stderr
