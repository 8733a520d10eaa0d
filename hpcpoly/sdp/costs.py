"""A model of a relaxation's time and memory. It orders and refuses work, and `estimate` prints it.

The constants were fitted on one core of the benchmarks' machine. docs/benchmarks/scaling.md has the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly import memory
from hpcpoly.arrays import Floats
from hpcpoly.parallel.layout import LARGEST_STACKED, SHARED, assign_owners
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.data import SdpData
from hpcpoly.settings import Settings
from hpcpoly.stopping import START_UP_BYTES
from hpcpoly.tuning import projections
from hpcpoly.tuning import routes as tuning

INTERIOR_POINT_STEPS = 15


@dataclass(frozen=True, eq=False)
class Shape:
    """The sizes that decide a relaxation's cost. They are floats, as a refused relaxation may be of any size."""

    sizes: Floats
    rows: float  # at most
    extras: float  # coefficients outside the moment blocks
    terms: float  # of the objective
    degree: int
    listed: bool  # whether every rank holds a list of the rows
    widths: Floats | float = 1.0  # the number of terms in each block's multiplier
    cliques: int = 1
    free: float = 0.0  # numbers that feed several rows

    @staticmethod
    def of_data(data: SdpData) -> "Shape":
        # A diagonal block is counted as a full one with as many entries.
        sizes = np.where(data.sizes > 0, data.sizes, np.ceil(np.sqrt(2.0 * np.abs(data.sizes))))
        return Shape(sizes, len(data.c) + 1.0, float(len(data.values)), 0.0, 0, False)

    @property
    def entries(self) -> float:
        return float(np.sum(self.sizes * (self.sizes + 1) / 2))

    @property
    def has_large_block(self) -> bool:
        return bool(self.sizes.max(initial=0) >= projections.LEAST_FILTERED)

    def step_seconds(self, ranks: int = 1) -> float:
        """One exact projection, and ten products with A or the Hessian. It prices routes, so it is cautious."""
        return (
            self._busiest(self._projections(), ranks, 0.65) + (2e-8 * self.entries + 4e-8 * self.extras) / ranks + 1e-3
        )

    def usual_step_seconds(self, ranks: int, method: str) -> float:
        """The same where large blocks are filtered by three squares. Tracking a few eigenpairs costs less still."""
        filtered = (self.sizes >= projections.LEAST_FILTERED) & (method != "boundary-point")
        if not filtered.any():
            return self.step_seconds(ranks)
        by_squares = 3.2e-11 * self.sizes**3 + 1e-8 * self.sizes**2
        projection = self._busiest(np.where(filtered, by_squares, self._projections()), ranks, 0.85)
        return projection + (6e-8 * self.entries + 4e-8 * self.extras) / ranks + 1e-3

    @cached_property
    def product_seconds(self) -> float:
        """One step of conjugate gradients. Blocks of each size are a batch, with its own overhead."""
        return 4e-9 * self.entries + 8e-9 * self.extras + 1.5e-4 + 1.5e-5 * len(np.unique(self.sizes))

    @cached_property
    def hessian_seconds(self) -> float:
        return self.product_seconds + float(np.sum(self._projections())) / 2

    @cached_property
    def projection_seconds(self) -> float:
        return float(np.sum(self._projections() + 5e-6)) + 1e-3

    def face_step_seconds(self) -> float:
        return self.projection_seconds + 15 * self.product_seconds

    def trial_seconds(self) -> float:
        """A certificate search that goes well."""
        return tuning.TRIAL_STEPS * self.face_step_seconds()

    def save_seconds(self) -> float:
        return save_seconds(self.entries)

    def proof_seconds(self, ranks: int = 1) -> float:
        """For the proof of a bound from an iterate."""
        return 5 * self.step_seconds(ranks)

    @property
    def is_sparse(self) -> bool:
        """Whether there are many blocks that share few rows, so that the Schur complement is sparse."""
        return self._coupled_rows() < self.rows**2 / 3

    @property
    def is_overlapping(self) -> bool:
        return bool(self.is_sparse and np.sum(self.sizes > 1) > tuning.MANY_BLOCKS)

    def solve_seconds(self) -> float:
        """A typical solve. Blocks that overlap slow the first-order methods many times over."""
        steps = tuning.OVERLAPPING_STEPS if self.is_overlapping else tuning.TYPICAL_STEPS
        return min(self.interior_point_seconds(), steps * self.step_seconds())

    def inexact_seconds(self) -> float:
        """A solve that follows a failed certificate search, which is a sign that not all will go well."""
        interior, slow = self.interior_point_seconds(), self.slow_first_order_seconds()
        return interior if interior < slow else max(slow, tuning.SLOW_STEPS * self.step_seconds())

    def interior_point_seconds(self) -> float:
        """A typical run's steps, each with the Schur complement's assembly and factorisation."""
        flops, entries = self._factor()
        assembly = self.extras * min(self.rows, self.extras / max(1, len(self.sizes)))
        assembly += np.sum(self.sizes**4) / 8 if self.degree else 0.0
        blocks = np.sum(1.6e-9 * self.sizes**3 + 3e-7 * self.sizes**2)
        return float(INTERIOR_POINT_STEPS * (2.2e-11 * flops + 1.3e-8 * entries + 6e-10 * assembly + blocks + 8e-4))

    def slow_first_order_seconds(self) -> float:
        """The interior-point method goes first if it should take less. Overlapping blocks slow only the others."""
        step = self.step_seconds()
        dense = np.clip(tuning.SLOW_STEPS * step, *tuning.SLOW_WORK)
        overlapping = self.is_sparse or self.cliques > tuning.MANY_BLOCKS
        return float(np.clip(tuning.SLOW_OVERLAPPING_STEPS * step * overlapping, dense, tuning.SLOW_OVERLAPPING_WORK))

    def interior_point_bytes(self, ranks: int = 1) -> float:
        """Above start-up, on the busiest rank. A dense factor is on every rank, and so is the analysis of A."""
        factor = 18 * self._factor()[1] * (0.3 + 0.7 / ranks) if self.is_sparse else 10 * self._factor()[1]
        return float(factor + 150 * (self.entries + self.extras) + 200 * np.sum(self.sizes**2))

    def _factor(self) -> tuple[float, float]:
        """About how many flops the Schur complement's factorisation takes, and how many numbers its panels hold."""
        fronts, order = self._fronts(), self.rows + self.free
        flops = order**3 / 3
        if self.listed and fronts.any():
            width = np.sum(fronts**3) / np.sum(fronts**2) * order / self.rows
            flops = min(flops, 0.18 * order * float(width) ** 2)
        return flops, min(order**2, 1.5 * float(np.sqrt(flops * order)))

    def _projections(self) -> Floats:
        return np.asarray(6e-11 * self.sizes**3 + 6e-8 * self.sizes**2)

    def _fronts(self) -> Floats:
        """About how many rows each block feeds."""
        # In a small block, few entries share a row. In a full moment block, two or more do.
        sharing = np.where((self.widths == 1) & (self.degree > 2), 0.45, 1.0)
        return np.asarray(np.minimum(self.sizes * (self.sizes + 1) / 2 * self.widths * sharing, self.rows))

    def _coupled_rows(self) -> float:
        """About how many entries the Schur complement has."""
        return min(self.rows**2, float(np.sum(self._fronts() ** 2) + 10 * self.extras)) if self.listed else self.rows**2

    def bytes_per_rank(self, ranks: int, method: str) -> float:
        """Above start-up, on the busiest rank."""
        squares, lean = 8 * self.sizes**2, method == "auto"
        vectors = self._busiest(squares, ranks) * (2.0 if lean else 3.1)
        large = self.sizes > LARGEST_STACKED
        workspace = self._busiest(squares * np.where(large, 0.0 if lean else 1.2, 3.9 if lean else 3.5), ranks)
        workspace += self._busiest(squares * (self.sizes == self.sizes.max(initial=0)), ranks, most=1) * 1.3
        history = min(1 << 30, 80 * self.entries) / ranks if method == "boundary-point" else 0.0
        rows = 8 * self.rows * (7 if lean else 10) / ranks + (self.rows * (4 * self.degree + 12) if self.listed else 0)
        # Of a dense relaxation's rows, a rank touches few but its own.
        foreign = min(self.rows, self.entries / ranks) * (1.0 if self.listed else min(1.0, ranks / 100))
        travelling = 48 * foreign + 4000 * self.sizes.max(initial=0) if ranks > 1 else 0.0
        polynomial = self.terms * (4 * self.degree + 8) / (ranks if self.terms > self.rows / 4 else 1)
        return float(vectors + workspace + history + rows + travelling + polynomial + 70 * self.extras / ranks)

    def _busiest(self, loads: Floats, ranks: int, efficiency: float = 1.0, most: int | None = None) -> float:
        if ranks == 1 or not len(loads):
            return float(loads.max(initial=0) if most else loads.sum())
        owners = assign_owners(self.sizes, ranks)
        shared = owners == SHARED
        if most:
            return float(np.max(loads / np.where(shared, ranks, 1)))
        own = np.bincount(owners[~shared], loads[~shared], minlength=1).max()
        return float(own + loads[shared].sum() / (ranks * efficiency))


