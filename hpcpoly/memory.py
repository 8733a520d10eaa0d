"""How much memory this process may use, and how much it has used."""

import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

_CGROUP_ROOT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_bytes(ranks_on_node: int = 1) -> int:
    """What each rank can still allocate: the least that the machine, the cgroup and `ulimit` allow."""
    return min(shared_bytes() // ranks_on_node, private_bytes())


def shared_bytes() -> int:
    """Free memory that all the processes of this job on this node draw from."""
    machine = _kilobyte_field("/proc/meminfo", "MemAvailable")
    return min([machine or os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_headrooms()])


def private_bytes() -> int:
    """What `ulimit` leaves to this process."""
    headroom = sys.maxsize
    for limit, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        soft = resource.getrlimit(limit)[0]
        if soft != resource.RLIM_INFINITY:
            headroom = min(headroom, max(0, soft - _kilobyte_field("/proc/self/status", field)))
    return headroom


def resident_bytes() -> int:
    return _kilobyte_field("/proc/self/status", "VmRSS") or peak_bytes()


def peak_bytes() -> int:
    # ru_maxrss inherits the parent's peak across exec, so it is only the fallback.
    unit = 1 if sys.platform == "darwin" else 1024
    return _kilobyte_field("/proc/self/status", "VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def format_bytes(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PiB"


def cgroups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of this process's cgroup for that controller, and of each one above it."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):
            version, root = (1, _CGROUP_ROOT / controller) if controllers else (2, _CGROUP_ROOT)
            relative = Path(path.lstrip("/"))
            yield from ((version, root / group) for group in (relative, *relative.parents))


def _kilobyte_field(path: str, name: str) -> int:
    for line in _read(Path(path)).splitlines():
        if line.startswith(name + ":"):
            return int(line.split()[1]) * 1024
    return 0


def _cgroup_headrooms() -> list[int]:
    """Limit less use, for each cgroup that has a limit."""
    headrooms = []
    for version, folder in cgroups("memory"):
        limit_file, used_key = ("memory.max", "anon") if version == 2 else ("memory.limit_in_bytes", "total_rss")
        limit = _read(folder / limit_file).strip()
        if limit.isdigit():
            # The page cache can be reclaimed, so only anonymous memory counts as used.
            statistics = dict(row.split() for row in _read(folder / "memory.stat").splitlines())
            headrooms.append(max(0, int(limit) - int(statistics.get(used_key, 0))))
    return headrooms


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
