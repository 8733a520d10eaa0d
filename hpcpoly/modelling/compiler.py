"""Between this process's symbols and the self-contained written form, with no rounding either way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints, offsets_of
from hpcpoly.modelling import graph
from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.graph import BRACKET, renamed
from hpcpoly.modelling.naming import by_name, with_partners
from hpcpoly.modelling.nodes import Leaf, gather
from hpcpoly.modelling.symbols import Block, Variables, adopt_serials, blocks_in
from hpcpoly.modelling.terms import Terms
from hpcpoly.modelling.tidying import Draft, tidied
from hpcpoly.polynomial.operations import POWER, QUOTIENT, SEMIDEFINITE, Operations
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols


class LoneOperation(NamedTuple):
    """One operation whose operands are not gathered yet, so that a loop in Python pays for no array work."""

    kind: int
    operands: list[list[Leaf]]
    exponent: Fraction


class Lifted:
    """A written form's symbols, made symbols of this process."""

    def __init__(self, compiled: Compiled) -> None:
        variables, symbols, operations = compiled.variables, compiled.symbols, compiled.operations
        adopt_serials(variables.serials)
        sizes = [len(variables), len(operations), len(symbols.constants), len(symbols.definitions)]
        blocks = [Block(*pair) for pair in zip((variables, None, symbols.constants, None), sizes, strict=True)]
        self.images = Terms.stack([Terms.of_block(*pair) for pair in zip(blocks, sizes, strict=True)])
        self._numbers = np.insert(self.images.table.monomials[:, 0], 0, 0)
        blocks[1].content = replace(operations, operands=self(operations.operands).table) if operations else None
        blocks[3].content = Terms(self(symbols.definitions).table)

    def __call__(self, table: Table) -> Terms:
        return Terms(Table(table.offsets, self._numbers[table.monomials], table.coefficients), self.images.sources)


def compile_terms(parts: Sequence[Terms]) -> list[Compiled]:
    """One for each part. They share their symbols, and the variables that any of the parts mentions."""
    blocks = blocks_in(tuple(part.sources for part in parts))
    tables = [part.table for part in parts]
    reach = _Reach(blocks, tables)
    mentioned = np.concatenate([np.zeros(0, dtype=np.int64), *reach.variable_symbols])
    variables, places = by_name(Variables.stack(reach.variables))
    if not all(table.coefficients.all() for table in [*tables, *(nodes.operands for nodes in reach.nodes)]):
        partial = reach.partial()
        tables = [_without_zeros(table, partial) for table in tables]
        reach = _Reach(blocks, tables, partial)

    constants = {value: len(variables) + 1 + k for k, value in enumerate(sorted(set(reach.constants.values())))}
    defined = np.array(reach.defined, dtype=np.int64)
    order = np.argsort(defined)
    first = len(variables) + len(constants) + 1
    old = np.concatenate(([0], mentioned, list(reach.constants), defined[order])).astype(np.int64)
    constant_numbers = [constants[value] for value in reach.constants.values()]
    numbers = np.concatenate(([0], places + 1, constant_numbers, first + np.arange(len(order)))).astype(np.int32)

    nodes = graph.taken(graph.joined(reach.nodes), order)
    nodes = replace(nodes, operands=_renumbered(nodes.operands, old, numbers))
    draft = tidied(Draft(first, nodes, [_renumbered(table, old, numbers) for table in tables]))
    return _laid_out(draft, variables, tuple(constants))


def _laid_out(draft: Draft, variables: Variables, constants: tuple[Fraction, ...]) -> list[Compiled]:
    """The operations become the last variables, and the brackets the definitions."""
    visible, hidden = len(variables), np.flatnonzero(draft.nodes.kinds != BRACKET)
    if not len(hidden):
        symbols = Symbols(visible, constants, draft.nodes.operands)
        return [Compiled(variables, symbols, table) for table in draft.tables]
    defined = np.flatnonzero(draft.nodes.kinds == BRACKET)
    order = (np.arange(visible + 1), draft.first + hidden, np.arange(visible + 1, draft.first), draft.first + defined)
    numbers = np.argsort(np.concatenate(order))
    operations, definitions = graph.taken(draft.nodes, hidden), graph.taken(draft.nodes, defined).operands
    operations = replace(operations, operands=renamed(operations.operands, numbers))
    symbols = Symbols(visible + len(hidden), constants, renamed(definitions, numbers))
    return [Compiled(variables, symbols, renamed(table, numbers), operations) for table in draft.tables]


