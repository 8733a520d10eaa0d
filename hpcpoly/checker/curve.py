"""Replays a curve along which a problem is unbounded, exactly."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hpcpoly.checker.angles import is_within
from hpcpoly.checker.limits import allow, mean_bits, require, spend
from hpcpoly.checker.points import in_domain
from hpcpoly.checker.polynomials import EFFORT, Monomial
from hpcpoly.checker.reading import REAL, Table
from hpcpoly.checker.stated import ABS, MAX_PART, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH, Operation, Stated

Series = dict[int, Any]  # a Laurent polynomial in t: {power: a nonzero int or Fraction}
_MAX_POWER = 10**6


def require_unbounded(problem: Stated, curve: Any, names: Sequence[str]) -> None:
    """x(t) is feasible for every t from the threshold on, and the objective along it has no limit."""
    allow(problem.term_count, problem.variables)
    listed = curve.get("variables") if isinstance(curve, Mapping) else None
    fits = isinstance(listed, Mapping) and len(listed) == problem.visible
    require(fits, "the curve does not list each variable once")
    hidden = curve.get("operations", [])
    require(isinstance(hidden, list) and len(hidden) == len(problem.operations), "the curve is malformed")
    threshold = _number(curve.get("threshold"))
    require(threshold >= 1, "the curve's threshold is below 1")
    values: list[Series] = [{0: 1}, *(_series((listed or {}).get(name)) for name in names[: problem.visible])]
    values += map(_series, hidden)

    starts = np.array([series.get(0, 0) for series in values[1:]], dtype=object)
    for x, allowed in enumerate(in_domain(starts, problem.domains), 1):
        steady = problem.domains[x - 1] == REAL or values[x].keys() <= {0}
        require(allowed and steady, f"on the curve, {problem.name(x)} is outside its domain")
        for sign, end in (1, problem.lower[x - 1]), (-1, problem.upper[x - 1]):
            if math.isfinite(end):
                slack = _collected([(0, -sign * Fraction(end)), *((k, sign * c) for k, c in values[x].items())])
                fault = f"the curve is not shown to keep {problem.name(x)}'s bounds"
                require(_stays_nonnegative(slack, threshold), fault)
    for angle in problem.angles:
        pair = values[angle.cosine : angle.cosine + 2]
        cos, sin = (Fraction(series.get(0, 0)) for series in pair)
        steady = all(series.keys() <= {0} for series in pair) and cos**2 + sin**2 == 1
        fault = f"on the curve, {problem.name(angle.cosine)} is not a constant angle within its limits"
        require(steady and is_within(angle, cos, sin, Fraction(0)), fault)

    values += [_collected([(0, constant)]) for constant in problem.constants]
    vanishes = np.array([*(not series for series in values), *[False] * problem.definitions.count])
    for k in range(problem.definitions.count):
        values.append(_along(problem.definitions, k, values, vanishes))
    for operation in problem.operations:
        operands = [_along(problem.operands, k, values, vanishes) for k in operation.operands]
        _require_operation(problem, operation, values[operation.w], operands, threshold)
    for k, equality in enumerate(problem.equalities):
        row = _along(problem.constraints, k, values, vanishes)
        holds = not row if equality else _stays_nonnegative(row, threshold)
        require(holds, f"the curve is not shown to satisfy constraint {k + 1}")
    objective = _along(problem.objective, 0, values, vanishes)
    top = max(objective, default=0)
    require(top > 0 and problem.sign * objective[top] < 0, "the objective does not improve without limit on the curve")
    require(objective == _series(curve.get("objective")), "the objective along the curve is not the one listed")


def _require_operation(
    problem: Stated, operation: Operation, w: Series, operands: list[Series], threshold: Any
) -> None:
    """From the threshold on, the operation is defined and w is its value."""
    kind, p = operation.kind, operands[0]
    if kind == QUOTIENT:
        q = operands[1]
        has_sign = q and _margin(q if q[max(q)] > 0 else _difference({}, q), threshold) > 0
        holds, what = has_sign and _product([w, q]) == p, "a quotient is defined and has the value listed"
    elif kind == POWER:
        j, k = operation.exponent.as_integer_ratio()
        holds = max(abs(j), k) <= MAX_PART and _product([w] * k + [p] * -j) == _product([p] * j)
        holds = holds and _stays_nonnegative(w, threshold) and _stays_nonnegative(p, threshold)
        what = "a root or a real power is defined and has the value listed"
    elif kind == SEMIDEFINITE:
        span = range(operation.order)
        matrix = [[operands[operation.entry(i, j) - operation.operands[0]] for j in span] for i in span]
        holds = not w and all(_stays_nonnegative(total, threshold) for total in _sums_of_minors(matrix))
        what = "a matrix is positive semidefinite"
    elif kind == SWITCH:
        rows = zip(operands, problem.operand_equalities[operation.operands].tolist(), strict=True)
        holds = not w or all(not row if equality else _stays_nonnegative(row, threshold) for row, equality in rows)
        what = "the option chosen in an either-or constraint holds"
    else:
        operands = [p, _difference({}, p)] if kind == ABS else operands
        gaps = [_difference(other, w) if kind == MIN else _difference(w, other) for other in operands]
        holds = {} in gaps and all(_stays_nonnegative(gap, threshold) for gap in gaps)
        what = "an absolute value, a maximum or a minimum has the value listed"
    require(holds, f"on the curve, it is not shown that {what}")


def _sums_of_minors(matrix: list[list[Series]]) -> Iterator[Series]:
    """The eigenvalues' elementary symmetric functions, by Newton's identities. If all are ≥ 0, so are those."""
    power, traces, sums = matrix, list[Series](), [{0: 1}]
    for size in range(1, len(matrix) + 1):
        traces.append(_sum(row[k] for k, row in enumerate(power)))
        parts = zip(reversed(sums), traces, strict=True)
        sums.append(_sum(_product([{0: Fraction((-1) ** k, size)}, *pair]) for k, pair in enumerate(parts)))
        yield sums[-1]
        power = [[_sum(map(_product, zip(row, column, strict=True))) for column in matrix] for row in power]


def _sum(parts: Iterable[Series]) -> Series:
    return _collected(term for part in parts for term in part.items())


def _difference(a: Series, b: Series) -> Series:
    return _collected([*a.items(), *((power, -c) for power, c in b.items())])


def _product(factors: Iterable[Series]) -> Series:
    total: Series = {0: 1}
    for factor in factors:
        spend(len(total) * len(factor), mean_bits([*total.values(), *factor.values()]), effort=EFFORT)
        total = _collected((i + j, a * b) for i, a in total.items() for j, b in factor.items())
    return total


def _number(text: Any) -> Any:
    require(
        isinstance(text, str) and re.fullmatch(r"-?[0-9]{1,4000}(/[1-9][0-9]{0,3999})?", text), "the curve is malformed"
    )
    return Fraction(text) if "/" in text else int(text)


def _series(pairs: Any) -> Series:
    fits = isinstance(pairs, list) and all(
        isinstance(pair, list) and len(pair) == 2 and type(pair[0]) is int and abs(pair[0]) <= _MAX_POWER
        for pair in pairs
    )
    require(fits, "the curve is malformed")
    return _collected((power, _number(text)) for power, text in pairs)


def _collected(terms: Iterable[tuple[int, Any]]) -> Series:
    sums: Series = defaultdict(int)
    for power, c in terms:
        sums[power] += c
    return {power: c for power, c in sums.items() if c}


def _along(table: Table, k: int, values: list[Series], vanishes: np.ndarray) -> Series:
    """By Horner's rule: terms that differ only in their last factor are added up before the others multiply them."""
    alive = table.offsets[k] + np.flatnonzero(~vanishes[table.rows(k)].any(axis=1))
    ratios = [c.as_integer_ratio() for c in table.coefficients[alive].tolist()]
    denominator = max((bottom for _, bottom in ratios), default=1)
    terms: Iterable[tuple[Monomial, Series]] = (
        (tuple(row), {0: top * (denominator // bottom)})
        for row, (top, bottom) in zip(table.monomials[alive].tolist(), ratios, strict=True)
    )
    for _ in range(table.monomials.shape[1]):
        sums: dict[Monomial, Series] = defaultdict(lambda: defaultdict(int))
        for row, series in terms:
            factor, total = values[row[-1]], sums[row[:-1]]
            spend(
                len(series) * len(factor),
                mean_bits([*series.values(), *factor.values()]),
                at_once=len(series) + len(factor),
            )
            for i, a in series.items():
                for j, b in factor.items():
                    total[i + j] += a * b
        terms = sums.items()
    return _collected((power, Fraction(c, denominator)) for _, series in terms for power, c in series.items())


def _stays_nonnegative(series: Series, threshold: Any) -> bool:
    return not series or _margin(series, threshold) >= 0


def _margin(series: Series, threshold: Any) -> Any:
    """By how much the leading term outweighs the negative ones at the threshold. They shrink against it as t grows."""
    top = max(series)
    against = Fraction(0)
    for power, c in series.items():
        if c < 0:
            spend(1, (top - power) * (mean_bits([threshold]) - 2))
            against -= c / Fraction(threshold) ** (top - power)
    return series[top] - against
