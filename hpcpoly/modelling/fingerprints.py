"""Numbers that tell expressions apart, however their sums and products are arranged.

A fingerprint is the exact value modulo a prime, at a point that is drawn from the variables' names.
"""

import hashlib
from fractions import Fraction
from itertools import pairwise

import numpy as np

from hpcpoly.modelling.compiled import Compiled
from hpcpoly.modelling.graph import BRACKET
from hpcpoly.polynomial.operations import MAX, MIN, QUOTIENT, SEMIDEFINITE, Operations
from hpcpoly.polynomial.table import Table

PRIME = 2**64 - 59


def fingerprints(compiled: Compiled) -> list[int]:
    """One for each row."""
    variables, hidden = map(_drawn, compiled.variables.names), [0] * len(compiled.operations)
    constants, defined = map(_residue, compiled.symbols.constants), [0] * len(compiled.symbols.definitions)
    values = np.array([1, *variables, *hidden, *constants, *defined], dtype=object)
    for kind, symbols, nodes in compiled.levels:
        operands = _rows(nodes.operands, values)
        values[symbols] = operands if kind == BRACKET else _applied(kind, nodes, operands)
    return _rows(compiled.table, values)


def _rows(table: Table, values: np.ndarray) -> list[int]:
    distinct, which = np.unique(table.coefficients, return_inverse=True)
    terms = np.array([_residue(number) for number in distinct.tolist()], dtype=object)[which]
    for column in table.monomials.T:
        terms = terms * values[column] % PRIME
    totals = np.concatenate((np.zeros(1, dtype=object), np.cumsum(terms)))
    return (np.diff(totals[table.offsets]) % PRIME).tolist()


def _applied(kind: int, nodes: Operations, operands: list[int]) -> list[int]:
    spans = [slice(*ends) for ends in pairwise(nodes.starts.tolist())]
    if kind == QUOTIENT:
        return [p * _inverse(q) % PRIME for p, q in zip(operands[::2], operands[1::2], strict=True)]
    if kind in (MAX, MIN):
        # Like an extremum, this is commutative and associative.
        shift = _drawn(kind)
        return [(_inverse(sum(_inverse(p + shift) for p in operands[span])) - shift) % PRIME for span in spans]
    if kind == SEMIDEFINITE:
        return [_drawn((kind, operands[span])) for span in spans]
    marked = list(zip(operands, nodes.equalities.tolist(), strict=True))
    return [_drawn((kind, a, sorted(marked[span]))) for a, span in zip(nodes.exponents, spans, strict=True)]


def _drawn(seed: object) -> int:
    return int.from_bytes(hashlib.sha256(ascii(seed).encode()).digest()) % PRIME


def _inverse(number: int) -> int:
    return pow(number, -1, PRIME) if number % PRIME else 0


def _residue(number: float | Fraction) -> int:
    numerator, denominator = number.as_integer_ratio()
    return numerator * _inverse(denominator) % PRIME
