"""Sparse problems whose first-order relaxation leaves a gap. As a script, it solves one on the ranks that run it."""

import json
import sys

import numpy as np

import hpcpoly as hp


def flows(nodes=5, seed=3, demand=1.0):
    """Lossy flows with limits on a ring with a chord. The variables are shuffled, and some pairs conjugated."""
    random = np.random.default_rng(seed)
    x = hp.variables("x", 2 * nodes)[random.permutation(2 * nodes)]
    e, f = x[:nodes], x[nodes:] * random.choice([-1, 1], nodes)
    p, q = hp.variables("p", nodes, lower=0, upper=1.6), hp.variables("q", nodes, lower=-0.4, upper=0.4)
    active, reactive, rows = list(p - demand * random.uniform(0.3, 1.2, nodes)), list(q - 0.1), []
    for i, j in [*((k, (k + 1) % nodes) for k in range(nodes)), (0, 2)]:
        g, b, limit = random.uniform(0.5, 2), random.uniform(4, 12), random.uniform(0.3, 0.7)
        for own, other in ((i, j), (j, i)):
            drop = e[own] ** 2 + f[own] ** 2 - e[own] * e[other] - f[own] * f[other]
            lead = f[own] * e[other] - e[own] * f[other]
            sent = g * drop + b * lead, b * drop - g * lead
            active[own], reactive[own] = active[own] - sent[0], reactive[own] - sent[1]
            rows.append(sent[0] ** 2 + sent[1] ** 2 <= limit**2)
    rows += [balance == 0 for balance in (*active, *reactive)]
    rows += [e**2 + f**2 >= 0.81, e**2 + f**2 <= 1.21, f[0] == 0, e[0] >= 0]
    return hp.Problem(random.uniform(-1, 3, nodes) @ p + 0.2 * p[0] ** 2, rows)


def products(n=14, seed=0, sense="max"):
    """A real chain with norm constraints on quadratics, and no symmetry."""
    random = np.random.default_rng(seed)
    x = hp.variables("x", n, lower=-1, upper=1)
    a, b, c = x[:-2], x[1:-1], x[2:]
    gain = random.normal(size=n - 1) @ (x[:-1] * x[1:]) + random.normal(size=n) @ x
    return hp.Problem(gain, [(a * b - c) ** 2 + (b * c + a * a - 0.5) ** 2 <= 1], sense)


def triangles(count=10):
    """Frustrated triangles in a box, linked by tips. Each is at least −1, and at first order −1.5."""
    x = hp.variables("x", 3 * count, lower=-1, upper=1)
    a, b, c = x[::3], x[1::3], x[2::3]
    return hp.Problem((a * b + b * c + c * a).sum() - (c[:-1] * a[1:]).sum())


if __name__ == "__main__":
    from mpi4py import MPI

    result = hp.solve(flows(seed=int(sys.argv[1])), comm=MPI.COMM_WORLD, quiet=True, **json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result.to_dict()))
