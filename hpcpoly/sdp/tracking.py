"""A projection that follows the few eigenpairs of the smaller side from one matrix to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.sdp.iterate import Guess
from hpcpoly.sdp.krylov_side import KrylovSide, chebyshev_degrees
from hpcpoly.sdp.lanczos import lanczos
from hpcpoly.sdp.large_block import LargeBlock
from hpcpoly.sdp.packed import SINGLE_NOISE, Packed
from hpcpoly.sdp.spectrum import SmallSide
from hpcpoly.sdp.stack import Derivative
from hpcpoly.sdp.subspace import Subspace
from hpcpoly.timing import phase
from hpcpoly.tuning import projections as tuning

# What Cholesky's method may overlook in double precision, against the norm.
_DOUBLE_NOISE = 1e-14


@dataclass
class Tracker:
    """Falls back on the exact projection where that is cheaper, or where an eigenvalue has been missed."""

    guesses: dict[int, Guess]  # by block; each projection renews its own
    tolerance: float
    derivative_uses: float  # as expected
    # If given, a Cholesky test that should pass is put here, and left to the caller. It is collective like the block.
    postponed: list[Callable[[], bool]] | None = None
    squared_error: float = 0.0  # this rank's share of an estimate, in the Frobenius norm

    def __call__(self, block: LargeBlock, packed: Floats, differentiable: bool) -> Derivative | None:
        number, side = int(block.blocks[0]), None
        guess = self.guesses.get(number) or Guess(False, np.zeros((block.size, 0)))
        failures, pause = guess.failures, guess.pause - 1
        if block.size >= tuning.LEAST_TRACKED and not guess.pause:
            attempt = _Attempt(block, packed, guess, self)
            side = attempt.project()
            self.squared_error += attempt.error**2 / block.team.size if side else 0.0
            failures = 0 if side else min(failures + 1, tuning.MOST_FAILURES)
            pause = 2**failures // 2 - 1
        side = side or block.project(packed, False, differentiable)
        if block.size >= tuning.LEAST_TRACKED:
            few = len(side.values) <= tuning.MOST_TRACKED
            vectors = (
                np.array(side.vectors(0, len(side.values)), order="C")
                if few and len(side.values)
                else guess.vectors[:, :0]
            )
            self.guesses[number] = Guess(side.positive, vectors, failures, max(pause, 0 if few else 1))
        return block.derivative(side) if differentiable else None


class _Attempt:
    """One projection. Its work is counted in products of the matrix with a vector, and ends at a budget."""

    def __init__(self, block: LargeBlock, packed: Floats, guess: Guess, tracker: Tracker) -> None:
        self._block, self._matrix, self._guess = block, block.matrix(packed), guess
        self._tolerance, self._uses, self._postponed = tracker.tolerance, tracker.derivative_uses, tracker.postponed
        # The side that is sought is the negative one of sign·W.
        self._sign = -1.0 if guess.positive else 1.0
        self._subspace = Subspace(self._matrix, self._sign)
        self._spent, self._budget = 0.0, tuning.TRACKING_BUDGET * block.size
        self.error = 0.0

    @phase("eigenpairs")
    def project(self) -> SmallSide | None:
        """None, with the matrix as it was but for rounding, if the attempt fails."""
        matrix, sign, directions, steps = self._matrix, self._sign, self._guess.vectors, tuning.SEARCH_STEPS
        unit = matrix.norm() or 1.0
        while (count := self._converge(directions)) is not None:
            values, vectors = sign * self._subspace.values[:count], self._subspace.vectors(count)
            matrix.add_outer(vectors, -vectors * values)
            rest = matrix.in_single(sign / unit)
            # The side's own vectors now have the eigenvalue 0, which would hide the others.
            rest.add_outer(vectors, vectors * np.abs(rest.diagonal()).mean())
            directions, low, reach = self._search(rest, unit, steps)
            if not directions.shape[1]:
                if self._spent + self._derivative_work(values, reach) > tuning.EXACT_WORK * matrix.order:
                    self._spent = self._budget
                elif (shift := self._confirm(rest, unit, values, vectors, low, reach)) is not None:
                    if self._guess.positive:
                        matrix.entries[:] = 0
                        matrix.add_outer(vectors, vectors * values)
                    self.error = float(np.hypot(self.error, shift))
                    return KrylovSide(self._guess.positive, values, vectors, rest, unit, self._tolerance, reach)
                steps *= 3
            matrix.add_outer(vectors, vectors * values)
        return None

    def _converge(self, directions: Floats) -> int | None:
        """The number of pairs on the side, once their residuals meet the tolerance."""
        subspace, count, previous = self._subspace, directions.shape[1], np.inf
        while self._spent < self._budget:
            added = subspace.extend(directions, count)
            self._spent += _product_work(added)
            count = int(np.count_nonzero(subspace.values < -self._tolerance / 4))
            if count > tuning.MOST_TRACKED:
                break
            residuals, lengths = subspace.residuals(count)
            self.error, largest = float(np.linalg.norm(lengths)), lengths.max(initial=0)
            # While each step gains much, more digits come cheap, and may save a second projection.
            wanted = self._tolerance * (tuning.SPARE_DIGITS if largest < previous / 4 else 1.0)
            if largest <= wanted or (not added and largest <= self._tolerance):
                return count
            if not added:
                break
            directions, previous = residuals[:, lengths > wanted], largest
        return None

    def _search(self, rest: Packed, unit: float, steps: int) -> tuple[Floats, float, float]:
        """Directions of pairs that are still missing, and the ends of the spectrum that is left."""
        for pairs in lanczos(rest, steps, int(self._spent)):
            noise = SINGLE_NOISE * pairs.values[-1]
            missing = pairs.values < -(self._tolerance / (2 * unit) + noise)
            if missing.any() and pairs.residuals[0] < -pairs.values[0] / 2:
                break
        self._spent += len(pairs.values) * _product_work(1) / 2
        return pairs.vectors(missing), unit * pairs.values[0], max(1.05 * unit * pairs.ends[1], self._tolerance)

    def _confirm(
        self, rest: Packed, unit: float, values: Floats, vectors: Floats, low: float, reach: float
    ) -> float | None:
        """A shift that makes the rest semidefinite, by Cholesky's method; None if an eigenvalue has been missed."""
        block, tolerance, noise = self._block, self._tolerance, SINGLE_NOISE * reach

        def passes(entries: Floats, margin: float) -> bool:
            self._spent += tuning.CHOLESKY_WORK * block.size * entries.itemsize / 4
            return _exceeds(block, entries, margin)

        # Where no eigenvalue seems to be near zero, none is likely to need the tolerance.
        if noise < low < np.abs(values).min(initial=np.inf):
            if self._postponed is not None and not self._guess.failures:
                self._postponed.append(partial(_exceeds, block, rest.entries, noise / unit))
                return 0.0
            if passes(rest.entries, noise / unit):
                return 0.0
        if tolerance > 2 * noise:
            return tolerance if passes(rest.entries, (noise - tolerance) / unit) else None
        exact = Packed(rest.triangle, self._sign * self._matrix.entries)
        exact.add_outer(vectors, vectors * (reach / 2))
        return tolerance if passes(exact.entries, _DOUBLE_NOISE * unit - tolerance) else None

    def _derivative_work(self, values: Floats, reach: float) -> float:
        """Its products are in single precision, at half the price."""
        degrees, (fixed, by_column) = chebyshev_degrees(np.abs(values), reach), tuning.PRODUCT_WORK
        uses = max(self._uses, tuning.LEAST_USES * len(values))
        return float(uses * (fixed * degrees.max(initial=0) + by_column * degrees.sum()) / 2)


def _exceeds(block: LargeBlock, entries: Floats, margin: float) -> bool:
    return block.is_definite(entries, np.full((1, block.size), margin))


def _product_work(columns: int) -> float:
    return tuning.PRODUCT_WORK[0] + tuning.PRODUCT_WORK[1] * columns
