"""A lifted problem's operations along a curve. Its constraints alone would allow 0/0, or a maximum with slack."""

from hpcpoly.lifting.written_terms import Graph
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.exact import Budget
from hpcpoly.polynomial.matrices import order_of, square_places
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.unbounded.series import Series, difference, evaluate, leading

_MOST_DEGREE = 100


def along_curve(
    problem: WrittenProblem, variables: dict[int, Series], budget: Budget
) -> tuple[dict[int, Series], list[Series]] | None:
    """The variables with each operation at its true value, and what must stay positive for that. None if it has none.

    Quotients and switches are left to the lifted constraints.
    """
    lifting, symbols, positive = problem.lifting, problem.symbols, list[Series]()
    assert lifting
    graph, operations = Graph(symbols, lifting.operations, lifting.visible), lifting.operations
    values: dict[int, Series] = {s: {0: c} for s, c in enumerate(symbols.constants, symbols.variables + 1) if c}
    values |= variables
    for symbol in graph.order:
        polynomials = (exact.add_into({}, ((m, exact.number(c)) for c, m in part if c)) for part in graph.parts(symbol))
        parts = [evaluate(polynomial, values, budget) for polynomial in polynomials]
        if graph.is_bracket(symbol):
            values[symbol] = parts[0]
            continue
        k = symbol - graph.first
        kind, extra = operations.kinds[k], int(lifting.extras[k])
        if kind == QUOTIENT:
            if not parts[1]:
                return None
            # Twice a denominator less its leading term stays ≥ 0 only where the denominator is clear of 0.
            size = parts[1] if leading(parts[1]) > 0 else difference({}, parts[1])
            positive.append({power: value if power == max(size) else 2 * value for power, value in size.items()})
        elif kind == POWER:
            own, (j, n) = values.get(symbol, {}), operations.exponents[k].as_integer_ratio()
            if max(abs(j), n) > _MOST_DEGREE:
                return None
            identity = {(1,) * n + (2,) * max(-j, 0): 1, (2,) * max(j, 0): -1}
            if evaluate(dict(identity), {1: own, 2: parts[0]}, budget):
                return None
            positive += [own, parts[0]]
        elif kind == SEMIDEFINITE:
            positive += _sums_of_minors(parts, budget)
        elif kind in (ABS, MAX, MIN):
            parts += [difference({}, parts[0])] if kind == ABS else []
            chosen = 0
            for place, part in enumerate(parts):
                chosen = place if leading(difference(part, parts[chosen])) * (-1 if kind == MIN else 1) > 0 else chosen
            values[symbol] = parts[chosen]
            values |= {extra + place: {0: 1} if place == chosen else {} for place in range(len(parts) if extra else 0)}
    return {x: values.get(x, {}) for x in range(1, symbols.variables + 1)}, positive


def _sums_of_minors(entries: list[Series], budget: Budget) -> list[Series]:
    """Of the principal minors of each size, by Faddeev and LeVerrier's recurrence, up to the first negative sum.

    A symmetric matrix is semidefinite exactly if none is negative.
    """
    order = order_of(len(entries))
    matrix = [[entries[place] for place in row] for row in square_places(order).tolist()]
    inner: exact.Polynomial = {(k, order + k): 1 for k in range(1, order + 1)}
    products, sums = matrix, []
    for size in range(1, order + 1):
        diagonal = {k + 1: row[k] for k, row in enumerate(products)}
        sums.append(total := evaluate({(k,): exact.quotient(1, size) for k in diagonal}, diagonal, budget))
        if leading(total) < 0 or size == order:
            break
        rest = [[difference(total if i == j else {}, p) for j, p in enumerate(row)] for i, row in enumerate(products)]
        products = [[evaluate(inner, dict(enumerate(row + other, 1)), budget) for other in rest] for row in matrix]
    return sums
