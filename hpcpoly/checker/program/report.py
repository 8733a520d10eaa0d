"""Whether what a program's answer reports follows from the program and its certificate."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from hpcpoly.checker.certificate import Verdict, unless_faulty
from hpcpoly.checker.limits import Rejected, allow, require
from hpcpoly.checker.program.claims import Claims
from hpcpoly.checker.program.refutation import refuted_orders
from hpcpoly.checker.program.solution import require_improving_ray, value_of_solution
from hpcpoly.checker.reading import Arrays


def check_program(
    problem: Arrays, program: Arrays, certificate: Arrays, result: Mapping[str, Any], exact: bool = False
) -> Verdict:
    """Valid if the answer claims a proof, and it is one. `result` has the keys of the stored JSON object.

    Only `exact` can raise: TooLargeForExact.
    """
    return unless_faulty(
        lambda: Verdict(True, _shown(Claims(problem, program), certificate, result, exact), -math.inf),
        "the certificate's numbers are beyond the range of doubles",
    )


def _shown(claims: Claims, certificate: Arrays, result: Mapping[str, Any], exact: bool) -> str:
    def group(name: str) -> dict[str, Any]:
        return {key.removeprefix(f"{name}/"): certificate[key] for key in certificate if key.startswith(f"{name}/")}

    verdict, value = result.get("evidence"), result.get("value")
    if not isinstance(verdict, Mapping) or result.get("status") not in ("stopped", status := verdict.get("status")):
        raise Rejected("the result is malformed")
    require(verdict.get("proven") is True, f"the file holds no certificate, as its status {status} is unproven")
    require(
        result.get("sense") == ("min" if claims.written.sign > 0 else "max"), "the result's sense is not the program's"
    )
    allow(claims.written.term_count)
    if status == "not-sos":
        require(value is None and not verdict.get("witness"), "the status is not-sos, but the result has a solution")
        orders = " and ".join(map(str, refuted_orders(claims, group("refutation"), exact)))
        return "the program has no solution in sums of squares" + (orders and f" at order {orders}")

    require(status in ("sos", "unbounded") and verdict.get("witness") == "solution", "the result is malformed")
    objective = value_of_solution(claims, group("solution"), exact)
    shown = "every constraint holds at the unknowns given"
    if claims.has_objective:
        agrees = (
            isinstance(value, float) and math.isfinite(value) and abs(Fraction(value) - objective) <= math.ulp(value)
        )
        require(agrees, f"the value is given as {value!r}, but the objective there is {float(objective)!r}")
        shown += f", where the objective is {value!r}"
    else:
        require(value is None, "there is a value, but no objective")
    if status == "unbounded":
        require_improving_ray(claims, group("ray"), exact)
        shown += ", and along a ray on which it improves without limit"
    return shown
