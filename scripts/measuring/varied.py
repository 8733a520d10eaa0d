"""Seeded problems of varied kinds, on which the choice of structure and order matters."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hpcpoly as hp
from hpcpoly import examples
from hpcpoly.polynomial.written import BINARY, INTEGER, REAL, SPIN
from measuring.instances import max_cut

_DOMAINS = {REAL: "real", BINARY: "binary", SPIN: "spin", INTEGER: "integer"}


def spectral_norm(shape: tuple[int, ...], seed: int = 0) -> hp.Problem:
    """A Gaussian tensor's multilinear form, with a unit vector on each axis."""
    vectors = [hp.variables(f"u{axis}", size) for axis, size in enumerate(shape)]
    form = hp.Polynomial.from_tensor(np.random.default_rng(seed).standard_normal(shape), *vectors)
    return hp.Problem(form, list(map(hp.sphere, vectors)), "max")


def symmetric_tensor(n: int, degree: int, seed: int = 0) -> hp.Problem:
    """The largest Z-eigenvalue of a symmetric tensor of rank n, with weights of both signs."""
    random, x = np.random.default_rng(seed), hp.variables("x", n)
    factors = random.standard_normal((n, n)) / np.sqrt(n)
    return hp.Problem((random.standard_normal(n) @ (factors @ x) ** degree).expand(), hp.sphere(x), "max")


def _ring_with_chords(n: int, chords: int, random: np.random.Generator) -> np.ndarray:
    """Edges as rows. A chord skips one or two nodes, so the graph's cliques stay small."""
    starts = random.choice(n, chords, replace=False)
    ends = np.append(np.arange(1, n + 1), starts + random.integers(2, 4, chords)) % n
    return np.unique(np.sort(np.column_stack((np.append(np.arange(n), starts), ends)), axis=1), axis=0)


def power_flow(buses: int, rated: bool, seed: int = 0) -> hp.Problem:
    """AC optimal power flow in the voltages e + jf, per unit. A rating bounds a line's apparent power: a quartic."""
    random = np.random.default_rng(seed)
    lines = _ring_with_chords(buses, buses // 4, random)
    admittance = 1 / (random.uniform(0.01, 0.04, len(lines)) + 1j * random.uniform(0.06, 0.15, len(lines)))
    here, there = np.vstack((lines, lines[:, ::-1])).T
    g, b = np.tile(admittance.real, 2), np.tile(admittance.imag, 2)
    generating = np.arange(buses) % 3 == 0
    demand = np.where(generating, 0, random.uniform(0.3, 0.7, buses))

    # Bus 0 is the reference for the angles.
    e, f = hp.variables("e", buses), np.concatenate(([0], hp.variables("f", buses - 1)))
    square = e**2 + f**2
    real, imaginary = square[here] - e[here] * e[there] - f[here] * f[there], e[here] * f[there] - f[here] * e[there]
    active, reactive = g * real + b * imaginary, g * imaginary - b * real
    incidence = (np.arange(buses)[:, None] == here).astype(float)
    p, q = incidence @ active + demand, incidence @ reactive + 0.3 * demand
    constraints = [
        e[0] >= 0,
        hp.between(0.9**2, square, 1.1**2),
        p[~generating] == 0,
        q[~generating] == 0,
        hp.between(0, p[generating], 2),
        hp.between(-1, q[generating], 1),
    ]
    if rated:
        constraints.append(active[: len(lines)] ** 2 + reactive[: len(lines)] ** 2 <= 0.8**2)
    return hp.Problem(random.uniform(1, 3, generating.sum()) @ p[generating], constraints)


def rotation_averaging(poses: int, seed: int = 0) -> hp.Problem:
    """Rotations, the first of them the identity, that best match noisy relative ones."""
    random = np.random.default_rng(seed)
    truth = Rotation.from_quat(random.standard_normal((poses, 4)))
    first, second = _ring_with_chords(poses, poses // 2, random).T
    noise = Rotation.from_rotvec(random.normal(0, 0.1, (len(first), 3)))
    measured = (truth[first].inv() * truth[second] * noise).as_matrix()
    unknown = hp.variables("R", (poses - 1, 3, 3))
    matrices = np.concatenate((np.eye(3)[None], unknown))
    rows, columns = np.triu_indices(3)
    gram = (unknown.transpose(0, 2, 1) @ unknown)[:, rows, columns]
    a, b, c = unknown.transpose(2, 0, 1)
    right_handed = a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]] == c
    misfit = ((matrices[first] @ measured - matrices[second]) ** 2).sum()
    return hp.Problem(misfit, [gram == np.eye(3)[rows, columns], right_handed])


