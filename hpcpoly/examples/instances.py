"""Builds an example, and judges an answer to it. The numerical modules are imported only here, when called."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from hpcpoly import memory, stopping
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.examples.catalogue import EXAMPLES, Example, Instance, find

if TYPE_CHECKING:
    from hpcpoly.modelling import Problem
    from hpcpoly.parallel.team import Team

# Measured peaks, for an example that is written with the modelling operators.
_BYTES_PER_TERM = 250
# Rounding in 1/value and 1/bound must not move an integer.
_COUNT_SLACK = 1e-4


def build(
    name: str,
    n: int | None = None,
    degree: int | None = None,
    instance: int = 0,
    team: Team | None = None,
    expanded: bool = False,
    perturbed: bool = False,
    vet_dense: Callable[[int, int, bool], None] | None = None,
) -> Problem:
    """The same problem, bit for bit, on any team. Collective. `expanded` makes the rounded expansion the problem.

    `vet_dense` may refuse a dense example before any work, given n, the degree and whether it is a form on the sphere.
    """
    chosen = _checked(find(name), n, degree, instance, perturbed)
    from hpcpoly.examples import dense, formulas, sensors
    from hpcpoly.parallel.team import Team

    team = team or Team()
    example = chosen.example
    needed = dense.bytes_needed(chosen, team) if example.dense else example.terms(chosen.n, 0) * _BYTES_PER_TERM
    if vet_dense and example.dense:
        vet_dense(chosen.n, chosen.degree, example.name == "random-sphere")
    with team.agreeing():
        _check_memory(chosen, needed, team)
    stopping.reserve(needed)
    # The ranks' free memory is read before any of them starts to use it.
    with team.agreeing():
        if example.dense:
            return dense.BUILDERS[example.name](chosen, team)
        problem = {**formulas.BUILDERS, **sensors.BUILDERS}[example.name](chosen)
        return _multiplied_out(problem) if expanded else problem


def assess(
    name: str,
    n: int | None,
    instance: int,
    point: Mapping[str, float] | None,
    value: float | None,
    bound: float | None,
) -> dict[str, float]:
    """What an answer means for the example: the sensors' distance from the truth, or the stability number."""
    from hpcpoly.examples import sensors

    example = find(name)
    chosen = _checked(example, n, None, instance, perturbed=example.perturbable)
    extras: dict[str, float] = {}
    if example.name in sensors.BUILDERS and point is not None:
        extras["rmsd"] = sensors.rmsd(chosen, point)
    if example.name == "stability":
        # Every feasible value is at least 1/α, and every bound at most 1/α.
        if value is not None and value > 0:
            extras["stability_number"] = math.ceil(min(1 / value, chosen.n) - _COUNT_SLACK)
        if bound is not None and bound > 0:
            extras["stability_upper_bound"] = math.floor(min(1 / bound, chosen.n) + _COUNT_SLACK)
    return extras


def _checked(example: Example, n: Any, degree: Any, index: Any, perturbed: bool) -> Instance:
    title = f"the example {example.name}"
    n = _count(example.n if n is None else n, f"n for {title}", example.least_n)
    degree = _count(example.degree if degree is None else degree, "the degree", 1)
    index = _count(index, "the instance", 0)
    if example.even_n and n % 2:
        raise InputError(f"n for {title} must be even, not {n}")
    if example.degrees == "fixed" and degree != example.degree:
        others = ", ".join(other.name for other in EXAMPLES if other.dense)
        raise InputError(f"{title} always has degree {example.degree}; the degree can be chosen for {others}")
    if example.degrees == "even" and degree % 2:
        raise InputError(f"the degree of {title} must be even, not {degree}")
    if perturbed and not example.perturbable:
        others = ", ".join(other.name for other in EXAMPLES if other.perturbable)
        raise InputError(f"{title} has no perturbed version; these have one: {others}")
    if index and not (example.random or perturbed):
        unless = " unless it is perturbed" if example.perturbable else ""
        raise InputError(f"{title} is not random{unless}, so it has only instance 0")
    return Instance(example, n, degree, index, perturbed)


def _count(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _check_memory(chosen: Instance, needed: int, team: Team) -> None:
    available = memory.available_bytes(team.ranks_on_node)
    if needed > available:
        amount = f"about {memory.format_bytes(needed)}" if needed < 2**60 else "over 1000 PiB"
        raise TooLargeError(
            f"building the example {chosen.example.name} with n = {chosen.n} and degree {chosen.degree} needs "
            f"{amount} of memory{' on each rank' * (team.size > 1)}, and {memory.format_bytes(available)} is available"
        )


def _multiplied_out(problem: Problem) -> Problem:
    from hpcpoly.polynomial.written import Symbols

    written = problem.written
    objective, constraints = (
        replace(table, radii=None).where(table.coefficients != 0)
        for table in (written.expanded_objective, written.expanded_constraints)
    )
    symbols = Symbols(len(written.names))
    return problem.from_written(replace(written, symbols=symbols, objective=objective, constraints=constraints))
