"""Whether two children cover their parent."""

import math

from hpcpoly.checker.tree.boxes import is_empty, top
from hpcpoly.checker.tree.state import SIGN, WHOLE, Box, Model, known_product


def covers(model: Model, box: Box, first: tuple[int, float], second: tuple[int, float]) -> bool:
    """Each child is a side, which is not 0, and its finite bound."""
    (side, t), (other, u) = sorted((first, second), reverse=True)
    if is_empty(box) or any(top(box, s) <= (end if s > 0 else -end) for s, end in (first, second)):
        return True
    if side == -other:
        if model.kinds[side] == SIGN:
            return not (t < -1 < u or t < 1 < u)
        return u <= t or (model.kinds[side] == WHOLE and math.floor(t) + 1 >= math.ceil(u))
    w = known_product(model, abs(side), abs(other))
    return t == u == 0 and w >= 0 and (box.upper[w] <= 0 if side * other > 0 else box.lower[w] >= 0)
