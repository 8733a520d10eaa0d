"""From the multipliers of linear programs to proven bounds: of the objective, and of single columns."""

from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.branching.box import Box
from hpcpoly.branching.facts import Sum
from hpcpoly.branching.linear.program import Program, Solution, Status
from hpcpoly.branching.linear.relaxation import Relaxation
from hpcpoly.tuning import branching as tuning


class Deductions:
    """The linear program of one box, as that box is at the start."""

    def __init__(self, relaxation: Relaxation, program: Program, box: Box, basis: Any) -> None:
        self._relaxation, self._program, self._box, self._z = relaxation, program, box, box.lifted.z
        self.rows = relaxation.rows_on(box)
        program.load(self.rows, box, basis)
        self._is_bounded = not self._unbounded().any()
        # Small costs that pull columns towards their infinite bounds, so that a sum's residual has the harmless sign.
        self._pulls = np.zeros(box.lifted.columns)

    def bound_objective(self) -> Solution | None:
        """The solution, unless the program failed or the box is empty."""
        program = self._program
        status, solution, row = self._minimise(self._z, 1.0)
        if status is Status.FAILED:
            program.forget_basis()
            status, solution, row = self._minimise(self._z, 1.0)
        if status is Status.UNBOUNDED:
            program.confine(tuning.CONFINING_REACH)
            status, solution, row = self._minimise(self._z, 1.0)
        if row:
            self._box.deduce(row, self._z)
        elif status is Status.INFEASIBLE:
            self._refute()
        return solution

    def tighten(self, columns: Ints, x: Floats, work: float) -> None:
        """Minimises and maximises each column, unless a solution has shown that to be in vain."""
        box, program, most = self._box, self._program, self._program.work + work
        program.narrow(box)
        if not self._is_bounded:
            self._bound_free_columns()
        wanted = np.zeros((2, box.lifted.columns), dtype=bool)
        wanted[:, columns] = True
        while not box.is_closed and program.work < most:
            stopping.check()
            distances = np.stack((x, -x)) + box.bounds
            wanted &= distances > tuning.TIGHTENING_GAIN * np.minimum(box.bounds.sum(axis=0), program.scales)
            if not wanted.any():
                return
            # The nearest bound takes the fewest steps.
            nearness = np.where(wanted, np.minimum(distances / program.scales, 1e300), np.inf)
            side, column = divmod(int(np.argmin(nearness)), wanted.shape[1])
            wanted[side, column] = False
            status, solution, row = self._minimise(column, 1.0 - 2 * side, from_feasible=True)
            if status is Status.INFEASIBLE:
                return self._refute()
            if solution and row:
                x = solution.x
                box.deduce(row, column)

    def _minimise(
        self, column: int, sign: float, from_feasible: bool = False
    ) -> tuple[Status, Solution | None, Sum | None]:
        found: tuple[Solution | None, Sum | None] = None, None
        for _ in range(tuning.PULLING_ROUNDS):
            costs = self._pulls.copy()
            costs[column] = sign
            status = self._program.minimise(costs, from_feasible)
            if status is not Status.OPTIMAL:
                had_pulls, self._pulls = self._pulls.any(), np.zeros_like(costs)
                if found[0] or not (had_pulls and status is Status.UNBOUNDED):
                    break
                continue
            solution = self._program.solution()
            found = solution, self._relaxation.sum_of(solution.multipliers)
            if self._is_bounded or not self._pull(found[1], column):
                break
        return Status.OPTIMAL if found[0] else status, *found

    def _pull(self, row: Any, spared: int) -> bool:
        """On the columns with one infinite bound that spoil this sum. False if there is no new one."""
        box = self._box
        columns, enclosures = row.enclosed(box.bounds)
        spoiling = np.isinf(box.bounds[:, columns]) & (enclosures.T * [[-1], [1]] > 0)
        half_bounded = np.isfinite(box.bounds[:, columns]).any(axis=0)
        new = spoiling.any(axis=0) & half_bounded & (columns != spared) & (columns != self._z)
        new &= self._pulls[columns] == 0
        self._pulls[columns[new]] = tuning.PULL * np.where(spoiling[1, new], -1, 1)
        return bool(new.any())

    def _refute(self) -> None:
        """HiGHS's word is no proof. Its ray is tried, and then the multipliers of the least violation."""
        box, program = self._box, self._program
        if (ray := program.ray()) is not None:
            box.deduce(self._relaxation.sum_of(ray), self._z)
        if not box.is_closed:
            program.loosen()
            if row := self._minimise(self._z, 0.0)[2]:
                box.deduce(row, self._z)

    def _bound_free_columns(self) -> None:
        box, rows, reach = self._box, {}, 1.0
        free = np.flatnonzero(self._unbounded() & np.isinf(box.bounds).all(axis=0))
        for column in free[: tuning.FREE_COLUMNS].tolist():
            stopping.check()
            ends = [self._minimise(column, sign, from_feasible=True) for sign in (1.0, -1.0)]
            for side, (_, solution, row) in zip((-column, column), ends, strict=True):
                if solution and row and all(end[1] for end in ends):
                    rows[side], reach = row, max(reach, abs(solution.x[column]))
        if rows and box.bound_free_columns(rows, 4 * reach):
            self._program.narrow(box)

    def _unbounded(self) -> Bools:
        unbounded = np.isinf(self._box.bounds).any(axis=0) & self._box.lifted.used
        unbounded[self._z] = False
        return np.asarray(unbounded)
