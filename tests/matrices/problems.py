"""Problems with matrix inequalities, with independent truth. On real ranks it is a program: `problems.py FOLDER`."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse
from support import conic_minimum

import hpcpoly as hp

BILINEAR_LEAST = -0.24666892
BILINEAR_TEXT = """
let a = t + 10 - 9*u + 1.8*v
let b = t - 4.5 - 1.2*v + 5.5*u*v
let c = t + u
let d = 0.5 - 0.5*u + 0.1*v
let f = 2 + 0.4*v - 2*u*v
let g = 3*u + v - 3*u*v
minimize t + u^2
subject to
  psd [a, d, f; d, b, g; f, g, c]
bounds
  -0.5 <= u <= 2
  -3 <= v <= 7
"""


def bilinear():
    t, u, v = hp.variables("t"), hp.variables("u", lower=-0.5, upper=2), hp.variables("v", lower=-3, upper=7)
    a, b, c = t + 10 - 9 * u + 1.8 * v, t - 4.5 - 1.2 * v + 5.5 * u * v, t + u
    d, f, g = 0.5 - 0.5 * u + 0.1 * v, 2 + 0.4 * v - 2 * u * v, 3 * u + v - 3 * u * v
    return hp.Problem(t + u**2, [hp.psd([[a, d, f], [d, b, g], [f, g, c]])])


def symmetric(random, *shape):
    """A stack of square matrices."""
    matrices = random.normal(size=(*shape, shape[-1]))
    return (matrices + matrices.mT) / 2


def combined(matrices, factors):
    """The first matrix, plus multiples of the others."""
    return matrices[0] + sum(factor * matrix for factor, matrix in zip(factors, matrices[1:], strict=True))


def linear(seed, orders, count, equalities=0):
    """In free variables, with an interior on both sides. Returns it with Clarabel's value."""
    random, x = np.random.default_rng([seed, count]), hp.variables("x", count)
    stacks, cost = [symmetric(random, count + 1, order) for order in orders], np.zeros(count)
    for stack, order in zip(stacks, orders, strict=True):
        stack[0], root = np.eye(order), random.normal(size=(order, order))
        cost += (stack[1:] * (root @ root.T)).sum(axis=(1, 2))
    rows = random.normal(size=(equalities, count))
    constraints = [hp.psd(combined(stack, x)) for stack in stacks] + [row @ x == 0 for row in rows]
    columns = [np.hstack((np.zeros((equalities, 1)), rows))]
    for stack, order in zip(stacks, orders, strict=True):
        i, j = np.tril_indices(order)
        columns.append((stack[:, i, j] * np.where(i == j, 1, 2**0.5)).T)
    whole = np.vstack(columns)
    least = conic_minimum(cost, sparse.csc_matrix(whole[:, 1:]), whole[:, 0], equalities, orders)
    return hp.Problem(cost @ x, constraints), least


def planar(seed, order=3):
    """Quadratic throughout, on a square. Returns it with the least value on a fine grid."""
    random = np.random.default_rng([seed, order])
    stack, weights = symmetric(random, 6, order), random.normal(size=5)
    stack[0] = np.eye(order) / 2

    def terms(x, y):
        return [x, y, x * x, x * y, y * y]

    grid = np.array(terms(*np.meshgrid(*[np.linspace(-1, 1, 121)] * 2))).reshape(5, -1)
    is_feasible = np.linalg.eigvalsh(stack[0] + np.einsum("kp,kij->pij", grid, stack[1:]))[:, 0] >= 0
    own = terms(*hp.variables("x y", lower=-1, upper=1))
    return hp.Problem(weights @ hp.array(own), [hp.psd(combined(stack, own))]), (weights @ grid)[is_feasible].min()


def switched(seed, count=6):
    """The least largest eigenvalue over binary choices, by enumeration."""
    stack = symmetric(np.random.default_rng([seed, count]), count + 1, 4)
    least = min(np.linalg.eigvalsh(combined(stack, choice))[-1] for choice in product((0, 1), repeat=count))
    t, b = hp.variables("t"), hp.variables("b", count, domain="binary")
    return hp.Problem(t, [hp.psd(t * np.eye(4) - combined(stack, b))]), least


def sensors(seed, count=8, level=1.0):
    """The cheapest choice whose information matrix reaches a level, by enumeration. None if no choice does."""
    random, b = np.random.default_rng([seed, count]), hp.variables("b", count, domain="binary")
    directions, prices = random.normal(size=(count, 3)), random.uniform(1, 2, count)
    stack = np.array([-level * np.eye(3), *(np.outer(row, row) for row in directions)])
    choices = np.array(list(product((0, 1), repeat=count)))
    enough = np.linalg.eigvalsh(stack[0] + np.einsum("pk,kij->pij", choices, stack[1:]))[:, 0] >= 0
    return hp.Problem(prices @ b, [hp.psd(combined(stack, b))]), min((choices @ prices)[enough], default=None)


def stepped(seed, count=5):
    """The least largest eigenvalue over integers with seven values each, by enumeration."""
    stack = symmetric(np.random.default_rng([seed, count]), count + 1, 3)
    stack[0] *= 4
    stack -= np.trace(stack, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    choices = np.array(list(product(range(-3, 4), repeat=count)))
    least = np.linalg.eigvalsh(stack[0] + np.einsum("pk,kij->pij", choices, stack[1:]))[:, -1].min()
    t, n = hp.variables("t"), hp.variables("n", count, lower=-3, upper=3, domain="integer")
    return hp.Problem(t, [hp.psd(t * np.eye(3) - combined(stack, n))]), least


def truss(modulus, load):
    """The least compliance of four bars with the volume 1. Statics fix their forces, which gives a closed form."""
    directions = np.array([[1, 0, 0, 0], [0.6, -0.8, 0, 0], [-1, 0, 1, 0], [0, 0, 0.8, -0.6]])
    lengths, forces = np.array([3, 5, 3, 10]), np.array([[0], [-load], [0], [-load]])
    t, areas = hp.variables("t"), hp.variables("a", 4, lower=0)
    stiffness = directions.T @ ((modulus * areas / lengths)[:, None] * directions)
    constraints = [hp.psd(np.block([[t * np.eye(1), forces.T], [forces, stiffness]])), lengths @ areas <= 1]
    return hp.Problem(t, constraints), (lengths @ abs(np.linalg.solve(directions.T, forces[:, 0]))) ** 2 / modulus


if __name__ == "__main__":
    from mpi4py import MPI

    folder = Path(sys.argv[1])
    hp.solve(linear(0, [4, 3], 5)[0], comm=MPI.COMM_WORLD, output=folder / "linear.h5")
    hp.solve(planar(2)[0], comm=MPI.COMM_WORLD, checkpoint=folder / "paused.h5", max_iterations=3)
