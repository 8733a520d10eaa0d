"""The ranks that solve one problem together. `Team` is the one-rank case, and needs no MPI."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.errors import InputError
from hpcpoly.timing import phase

T = TypeVar("T")


class Team:
    """A group of ranks. Every method is collective, and gives bitwise the same result on all ranks."""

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


class MpiTeam(Team):
    """The ranks of an mpi4py communicator."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be an mpi4py communicator or None, not {comm!r}")
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node = node.Get_size()
        node.Free()

    @phase("communication")
    def gather(self, item: T) -> list[T]:
        stopping.meet()
        return cast(list[T], self.comm.allgather(item))

    @phase("communication")
    def broadcast(self, item: T, root: int = 0) -> T:
        stopping.meet()
        return cast(T, self.comm.bcast(item, root))

    @phase("communication")
    def sum_array(self, values: Floats) -> Floats:
        stopping.meet()
        # MPI only advises that Allreduce round alike on all ranks, and our branches depend on it.
        values = np.ascontiguousarray(values)
        total = np.empty_like(values)
        self.comm.Reduce(values, total, root=0)
        self.comm.Bcast(total, root=0)
        return total

    @phase("communication")
    def exchange(self, values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stopping.meet()
        counts = np.ascontiguousarray(counts, dtype=np.int64)
        incoming = np.empty_like(counts)
        self.comm.Alltoall(counts, incoming)
        received = np.empty(incoming.sum(), dtype=values.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(values), counts], [received, incoming])
        return received, incoming


def team_for(comm: Any) -> Team:
    """The team on an mpi4py communicator, or this process alone for None."""
    return Team() if comm is None else MpiTeam(comm)
