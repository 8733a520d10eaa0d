"""The eigenpairs on the smaller side of zero, which are all that a projection and its derivative need.

The derivative of W ↦ Σⱼ λⱼqⱼqⱼᵀ over that side is H ↦ Σⱼ (uⱼqⱼᵀ + qⱼuⱼᵀ), with uⱼ = Σᵢ ωᵢⱼ·qᵢqᵢᵀ·Hqⱼ. The weight ωᵢⱼ is
½ for i on the same side, and λⱼ/(λⱼ − λᵢ) on the other. `weigh` turns the columns Hqⱼ into uⱼ.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack as wrapped
from scipy.linalg import solve_triangular

from hpcpoly.arrays import Floats
from hpcpoly.parallel.dense import Dense
from hpcpoly.parallel.native import lapack

_REFLECTORS_PER_PANEL = 128


def few_pairs_pay(order: int, ranks: int) -> bool:
    """They save work, but all Householder vectors must pass through every rank, however many there are."""
    return ranks <= max(8, order / 150)


class SmallSide(ABC):
    """The eigenpairs of a block on the side of zero that has fewer."""

    PANEL = 128
    positive: bool
    values: Floats

    def panels(self) -> Iterator[tuple[Floats, Floats]]:
        """Eigenvalues and vectors, a few at a time and on every rank."""
        for start in range(0, len(self.values), self.PANEL):
            stop = min(start + self.PANEL, len(self.values))
            yield self.values[start:stop], self.vectors(start, stop)

    def into_matrix(self, room: Floats) -> Floats | None:
        """The piece of Σⱼ |λⱼ|·qⱼqⱼᵀ, written into `room`, where that beats `panels`. It uses up the vectors."""
        return None

    @abstractmethod
    def vectors(self, start: int, stop: int) -> Floats: ...

    @abstractmethod
    def weigh(self, values: Floats, columns: Floats) -> Floats: ...


class Tridiagonal:
    """W = P·T·Pᵀ, where P is a product of Householder reflections. Takes over the piece of W."""

    def __init__(self, dense: Dense, piece: Floats) -> None:
        self.dense, self.reflectors = dense, piece
        diagonal, off_diagonal, self.factors = dense.tridiagonalise(piece)
        self.diagonal, self.off_diagonal = diagonal.astype(float), off_diagonal[:-1].astype(float)
        self.norm = float(np.abs(self.diagonal).max() + 2 * np.abs(self.off_diagonal).max(initial=0)) or 1.0
        if not np.isfinite(self.norm):
            raise np.linalg.LinAlgError("a block is not finite")

    def smallest_eigenvalue(self) -> float:
        return float(wrapped.dstebz(self.diagonal, self.off_diagonal, 2, 0.0, 0.0, 1, 1, 0.0, "E")[1][0])

    def small_side(self, differentiable: bool) -> SmallSide:
        order, team = self.dense.order, self.dense.team
        # Bisection with a huge tolerance only counts.
        reach = 2 * self.norm
        negative = int(wrapped.dstebz(self.diagonal, self.off_diagonal, 1, -reach, 0.0, 0, 0, reach, "B")[0])
        positive = 2 * negative > order
        wanted = range(negative, order) if positive else range(negative)
        if len(wanted) * max(6, 2 * team.size) <= order and few_pairs_pay(order, team.size):
            pairs = team.broadcast(self._eigenpairs(wanted) if team.rank == 0 else None)
            if pairs is not None:
                return _FewPairs(self, positive, *pairs)
        return _AllPairs(self, positive, wanted, differentiable)

    def _eigenpairs(self, wanted: range) -> tuple[Floats, Floats] | None:
        """Those of T, by the MRRR algorithm; None in the rare case that it fails."""
        order, count = self.dense.order, len(wanted)
        values, vectors = np.zeros(order), np.zeros((order, count), order="F")
        if count:
            work, indices = np.empty(18 * order), np.empty(10 * order, dtype=np.int32)
            matrix = (order, self.diagonal.copy(), np.append(self.off_diagonal, 0.0))
            which = (0.0, 0.0, wanted.start + 1, wanted.stop)
            results = (0, values, vectors, order, count, np.empty(2 * order, dtype=np.int32))
            if lapack("dstemr", "V", "I", *matrix, *which, *results, 0, work, len(work), indices, len(indices)):
                return None
        return values[:count], vectors


class _FewPairs(SmallSide):
    """The other side's vectors are never formed: its weights amount to one shifted solve with T per column."""

    def __init__(self, form: Tridiagonal, positive: bool, values: Floats, vectors: Floats) -> None:
        self.positive, self.values = positive, values
        self._diagonal, self._off_diagonal, self._norm = form.diagonal, form.off_diagonal, form.norm
        if len(values):
            self._reflections = _Reflections(form)
            self._vectors = self._reflections.apply(vectors)

    def vectors(self, start: int, stop: int) -> Floats:
        return self._vectors[:, start:stop]

    def weigh(self, values: Floats, columns: Floats) -> Floats:
        own = self._vectors
        along = own @ (own.T @ columns)
        solved = self._reflections.apply(columns - along, transposed=True)
        # Moving the shift off the eigenvalue keeps the system solvable, and every weight within (0, 1].
        shifts = values + (1e-12 if self.positive else -1e-12) * self._norm
        for k, shift in enumerate(shifts):
            *_, solution, singular = wrapped.dgtsv(
                self._off_diagonal, self._diagonal - shift, self._off_diagonal, solved[:, k]
            )
            solved[:, k] = 0 if singular else -shift * solution
        across = self._reflections.apply(solved)
        return np.asarray(across - own @ (own.T @ across) + along / 2)


