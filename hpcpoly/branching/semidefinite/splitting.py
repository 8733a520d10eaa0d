"""Where to split a box."""

import numpy as np

from hpcpoly.branching.box import Limit
from hpcpoly.branching.semidefinite.polyhedron import combined
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.relaxation import Relaxation
from hpcpoly.tuning import semidefinite_nodes as tuning


def split_of(frame: Frame, relaxation: Relaxation) -> tuple[Limit, Limit] | None:
    """At the variable whose products stray most from those of a point, weighted by the Lagrangian."""
    cuts, moments, free = relaxation.cuts, relaxation.moments, frame.free
    u = moments[0, 1:].clip(-1, 1)
    lower, upper, spacings = frame.lower[free], frame.upper[free], frame.quadratic.spacings[free]
    x = frame.centres[free] + frame.radii[free] * u
    weights = abs(frame.objective) + abs(combined(cuts.facts.rows, cuts.parts(cuts.multipliers)[1], frame.order))
    weights += 1e-3 * relaxation.penalty * frame.radii[np.append(0, free)] / frame.radii.max()
    variances = np.maximum(np.diag(moments)[1:] - u * u, 0)
    # An integer between two of its values counts as spread over both.
    shares = np.where(spacings == 1, x - np.floor(x), 0)
    variances = np.maximum(variances, shares * (1 - shares) / frame.radii[free] ** 2) + 1e-12
    covariances = moments[1:, 1:] - np.outer(u, u)
    if tuning.RULE == 0:
        scores = variances
    elif tuning.RULE == 1:
        scores = (weights[1:, 1:] * abs(covariances)).sum(axis=1) + 1e-3 * variances * weights[1:].sum(axis=1)
    elif tuning.RULE == 2:
        scores = variances**tuning.POW * np.linalg.norm(weights[1:], axis=1)
    elif tuning.RULE == 3:
        scores = variances**tuning.POW * np.diag(relaxation.slack)[1:]
    elif tuning.RULE == 4:
        scores = variances**tuning.POW * (covariances**2).sum(axis=1)
    elif tuning.RULE == 5:
        scores = variances**tuning.POW * (
            1e-9
            + np.bincount(abs(cuts.cliques).ravel(), np.repeat(cuts.parts(cuts.multipliers)[2], 7), frame.order + 1)[2:]
        )
    is_wide = upper - lower > np.where(
        spacings > 0, 0, np.maximum(2 * tuning.LEAST_RADIUS * abs(x), tuning.LEAST_WIDTH)
    )
    if not is_wide.any():
        return None
    k = int(np.argmax(np.where(is_wide, scores, -np.inf)))
    column, spacing = int(free[k]), float(spacings[k])
    point = float(frame.centres[column] + frame.radii[column] * np.clip(u[k], -tuning.SPLIT_REACH, tuning.SPLIT_REACH))
    if spacing:
        point = float(min(lower[k] + spacing * np.floor((point - lower[k]) / spacing), upper[k] - spacing))
    below, above = Limit(column, point), Limit(-column, point + spacing)
    return (below, above) if x[k] < point + spacing / 2 else (above, below)
