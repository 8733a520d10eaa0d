"""Tabu search over the discrete variables, with the continuous ones held still."""

import zlib

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, offsets_of
from hpcpoly.jit import kernel
from hpcpoly.polynomial.table import Table
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.descent import Ends
from hpcpoly.search.region import Region


class Tabu:
    """A move takes one variable to a neighbouring value. Each constraint's weight grows while it is violated."""

    def __init__(self, objective: Table, region: Region) -> None:
        self._region = region
        self._table = table = Table.stack([objective, region.everything.circuit.table])
        self._circuit = Circuit(region.variables, table)
        self._equal = np.append(False, region.everything.equal)
        self._slack = 1e-11 * table.sums(abs(table.coefficients))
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
        self._use_offsets = offsets_of(np.bincount(variables, minlength=region.variables + 1))
        self._uses = terms[np.argsort(variables, kind="stable")]
        self._grid = np.zeros((3, region.variables + 1))
        self._grid[:, 1:] = np.where(region.discrete, [region.lower, region.upper, region.steps], 0.0)
        self._unit = float(abs(objective.coefficients[objective.monomials[:, -1] > 0]).sum()) / region.variables or 1.0
        # Nanoseconds for one move.
        self.move_cost = 100 + 2 * len(links) + 10 * table.monomials.shape[1] ** 2 * len(terms) / region.discrete.sum()

    def __call__(self, starts: Floats, moves: int) -> Ends:
        points = self._region.rounded(starts)
        for point in points:
            symbols, values = np.append(1.0, point), self._circuit.values(point[None])[0]
            noise = np.random.default_rng(zlib.crc32(point.tobytes())).random((moves, 2))
            terms = self._table.monomials, self._table.coefficients, self._link_at
            index = self._link_offsets, self._link_rows, self._use_offsets, self._uses
            rows = values.copy(), self._equal, self._slack
            point[:] = _walk(symbols, *rows, *terms, *index, self._grid, self._unit, noise)[1:]
        points = self._region.rounded(points)
        values = self._circuit.values(points)
        violations = abs(self._region.everything.shortfalls(values[:, 1:])).max(axis=1, initial=0.0)
        return Ends(points, values[:, 0], violations, np.ones(len(points), dtype=bool))


@kernel
def _neighbour(value: float, grid: Floats, variable: int, way: int) -> float:
    """One step up or down. The ends of the range are joined, so a variable with two values needs one way only."""
    lower, upper, step = grid[0, variable], grid[1, variable], grid[2, variable]
    moved = value - step if way else value + step
    return lower if moved > upper + step / 2 else upper if moved < lower - step / 2 else moved  # type: ignore[no-any-return]


@kernel
def _account(
    term: int, sign: float, symbols: Floats, targets: Floats, monomials: Ints, link_at: Ints, changes: Floats
) -> None:
    """Add to `changes` what each move would do to this term, whose coefficient is `sign`."""
    for place in range(monomials.shape[1]):
        if link_at[term, place] >= 0:
            variable, now, up, down = monomials[term, place], sign, sign, sign
            for other in range(monomials.shape[1]):
                symbol = monomials[term, other]
                now *= symbols[symbol]
                up *= targets[symbol, 0] if symbol == variable else symbols[symbol]
                down *= targets[symbol, 1] if symbol == variable else symbols[symbol]
            changes[link_at[term, place], 0] += up - now
            changes[link_at[term, place], 1] += down - now


@kernel
def _excess(value: float, equal: bool, slack: float) -> float:
    excess = abs(value) if equal else -value
    return excess if excess > slack else 0.0


@kernel
def _walk(
    symbols: Floats,
    values: Floats,
    equal: Bools,
    slack: Floats,
    monomials: Ints,
    numbers: Floats,
    link_at: Ints,
    link_offsets: Ints,
    link_rows: Ints,
    use_offsets: Ints,
    uses: Ints,
    grid: Floats,
    unit: float,
    noise: Floats,
) -> Floats:
    """The least violated point on the walk, and of those the lowest. Polynomial 0 is the objective."""
    size = len(symbols)
    targets, changes, ways = np.empty((size, 2)), np.zeros((len(link_rows), 2)), np.zeros(size, dtype=np.int64)
    movable = 0
    for variable in range(size):
        if grid[1, variable] > grid[0, variable]:
            ways[variable] = 2 if grid[1, variable] - grid[0, variable] > 1.5 * grid[2, variable] else 1
            movable += 1
        for way in range(2):
            targets[variable, way] = _neighbour(symbols[variable], grid, variable, way)
    for term in range(len(numbers)):
        _account(term, numbers[term], symbols, targets, monomials, link_at, changes)
    weights, excesses, pressure = np.ones(len(values)), np.zeros(len(values)), unit
    banned_until = np.zeros(size, dtype=np.int64)
    best, best_value, best_excess = symbols.copy(), np.inf, np.inf

    for move in range(len(noise)):
        total = 0.0
        for row in range(1, len(values)):
            excesses[row] = _excess(values[row], equal[row], slack[row])
            total += excesses[row]
            weights[row] = weights[row] + 0.2 if excesses[row] else 1 + 0.995 * (weights[row] - 1)
        pressure = min(pressure * 1.05, 1e9 * unit) if total else max(pressure / 1.1, 1e-3 * unit)
        if total < best_excess or (total == best_excess and values[0] < best_value):
            best, best_value, best_excess = symbols.copy(), values[0], total

        chosen, chosen_way, lowest, first = 0, 0, np.inf, int(noise[move, 0] * size)
        for turn in range(first, first + size):
            variable = turn if turn < size else turn - size
            for way in range(ways[variable]):
                gain = penalty = added = 0.0
                for link in range(link_offsets[variable], link_offsets[variable + 1]):
                    row, change = link_rows[link], changes[link, way]
                    if row == 0:
                        gain = change
                    elif change != 0:
                        extra = _excess(values[row] + change, equal[row], slack[row]) - excesses[row]
                        penalty += weights[row] * extra
                        added += extra
                record = total + added <= 0 and (best_excess > 0 or values[0] + gain < best_value - slack[0])
                if (record or banned_until[variable] <= move) and gain + pressure * penalty < lowest:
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
    return best