def decay_fit(samples: int, seed: int = 0) -> hp.Problem:
    random, times = np.random.default_rng(seed), np.arange(samples)
    data = random.uniform(1, 3) * random.uniform(0.6, 0.85) ** times + random.normal(0.5, 0.03, samples)
    (a, b), r = hp.variables("a b", lower=0, upper=4), hp.variables("r", lower=0, upper=1)
    return hp.Problem(((a * r**times + b - data) ** 2).sum())


def polynomial_fit(degree: int, seed: int = 0) -> hp.Problem:
    """Convex least squares in the monomial basis on [10, 20], where that basis is ill-conditioned."""
    times = np.linspace(10, 20, 30)
    data = np.sin(times / 3) + np.random.default_rng(seed).normal(0, 0.1, len(times))
    return hp.Problem(((times[:, None] ** np.arange(degree + 1) @ hp.variables("c", degree + 1) - data) ** 2).sum())


def rank_one_fit(n: int, seed: int = 0) -> hp.Problem:
    """Regularised completion of a noisy rank-one matrix from about half of its entries."""
    random, (u, v) = np.random.default_rng(seed), hp.variables("u v", n)
    data = np.outer(*random.standard_normal((2, n))) + random.normal(0, 0.1, (n, n))
    rows, columns = np.nonzero(random.random((n, n)) < 0.5)
    return hp.Problem(((u[rows] * v[columns] - data[rows, columns]) ** 2).sum() + 0.1 * (u @ u + v @ v))


def triangulation(views: int, seed: int = 0) -> hp.Problem:
    """The image points nearest to noisy ones that meet the epipolar constraint of every pair of cameras."""
    random = np.random.default_rng(seed)
    centres, point = random.uniform(-2, 2, (views, 3)), np.array([0.3, -0.2, 5.0])
    turns = Rotation.from_rotvec(random.normal(0, 0.2, (views, 3))).as_matrix()
    local = np.einsum("kij,kj->ki", turns, point - centres)
    seen, images = local[:, :2] / local[:, 2:] + random.normal(0, 0.05, (views, 2)), hp.variables("m", (views, 2))
    rays = [turn.T @ np.append(image, 1) for turn, image in zip(turns, images, strict=True)]
    pairs = combinations(range(views), 2)
    coplanar = [rays[i] @ np.cross(np.eye(3), centres[i] - centres[j]) @ rays[j] == 0 for i, j in pairs]
    return hp.Problem(((images - seen) ** 2).sum(), coplanar)


def spin_glass(side: int, seed: int = 0) -> hp.Problem:
    """An Ising model on a square grid, with Gaussian couplings and no field."""
    random, s = np.random.default_rng(seed), hp.variables("s", (side, side), domain="spin")
    bonds = np.concatenate(((s[1:] * s[:-1]).ravel(), (s[:, 1:] * s[:, :-1]).ravel()))
    return hp.Problem(random.standard_normal(bonds.size) @ bonds)


def pseudo_boolean(n: int, degree: int, seed: int = 0) -> hp.Problem:
    """3n random products of `degree` bits, and a linear part."""
    random, x = np.random.default_rng(seed), hp.variables("x", n, domain="binary")
    factors = np.argsort(random.random((3 * n, n)))[:, :degree]
    return hp.Problem(random.standard_normal(3 * n) @ x[factors].prod(axis=1) + random.normal(0, 0.3, n) @ x)


