"""The problems that are measured: the built-in examples, and two whose relaxations are not exact."""

from typing import Any

import numpy as np

import hpcpoly as hp
from hpcpoly import examples
from hpcpoly.parallel.team import Team

# Just large enough for a block that is not batched, and so for the kernels that a large problem uses.
_TINY_BY_DEGREE = {4: 14, 6: 7, 8: 5, 10: 4}
_TINY_BY_NAME = {"4.3": 7, "4.9": 6, "4.10": 6, "sparse-sensors": 8, "rosenbrock": 30, "broyden": 7, "max-cut": 100}
# Just large enough for a block that the ranks share.
_TINY_SHARED_QUARTIC = 27


def max_cut(n: int, random: np.random.Generator) -> hp.Problem:
    edges, s = np.triu(random.random((n, n)) < 0.5, 1).astype(float), hp.variables("s", n, domain="spin")
    return hp.Problem((edges.sum() - s @ edges @ s) / 2, sense="max")


def choi_lam(n: int, random: np.random.Generator) -> hp.Problem:
    """Choi and Lam's quartic, which is no sum of squares, with more variables, rotated so that it is dense."""
    x = hp.variables("x", n)
    turned = np.linalg.qr(random.standard_normal((n, n)))[0][:4] @ x
    a, b, c, d = turned
    form = (a * b) ** 2 + (b * c) ** 2 + (c * a) ** 2 + d**4 - 4 * a * b * c * d
    return hp.Problem((form + (x @ x) * (x @ x - turned @ turned)).expand(), hp.sphere(x))


INEXACT = {"max-cut": max_cut, "choi-lam": choi_lam}


def build(source: dict[str, Any], team: Team | None = None) -> hp.Problem:
    if source["name"] in INEXACT:
        return INEXACT[source["name"]](source["n"], np.random.default_rng(source["instance"]))
    return examples.build(**source, team=team)


def assess(source: dict[str, Any], result: hp.Result) -> dict[str, float]:
    if "file" in source or source["name"] in INEXACT:
        return {}
    point = result.points[0] if result.points else None
    return examples.assess(source["name"], source["n"], source["instance"], point, result.value, result.bound)


def is_random(name: str) -> bool:
    return name in INEXACT or examples.find(name).random


def tiny_version(source: dict[str, Any], ranks: int = 1) -> dict[str, Any]:
    size = _TINY_BY_NAME.get(source["name"]) or _TINY_BY_DEGREE[source["degree"] or 4]
    if ranks > 1 and source["degree"] == 4:
        size = _TINY_SHARED_QUARTIC
    return source | {"n": min(size, source["n"])}
