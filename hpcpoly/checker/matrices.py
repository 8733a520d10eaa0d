"""How far a point violates the matrix inequalities. docs/internals/matrix-inequalities.md defines that."""

from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np

from hpcpoly.checker.cholesky import factorises
from hpcpoly.checker.expansion import Expander
from hpcpoly.checker.hidden import Enclosed, operands_at
from hpcpoly.checker.limits import Rejected, TooLargeForExact, require, spend
from hpcpoly.checker.polynomials import EFFORT, ONE
from hpcpoly.checker.semidefinite import FALLBACK_STEPS, Elimination
from hpcpoly.checker.stated import SEMIDEFINITE, Operation, Stated

_LEEWAY = Fraction(1, 100)


class MatrixJudge:
    """That a violation is within the tolerance is shown rigorously. Its figure is computed in doubles."""

    def __init__(self, stated: Stated, tolerance: Fraction, grace: Fraction) -> None:
        self._stated, self._tolerance, self._grace = stated, tolerance, grace
        self._matrices = [operation for operation in stated.operations if operation.kind == SEMIDEFINITE]
        self._expander, self._units = Expander(stated), cache(self._floor_and_constant)

    def violation(self, point: np.ndarray, where: str) -> float:
        """The largest, once the point has passed."""
        if not self._matrices:
            return 0.0
        entries = operands_at(self._stated, point, [k for matrix in self._matrices for k in matrix.operands], where)
        require(entries, f"the matrices at {where} cannot be found")
        faults = (f"{where} violates matrix inequality {k}" for k in range(1, len(self._matrices) + 1))
        return max(
            max(self._of_eigenvalues(matrix, entries, fault), self._of_minors(matrix, entries, fault))
            for matrix, fault in zip(self._matrices, faults, strict=True)
        )

    def _of_eigenvalues(self, matrix: Operation, entries: dict[int, Enclosed], fault: str) -> float:
        span = range(matrix.order)
        spend(4 * matrix.order**2, effort=EFFORT)
        enclosed = [[entries[matrix.entry(i, j)] for j in span] for i in span]
        # No matrix within the enclosures lies below their middle less its radii's row sums.
        lowest = np.array([[Fraction(own.lower + own.upper) / 2 for own in row] for row in enclosed])
        lowest -= np.diag([sum(Fraction(own.upper - own.lower) for own in row) / 2 for row in enclosed])
        floors, constants = np.array([self._units(matrix.entry(i, i)) for i in span]).T
        sizes = np.maximum(floors, np.array([enclosed[i][i].size for i in span]))
        scales = np.array(
            [Fraction(2) ** ((s.denominator.bit_length() - s.numerator.bit_length()) // 2) for s in sizes]
        )
        lowest *= np.outer(scales, scales)
        sizes, leeways = sizes * scales**2, _LEEWAY * np.maximum(floors, constants) * scales**2
        leeways = np.minimum(leeways, sizes)  # more would add nothing to the tolerance's test
        # With a diagonal below 4, no entry of a semidefinite matrix is larger.
        require((abs(lowest) < 2**20).all(), f"{fault} by far")
        roots = np.sqrt(sizes.astype(float))
        violation = max(0.0, -float(np.linalg.eigvalsh(lowest.astype(float) / roots / roots[:, None])[0]))
        within = _is_semidefinite(lowest + np.diag(self._tolerance * self._grace * sizes))
        require(within, self._beyond_tolerance(fault, violation))
        require(_is_semidefinite(lowest + np.diag(self._grace * leeways)), f"{fault} by over 1% of its constants")
        return violation

    def _of_minors(self, matrix: Operation, entries: dict[int, Enclosed], fault: str) -> float:
        """Those of order 2. The floor of a diagonal entry that is 0 would let [0, 1; 1, 10⁹] pass."""
        largest = Fraction(0)
        spend(2 * matrix.order**2, effort=EFFORT)
        for i, j in combinations(range(matrix.order), 2):
            a, b, c = (entries[matrix.entry(*at)] for at in ((i, i), (i, j), (j, j)))
            diagonal = a.lower * c.lower if a.lower > 0 and c.lower > 0 else 0
            if (excess := max(-b.lower, b.upper) ** 2 - diagonal) > 0:
                floor = self._units(matrix.entry(i, j))[0]
                largest = max(largest, excess / (2 * max(a.size * c.size, b.size**2, floor**2)))
        violation = float(min(largest, ONE))
        require(largest <= self._tolerance * self._grace, self._beyond_tolerance(fault, violation))
        return violation

    def _beyond_tolerance(self, fault: str, violation: float) -> str:
        return f"{fault} by {violation:.3g}, and the feasibility tolerance is {float(self._tolerance):g}"

    def _floor_and_constant(self, operand: int) -> tuple[Fraction, Fraction]:
        """Of an entry, multiplied out: the largest |coefficient| but at most 1, and the |constant|."""
        entry = self._expander.polynomial(self._stated.operands, operand)
        return min(max(map(abs, entry.values()), default=ONE), ONE), abs(entry.get((), Fraction(0)))


def _is_semidefinite(matrix: np.ndarray) -> bool:
    """Of rationals, below 2²¹ in size."""
    rounded, order = matrix.astype(float), len(matrix)
    # The margin of docs/internals/certificates.md for Cholesky's method, and one for rounding the entries.
    errors = (np.arange(order) + 4) * abs(rounded.diagonal()).sum() + abs(rounded).sum(axis=1)
    if factorises([rounded - np.diag(1.001 * 2.0**-53 * errors + 2.0**-900)]):
        return True
    try:
        return Elimination(FALLBACK_STEPS).decides(matrix[np.triu_indices(order)].tolist(), order)
    except TooLargeForExact:
        raise Rejected("a matrix is not semidefinite at a point by a margin that covers rounding") from None
