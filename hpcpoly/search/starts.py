"""Where descents start: at random on the scales that the coefficients suggest, on lines, and beside good points."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.polynomial.norms import norms_by_degree, pure_powers
from hpcpoly.polynomial.table import Table
from hpcpoly.presolve.model import Model
from hpcpoly.search.circuit import Circuit
from hpcpoly.search.region import Region
from hpcpoly.tuning import local_search as tuning

_MOST_CONSTRAINTS_FOR_SCALES = 50
# The scan along a line goes this many octaves inside the least radius, and outside the greatest.
_OCTAVES_IN, _OCTAVES_OUT = 3, 5
# Noise, relative to a start's size, that takes it off any symmetry.
_JITTER = 0.01


class Starts:
    """A source of starting points, on the scales of one model."""

    def __init__(self, model: Model, region: Region, shards: Team) -> None:
        self._region, size = region, model.variables
        lower, upper = region.start_lower, region.start_upper
        self._boxed = np.isfinite(lower) & np.isfinite(upper)
        self._in_ball = np.zeros(size, dtype=bool)
        self._in_ball[region.balls.members] = True
        self._origin = np.clip(np.zeros(size), lower, upper)

        width = int(shards.max(model.objective.monomials.shape[1]))
        norms = shards.sum_array(norms_by_degree(model.objective, width))
        self.degree = int(np.flatnonzero(norms).max(initial=0))
        # The objective's constant moves no minimiser.
        radii = _balance_radii(np.append(0.0, norms[1:]))
        table = region.constraints.circuit.table
        for row in range(0, len(table), 1 + len(table) // _MOST_CONSTRAINTS_FOR_SCALES):
            radii += _balance_radii(norms_by_degree(table.take([row]), table.degree))
        octaves = np.unique(np.rint(np.log2(np.clip([1.0, *radii], 1e-30, 1e30))))
        self.radii: Floats = 2.0**octaves
        self.reach = float(max(self.radii[-1], abs(self._origin).max(initial=0), *(upper - lower)[self._boxed]))
        self._centre = np.clip(_centre(model.objective, size, width, shards), lower, upper)
        self._units = 1 / model.derivation.scales[model.originals - 1]

    def along_slope(self, objective: Circuit, values_at: Callable[[Floats], Floats]) -> Floats:
        """The lowest dips on the line from the objective's centre along which every variable goes downhill alike.

        In a long model, independent random numbers never put all the variables in their better wells at once.
        """
        signs = np.sign(objective.gradient(self._centre)[1])
        first, last = np.log2(self.radii[[0, -1]])
        lengths = 2.0 ** np.arange(first - _OCTAVES_IN, last + _OCTAVES_OUT, max(1, (last - first) // 16))
        line = self._centre + np.outer(np.concatenate((-lengths[::-1], [0], lengths)), signs * self._units)
        line = np.clip(line, self._region.lower, self._region.upper)
        values = np.concatenate(([np.inf], values_at(line), [np.inf]))
        dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        return line[dips[np.argsort(values[dips + 1], kind="stable")[: tuning.DIPS]]]

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        shape = count, self._region.variables
        stopping.reserve(64 * count * shape[1])
        lower, upper = self._region.start_lower, self._region.start_upper
        radii = np.where(rng.random(count) < tuning.UNIT_RADIUS_SHARE, 1.0, rng.choice(self.radii, count))
        radii *= 3 ** rng.normal(size=count)
        # In some starts every variable has a scale of its own.
        spread = 10 ** (rng.normal(size=shape) * (rng.random((count, 1)) < tuning.MIXED_SCALES_SHARE))
        normal = rng.normal(size=shape)
        free = self._origin + normal * radii[:, None] * spread
        free = np.where(free < lower, 2 * lower - free, np.where(free > upper, 2 * upper - free, free))
        uniform = lower + (upper - lower) * rng.random(shape)
        # A box may be far wider than the part that matters, so some starts ignore it.
        few_valued = self._region.discrete & ~self._region.wide
        fills = self._boxed & ((rng.random((count, 1)) < tuning.BOX_FILLING_SHARE) | few_valued)
        points = np.where(fills, uniform, np.clip(free, lower, upper))
        if balls := self._region.balls:
            points[:, balls.members] = normal[:, balls.members] * balls.weights ** (-1 / balls.spread(balls.powers))
            on_boundary = balls.mapped(np.hstack((points, np.zeros((count, len(balls))))))[:, balls.members]
            lengths = rng.random((len(balls), count)).T ** (1 / balls.sizes)
            points[:, balls.members] = on_boundary * balls.spread(lengths)
        return points

    def axes(self, rng: np.random.Generator, count: int) -> Floats:
        """Near both ends of the coordinate axes: all of them, if `count` allows."""
        size = self._region.variables
        chosen = rng.permutation(2 * size)[:count]
        points = self._origin + _JITTER / np.sqrt(size) * rng.normal(size=(len(chosen), size))
        points[np.arange(len(chosen)), chosen // 2] += 1 - 2 * (chosen % 2)
        return np.clip(points, self._region.start_lower, self._region.start_upper)

    def mutations(self, rng: np.random.Generator, parents: Floats, count: int) -> Floats:
        """Basin hopping: the parents, shaken, or with a few coordinates redrawn, negated, zeroed or exchanged."""
        stopping.check()
        size = self._region.variables
        points = parents[(len(parents) * rng.random(count) ** 2).astype(int)]
        typical = np.sqrt(np.mean(points**2, axis=1, keepdims=True))
        typical = np.where(typical > 0, typical, 1.0)
        kind, noise = rng.integers(7, size=(count, 1)), rng.normal(size=points.shape)
        share = np.maximum(size / 2, 1) ** rng.random((count, 1)) / size
        few = rng.random(points.shape) < share
        few[np.arange(count), rng.integers(size, size=count)] = True
        exchanged = points.copy()
        for row, chosen in zip(exchanged, few | np.roll(few, rng.integers(size), axis=1), strict=True):
            row[chosen] = np.roll(row[chosen], 1)
        boxed = self._boxed & ~self._in_ball
        mirror = np.where(boxed, self._region.start_lower + self._region.start_upper, 0.0) - points
        changed = np.select(
            [kind == 0, kind == 1, kind == 2, kind == 3, kind == 4],
            [np.where(few, other, points) for other in (self.random(rng, count), mirror, 0.0, 2 * typical * noise)]
            + [exchanged],
            points + typical * noise * rng.uniform(0.3, 1.2, (count, 1)),
        )
        changed += _JITTER * typical * noise
        if self._region.wide.any():
            # On a wide range, all of those changes leap over the neighbouring whole numbers.
            hops = np.rint(1.5 * rng.normal(size=points.shape)) * (few | (rng.random(points.shape) < 2 / size))
            changed[1::2] = (points + np.where(self._region.discrete, hops * self._region.steps, 0.0))[1::2]
        return changed


def _centre(table: Table, variables: int, width: int, shards: Team) -> Floats:
    """For each variable, the mean of the roots of the polynomial along its axis. It moves with a shift."""
    numbers, rows = shards.sum_array(pure_powers(table, variables, width)), np.arange(variables)
    degrees = np.where(numbers != 0, np.arange(width + 1), 0).max(axis=1)
    means = -numbers[rows, degrees - 1] / (degrees * numbers[rows, degrees])
    return np.where((degrees > 1) & np.isfinite(means), means, 0.0)


def _balance_radii(norms: Floats) -> list[float]:
    """The radii at which the leading degree changes: the slopes of the upper hull of (degree, log norm)."""
    hull: list[tuple[int, float]] = []

    def slope(a: tuple[int, float], b: tuple[int, float]) -> float:
        return (b[1] - a[1]) / (b[0] - a[0])

    for degree in np.flatnonzero((norms > 0) & (norms < np.inf)):
        corner = int(degree), float(np.log(norms[degree]))
        while len(hull) > 1 and slope(hull[-2], hull[-1]) <= slope(hull[-1], corner):
            hull.pop()
        hull.append(corner)
    return [float(np.exp(-slope(a, b))) for a, b in pairwise(hull)]
