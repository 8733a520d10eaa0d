"""The `hpcpoly` program: starts MPI under a launcher, runs one command, and turns failures into exit codes."""

import atexit
import gc
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from hpcpoly.cli.signals import StopSignals
from hpcpoly.errors import InputError

BAD_INPUT, BUG, INTERRUPTED = 2, 70, 130


def main(words: Sequence[str] | None = None) -> int:
    started, signals = time.monotonic(), StopSignals()
    # Before any other import: a signal that came first would end the process.
    signals.install()
    from hpcpoly.cli import address_space, arguments, printing
    from hpcpoly.parallel import launch

    launched = launch.detect()
    try:
        comm = launch.join(launched)
    except InputError as error:
        if launched and launched.rank > 0:
            # A launcher may end all ranks as soon as one fails, so give the first one time to explain.
            time.sleep(2)
        else:
            printing.tell(f"hpcpoly: error: {error}")
        return BAD_INPUT
    # MPI libraries install handlers of their own.
    signals.install()
    rank, several = (0, False) if comm is None else (comm.rank, comm.size > 1)
    emergency: Any = comm.Dup() if several else None

    try:
        parsed = arguments.parse(sys.argv[1:] if words is None else words)
        if isinstance(parsed, str):
            if rank == 0:
                printing.answer(parsed)
            return 0
        _allow_threads(arguments.given_settings(parsed).get("threads", ""))
        with _loading():
            if address_space.is_tight():
                address_space.claim(computing=parsed.command != "show", with_mpi=comm is not None)
            from hpcpoly.cli.commands import Invocation

            if parsed.command != "doctor":  # which must work where the libraries do not
                import_module("hpcpoly.api")
            run = import_module("hpcpoly.cli.ampl" if parsed.command == "ampl" else "hpcpoly.cli.commands").run
        with address_space.explaining():
            return run(Invocation(parsed, comm, signals, started))
    except (InputError, MemoryError) as error:
        message = f"hpcpoly: error: {error if isinstance(error, InputError) else _out_of_memory(error)}"
        # If only some ranks failed, the first of them speaks and ends the job before the others do.
        if several and not launch.all_arrive(emergency, launch.PATIENCE_SECONDS + 3 * rank / comm.size):
            printing.tell(f"{message} (on rank {rank})")
            _abort(comm, BAD_INPUT)
        if rank == 0:
            printing.tell(message)
        if several:
            emergency.Barrier()
        return BAD_INPUT
    except KeyboardInterrupt:
        printing.tell("hpcpoly: interrupted")
        return _abort(comm, INTERRUPTED) if several else INTERRUPTED
    except BaseException:
        import traceback

        where = f" on rank {rank}" if several else ""
        printing.tell(f"{traceback.format_exc()}hpcpoly: internal error{where}; please report it with the lines above")
        return _abort(comm, BUG) if several else BUG
    finally:
        signals.ignore()


def _allow_threads(count: str) -> None:
    """An OpenBLAS that is built with OpenMP never takes more than OMP_NUM_THREADS allowed when it was loaded."""
    if "OMP_NUM_THREADS" in os.environ and "numpy" not in sys.modules and re.fullmatch("[1-9][0-9]{0,3}", count):
        os.environ["OMP_NUM_THREADS"] = count


@contextmanager
def _loading() -> Iterator[None]:
    """Import with the garbage collector off.

    Modules stay for good. Searching them for garbage, now and at exit, would take a quarter of a short run.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _out_of_memory(error: MemoryError) -> str:
    detail = f" ({error})" if str(error) else ""
    return f"out of memory{detail}; try more ranks or a lower order. `hpcpoly estimate` tells what a problem needs"


def _abort(comm: Any, code: int) -> NoReturn:
    """End all ranks: the others may be waiting for this one in a collective call."""
    # The launcher drops output that it has not yet passed on.
    time.sleep(0.2)
    comm.Abort(code)
    os._exit(code)
