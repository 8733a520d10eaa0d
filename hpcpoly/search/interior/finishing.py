"""From the end of a barrier run to a point that lies on its active bounds, and meets its rows to rounding."""

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.search.interior.barrier import Barrier
from hpcpoly.search.matrices import magnitude

_PROJECTING_STEPS = 20
# A bound is active if its multiplier is this many times its distance.
_CLEAR = 1e4
# A curvature that holds a variable still.
_PINNED = 1e40
# The weight of a step's length, against the objective's unit.
_WEIGHT = 1e-2
_ROUNDING = 2.0**-49


def finished(run: Barrier, has_converged: bool) -> Floats:
    """Where the bounds that look active cannot all be met, the point stays inside them."""
    z, free = run.at.z, np.ones(run.form.size, dtype=bool)
    if has_converged:
        lengths = np.maximum(abs(z[run.bounded]), 1.0)
        active = _CLEAR * run.at.gaps / lengths < run.w * lengths / run.unit
        on_walls, inside = z.copy(), free.copy()
        on_walls[run.bounded[active]], inside[run.bounded[active]] = run.walls[active], False
        point, miss = _projected(run, on_walls, inside)
        if miss <= _ROUNDING and run.form.values(point)[0] <= run.at.f + 1e-9 * (run.unit + abs(run.at.f)):
            return point
    return _projected(run, z, free)[0]


def _projected(run: Barrier, z: Floats, free: Bools) -> tuple[Floats, float]:
    """Short steps onto the rows. Returns the best point, and its largest miss against the size of the terms."""
    form, kkt, best, least = run.form, run.kkt, z, np.inf
    shifts = run.stiffness() + _WEIGHT * run.metric()
    floors = 1.0 * (form.rows(np.zeros(len(z))) == 0)  # a row with no constant has no size of its own
    for turn in range(_PROJECTING_STEPS):
        c = form.rows(z)
        miss = magnitude(c / np.maximum(form.sizes(z), np.maximum(0.1 * floors, 1e-300)), 0.0)
        is_slow = not miss < 0.7 * least
        if miss < least:
            best, least = z, miss
        if miss <= _ROUNDING / 4 or (is_slow and (turn > 3 or least <= _ROUNDING)):
            break
        kkt.assemble(z, run.y, run.unit)
        kkt.factorise(np.where(free, shifts, _PINNED * run.unit), min(run.softness, 1e-9 / run.unit))
        moved = z + kkt.solve(np.zeros(len(z)), -c)[0] * free
        z = np.clip(moved, form.lower, form.upper)
        free = free & (z == moved)
    return best, least