def block_seconds(sizes: Floats, rows: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Each block's part in an interior-point step's scaling and assembly, and in each of its directions.

    A block has `terms` coefficients in `rows` rows.
    """
    n, rows, terms = (np.asarray(array, dtype=float) for array in (sizes, rows, terms))
    assembly = np.minimum(5e-10 * terms**2, 1e-10 * n**2 * np.minimum(terms, n * rows) + 3e-10 * rows * terms)
    once, each = (
        3.5e-10 * n**3 + 6e-8 * n**2 + 5e-10 * rows**2 + assembly,
        2.5e-10 * n**3 + 3.5e-8 * n**2 + 3e-9 * terms,
    )
    # The block that limits a step is tested many times, and is decomposed for the correctors.
    return once, each + (4e-10 * n**3 + 3e-8 * n**2) * n**3 / max(1.0, np.sum(n**3))


def memory_at_hand(team: Team, settings: Settings, held: float = 0.0) -> float:
    """Collective. Bytes that each rank may still take, counting those that it has `held` for the same purpose."""
    free = min(memory.shared_bytes() / team.ranks_on_node, memory.private_bytes()) + held
    if settings.memory_limit is not None:
        free = min(free, settings.memory_limit - START_UP_BYTES)
    return team.min(free)


def interior_point_work(shape: Shape, team: Team, settings: Settings) -> float:
    """Collective. Infinite where the settings or the memory bar that method, or where it would never be chosen."""
    work = shape.interior_point_seconds()
    if settings.method != "auto" or work >= max(tuning.INTERIOR_AFTER_STALL, shape.slow_first_order_seconds()):
        return np.inf
    return work if shape.interior_point_bytes(team.size) < memory_at_hand(team, settings) else np.inf


def save_seconds(entries: float) -> float:
    """For X and Z in a checkpoint."""
    return 16 * entries / 2e8
