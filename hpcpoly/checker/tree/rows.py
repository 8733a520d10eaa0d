"""A row with interval coefficients, and the bounds that it shows."""

from hpcpoly.checker.polynomials import Extended
from hpcpoly.checker.tree.arithmetic import INF, accumulate, add_up, both_ways, corner, scaled
from hpcpoly.checker.tree.state import Box, Row, Vector

Supremum = tuple[Extended, Extended, int]  # the finite terms' sum in two parts, and the count of the others


@both_ways
def clear(row: Row) -> None:
    for k in range(1, row.columns[0] + 1):
        j = row.columns[k]
        row.low[j] = row.high[j] = 0.0
        row.used[j] = 0
    row.columns[0] = 0


@both_ways
def add_term(row: Row, j: int, low: Extended, high: Extended, x: Extended) -> None:
    """Add [low, high]·x to column j's coefficient."""
    if x == 0:
        return
    if x != 1:
        low, high = scaled(low, high, x)
    if row.used[j]:
        row.low[j], row.high[j] = -add_up(-row.low[j], -low), add_up(row.high[j], high)
    else:
        row.low[j], row.high[j], row.used[j] = low, high, 1
        row.columns[0] += 1
        row.columns[row.columns[0]] = j


@both_ways
def _term(row: Row, box: Box, j: int, radius: float) -> tuple[Extended, Extended, bool]:
    """Two factors of a bound of the term, with the column clamped to ±radius; and whether that is infinite."""
    lower, upper = min(max(box.lower[j], -radius), radius), min(max(box.upper[j], -radius), radius)
    a, b = corner(row.low[j], row.high[j], lower, upper)
    return a, b, a != 0 and b != 0 and not (abs(a) < INF and abs(b) < INF)


@both_ways
def supremum(row: Row, box: Box, listed: Vector, stamp: int, radius: float) -> Supremum:
    """The radius holds for the columns that are listed with this stamp."""
    head, tail, infinite = 0.0, 0.0, 0
    for k in range(1, row.columns[0] + 1):
        j = row.columns[k]
        a, b, unbounded = _term(row, box, j, radius if listed[j] == stamp else INF)
        if unbounded:
            infinite += 1
        else:
            head, tail = accumulate(head, tail, a, b)
    return head, tail, infinite


@both_ways
def row_shows(row: Row, box: Box, total: Supremum, side: int, t: float, radius: float) -> bool:
    """`radius` is the one that the side's column had in the total."""
    head, tail, infinite = total
    if side == 0:
        return infinite == 0 and add_up(head, tail) < 0
    j = abs(side)
    if not (row.high[j] < 0 if side > 0 else row.low[j] > 0):
        return False
    # The very product that went into the total comes out of it.
    a, b, unbounded = _term(row, box, j, radius)
    if unbounded:
        infinite -= 1
    else:
        head, tail = accumulate(head, tail, -a, b)
    head, tail = accumulate(head, tail, row.high[j] if t >= 0 else row.low[j], t)
    return infinite == 0 and add_up(head, tail) <= 0
