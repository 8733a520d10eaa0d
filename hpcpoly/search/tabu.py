"""Tabu search over the discrete variables, with the continuous ones held still."""

import zlib
from collections.abc import Iterator

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, offsets_of
from hpcpoly.polynomial.table import Table
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.descent import Ends, Leads
from hpcpoly.search.region import Region
from hpcpoly.search.walk import ROUNDING, walk

# A walk pauses after about this many modelled nanoseconds.
_STRETCH = 5e7
_FEWEST_IN_BLOCKS = 300
# Strides on wide ranges shrink by this factor, and each gets this many moves for each wide variable.
_STRIDE_RATIO, _MOVES_PER_STRIDE = 8, 16
_MOST_STRIDES = 17
# The modelled nanoseconds of setting up one walk.
_SET_UP = 5e4


class Tabu:
    """Tabu walks whose moves take one variable to a neighbouring value. A constraint gains weight while violated."""

    def __init__(self, objective: Table, region: Region, leads: Leads | None = None) -> None:
        self._region, self._leads = region, leads or Leads()
        self._table = table = Table.stack([objective, region.everything.circuit.table])
        self._circuit = Circuit(region.variables, table)
        self._equal = np.append(False, region.everything.equal)
        self._slack = ROUNDING * table.sums(abs(table.coefficients))
        # One use for each discrete variable of each term, ordered by variable; a link is a (variable, polynomial) pair.
        marked = np.append(False, region.discrete)[table.monomials]
        marked[:, 1:] &= table.monomials[:, 1:] != table.monomials[:, :-1]
        terms, places = np.nonzero(marked)
        variables = table.monomials[terms, places].astype(np.int64)
        links, which = np.unique(variables * len(table) + table.owners[terms], return_inverse=True)
        self._link_at = np.full(table.monomials.shape, -1)
        self._link_at[terms, places] = which
        self._link_offsets = offsets_of(np.bincount(links // len(table), minlength=region.variables + 1))
        self._link_rows = links % len(table)
        self._link_variables = links // len(table)
        self._row_offsets = offsets_of(np.bincount(self._link_rows, minlength=len(table)))
        self._row_links = np.argsort(self._link_rows, kind="stable")
        self._use_offsets = offsets_of(np.bincount(variables, minlength=region.variables + 1))
        self._uses = terms[np.argsort(variables, kind="stable")]
        self._grid = np.zeros((4, region.variables + 1))
        self._grid[:, 1:] = np.where(region.discrete, [region.lower, region.upper, region.steps, region.wide], 0.0)
        self._unit = float(abs(objective.coefficients[objective.monomials[:, -1] > 0]).sum()) / region.variables or 1.0
        by_constraints = (np.diff(self._row_offsets)[1:] ** 2).sum()
        self._changed_prices = (len(terms) * (table.monomials.shape[1] - 1) + by_constraints) / region.discrete.sum()
        # Nanoseconds for one move.
        touched = 5 * table.monomials.shape[1] * len(terms) + 8 * (np.diff(self._row_offsets) ** 2).sum()
        self.move_cost = 200 + 3 * region.variables + len(table) / 4 + touched / region.discrete.sum()
        self._stride_moves = _MOVES_PER_STRIDE * int(region.wide.sum())
        # Nanoseconds for the strides before a walk, of which there are typically two.
        self.stride_cost = 2 * (_SET_UP + self._stride_moves * self.move_cost) if self._stride_moves else 0.0

    def __call__(self, starts: Floats, moves: int) -> Ends:
        points = self._region.rounded(starts)
        for point in points:
            for grid in self._coarse_grids(point):
                self._walk_from(point, min(moves, self._stride_moves), grid)
            self._walk_from(point, moves, self._grid)
        points = self._region.rounded(points)
        values = self._circuit.values(points)
        violations = abs(self._region.everything.shortfalls(values[:, 1:])).max(axis=1, initial=0.0)
        return Ends(points, values[:, 0], violations, np.ones(len(points), dtype=bool))

    def _coarse_grids(self, point: Floats) -> Iterator[Floats]:
        """Grids on which the wide variables take ever shorter strides, from about the size of the point."""
        region = self._region
        if not self._stride_moves:
            return
        # A bounded variable's scale is near half its range, so a size of 1 crosses that in a few strides.
        sizes = np.minimum(np.maximum(abs(point), 1.0), region.upper - region.lower) / region.steps
        levels = np.floor(np.log(np.maximum(sizes / 2, 1.0)) / np.log(_STRIDE_RATIO))
        levels = np.where(region.wide & np.isfinite(levels), np.minimum(levels, _MOST_STRIDES), 0)
        for level in range(int(levels.max()), 0, -1):
            grid = self._grid.copy()
            grid[2, 1:] *= float(_STRIDE_RATIO) ** np.minimum(levels, level)
            yield grid

    def _walk_from(self, point: Floats, moves: int, grid: Floats) -> None:
        """Replaces the point by the least violated one on its walk, and of those the lowest."""
        symbols, values = np.append(1.0, point), self._circuit.values(point[None])[0].copy()
        noise = np.random.default_rng(zlib.crc32(point.tobytes())).random((moves, 2))
        size, links = len(symbols), len(self._link_rows)
        terms = self._table.monomials, self._table.coefficients, self._link_at
        by_variable = self._link_offsets, self._link_rows, self._use_offsets, self._uses
        by_row = self._row_offsets, self._row_links, self._link_variables
        rows = values, self._equal, self._slack
        # Blocks of about √n variables spare a move from looking at all of them, unless it changes most prices.
        shift = size.bit_length() // 2 - 1
        if size < _FEWEST_IN_BLOCKS or 4 * self._changed_prices * (1 << shift) > size:
            shift = size.bit_length()
        count = (size >> shift) + 1
        blocks = np.zeros((count, 2, 3)), np.zeros(count, dtype=np.int64), shift
        pricing = np.zeros((links, 2)), np.zeros((links, 2, 2)), np.zeros((size, 2, 3))
        best, numbers = symbols.copy(), np.array([0.0, self._unit, np.inf, np.inf, 0.0])
        bans, trail = np.zeros(size, dtype=np.int64), np.zeros(moves, dtype=np.int64)
        state = best, numbers, np.ones(len(values)), np.zeros(len(values)), bans, trail
        tables, stretch = (terms, by_variable, by_row, grid), max(1, int(_STRETCH / self.move_cost))
        for first in range(0, moves, stretch):
            stopping.check()
            walk(symbols, rows, *tables, self._unit, noise[: first + stretch], first, pricing, blocks, state)
            point[:] = best[1:]
            self._leads.under_way = point[None]
