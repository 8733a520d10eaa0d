"""From the end of a barrier run to a point that lies on its active bounds, and meets its rows to rounding."""

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.search.interior.barrier import Barrier
from hpcpoly.search.matrices import magnitude

_KKT_STEPS, _PROJECTING_STEPS = 8, 20
# A curvature that holds a variable still.
_PINNED = 1e40
# Against the objective's unit: the damping that keeps a step short along a continuum of minimisers, and the weight of
# a projection's length.
_DAMPING, _WEIGHT = 1e-9, 1e-2
_ROUNDING = 2.0**-50


def finished(run: Barrier, has_converged: bool) -> Floats:
    """Where the bounds that look active cannot all be met, the point stays inside them."""
    z, free = run.at.z, np.ones(run.form.size, dtype=bool)
    if has_converged:
        lengths = np.maximum(abs(z[run.bounded]), 1.0)
        active = run.at.gaps / lengths < run.w * lengths / run.unit
        on_walls, inside = z.copy(), free.copy()
        on_walls[run.bounded[active]], inside[run.bounded[active]] = run.walls[active], False
        point, miss = _projected(run, *_stationary(run, on_walls, inside))
        if miss <= _ROUNDING and run.form.values(point)[0] <= run.at.f + 1e-9 * (run.unit + abs(run.at.f)):
            return point
    return _projected(run, z, free)[0]


def _stationary(run: Barrier, z: Floats, free: Bools) -> tuple[Floats, Bools]:
    """Newton steps on the active set's KKT system, for as long as they shrink. A bound that is crossed joins it."""
    form, kkt, y, limit = run.form, run.kkt, run.y, 1e-2
    shifts = run.stiffness() + _DAMPING * run.metric()
    for _ in range(_KKT_STEPS):
        kkt.assemble(z, y)
        kkt.factorise(np.where(free, shifts, _PINNED * run.unit), run.softness)
        dz, dy = kkt.solve(-form.gradient(z, y) * free, -form.rows(z))
        if not (size := magnitude(dz / np.maximum(abs(z), 1.0), 0.0)) < limit:
            break
        moved = z + dz * free
        if (crossed := (moved < form.lower) | (moved > form.upper)).any():
            z, free = np.where(crossed, np.clip(moved, form.lower, form.upper), z), free & ~crossed
            continue
        z, y, limit = moved, y + dy, 0.5 * size
        if size < 1e-13:
            break
    return z, free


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
        kkt.assemble(z, run.y)
        kkt.factorise(np.where(free, shifts, _PINNED * run.unit), min(run.softness, 1e-9 / run.unit))
        moved = z + kkt.solve(np.zeros(len(z)), -c)[0] * free
        z = np.clip(moved, form.lower, form.upper)
        free = free & (z == moved)
    return best, least
