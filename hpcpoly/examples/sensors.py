"""Sensor network localisation in the plane. Sensor i is at (x_{2i−1}, x_{2i})."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcpoly.arrays import Floats, Ints
from hpcpoly.examples.catalogue import Instance
from hpcpoly.examples.formulas import unknowns
from hpcpoly.examples.streams import Stream
from hpcpoly.modelling import Problem, evaluate

NOISE = 0.01
_SENSORS_PER_ANCHOR = 8
# The radio range, in units of the anchors' spacing.
_RANGE = 0.8


@dataclass(frozen=True)
class Network:
    """Sensors, anchors and the edges whose lengths are measured.

    An edge joins a sensor to a node. The nodes are the sensors, then the anchors.
    """

    sensors: Floats
    anchors: Floats
    edges: Ints


def dense_network(instance: Instance) -> Network:
    n, random = instance.n, Stream(instance, "edges").generator()
    anchors = 0.45 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    between = np.argwhere(np.triu(random.random((n, n)) < 0.6, 1))
    anchored = np.argwhere(random.random((n, 4)) < 0.3) + np.array([0, n])
    return Network(_positions(instance), anchors, np.concatenate((between, anchored)))


def sparse_network(instance: Instance) -> Network:
    """Built by trilateration, so the distances determine every sensor.

    A sensor is located once three located nodes are in range. It keeps up to four: anchors first, then the nearest.
    """
    from scipy.spatial import KDTree

    n, sensors = instance.n, _positions(instance)
    across = max(2, round(math.sqrt(n / _SENSORS_PER_ANCHOR)))
    cells = np.indices((across, across)).reshape(2, -1).T
    anchors = (cells + Stream(instance, "anchors").generator().uniform(0.25, 0.75, cells.shape)) / across - 0.5
    nodes = np.concatenate((sensors, anchors))
    tree, located, reach = KDTree(nodes), np.arange(len(nodes)) >= n, _RANGE / across
    edges = []
    while len(waiting := np.flatnonzero(~located)):
        found = []
        for sensor, near in zip(waiting, tree.query_ball_point(nodes[waiting], reach, return_sorted=True), strict=True):
            known = np.array(near)[located[near]]
            if len(known) >= 3:
                order = np.lexsort((((nodes[known] - nodes[sensor]) ** 2).sum(axis=1), known < n))
                edges += [(sensor, node) for node in known[order[:4]]]
                found.append(sensor)
        located[found] = True
        if not found:
            reach *= 1.1
    return Network(sensors, anchors, np.array(edges))


def localisation(instance: Instance, network: Network) -> Problem:
    """Σ (‖uᵢ − uⱼ‖² − dᵢⱼ²)² over the edges."""
    x = unknowns(2 * instance.n)
    i, j = network.edges.T
    truth = np.concatenate((network.sensors, network.anchors))
    squared_distances = ((truth[i] - truth[j]) ** 2).sum(axis=1)
    if instance.perturbed:
        squared_distances *= (1 + NOISE * Stream(instance, "noise").generator().standard_normal(len(i))) ** 2
    nodes = np.concatenate((x.reshape(-1, 2), network.anchors))
    residuals = ((nodes[i] - nodes[j]) ** 2).sum(axis=1) - squared_distances
    # A sensor with no edge is still part of the problem.
    return Problem((residuals**2).sum() + (0 * x).sum())


def rmsd(instance: Instance, point: Mapping[str, float]) -> float:
    """The root of the mean squared distance from each sensor to its true place."""
    found = np.reshape(evaluate(unknowns(2 * instance.n), point), (-1, 2))
    return math.sqrt(((found - _positions(instance)) ** 2).sum() / instance.n)


def _positions(instance: Instance) -> Floats:
    return Stream(instance, "positions").generator().uniform(-0.5, 0.5, (instance.n, 2))


BUILDERS = {
    "sensors": lambda instance: localisation(instance, dense_network(instance)),
    "sparse-sensors": lambda instance: localisation(instance, sparse_network(instance)),
}
