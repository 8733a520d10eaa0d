"""Gram matrices that prove a lower bound of one quadratic over all of space.

They are rounded to doubles. docs/internals/certificates.md spreads what that leaves over the blocks, and each
function here shows that the blocks are semidefinite with their shares.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints, offsets_of
from hpcpoly.certify.convex.factorising import cholesky, is_dense
from hpcpoly.certify.convex.program import hessian, jacobian
from hpcpoly.certify.convex.quadratics import Quadratics
from hpcpoly.polynomial import exact
from hpcpoly.polynomial.monomials import IDEMPOTENT, INVOLUTION, PLAIN
from hpcpoly.polynomial.rounding import UNIT_ROUNDOFF

_MOST_ENTRIES = 3_000_000
# What the checker spends on exact tests, and the places to which it first cuts long entries.
_EXACT_STEPS, _KEPT_BITS = 1e7, 80
LARGEST_EXACT_ORDER = 100
# The least margin on the constant, relative to it and absolute.
_MARGIN, _LEAST_MARGIN = 2.0**-44, 2.0**-100


@dataclass(frozen=True, eq=False)
class Squares:
    """The quadratic less weight·gamma is Σ vᵀXv but for rounding. Each basis v lists symbols, with 0 for 1."""

    gamma: float
    bases: list[Ints]
    matrices: list[Floats]


@dataclass(frozen=True, eq=False)
class Allowance:
    """For a presolved quadratic, whose coefficients are rounded and whose minimiser may be far from the origin."""

    radii: Quadratics  # how far each coefficient may be from the true one
    rules: Ints  # by symbol: how the checker reduces its square
    least_margin: float  # of each block, as a share of its diagonal


def margin(order: int) -> float:
    """A share of its diagonal that lets any semidefinite block of this order pass the test in doubles."""
    return 8 * (order + 8) ** 2 * UNIT_ROUNDOFF


def definite_squares(quadratic: Quadratics, weight: Fraction, allowance: Allowance | None = None) -> Squares | None:
    """For a Hessian that is definite by more than rounding, in the variables that occur."""
    from scipy.sparse.linalg import spsolve_triangular

    used = np.unique(quadratic.right[quadratic.right > 0])
    n, constant = int(used.max(initial=0)), sum(quadratic.where(quadratic.right == 0).fractions(), Fraction())
    if not len(used):
        return None if allowance else exact_squares(quadratic, weight)
    if len(np.setdiff1d(quadratic.left, [0, *used])):
        return None
    matrix, slope = hessian(quadratic, n)[used - 1][:, used - 1] / 2, jacobian(quadratic, n).toarray()[0, used - 1] / 2
    # Off centre the margins cost some of the bound, and small blocks need the least.
    diagonal, dense = matrix.diagonal(), 4 * matrix.nnz > len(used) ** 2 if allowance else is_dense(matrix)
    if not (diagonal > 0).all() or (found := cholesky(matrix, dense)) is None:
        return None
    cliques = None if dense else _supernodes(found[0])
    share = 0.0 if cliques is None else margin(max(len(rows) for rows, _ in cliques))
    if allowance:
        share = max(allowance.least_margin, share or margin(len(used)))
    if share:
        # Each block gets two margins, which must come out of the diagonal.
        if (found := cholesky(matrix - diags_array(diagonal * 2 * share / (1 + share)), dense)) is None:
            return None
        cliques = cliques and _supernodes(found[0])
    factor, order = found
    last_row = spsolve_triangular(csr_array(factor), slope[order])
    if not np.isfinite(needed := last_row @ last_row):
        return None
    # About the minimiser, `needed` is only rounding. Elsewhere it is a part of the bound.
    extra = 4 * share * (needed + abs(float(constant))) if allowance else needed
    room = Fraction(needed) + Fraction(extra) + Fraction(_MARGIN) * abs(constant) + Fraction(_LEAST_MARGIN) * weight
    gamma = exact.rounded((constant - room) / weight, -1)
    corner = float(constant - weight * Fraction(gamma))

    symbols = np.append(0, used[order])
    matrix, slope, diagonal = matrix[order][:, order], slope[order], diagonal[order]
    if cliques is None:
        if len(symbols) ** 2 > 2 * _MOST_ENTRIES:
            return None
        bases, blocks = [np.arange(len(symbols))], [np.block([[corner, slope], [slope[:, None], matrix.toarray()]])]
    else:
        if sum((len(rows) + 1) ** 2 for rows, _ in cliques) > 2 * _MOST_ENTRIES:
            return None
        bases, blocks = [np.append(0, rows + 1) for rows, _ in cliques], []
        spare = np.append(corner - (1 + share) * needed, share * diagonal) / np.bincount(np.concatenate(bases))
        for basis, (rows, columns) in zip(bases, cliques, strict=True):
            stopping.check()
            part = np.vstack((last_row[columns], np.zeros((len(rows), len(columns)))))
            for place, column in enumerate(columns):
                span = slice(*factor.indptr[column : column + 2])
                part[1 + np.searchsorted(rows, factor.indices[span]), place] = factor.data[span]
            block = part @ part.T
            blocks.append(np.triu(block) + np.triu(block, 1).T + np.diag(share * block.diagonal() + spare[basis]))
    squares = Squares(gamma, [symbols[basis] for basis in bases], blocks)
    terms = quadratic.where(quadratic.right > 0)
    return squares if _absorb(squares, terms, corner, allowance) else None


def _supernodes(factor: csc_array) -> list[tuple[Ints, list[int]]] | None:
    """Rows, and the columns of the factor that lie within them. None if one dense block is smaller."""
    factor.sort_indices()
    order = factor.shape[0]
    nodes: list[tuple[Ints, list[int]]] = []
    latest = np.full(order, -1)  # the largest node so far that holds each row
    sizes = np.zeros(order, dtype=np.int64)
    for column in range(order):
        stopping.check()
        rows, node = factor.indices[slice(*factor.indptr[column : column + 2])], int(latest[column])
        if node < 0 or len(rows) > sizes[column] or not set(rows.tolist()) <= set(nodes[node][0].tolist()):
            node = len(nodes)
            nodes.append((rows, []))
        nodes[node][1].append(column)
        if len(rows) > 1 and len(rows) - 1 > sizes[rows[1]]:
            latest[rows[1]], sizes[rows[1]] = node, len(rows) - 1
    nodes = _amalgamated(nodes, order)
    return nodes if sum((len(rows) + 1) ** 2 for rows, _ in nodes) < order**2 else None


def _amalgamated(nodes: list[tuple[Ints, list[int]]], order: int) -> list[tuple[Ints, list[int]]]:
    """Each node joins its parent in the elimination tree, if one block for both has fewer entries."""
    nodes, kept = sorted(nodes, key=lambda node: node[1][-1]), []
    owners = np.zeros(order, dtype=np.int64)
    for number, (_, columns) in enumerate(nodes):
        owners[columns] = number
    for rows, columns in nodes:
        stopping.check()
        if len(later := rows[rows > columns[-1]]):
            theirs, their_columns = nodes[parent := owners[later[0]]]
            both = np.union1d(rows, theirs)
            if (len(both) + 1) ** 2 < (len(rows) + 1) ** 2 + (len(theirs) + 1) ** 2:
                nodes[parent] = both, columns + their_columns
                continue
        kept.append((rows, columns))
    return kept


def _absorb(squares: Squares, terms: Quadratics, corner: float, allowance: Allowance | None) -> bool:
    """Whether the blocks are semidefinite once they share what their sum lacks of the terms and the constant `corner`.

    The test is the checker's, with more room.
    """
    bases, blocks = squares.bases, squares.matrices
    size = int(max(terms.right.max(), allowance.radii.right.max(initial=0) if allowance else 0)) + 1

    def monomials(left: Ints, right: Ints) -> Ints:
        rules = allowance.rules[left] * (left == right) if allowance else PLAIN
        keys = np.minimum(left, right) * size + np.maximum(left, right)
        return np.where(rules == INVOLUTION, 0, np.where(rules == IDEMPOTENT, right, keys))

    rows = np.concatenate([np.repeat(basis, len(basis)) for basis in bases])
    columns = np.concatenate([np.tile(basis, len(basis)) for basis in bases])
    known, places = np.unique(monomials(rows, columns), return_inverse=True)
    parts = [terms, allowance.radii] if allowance else [terms]
    keys = np.concatenate([monomials(part.left, part.right) for part in parts])
    found = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    if (known[found] != keys).any():
        return False
    own, doubted = np.split(found, [len(terms.values)])
    radii = np.bincount(doubted, allowance.radii.floats(), len(known)) if allowance else 0.0

    values = np.concatenate([block.ravel() for block in blocks])
    scales = [np.ldexp(1.0, np.frexp(block.diagonal())[1] // 2) for block in blocks]
    if not all(((scale > 2.0**-450) & (scale < 2.0**450)).all() for scale in scales):
        return False
    products = np.concatenate([np.outer(scale, scale).ravel() for scale in scales])
    # Each term is rounded once, and each sum once for every further summand.
    slots, target = np.append(0, own), np.append(corner, terms.floats())
    triangle, entries = places[rows <= columns], (values * (1 + (rows < columns)))[rows <= columns]
    rounding = np.bincount(slots, minlength=len(known)) * np.bincount(slots, abs(target), len(known))
    rounding += (np.bincount(triangle) - 1) * np.bincount(triangle, abs(entries))
    residual = abs(np.bincount(slots, target, len(known)) - np.bincount(triangle, entries))
    errors = (residual + UNIT_ROUNDOFF * rounding + radii + 2.0**-1040) / np.bincount(places, products)
    scaled, errors = values / products, errors[places]

    orders = np.array([len(basis) for basis in bases])
    starts = offsets_of(orders**2)[:-1]
    for order in np.unique(orders).tolist():
        stopping.check()
        batch = np.add.outer(starts[orders == order], np.arange(order**2)).reshape(-1, order, order)
        matrices, i = scaled[batch], np.arange(order)
        traces = abs(matrices[:, i, i]).sum(axis=1, keepdims=True)
        # Twice the checker's shift: once for this factorisation's rounding, and once for the checker's own.
        matrices[:, i, i] -= 2.01 * (i + 4) * UNIT_ROUNDOFF * traces + 1.01 * errors[batch].sum(axis=2) + 2.0**-890
        try:
            if not np.isfinite(np.linalg.cholesky(matrices)).all():
                return False
        except np.linalg.LinAlgError:
            return False
    return True


def exact_squares(quadratic: Quadratics, weight: Fraction) -> Squares | None:
    """For a small Hessian, singular or not. With its residual, the one block is the exact Gram matrix."""
    symbols = np.unique(np.concatenate(([0], quadratic.left, quadratic.right)))
    order = len(symbols)
    if order > LARGEST_EXACT_ORDER:
        return None
    matrix, unit = np.zeros((order, order), dtype=object), 2 * quadratic.denominator
    matrix[np.searchsorted(symbols, quadratic.left), np.searchsorted(symbols, quadratic.right)] = quadratic.values
    matrix = matrix + matrix.T
    constant, matrix[0, 0] = Fraction(matrix[0, 0], unit), 0
    if not (matrix.diagonal()[1:] > 0).all() or _steps(order, _scaled_bits(matrix[1:, 1:], unit)) > _EXACT_STEPS:
        return None
    if (drop := _last_pivot(matrix)) is None:
        return None
    least = constant + drop / unit
    # With no drop the constant's row may be zero. Otherwise a margin keeps its scaled entries short.
    gamma = exact.rounded((least + drop / unit * Fraction(_MARGIN)) / weight, -1)
    matrix[0, 0] = (constant - weight * Fraction(gamma)) * unit
    block = np.array([[float(Fraction(entry, unit)) for entry in row] for row in matrix.tolist()])
    steps = 2 * _steps(order, _KEPT_BITS + 2) + _steps(order, _scaled_bits(matrix, unit))
    if steps > _EXACT_STEPS or ((abs(block) < 2.0**-1000) & (matrix != 0)).any():
        return None
    return Squares(gamma, [symbols], [block])


def _last_pivot(matrix: Ints) -> Fraction | None:
    """Bareiss's elimination of all but row 0. The least value of (1, x)ᵀ·matrix·(1, x), or None if it has none."""
    rows, columns = matrix[1:, 1:], matrix[0, 1:]
    common, other = math.gcd(*rows.ravel()) or 1, math.gcd(*columns) or 1
    # Only the Hessian's own digits then multiply up.
    lower = [[*(rows[k, k:] // common), columns[k] // other] for k in range(len(rows))] + [[0]]
    previous = 1
    while len(lower) > 1:
        (pivot, *below), *lower = lower
        if pivot < 0 or (pivot == 0 and any(below)):
            return None
        for j, column in enumerate(lower if pivot else ()):
            stopping.check()
            column[:] = [(pivot * x - below[j] * y) // previous for x, y in zip(column, below[j:], strict=True)]
        previous = pivot or previous
    return Fraction(lower[0][0] * other**2, previous * common)


def _scaled_bits(matrix: Ints, unit: int) -> int:
    """The length of the integers that the checker eliminates, once it has scaled the diagonal to about 1."""
    powers = [math.frexp(Fraction(entry, unit))[1] // 2 for entry in matrix.diagonal()]
    entries = (
        Fraction(matrix[i, j], unit) / Fraction(2) ** (powers[i] + powers[j])
        for i, j in np.argwhere(np.triu(matrix)).tolist()
    )
    return math.lcm(*{entry.denominator for entry in entries}).bit_length() + 2


def _steps(order: int, bits: int) -> float:
    return order**3 / 6 * (1 + order * bits / 1500) ** 2
