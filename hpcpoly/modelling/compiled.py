"""The self-contained written form of some expressions, and its value at a point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.errors import InputError
from hpcpoly.modelling import graph
from hpcpoly.modelling.graph import BRACKET
from hpcpoly.modelling.symbols import Variables
from hpcpoly.polynomial.operations import ABS, MAX, MIN, POWER, QUOTIENT, SEMIDEFINITE, SWITCH, Operations
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import Symbols

KIND_NAMES = {
    QUOTIENT: "a quotient",
    POWER: "a root or a fractional power",
    ABS: "an absolute value",
    MAX: "a maximum",
    MIN: "a minimum",
    SWITCH: "an either-or constraint",
    SEMIDEFINITE: "a matrix inequality",
}
_NO_OPERATIONS = Operations()
# As docs/internals/lifting.md says under "Points".
_NEGATIVE_BY_ROUNDING = 2.0**-46


@dataclass(frozen=True, eq=False)
class Compiled:
    """Written polynomials, and all that they refer to. `symbols` counts the hidden variables, and `variables` not."""

    variables: Variables
    symbols: Symbols
    table: Table
    operations: Operations = _NO_OPERATIONS

    @cached_property
    def expanded(self) -> Table:
        if self.operations:
            held = KIND_NAMES[self.operations.kinds[-1]]
            raise InputError(f"only a polynomial has a degree, terms and moments, and this expression holds {held}")
        return self.symbols.expand(self.table)

    @cached_property
    def nodes(self) -> Operations:
        return graph.joined([self.operations, graph.brackets(self.symbols.definitions)])

    @cached_property
    def node_symbols(self) -> Ints:
        hidden = len(self.variables) + 1 + np.arange(len(self.operations))
        return np.concatenate((hidden, self.symbols.first_definition + np.arange(len(self.symbols.definitions))))

    @cached_property
    def depths(self) -> Ints:
        """For each node."""
        return graph.depths_of(self.nodes, self.node_symbols) if self.operations else self.symbols.depths

    @cached_property
    def levels(self) -> list[tuple[int, Ints, Operations]]:
        """The nodes in groups of one kind that use only earlier groups: the kind, their symbols, and the nodes."""
        nodes = self.nodes
        groups = graph.groups(self.depths * (SEMIDEFINITE - BRACKET + 1) + nodes.kinds)
        return [(int(nodes.kinds[group[0]]), self.node_symbols[group], graph.taken(nodes, group)) for group in groups]

    def __call__(self, point: Floats) -> Floats:
        """NaN where an operation is undefined."""
        constants = [float(constant) for constant in self.symbols.constants]
        hidden, defined = np.zeros(len(self.operations)), np.zeros(len(self.symbols.definitions))
        values = np.concatenate((point, hidden, constants, defined))
        sizes = np.abs(values) if POWER in self.operations.kinds else None
        for kind, symbols, nodes in self.levels:
            operands = nodes.operands(values)
            if sizes is not None:
                scales = nodes.operands.absolute()(sizes)
                if kind == POWER:
                    operands[(operands < 0) & (operands >= -_NEGATIVE_BY_ROUNDING * scales) & (scales < np.inf)] = 0
            values[symbols - 1] = operands if kind == BRACKET else _applied(kind, nodes, operands)
            if sizes is not None:
                sizes[symbols - 1] = scales if kind == BRACKET else np.abs(values[symbols - 1])
        return self.table(values)


@np.errstate(all="ignore")
def _applied(kind: int, nodes: Operations, operands: Floats) -> Floats:
    if kind == QUOTIENT:
        return np.where(operands[1::2] != 0, operands[::2] / operands[1::2], np.nan)
    if kind == POWER:
        exponents = np.array(nodes.exponents, dtype=float)
        return np.where((operands > 0) | ((operands == 0) & (exponents > 0)), operands**exponents, np.nan)
    if kind == SWITCH:
        raise InputError("an either-or constraint has no value; evaluate the expressions in its options")
    if kind == SEMIDEFINITE:
        raise InputError("a matrix inequality has no value; evaluate its .matrix")
    if kind == ABS:
        return np.abs(operands)
    return (np.maximum if kind == MAX else np.minimum).reduceat(operands, nodes.starts[:-1])
