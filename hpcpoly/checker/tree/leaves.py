"""The ordinary certificates within a tree."""

import math
from collections import defaultdict
from collections.abc import Callable
from contextvars import copy_context
from typing import Any

import numpy as np

from hpcpoly.checker.limits import require
from hpcpoly.checker.reading import Arrays, Problem, has_tree

# What an ordinary certificate shows: a bound, or inf for infeasibility. It raises Rejected if that is not valid.
Prover = Callable[[Problem, Arrays], float]
_PREFIX = "tree/leaves/"


class Leaves:
    def __init__(self, problem: Problem, certificate: Arrays, prove: Prover) -> None:
        self._problem, self._certificate, self._prove = problem, certificate, prove
        self._shown: dict[int, tuple[bytes, float]] = {}
        self._flat: dict[str, dict[str, Any]] = defaultdict(dict)
        for key in certificate:
            if str(key).startswith(_PREFIX):
                name, _, rest = key.removeprefix(_PREFIX).partition("/")
                self._flat[name][rest] = certificate[key]

    def bound(self, k: int, lower: np.ndarray, upper: np.ndarray) -> float:
        """What certificate k shows with these declared bounds. Each is checked once, so that work stays bounded."""
        bounds = (np.concatenate((lower, upper)) + 0.0).tobytes()
        if k not in self._shown:
            require(f"{_PREFIX}{k}/claim" in self._certificate, f"{_PREFIX}{k} is missing")
            leaf = self._flat.get(str(k)) or self._certificate[f"{_PREFIX}{k}"]
            require(not has_tree(leaf), f"{_PREFIX}{k} is itself a tree")
            require((lower < math.inf).all() and (upper > -math.inf).all(), "a bound is infinite on the wrong side")
            problem = self._problem.copy()
            problem.lower, problem.upper = lower, upper
            # It opens an account of work of its own.
            self._shown[k] = bounds, copy_context().run(self._prove, problem, leaf)
        require(self._shown[k][0] == bounds, f"{_PREFIX}{k} is used for two different boxes")
        return self._shown[k][1]
