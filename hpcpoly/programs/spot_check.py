"""A last test of a proof, apart from all that built it: both sides of its identity, at a few points."""

from itertools import pairwise

import numpy as np

from hpcpoly.arrays import Floats, owners_of
from hpcpoly.certify.findings import Witness
from hpcpoly.polynomial import exact
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.program import Program
from hpcpoly.programs.posing import Posed

_POINTS = 2
# Of the size of the identity's terms. A proof has made its residual far smaller.
_ROUNDING = 1e-9


def holds_at_points(posed: Posed, witness: Witness, sizes: Floats) -> bool:
    """The claims are evaluated as they were written."""
    form, identity, random = posed.form, witness.identity, np.random.default_rng(0)
    unknowns, free = np.array(witness.unknowns, dtype=float), len(identity.free_facts)
    squares = exact.to_table([square.expanded() for square in identity.squares])
    for point in random.uniform(0.4, 1, (_POINTS, form.variables)) * random.choice([-1, 1], form.variables) * sizes:
        left = _claims_at(form.program, point, unknowns)
        left = np.append(left, -_claims_at(form.program, point, 0 * unknowns)) if posed.as_ray else left
        facts, vector = np.append(form.facts(point), 1.0), mono.values(identity.basis, point)
        rows = np.repeat(identity.block_offsets[1:], np.diff(identity.block_offsets)) - np.arange(len(vector))
        ends, multipliers = free + np.cumsum(rows), facts[identity.block_facts].prod(axis=1)
        weights = vector * multipliers[owners_of(identity.block_offsets)]
        right = [identity.entries[:free] * mono.values(identity.free_monomials, point) * facts[identity.free_facts]]
        right += [squares(point), -weights * vector * identity.entries[ends - rows]]
        columns = (identity.entries[a:b] @ vector[j : j + b - a] for j, (a, b) in enumerate(pairwise([free, *ends])))
        terms = np.concatenate([-left, *right, 2 * weights * np.fromiter(columns, float, len(vector))])
        if not abs(terms.sum()) <= _ROUNDING * (
            np.abs(terms).sum() + _claims_at(form.program, point, unknowns, True).sum()
        ):
            return False
    return True


def _claims_at(program: Program, point: Floats, unknowns: Floats, absolute: bool = False) -> Floats:
    """Each entry times its two tags; or the size of the terms that make that up."""
    written, sized = program.written, np.abs if absolute else np.positive
    symbols, claims = written.symbols, owners_of(program.entry_offsets)
    constants = np.array(symbols.constants, dtype=float)
    values = sized(
        np.concatenate((point[: program.variables], unknowns, constants, np.zeros(len(symbols.definitions))))
    )
    definitions, rows = (
        table.absolute() if absolute else table for table in (symbols.definitions, written.constraints)
    )
    for depth in np.unique(symbols.depths):
        level = np.flatnonzero(symbols.depths == depth)
        values[symbols.first_definition - 1 + level] = definitions.take(level)(values)
    i, j = np.divmod(np.arange(len(claims)) - program.entry_offsets[claims], program.sizes[claims])
    tags = program.tag_offsets[claims] - 1
    return np.asarray(rows(values)[: len(claims)] * sized(point[tags + i] * point[tags + j]))
