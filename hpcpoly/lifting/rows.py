"""The variables, brackets and constraints that stand for each operation and each angle."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Bools, Floats, offsets_of
from hpcpoly.lifting.written_terms import Sum, sums_of
from hpcpoly.polynomial.lifting import Curves, Lifting
from hpcpoly.polynomial.matrices import order_of, square_places
from hpcpoly.polynomial.operations import ABS, HALF, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH, hidden_names
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import BINARY, COSINE, DEFINED, INTEGER, REAL, SINE, SPIN, Symbols, WrittenProblem

_ONE: Sum = [(1.0, ())]
_LARGEST_WHOLE = 2**26  # its square is a double


class Rows:
    """Builds the lifted problem, with no derived bounds yet."""

    def __init__(self, stated: WrittenProblem, closed: Bools, arcs: Floats) -> None:
        self._stated, operations, count = stated, stated.operations, len(stated.names)
        self._closed = closed
        added = [self._added_variables(k, bool(closed[k])) for k in range(len(operations))]
        self._shift, starts = sum(added), count + 1 + offsets_of(added)[:-1]
        self._extras = np.where(np.array(added, dtype=np.int64) > 0, starts, 0)
        self._operations = replace(operations, operands=self._renumbered(operations.operands))
        self._next_bracket = stated.symbols.first_definition + self._shift + len(stated.symbols.definitions)

        is_hidden, on_circle = stated.domains == DEFINED, np.isin(stated.domains, (COSINE, SINE))
        reach = np.where(on_circle, 1.0, np.inf)
        self._domains = np.append(np.where(stated.domains >= DEFINED, REAL, stated.domains), [REAL] * self._shift)
        self._lower = np.append(np.where(is_hidden | on_circle, -reach, stated.lower), [-np.inf] * self._shift)
        self._upper = np.append(np.where(is_hidden | on_circle, reach, stated.upper), [np.inf] * self._shift)

        self._brackets, self._rows, self._equalities = list[Sum](), list[Sum](), list[bool]()
        self._curves: list[tuple[int, int, Fraction, bool]] = []
        self._first_rows, self._defining, self._arcs = list[int](), list[int](), list[tuple[int, float, float]]()
        operands = sums_of(self._operations.operands)
        for k in range(len(operations)):
            stopping.check()
            self._first_rows.append(first := self._next_row)
            self._add_operation(k, [operands[i] for i in operations.span(k)], bool(closed[k]))
            self._defining += range(first, first if operations.kinds[k] == SWITCH else self._next_row)
        self._first_rows.append(self._next_row)
        for place, arc in zip(np.flatnonzero(stated.domains == COSINE).tolist(), arcs.tolist(), strict=True):
            self._add_angle(place + 1, *arc)

    def problem(self) -> WrittenProblem:
        stated, levels = self._stated, self._stated.operation_levels
        assert levels is not None
        bases, results, exponents, is_open = zip(*self._curves, strict=True) if self._curves else ((),) * 4
        lifting = Lifting(
            visible=stated.visible,
            operations=self._operations,
            levels=levels,
            extras=self._extras,
            first_rows=np.array(self._first_rows, dtype=np.int64),
            closed=self._closed,
            curves=Curves(np.array(bases, np.int64), np.array(results, np.int64), exponents, np.array(is_open, bool)),
            defining_rows=np.array(self._defining, dtype=np.int64),
            arcs=self._arcs,
            lower=self._lower,
            upper=self._upper,
            is_pushed_up=np.ones(len(levels), dtype=bool),
        )
        definitions = Table.stack([self._renumbered(stated.symbols.definitions), _table(self._brackets)])
        more, visible = np.zeros(len(self._rows), dtype=bool), stated.names[: stated.visible]
        return WrittenProblem(
            names=(*visible, *hidden_names(visible, len(self._domains) - len(visible))),
            domains=self._domains.astype(np.int64),
            lower=self._lower,
            upper=self._upper,
            sense=stated.sense,
            symbols=Symbols(len(self._domains), stated.symbols.constants, definitions),
            objective=self._renumbered(stated.objective),
            constraints=Table.stack([self._renumbered(stated.constraints), _table(self._rows)]),
            equalities=np.append(stated.equalities, np.array(self._equalities, dtype=bool)),
            flipped=None if stated.flipped is None else np.append(stated.flipped, more),
            lifting=lifting,
        )

    def _added_variables(self, k: int, closed: bool) -> int:
        operations = self._stated.operations
        kind, span = operations.kinds[k], operations.span(k)
        if kind == POWER and operations.exponents[k] != HALF:
            (coefficient, factors), *rest = sums_of(operations.operands.take(span))[0] or [(0.0, ())]
            return int(bool(rest) or coefficient != 1 or len(factors) != 1 or factors[0] > len(self._stated.names))
        return len(span) if kind in (MAX, MIN) and closed and len(span) > 2 else 0

    def _add_operation(self, k: int, operands: list[Sum], closed: bool) -> None:
        operations, w = self._operations, self._stated.visible + 1 + k
        kind, p, own = operations.kinds[k], operands[0], _symbol(w)
        if kind == QUOTIENT:
            q = operands[1] if len(operands[1]) == 1 else self._bracket(operands[1])
            self._constrain(_times(q, w) + _negated(p), True)
            if closed:
                self._constrain(_clear_of_zero(self._stated, operands[1], q), False)
        elif kind == POWER:
            self._add_power(w, p, operations.exponents[k], int(self._extras[k]), closed)
        elif kind == ABS:
            self._lower[w - 1] = 0.0
            self._add_extremum([own + _negated(p), own + p], 0, closed)
        elif kind == SEMIDEFINITE:
            self._lower[w - 1] = self._upper[w - 1] = 0.0
            self._add_matrix(operands)
        elif kind == SWITCH:
            self._domains[w - 1] = BINARY
            for condition, is_equality in zip(operands, operations.equalities[operations.span(k)], strict=True):
                self._constrain(_times(condition, w), bool(is_equality))
        else:
            slacks = [own + _negated(p) if kind == MAX else _negated(own) + p for p in operands]
            self._add_extremum(slacks, int(self._extras[k]), closed)

    def _add_power(self, w: int, p: Sum, exponent: Fraction, base: int, closed: bool) -> None:
        self._lower[w - 1] = 0.0
        if exponent == HALF:
            return self._constrain([(1.0, (w, w)), *_negated(p)], True)
        if base:
            self._constrain(_symbol(base) + _negated(p), True)
        base = base or p[0][1][0]
        self._lower[base - 1] = max(self._lower[base - 1], 0.0)
        self._curves.append((base, w, exponent, not closed))
        if closed:
            j, k = exponent.as_integer_ratio()
            self._constrain([(1.0, (w,) * k + (base,) * max(-j, 0)), (-1.0, (base,) * max(j, 0))], True)

    def _add_extremum(self, slacks: list[Sum], first_binary: int, closed: bool) -> None:
        """No slack is negative, and if it is `closed`, one of them is 0."""
        for slack in slacks:
            self._constrain(slack, False)
        if closed and not first_binary:
            first, second = map(self._bracket, slacks)
            self._constrain(_times(first, *second[0][1]), True)
        elif closed:
            binaries = range(first_binary, first_binary + len(slacks))
            self._domains[first_binary - 1 : binaries.stop - 1] = BINARY
            for binary, slack in zip(binaries, slacks, strict=True):
                self._constrain(_times(_negated(slack), binary), False)
            self._constrain([*chain.from_iterable(map(_symbol, binaries)), *_negated(_ONE)], True)

    def _add_matrix(self, entries: list[Sum]) -> None:
        """Row (i, j) is vᵀMv ≥ 0, where v is eᵢ on the diagonal, eᵢ + eⱼ below it and eᵢ − eⱼ above."""
        places = square_places(order_of(len(entries))).tolist()
        for i, j in product(range(len(places)), repeat=2):
            stopping.check()
            row = entries[places[i][i]]
            if i != j:
                mixed = entries[places[i][j]] if i > j else _negated(entries[places[i][j]])
                row = row + entries[places[j][j]] + mixed + mixed
            self._constrain(row, False)

    def _add_angle(self, cosine: int, a: float, b: float, d: float) -> None:
        self._constrain([(1.0, (cosine, cosine)), (1.0, (cosine + 1, cosine + 1)), *_negated(_ONE)], True)
        if a or b or d:
            self._defining.append(self._next_row)
            self._arcs.append((cosine, float(self._stated.lower[cosine - 1]), float(self._stated.upper[cosine - 1])))
            self._constrain([term for term in ((a, (cosine,)), (b, (cosine + 1,)), (-d, ())) if term[0]], False)

    @property
    def _next_row(self) -> int:
        return len(self._stated.constraints) + len(self._rows)

    def _constrain(self, row: Sum, is_equality: bool) -> None:
        self._rows.append(row)
        self._equalities.append(is_equality)

    def _bracket(self, contents: Sum) -> Sum:
        self._brackets.append(contents)
        return _symbol(self._next_bracket + len(self._brackets) - 1)

    def _renumbered(self, table: Table) -> Table:
        if not self._shift:
            return table
        rows = table.monomials
        return replace(table, monomials=np.where(rows > len(self._stated.names), rows + self._shift, rows))


def is_whole_denominator(stated: WrittenProblem, q: Sum) -> bool:
    """Whether it has no value between 0 and some least size."""
    is_whole = all(x <= stated.visible and stated.domains[x - 1] in (BINARY, SPIN, INTEGER) for _, m in q for x in m)
    is_integral = all(c.is_integer() and abs(c) <= _LARGEST_WHOLE for c, _ in q)
    return is_whole and bool(q) and (is_integral or _keeps_sign(stated, q))


def _keeps_sign(stated: WrittenProblem, q: Sum) -> bool:
    is_positive = all(stated.domains[x - 1] == BINARY or stated.lower[x - 1] >= 0 for _, m in q for x in m)
    return is_positive and (all(c > 0 for c, _ in q) or all(c < 0 for c, _ in q))


def _clear_of_zero(stated: WrittenProblem, q: Sum, single: Sum) -> Sum:
    """`single` is the same denominator as one term."""
    if _keeps_sign(stated, q):
        return [*((abs(c), factors) for c, factors in q), (-min(abs(c) for c, _ in q), ())]
    ((c, factors),) = single
    return [(c * c, 2 * factors), *_negated(_ONE)]


def _symbol(number: int) -> Sum:
    return [(1.0, (number,))]


def _negated(terms: Sum) -> Sum:
    return [(-coefficient, factors) for coefficient, factors in terms]


def _times(terms: Sum, symbol: int) -> Sum:
    return [(coefficient, (*factors, symbol)) for coefficient, factors in terms]


def _table(sums: Sequence[Sum]) -> Table:
    """Like terms stay apart."""
    terms = Table.from_dicts({factors: coefficient} for terms in sums for coefficient, factors in terms)
    return replace(terms, offsets=offsets_of([len(terms) for terms in sums]))
