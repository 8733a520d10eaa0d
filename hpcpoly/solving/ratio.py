"""A bound of an objective that is one quotient, with no variable for it: q > 0 and p − γ·q ≥ 0 give p/q ≥ γ."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcpoly.bounding import Aim, Bracket, Hierarchy, Source, bound, build
from hpcpoly.certify.certificate import Certificate, Ratio
from hpcpoly.certify.written import written_bound
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Number
from hpcpoly.polynomial.operations import QUOTIENT
from hpcpoly.polynomial.rational import Expander
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.presolve import presolve
from hpcpoly.sdp.control import Control
from hpcpoly.search.search import Search
from hpcpoly.solving.route import PLANNING
from hpcpoly.solving.state import SolveState
from hpcpoly.tuning import lifting as tuning


@dataclass(frozen=True, eq=False)
class SingleRatio:
    """The minimised objective is slope·w + constant, and w occurs in no constraint but the row w·q − p = 0."""

    problem: WrittenProblem
    w: int
    row: int
    slope: Number
    constant: Number

    @classmethod
    def of(cls, problem: WrittenProblem) -> "SingleRatio | None":
        lifting, symbols = problem.lifting, problem.symbols
        if not lifting or lifting.operations.kinds.tolist() != [QUOTIENT]:
            return None
        w, row, objective = lifting.variable(0), int(lifting.first_rows[0]), problem.expanded_objective
        is_elsewhere = (problem.constraints.monomials == w).any(axis=1) & (problem.constraints.owners != row)
        if is_elsewhere.any() or (symbols.definitions.monomials == w).any() or objective.degree != 1:
            return None
        terms = exact.scaled(Expander(symbols)(problem.objective, objective, [0]).get(0, {}), int(problem.sign))
        return cls(problem, w, row, terms[w,], terms.get((), 0)) if terms.keys() - {()} == {(w,)} else None

    def prove(self, state: SolveState, control: Control) -> None:
        """Collective. Offers what it proves to the state, and any better point that it meets."""
        x, side = state.search.points[0].x, 1 if self.slope > 0 else -1
        sign = 1 if self._part(1, None).expanded_objective(x)[0] > 0 else -1
        denominator = _least(self._part(sign, None), state, control, None)[0]
        for _ in range(tuning.RATIO_ROUNDS if denominator and denominator.bound > 0 else 0):
            assert denominator
            best, margin = state.search.points[0], state.bracket.tolerance / 2 / float(exact.size(self.slope))
            level = side * best.x[self.w - 1] - margin
            excess, source = _least(self._part(sign, level), state, control, margin * denominator.bound / 2)
            if excess:
                least = Fraction(level) + Fraction(min(excess.bound, 0.0)) / Fraction(denominator.bound)
                proof = Ratio(self.w, self.row, sign, level, denominator, excess)
                shown = exact.rounded(exact.size(self.slope) * least + self.constant, -1)
                state.offer_proof(Certificate("bound", shown, None, ratio=proof), source)
            if state.is_settled or state.search.points[0].value > best.value - state.bracket.tolerance / 4:
                return

    def _part(self, sign: int, level: float | None) -> WrittenProblem:
        """To minimise the denominator times the sign; or, with a level, the excess. See docs/internals/lifting.md."""
        problem, symbols, own = self.problem, self.problem.symbols, self.problem.constraints.take([self.row])
        holds = (own.monomials == self.w).any(axis=1)
        q, rest = own.where(holds), own.where(~holds)
        q = Table.single(np.sort(np.where(q.monomials == self.w, 0, q.monomials)), sign * q.coefficients)
        bracket = symbols.first_definition + len(symbols.definitions)
        objective = Table.single([[bracket]], [1.0 if level is None else -level])
        if level is not None:
            objective = (-rest if sign * self.slope > 0 else rest).unmerged_sum(objective)
        kept, is_w = np.arange(len(problem.constraints)) != self.row, np.arange(1, len(problem.names) + 1) == self.w
        return WrittenProblem(
            problem.names,
            problem.domains,
            np.where(is_w, 0.0, problem.lower),
            np.where(is_w, 0.0, problem.upper),
            "min",
            replace(symbols, definitions=Table.stack([symbols.definitions, q])),
            objective,
            problem.constraints.take(np.flatnonzero(kept)),
            problem.equalities[kept],
        )


def _least(
    part: WrittenProblem, state: SolveState, control: Control, tolerance: float | None
) -> tuple[Certificate | None, Source | None]:
    """A proven bound, to within the tolerance; with none, any that is a fair share of the least value."""
    x, team = state.search.points[0].x, control.team
    if tolerance is None and (plain := written_bound(part)) > tuning.RATIO_SHARE * part.expanded_objective(x)[0]:
        return Certificate("bound", plain, None), None
    with control.stoppable("presolve"):
        hierarchy = Hierarchy(model := presolve(part, team), control)
    search = Search(part, model, team, control.settings, control, lambda: hierarchy.sign_classes)
    search.begin(x, may_trust=False)
    if not search.points or (tolerance is None and search.points[0].value <= 0):
        return None, None
    value = search.points[0].value
    gap_tol = (tolerance or tuning.RATIO_SHARE * value) / max(1.0, abs(value))
    settings = replace(control.settings, gap_tol=float(np.clip(gap_tol, *tuning.RATIO_GAPS)), require_proof=True)
    proof, source, end = None, None, control.work + tuning.RATIO_WORK
    for order in hierarchy.orders[: 1 + (len(model.inequalities) + len(model.equalities) > 0)]:
        with control.stoppable(PLANNING):
            planned = hierarchy.choices(order)[-1]
        left = end - control.work if order > hierarchy.orders[0] else math.inf
        if planned.obstacle is not None or not hierarchy.fits(planned) or planned.shape.solve_seconds() > left:
            break
        built, known = build(planned, control), Bracket(settings, search.value, proof.bound if proof else None)
        result = bound(built, search, known, control, Aim.BOTH, max(end - control.work, planned.shape.solve_seconds()))
        built.close()
        if result.failure:
            raise result.failure
        search, proof, source = result.search, result.proof or proof, result.best or source
        if result.narrowed(known).is_proven:
            break
    for point in search.points[:1] if tolerance else ():
        state.search.start_from(point.x)
    return proof, source
