"""Nodes that are bounded by a selective relaxation on their box, which keeps the problem's rotation symmetry.

Only variables that do not turn are split. Each gets the row (x − l)(u − x) ≥ 0, which squeezes its variance.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.bounding.selective_round import Round
from hpcpoly.branching.box import Box, Limit
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.moments import (
    NodeControl,
    accept_proof,
    declared_within,
    lifted_for,
    node_settings,
    presolve_seconds,
)
from hpcpoly.branching.node import Node, Outcome
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.sdp.control import NUMERICAL_FAILURES
from hpcpoly.selective.program import QuadraticProgram
from hpcpoly.selective.raising import covering_cliques
from hpcpoly.selective.recognition import quadratic_form
from hpcpoly.selective.rounding import rounded_point
from hpcpoly.selective.selection import Clique
from hpcpoly.settings import Settings
from hpcpoly.tuning import branching
from hpcpoly.tuning import selective as tuning


class SelectiveNodes:
    """A `NodeBounder`. Each node's proof is an ordinary certificate."""

    dives = False

    def __init__(self, lifted: Lifted, settings: Settings, root: Round) -> None:
        self.lifted, self.lessons, self._settings = lifted, np.zeros(0), settings
        self.root_seconds = tuning.STEPS * root.step_price + root.proof_price + presolve_seconds(lifted)
        program = root.relaxation.program
        self._raised, self._alphabet = root.relaxation.raised, program.alphabet
        self._widths = np.maximum(program.model.upper - program.model.lower, 1e-9)
        self._may_narrow: Bools = lifted.used[: lifted.z] & (program.alphabet.charges[: lifted.z] == 0)

    def bound(self, box: Box, node: Node, allowance: float) -> Outcome:
        box.propagate()
        if box.is_closed or (not node.side and node.bound > -np.inf):  # it has had its relaxation
            return Outcome(0.0)
        lower, upper = declared_within(box, self._may_narrow)
        program = _program(replace(self.lifted.problem, lower=lower, upper=upper))
        outcome = Outcome(presolve_seconds(self.lifted))
        means, variances = np.nan_to_num(lower / 2 + upper / 2), np.zeros(len(lower))
        if program and np.array_equal(program.alphabet.charges, self._alphabet.charges):
            own = Round(program, self._raised, NodeControl(self._settings, Team()))
            with suppress(*NUMERICAL_FAILURES):
                own.solve(box.level + tuning.TOLERANCE_SHARE * self._settings.gap_tol * max(1.0, abs(box.level)))
                if own.lower > box.bound and (proof := own.certificate()):
                    accept_proof(box, proof, lower, upper)
                means, variances = _spread(own)
                outcome.starts.append((None, means))
            outcome.work += own.work
        if not box.is_closed:
            outcome.split = self._split(lower, upper, means, variances)
        return outcome

    def _split(self, lower: Floats, upper: Floats, means: Floats, variances: Floats) -> tuple[Limit, Limit] | None:
        """Where the pseudo-moments are spread widest."""
        widths = upper - lower
        can = self._may_narrow[1:] & np.isfinite(widths) & (widths > tuning.NARROWEST * self._widths)
        spreads = np.where(can, np.sqrt(variances) + branching.LEAST_DEVIATION * widths, 0.0) / np.sqrt(self._widths)
        if not spreads[at := int(np.argmax(spreads))] > 0:
            return None
        margin = tuning.SPLIT_MARGIN * widths[at]
        point = float(np.clip(means[at], lower[at] + margin, upper[at] - margin))
        return Limit(at + 1, point), Limit(-at - 1, point)


def bounder_for(problem: WrittenProblem, settings: Settings, room: float) -> SelectiveNodes | None:
    """Only for a problem with norm constraints, and small enough to have the second order on all its constraints."""
    form = quadratic_form(problem)
    if not (form and form.has_norm_constraints and len(problem.names) >= tuning.LEAST_LEADING):
        return None
    program = _program(problem)
    raised: list[Clique] = covering_cliques(program, tuning.NODE_STEP_PRICE) if program else []
    if not (program and raised and (lifted := lifted_for(problem))):
        return None
    settings = node_settings(settings, room)
    root = Round(program, raised, NodeControl(settings, Team()))
    return SelectiveNodes(lifted, settings, root) if root.fits else None


def _program(problem: WrittenProblem) -> QuadraticProgram | None:
    form = quadratic_form(problem)
    return form.program(squeezes_all=True) if form else None


def _spread(own: Round) -> tuple[Floats, Floats]:
    """The point that the moments round to, and each variable's variance about it."""
    relaxation, solution = own.relaxation, own.solution()
    means = rounded_point(relaxation.program, relaxation.cliques, solution)
    letters = np.arange(1, len(means) + 1, dtype=np.int32)
    return means, np.maximum(solution.moments(np.column_stack((letters, letters))).real - means**2, 0.0)
