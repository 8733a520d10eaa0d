"""Derivatives and substitution on the written form. Neither expands, and neither rounds."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hpcpoly.arrays import Ints
from hpcpoly.modelling.compiler import Compiled, Lifted
from hpcpoly.modelling.terms import Terms, compose, product
from hpcpoly.polynomial.table import Table


def substituted(compiled: Compiled, names: Sequence[str], replacements: Terms) -> Terms:
    """With row k of `replacements` in place of the variable names[k], all at once."""
    images = Lifted(compiled.variables, compiled.symbols).images
    given = {name: k for k, name in enumerate(names)}
    rows = np.array([given.get(name, -1) for name in compiled.variables.names], dtype=np.int64)
    images = images.replaced(_marks(np.flatnonzero(rows >= 0), len(images)), replacements.take(rows[rows >= 0]).singles)
    for symbols, bodies in compiled.levels:
        images = images.replaced(_marks(symbols - 1, len(images)), _composed(bodies, images).singles)
    return _composed(compiled.table, images)


def jacobian(compiled: Compiled, names: Sequence[str]) -> Terms:
    """Row k·len(names) + j is polynomial k's derivative by names[j]. The chain rule runs from the outside in."""
    symbols, lift = compiled.symbols, Lifted(compiled.variables, compiled.symbols)
    column = {name: j for j, name in enumerate(dict.fromkeys(names))}
    columns = np.array([-1, *(column.get(name, -1) for name in compiled.variables.names)])
    depths = np.concatenate((np.zeros(symbols.first_definition, dtype=np.int64), symbols.depths))
    wanted = depths > 0
    wanted[: len(columns)] = columns >= 0
    for level, bodies in compiled.levels:
        wanted[level] = bodies.sums(wanted[bodies.monomials].any(axis=1).astype(float)) > 0

    # By the symbol's depth: parts of the derivative of a polynomial by a symbol, keyed by that pair.
    waiting: dict[int, list[tuple[Ints, Terms]]] = defaultdict(list)

    def note(rows: Ints, targets: Ints, parts: Terms) -> None:
        for depth in np.unique(depths[targets]).tolist():
            here = np.flatnonzero(depths[targets] == depth)
            waiting[depth].append((rows[here] * len(depths) + targets[here], parts.take(here)))

    def collect(depth: int) -> tuple[Ints, Ints, Terms]:
        listed = waiting.pop(depth, [])
        keys = np.concatenate([np.zeros(0, dtype=np.int64), *(keys for keys, _ in listed)])
        return keys // len(depths), keys % len(depths), Terms.stack([parts for _, parts in listed])

    note(*_partials(compiled.table, wanted, lift))
    for depth in range(len(compiled.levels), 0, -1):
        rows, targets, parts = collect(depth)
        keys, groups = np.unique(rows * len(depths) + targets, return_inverse=True)
        bodies = symbols.definitions.take(keys % len(depths) - symbols.first_definition)
        owners, targets, inner = _partials(bodies, wanted, lift)
        outer = parts.regrouped(groups, len(keys))
        note(keys[owners] // len(depths), targets, product(inner, np.arange(len(inner)), outer, owners))
    rows, targets, parts = collect(0)
    result = parts.regrouped(rows * len(column) + columns[targets], len(compiled.table) * len(column))
    asked = np.array([column[name] for name in names], dtype=np.int64)
    return result.take((np.arange(len(compiled.table))[:, None] * len(column) + asked).ravel())


def _partials(table: Table, wanted: np.ndarray, lift: Lifted) -> tuple[Ints, Ints, Terms]:
    """Each term's derivative by each wanted symbol in it: the polynomial, the symbol and the derivative."""
    starts_run = wanted[table.monomials]
    starts_run[:, 1:] &= table.monomials[:, 1:] != table.monomials[:, :-1]
    terms, places = np.nonzero(starts_run)
    rows, rest = np.arange(len(terms)), table.monomials[terms]
    targets = rest[rows, places]
    powers = Terms(Table.constants((rest == targets[:, None]).sum(axis=1)))
    rest[rows, places] = 0
    lowered = lift(Table(np.arange(len(terms) + 1), np.sort(rest, axis=1), table.coefficients[terms]))
    return table.owners[terms], targets, product(lowered, rows, powers, rows)


def _composed(table: Table, images: Terms) -> Terms:
    return compose(Terms(Table.constants(table.coefficients)), table.monomials, images).summed(table.offsets)


def _marks(places: Ints, count: int) -> np.ndarray:
    return np.bincount(places, minlength=count) > 0
