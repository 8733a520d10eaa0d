"""The written terms of the objective that reach the identity unchanged, but for a power of two."""

import math
from collections.abc import Iterator

import numpy as np

from hpcpoly.checker.reading import Identity, Problem


class DirectTerms:
    """Such terms need no multiplying out, so they stay doubles and are never all in memory.

    Every step is linear in the objective, except an elimination by an inequality, which looks only at terms that hold
    eliminated variables. So the derivation can be made on the other terms alone.
    """

    def __init__(self, problem: Problem, identity: Identity) -> None:
        self._problem = problem
        fractions, powers = np.frexp(identity.scales)
        self._powers = np.append(0, powers - 1).astype(np.int32)
        self._steady = np.zeros(problem.first_definition + problem.definitions.count, dtype=bool)
        self._steady[: problem.variables + 1] = np.append(True, (fractions == 0.5) & (identity.centres == 0))
        self._steady[identity.eliminations[:, 0]] = False

        fraction, power = math.frexp(identity.weight)
        self._weight_power = power - 1
        # On the sphere, ν multiplies no term of the top degree. A power rule could lower the degree.
        self._degree = 2 * identity.power if identity.sphere_fact >= 0 else None
        if self._degree is not None:
            self._steady[identity.power_rules[:, 0]] = False
        if fraction != 0.5 or (self._degree is None and identity.power):
            self._steady[:] = False

    def among(self, rows: np.ndarray) -> np.ndarray:
        """Which of these written monomials are those of direct terms."""
        steady = np.all([self._steady.take(column) for column in rows.T], axis=0)
        return steady if self._degree is None else steady & (np.count_nonzero(rows, axis=1) == self._degree)

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Their part of weight·target: monomials, numbers, and the powers of two that multiply those."""
        for rows, numbers in self._problem.objective.batches():
            chosen = np.flatnonzero(self.among(rows))
            rows = rows.take(chosen, axis=0)
            powers = np.sum([self._powers.take(column) for column in rows.T], axis=0, dtype=np.int32)
            yield rows, self._problem.sign * numbers[chosen], powers + self._weight_power
