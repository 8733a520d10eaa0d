"""The box at the root."""

import copy
import math

import numpy as np

from hpcpoly.checker.derivation import Derivation
from hpcpoly.checker.polynomials import round_down, round_up
from hpcpoly.checker.reading import BINARY, SPIN, Arrays, Presolve, Problem
from hpcpoly.checker.tree.boxes import restrict
from hpcpoly.checker.tree.state import Box, Vector


def declared_box(problem: Problem, kinds: Vector, kept: int) -> Box:
    box = Box([1.0] + [-math.inf] * (kept - 1), [1.0] + [math.inf] * (kept - 1))
    domains = problem.domains
    lower = np.maximum(problem.lower, np.select([domains == BINARY, domains == SPIN], [0, -1], -np.inf))
    upper = np.minimum(problem.upper, np.where((domains == BINARY) | (domains == SPIN), 1, np.inf))
    for x, (least, most) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True), 1):
        restrict(kinds, box, -x, least)
        restrict(kinds, box, x, most)
    return Box(*([float(end) for end in ends] for ends in box))


def root_box(problem: Problem, certificate: Arrays, cutoff: float, kinds: Vector, declared: Box) -> Box:
    box, steps = copy.deepcopy(declared), Presolve(certificate, "tree/derivation/", problem.variables)
    if len(steps.eliminations) or len(steps.bound_steps):
        if cutoff < math.inf:
            (problem := problem.copy()).add_cutoff(cutoff)
        derived = Derivation(problem).derived_box(steps)
        for x, (lower, upper) in enumerate(derived[1:], 1):
            restrict(kinds, box, -x, round_down(lower))
            restrict(kinds, box, x, round_up(upper))
    return box
