"""A linear node: propagation, the linear program with its cuts, bound tightening, and the split."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Box
from hpcpoly.branching.linear.deductions import Deductions
from hpcpoly.branching.linear.ellipsoids import bound_by_ellipsoids
from hpcpoly.branching.linear.formulation import Formulation, formulate
from hpcpoly.branching.linear.program import Basis, Program, Solution
from hpcpoly.branching.linear.relaxation import Relaxation, Rows
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.splitting import Splitter, gain, gap_above
from hpcpoly.polynomial.exact import OutOfWork
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.tuning import branching as tuning

# What splitting and bound tightening have gained, in shares of their nodes' gaps, and what they have cost.
_SPLITTING, _TIGHTENING = 0, 1


@dataclass
class _Round:
    """One linear program of a node."""

    deductions: Deductions
    solution: Solution | None
    basis: Basis | None


class LinearNodes:
    """A `NodeBounder`."""

    dives = True

    def __init__(self, formulation: Formulation) -> None:
        self.lifted = lifted = formulation.lifted
        self._relaxation, self._program = Relaxation(formulation), Program(lifted)
        self.lessons = np.zeros(4 * lifted.symbols + 4)
        self._splitter, self._returns = Splitter(lifted, self.lessons[4:]), self.lessons[:4].reshape(2, 2)
        self.root_seconds = tuning.ROOT_SECONDS * (lifted.rows.nnz + 12 * len(formulation.envelopes)) ** 1.5

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        outcome, self._program.work = Outcome(0.0), tuning.LINEAR_NODE_SECONDS
        box.propagate()
        if not (node.depth or node.has_waited or box.is_closed):
            bound_by_ellipsoids(box)
        latest = None
        if not box.is_closed:
            self._relaxation.take_up(node.warm, box)
            latest = self._with_cuts(box, self._solve(box, node.warm.get("basis")), node, outcome)
        self._splitter.learn(node, box)
        self._returns[_SPLITTING] += gain(node.bound, box), self._program.work
        if latest and not box.is_closed:
            latest = self._with_tighter_bounds(box, latest, node, outcome, allowance)
        outcome.work = self._program.work
        if latest and not box.is_closed:
            self._conclude(box, latest, node, outcome)
        return outcome

    def _solve(self, box: Box, basis: Any) -> _Round:
        stopping.check()
        deductions = Deductions(self._relaxation, self._program, box, basis)
        solution = deductions.bound_objective()
        return _Round(deductions, solution, self._program.basis() if solution else None)

    def _with_cuts(self, box: Box, latest: _Round, node: Node, outcome: Outcome) -> _Round:
        """While they close a fair share of the gap."""
        rounds, least = tuning.NODE_CUTTING if node.depth else tuning.ROOT_CUTTING
        for _ in range(rounds):
            if box.is_closed or not latest.solution:
                break
            cuts = self._relaxation.separate(*latest.solution, self._program.scales, box)
            if not cuts:
                break
            before, outcome.cuts = latest.solution.x[self.lifted.z], outcome.cuts + cuts
            latest = self._solve(box, latest.basis)
            if not latest.solution or latest.solution.x[self.lifted.z] - before < least * gap_above(before, box):
                break
        return latest

    def _with_tighter_bounds(self, box: Box, latest: _Round, node: Node, outcome: Outcome, allowance: float) -> _Round:
        """At the root while the box shrinks, and elsewhere once, if that has paid so far."""
        program, symbols = self._program, self._splitter.nonlinear
        done = int(node.warm.get("tightenings", 0)) if not node.depth else 0
        while done < (self._pays_to_tighten(node) if node.depth else tuning.ROOT_TIGHTENINGS) and latest.solution:
            before, work, widths = box.bound, program.work, box.bounds[:, symbols].sum(axis=0)
            wide = symbols[widths > np.where(self.lifted.whole[symbols], 1, 0)]
            latest.deductions.tighten(wide, latest.solution.x, max(allowance, tuning.TIGHTENING_WORK))
            shrank = (box.bounds[:, symbols].sum(axis=0) < tuning.SHRINKING * widths).any()
            if shrank and not box.is_closed:
                box.propagate()
            if shrank and not box.is_closed:
                latest = self._with_cuts(box, self._solve(box, latest.basis), node, outcome)
            if node.depth:
                self._returns[_TIGHTENING] += gain(before, box), program.work - work
            done += 1
            if box.is_closed or not shrank:
                break
            if not node.depth and program.work > allowance:
                outcome.waits, outcome.warm = True, {"tightenings": np.array(done)}
                break
        return latest

    def _pays_to_tighten(self, node: Node) -> bool:
        gains, works = self._returns.T
        pays = (
            gains[_TIGHTENING] * works[_SPLITTING] > tuning.TIGHTENING_RETURN * gains[_SPLITTING] * works[_TIGHTENING]
        )
        is_due = works[_TIGHTENING] <= tuning.TIGHTENING_SHARE * works[_SPLITTING]
        return bool(node.depth % tuning.TIGHTENING_DEPTH == 0 and (pays or is_due))

    def _conclude(self, box: Box, latest: _Round, node: Node, outcome: Outcome) -> None:
        """A node whose solution seems feasible waits once, since that point may close it."""
        solution, reference = latest.solution, self._splitter.reference(box, node)
        outcome.warm |= self._relaxation.cuts() | {"reference": reference}
        if solution is None:
            outcome.split = self._splitter.widest(box, reference)
            return
        x, outcome.warm["basis"] = np.clip(solution.x, box.lower, box.upper), latest.basis
        seems_feasible = self._seems_feasible(x)
        outcome.starts.append((float(solution.x[self.lifted.z]) if seems_feasible else None, self.lifted.point(x)))
        outcome.waits |= seems_feasible and not node.has_waited
        if not outcome.waits:
            outcome.split = self._splitter.split(box, x, self._prices(latest.deductions.rows, solution), reference)

    def _seems_feasible(self, x: Floats) -> bool:
        splitter, products = self._splitter, x[self._splitter.results]
        fractions = splitter.fractions(x)
        is_whole = np.minimum(fractions, 1 - fractions).max(initial=0) <= tuning.WHOLENESS
        return bool(is_whole and (splitter.violations(x) <= tuning.NEARLY_FEASIBLE * (1 + abs(products))).all())

    def _prices(self, rows: Rows, solution: Solution) -> Floats:
        """What the constraints' multipliers pay for a unit of each column, and a little for every column."""
        count, scales = self._relaxation.constraints, self._program.scales
        end = rows.starts[count]
        weights = np.repeat(abs(solution.multipliers[:count]), np.diff(rows.starts[: count + 1]))
        prices = np.bincount(rows.columns[:end], weights * abs(rows.values[:end]), len(scales))
        prices[self.lifted.problem.curves.results] = self._relaxation.curve_prices(solution.multipliers)
        return np.asarray(prices + tuning.LEAST_PRICE * ((prices * scales)[1:].max() or 1.0) / scales)


def bounder_for(problem: WrittenProblem) -> LinearNodes | None:
    try:
        return LinearNodes(formulate(problem))
    except OutOfWork:
        return None
