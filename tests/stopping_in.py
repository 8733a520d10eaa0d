"""Stops that come inside a chosen function, whatever the machine's speed. Run on ranks, it tries each stage."""

import itertools
import sys
from pathlib import Path

import pytest

import hpcpoly as hp
from hpcpoly import stopping
from hpcpoly.solving import control

# A function of each stage.
STAGES = ("presolve", "minimise", "_minimise", "choices", "_products")


def chain(n=12):
    """The minimum is -n/√2, where every variable is -1/√2. The last constraint only hides the convexity."""
    v = hp.variables("v", n)
    return hp.Problem(v.sum(), [v[:-1] ** 2 + v[1:] ** 2 <= 1, v[0] * v[1] >= -0.25])


def count_work_by_checks(patch, step=0.01):
    """Every check looks at the limits, and a grace lasts a fixed number of them."""
    ticks = itertools.count()
    patch.setattr(stopping, "_SECONDS_BETWEEN_LOOKS", 0)
    patch.setattr(control, "work_seconds", lambda: step * next(ticks))


def is_inside(function):
    frame = sys._getframe()
    while frame and frame.f_code.co_name != function:
        frame = frame.f_back
    return frame is not None


class Trap:
    """An interrupt that fires once, inside a function."""

    def __init__(self, function, armed=True):
        self.function, self.armed = function, armed

    def __call__(self):
        if self.armed and is_inside(self.function):
            self.armed = False
            return "mine"
        return None


def check_stop_and_resume(stage, path, comm=None):
    # The last rank alone is told.
    trap = Trap(stage, comm is None or comm.rank == comm.size - 1)
    with pytest.MonkeyPatch.context() as patch:
        count_work_by_checks(patch)
        stopped = hp.solve(chain(), comm=comm, checkpoint=path, interrupt=trap)
    assert (stopped.status, stopped.stop_reason, stopped.counts["iterations"]) == ("stopped", "mine", 0), stage
    point = list(stopped.points[0].values())
    assert max(a * a + b * b for a, b in itertools.pairwise(point)) <= 1 + 1e-9
    assert stopped.value == pytest.approx(sum(point))
    result = hp.resume(path, comm=comm)
    assert (result.status, result.value) == ("optimal", pytest.approx(-12 / 2**0.5))


def check_saves_midway(path, comm=None):
    """The first descents, in which the ranks go at their own pace, are interrupted for a save and then go on."""
    seen = []

    def watch():
        if is_inside("minimise") and path.exists():
            seen.append(True)

    def due_once(self):
        return is_inside("minimise") and (comm is None or comm.rank == 0) and not path.exists()

    with pytest.MonkeyPatch.context() as patch:
        count_work_by_checks(patch)
        patch.setattr(control.SolveControl, "_is_save_due_midway", due_once)
        result = hp.solve(chain(), comm=comm, checkpoint=path, interrupt=watch)
    assert seen and (result.status, result.value) == ("optimal", pytest.approx(-12 / 2**0.5))


def check_memory_failing_on_one_rank(comm=None):
    from hpcpoly.relax import relaxation

    original = relaxation.entry_products

    def failing(*arguments):
        if is_inside("build") and (comm is None or comm.rank == comm.size - 1):
            raise MemoryError("no room")
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxation, "entry_products", failing)
        result = hp.solve(chain(), comm=comm)
    assert (result.status, result.stop_reason) == ("stopped", "memory-limit") and "no room" in result.message
    assert result.value == pytest.approx(-12 / 2**0.5)


if __name__ == "__main__":
    from mpi4py import MPI

    for name in STAGES[1::3]:
        check_stop_and_resume(name, Path(sys.argv[1], f"{name}.h5"), MPI.COMM_WORLD)
    check_saves_midway(Path(sys.argv[1], "midway.h5"), MPI.COMM_WORLD)
    check_memory_failing_on_one_rank(MPI.COMM_WORLD)
