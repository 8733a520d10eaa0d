"""Tabu search over the discrete variables, with the continuous ones held still."""

import zlib

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of
from hpcpoly.jit import inner_kernel, kernel
from hpcpoly.polynomial.table import Table
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.descent import Ends
from hpcpoly.search.region import Region

_WEIGHING_PERIOD = 8
_ROUNDING = 1e-11


class Tabu:
    """A move takes one variable to a neighbouring value. Each constraint's weight grows while it is violated."""

    def __init__(self, objective: Table, region: Region) -> None:
        self._region = region
        self._table = table = Table.stack([objective, region.everything.circuit.table])
        self._circuit = Circuit(region.variables, table)
        self._equal = np.append(False, region.everything.equal)
        self._slack = _ROUNDING * table.sums(abs(table.coefficients))
        # One use for each discrete variable of each term, ordered by variable; a link is a (variable, polynomial) pair.
        marked = np.append(False, region.discrete)[table.monomials]
        marked[:, 1:] &= table.monomials[:, 1:] != table.monomials[:, :-1]
        terms, places = np.nonzero(marked)
        variables = table.monomials[terms, places].astype(np.int64)
        links, which = np.unique(variables * len(table) + table.owners[terms], return_inverse=True)
        self._link_at = np.full(table.monomials.shape, -1)
        self._link_at[terms, places] = which
        self._link_offsets = offsets_of(np.bincount(links // len(table), minlength=region.variables + 1))
        self._link_rows = links % len(table)
        self._link_variables = links // len(table)
        self._row_offsets = offsets_of(np.bincount(self._link_rows, minlength=len(table)))
        self._row_links = np.argsort(self._link_rows, kind="stable")
        self._use_offsets = offsets_of(np.bincount(variables, minlength=region.variables + 1))
        self._uses = terms[np.argsort(variables, kind="stable")]
        self._grid = np.zeros((3, region.variables + 1))
        self._grid[:, 1:] = np.where(region.discrete, [region.lower, region.upper, region.steps], 0.0)
        self._unit = float(abs(objective.coefficients[objective.monomials[:, -1] > 0]).sum()) / region.variables or 1.0
        # Nanoseconds for one move.
        touched = 5 * table.monomials.shape[1] * len(terms) + 8 * (np.diff(self._row_offsets) ** 2).sum()
        self.move_cost = 200 + 3 * region.variables + len(table) / 4 + touched / region.discrete.sum()

    def __call__(self, starts: Floats, moves: int) -> Ends:
        points = self._region.rounded(starts)
        for point in points:
            symbols, values = np.append(1.0, point), self._circuit.values(point[None])[0]
            noise = np.random.default_rng(zlib.crc32(point.tobytes())).random((moves, 2))
            terms = self._table.monomials, self._table.coefficients, self._link_at
            by_variable = self._link_offsets, self._link_rows, self._use_offsets, self._uses
            by_row = self._row_offsets, self._row_links, self._link_variables
            rows = values.copy(), self._equal, self._slack
            point[:] = _walk(symbols, rows, terms, by_variable, by_row, self._grid, self._unit, noise)[1:]
        points = self._region.rounded(points)
        values = self._circuit.values(points)
        violations = abs(self._region.everything.shortfalls(values[:, 1:])).max(axis=1, initial=0.0)
        return Ends(points, values[:, 0], violations, np.ones(len(points), dtype=bool))


@inner_kernel
def _neighbour(value: float, grid: Floats, variable: int, way: int) -> float:
    """One step up or down. The ends of the range are joined, so a variable with two values needs one way only."""
    lower, upper, step = grid[0, variable], grid[1, variable], grid[2, variable]
    moved = value - step if way else value + step
    return float(lower if moved > upper + step / 2 else upper if moved < lower - step / 2 else moved)


@inner_kernel
def _account(
    term: int, number: float, symbols: Floats, targets: Floats, monomials: Ints, link_at: Ints, changes: Floats
) -> None:
    """Add to `changes` what each move would do to this term, whose coefficient is `number`."""
    for place in range(monomials.shape[1]):
        if link_at[term, place] >= 0:
            variable, now, up, down = monomials[term, place], number, number, number
            for other in range(monomials.shape[1]):
                symbol = monomials[term, other]
                now *= symbols[symbol]
                up *= targets[symbol, 0] if symbol == variable else symbols[symbol]
                down *= targets[symbol, 1] if symbol == variable else symbols[symbol]
            changes[link_at[term, place], 0] += up - now
            changes[link_at[term, place], 1] += down - now


@inner_kernel
def _excess(value: float, equal: bool, slack: float) -> float:
    excess = abs(value) if equal else -value
    return excess if excess > slack else 0.0


@inner_kernel
def _reprice(
    row: int,
    weight: float,
    rows: tuple[Floats, Bools, Floats],
    by_row: tuple[Ints, Ints, Ints],
    changes: Floats,
    shares: Floats,
    prices: Floats,
) -> float:
    """Renew this row's share in the price of each move, and return its excess.

    A price has three parts: the change in the objective, in the weighted excess, and in the plain excess.
    """
    (values, equal, slack), (row_offsets, row_links, link_variables) = rows, by_row
    excess = _excess(values[row], equal[row], slack[row]) if row else 0.0
    for place in range(row_offsets[row], row_offsets[row + 1]):
        link = row_links[place]
        variable = link_variables[link]
        for way in range(2):
            if row == 0:
                prices[variable, way, 0] = changes[link, way]
                continue
            extra = _excess(values[row] + changes[link, way], equal[row], slack[row]) - excess
            prices[variable, way, 1] += weight * extra - shares[link, way, 0]
            prices[variable, way, 2] += extra - shares[link, way, 1]
            shares[link, way, 0], shares[link, way, 1] = weight * extra, extra
    return excess


@kernel
def _walk(
    symbols: Floats,
    rows: tuple[Floats, Bools, Floats],
    terms: tuple[Ints, Floats, Ints],
    by_variable: tuple[Ints, Ints, Ints, Ints],
    by_row: tuple[Ints, Ints, Ints],
    grid: Floats,
    unit: float,
    noise: Floats,
) -> Floats:
    """The least violated point on the walk, and of those the lowest. Row 0 is the objective."""
    (monomials, numbers, link_at), (link_offsets, link_rows, use_offsets, uses) = terms, by_variable
    values, size, movable = rows[0], len(symbols), 0
    targets, ways = np.empty((size, 2)), np.zeros(size, dtype=np.int64)
    for variable in range(size):
        if grid[1, variable] > grid[0, variable]:
            ways[variable] = 2 if grid[1, variable] - grid[0, variable] > 1.5 * grid[2, variable] else 1
            movable += 1
        for way in range(2):
            targets[variable, way] = _neighbour(symbols[variable], grid, variable, way)
    changes, shares, prices = np.zeros((len(link_rows), 2)), np.zeros((len(link_rows), 2, 2)), np.zeros((size, 2, 3))
    for term in range(len(numbers)):
        _account(term, numbers[term], symbols, targets, monomials, link_at, changes)
    weights, excesses, total, pressure = np.ones(len(values)), np.zeros(len(values)), 0.0, unit
    banned_until = np.zeros(size, dtype=np.int64)
    best, best_value, best_excess = symbols.copy(), np.inf, np.inf

    for move in range(len(noise)):
        if move % _WEIGHING_PERIOD == 0:
            total = 0.0
            for row in range(len(values)):
                if move == 0 or excesses[row] or (weights[row] > 1 and move % (16 * _WEIGHING_PERIOD) == 0):
                    weights[row] = weights[row] + 1 if excesses[row] else max(1.0, 0.5 * weights[row])
                    excesses[row] = _reprice(row, weights[row], rows, by_row, changes, shares, prices)
                    total += excesses[row]
        total = total if total > _ROUNDING else 0.0
        pressure = min(pressure * 1.05, 1e6 * unit) if total else max(pressure / 1.1, 1e-3 * unit)
        if total < best_excess or (total == best_excess and values[0] < best_value - rows[2][0]):
            best, best_value, best_excess = symbols.copy(), values[0], total

        chosen, chosen_way, lowest, first = 0, 0, np.inf, int(noise[move, 0] * size)
        for turn in range(first, first + size):
            variable = turn if turn < size else turn - size
            for way in range(ways[variable]):
                gain, penalty, added = prices[variable, way, 0], prices[variable, way, 1], prices[variable, way, 2]
                if gain + pressure * penalty < lowest:
                    better = best_excess > 0 or values[0] + gain < best_value - rows[2][0]
                    if banned_until[variable] <= move or (better and total + added <= _ROUNDING):
                        chosen, chosen_way, lowest = variable, way, gain + pressure * penalty
        if chosen == 0:
            continue

        banned_until[chosen] = move + 2 + int(noise[move, 1] * min(0.6 * movable, 10 + 0.15 * movable))
        for link in range(link_offsets[chosen], link_offsets[chosen + 1]):
            values[link_rows[link]] += changes[link, chosen_way]
        for use in range(use_offsets[chosen], use_offsets[chosen + 1]):
            _account(uses[use], -numbers[uses[use]], symbols, targets, monomials, link_at, changes)
        symbols[chosen] = targets[chosen, chosen_way]
        for way in range(2):
            targets[chosen, way] = _neighbour(symbols[chosen], grid, chosen, way)
        for use in range(use_offsets[chosen], use_offsets[chosen + 1]):
            _account(uses[use], numbers[uses[use]], symbols, targets, monomials, link_at, changes)
        for link in range(link_offsets[chosen], link_offsets[chosen + 1]):
            row = link_rows[link]
            total -= excesses[row]
            excesses[row] = _reprice(row, weights[row], rows, by_row, changes, shares, prices)
            total += excesses[row]
    return best
