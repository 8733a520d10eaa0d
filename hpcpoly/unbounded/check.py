"""Curves to infinity, and the exact check that one shows a written problem to be unbounded."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget, Number, Polynomial
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, REAL, SPIN, WrittenProblem
from hpcpoly.unbounded.operations import along_curve
from hpcpoly.unbounded.series import Series, evaluate, leading, positive_from

_SHOWN = 8


@dataclass(frozen=True)
class Curve:
    """A curve that shows a problem to be unbounded.

    For every t ≥ `threshold` the point x(t) is feasible, and the objective along it grows without limit.
    """

    names: tuple[str, ...]
    coordinates: tuple[Series, ...]
    threshold: int
    objective: Series
    hidden: tuple[Series, ...] = ()  # one for each operation of the problem as stated

    def describe(self) -> str:
        pairs = list(zip(self.names, self.coordinates, strict=True))
        if len(pairs) > _SHOWN:
            pairs.sort(key=lambda pair: -max(pair[1], default=0))
        listed = ", ".join(f"{name} = {_text(series)}" for name, series in pairs[:_SHOWN])
        more = f" (and {len(pairs) - _SHOWN} more variables)" if len(pairs) > _SHOWN else ""
        limit = "+∞" if leading(self.objective) > 0 else "−∞"
        return f"{listed}{more} is feasible for t ≥ {_digits(self.threshold)}, and the objective tends to {limit}"

    def to_dict(self) -> dict[str, Any]:
        """Each series is a list of [power of t, coefficient]. Exact numbers are strings, such as "-3/4"."""

        def listed(series: Series) -> list[list[int | str]]:
            return [[power, str(series[power])] for power in sorted(series, reverse=True)]

        hidden = {"operations": list(map(listed, self.hidden))} if self.hidden else {}
        return hidden | {
            "threshold": str(self.threshold),
            "variables": {name: listed(series) for name, series in zip(self.names, self.coordinates, strict=True)},
            "objective": listed(self.objective),
        }


def checked(problem: WrittenProblem, variables: dict[int, Series], budget: Budget) -> Curve | None:
    """The curve with its threshold, if exact arithmetic on the written form shows the problem unbounded along it."""
    symbols, lifting, nonnegative = problem.symbols, problem.lifting, list[Series]()
    if lifting:
        if (completed := along_curve(problem, variables, budget)) is None:
            return None
        variables, nonnegative = completed
    coordinates: tuple[Series, ...] = tuple(
        {power: value for power, value in variables.get(x, {}).items() if value}
        for x in range(1, symbols.variables + 1)
    )
    budget.spend(len(coordinates))
    for series, domain, lower, upper in zip(coordinates, problem.domains, problem.lower, problem.upper, strict=True):
        if domain != REAL and not _in_domain(series, domain):
            return None
        for sign, end in ((1, float(lower)), (-1, float(upper))):
            if end != -sign * math.inf:
                slack = series | {0: series.get(0, 0) - exact.number(end)}
                nonnegative.append({power: sign * value for power, value in slack.items() if value})
    if any(leading(series) < 0 for series in nonnegative):
        return None

    constants: list[Series] = [{0: constant} if constant else {} for constant in symbols.constants]
    values = dict(enumerate([*coordinates, *constants], 1))
    alive = np.array([True, *map(bool, values.values()), *[True] * len(symbols.definitions)])
    for symbol, definition in enumerate(_surviving(symbols.definitions, alive), symbols.first_definition):
        values[symbol] = evaluate(definition, values, budget)
    for constraint, equality in zip(_surviving(problem.constraints, alive), problem.equalities, strict=True):
        series = evaluate(constraint, values, budget)
        if series and (equality or leading(series) < 0):
            return None
        nonnegative.append(series)
    objective = evaluate(_surviving(problem.objective, alive)[0], values, budget)
    if max(objective, default=0) <= 0 or (leading(objective) > 0) != (problem.sense == "max"):
        return None
    threshold = max(map(positive_from, nonnegative), default=1)
    # Python refuses to print whole numbers of more than some thousand digits.
    printable = threshold.bit_length() < 10_000 and all(
        exact.bits({(k,): v for k, v in s.items()}) < 10_000 for s in (*coordinates, objective)
    )
    visible = lifting.visible if lifting else len(coordinates)
    hidden = coordinates[visible:][: len(lifting.operations) if lifting else 0]
    return Curve(problem.names[:visible], coordinates[:visible], threshold, objective, hidden) if printable else None


def _surviving(table: Table, alive: np.ndarray) -> list[Polynomial]:
    keep = alive[table.monomials[:, -1]]
    for column in table.monomials.T[:-1]:
        keep &= alive[column]
    terms = np.flatnonzero(keep)
    return exact.from_table(
        Table(np.searchsorted(terms, table.offsets), table.monomials[terms], table.coefficients[terms])
    )


def _in_domain(series: Series, domain: int) -> bool:
    value = series.get(0, 0)
    allowed = value in (0, 1) if domain == BINARY else value in (-1, 1) if domain == SPIN else value.denominator == 1
    return allowed and series.keys() <= {0}


def _text(series: Series) -> str:
    parts = []
    for power in sorted(series, reverse=True):
        size = exact.size(series[power])
        factor = "" if power == 0 else "t" if power == 1 else f"t^{power}"
        term = factor if factor and size == 1 else "*".join(filter(None, (_digits(size), factor)))
        parts.append(("- " if series[power] < 0 else "+ ") + term)
    text = " ".join(parts)
    return "0" if not parts else text[2:] if text[0] == "+" else "-" + text[2:]


def _digits(value: Number) -> str:
    """The exact number if it is short, and else its first digits."""
    if max(value.numerator, value.denominator) < 10**9:
        return str(value)
    return f"{Decimal(value.numerator) / Decimal(value.denominator):.8g}…"
