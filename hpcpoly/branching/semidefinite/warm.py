"""A relaxation's state as a few arrays, and its way into a smaller box."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.branching.facts import PRODUCT, ROW
from hpcpoly.branching.node import Warm
from hpcpoly.branching.semidefinite import cliques as odd
from hpcpoly.branching.semidefinite.cuts import Cuts
from hpcpoly.branching.semidefinite.quadratic import Frame
from hpcpoly.branching.semidefinite.relaxation import Relaxation
from hpcpoly.tuning import semidefinite_nodes as tuning


def saved(frame: Frame, relaxation: Relaxation) -> Warm:
    """In single precision, and so in units of the penalty."""
    cuts, penalty = relaxation.cuts, relaxation.penalty
    _, of_facts, of_cliques = cuts.parts(cuts.multipliers)
    kept = np.concatenate((np.ones(frame.order, dtype=bool), of_facts != 0, of_cliques != 0))
    triangle = np.tri(frame.order, dtype=bool)
    return {
        "box": np.array([frame.lower, frame.upper]),
        "penalty": np.array(penalty),
        "error": np.array(relaxation.error),
        "weights": relaxation.weights,
        "moments": relaxation.moments[triangle].astype(np.float32),
        "slack": (relaxation.slack[triangle] / penalty).astype(np.float32),
        "names": cuts.names[of_facts != 0],
        "cliques": cuts.cliques[of_cliques != 0],
        "multipliers": (cuts.multipliers[kept] / penalty).astype(np.float32),
    }


def cold(frame: Frame, bounds: Floats) -> Relaxation:
    order, objective = frame.order, frame.objective
    cuts = Cuts(frame, bounds, np.zeros((0, 4), np.int64), np.zeros((0, odd.WIDTH), np.int16), np.zeros(order))
    penalty = tuning.FIRST_PENALTY * float(np.linalg.norm(objective[1:])) / order or 1.0
    return Relaxation(objective, cuts, np.eye(order), np.zeros((order, order)), penalty, np.ones(order))


def restored(frame: Frame, bounds: Floats, warm: Warm) -> Relaxation:
    """The frame's box lies in the one that was saved."""
    old, penalty = Frame(frame.quadratic, *warm["box"]), float(warm["penalty"])
    # The old u is change·u.
    change = np.vstack((np.eye(1, frame.order), frame.to_x[old.free]))
    change[1:, 0] -= old.centres[old.free]
    change[1:] /= old.radii[old.free, None]
    slack = penalty * change.T @ _symmetric(warm["slack"], old.order) @ change
    staying = np.append(0, old.places[frame.free])
    moments = _narrowed(_symmetric(warm["moments"], old.order)[np.ix_(staying, staying)], change[staying])

    names, multipliers = warm["names"], penalty * warm["multipliers"].astype(float)
    diagonal, of_facts, of_cliques = np.split(multipliers, [old.order, old.order + len(names)])
    # A variable that is fixed at an end of its range takes the place of ±1 in its cliques.
    places = np.append(0, frame.places[old.free])
    cliques = odd.renamed(warm["cliques"], np.where(places > 0, places + 1, np.trunc(change[:, 0])).astype(np.int64))
    kinds, _, j, t = names.T
    is_inside = (kinds != PRODUCT) | ((frame.lower[j] <= t) & (t < frame.upper[j]))
    useful, alive = (kinds == ROW) | ((frame.places[j] > 0) & is_inside), cliques[:, 0] != 0
    multipliers = np.concatenate((diagonal[staying], of_facts[useful], of_cliques[alive]))
    cuts = Cuts(frame, bounds, names[useful], cliques[alive], multipliers)
    return Relaxation(frame.objective, cuts, moments, slack, penalty, warm["weights"][staying], float(warm["error"]))


def _narrowed(moments: Floats, change: Floats) -> Floats:
    """In the new u, with the mean and the spread of each variable whose range has shrunk brought inside it."""
    shrunk, mean = np.flatnonzero(np.diag(change) < 1), moments[0]
    if not len(shrunk):
        return moments
    ratios, covariances = np.diag(change)[shrunk], moments - np.outer(mean, mean)
    mean, scales = mean.copy(), np.ones(len(mean))
    mean[shrunk] = ((mean[shrunk] - change[shrunk, 0]) / ratios).clip(-1, 1)
    variances = np.maximum(np.diag(covariances)[shrunk], 1e-12)
    scales[shrunk] = np.minimum(1 / ratios, np.sqrt((1 - mean[shrunk] ** 2) / variances))
    return np.asarray(np.outer(mean, mean) + covariances * np.outer(scales, scales))


def _symmetric(triangle: Floats, order: int) -> Floats:
    matrix, places = np.empty((order, order)), np.tri(order, dtype=bool)
    matrix[places] = matrix.T[places] = triangle
    return matrix
