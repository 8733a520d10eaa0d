"""SOS programs with known answers. As a script, it is what real ranks run: `known.py FOLDER`."""

import sys
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
from squares import random_programs

import hpcpoly as hp

x, y, z = hp.variables("x y z")
t = hp.unknowns("t")
VAN_DER_POL = hp.array([-y, x + (x**2 - 1) * y])


def chebyshev(on=(x**2 <= 1,)):
    p = x**10 + hp.unknown_polynomial("p", [x], 9)
    return {"constraints": [hp.nonnegative(t - p, on=on), hp.nonnegative(t + p, on=on)], "minimize": t}


def largest_level():
    v, multiplier = 1.5 * x**2 - x * y + y**2, hp.unknown_polynomial("m", [x, y], 2)
    claim = hp.nonnegative((x**2 + y**2) * (v - t) + multiplier * (v.gradient([x, y]) @ VAN_DER_POL))
    return {"constraints": [claim], "maximize": t}


def lorenz(degree):
    field = hp.array([10 * (y - x), 28 * x - y - x * z, x * y - Fraction(8, 3) * z])
    v = hp.unknown_polynomial("V", [x, y, z], degree)
    return {"constraints": [hp.nonnegative(t - y**2 / 72 - v.gradient([x, y, z]) @ field)], "minimize": t}


def limit_cycle():
    """No Lyapunov function can hold on a disc that holds the cycle."""
    v = hp.unknown_polynomial("V", [x, y], 2, min_degree=2)
    falls = hp.nonnegative(-v.gradient([x, y]) @ VAN_DER_POL - x**2 - y**2, on=[x**2 + y**2 <= 16])
    return {"constraints": [hp.nonnegative(v - x**2 - y**2), falls]}


def singular_value_below(level):
    """The structured singular value of this matrix is 0.8723, though its usual upper bound is 1."""
    alpha, beta = 3 + 3**0.5, 3**0.5 - 1
    a, b, d, f = (2 / alpha) ** 0.5, alpha**-0.5, -((beta / alpha) ** 0.5), (1 + 1j) * (alpha * beta) ** -0.5
    left, right = [[a, 0], [b, b], [b, 1j * b], [d, f]], [[0, a], [b, -b], [b, -1j * b], [-1j * f, -d]]
    u, gains = hp.variables("u", 8), []
    for row, unit in zip(np.array(left) @ np.array(right).conj().T, np.eye(4), strict=True):
        h = np.outer(row.conj(), row) - level**2 * np.diag(unit)
        gains.append(u @ np.block([[h.real, -h.imag], [h.imag, h.real]]) @ u)
    q, r = hp.array([hp.unknown_polynomial(f"q{k}", u, 2, min_degree=2) for k in range(4)]), hp.unknowns("r", 6)
    products = hp.array([one * other for one, other in combinations(gains, 2)])
    return [r >= 0, hp.nonnegative(q), hp.nonnegative(-q @ hp.array(gains) - r @ products - (u**4).sum())]


def rayleigh(n=14, level=t):
    """Too large for the interior-point method. On the unit sphere the least value is the matrix's least eigenvalue."""
    matrix, u = np.random.default_rng(0).normal(size=(n, n)), hp.variables("u", n)
    return hp.nonnegative((1 + u.sum() + n * (u @ u)) * (u @ matrix @ u - level * (u @ u))), np.linalg.eigvalsh(
        matrix + matrix.T
    )[0] / 2


if __name__ == "__main__":
    from mpi4py import MPI

    folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
    for seed in (1, 2, 3, 4, 5, 7, 9):
        random_programs.check(seed, folder, comm)
    hp.sos_program(**lorenz(4), comm=comm, output=folder / "lorenz.h5")
    hp.sos_program([hp.nonnegative((x - y) ** 4 + (x - 1) ** 2 - t)], maximize=t, comm=comm, output=folder / "face.h5")
    hp.sos_program([rayleigh(level=-3)[0]], comm=comm, output=folder / "refuted.h5")
    hp.sos_program([rayleigh()[0]], maximize=t, comm=comm, checkpoint=folder / "paused.h5", max_iterations=30)
