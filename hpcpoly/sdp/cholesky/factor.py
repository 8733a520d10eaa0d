"""The numerical factorisation and its solves. Each rank eliminates its own rows, and all share the root front."""

import numpy as np

from hpcpoly.arrays import Floats, Ints, owners_of
from hpcpoly.jit import lean_kernel
from hpcpoly.parallel.native import LOWER, NO, TRANSPOSED, fortran
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.cholesky.fronts import Fronts
from hpcpoly.timing import phase
from hpcpoly.tuning import interior_point as tuning

_STRIP = 8  # so many columns are eliminated without the BLAS
_PIECE = 1 << 20  # so many numbers are summed over the ranks at a time
_SMALL = 64  # up to this order a full product is quicker than a symmetric one
_Limits = tuple[tuple[float, float], tuple[float, float]]  # for each sign, the least pivot and what replaces a less one


class Factor:
    """The caller adds this rank's elements to `panels`, and `factorise` turns their sum over the ranks into LSLᵀ.

    S is diagonal, with −1 at the negative rows and 1 elsewhere. What the elements add to a negative row's diagonal only
    sets the scale of its pivot.
    """

    def __init__(self, fronts: Fronts, team: Team) -> None:
        self._fronts, self._team, self._root = fronts, team, len(fronts.eldest) - 1
        self.panels, self._updates = np.empty(fronts.panel_starts[-1]), np.empty(fronts.update_starts[-1])
        heights, owners = np.diff(fronts.pivot_starts) + np.diff(fronts.later_starts), owners_of(fronts.pivot_starts)
        columns = np.arange(len(owners)) - fronts.pivot_starts[owners]
        self._diagonal = fronts.panel_starts[owners] + columns * (heights[owners] + 1)
        self._negative = np.flatnonzero(columns >= (np.diff(fronts.pivot_starts) - fronts.negatives)[owners])
        self._line = np.empty(heights.max())
        self._shared = slice(fronts.pivot_starts[-2], None)

    @phase("factorisation")
    def factorise(self) -> bool:
        """Collective. False if the matrix is not finite. Pivots that are lost in rounding errors are replaced."""
        fronts, root, diagonal = self._fronts, self._root, self.panels[self._diagonal]
        self.panels[self._diagonal] *= 1 + tuning.RIDGES[0]
        self.panels[self._diagonal[self._negative]] *= -tuning.RIDGES[1]
        self._sum(diagonal[self._shared])
        if not self._team.all(np.isfinite(diagonal.sum())):
            return False
        diagonal[diagonal <= 0] = 1 / tuning.MENDED_PIVOTS[0]
        limits = tuple(zip(tuning.LEAST_PIVOTS, tuning.MENDED_PIVOTS, strict=True))
        _factorise(fronts, self.panels, self._updates, diagonal, limits)
        if count := len(diagonal[self._shared]):
            panel = self.panels[fronts.panel_starts[root] :]
            self._sum(panel)
            _eliminate_signed(panel, count, fronts.negatives[root], count, diagonal[self._shared], limits)
        return True

    @phase("factorisation")
    def solve(self, right_side: Floats) -> Floats:
        """Collective. Both vectors have this rank's own rows, then the shared ones, which all ranks have alike."""
        fronts, root, vector = self._fronts, self._root, right_side.copy()
        if self._team.rank:
            vector[self._shared] = 0
        _forward(fronts, 0, root, self.panels, vector, self._line)
        self._sum(vector[self._shared])
        _forward(fronts, root, root + 1, self.panels, vector, self._line)
        vector[self._negative] *= -1
        _backward(fronts, self.panels, vector, self._line)
        return vector

    def _sum(self, values: Floats) -> None:
        for start in range(0, len(values), _PIECE):
            values[start : start + _PIECE] = self._team.sum_array(values[start : start + _PIECE])


@lean_kernel
def _factorise(fronts: Fronts, panels: Floats, updates: Floats, diagonal: Floats, limits: _Limits) -> None:
    """The root is assembled, but not eliminated."""
    for front in range(len(fronts.eldest)):
        first, later = fronts.pivot_starts[front], fronts.later_starts[front + 1] - fronts.later_starts[front]
        pivots = fronts.pivot_starts[front + 1] - first
        panel, update = panels[fronts.panel_starts[front] :], updates[fronts.update_starts[front] :]
        _add_children(fronts, front, updates, panel, np.int64(0), pivots, pivots + later)
        if front < len(fronts.eldest) - 1:
            height, negatives = pivots + later, fronts.negatives[front]
            _eliminate_signed(panel, pivots, negatives, height, diagonal[first:], limits)
            _add_square(-1.0, panel[pivots:], later, pivots - negatives, height, 0.0, update, later)
            if negatives:
                _add_square(
                    1.0, panel[(pivots - negatives) * height + pivots :], later, negatives, height, 1.0, update, later
                )
            _add_children(fronts, front, updates, update, pivots, pivots + later, later)


