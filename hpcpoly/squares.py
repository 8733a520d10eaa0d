"""`sos`: is a polynomial a sum of squares, everywhere or on a set?"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.bounding import BoundResult, Bracket, Hierarchy, bound, build
from hpcpoly.bounding.driver import SolverState
from hpcpoly.certify.obstruction import against_zero, ray
from hpcpoly.certify.witness import negative_point
from hpcpoly.errors import InputError
from hpcpoly.modelling import Polynomial, Problem, polynomials
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import limited_threads
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.verbatim import verbatim_model
from hpcpoly.reformulate.reformulation import Chain
from hpcpoly.relax.plan import FIRST_CONSTRAINT, ONE, Plan
from hpcpoly.relax.planning import PlannedRelaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.iterate import Stopped
from hpcpoly.sdp.stack import whole_stacks
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.solving.control import SolveControl
from hpcpoly.solving.state import SolveState
from hpcpoly.tuning import routes as tuning

# A decomposition on the boundary of the cone cannot be proved by rounding. It counts if it is this close.
_CLOSE = 1e-8


@dataclass(frozen=True, eq=False)
class Decomposition:
    """With the status "sos", p = Σ squares² + Σ constraints[k]·multipliers[k], up to `residual`."""

    status: str  # "sos", "not-sos" or "unknown"
    message: str
    proven: bool = False
    order: int | None = None
    squares: list[Polynomial] = field(default_factory=list)
    constraints: list[Polynomial] = field(default_factory=list)  # each ≥ 0 or = 0 on the set; declared bounds last
    multipliers: list[Polynomial] = field(default_factory=list)
    multiplier_squares: list[list[Polynomial]] = field(default_factory=list)  # empty for an equality
    residual: float | None = None  # the largest error in a coefficient, over the largest coefficient
    evidence: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return self.status == "sos"

    def __eq__(self, other: object) -> bool:
        return self.status == other if isinstance(other, str) else self is other

    def __str__(self) -> str:
        return f"{self.status}: {self.message}"


def sos(polynomial: Any, on: Any = (), **options: Any) -> Decomposition:
    """On a set, the order is raised up to twice unless `order` is given. The options are those of `solve`."""
    if odd := {"checkpoint", "output", "structure"} & set(options):
        raise InputError(f"sos does not take the option {odd.pop()}")
    problem = Problem(polynomial, on)
    if problem.written.needs_lifting:
        raise InputError(
            "sos takes only polynomials in real variables, with no quotient, root, abs, max, min, either-or, angle or "
            "complex variable. To prove that such an expression is nonnegative, minimize it and read the bound"
        )
    settings = Settings.from_options({"gap_tol": 1e-10, "tol": 1e-9, **options, "structure": "symmetry"})
    with limited_threads(Team(), settings.threads), np.errstate(all="ignore"):
        try:
            return _Question(problem, settings).answer()
        except Stopped:
            return Decomposition("unknown", "A limit ended the search.")


class _Question:
    """Whether one polynomial is a sum of squares: relaxations for a yes, and points or functionals for a no."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._written, self._settings = problem, problem.written.with_integer_bounds(), settings
        self._control = SolveControl(settings, Team(), None, None)
        self._model, self._facts = verbatim_model(self._written)
        self._hierarchy = Hierarchy(self._model, self._control, kind="constrained" if len(self._facts) else None)
        search = Search(self._written, self._model, Team(), settings, None, lambda: self._hierarchy.sign_classes)
        self._state = SolveState(self._written, search, self._control)

    def answer(self) -> Decomposition:
        settings, hierarchy, on_a_set = self._settings, self._hierarchy, bool(len(self._facts))
        hierarchy.first()
        self._state.search.deepen(0)
        # Without constraints no higher order can help, and a multiplier would change the question.
        first = hierarchy.orders[0] if on_a_set else hierarchy.lowest
        last = (settings.max_order or first + 2) if on_a_set and not settings.order else first
        for order in range(first, last + 1):
            for planned in filter(hierarchy.fits, hierarchy.choices(order)) if self._negative_point() is None else ():
                found = self._try(planned)
                if found.status == "sos" or (
                    found.status == "not-sos" and first == last and self._negative_point() is None
                ):
                    return found
        if self._negative_point() is None:
            self._state.search_beyond(np.full(self._model.variables, tuning.UNKNOWN_SUPPORT))
        if point := self._negative_point():
            return Decomposition("not-sos", f"The polynomial is {point['value']:.6g} at a point.", True, evidence=point)
        return Decomposition(
            "unknown", "Neither a decomposition nor evidence against one was found; try another order."
        )

    def _negative_point(self) -> dict[str, Any] | None:
        for point in self._state.search.points[:4]:
            if point.value < 0 and (witness := negative_point(self._written, point.x)):
                named = dict(zip(self._written.names, witness.point.tolist(), strict=True))
                return {"point": named, "value": witness.value, "radius": witness.radius}
        return None

    def _stands_far_out(self, sizes: Floats) -> bool:
        """A small residual says nothing far from the origin, so the polynomial must be seen not to fall there."""
        self._state.search_beyond(sizes * tuning.UNKNOWN_SUPPORT)
        return self._state.known.ceiling >= -self._state.bracket.tolerance and self._negative_point() is None

    def _try(self, planned: PlannedRelaxation) -> Decomposition:
        def refusal(why: str, evidence: dict[str, Any]) -> Decomposition:
            message = f"No decomposition of order {planned.spec.order} exists: {why}."
            return Decomposition("not-sos", message, True, planned.spec.order, evidence=evidence)

        built = build(planned, self._control)
        unmatched, term = built.equations.unmatched, planned.obstacle
        if term is None and built.equations.has_unmatched_term:
            term = unmatched.monomials[np.argmax(np.abs(unmatched.coefficients) - unmatched.errors)]
        if term is not None:
            (monomial,) = self._polynomials(Table.single(term[None], [1.0]))
            return refusal(f"the squares that can occur cannot give {monomial} its coefficient", {"monomial": monomial})
        # Each relaxation must give its own decomposition, so it is told of no earlier bound.
        known = Bracket(self._settings, ceiling=self._state.known.ceiling)
        result = bound(built, self._state.search, known, self._control)
        if result.failure:
            raise result.failure
        self._state.accept(result, Chain())
        assert built.state is not None
        found, scaled, y = self._decomposition(built.state, result), built.state.scaled, built.state.iterate.y
        if found.status == "sos":
            return found
        rows = built.equations.index
        if (moments := against_zero(scaled, y)) is not None or (moments := ray(scaled, y)) is not None:
            listed = self._polynomials(
                Table(np.arange(rows.count + 1), rows.monomials(0, rows.count), np.ones(rows.count))
            )
            why = "a checked linear functional is nonnegative on all squares, and negative on the polynomial"
            evidence = {"monomials": listed, "moments": moments}
            if forced := _forced_roots(built.equations.plan):
                # The functional is one of what those squares leave, and need not extend to their monomials.
                why += ", less the squares that every decomposition contains"
                evidence["squares"] = self._polynomials(Table.stack(forced))
            return refusal(why, evidence)
        return found

    def _decomposition(self, state: SolverState[ScaledRelaxation], result: BoundResult) -> Decomposition:
        """The constant γ that the relaxation leaves over is one more square."""
        scaled, plan = state.scaled, state.scaled.relaxation.plan
        sdp, x = scaled.sdp, state.iterate.x.copy()
        gamma = max(scaled.gamma(x), 0.0)
        x[sdp.cost_entries] = scaled.gamma_entry(gamma)
        sdp.cone.project(x)
        residual = np.abs(sdp.residual(x)).max() * sdp.b_unit / (np.abs(scaled.relaxation.sdp.b).max() or 1.0)
        exact = result.proof is not None and result.proof.bound >= 0
        plausible = result.solved and not self._settings.require_proof
        if not (residual <= _CLOSE and (exact or (plausible and self._stands_far_out(scaled.sizes)))):
            return Decomposition("unknown", "")

        roots: dict[int, list[Table]] = {multiplier: [] for multiplier in range(len(plan.goal.multipliers))}
        roots[ONE] += [Table.constants([np.sqrt(gamma)])] * (gamma > 0)
        roots[ONE] += _forced_roots(plan)
        factors = sdp.factors * np.sqrt(sdp.b_unit)
        for stack in whole_stacks(sdp.cone.layout):
            for block, indices, gram in zip(stack.blocks, stack.indices, stack.matrices(x[stack.span]), strict=True):
                roots[plan.block_multipliers[block]].append(
                    _square_roots(gram, plan.monomials[indices], factors[indices])
                )
        squares = {multiplier: self._polynomials(Table.stack(tables)) for multiplier, tables in roots.items()}

        places = np.append(self._model.inequality_facts[:, 0], self._model.equality_facts).tolist()
        own = [squares[FIRST_CONSTRAINT + places.index(k)] if k in places else [] for k in range(len(self._facts))]
        multipliers = [sum((square**2 for square in listed), Polynomial(0)) for listed in own]
        free = x[: plan.free] * factors[: plan.free] ** 2
        for multiplier, fact in zip(plan.goal.equalities, self._model.equality_facts, strict=True):
            terms = plan.free_multipliers == multiplier
            (multipliers[fact],) = self._polynomials(Table.single(plan.free_monomials[terms], free[terms]))
        message = (
            "The polynomial has such a decomposition; that is proven."
            if exact
            else f"The polynomial appears to have such a decomposition, to within {residual:.0e} of its coefficients; "
            "that is numerical evidence only, and unproven."
        )
        parts = (squares[ONE], self._polynomials(self._facts), multipliers, own, float(residual))
        return Decomposition("sos", message, exact, plan.goal.order, *parts)

    def _polynomials(self, table: Table) -> list[Polynomial]:
        return list(polynomials(table, self._written.names, like=[self._problem.variables])) if len(table) else []


def _forced_roots(plan: Plan) -> list[Table]:
    return [
        Table.from_dicts([{m: np.sqrt(float(weight)) * float(c) for m, c in root.items()}])
        for weight, root in plan.goal.squares
    ]


def _square_roots(gram: Floats, basis: Ints, factors: Floats) -> Table:
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > 1e-14)[::-1]
    coefficients = (vectors[:, kept] * np.sqrt(values[kept])).T * factors
    return Table(np.arange(len(kept) + 1) * len(basis), np.tile(basis, (len(kept), 1)), coefficients.ravel())