class _Reach:
    """The symbols that some tables use, directly or through nodes.

    Given `partial`, terms times zero are left out of the nodes, unless they hold one of those symbols.
    """

    def __init__(self, blocks: list[Block], tables: list[Table], partial: Ints | None = None) -> None:
        self.variables: list[Variables] = []
        self.variable_symbols: list[Ints] = []
        self.constants: dict[int, Fraction] = {}
        self.defined: list[int] = []
        self.nodes: list[Operations] = []
        firsts = np.array([block.first for block in blocks], dtype=np.int64)
        seen = {0}
        while fresh := {symbol for table in tables for symbol in _distinct(table.monomials).tolist()} - seen:
            stopping.check()
            seen |= fresh
            symbols = np.array(sorted(fresh))
            homes = np.searchsorted(firsts, symbols, side="right") - 1
            cuts = [0, *(np.flatnonzero(np.diff(homes)) + 1).tolist(), len(symbols)]
            nodes = self._visit([(blocks[homes[start]], symbols[start:stop]) for start, stop in pairwise(cuts)])
            if partial is not None:
                nodes = replace(nodes, operands=_without_zeros(nodes.operands, partial))
            self.nodes.append(nodes)
            tables = [nodes.operands]

    def partial(self) -> Ints:
        """The symbols that may be undefined somewhere. Even times zero, they rule out those points."""
        nodes, symbols = graph.joined(self.nodes), np.array(self.defined, dtype=np.int64)
        marked, count, users = (
            np.isin(nodes.kinds, (QUOTIENT, POWER, SEMIDEFINITE)),
            0,
            nodes.owners[nodes.operands.owners],
        )
        while count < (count := int(marked.sum())):
            stopping.check()
            marked[users[np.isin(nodes.operands.monomials, symbols[marked]).any(axis=1)]] = True
        return symbols[marked]

    def _visit(self, groups: list[tuple[Block, Ints]]) -> Operations:
        """Notes these symbols, and returns the nodes among them."""
        nodes, sums, lone = [], [], []
        for block, symbols in groups:
            stopping.check()
            content = block.content
            if isinstance(content, list):
                sums.append(block)
            elif isinstance(content, LoneOperation):
                lone.append(block)
            elif isinstance(content, Terms):
                self.defined += symbols.tolist()
                nodes.append(graph.brackets(content.table.take(symbols - block.first)))
            elif isinstance(content, Operations):
                self.defined += symbols.tolist()
                nodes.append(graph.taken(content, symbols - block.first))
            elif isinstance(content, Variables):
                places = with_partners(content, symbols - block.first)
                self.variable_symbols.append(block.first + places)
                self.variables.append(content.take(places))
            else:
                self.constants.update({symbol: content[symbol - block.first] for symbol in symbols.tolist()})
        self.defined += [block.first for block in (*sums, *lone)]
        nodes += [graph.brackets(gather([block.content for block in sums]).table)] if sums else []
        return graph.joined([*nodes, _gathered([block.content for block in lone])] if lone else nodes)


def _gathered(lone: list[LoneOperation]) -> Operations:
    kinds, operands, exponents = zip(*lone, strict=True)
    table = gather([operand for own in operands for operand in own]).table
    starts = offsets_of([len(own) for own in operands])
    return Operations(np.array(kinds), starts, table, np.zeros(len(table), dtype=bool), exponents)


def _without_zeros(table: Table, partial: Ints) -> Table:
    if table.coefficients.all():
        return table
    kept = table.coefficients != 0
    kept[~kept] = np.isin(table.monomials[~kept], partial).any(axis=1)
    return table.where(kept)


def _is_compact(monomials: Ints) -> bool:
    """Whether an array indexed by symbol costs no more than sorting would."""
    return bool(monomials.max(initial=0) <= 16 * monomials.size)


def _distinct(monomials: Ints) -> Ints:
    if not _is_compact(monomials):
        return np.unique(monomials)
    present = np.zeros(monomials.max(initial=0) + 1, dtype=bool)
    present[monomials.ravel()] = True
    return np.flatnonzero(present)


def _renumbered(table: Table, old: Ints, new: Ints) -> Table:
    """With new[k] in place of each old[k]."""
    order = np.argsort(old)
    if _is_compact(table.monomials):
        symbols = np.arange(table.monomials.max(initial=0) + 1)
        return renamed(table, new[order][np.searchsorted(old[order], symbols)])
    return renamed(replace(table, monomials=np.searchsorted(old[order], table.monomials)), new[order])
