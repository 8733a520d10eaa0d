"""Where to split a box, from a relaxation's solution and from what earlier splits have gained."""

import numpy as np
import scipy.sparse

from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Box, Limit
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.node import Node
from hpcpoly.polynomial.written import SPIN
from hpcpoly.tuning import branching as tuning

Split = tuple[Limit, Limit]
_GAINS, _COUNTS = 0, 1
_EXACT = 2.0**52  # up to here the next whole number is a double


def gap_above(bound: float, box: Box) -> float:
    return box.level - bound if box.level < np.inf else tuning.ASSUMED_GAP * max(1.0, abs(bound))


def gain(before: float, box: Box) -> float:
    """The share of the gap above an earlier bound that the box has closed."""
    return min(1.0, (box.bound - before) / gap_above(before, box)) if np.isfinite(before) else 0.0


class Splitter:
    """Fractional symbols first, then complementarity, then the symbol that is most to blame for violated products."""

    def __init__(self, lifted: Lifted, lessons: Floats) -> None:
        """`lessons` has four numbers for each symbol, in which it keeps the pseudo-costs."""
        self._lifted, self._count = lifted, lifted.symbols
        # For each side of each symbol, the shares of the gap that splits closed, and their number.
        self._lessons = lessons.reshape(2, 2, self._count)
        pairs = [(x, t) for t, monomial in enumerate(lifted.monomials[self._count :]) for x in set(monomial)]
        self._curves = curves = lifted.problem.curves
        pairs += [(base, t) for t, base in enumerate(curves.bases.tolist(), len(lifted.products))]
        self.results = np.append(lifted.products[:, 0], curves.results)  # of the products, then of the curves
        symbols, products = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        shape = self._count, len(self.results)
        self._holds = scipy.sparse.csr_array((np.ones(len(pairs)), (symbols, products)), shape)
        self.nonlinear = np.unique(symbols)
        self._whole = np.flatnonzero((lifted.whole & lifted.used)[: self._count])
        self.candidates = np.isin(np.arange(self._count), np.append(self.nonlinear, self._whole))  # for a split
        self._steps = np.where(lifted.domains[self._whole] == SPIN, 2.0, 1.0)
        self._w, self._a, self._b = (np.ascontiguousarray(column) for column in lifted.products.T)

    def learn(self, node: Node, box: Box) -> None:
        if 0 < abs(node.side) < self._count and np.isfinite(node.bound):
            self._lessons[:, int(node.side > 0), abs(node.side)] += gain(node.bound, box), 1

    def reference(self, box: Box, node: Node) -> Floats:
        """The widths of the symbols at the root, or at the first node that has lost them."""
        if node.depth and "reference" in node.warm:
            return np.asarray(node.warm["reference"])
        return np.asarray(np.clip(box.bounds[:, : self._count].sum(axis=0), 1e-9, tuning.WIDEST_REFERENCE))

    def fractions(self, x: Floats) -> Floats:
        """How far each whole symbol lies above a value that it can take, in steps."""
        return np.asarray((x[self._whole] + self._steps - 1) / self._steps % 1)

    def violations(self, x: Floats) -> Floats:
        powers = np.minimum(x[self._curves.bases] ** self._curves.powers, _EXACT)
        return np.asarray(abs(x[self.results] - np.append(x[self._a] * x[self._b], powers)))

    def split(self, box: Box, x: Floats, prices: Floats, reference: Floats) -> Split | None:
        """`prices` says what a unit of each column is worth to the bound, and `reference` how wide each symbol was."""
        lower, upper = box.lower, box.upper
        x, widths = np.clip(x, lower, upper), (upper - lower)[: self._count]
        costs = self._pseudo_costs()
        fractions = self.fractions(x)
        distances = np.minimum(fractions, 1 - fractions) * (can := self._can_split(box))[self._whole]
        blames = self._holds @ (self.violations(x) * prices[self.results])
        blames /= blames.max(initial=0) or 1.0
        if distances.max(initial=0) > tuning.WHOLENESS:
            scores = (distances > tuning.WHOLENESS) * np.sqrt(distances) * costs[self._whole]
            column = int(self._whole[np.argmax(scores * (1 + tuning.WHOLE_BLAME * blames[self._whole]))])
            return self._at(box, column, x[column], x[column])
        if pair := self._complementary(box, x, prices):
            return pair
        shares = np.where(can, np.minimum(widths / reference, 1.0), 0.0)
        shares[np.isinf(widths) & (shares > 0)] = tuning.UNBOUNDED_PREFERENCE
        scores = (blames + 0.02 * (blames > 0)) * costs * shares**tuning.WIDTH_POWER
        if not scores.max() > 0:
            return self.widest(box, reference)
        column = int(np.argmax(scores))
        return self._at(box, column, self._point(lower[column], upper[column], x[column]), x[column])

    def by_deviation(self, box: Box, means: Floats, deviations: Floats, reference: Floats) -> Split | None:
        """Between the points of a distribution of the symbols."""
        lower, upper = box.lower[: self._count], box.upper[: self._count]
        spreads = (deviations + tuning.LEAST_DEVIATION * (upper - lower)) / reference
        scores = np.where(self._can_split(box), spreads, 0.0)
        column = int(np.argmax(scores))
        mean = float(np.clip(means[column], lower[column], upper[column]))
        return self._at(box, column, self._point(lower[column], upper[column], mean), mean) if scores[column] else None

    def widest(self, box: Box, reference: Floats) -> Split | None:
        """Where no solution says better."""
        lower, upper = box.lower[: self._count], box.upper[: self._count]
        shares = np.where(self._can_split(box), (upper - lower) / reference, 0.0)
        column = int(np.argmax(shares))
        if not shares[column] > 0:
            return None
        start, stop = lower[column], upper[column]
        middle = start / 2 + stop / 2 if np.isfinite(stop - start) else float(np.clip(0.0, start, stop))
        return self._at(box, column, self._point(start, stop, middle), middle)

    def _can_split(self, box: Box) -> np.ndarray:
        lower, upper = box.lower[: self._count], box.upper[: self._count]
        size = np.maximum(np.maximum(lower, -upper), 0.0)
        can = np.zeros(self._count, dtype=bool)
        can[self.nonlinear] = (upper - lower > tuning.NARROWEST * np.maximum(size, tuning.LEAST_SIZE))[self.nonlinear]
        can[self._whole] = (upper > lower)[self._whole]
        # Once one unbounded range lies that far out, the others are left too: splitting them would bound nothing.
        is_far = (np.isinf(upper - lower) & (size >= tuning.FARTHEST) & can).any()
        return can & (size < _EXACT) & (not is_far)

    def _pseudo_costs(self) -> Floats:
        gains, counts = self._lessons[_GAINS], self._lessons[_COUNTS]
        means = (gains + tuning.FIRST_GAIN) / (counts + 1)
        return np.asarray(np.sqrt(means[0] * means[1]))

    def _complementary(self, box: Box, x: Floats, prices: Floats) -> Split | None:
        """Two factors with signs that their product cannot have."""
        a, b = x[self._a], x[self._b]
        barred = np.where(a * b > 0, box.upper[self._w] <= 0, box.lower[self._w] >= 0) & (self._a != self._b)
        barred &= np.minimum(abs(a), abs(b)) > tuning.WHOLENESS
        if not barred.any():
            return None
        t = int(np.argmax(barred * abs(a * b) * prices[self._w]))
        first, second = sorted((int(self._a[t]), int(self._b[t])), key=lambda column: abs(x[column]))
        return Limit(first if x[first] > 0 else -first, 0.0), Limit(second if x[second] > 0 else -second, 0.0)

    @staticmethod
    def _point(lower: float, upper: float, x: float) -> float:
        """Between the solution and the middle, or a step towards an infinite bound."""
        if np.isfinite(lower) and np.isfinite(upper):
            point = tuning.SOLUTION_WEIGHT * x + (1 - tuning.SOLUTION_WEIGHT) * (lower / 2 + upper / 2)
            return 0.0 if lower < 0 < upper and abs(point) < tuning.NEAR_ZERO * (upper - lower) else point
        if lower < 0 < upper:
            return 0.0
        return tuning.OUTWARD_GROWTH * (lower + 1 if upper == np.inf else upper - 1)

    def _at(self, box: Box, column: int, point: float, x: float) -> Split:
        below = above = point
        if self._lifted.domains[column] == SPIN:
            below, above = -1.0, 1.0
        elif self._lifted.whole[column]:
            below = np.clip(min(np.floor(point), box.upper[column] - 1), -_EXACT, _EXACT - 1)
            above = below + 1
        first, second = Limit(column, float(below)), Limit(-column, float(above))
        return (first, second) if x < (below + above) / 2 else (second, first)
