"""From the end of a barrier run to a point that lies on its active bounds, and meets its rows to rounding."""

import numpy as np

from hpcpoly.arrays import Bools, Floats
from hpcpoly.search.interior.barrier import Barrier
from hpcpoly.search.matrices import magnitude

_AFFINE_STEPS, _PROJECTING_STEPS = 12, 20
# A bound is active if its multiplier is this many times its distance.
_CLEAR = 1e4
# A step goes nearly to a bound. One that is far for the end of a run has failed.
_NEARLY, _FAR = 0.999, 1e-2
# A curvature that holds a variable still.
_PINNED = 1e40
# Against the objective's unit: a multiplier that counts as 0; the damping that keeps steps short along a continuum of
# minimisers; and the weight of a projection's length.
_NO_FORCE, _DAMPING, _WEIGHT = 1e-15, 1e-9, 1e-2
_ROUNDING = 2.0**-49


def finished(run: Barrier, has_converged: bool) -> Floats:
    """Where the bounds that look active cannot all be met, the point stays inside them."""
    if has_converged:
        point, miss = _projected(run, *_on_active_bounds(run))
        if miss <= _ROUNDING and run.form.values(point)[0] <= run.at.f + 1e-9 * (run.unit + abs(run.at.f)):
            return point
    return _projected(run, run.at.z, np.ones(run.form.size, dtype=bool))[0]


def _on_active_bounds(run: Barrier) -> tuple[Floats, Bools]:
    """Steps with no barrier, until each bound has either caught its variable or lost its force. Also which are free."""
    form, kkt, z, y, w = run.form, run.kkt, run.at.z.copy(), run.y, run.w
    free, lengths = np.ones(form.size, dtype=bool), np.maximum(abs(z[run.bounded]), 1.0)
    for turn in range(_AFFINE_STEPS + 1):
        forces, gaps = w * lengths / run.unit, run.gaps(z)
        caught = free[run.bounded] & (gaps / lengths < np.maximum(forces / _CLEAR, _ROUNDING))
        z[run.bounded[caught]], free[run.bounded[caught]] = run.walls[caught], False
        loose = free[run.bounded]
        if turn == _AFFINE_STEPS or magnitude(forces[loose], 0.0) < _NO_FORCE:
            break
        gaps, w = np.where(loose, gaps, 1.0), w * loose
        kkt.assemble(z, y, run.unit)
        shifts = np.where(free, run.spread(w / gaps) + _DAMPING * run.metric(), _PINNED * run.unit)
        kkt.factorise(shifts, run.softness)
        dz, dy = kkt.solve(-form.gradient(z, y) * free, -form.rows(z))
        if not magnitude(dz / np.maximum(abs(z), 1.0), 0.0) < _FAR:
            break
        shares = run.sides * dz[run.bounded] / gaps * loose
        length = min(1.0, _NEARLY / magnitude(np.minimum(shares, 0.0), 1e-300))
        z, y = z + length * dz * free, y + length * dy
        w = w * np.maximum(1 - length * (1 + shares), 1 - _NEARLY)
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
        kkt.assemble(z, run.y, run.unit)
        kkt.factorise(np.where(free, shifts, _PINNED * run.unit), min(run.softness, 1e-9 / run.unit))
        moved = z + kkt.solve(np.zeros(len(z)), -c)[0] * free
        z = np.clip(moved, form.lower, form.upper)
        free = free & (z == moved)
    return best, least