@lean_kernel
def _add_children(
    fronts: Fronts, front: int, updates: Floats, target: Floats, low: int, high: int, height: int
) -> None:
    """To the front's columns from `low` to `high`. The target starts at the first one's diagonal."""
    child = fronts.eldest[front]
    while child >= 0:
        places = fronts.relative[fronts.later_starts[child] : fronts.later_starts[child + 1]]
        count = len(places)
        for j in range(count):
            if low <= places[j] < high:
                source = updates[fronts.update_starts[child] + j * count + j :]
                _scatter(source, places[j:], target, (places[j] - low) * height - low)
        child = fronts.siblings[child]


@lean_kernel
def _scatter(source: Floats, places: Ints, target: Floats, offset: int) -> None:
    for k in range(len(places)):
        target[np.uint64(offset + places[k])] += source[k]


@lean_kernel
def _eliminate_signed(
    panel: Floats, pivots: int, negatives: int, height: int, diagonal: Floats, limits: _Limits
) -> None:
    count = pivots - negatives
    _eliminate(panel, count, height, height, diagonal, limits[0])
    if negatives:
        left, right = panel[count:], panel[count * height + count :]
        fortran(
            "dgemm",
            (NO, TRANSPOSED, height - count, negatives, count, 1.0, left, height, left, height, -1.0, right, height),
        )
        _eliminate(right, negatives, height - count, height, diagonal[count:], limits[1])


@lean_kernel
def _eliminate(
    panel: Floats, pivots: int, height: int, stride: int, diagonal: Floats, limits: tuple[float, float]
) -> None:
    """Recursive Cholesky, unrolled: after strip k, as many strips as k's lowest bit update as many that follow."""
    for start in range(0, pivots, _STRIP):
        stop = min(start + _STRIP, pivots)
        for j in range(start, stop):
            column = panel[j * stride + j : j * stride + height]
            for k in range(start, j):
                earlier = panel[k * stride + j :]
                weight = earlier[0]
                for i in range(len(column)):
                    column[i] -= weight * earlier[i]
            if not column[0] > limits[0] * diagonal[j]:
                # The further it is below zero, the more wrong is its column, which must not spoil the later ones.
                column[0] = limits[1] * diagonal[j] + abs(column[0]) / limits[1]
            scale = 1 / np.sqrt(column[0])
            for i in range(len(column)):
                column[i] *= scale
            column[0] = scale  # the solves need only the reciprocal
        if stop < pivots:
            depth = stop & -stop
            width, left, right = (
                min(depth, pivots - stop),
                panel[(stop - depth) * stride + stop :],
                panel[stop * stride + stop :],
            )
            done = width if width > _SMALL else 0
            _add_square(-1.0, left, done, depth, stride, 1.0, right, stride)
            sizes = height - stop - done, width, depth
            fortran(
                "dgemm", (NO, TRANSPOSED, *sizes, -1.0, left[done:], stride, left, stride, 1.0, right[done:], stride)
            )


@lean_kernel
def _add_square(
    sign: float, a: Floats, order: int, depth: int, a_height: int, keep: float, c: Floats, c_height: int
) -> None:
    """The lower triangle of C becomes that of keep·C + sign·AAᵀ."""
    if order > _SMALL:
        fortran("dsyrk", (LOWER, NO, order, depth, sign, a, a_height, keep, c, c_height))
    elif order:
        fortran("dgemm", (NO, TRANSPOSED, order, order, depth, sign, a, a_height, a, a_height, keep, c, c_height))


@lean_kernel
def _forward(fronts: Fronts, start: int, stop: int, panels: Floats, vector: Floats, line: Floats) -> None:
    for front in range(start, stop):
        own = vector[fronts.pivot_starts[front] : fronts.pivot_starts[front + 1]]
        later = fronts.later[fronts.later_starts[front] : fronts.later_starts[front + 1]]
        height = len(own) + len(later)
        for k in range(height):
            line[k] = 0.0
        for j in range(len(own)):
            column, rest = panels[fronts.panel_starts[front] + j * height + j :], line[j:height]
            own[j] = value = (own[j] + rest[0]) * column[0]
            for i in range(len(rest)):
                rest[i] -= value * column[i]
        rest = line[len(own) :]
        for k in range(len(later)):
            vector[later[k]] += rest[k]


@lean_kernel
def _backward(fronts: Fronts, panels: Floats, vector: Floats, line: Floats) -> None:
    for front in range(len(fronts.eldest) - 1, -1, -1):
        own = vector[fronts.pivot_starts[front] : fronts.pivot_starts[front + 1]]
        later = fronts.later[fronts.later_starts[front] : fronts.later_starts[front + 1]]
        height, rest = len(own) + len(later), line[len(own) :]
        for k in range(len(later)):
            rest[k] = vector[later[k]]
        for j in range(len(own) - 1, -1, -1):
            place, rest, total = fronts.panel_starts[front] + j * height + j, line[j + 1 : height], 0.0
            column = panels[place + 1 :]
            for i in range(len(rest)):
                total += rest[i] * column[i]
            own[j] = line[j] = (own[j] - total) * panels[place]
