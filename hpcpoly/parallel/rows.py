"""Traffic between the ranks that own rows and the ranks whose matrix entries touch them."""

from typing import Any

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.errors import TooLargeError
from hpcpoly.jit import kernel
from hpcpoly.parallel.pool import in_threads, spans
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial import rounding
from hpcpoly.timing import phase

# Rows and entries have 32-bit places within a rank.
MOST_PLACES = 2**31 - 1


def most_rows(team: Team) -> int:
    """How many rows there may be in all. Under MPI, PETSc's indices must reach every one."""
    if team.comm is None:
        return MOST_PLACES
    from hpcpoly.parallel.petsc import petsc

    return int(np.iinfo(petsc().IntType).max)


class Rows:
    """The distribution of an SDP's rows over the ranks.

    Each rank owns a contiguous range of the rows. Its *ghosts* are those and the *foreign* rows that it touches, all in
    ascending order. Only the foreign ones travel.
    """

    def __init__(self, team: Team, total: int) -> None:
        self.team, self.total, self.owned = team, total, team.share(total)
        self.number_type = np.int32 if total <= MOST_PLACES else np.int64
        self.ghost_count, self.own = len(self.owned), slice(0, len(self.owned))  # the owned ones among the ghosts
        self._foreign: Ints = np.zeros(0, dtype=np.int64)
        self._forest: Any = None

    @property
    def ghost_rows(self) -> Ints | None:
        """Each ghost's row; None where that is its place."""
        if self.team.size == 1:
            return None
        below, above = np.split(self._foreign, [self.own.start])
        return np.concatenate((below, np.arange(self.owned.start, self.owned.stop), above))

    def touch(self, *lists: Ints) -> list[Ints]:
        """Declare, once, the rows that this rank touches. Returns their places among the ghosts, in the lists' room."""
        if self.team.size == 1:
            return [rows.astype(np.int32, copy=False) for rows in lists]
        self._foreign = foreign_rows(self.owned, lists)
        below = int(np.searchsorted(self._foreign, self.owned.start))
        self.ghost_count, self.own = len(self.owned) + len(self._foreign), slice(below, below + len(self.owned))
        if self.team.any(self.ghost_count > MOST_PLACES):
            raise TooLargeError("a rank would work on 2³¹ rows or more; use more ranks")
        self._connect()
        return [ghost_places(self.owned, self._foreign, rows) for rows in lists]

    def foreign_values(self, owned: Floats) -> Floats:
        """A row vector's values at this rank's foreign rows."""
        foreign = np.empty(len(self._foreign))
        if self._forest is not None:
            from mpi4py import MPI

            with phase("communication"):
                self._forest.bcastBegin(MPI.DOUBLE, owned, foreign, MPI.REPLACE)
                self._forest.bcastEnd(MPI.DOUBLE, owned, foreign, MPI.REPLACE)
        return foreign

    def to_ghosts(self, owned: Floats) -> Floats:
        if self._forest is None:
            return owned
        ghosts = np.empty(self.ghost_count)
        ghosts[self.own] = owned
        return self.refreshed(ghosts)

    def refreshed(self, ghosts: Floats) -> Floats:
        """The same array, with its owners' values at the foreign rows."""
        if self._forest is not None:
            foreign = self.foreign_values(ghosts[self.own])
            ghosts[: self.own.start], ghosts[self.own.stop :] = np.split(foreign, [self.own.start])
        return ghosts

    def summed(self, ghosts: Floats) -> Floats:
        """For each owned row, the sum of its ghosts. The sums are formed in place, and the result is a view."""
        if self._forest is None:
            return ghosts
        from mpi4py import MPI

        owned, foreign = ghosts[self.own], np.concatenate((ghosts[: self.own.start], ghosts[self.own.stop :]))
        with phase("communication"):
            self._forest.reduceBegin(MPI.DOUBLE, foreign, owned, MPI.SUM)
            self._forest.reduceEnd(MPI.DOUBLE, foreign, owned, MPI.SUM)
        return owned

    def values_at(self, owned: Floats, rows: Ints) -> Floats:
        """A row vector's values at rows that all ranks ask for alike; 0 at row -1."""
        mine = (rows >= self.owned.start) & (rows < self.owned.stop)
        result = np.zeros(len(rows))
        result[mine] = owned[rows[mine] - self.owned.start]
        return self.team.sum_array(result)

    def deliver(self, rows: Ints, values: Floats, radii: Floats | None) -> tuple[Floats, Floats | None]:
        """By row, the sum of the values that all ranks give for it, and its radius; None if every sum is exact.

        Values for row -1 are dropped.
        """
        sums, sum_radii = np.zeros(len(self.owned)), np.zeros(len(self.owned))
        given = np.zeros(0) if radii is None else radii
        rest = np.flatnonzero(_place_first(rows, values, given, self.owned.start, sums, sum_radii))
        rest = rest[np.argsort(rows[rest], kind="stable")]
        counts = np.diff(np.searchsorted(rows[rest], self.team.cuts(self.total)))
        parts = rows[rest].astype(np.int64), values[rest], np.zeros(len(rest)) if radii is None else radii[rest]
        rows, values, errors = (self.team.exchange(part, counts)[0] for part in parts)
        places = rows - self.owned.start
        rounding.accumulate(sums, sum_radii, places, values, errors)
        return sums, sum_radii if self.team.any((sum_radii[places] if radii is None else sum_radii).any()) else None

    def close(self) -> None:
        if self._forest is not None:
            self._forest.destroy()

    def _connect(self) -> None:
        from hpcpoly.parallel.petsc import petsc

        # The forest names a row by its owner and its place there, so it never sees a number beyond 32 bits.
        cuts = self.team.cuts(self.total)
        remote = np.empty((len(self._foreign), 2), dtype=petsc().IntType)
        remote[:, 0] = np.repeat(np.arange(self.team.size), np.diff(np.searchsorted(self._foreign, cuts)))
        remote[:, 1] = self._foreign - cuts[remote[:, 0]]
        self._forest = petsc().SF().create(comm=self.team.comm)
        self._forest.setGraph(len(self.owned), None, remote)
        self._forest.setUp()


