"""Cold starts for large models: points on rays, each as far out as suits the constraints best.

Independent random numbers put knots into a large model, which no descent undoes. A ray has none.
"""

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.interior.standard_form import centred_box
from hpcpoly.tuning import interior_search as tuning


class Rays:
    """The variables that constraints tie together form a block. Each block goes its own distance along a ray."""

    def __init__(self, problem: WrittenProblem) -> None:
        self._problem, count, rows = problem, len(problem.names), problem.expanded_constraints
        bodies = problem.symbols.rounded_bodies()
        self._rows = Circuit(count, problem.constraints, bodies)
        self._sizes = Circuit(count, problem.constraints.absolute(), bodies.absolute())
        # Far out, any violation is small against the terms.
        constants = abs(rows(np.zeros(count)))
        self._caps = np.where(constants > 0, tuning.MOST_CANCELLATION * constants, np.inf)
        self._blocks, self._row_blocks = _blocks(rows, count)
        is_fixed, self.centre = problem.lower == problem.upper, centred_box(problem)[0]
        self._lower, self._upper = np.where(is_fixed, -np.inf, problem.lower), np.where(is_fixed, np.inf, problem.upper)
        products = rows.monomials[mono.degrees(rows.monomials) > 1]
        self._curved = np.isin(np.arange(1, count + 1), products)

    def alike(self) -> Floats:
        """All the variables of a block that the constraints multiply have one value. The others are at the centre."""
        return self.best(np.where(self._curved, 0.0, self.centre), 1.0 * self._curved)

    def best(self, origin: Floats, direction: Floats) -> Floats:
        """A coarse scan in both senses, then a fine one."""
        longest = np.zeros(self._blocks.max() + 1)
        np.maximum.at(longest, self._blocks, abs(direction))
        direction = direction / np.where(longest > 0, longest, 1.0)[self._blocks]
        lengths = np.ones(len(longest))
        coarse = _outwards(tuning.RAY_OCTAVES, 1.0)
        for factors in (np.column_stack((coarse, -coarse)).ravel(), _outwards(4, 1 / 8)):
            points = np.clip(origin + np.outer(factors, lengths[self._blocks] * direction), self._lower, self._upper)
            misses = [np.bincount(self._row_blocks, row, len(lengths)) for row in self.misses(points) ** 2]
            lengths *= factors[np.argmin(np.round(misses, 9), axis=0)]
        return np.asarray(np.clip(origin + lengths[self._blocks] * direction, self._lower, self._upper))

    def misses(self, points: Floats) -> Floats:
        """For each point, each constraint's violation against the size of its terms."""
        stopping.check()
        values = self._rows.values(points)
        shortfalls = np.where(self._problem.equalities, abs(values), np.maximum(-values, 0.0))
        sizes = np.clip(self._sizes.values(abs(points)), 1e-300, self._caps)
        return np.nan_to_num(shortfalls / sizes, nan=1.0).clip(max=1.0)


def _outwards(count: int, octaves: float) -> Floats:
    """Powers of two, the nearest to 1 first."""
    return 2.0 ** (octaves * np.array(sorted(range(-count, count + 1), key=abs)))


def _blocks(rows: Table, variables: int) -> tuple[Ints, Ints]:
    """The connected components of the constraints' graph: each variable's, and each row's."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    terms, places = np.nonzero(rows.monomials)
    ends, size = (rows.monomials[terms, places] - 1, variables + rows.owners[terms]), variables + len(rows)
    labels = connected_components(coo_array((np.ones(len(terms)), ends), shape=(size, size)), directed=False)[1]
    # A row with no variable goes with the first block.
    return labels[:variables], np.where(labels[variables:] > labels[:variables].max(), 0, labels[variables:])
