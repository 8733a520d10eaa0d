"""Traffic between the ranks that own rows and the ranks whose matrix entries touch them."""

from typing import Any

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import rounding
from hpcpoly.timing import phase


class Rows:
    """The distribution of an SDP's rows over the ranks.

    Each rank owns a contiguous range of the rows. It works on copies, called ghosts, of the rows it touches.
    """

    def __init__(self, team: Team, total: int) -> None:
        self.team, self.total, self.owned = team, total, team.share(total)
        self.ghost_count = total
        self.ghost_rows: Ints | None = None  # None while every row is its own ghost
        self._forest: Any = None

    def touch(self, rows: Ints) -> Ints:
        """Declare, once, the rows that this rank touches. Returns their places among the ghosts."""
        if self.team.size == 1:
            return rows.astype(np.int32, copy=False)
        from hpcpoly.parallel.petsc import petsc

        ghosts = np.sort(rows)
        ghosts = ghosts[np.concatenate((np.ones(min(1, len(ghosts)), dtype=bool), ghosts[1:] != ghosts[:-1]))]
        cuts = self.team.cuts(self.total)
        counts = np.diff(np.searchsorted(ghosts, cuts))
        remote = np.empty((len(ghosts), 2), dtype=petsc().IntType)
        remote[:, 0] = np.repeat(np.arange(self.team.size), counts)
        remote[:, 1] = ghosts - cuts[remote[:, 0]]
        self._forest = petsc().SF().create(comm=self.team.comm)
        self._forest.setGraph(len(self.owned), None, remote)
        self._forest.setUp()
        self.ghost_count, self.ghost_rows = len(ghosts), ghosts
        return np.searchsorted(ghosts, rows).astype(np.int32)

    def to_ghosts(self, owned: Floats) -> Floats:
        if self._forest is None:
            return owned
        from mpi4py import MPI

        ghosts = np.empty(self.ghost_count)
        with phase("communication"):
            self._forest.bcastBegin(MPI.DOUBLE, owned, ghosts, MPI.REPLACE)
            self._forest.bcastEnd(MPI.DOUBLE, owned, ghosts, MPI.REPLACE)
        return ghosts

    def summed(self, ghosts: Floats) -> Floats:
        """For each owned row, the sum of its ghosts."""
        if self._forest is None:
            return ghosts
        from mpi4py import MPI

        owned = np.zeros(len(self.owned))
        with phase("communication"):
            self._forest.reduceBegin(MPI.DOUBLE, ghosts, owned, MPI.SUM)
            self._forest.reduceEnd(MPI.DOUBLE, ghosts, owned, MPI.SUM)
        return owned

    def values_at(self, owned: Floats, rows: Ints) -> Floats:
        """A row vector's values at rows that all ranks ask for alike; 0 at row -1."""
        mine = (rows >= self.owned.start) & (rows < self.owned.stop)
        result = np.zeros(len(rows))
        result[mine] = owned[rows[mine] - self.owned.start]
        return self.team.sum_array(result)

    def deliver(self, rows: Ints, values: Floats, radii: Floats | None) -> tuple[Floats, Floats | None]:
        """By row, the sum of the values that all ranks give for it, and its radius; None if every sum is exact."""
        errors = np.zeros(len(values)) if radii is None else radii
        if self.team.size > 1:
            order = np.argsort(rows, kind="stable")
            counts = np.diff(np.searchsorted(rows[order], self.team.cuts(self.total)))
            rows, values, errors = (self.team.exchange(part[order], counts)[0] for part in (rows, values, errors))
        sums, sum_radii = np.zeros(len(self.owned)), np.zeros(len(self.owned))
        rounding.accumulate(sums, sum_radii, rows - self.owned.start, values, errors)
        return sums, sum_radii if self.team.any(sum_radii.any()) else None

    def close(self) -> None:
        if self._forest is not None:
            self._forest.destroy()
