"""Sparse SDPs with a known optimum. Run as a program on real ranks, it solves some and checks the share-out."""

from itertools import islice

import numpy as np

from hpcpoly.arrays import offsets_of
from hpcpoly.parallel.team import Team, team_for
from hpcpoly.sdp.cone import Cone
from hpcpoly.sdp.from_data import listed_sdp
from hpcpoly.sdp.interior_point import central_start, interior_point
from hpcpoly.sdp.iterate import Monitor
from hpcpoly.sdp.subdomain import Subdomain


def planted(sizes, free, team=None, seed=0, rows_per_block=6, lone=0):
    """The SDP and its value. A block feeds the rows near its own and row 0, and each free number comes twice.

    The first `lone` of those feed a single row.
    """
    random, count = np.random.default_rng(seed), rows_per_block * len(sizes) + 1
    y, b, terms = random.normal(size=count), np.zeros(count), []

    def near(place, number):
        return np.append(0, 1 + np.unique(np.clip(place + random.integers(-8, 9, number), 0, count - 2)))

    for index in range(0, 2 * free, 2):
        rows = near(random.integers(count), 4)[-1 if index < 2 * lone else 0 :]
        column = random.normal(size=len(rows))
        b[rows] += column * random.normal()
        for twin in (0, 1):
            values = (1 + twin) * np.append(column, column @ y[rows])
            terms.append(np.broadcast_arrays(index + twin, index + twin, np.append(rows, -1), values))
    for block, (size, first) in enumerate(zip(sizes, 2 * free + offsets_of(sizes), strict=False)):
        basis, spectrum = np.linalg.qr(random.normal(size=(size, size)))[0], random.normal(size=size)
        x, cost = ((basis * np.maximum(sign * spectrum, 0)) @ basis.T for sign in (1, -1))
        for row in near(block * rows_per_block, 2 * rows_per_block):
            lower = np.tril(random.normal(size=(size, size)) * (random.random((size, size)) < 3 / size))
            matrix = lower + np.tril(lower, -1).T
            b[row], cost = b[row] + np.sum(matrix * x), cost + y[row] * matrix
            i, j = np.nonzero(lower)
            terms.append(np.broadcast_arrays(first + i, first + j, row, lower[i, j]))
        i, j = np.tril_indices(size)
        terms.append(np.broadcast_arrays(first + i, first + j, -1, cost[i, j]))
    cone = Cone(team or Team(), 2 * free, np.array(sizes), True)
    raw = listed_sdp(cone, *map(np.concatenate, zip(*terms, strict=True)), b)
    return raw, float(b @ y)


def check_solved(raw, value, most=30):
    """Returns the number of steps."""
    sdp = raw.scaled(np.ones(len(raw.mapped)))
    iterate, unit = central_start(sdp), sdp.b_unit * sdp.cost_unit
    for steps, residuals in enumerate(islice(interior_point(sdp, iterate, Monitor()), most), 1):
        values = np.array([sdp.objective(iterate.x), sdp.team.dot(sdp.b, iterate.y)]) * unit
        if max(*abs(values / value - 1), residuals.primal_norm, residuals.dual_norm) < 1e-8:
            assert sdp.cone.smallest_eigenvalues(iterate.x).min() > -1e-15
            return steps
    raise AssertionError(f"{values} is not {value}")


if __name__ == "__main__":
    from mpi4py import MPI

    ranks = team_for(MPI.COMM_WORLD)
    for orders, frees, is_shared in (([12, 1, 9] * 40, 110, True), ([4, 3], 1, False)):
        problem, optimum = planted(orders, frees, ranks, lone=frees // 2)
        entries = ranks.gather(len(Subdomain(problem.scaled(np.ones(len(problem.mapped)))).cost))
        assert (min(entries) > 0.7 * max(entries)) == is_shared, entries
        assert abs(check_solved(problem, optimum) - check_solved(*planted(orders, frees, lone=frees // 2))) <= 2
        problem.close()
