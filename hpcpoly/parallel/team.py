"""The ranks that solve one problem together. `Team` is the one-rank case, and needs no MPI."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.errors import InputError

T = TypeVar("T")


class Team:
    """Every method is collective, and gives bitwise the same result on all ranks."""

    rank = 0
    size = 1
    ranks_on_node = 1
    comm: Any = None

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank. For small objects."""
        return [item]

    def broadcast(self, item: T, root: int = 0) -> T:
        return item

    def sum_array(self, values: Floats) -> Floats:
        return values

    def exchange(self, values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send the next counts[p] values to each rank p. Returns what arrived, and how much from each rank."""
        return values, counts

    def sum(self, value: float) -> float:
        return float(self.sum_array(np.array([value], dtype=np.float64))[0])

    def max(self, value: float) -> float:
        return float(np.max(self.gather(float(value))))

    def min(self, value: float) -> float:
        return -self.max(-value)

    def any(self, flag: Any) -> bool:
        return self.sum(float(bool(flag))) > 0

    def all(self, flag: Any) -> bool:
        return not self.any(not flag)

    def dot(self, a: Floats, b: Floats) -> float:
        return self.sum(float(a @ b))

    def norm(self, a: Floats) -> float:
        return float(np.sqrt(self.dot(a, a)))

    def cuts(self, count: int) -> np.ndarray:
        """Where each rank's contiguous share of `count` items starts, then `count`."""
        return np.array([count * rank // self.size for rank in range(self.size + 1)], dtype=np.int64)

    def share(self, count: int) -> range:
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """An input error on any rank is raised on all. The body must make no collective call."""
        failure: InputError | None = None
        try:
            yield
        except InputError as error:
            failure = error
        first = next((error for error in self.gather(failure) if error is not None), None)
        if first is not None:
            raise failure or first


def team_for(comm: Any) -> Team:
    """The team on an mpi4py communicator, or this process alone for None."""
    if comm is None:
        return Team()
    from hpcpoly.parallel.mpi import MpiTeam

    return MpiTeam(comm)