def foreign_rows(owned: range, lists: tuple[Ints, ...]) -> Ints:
    """The distinct rows outside the range, in ascending order."""
    pieces = [rows[span] for rows in lists for span in spans(len(rows))]
    found = np.concatenate(in_threads(lambda rows: _outside(rows, owned.start, owned.stop), pieces))
    found.sort()
    first = np.ones(len(found), dtype=bool)
    first[1:] = found[1:] != found[:-1]
    return found[first].astype(np.int64)


def ghost_places(owned: range, foreign: Ints, rows: Ints) -> Ints:
    """Overwrites the rows."""
    in_threads(lambda span: _to_places(rows[span], owned.start, owned.stop, foreign), spans(len(rows)))
    return rows.astype(np.int32, copy=False)


@kernel
def _outside(rows: Ints, start: int, stop: int) -> Ints:
    count = 0
    for k in range(len(rows)):
        count += (rows[k] < start) | (rows[k] >= stop)
    found, count = np.empty(count, dtype=rows.dtype), 0
    for k in range(len(rows)):
        if rows[k] < start or rows[k] >= stop:
            found[count] = rows[k]
            count += 1
    return found


@kernel
def _to_places(rows: Ints, start: int, stop: int, foreign: Ints) -> None:
    below, at = np.searchsorted(foreign, start), 0
    for k in range(len(rows)):
        row = rows[k]
        if start <= row < stop:
            rows[k] = row - start + below
            continue
        # Most rows follow the one before.
        at += 1
        if at >= len(foreign) or foreign[at] != row:
            at, end = 0, len(foreign)
            while end - at > 1:
                middle = (at + end) // 2
                at, end = (middle, end) if foreign[middle] <= row else (at, middle)
        rows[k] = at if row < start else at + stop - start


@kernel
def _place_first(rows: Ints, values: Floats, radii: Floats, start: int, sums: Floats, sum_radii: Floats) -> Bools:
    """Copies each value whose row is owned and still exactly zero, and marks the others. `radii` may be empty."""
    left = np.zeros(len(rows), dtype=np.bool_)
    for k in range(len(rows)):
        place = rows[k] - start
        if 0 <= place < len(sums) and sums[place] == 0 and (len(radii) == 0 or sum_radii[place] == 0):
            sums[place] = values[k]
            if len(radii):
                sum_radii[place] = radii[k]
        elif rows[k] >= 0:
            left[k] = True
    return left
