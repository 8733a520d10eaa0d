"""Small problems that between them take every path of local search."""

import numpy as np
from scipy.spatial.transform import Rotation

import hpcpoly as hp
from hpcpoly import examples


def rotations(n, noise=0.1):
    """Rotation averaging on a ring with chords, and the true rotations. The first is the identity."""
    random, truth = np.random.default_rng(0), Rotation.random(n, random_state=2)
    truth = truth[0].inv() * truth
    poses, rows, upper = [np.eye(3), *hp.variables("R", (n - 1, 3, 3))], [], np.triu_indices(3)
    for r in poses[1:]:
        rows += [(r.T @ r)[upper] == np.eye(3)[upper], (r @ r.T)[upper] == np.eye(3)[upper]]
        for i in range(3):
            a, b, c = r[:, i], r[:, (i + 1) % 3], r[:, (i + 2) % 3]
            rows.append(np.roll(a, -1) * np.roll(b, -2) - np.roll(a, -2) * np.roll(b, -1) == c)
    misfit = 0
    for i, j in [(i, (i + 1) % n) for i in range(n)] + [(i, (i + 3) % n) for i in range(0, n, 2)]:
        seen = truth[i].inv() * truth[j] * Rotation.from_rotvec(noise * random.normal(size=3))
        misfit += ((poses[i] @ seen.as_matrix() - poses[j]) ** 2).sum()
    return hp.Problem(misfit, rows).written, truth[1:].as_matrix().ravel()


def varied():
    random = np.random.default_rng(0)
    x, b = hp.variables("x", 12, lower=-2, upper=2), hp.variables("b", 12, domain="binary")
    square = random.normal(size=(12, 12))
    yield hp.Problem(x @ square @ x, [x[1:] * x[:-1] <= 0.5, (x**3).sum() == 1]).written
    yield hp.Problem(b @ square @ x + x @ x, [b.sum() == 5, x @ b <= 1]).written
    yield hp.Problem(b @ square @ b).written
    yield rotations(4)[0]
    yield rotations(14)[0]
    yield examples.build("rosenbrock", n=30, perturbed=True).written
    for name, n in [("4.2", 14), ("4.11", 14), ("4.9", 8), ("4.1", 6), ("4.3", 70), ("4.2", 1)]:
        yield examples.build(name, n=n).written
