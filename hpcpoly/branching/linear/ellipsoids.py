"""Bounds for free variables that a row confines to an ellipsoid, which no finite set of tangents shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.branching.box import Box
from hpcpoly.branching.facts import NO_CLIQUES, ROW, Block, Sum, multiplied_out
from hpcpoly.tuning import branching as tuning

_RADII = 100.0 ** np.arange(1, 16)
_LEAST_CURVATURE = 1e-9


@dataclass(frozen=True, eq=False)
class _Bowl:
    """The terms −vᵀ·form·v of a row, where v is 1 and some symbols, and the form is definite in those."""

    symbols: Ints
    table: Ints
    form: Floats
    margin: float  # a quarter of its least curvature

    def block(self, side: int = 0) -> Block:
        """A square that cancels these terms, and leaves −margin times each square and times that side's column."""
        form = self.form - self.margin * (np.eye(len(self.form)) + np.sign(side) * (self.table == abs(side)) / 2)
        centre, root = -np.linalg.solve(form[1:, 1:], form[1:, 0]), np.linalg.cholesky(form[1:, 1:])
        factor = np.column_stack((np.zeros(len(root)), root.T))
        return Block(self.symbols, centre, np.ones(len(root)), factor, *NO_CLIQUES)


def bound_by_ellipsoids(box: Box) -> None:
    lifted = box.lifted
    unbounded = np.isinf(box.bounds).any(axis=0) & (np.arange(lifted.columns) >= lifted.symbols)
    for row in np.flatnonzero(abs(lifted.rows) @ unbounded).tolist():
        for sign in (1.0, -1.0) if lifted.equalities[row] else (1.0,):
            if not box.is_closed and (bowls := list(_bowls(box, row, sign))) and None not in bowls:
                _bound_by(box, row, sign, [bowl for bowl in bowls if bowl])


def _bowls(box: Box, row: int, sign: float) -> Iterator[_Bowl | None]:
    """One for each connected set of symbols that has an unbounded one, or None if it is no bowl."""
    stopping.check()
    lifted, span = box.lifted, slice(*box.lifted.rows.indptr[row : row + 2])
    columns, values = lifted.rows.indices[span].tolist(), (sign * lifted.rows.data[span]).tolist()
    terms = {lifted.monomials[j]: c for j, c in zip(columns, values, strict=True) if j not in (0, lifted.z)}
    terms = {(0, *monomial)[-2:]: c for monomial, c in terms.items() if len(monomial) <= 2}
    if not any(a == b and c < 0 for (a, b), c in terms.items()) or len(terms) > tuning.ELLIPSOID_TERMS:
        return
    symbols, places = np.unique([(0, 0), *terms], return_inverse=True)
    form = np.zeros((len(symbols),) * 2)
    form[tuple(places.reshape(-1, 2)[1:].T)] = list(terms.values())
    form = -(form + form.T) / 2
    count, labels = connected_components(form[1:, 1:] != 0)
    for members in (1 + np.flatnonzero(labels == label) for label in range(count)):
        if np.isinf(box.bounds[:, symbols[members]]).any() and form[np.ix_(members, members)].any():
            own, table = form[np.ix_([0, *members], [0, *members])], lifted.product_table(symbols[members])
            least, most = np.linalg.eigvalsh(own[1:, 1:])[[0, -1]]
            is_bowl = least > _LEAST_CURVATURE * abs(most) and (table >= 0).all()
            yield _Bowl(symbols[members], table, own, least / 4) if is_bowl else None


def _bound_by(box: Box, row: int, sign: float, bowls: list[_Bowl]) -> None:
    """First all together, since each sum leaves a rounding error on every column."""
    lifted, blocks, sums = box.lifted, [bowl.block() for bowl in bowls], {}
    facts = multiplied_out(lifted, np.array([[ROW, row, 0]]), np.zeros((1, 2)), box.bounds)
    for k, bowl in enumerate(bowls):
        for column in (bowl.table[pair].item() for pair in combinations(range(len(bowl.table)), 2)):
            for side in (column, -column) if np.isinf(box.bounds[:, column]).any() else ():
                stopping.check()
                sums[side] = Sum(lifted, facts, np.array([sign]), (*blocks[:k], bowl.block(side), *blocks[k + 1 :]))
    if any(box.bound_free_columns(sums, radius) for radius in _RADII):
        box.deduce(Sum(lifted, facts, np.array([sign]), tuple(blocks)), lifted.z)
        box.propagate()
