"""The interior-point method's own share-out of an SDP: by the tree of its Schur complement, not by the layout."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of, ranges
from hpcpoly.parallel.layout import triangle
from hpcpoly.sdp.assembly import entry_positions, whole_problem
from hpcpoly.sdp.cholesky.fronts import supernodal_tree, symbolic_factorisation
from hpcpoly.sdp.cholesky.pattern import Pattern
from hpcpoly.sdp.costs import block_seconds
from hpcpoly.sdp.iterate import Iterate
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.timing import phase
from hpcpoly.tuning import interior_point as tuning


class Analysis:
    """The whole SDP and the tree of its Schur complement, alike on all ranks.

    A free number is a block of order 1, and has a *negative* row of its own after the SDP's, in which it is alone.
    """

    @phase("assembly")
    def __init__(self, sdp: BlockSdp) -> None:
        layout = sdp.cone.layout
        matrix, b, self.cost = whole_problem(sdp)
        self.matrix = vstack((matrix, eye_array(layout.free, layout.total, format="csr")), format="csr")
        self.b = np.append(b, np.zeros(layout.free))
        self.sizes = np.append(np.ones(layout.free, dtype=np.int64), layout.sizes)
        self.entry_offsets = offsets_of(triangle(self.sizes))
        blocks, rows = owners_of(self.entry_offsets)[self.matrix.indices], owners_of(self.matrix.indptr)
        self.elements = csr_array((np.ones(len(rows), dtype=bool), (blocks, rows)), (len(self.sizes), len(self.b)))
        self.pattern = Pattern.of(self.elements, layout.free)
        self.tree, self._front_seconds = supernodal_tree(self.pattern)
        terms = np.bincount(blocks, minlength=len(self.sizes))
        once, each = block_seconds(self.sizes, np.diff(self.elements.indptr), terms)
        self._panel_entries = float(self.tree.pivots @ (self.tree.pivots + self.tree.updates))
        direction = each.sum() + tuning.SOLVE_SECONDS * self._panel_entries + tuning.DIRECTION_SECONDS
        plain = self._front_seconds.sum() + once.sum() + 2 * direction + tuning.STEP_SECONDS
        self.correctors = int(np.clip(tuning.CORRECTOR_SHARE * plain / direction, *tuning.CORRECTORS))
        self.step_seconds = float(plain + self.correctors * direction)  # modelled, on one core
        self._block_seconds = once + (2 + self.correctors) * each

    @cached_property
    def bytes(self) -> float:
        """About what one rank would need."""
        pivots, later = self.tree.pivots.astype(float), self.tree.updates.astype(float)
        return float(
            8 * pivots @ (pivots + later)
            + 24 * later.max() ** 2
            + 150 * self.matrix.nnz
            + 120 * np.sum(self.sizes**2.0)
        )

    def owners(self, ranks: int) -> Ints:
        """Each block's rank. The blocks, in the tree's postorder, are cut into runs where few rows cross.

        Every rank factorises the front of all rows that cross, so ranks stay idle if that costs more than they save.
        """
        count, best = len(self.sizes), np.zeros(len(self.sizes), dtype=np.int64)
        if ranks == 1 or not count:
            return best
        order = np.argsort(self.tree.element_fronts, kind="stable")
        fronts = np.cumsum(self._front_seconds)[self.tree.element_fronts[order]]
        work = np.cumsum(self._block_seconds[order]) + fronts
        by_row = self.elements[order].tocsc()
        used = np.diff(by_row.indptr) > 0
        first, last = by_row.indices[by_row.indptr[:-1][used]], by_row.indices[by_row.indptr[1:][used] - 1]
        crossing = np.cumsum(np.bincount(first, minlength=count) - np.bincount(last, minlength=count))
        least = work[-1] - tuning.SHARING_SECONDS * (2 + self.correctors) - 0.05 * self.step_seconds
        for parts in sorted({min(ranks, 2**power) for power in range(1, ranks.bit_length() + 1)}):
            prices = _shared_seconds((parts - 1.0) * crossing)
            cuts = np.sort([np.argmin(abs(work - work[-1] * k / parts) + prices) for k in range(1, parts)])
            owners = np.searchsorted(cuts, np.arange(count))
            shared = np.count_nonzero(owners[first] != owners[last])
            seconds = np.diff(work[cuts], prepend=0, append=work[-1]).max() + _shared_seconds(float(shared))
            if seconds < least:
                least, best[order] = seconds, owners
        return best


def _shared_seconds(rows: Floats | float) -> Floats | float:
    return tuning.FRONT_SECONDS[3] * rows**3 / 3 + tuning.SHARED_ENTRY_SECONDS * rows**2


_analyses: WeakKeyDictionary[BlockSdp, Analysis] = WeakKeyDictionary()


def analysis_of(sdp: BlockSdp) -> Analysis:
    """Collective. It is kept as long as the SDP is, so asking for a step's price costs the solve nothing."""
    if sdp not in _analyses:
        _analyses[sdp] = Analysis(sdp)
    return _analyses[sdp]


