"""From an iterate well inside the cone to unknowns at which every claim holds in exact arithmetic.

A row that no moment block feeds can take no residual. Those rows are solved in rationals, for some of their unknowns
and entries. All others are proved as a minimisation's are.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.certify.definite import LEAST_ENTRY, DefiniteTest
from hpcpoly.certify.findings import Witness
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.echelon import Echelon, Row, stable
from hpcpoly.polynomial.exact import Budget, OutOfWork, as_tuple
from hpcpoly.programs.posing import Posed
from hpcpoly.programs.spot_check import holds_at_points
from hpcpoly.programs.witnesses import witness_of
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.sdp.assembly import entry_positions
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.passes import weigh
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.timing import phase
from hpcpoly.tuning import programs as tuning


@dataclass(frozen=True, eq=False)
class _StrayRows:
    """Their equations, alike on all ranks. Unknown k of them is at positions[k] of the whole block vector."""

    echelon: Echelon
    positions: Ints
    held: Ints  # the unknowns that this rank holds
    entries: Ints  # and where


class ProgramProver:
    """All methods are collective."""

    def __init__(self, posed: Posed, relaxation: Relaxation, sizes: Floats, sdp: BlockSdp, control: Control) -> None:
        """`sdp` is any scaling of the relaxation, and `sizes` are those of the variables."""
        self._posed, self._relaxation, self._raw, self._control = posed, relaxation, relaxation.sdp, control
        self._first_scaling, self._sizes, self._team = sdp, sizes, relaxation.team
        feeders = self._raw.rows.summed(self._raw.map.sums(None, 1.0 * self._raw.mapped, 1.0))
        self._is_stray = feeders == 0

    @phase("proof")
    def prove(self, sdp: BlockSdp, x: Floats) -> Witness | None:
        """It uses x up."""
        self._approach_equations(sdp, x)
        residual = self._relative_residual(sdp, x)
        if not self._unscale(sdp, x) or (known := self._solve_stray_rows(x)) is None:
            return None
        test = DefiniteTest(self._relaxation)
        allowances = test.allowances(x, np.zeros(len(sdp.factors)), self._stray_cost)
        if allowances is None or not test.passes(x, allowances):
            return None
        witness = witness_of(self._posed, self._relaxation.plan, self._gathered(x), known, residual)
        return witness if self._team.all(holds_at_points(self._posed, witness, self._sizes)) else None

    def approximation(self, sdp: BlockSdp, x: Floats) -> Witness | None:
        """x as it stands, which it uses up."""
        residual = self._relative_residual(sdp, x)
        if not self._unscale(sdp, x):
            return None
        return witness_of(self._posed, self._relaxation.plan, self._gathered(x), None, residual)

    def _approach_equations(self, sdp: BlockSdp, x: Floats) -> None:
        """By the least change. With dependent rows, conjugate gradients may fail to give one."""
        residual = sdp.residual(x)
        if (size := sdp.row_norm(residual)) > 1e-14:
            moved = sdp.operator.adjoint(sdp.solve_normal(residual, max(1e-10, 1e-15 / size), self._control), base=x)
            if sdp.row_norm(sdp.residual(moved)) < size:
                x[:] = moved

    def _relative_residual(self, sdp: BlockSdp, x: Floats) -> float:
        free, count = sdp.cone.zeros(), len(self._posed.unknowns)
        unknowns = np.flatnonzero(sdp.cone.layout.free_indices < count)
        free[unknowns] = x[unknowns]
        error, size = (self._team.max(np.abs(sdp.residual(vector)).max(initial=0)) for vector in (x, free))
        return error / (size or 1.0)

    def _unscale(self, sdp: BlockSdp, x: Floats) -> bool:
        factors = sdp.factors * np.sqrt(sdp.b_unit)
        return self._team.all(weigh(sdp.cone.layout.columns, x, factors, float(np.sqrt(0.5)), LEAST_ENTRY))

    def _gathered(self, entries: Floats) -> Floats:
        return np.concatenate(self._team.gather(self._raw.cone.layout.to_contiguous(entries)))

    def _stray_cost(self, bounds: Floats) -> float:
        """Nothing, for the rows that have been solved exactly."""
        return np.inf if self._team.any(bounds[~self._is_stray].any()) else 0.0

    def _solve_stray_rows(self, entries: Floats) -> Row | None:
        """The exact values that differ from `entries`, by position. The entries become the nearest doubles.

        That is one more rounding of each term, which the residual's bound and the margins have room for.
        """
        if (stray := self._stray_rows) is None:
            return None
        values = np.zeros(len(stray.positions))
        values[stray.held] = entries[stray.entries]
        values = self._team.sum_array(values)
        with self._control.stoppable("proving the solution"), suppress(OutOfWork, OverflowError):
            pivots = stray.echelon.solved(lambda k: exact.number(float(values[k])))
            values[list(pivots)] = list(map(float, pivots.values()))
            if all(not value or LEAST_ENTRY < abs(values[k]) < 1 / LEAST_ENTRY for k, value in pivots.items()):
                entries[stray.entries] = values[stray.held]
                return {int(stray.positions[k]): value for k, value in pivots.items()}
        return None

    @cached_property
    def _stray_rows(self) -> _StrayRows | None:
        """None if they have no solution, or are too dear."""
        raw, relaxation, factors, team = self._raw, self._relaxation, self._first_scaling.factors, self._team
        own = np.flatnonzero(raw.rows.to_ghosts(1.0 * self._is_stray)[raw.extra_targets])
        entries, left, right = raw.extras.entries[own], raw.extras.left[own], raw.extras.right[own]
        places = entry_positions(self._first_scaling)[entries] if len(own) else entries
        listed = raw.rows.numbers_of(raw.extra_targets[own]), places, relaxation.extra_terms[own], left, right
        rows, positions, terms, left, right = (np.concatenate(part) for part in zip(*team.gather(listed), strict=True))
        order = np.lexsort((positions, rows))
        rows, terms, left, right = rows[order], terms[order], left[order], right[order]
        positions, first, unknowns = np.unique(positions[order], return_index=True, return_inverse=True)
        monomials = relaxation.index.monomials(0, relaxation.index.count)
        with self._control.stoppable("proving the solution"), suppress(OutOfWork):
            if self._posed.exact_target(relaxation.goal, relaxation.unmatched.monomials):
                return None
            equations, counts = dict[int, Row](), (1 + (left != right)).tolist()
            for row, k, count, c in zip(
                rows.tolist(), unknowns.tolist(), counts, self._posed.exact_terms(terms), strict=True
            ):
                equations.setdefault(row, {})[k] = count * c
            sides = self._posed.exact_target(relaxation.goal, monomials[list(equations)])
            system = [(row, sides.get(as_tuple(monomials[number]), 0)) for number, row in equations.items()]
            scales = (factors[left] * factors[right])[first].tolist()
            echelon = Echelon(system, Budget(tuning.ELIMINATION_WORK), stable(scales))
            if echelon.is_solvable:
                return _StrayRows(echelon, positions, np.searchsorted(positions, places), entries)
        return None
