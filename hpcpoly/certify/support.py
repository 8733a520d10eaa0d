"""The region in which an iterate that proves nothing still supports its bound.

The iterate says that f − γ is nonnegative squares plus a residual r, so f ≥ γ − Σ|r_α·u^α|. That sum grows with u, and
far enough out it swamps any bound.
"""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.relax.scaling import ScaledRelaxation

# The boxes that are tried reach 2 to these powers times the variables' sizes beyond the point.
_LEAST_OCTAVE, _MOST_OCTAVE = -8, 8


def supported_distances(
    scaled: ScaledRelaxation, x: Floats, point: Floats, slack: float, height: float
) -> Floats | None:
    """Collective. How far from the point, in each variable, the residual costs at most `slack`.

    A distance is infinite where it covers the variable's whole range. None if even at the point, whose value is
    `height` above the bound, the residual could hide a fall below it.
    """
    relaxation, model = scaled.relaxation, scaled.relaxation.goal.model
    residual = abs(scaled.sdp.residual(x)) * scaled.sdp.b_unit
    residual += 0.0 if relaxation.b_radii is None else relaxation.b_radii
    reach = np.maximum(abs(model.lower), abs(model.upper))

    def cost(corner: Floats) -> float:
        return scaled.team.dot(residual, relaxation.row_values(corner)) / relaxation.goal.normaliser(corner)[0]

    def corner(octave: int) -> Floats:
        return np.minimum(abs(point) + 2.0**octave * scaled.sizes, reach)

    if not cost(abs(point)) <= slack + height:
        return None
    low, high = _LEAST_OCTAVE, _MOST_OCTAVE + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cost(corner(middle)) <= slack else (low, middle)
    covered = (corner(low) == reach) & (low > _LEAST_OCTAVE)
    return np.where(covered, np.inf, 2.0**low * scaled.sizes)


def resolves_every_term(scaled: ScaledRelaxation, x: Floats) -> bool:
    """On an unbounded set a tiny coefficient can decide the optimum, so no term may drown in the residual."""
    sdp, radii = scaled.sdp, scaled.relaxation.b_radii
    absolute = replace(sdp.operator, extra_weights=np.abs(sdp.operator.extra_weights))
    sizes = np.maximum(absolute(np.abs(x)), np.abs(sdp.b))
    sure = np.abs(sdp.b) > (0.0 if radii is None else radii / sdp.b_unit)
    return scaled.team.all((np.abs(sdp.residual(x)) <= 0.1 * sizes)[sure].all())