def quadratic_knapsack(n: int, seed: int = 0) -> hp.Problem:
    random, x = np.random.default_rng(seed), hp.variables("x", n, domain="binary")
    profits, weights = np.triu(random.integers(1, 20, (n, n)) * (random.random((n, n)) < 0.5)), random.integers(1, 9, n)
    return hp.Problem(x @ profits @ x, weights @ x <= weights.sum() // 2, "max")


def quadratic_assignment(n: int, seed: int = 0) -> hp.Problem:
    random, x = np.random.default_rng(seed), hp.variables("x", (n, n), domain="binary")
    flows, distances = random.integers(0, 10, (2, n, n)) * (1 - np.eye(n))
    return hp.Problem(x.ravel() @ np.kron(flows, distances) @ x.ravel(), [x.sum(axis=0) == 1, x.sum(axis=1) == 1])


def box_qp(n: int, seed: int = 0) -> hp.Problem:
    random, x = np.random.default_rng(seed), hp.variables("x", n, lower=0, upper=1)
    return hp.Problem(x @ random.integers(-50, 51, (n, n)) @ x + random.integers(-100, 101, n) @ x)


def disc_chain(n: int, seed: int = 0) -> hp.Problem:
    """A quartic in neighbouring variables, each pair of them in the unit disc."""
    x, c = hp.variables("x", n), np.random.default_rng(seed).standard_normal((4, n - 1))
    a, b = x[:-1], x[1:]
    return hp.Problem(c[0] @ a + c[1] @ (a * b) + c[2] @ (a**2 * b) + c[3] @ (a * b**3), a**2 + b**2 <= 1)


def _max_cut(n: int, seed: int = 0) -> hp.Problem:
    return max_cut(n, np.random.default_rng(seed))


def _example(name: str, n: int, seed: int = 0, **options: Any) -> hp.Problem:
    """An example with nothing random in it is the same for every seed."""
    random = examples.find(name).random or options.get("perturbed", False)
    return examples.build(name, n, instance=seed if random else 0, **options)


PROBLEMS: dict[str, Callable[..., hp.Problem]] = {
    "trilinear-8": partial(spectral_norm, (8, 8, 8)),
    "trilinear-15": partial(spectral_norm, (15, 15, 15)),
    "four-way-tensor": partial(spectral_norm, (5, 5, 5, 5)),
    "symmetric-tensor": partial(symmetric_tensor, 30, 4),
    "power-flow": partial(power_flow, 12, False),
    "rated-power-flow": partial(power_flow, 5, True),
    "rotations-8": partial(rotation_averaging, 8),
    "rotations-20": partial(rotation_averaging, 20),
    "decay-fit": partial(decay_fit, 8),
    "polynomial-fit": partial(polynomial_fit, 4),
    "rank-one-fit": partial(rank_one_fit, 7),
    "triangulation": partial(triangulation, 12),
    "max-cut": partial(_max_cut, 26),
    "spin-glass": partial(spin_glass, 10),
    "cubic-binary": partial(pseudo_boolean, 26, 3),
    "knapsack": partial(quadratic_knapsack, 10),
    "assignment": partial(quadratic_assignment, 4),
    "box-qp": partial(box_qp, 25),
    "disc-chain": partial(disc_chain, 40),
    "random": partial(_example, "random", 36),
    "random-ball": partial(_example, "random-ball", 30),
    "rosenbrock": partial(_example, "rosenbrock", 30, perturbed=True),
    "broyden": partial(_example, "broyden", 10, perturbed=True),
    "sparse-sensors": partial(_example, "sparse-sensors", 12, perturbed=True),
    "stability": partial(_example, "stability", 20),
    "sextic-chain": partial(_example, "sextic-chain", 14),
    "two-balls": partial(_example, "two-balls", 16),
}


def disguised(problem: hp.Problem, seed: int = 0, shift: float = 0.5) -> hp.Problem:
    """The same problem in variables that are permuted, flipped at random and, if real, moved by up to `shift`.

    A shift hides sign symmetry, forms and sparsity of terms, so it can make a problem much harder.
    """
    random, written, count = np.random.default_rng(seed), problem.written, len(problem.variables)
    signs = random.choice([-1.0, 1.0], count)
    # Eighths, so that the substitution is exact. A flipped bit is 1 − x.
    offsets = np.where(written.domains == REAL, np.round(8 * random.uniform(-shift, shift, count)) / 8, 0)
    offsets[(written.domains == BINARY) & (signs < 0)] = 1
    lower, upper = np.sort(signs * (np.array([written.lower, written.upper]) - offsets), axis=0)
    images = {}
    for place, k in enumerate(random.permutation(count)):
        new = hp.variables(f"disguised{place}", lower=lower[k], upper=upper[k], domain=_DOMAINS[written.domains[k]])
        images[written.names[k]] = signs[k] * new + offsets[k] if offsets[k] else signs[k] * new

    def substituted(polynomial: hp.Polynomial) -> hp.Polynomial:
        return polynomial.subs({name: images[name] for name in map(str, polynomial.variables)})

    rows = [(substituted(row.body), row.equality) for row in problem.constraints]
    constraints = [body == 0 if equality else body >= 0 for body, equality in rows]
    return hp.Problem(substituted(problem.objective), constraints, problem.sense)
