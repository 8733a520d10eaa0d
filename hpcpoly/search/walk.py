"""The moves of a tabu walk, compiled."""

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import inner_kernel, kernel

ROUNDING = 1e-11
_WEIGHING_PERIOD = 8
# The numbers that a walk carries from one stretch to the next.
_TOTAL, _PRESSURE, _BEST_VALUE, _BEST_EXCESS, _UNSAVED = range(5)
# A block of variables keeps the least of each part of its moves' prices, for those allowed and those banned.
_ALLOWED, _BANNED = 0, 1


@inner_kernel
def _neighbour(value: float, grid: Floats, variable: int, way: int) -> float:
    """One step up or down. The ends of a short range are joined, so a variable with two values needs one way only."""
    lower, upper, step = grid[0, variable], grid[1, variable], grid[2, variable]
    moved = value - step if way else value + step
    if grid[3, variable]:
        # A wide range has walls. From one, both ways lead inwards.
        if (value <= lower) if way else (value >= upper):
            moved = value + step if way else value - step
        return float(min(max(moved, lower), upper))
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
    blocks: tuple[Floats, Ints, int],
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
    if len(blocks[1]) > 1:
        for place in range(row_offsets[row], row_offsets[row + 1]):
            blocks[1][link_variables[row_links[place]] >> blocks[2]] = 0
    return excess


@inner_kernel
def _reprice_neighbours(
    moved: int,
    terms: tuple[Ints, Floats, Ints],
    by_variable: tuple[Ints, Ints, Ints, Ints],
    changes: Floats,
    prices: Floats,
    blocks: tuple[Floats, Ints, int],
) -> None:
    """The objective's part of the price, for the variables that share a term with the one that moved."""
    (monomials, _, link_at), (_, link_rows, use_offsets, uses) = terms, by_variable
    for use in range(use_offsets[moved], use_offsets[moved + 1]):
        for place in range(monomials.shape[1]):
            link, variable = link_at[uses[use], place], monomials[uses[use], place]
            if link >= 0 and link_rows[link] == 0:
                prices[variable, 0, 0], prices[variable, 1, 0] = changes[link, 0], changes[link, 1]
                blocks[1][variable >> blocks[2]] = 0


@inner_kernel
def _ways(grid: Floats, variable: int) -> int:
    width = grid[1, variable] - grid[0, variable]
    return 0 if width <= 0 else 2 if width > 1.5 * grid[2, variable] or grid[3, variable] else 1


@inner_kernel
def _survey(block: int, move: int, blocks: tuple[Floats, Ints, int], prices: Floats, ways: Ints, bans: Ints) -> None:
    """Renew a block's least prices. They hold until a price changes or a ban ends."""
    least, valid_until, shift = blocks
    for kind in range(2):
        for part in range(3):
            least[block, kind, part] = np.inf
    valid_until[block] = 1 << 62
    for variable in range(block << shift, min((block + 1) << shift, len(ways))):
        kind = _ALLOWED if bans[variable] <= move else _BANNED
        if kind == _BANNED:
            valid_until[block] = min(valid_until[block], bans[variable])
        for way in range(ways[variable]):
            for part in range(3):
                least[block, kind, part] = min(least[block, kind, part], prices[variable, way, part])


@kernel
def _store(source: Floats, target: Floats) -> None:
    flat = target.ravel()
    for place, number in enumerate(source.ravel()):
        flat[place] = number