class Subdomain:
    """This rank's free numbers and blocks, and their rows in the order of elimination.

    A row vector ends with the *shared* rows, which the blocks of several ranks feed. Those are alike on all ranks.
    """

    @phase("assembly")
    def __init__(self, sdp: BlockSdp) -> None:
        whole, self.team = analysis_of(sdp), sdp.team
        owners, count = whole.owners(self.team.size), len(whole.b)
        blocks = np.flatnonzero(owners == self.team.rank)
        pattern, tree, rows = whole.pattern, whole.tree, np.arange(count)
        if len(blocks) < len(owners):
            rows, pattern = pattern.part(owners, self.team.rank)
            tree = supernodal_tree(pattern)[0]
        order, self.fronts = symbolic_factorisation(pattern, tree)

        self._positions, self._owned, self._totals = entry_positions(sdp), sdp.operator.rows.owned, whole.matrix.shape
        self.sizes, self.free = whole.sizes[blocks], int(np.count_nonzero(blocks < sdp.cone.layout.free))
        self._rows, self._entries = rows[order], ranges(whole.entry_offsets[blocks], triangle(self.sizes))
        self.matrix = whole.matrix[self._rows][:, self._entries]
        self.matrix.sort_indices()
        self._transpose = self.matrix.T.tocsr()
        self.b, self.cost = whole.b[self._rows], whole.cost[self._entries]
        self.is_equation = self._rows < sdp.operator.rows.total
        self.row_squares = self._with_negative_rows(sdp.diagonal)  # the diagonal of AA*
        self._row_weights = np.divide(1, self.row_squares, out=np.zeros(len(rows)), where=self.is_equation)
        self._free_rows = np.argsort(order)[np.searchsorted(rows, sdp.operator.rows.total + blocks[: self.free])]
        self._free_columns = self._transpose[: self.free]
        self._shared = slice(len(rows) - np.count_nonzero(pattern.held), None)
        self._counted = slice(self._shared.start if self.team.rank else None)

    def product(self, x: Floats, at_free_rows: Floats | float = 0.0) -> Floats:
        """A(X), with these values at the negative rows of this rank's free numbers."""
        rows = self.matrix @ x
        rows[self._free_rows] = at_free_rows
        if len(rows[self._shared]):
            rows[self._shared] = self.team.sum_array(rows[self._shared])
        return np.asarray(rows)

    def adjoint(self, y: Floats) -> Floats:
        return np.asarray(self._transpose @ y)

    def adjoint_of_free(self, y: Floats) -> Floats:
        return np.asarray(self._free_columns @ y)

    def row_dot(self, a: Floats, b: Floats) -> float:
        """In the metric of `BlockSdp.row_norm`."""
        return self.team.dot(a[self._counted], (b * self._row_weights)[self._counted])

    def row_norm(self, rows: Floats) -> float:
        return float(np.sqrt(self.row_dot(rows, rows)))

    def take(self, iterate: Iterate) -> tuple[Floats, Floats, Floats]:
        """Collective. X, y and Z, from the cone's layout."""
        x, z = (self._whole(side, self._positions, self._totals[1])[self._entries] for side in (iterate.x, iterate.z))
        return x, self._with_negative_rows(iterate.y), z

    def give(self, x: Floats, y: Floats, z: Floats) -> Iterate:
        """Collective. The way back."""
        x, z = (self._whole(side, self._entries, self._totals[1])[self._positions] for side in (x, z))
        y = self._whole(y[self._counted], self._rows[self._counted], self._totals[0])
        return Iterate(x, y[self._owned.start : self._owned.stop], z, 1.0)

    def _with_negative_rows(self, owned: Floats) -> Floats:
        """A row vector of the SDP's own, with zeros there."""
        return np.concatenate((*self.team.gather(owned), np.zeros(self._totals[0])))[self._rows]

    def _whole(self, values: Floats, places: Ints, length: int) -> Floats:
        whole = np.zeros(length)
        whole[places] = values
        return self.team.sum_array(whole)
