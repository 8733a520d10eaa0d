"""A lifted problem of degree two, and the coordinates u ∈ [−1, 1] of one of its boxes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcpoly.arrays import Bools, Floats, Ints, owners_of
from hpcpoly.branching.lifted import Lifted
from hpcpoly.branching.lifting import Lifter
from hpcpoly.polynomial.exact import OutOfWork
from hpcpoly.polynomial.written import SPIN, WrittenProblem
from hpcpoly.tuning import semidefinite_nodes as tuning


class Quadratic:
    """The rows as forms in x, which holds the columns before z: the constant 1, then the variables."""

    def __init__(self, lifted: Lifted, needed: Ints) -> None:
        self.lifted, self.needed = lifted, needed
        self.factors = np.zeros((lifted.columns, 2), dtype=np.int64)  # each column is xₐ·x_b; that of z is not read
        self.factors[: lifted.z, 0] = np.arange(lifted.z)
        self.factors[lifted.symbols :] = lifted.products[:, 1:]
        starts, columns, values, _, _ = lifted.row_arrays
        rows = owners_of(starts)
        own = (rows == 0) & (columns != lifted.z)
        halves = np.zeros((lifted.z, lifted.z))
        np.add.at(halves, tuple(self.factors[columns[own]].T), -values[own] / 2)
        self.objective = halves + halves.T
        self.constraints = np.arange(1, len(lifted.equalities))
        self.linear = np.setdiff1d(self.constraints, rows[columns > lifted.z])
        self.spacings = np.where(lifted.domains == SPIN, 2.0, 1.0 * lifted.whole)[: lifted.z]  # 0 for a real variable

    def start(self, x: Floats, value: float = np.inf) -> tuple[float | None, Floats]:
        """As in an `Outcome`."""
        return value if value < np.inf else None, self.lifted.point(np.append(x, 0.0))


def quadratic_of(problem: WrittenProblem) -> Quadratic | None:
    """With the products of all pairs known. None if the degree is not two, or the matrix would be too large."""
    if len(problem.names) > 2 * tuning.MOST_VARIABLES:
        return None
    try:
        lifter = Lifter(problem)
        if max(map(len, lifter.monomials)) != 2:
            return None
        needed = sorted({x for row, _ in lifter.rows() for monomial in row for x in monomial} - {lifter.z})
        if len(needed) > tuning.MOST_VARIABLES:
            return None
        for count, a in enumerate(needed, 1):
            for b in needed[:count]:
                lifter.product(b, a)
        return Quadratic(lifter.finish(keeps_products=False), np.array(needed, dtype=np.int64))
    except OutOfWork:
        return None


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centres + radii·u on a finite box. Place 0 of u is the constant 1, and a fixed variable has no place."""

    quadratic: Quadratic
    lower: Floats  # of x
    upper: Floats

    @cached_property
    def free(self) -> Ints:
        """The columns at places 1, 2 and so on."""
        return np.flatnonzero(self.lower < self.upper)

    @property
    def order(self) -> int:
        return len(self.free) + 1

    @cached_property
    def places(self) -> Ints:
        places = np.zeros(len(self.lower), dtype=np.int64)
        places[self.free] = np.arange(1, self.order)
        return places

    @cached_property
    def centres(self) -> Floats:
        return (self.lower + self.upper) / 2

    @cached_property
    def radii(self) -> Floats:
        """A very narrow range is widened, as the rounding errors of a proof grow with centre/radius."""
        radii = np.maximum(self.upper - self.centres, self.centres - self.lower)
        least = tuning.LEAST_RADIUS * abs(self.centres) * (self.quadratic.spacings == 0)
        return np.where(self.lower < self.upper, np.maximum(radii, least), 0.0)

    @cached_property
    def two_valued(self) -> Bools:
        """The places at which u² = 1."""
        return np.append(True, (self.upper - self.lower == self.quadratic.spacings)[self.free])

    @cached_property
    def to_x(self) -> Floats:
        """The matrix that takes u to x."""
        matrix = np.zeros((len(self.lower), self.order))
        matrix[np.arange(len(matrix)), self.places] = self.radii
        matrix[:, 0] = self.centres
        return matrix

    @cached_property
    def objective(self) -> Floats:
        """As a form in u."""
        return np.asarray(self.to_x.T @ self.quadratic.objective @ self.to_x)

    @cached_property
    def ceiling(self) -> float:
        """The objective is nowhere higher."""
        return float(self.objective[0, 0] + abs(self.objective.ravel()[1:]).sum())

    def points(self, u: Floats) -> Floats:
        """For each u, the nearest x that the box and the domains allow."""
        x, spacings = self.centres + self.radii * u[..., self.places], self.quadratic.spacings
        steps = np.round((x - self.lower) / np.maximum(spacings, 1))
        return np.asarray(np.where(spacings > 0, self.lower + spacings * steps, x).clip(self.lower, self.upper))
