"""Setting bounds, and what products show about them."""

import numpy as np

from hpcpoly.checker.tree.arithmetic import both_ways, corner, double_up, times_down, times_up
from hpcpoly.checker.tree.state import CONTINUOUS, SIGN, Box, Model, Vector


@both_ways
def is_empty(box: Box) -> bool:
    return box.lower[0] > box.upper[0]


@both_ways
def make_empty(box: Box) -> None:
    box.upper[0] = 0.0


@both_ways
def top(box: Box, side: int) -> float:
    """The upper bound of column j for the side j, and of its negative for −j."""
    return box.upper[side] if side >= 0 else -box.lower[-side]


@both_ways
def restrict(kinds: Vector, box: Box, side: int, t: float) -> None:
    """Set a bound, if it is tighter. The side is not 0."""
    j, end = abs(side), t if side > 0 else -t
    if kinds[j] == SIGN:
        if end < -1:
            make_empty(box)
        end = 1.0 if end >= 1 else -1.0
    elif kinds[j] != CONTINUOUS:
        end = np.floor(end)
    if side > 0:
        box.upper[j] = min(box.upper[j], end)
    else:
        box.lower[j] = max(box.lower[j], -end)
    if box.lower[j] > box.upper[j]:
        make_empty(box)


@both_ways
def forward(model: Model, box: Box) -> None:
    first = len(box.lower) - len(model.left)
    for k in range(len(model.left)):
        if is_empty(box):
            return
        a, b = model.left[k], model.right[k]
        if a == b:
            near, far = max(box.lower[a], -box.upper[a], 0.0), max(-box.lower[a], box.upper[a])
            least, most = times_down(near, near), times_up(far, far)
        else:
            x, y = corner(box.lower[a], box.upper[a], box.lower[b], box.upper[b])
            most = times_up(x, y)
            x, y = corner(-box.upper[a], -box.lower[a], box.lower[b], box.upper[b])
            least = -times_up(x, y)
        restrict(model.kinds, box, first + k, double_up(most))
        restrict(model.kinds, box, -(first + k), -double_up(-least))


@both_ways
def product_shows(box: Box, w: int, b: int, side: int, end: float) -> bool:
    """Whether w = a·b shows that ±a ≤ end, where the side is ±a."""
    if abs(side) == b:
        if end >= 0:
            return times_down(end, end) >= box.upper[w]
        most = top(box, side)
        return times_up(end, end) <= box.lower[w] and (most <= 0 or times_up(most, most) < box.lower[w])
    for sign in (1, -1):
        least, most = (box.lower[b], box.upper[b]) if sign > 0 else (-box.upper[b], -box.lower[b])
        limit = box.upper[w] if sign * side > 0 else -box.lower[w]
        nonzero = least > 0 or (least == 0 and limit < 0)
        if nonzero and times_down(end, least) >= limit and times_down(end, most) >= limit:
            return True
    return False
