"""Recombination for sparse objectives, whose local minimisers differ in patches that barely interact."""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.search.circuit import Circuit
from hpcpoly.tuning import local_search as tuning

# Coordinates differ if they are further apart than this share of the point's spread.
_DIFFERENT = 0.02


class Crossover:
    """A maker of starts that combine the better patches of several local minimisers."""

    def __init__(self, objective: Circuit) -> None:
        self._objective = objective
        anywhere = np.random.default_rng(0).uniform(0.5, 1, objective.variables)
        self._coupling = abs(objective.hessian(anywhere, np.ones(1), sparse=True))

    def __call__(self, best: Floats, others: Floats) -> Floats:
        """The best point, with every patch of the others that lowers it; and a few others, mended by that child."""
        child = best
        for other in others:
            child = self._mended(child, other)
        return np.array([child, *(self._mended(other, child) for other in others[: tuning.CROSSOVER_MENDED])])

    def _mended(self, point: Floats, donor: Floats) -> Floats:
        stopping.check()
        from scipy.sparse.csgraph import connected_components

        differing = np.flatnonzero(abs(donor - point) > _DIFFERENT * point.std())
        count, patches = connected_components(self._coupling[differing][:, differing], directed=False)
        chosen = patches < tuning.CROSSOVER_PATCHES
        differing, patches = differing[chosen], patches[chosen]
        trials = np.tile(point, (min(count, tuning.CROSSOVER_PATCHES) + 1, 1))
        trials[patches, differing] = donor[differing]
        values = self._objective.values(trials)[:, 0]
        taken = differing[values[patches] < values[-1]]
        mended = point.copy()
        mended[taken] = donor[taken]
        return mended
