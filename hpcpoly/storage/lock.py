"""One writer for a checkpoint.

The kernel's lock ends with its process. Some cluster file systems have no locks, or only within a node, so the holder
also signs the lock file and keeps counting in it. A count that stands still belongs to a dead job.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hpcpoly.errors import InputError
from hpcpoly.storage.faults import WriteError, reason

BEAT_SECONDS, SILENCE_SECONDS = 2.0, 15.0
# The ranks of a job that was just killed take a moment to go.
GRACE_SECONDS = 2.0


class CheckpointBusyError(InputError):
    """Another job is writing this checkpoint."""


@contextmanager
def locked(path: str, name: str) -> Iterator[None]:
    """Hold the lock file at `path`. Messages call the checkpoint `name`."""
    try:
        descriptor = _acquire(path, name)
    except OSError as error:
        raise WriteError(f"cannot write {name}: its lock file {path}: {reason(error)}") from None
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(descriptor, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with suppress(OSError):
            os.unlink(path)
        with suppress(OSError):
            os.close(descriptor)


def _acquire(path: str, name: str) -> int:
    deadline = time.monotonic() + GRACE_SECONDS
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            if _try_to_take(descriptor, path):
                _sign(descriptor, 0)
                return descriptor
            if time.monotonic() > deadline:
                host, process = _holder(os.pread(descriptor, 512, 0))
                who = f" (process {process} on {host})" if process else ""
                raise CheckpointBusyError(f"another job{who} is using the checkpoint {name}")
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)
        time.sleep(0.1)


def _try_to_take(descriptor: int, path: str) -> bool:
    has_locks = True
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        has_locks = False
    try:
        # The last holder may have removed the file between our opening and our locking it.
        if not os.path.samestat(os.fstat(descriptor), os.stat(path)):
            return False
        signature = os.pread(descriptor, 512, 0)
        host, process = _holder(signature)
        if not process or (host == socket.gethostname() and (has_locks or not _exists(process))):
            return True
        return not _is_counting(path, signature)
    except FileNotFoundError:
        return False


def _is_counting(path: str, signature: bytes) -> bool:
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        # Opening anew is what makes NFS fetch the content again.
        with open(path, "rb") as stream:
            if stream.read(512) != signature:
                return True
    return False


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


def _holder(signature: bytes) -> tuple[str, int]:
    words = signature.split()
    return (words[0].decode(errors="replace"), int(words[1])) if len(words) > 2 and words[1].isdigit() else ("", 0)


def _sign(descriptor: int, count: int) -> None:
    # A full disk must not end the run.
    with suppress(OSError):
        os.pwrite(descriptor, f"{socket.gethostname()} {os.getpid()} {count}".ljust(299).encode() + b"\n", 0)


def _beat(descriptor: int, released: threading.Event) -> None:
    count = 0
    while not released.wait(BEAT_SECONDS):
        count += 1
        _sign(descriptor, count)
        with suppress(OSError):
            os.fsync(descriptor)
