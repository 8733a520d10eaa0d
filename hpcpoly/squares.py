"""`sos`: is a polynomial a sum of squares, everywhere or on a set? It is an SOS program with one claim."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hpcpoly.api import solve_program
from hpcpoly.certify.witness import negative_point
from hpcpoly.decomposition import Decomposition
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.modelling import Problem, conversion
from hpcpoly.modelling.expression import wrap
from hpcpoly.modelling.matrices import MatrixInequality
from hpcpoly.modelling.program import ONLY_POLYNOMIALS, Nonnegative, nonnegative, program_of, variables_of
from hpcpoly.modelling.symbols import UNKNOWN
from hpcpoly.parallel.team import Team
from hpcpoly.parallel.threads import limited_threads
from hpcpoly.polynomial.program import Program
from hpcpoly.presolve.verbatim import verbatim_model
from hpcpoly.programs.form import Form
from hpcpoly.relax.symmetry import sign_classes
from hpcpoly.sdp.iterate import Stopped
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.solution import Solution
from hpcpoly.solving.control import SolveControl
from hpcpoly.solving.loading import time_left
from hpcpoly.solving.state import SolveState
from hpcpoly.tuning import routes as tuning

# A decomposition on the edge of the cone may have no rational counterpart. It counts, unproven, if it is this close.
_CLOSE = 1e-8
_STOPPED = Decomposition("unknown", "A limit ended the search.")


def sos(polynomial: Any, on: Any = (), *, exact: bool = False, **options: Any) -> Decomposition:
    """On a set, the order is raised up to twice unless `order` is given. The options are those of `solve`.

    With `exact`, the squares have rational coefficients and add up to the polynomial itself.
    """
    if odd := {"checkpoint", "output"} & set(options):
        raise InputError(f"sos does not take the option {odd.pop()}; sos_program does")
    settings = Settings.from_options({"gap_tol": 1e-10, "tol": _CLOSE, **options})
    question = _Question(nonnegative(polynomial, on), settings, exact)
    with limited_threads(Team(), settings.threads), np.errstate(all="ignore"):
        try:
            return question.answer()
        except Stopped:
            return _STOPPED


class _Question:
    """Programs of rising order for a yes, and points or functionals for a no."""

    def __init__(self, claim: Nonnegative, settings: Settings, exact: bool) -> None:
        self._claim, self._settings, self._exact, self._started = claim, settings, exact, time.monotonic()
        if len(claim.body.shape) == 1 and claim.body.size != 1:
            raise InputError(f"sos takes one polynomial or a matrix, not an array of shape {claim.body.shape}")
        if UNKNOWN in claim.body.compiled.variables.domains:
            raise InputError("this polynomial has unknowns; sos_program chooses those")
        is_scalar = claim.body.size == 1 and not any(isinstance(item, MatrixInequality) for item in claim.on)
        self._points = _NegativePoints(Problem(wrap(claim.body), claim.on), settings) if is_scalar else None

    def answer(self) -> Decomposition:
        settings, points = self._settings, self._points
        form = Form(self._program(settings.order))
        on_a_set, first = bool(self._claim.on or len(form.claims[0].facts)), form.claims[0].order
        # Without constraints no higher order can help, and a multiplier would change the question.
        last = (settings.max_order or first + 2) if on_a_set and not settings.order else first
        if last < first:
            raise InputError(f"order {last} is too low for polynomials of this degree; the lowest order is {first}")
        unproven = refuted = None
        for order in range(first, last + 1):
            if points and points.refusal() is not None:
                break
            try:
                solution = self._solve(order)
            except TooLargeError:
                if order == first:
                    raise
                break
            if solution and solution.proven:
                return self._told(solution)
            refuted = solution if solution.proven and first == last else None
            if solution.stop_reason:
                return _STOPPED
            unproven = unproven or (solution if solution and self._is_plausible(solution) else None)
        if points and (refusal := points.refusal(far_out=True)) is not None:
            return refusal
        if refuted is not None:
            return _refutation(refuted, last)
        if unproven and not (points and points.falls_far_out):
            return self._told(unproven)
        return Decomposition(
            "unknown", "Neither a decomposition nor evidence against one was found; try another order."
        )

    def _program(self, order: int | None) -> Program:
        """The answer is in the constraints as they were given, so bounds are not multiplied."""
        program = replace(program_of([self._claim], None, "min", order), multiplies_bounds=False)
        if self._points is None:
            return program
        bounded = self._points.written
        return replace(program, written=replace(program.written, lower=bounded.lower, upper=bounded.upper))

    def _solve(self, order: int) -> Solution:
        limits: dict[str, Any] = time_left(Team(), self._settings, self._started)
        needs_proof = self._settings.require_proof or self._exact
        settings = replace(self._settings, order=None, max_order=None, require_proof=needs_proof, **limits)
        return solve_program(self._program(order), SolveControl(settings, Team(), None, None), self._exact)

    @staticmethod
    def _is_plausible(solution: Solution) -> bool:
        return solution.witness is not None and solution.witness.residual <= _CLOSE

    @staticmethod
    def _told(solution: Solution) -> Decomposition:
        found = solution.decompositions[0]
        message = (
            "The polynomial has such a decomposition; that is proven."
            if found.proven
            else f"The polynomial appears to have such a decomposition, to within {found.residual:.0e} of its "
            "coefficients; that is numerical evidence only, and unproven."
        )
        return replace(found, message=message)


class _NegativePoints:
    """Local search for a point of the set where the polynomial is negative."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        if problem.written.needs_lifting:
            raise InputError(
                f"sos takes {ONLY_POLYNOMIALS}. To prove that such an expression is nonnegative, minimize it and read "
                "the bound"
            )
        self.written, self._settings = problem.written.with_integer_bounds(), settings
        self._state: SolveState | None = None

    @property
    def falls_far_out(self) -> bool:
        """A small residual says nothing far from the origin, so the polynomial must be seen not to fall there."""
        return self._state is not None and self._state.known.ceiling < -self._state.bracket.tolerance

    def refusal(self, far_out: bool = False) -> Decomposition | None:
        state = self._state = self._state or self._searched()
        for point in state.search.points[:4]:
            if point.value < 0 and (witness := negative_point(self.written, point.x)):
                named = dict(zip(self.written.names, witness.point.tolist(), strict=True))
                evidence = {"point": named, "value": witness.value, "radius": witness.radius}
                return Decomposition(
                    "not-sos", f"The polynomial is {witness.value:.6g} at a point.", True, evidence=evidence
                )
        if not far_out:
            return None
        state.search_beyond(np.full(len(self.written.names), tuning.UNKNOWN_SUPPORT))
        return self.refusal()

    def _searched(self) -> SolveState:
        model, team = verbatim_model(self.written)[0], Team()
        search = Search(self.written, model, team, self._settings, None, lambda: sign_classes(model, team))
        state = SolveState(self.written, search, SolveControl(self._settings, team, None, None))
        search.deepen(0)
        return state


def _refutation(solution: Solution, order: int) -> Decomposition:
    assert solution.form is not None and solution.evidence is not None
    program, terms = solution.form.program, solution.evidence["functionals"][-1]
    start = f"No decomposition of order {order} exists"
    why = "a checked linear functional is nonnegative on all squares, and negative on the polynomial"
    if program.sizes.sum() > 1:
        return Decomposition("not-sos", f"{start}: {why}.", True, order, evidence=solution.evidence)
    numbers = {name: k for k, name in enumerate(program.written.names, 1)}
    rows = [tuple(numbers[name] for name, power in term["monomial"].items() for _ in range(power)) for term in terms]
    monomials = list(wrap(conversion.from_exact([{row: 1} for row in rows], variables_of(program))))
    evidence = {"monomials": monomials, "moments": np.array([term["value"] for term in terms], dtype=float)}
    if len(terms) == 1:
        why, evidence = (
            f"the squares that can occur cannot give {monomials[0]} its coefficient",
            {"monomial": monomials[0]},
        )
    return Decomposition("not-sos", f"{start}: {why}.", True, order, evidence=evidence)
