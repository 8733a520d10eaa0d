"""A walk in doubles cannot tell a discrete point that misses a large row by 1 from one that meets it. This can."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from hpcpoly import stopping
from hpcpoly.search.evaluator import Point, PointEvaluator
from hpcpoly.search.region import Region
from hpcpoly.tuning import local_search as tuning


def neighbours(misses: list[Point], evaluator: PointEvaluator, region: Region) -> Iterator[Point]:
    """Points on the grid around these, spreading from those that come nearest to feasibility."""
    order, seen = count(), {point.u.tobytes() for point in misses}
    waiting = [(point.violation, point.value, next(order), point.u) for point in misses]
    heapq.heapify(waiting)
    while waiting:
        centre = heapq.heappop(waiting)[-1]
        for variable in np.flatnonzero(region.discrete):
            for side in (-1, 1):
                stopping.check()
                u = centre.copy()
                u[variable] += side * region.steps[variable]
                u = region.rounded(u)
                if len(seen) >= tuning.NEAR_MISS_NEIGHBOURS:
                    return
                if u.tobytes() not in seen:
                    seen.add(u.tobytes())
                    yield (point := evaluator.at_model_point(u))
                    heapq.heappush(waiting, (point.violation, point.value, next(order), u))