class _Reflections:
    """P as a product of factors I − V·S·Vᵀ. Each rank keeps every P-th row of each V."""

    def __init__(self, form: Tridiagonal) -> None:
        order, team = form.dense.order, form.dense.team
        self._team, self._dtype, self._panels = team, form.reflectors.dtype, []
        for start in range(0, order - 1, _REFLECTORS_PER_PANEL):
            stop = min(start + _REFLECTORS_PER_PANEL, order - 1)
            whole, factors = form.dense.panel(form.reflectors, start, stop, start + 1), form.factors[start:stop]
            identity = np.eye(stop - start, dtype=self._dtype)
            whole[: stop - start] = np.tril(whole[: stop - start], -1) + identity
            vectors = (
                whole if team.size == 1 else np.asfortranarray(whole[(team.rank - start - 1) % team.size :: team.size])
            )
            overlaps = np.triu(team.sum_array(vectors.T @ vectors), 1)
            core = solve_triangular(identity + factors[:, None] * overlaps, np.diag(factors), check_finite=False)
            self._panels.append((vectors, core))

    def apply(self, columns: Floats, transposed: bool = False) -> Floats:
        """P·columns, or Pᵀ·columns."""
        team = self._team
        mine = np.array(columns[team.rank :: team.size], dtype=self._dtype, order="C")
        for vectors, core in self._panels if transposed else reversed(self._panels):
            tail = mine[len(mine) - len(vectors) :]
            tail -= vectors @ ((core.T if transposed else core) @ team.sum_array(vectors.T @ tail))
        result = np.zeros(columns.shape)
        result[team.rank :: team.size] = mine
        return team.sum_array(result)


class _AllPairs(SmallSide):
    """The small side, taken from a full decomposition."""

    def __init__(self, form: Tridiagonal, positive: bool, wanted: range, differentiable: bool) -> None:
        dense, dtype = form.dense, form.reflectors.dtype
        off_diagonal = np.append(form.off_diagonal, 0.0)
        values, self._piece = dense.tridiagonal_eigenpairs(form.diagonal.astype(dtype), off_diagonal.astype(dtype))
        needed = range(dense.order) if differentiable else wanted
        if needed:
            dense.reflect(form.reflectors, form.factors, self._piece, needed.start, needed.stop)
        self.positive, self.values = positive, values[wanted.start : wanted.stop].astype(float)
        self._dense, self._first = dense, wanted.start
        self._sizes = np.abs(values[dense.columns, None])
        self._on_side = (dense.columns >= wanted.start) & (dense.columns < wanted.stop)

    def into_matrix(self, room: Floats) -> Floats | None:
        if not len(self.values):
            return None
        columns = self._dense.local_columns(self._first, self._first + len(self.values))
        self._piece[:, columns] *= np.sqrt(self._sizes[columns, 0])
        self._dense.gram(self._piece, self._first, self._first + len(self.values), room)
        return room

    def vectors(self, start: int, stop: int) -> Floats:
        return self._dense.panel(self._piece, self._first + start, self._first + stop)

    def weigh(self, values: Floats, columns: Floats) -> Floats:
        dense = self._dense
        coordinates = np.zeros(columns.shape)
        coordinates[dense.columns] = self._piece.T @ columns[dense.rows]
        coordinates = dense.team.sum_array(coordinates)
        omega = np.abs(values) / (np.abs(values) + self._sizes + 1e-300)
        omega[self._on_side] = 0.5
        result = np.zeros(columns.shape)
        result[dense.rows] = self._piece @ (omega * coordinates[dense.columns])
        return dense.team.sum_array(result)