@kernel
def walk(
    symbols: Floats,
    rows: tuple[Floats, Bools, Floats],
    terms: tuple[Ints, Floats, Ints],
    by_variable: tuple[Ints, Ints, Ints, Ints],
    by_row: tuple[Ints, Ints, Ints],
    grid: Floats,
    unit: float,
    noise: Floats,
    first_move: int,
    pricing: tuple[Floats, Floats, Floats],
    blocks: tuple[Floats, Ints, int],
    state: tuple[Floats, Floats, Floats, Floats, Ints, Ints],
) -> None:
    """One stretch of a walk, up to the end of `noise`. Row 0 is the objective."""
    (monomials, numbers, link_at), (link_offsets, link_rows, use_offsets, uses) = terms, by_variable
    best, carried, weights, excesses, bans, trail = state
    # The compiler makes quicker loops over arrays that it knows to be apart.
    changes, shares, prices = pricing[0].copy(), pricing[1].copy(), pricing[2].copy()
    targets = np.empty((len(symbols), 2))
    (least, valid_until, shift), values, size, movable = blocks, rows[0], len(symbols), 0
    total, pressure = carried[_TOTAL], carried[_PRESSURE]
    best_value, best_excess, unsaved = carried[_BEST_VALUE], carried[_BEST_EXCESS], int(carried[_UNSAVED])
    ways, count = np.zeros(size, dtype=np.int64), len(valid_until)
    for variable in range(size):
        ways[variable] = _ways(grid, variable)
        movable += ways[variable] > 0
        for way in range(2):
            targets[variable, way] = _neighbour(symbols[variable], grid, variable, way)
    for term in range(0 if first_move else len(numbers)):
        _account(term, numbers[term], symbols, targets, monomials, link_at, changes)

    for move in range(first_move, len(noise)):
        # With nothing violated, only the periodic easing of weights has anything to do.
        if move % _WEIGHING_PERIOD == 0 and (total or move % (16 * _WEIGHING_PERIOD) == 0):
            total = 0.0
            for row in range(len(values)):
                if move == 0 or excesses[row] or (weights[row] > 1 and move % (16 * _WEIGHING_PERIOD) == 0):
                    weights[row] = weights[row] + 1 if excesses[row] else max(1.0, 0.5 * weights[row])
                    excesses[row] = _reprice(row, weights[row], rows, by_row, changes, shares, prices, blocks)
                    total += excesses[row]
        total = total if total > ROUNDING else 0.0
        pressure = min(pressure * 1.05, 1e6 * unit) if total else max(pressure / 1.1, 1e-3 * unit)
        if total < best_excess or (total == best_excess and values[0] < best_value - rows[2][0]):
            for place in range(unsaved):
                best[trail[place]] = symbols[trail[place]]
            best_value, best_excess, unsaved = values[0], total, 0

        # The scan starts at a random variable, so its first block comes again at the end.
        chosen, chosen_way, lowest, first = 0, 0, np.inf, int(noise[move, 0] * size)
        for turn in range(count + 1):
            block = (first >> shift) + turn
            block -= count if block >= count else 0
            if count > 1 and lowest < np.inf:
                if valid_until[block] <= move:
                    _survey(block, move, blocks, prices, ways, bans)
                if not least[block, _ALLOWED, 0] + pressure * least[block, _ALLOWED, 1] < lowest:
                    gain, penalty, added = least[block, _BANNED, 0], least[block, _BANNED, 1], least[block, _BANNED, 2]
                    better = best_excess > 0 or values[0] + gain < best_value - rows[2][0]
                    if not (better and total + added <= ROUNDING and gain + pressure * penalty < lowest):
                        continue
            start, stop = block << shift, min((block + 1) << shift, size)
            for variable in range(first if turn == 0 else start, first if turn == count else stop):
                for way in range(ways[variable]):
                    gain, penalty, added = prices[variable, way, 0], prices[variable, way, 1], prices[variable, way, 2]
                    if gain + pressure * penalty < lowest:
                        better = best_excess > 0 or values[0] + gain < best_value - rows[2][0]
                        if bans[variable] <= move or (better and total + added <= ROUNDING):
                            chosen, chosen_way, lowest = variable, way, gain + pressure * penalty
        if chosen == 0:
            continue

        bans[chosen] = move + 2 + int(noise[move, 1] * min(0.6 * movable, 10 + 0.15 * movable))
        trail[unsaved], unsaved, valid_until[chosen >> shift] = chosen, unsaved + 1, 0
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
            if row:
                total -= excesses[row]
                excesses[row] = _reprice(row, weights[row], rows, by_row, changes, shares, prices, blocks)
                total += excesses[row]
            elif (use_offsets[chosen + 1] - use_offsets[chosen]) * monomials.shape[1] > size:
                _reprice(0, 0.0, rows, by_row, changes, shares, prices, blocks)
            else:
                _reprice_neighbours(chosen, terms, by_variable, changes, prices, blocks)
    _store(changes, pricing[0])
    _store(shares, pricing[1])
    _store(prices, pricing[2])
    carried[_TOTAL], carried[_PRESSURE] = total, pressure
    carried[_BEST_VALUE], carried[_BEST_EXCESS], carried[_UNSAVED] = best_value, best_excess, unsaved
