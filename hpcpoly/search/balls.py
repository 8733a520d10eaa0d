"""Balls and spheres, and the change of variables that keeps a descent on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints
from hpcpoly.jit import inner_kernel, kernel

# A start on the boundary of a ball is moved this far inside, as the map has no slope there.
_LEAST_ROOM = 1e-3


@dataclass(frozen=True, eq=False)
class Balls:
    """Disjoint balls: Σ weights·u^power ≤ 1 over a ball's `members` (from 0), or = 1 if it is hollow. Powers are even.

    The members of all the balls are listed one after another. Arrays have a row for each point.
    A ball is the image of v / (Σ weights·v^p + s²)^(1/p), with one more variable s, which stays 0 for a sphere.
    A lifted point has all the variables, with v in the members' places, and then each ball's s.
    """

    members: Ints
    weights: Floats
    offsets: Ints
    powers: Ints
    hollow: Bools

    def __len__(self) -> int:
        return len(self.powers)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def spread(self, by_ball: np.ndarray) -> np.ndarray:
        return np.repeat(by_ball, self.sizes, axis=-1)

    def lifted(self, points: Floats) -> Floats:
        """Points outside a ball, or off a sphere, are first scaled onto it."""
        lifted = np.zeros((len(points), points.shape[1] + len(self)))
        lifted[:, : points.shape[1]] = points
        if len(self):
            _lift(self._arrays, self.hollow, lifted)
        return lifted

    def mapped(self, lifted: Floats) -> Floats:
        points = lifted[:, : lifted.shape[1] - len(self)].copy()
        if len(self):
            _map(self._arrays, lifted, points)
        return points

    def pulled_back(self, lifted: Floats, gradients: Floats) -> Floats:
        """The gradients by the lifted variables, from those at the mapped points."""
        pulled = np.empty(lifted.shape)
        pulled[:, : gradients.shape[1]] = gradients
        if len(self):
            _pull_back(self._arrays, lifted, pulled)
        return pulled

    @property
    def _arrays(self) -> tuple[Ints, Floats, Ints, Ints]:
        return self.members, self.weights, self.offsets, self.powers


@inner_kernel
def _normal(weight: float, value: float, power: int) -> float:
    """weight·value^(power − 1), by products, which are far quicker than a power."""
    for _ in range(power - 1):
        weight *= value
    return weight


@inner_kernel
def _gauge(balls: tuple[Ints, Floats, Ints, Ints], ball: int, lifted: Floats, row: int) -> tuple[float, float]:
    """The sum under the root, and the factor by which the map shrinks the members."""
    members, weights, offsets, powers = balls
    gauge = lifted[row, ball - len(powers)] ** 2
    for place in range(offsets[ball], offsets[ball + 1]):
        gauge += _normal(weights[place], lifted[row, members[place]], powers[ball] + 1)
    return gauge, 1 / np.sqrt(gauge) if powers[ball] == 2 else gauge ** (-1 / powers[ball])


@kernel
def _lift(balls: tuple[Ints, Floats, Ints, Ints], hollow: Bools, lifted: Floats) -> None:
    members, _, offsets, _ = balls
    for row in range(len(lifted)):
        for ball in range(len(hollow)):
            if hollow[ball] and _gauge(balls, ball, lifted, row)[0] == 0:
                for place in range(offsets[ball], offsets[ball + 1]):
                    lifted[row, members[place]] = 1.0
            gauge, shrinkage = _gauge(balls, ball, lifted, row)
            if hollow[ball] or gauge > 1:
                for place in range(offsets[ball], offsets[ball + 1]):
                    lifted[row, members[place]] *= shrinkage
            if not hollow[ball]:
                lifted[row, ball - len(hollow)] = np.sqrt(max(1 - gauge, _LEAST_ROOM))


@kernel
def _map(balls: tuple[Ints, Floats, Ints, Ints], lifted: Floats, points: Floats) -> None:
    members, _, offsets, powers = balls
    for row in range(len(lifted)):
        for ball in range(len(powers)):
            shrinkage = _gauge(balls, ball, lifted, row)[1]
            for place in range(offsets[ball], offsets[ball + 1]):
                points[row, members[place]] *= shrinkage


@kernel
def _pull_back(balls: tuple[Ints, Floats, Ints, Ints], lifted: Floats, slopes: Floats) -> None:
    members, weights, offsets, powers = balls
    for row in range(len(lifted)):
        for ball in range(len(powers)):
            gauge, shrinkage = _gauge(balls, ball, lifted, row)
            radial = 0.0
            for place in range(offsets[ball], offsets[ball + 1]):
                radial += slopes[row, members[place]] * lifted[row, members[place]]
            radial *= shrinkage / gauge
            for place in range(offsets[ball], offsets[ball + 1]):
                normal = _normal(weights[place], lifted[row, members[place]], powers[ball])
                slopes[row, members[place]] = slopes[row, members[place]] * shrinkage - radial * normal
            slopes[row, ball - len(powers)] = -2 / powers[ball] * radial * lifted[row, ball - len(powers)]
