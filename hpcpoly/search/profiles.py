"""The profile of a problem along one variable: at each of its values, the least that the other variables reach.

A valley of any shape is a path in some variable's profile, and a well in it is a dip.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from hpcpoly.search.precise import PreciseProblem, Vector

# Distances are followed by their logarithm, in steps between these, as far as this multiple of the first.
_SHORTEST_STEP, _LONGEST_STEP, _HORIZON = 0.06, 3.0, math.log(1e20)
# A root ahead bends the profile's slope, on logarithmic axes, by more than this. So such a step is taken again.
_BEND = 0.25
# Other valleys than the first are sought at these places, and at the second kind from a random start too.
_CROSSINGS, _RANDOM_CROSSINGS = tuple(3.0 * k for k in range(1, 11)), (3.0, 9.0)
_STEPS_NEAR, _STEPS_AFRESH, _MOST_CUTS = 24, 50, 120
_HUGE, _PROBE, _SHARP = Decimal("1e80"), Decimal("1e-12"), Decimal("1e-40")


class Sample(NamedTuple):
    """One point of a profile."""

    distance: Decimal
    point: Vector
    height: Decimal  # above the level; infinite where no feasible point was found


class Profile:
    """One variable's profile on one side of `centre`, over a span of distances. `low` collects the floors of dips."""

    def __init__(
        self,
        problem: PreciseProblem,
        centre: Vector,
        variable: int,
        side: int,
        span: tuple[float, float],
        level: Decimal,
        tolerance: float,
    ) -> None:
        self._problem, self._centre, self._variable, self._side = problem, centre, variable, side
        self._level, self._tolerance = level, Decimal(tolerance)
        self._near, self._far = Decimal(span[0]), Decimal(span[1])
        self._last = min(math.log(span[1] / span[0]), _HORIZON)
        self._crossings: dict[float, list[Sample]] = {place: [] for place in _CROSSINGS if place < self._last}
        self.low: list[Sample] = []
        self.falls_on = False  # whether a path was left that was below the level, and still falling

    def follow_first_valley(self) -> None:
        self._follow(0.0, self._sample(self._near, self._centre, _STEPS_AFRESH))

    def follow_other_valleys(self, random: np.random.Generator) -> None:
        for place, known in self._crossings.items():
            distance = self._distance(place)
            starts = list(self._other_valleys(distance, known))
            if place in _RANDOM_CROSSINGS:
                sizes = random.normal(size=len(self._centre)) * 3 * math.exp(place * random.uniform(0, 2))
                starts.append([x + Decimal(size) * self._near for x, size in zip(self._centre, sizes, strict=True)])
            for start in starts:
                seed = self._sample(distance, start, _STEPS_AFRESH)
                if seed.height.is_finite() and self._is_new(seed, known):
                    self._follow(place, seed)

    def _other_valleys(self, distance: Decimal, known: list[Sample]) -> Iterator[Vector]:
        """Those that the lines along the other variables cut, at that distance."""
        base = self._held_at(distance, known[0].point if known else self._centre)
        for other in range(len(base)):
            for number in self._problem.valleys_along(base, other) if other != self._variable else ():
                if all(
                    abs(number - old.point[other]) > abs(number - base[other]) / 1000 + abs(number) / 10**15
                    for old in known
                ):
                    yield [*base[:other], number, *base[other + 1 :]]

    def _follow(self, place: float, seed: Sample) -> None:
        inward, outward = [seed], [seed]
        try:
            if seed.height.is_finite():
                # Two close samples give the tangent, without which the first step could leave a narrow valley.
                inward[0] = outward[0] = seed = self._sample(seed.distance, seed.point, _STEPS_NEAR, _SHARP)
                beside = self._sample(seed.distance * (1 + _PROBE), seed.point, _STEPS_NEAR, _SHARP)
                self._extend(inward, beside, place, -1)
                self._extend(outward, beside, place, 1)
        finally:
            # Also where the work ran out on the way.
            self._note_ends(samples := inward[:0:-1] + outward)
        for before, middle, after in zip(samples, samples[1:], samples[2:], strict=False):
            if middle.height < min(before.height, after.height):
                self.low.append(middle)
                self.low[-1] = self._floor(before, middle, after)

    def _note_ends(self, samples: list[Sample]) -> None:
        last, lowest = samples[-1], min(samples, key=lambda sample: sample.height)
        if lowest.height < -self._tolerance:
            # The lowest may be too far out for doubles to stay in the valley.
            self.low += [lowest, next(sample for sample in samples if sample.height < -self._tolerance)]
            gain = samples[-2].height - last.height if len(samples) > 1 else 0
            if lowest is last and last.distance < self._far and gain > self._tolerance:
                self.falls_on = True

    def _extend(self, path: list[Sample], beside: Sample, start: float, direction: int) -> None:
        """Continuation from the path's one sample, outwards or inwards, until it ends or joins a known path."""
        places, step, crossed = [start], _SHORTEST_STEP if start else 0.5, {start}
        caution = (start, _LONGEST_STEP)  # up to this place, steps are no longer than this
        # The last step is short, since no other follows to check it.
        stops = sorted((0.0, *self._crossings, max(0.0, self._last - _SHORTEST_STEP), self._last))[::direction]
        while (stop := next((stop for stop in stops if (stop - places[-1]) * direction > 0), None)) is not None:
            step = min(step, caution[1] if (caution[0] - places[-1]) * direction > 0 else _LONGEST_STEP)
            target = stop if abs(stop - places[-1]) <= 1.3 * step else places[-1] + direction * step
            distance = self._distance(target)
            trial = self._sample(distance, self._predicted([beside, *path][-2], path[-1], distance), _STEPS_NEAR)
            lengths = np.abs(np.diff([*places[-2:], target]))
            slopes = np.diff([self._logarithm(sample.height) for sample in (*path[-2:], trial)]) / lengths
            bend = abs(slopes[-1] - slopes[0]) if trial.height.is_finite() else math.inf
            if bend > _BEND and len(path) > 1 and lengths[0] > 2 * max(lengths[1], _SHORTEST_STEP):
                # A long step can pass a well and land at the height that it expected. Only the next one shows that.
                caution = (places[-1], step := lengths[0] / 2.5)
                del places[-1], path[-1]
                continue
            if bend > _BEND and step > _SHORTEST_STEP:
                step = max(lengths[-1] / 2.5, _SHORTEST_STEP)
                continue
            if not trial.height.is_finite():
                # Where the numbers grow too large, the path has no edge to look into.
                path += [] if self._problem.size(path[-1].point) > _HUGE else [trial]
                return
            path.append(trial)
            places.append(target)
            if target in self._crossings.keys() - crossed and not self._is_new(trial, self._crossings[target]):
                return
            crossed.add(target)
            step *= 2 if bend < _BEND / 4 else 1.2 if bend < _BEND / 2 else 1

    def _floor(self, before: Sample, middle: Sample, after: Sample) -> Sample:
        """Parabolas and golden sections, until the floor is known, or is known to be high."""
        widths = [Decimal("Infinity")] * 2
        for _ in range(_MOST_CUTS):
            left, right = middle.distance - before.distance, after.distance - middle.distance
            rises = before.height - middle.height, after.height - middle.height
            # A convex profile lies above the lines through the middle and each of its neighbours.
            doubts = (rises[0] * right / left, rises[1] * left / right)
            doubt = max(doubt for doubt in doubts if doubt.is_finite()) if min(doubts).is_finite() else Decimal(0)
            if doubt < max(self._tolerance / 100, middle.height / 10, -middle.height / 10**12):
                break
            move = Decimal("0.38") * (right if right > left else -left)
            if max(rises).is_finite() and left + right < widths[-2] / 2:
                vertex = (rises[0] * right**2 - rises[1] * left**2) / (2 * (rises[0] * right + rises[1] * left))
                # A little beyond the vertex, so that the bracket closes from both sides.
                move = vertex if abs(vertex) > min(left, right) / 100 else (min(left, right) / 50).copy_sign(move)
            widths.append(left + right)
            partner = after if (move > 0 and after.height.is_finite()) or not before.height.is_finite() else before
            distance = middle.distance + move
            start = self._predicted(partner, middle, distance)
            trial = self._sample(distance, start, _STEPS_NEAR)
            if trial.height < middle.height:
                before, middle, after = (middle, trial, after) if move > 0 else (before, trial, middle)
            else:
                before, after = (before, trial) if move > 0 else (trial, after)
        return middle

    def _sample(self, distance: Decimal, start: Vector, most_steps: int, sharpness: Decimal | int = 1) -> Sample:
        start = self._held_at(distance, start)
        found = self._problem.minimise(
            start, self._variable, lambda value: sharpness * self._accuracy(value), most_steps
        )
        if found is None:
            return Sample(distance, start, Decimal("Infinity"))
        return Sample(distance, found.point, found.value - self._level)

    def _held_at(self, distance: Decimal, point: Vector) -> Vector:
        moved = point.copy()
        moved[self._variable] = self._centre[self._variable] + self._side * distance
        return moved

    def _accuracy(self, value: Decimal) -> Decimal:
        height = value - self._level
        return self._tolerance / 1000 + (height / 10**5 if height > 0 else -height / 10**13)

    def _distance(self, place: float) -> Decimal:
        return self._far if place == self._last < _HORIZON else self._near * Decimal(math.exp(place))

    def _logarithm(self, height: Decimal) -> float:
        return math.asinh(height / self._tolerance)

    def _is_new(self, sample: Sample, known: list[Sample]) -> bool:
        new = all(abs(sample.height - old.height) > abs(old.height) / 10**4 + self._tolerance for old in known)
        known += [sample] * new
        return new

    def _predicted(self, previous: Sample, current: Sample, distance: Decimal) -> Vector:
        """Each variable goes on as a power of the distance, or all in a straight line, whichever is lower."""
        if not previous.height.is_finite():
            return current.point
        share = (distance - current.distance) / (current.distance - previous.distance)
        straight = [b + share * (b - a) for a, b in zip(previous.point, current.point, strict=True)]
        if abs(distance - current.distance) < distance / 1000 or abs(share) > 10**13:
            return straight
        power = math.log(distance / current.distance) / math.log(current.distance / previous.distance)
        curved = straight.copy()
        for i, (a, b, origin) in enumerate(zip(previous.point, current.point, self._centre, strict=True)):
            if a != origin and 1e-9 < (ratio := float((b - origin) / (a - origin))) < 1e9:
                curved[i] = origin + (b - origin) * Decimal(ratio ** min(max(power, -8), 8))
        curved[self._variable] = straight[self._variable]
        return min(curved, straight, key=self._problem.value)
