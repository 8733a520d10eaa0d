"""Evaluate and compare what the readers return, using none of the package's own arithmetic."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from hpcpoly.sdp.data import SdpData


def values(problem, point):
    """The objective and the constraints at {name: number}, as Fractions."""
    symbols = [Fraction(1), *(Fraction(point[name]) for name in problem.names), *problem.symbols.constants]

    def row(table, k):
        terms = range(table.offsets[k], table.offsets[k + 1])
        return sum(Fraction(table.coefficients[t]) * math.prod(symbols[s] for s in table.monomials[t]) for t in terms)

    for k in range(len(problem.symbols.definitions)):
        symbols.append(row(problem.symbols.definitions, k))
    return row(problem.objective, 0), [row(problem.constraints, k) for k in range(len(problem.constraints))]


def contents(read):
    """Everything in a problem or an SDP, as plain values that compare with ==."""
    if isinstance(read, SdpData):
        places = zip(
            read.matrices.tolist(), read.blocks.tolist(), read.rows.tolist(), read.columns.tolist(), strict=True
        )
        return read.sizes.tolist(), read.c.tolist(), sorted(zip(places, read.values.tolist(), strict=True))
    tables = [
        (table.offsets.tolist(), table.coefficients.tolist(), [[s for s in m if s] for m in table.monomials.tolist()])
        for table in (read.symbols.definitions, read.objective, read.constraints)
    ]
    arrays = [np.asarray(array).tolist() for array in (read.domains, read.lower, read.upper, read.equalities)]
    return read.names, read.sense, read.symbols.constants, tables, arrays


def contents_in_any_case(read):
    if not isinstance(read, SdpData):
        read = dataclasses.replace(read, names=tuple(name.lower() for name in read.names))
    return contents(read)
