"""A linear node: propagation, the linear program with its cuts, bound tightening, and the split."""

from typing import Any

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Box
from hpcpoly.branching.linear.deductions import Deductions
from hpcpoly.branching.linear.formulation import Formulation, formulate
from hpcpoly.branching.linear.program import Program, Solution
from hpcpoly.branching.linear.relaxation import Relaxation, Rows
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.branching.splitting import Splitter
from hpcpoly.polynomial.exact import OutOfWork
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.tuning import branching as tuning


class LinearNodes:
    """A `NodeBounder`."""

    dives = True

    def __init__(self, formulation: Formulation) -> None:
        self.lifted = lifted = formulation.lifted
        self._relaxation, self._program, self.splitter = Relaxation(formulation), Program(lifted), Splitter(lifted)
        self.lessons = self.splitter.lessons
        self.root_seconds = tuning.ROOT_SECONDS * (lifted.rows.nnz + 12 * len(formulation.envelopes)) ** 1.5

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        relaxation, program, splitter = self._relaxation, self._program, self.splitter
        outcome, program.work = Outcome(tuning.LINEAR_NODE_SECONDS), 0.0
        box.propagate()
        if not box.is_closed:
            relaxation.take_up(node.warm, box)
            solution, rows, basis = self._solve(box, node, outcome)
        splitter.learn(node, box)
        outcome.work += program.work
        if box.is_closed:
            return outcome
        reference = splitter.reference(box, node)
        outcome.warm = relaxation.cuts() | {"reference": reference} | ({} if basis is None else {"basis": basis})
        if solution is None:
            outcome.split = splitter.widest(box, reference)
            return outcome
        x = np.clip(solution.x, box.lower, box.upper)
        seems_feasible = self._seems_feasible(x)
        outcome.starts.append((float(solution.x[self.lifted.z]) if seems_feasible else None, self.lifted.point(x)))
        if seems_feasible and not node.has_waited:
            outcome.waits = True
        else:
            outcome.split = splitter.split(box, x, self._prices(rows, solution), reference)
        return outcome

    def _solve(self, box: Box, node: Node, outcome: Outcome) -> tuple[Solution | None, Rows, Any]:
        """Round after round, while cuts or tighter bounds pay."""
        relaxation, program, basis = self._relaxation, self._program, node.warm.get("basis")
        tightenings = tuning.ROOT_TIGHTENINGS if not node.depth else int(node.depth % tuning.TIGHTENING_DEPTH == 0)
        rounds, symbols = tuning.ROOT_ROUNDS if not node.depth else tuning.NODE_ROUNDS, self.splitter.nonlinear
        previous = -np.inf
        for turn in range(rounds):
            stopping.check()
            before = box.bounds[:, symbols].sum(axis=0)
            deductions = Deductions(relaxation, program, box, basis)
            solution = deductions.bound_objective()
            outcome.work += tuning.ROUND_SECONDS
            basis = program.basis() if solution else None
            if box.is_closed or solution is None or turn == rounds - 1:
                break
            value = solution.x[self.lifted.z]
            gap = box.level - value if box.level < np.inf else tuning.ASSUMED_GAP * max(1.0, abs(value))
            gains, previous = value - previous > (tuning.ROUND_GAIN if node.depth else tuning.ROOT_GAIN) * gap, value
            if tightenings:
                tightenings -= 1
                wide = box.bounds[:, symbols].sum(axis=0) > np.where(self.lifted.whole[symbols], 1, 0)
                deductions.tighten(symbols[wide], solution.x)
            cuts = relaxation.separate(solution.x, solution.multipliers, program.scales)
            outcome.cuts += cuts
            if (box.bounds[:, symbols].sum(axis=0) < before).any() and not box.is_closed:
                box.propagate()
            shrank = (box.bounds[:, symbols].sum(axis=0) < tuning.SHRINKING * before).any()
            if box.is_closed or not (shrank or (cuts and gains)):
                break
        return solution, deductions.rows, basis

    def _seems_feasible(self, x: Floats) -> bool:
        splitter, products = self.splitter, x[self.lifted.symbols :]
        fractions = splitter.fractions(x)
        is_whole = np.minimum(fractions, 1 - fractions).max(initial=0) <= tuning.WHOLENESS
        return bool(is_whole and (splitter.violations(x) <= tuning.NEARLY_FEASIBLE * (1 + abs(products))).all())

    def _prices(self, rows: Rows, solution: Solution) -> Floats:
        """What the constraints' multipliers pay for a unit of each column, and a little for every column."""
        count, scales = self._relaxation.constraints, self._program.scales
        end = rows.starts[count]
        weights = np.repeat(abs(solution.multipliers[:count]), np.diff(rows.starts[: count + 1]))
        prices = np.bincount(rows.columns[:end], weights * abs(rows.values[:end]), len(scales))
        return np.asarray(prices + tuning.LEAST_PRICE * ((prices * scales)[1:].max() or 1.0) / scales)


def bounder_for(problem: WrittenProblem) -> LinearNodes | None:
    try:
        return LinearNodes(formulate(problem))
    except OutOfWork:
        return None
