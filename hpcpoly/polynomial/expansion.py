"""Multiply out definitions that are nested to any depth, holding only the expansions that are still to be used."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Bools, Ints
from hpcpoly.jit import kernel
from hpcpoly.polynomial.substitution import substitute
from hpcpoly.polynomial.table import Table

# Up to this depth, going level by level is quicker than shortening the chains first.
_SHALLOW = 32


def expanded(table: Table, known: Table, definitions: Table) -> Table:
    """The symbols below len(known) stand for those polynomials, and the later ones for the definitions."""
    first = len(known)
    wanted = np.unique(table.monomials[table.monomials >= first]).astype(np.int64) - first
    if len(wanted) and depths(definitions.offsets, definitions.monomials, first).max() > _SHALLOW:
        # Constants become coefficients, so that a multiple of a definition is seen to be one.
        symbols = Table.identity(first + len(definitions) - 1)
        definitions = substitute(definitions, Table.stack([known, symbols.take(np.arange(first, len(symbols)))]))
    return _substituted(table, known, wanted, _expansions(known, definitions, wanted))


def _expansions(known: Table, definitions: Table, wanted: Ints) -> Table:
    """Cyclic reduction: a recurrence such as f = 0.9·f + x² loses every other link in each round."""
    first, count = len(known), len(definitions)
    if not len(wanted):
        return Table.stack([])
    needed = needed_definitions(definitions.offsets, definitions.monomials, first, wanted)
    levels = needed * depths(definitions.offsets, definitions.monomials, first)
    if levels.max() <= _SHALLOW:
        return _level_by_level(known, definitions, levels, wanted)
    going = _removable(definitions.offsets, definitions.monomials, first, needed)
    if 16 * going.sum() < levels.max():
        return _level_by_level(known, definitions, levels, wanted)

    staying = np.flatnonzero(needed & ~going)
    places = np.concatenate((np.arange(first), np.where(going, first + count, first) + np.arange(count)))
    images = Table.stack([Table.identity(first + count - 1), definitions]).take(places)
    shorter = substitute(definitions.take(staying), images)
    numbers = np.arange(first + count, dtype=np.int32)
    numbers[first + staying] = first + np.arange(len(staying))

    asked = images.take(first + wanted)
    used = np.unique(asked.monomials[asked.monomials >= first]).astype(np.int64)
    shorter = replace(shorter, monomials=numbers[shorter.monomials])
    inner = _expansions(known, shorter, numbers[used].astype(np.int64) - first)
    return _substituted(asked, known, used - first, inner)


def _level_by_level(known: Table, definitions: Table, levels: Ints, wanted: Ints) -> Table:
    """`levels` is 0 for a definition that is not needed."""
    first, top = len(known), int(levels.max())
    order = np.argsort(levels, kind="stable")
    starts = np.searchsorted(levels[order], np.arange(top + 2))
    places = np.empty(len(levels), dtype=np.int64)
    places[order] = np.arange(len(levels)) - starts[levels[order]]
    terms, columns = np.nonzero(definitions.monomials >= first)
    last_use = np.zeros(top + 1, dtype=np.int64)
    np.maximum.at(last_use, levels[definitions.monomials[terms, columns] - first], levels[definitions.owners[terms]])
    last_use[levels[wanted]] = top + 1
    held: dict[int, Table] = {}

    def fetched(which: Ints) -> Table:
        by_level = np.argsort(levels[which], kind="stable")
        groups = np.split(which[by_level], np.flatnonzero(np.diff(levels[which[by_level]])) + 1)
        parts = [held[int(levels[group[0]])].take(places[group]) for group in groups if len(group)]
        return Table.stack(parts).take(np.argsort(by_level))

    for level in range(1, top + 1):
        part = definitions.take(order[starts[level] : starts[level + 1]])
        used = np.unique(part.monomials[part.monomials >= first]).astype(np.int64) - first
        held[level] = _substituted(part, known, used, fetched(used))
        for spent in np.unique(levels[used]).tolist():
            if last_use[spent] == level:
                del held[spent]
    return fetched(wanted)


def _substituted(table: Table, known: Table, used: Ints, expansions: Table) -> Table:
    """`used` lists the table's definitions in ascending order. The work does not grow with the other symbols."""
    if table.monomials.size >= len(known):
        symbols = np.arange(len(known))
    else:
        symbols = np.union1d([0], table.monomials[table.monomials < len(known)])
    images = Table.stack([known.take(symbols), expansions])
    if len(symbols) < len(known) or len(used):
        numbers = np.searchsorted(np.append(symbols, len(known) + used), table.monomials)
        table = replace(table, monomials=numbers.astype(np.int32))
    return substitute(table, images)


@kernel
def depths(offsets: Ints, monomials: Ints, first: int) -> Ints:
    """For each definition: 1 if it uses no other, else one more than the deepest that it uses."""
    result = np.ones(len(offsets) - 1, dtype=np.int64)
    for definition in range(len(result)):
        for term in range(offsets[definition], offsets[definition + 1]):
            for symbol in monomials[term]:
                if symbol >= first:
                    result[definition] = max(result[definition], result[symbol - first] + 1)
    return result


@kernel
def needed_definitions(offsets: Ints, monomials: Ints, first: int, wanted: Ints) -> Bools:
    needed = np.zeros(len(offsets) - 1, dtype=np.bool_)
    for definition in wanted:
        needed[definition] = True
    for definition in range(len(needed) - 1, -1, -1):
        for term in range(offsets[definition], offsets[definition + 1] if needed[definition] else 0):
            for symbol in monomials[term]:
                if symbol >= first:
                    needed[symbol - first] = True
    return needed


@kernel
def _removable(offsets: Ints, monomials: Ints, first: int, needed: Bools) -> Bools:
    """Definitions of which the others take only multiples, and of which none uses another."""
    going = needed.copy()
    for definition in range(len(needed)):
        for term in range(offsets[definition], offsets[definition + 1] if needed[definition] else 0):
            for symbol in monomials[term]:
                if symbol >= first and monomials.shape[1] > 1 and monomials[term, -2]:
                    going[symbol - first] = False
    for definition in range(len(needed)):
        for term in range(offsets[definition], offsets[definition + 1]):
            for symbol in monomials[term]:
                if symbol >= first and going[symbol - first]:
                    going[definition] = False
    return going
