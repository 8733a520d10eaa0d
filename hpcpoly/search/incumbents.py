"""The feasible points found so far: those that tie with the best, and a few to fall back on."""

import math

import numpy as np

from hpcpoly.search.evaluator import Point, PointEvaluator
from hpcpoly.search.region import Region
from hpcpoly.settings import Settings
from hpcpoly.tuning import local_search as tuning

_ROUNDING = 1e-12
# Relative distances: closer than the first is one point, and beyond the second is two.
_SAME, _APART = 1e-7, 0.05


class Incumbents:
    """The distinct feasible points that tie with the best so far, and a few worse ones to fall back on."""

    def __init__(self, evaluator: PointEvaluator, settings: Settings, region: Region, unit: float) -> None:
        """`unit` is a size of objective values below whose rounding level everything ties."""
        self.evaluator, self._settings, self._region, self.unit = evaluator, settings, region, unit
        self.limit = tuning.KEPT_POINTS
        self.points: list[Point] = []
        self._kept: list[Point] = []
        self._floor = -math.inf

    def admits(self, point: Point) -> bool:
        return max(point.violation, point.misfit) <= self._settings.feasibility_tol and point.value >= self._floor

    def is_sound(self, point: Point) -> bool:
        """Feasible to rounding level, and not only within the tolerance."""
        return self.admits(point) and (
            point.is_excused or self._region.constraints.violations(point.u[None])[0] <= _ROUNDING
        )

    def tolerance(self, a: Point, b: Point) -> float:
        """The difference in value that rounding can explain."""
        level = 1e-14 * max(a.size, b.size, 0.1 * self.unit) + 1e-12 * abs(a.value)
        return min(level, self._settings.gap_tol * max(1.0, abs(a.value)))

    def add(self, found: list[Point]) -> bool:
        """Whether `points` changed. A point that is known already stays as it is, unless this one is better."""
        before = self.points
        for point in sorted(filter(self.admits, found), key=lambda point: point.value):
            full = len(self.points) >= self.limit
            if full and abs(point.value - self.points[0].value) <= self.tolerance(self.points[0], point):
                continue
            twin = self._twin(point)
            if twin is None or point.value < twin.value - self.tolerance(twin, point):
                self._keep([*(other for other in self._kept if other is not twin), point])
        return self.points != before

    def would_lose_excuse(self, bound: float) -> bool:
        gap = self._settings.gap_tol
        return any(point.is_excused and bound - point.value > gap * max(1.0, abs(point.value)) for point in self.points)

    def discard_below(self, bound: float) -> None:
        self._floor = max(self._floor, bound)
        self._keep(list(filter(self.admits, self._kept)))

    def same(self, a: Point, b: Point) -> bool:
        """Whether two points are one minimiser: very close, or close with no ridge or gap between them."""
        differences = abs(a.u - b.u) * self._region.tells_apart
        distance = np.max(differences / np.maximum(abs(a.u), 1.0), initial=0.0)
        if distance > _APART or differences[self._region.discrete].any():
            return False
        if distance <= _SAME:
            return True
        between = self.evaluator.at_model_point(a.u + 0.382 * (b.u - a.u))
        ridge = between.value - max(a.value, b.value)
        return between.violation <= self._settings.feasibility_tol and ridge <= 0.1 * self.tolerance(a, b)

    def _twin(self, point: Point) -> Point | None:
        if not self._kept:
            return None
        others = np.array([other.u for other in self._kept])
        differences = abs(others - point.u) * self._region.tells_apart
        distances = np.max(differences / np.maximum(abs(point.u), 1.0), axis=1, initial=0.0)
        nearest = (self._kept[place] for place in np.argsort(distances, kind="stable")[:2])
        return next((other for other in nearest if self.same(point, other)), None)

    def _keep(self, points: list[Point]) -> None:
        # A point that needs the tolerance may have a value that no feasible point has.
        points = sorted([point for point in points if point.is_firm] or points, key=lambda point: point.value)
        ties = [point.value - points[0].value <= self.tolerance(points[0], point) for point in points]
        self.points = [point for point, tie in zip(points, ties, strict=True) if tie][: self.limit]
        self._kept = (
            self.points + [point for point, tie in zip(points, ties, strict=True) if not tie][: tuning.FALLBACK_POINTS]
        )
