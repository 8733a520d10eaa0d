"""Where to split a box."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.branching.box import Limit
from hpcpoly.branching.semidefinite.polyhedron import combined
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.relaxation import Relaxation
from hpcpoly.tuning import semidefinite_nodes as tuning

# The weight of a variable's own variance, which decides where its products cost nothing.
_TIE = 1e-3


def split_of(frame: Frame, relaxation: Relaxation, only_whole: bool) -> tuple[Limit, Limit] | None:
    """The side that holds the mean comes first. None if no variable is wide enough."""
    free, u = frame.free, relaxation.moments[0, 1:].clip(-1, 1)
    lower, upper, spacings = frame.lower[free], frame.upper[free], frame.quadratic.spacings[free]
    centres, radii = frame.centres[free], frame.radii[free]
    least = np.inf if only_whole else np.maximum(4 * tuning.LEAST_RADIUS * abs(centres), tuning.LEAST_WIDTH)
    is_wide = (spacings > 0) | (upper - lower > least)
    if not is_wide.any():
        return None
    k = int(np.argmax(np.where(is_wide, _scores(frame, relaxation, u), -np.inf)))
    column, spacing = int(free[k]), float(spacings[k])
    point = float(centres[k] + radii[k] * np.clip(u[k], -tuning.SPLIT_REACH, tuning.SPLIT_REACH))
    if spacing:
        point = float(min(lower[k] + spacing * np.floor((point - lower[k]) / spacing), upper[k] - spacing))
    below, above = Limit(column, point), Limit(-column, point + spacing)
    return (below, above) if centres[k] + radii[k] * u[k] < point + spacing / 2 else (above, below)


def _scores(frame: Frame, relaxation: Relaxation, u: Floats) -> Floats:
    """How far each variable's products stray from those of the mean, weighted by the objective and the constraints."""
    cuts, radii = relaxation.cuts, frame.radii[frame.free]
    pressure = combined(cuts.facts.rows, cuts.parts(cuts.multipliers)[1], frame.order)
    weights = (abs(frame.objective) + abs(pressure))[1:]
    errors = abs(relaxation.moments[1:, 1:] - np.outer(u, u))
    ties = (np.diag(errors) + 1e-9) * (weights.sum(axis=1) + relaxation.penalty * radii / radii.max())
    return np.asarray((weights[:, 1:] * errors).sum(axis=1) + _TIE * ties)
