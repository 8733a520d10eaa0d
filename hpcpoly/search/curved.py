"""Constraints y = xᵉ with a real exponent, which local solvers treat like polynomial ones."""

from dataclasses import replace

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import WrittenProblem
from hpcpoly.presolve.model import Model
from hpcpoly.search.circuit import Circuit, Matrix, assemble
from hpcpoly.search.evaluator import largest_coefficients

# Below its floor, which is at least this, a power with an infinite slope or curvature at 0 goes on in a straight line.
_LEAST_FLOOR = 1e-12


class CurvedCircuit(Circuit):
    """Some polynomials, and then a multiple of y − xᵉ for each open curve. Its `table` holds the y alone."""

    def __init__(self, table: Table, problem: WrittenProblem, model: Model) -> None:
        curves = problem.curves.take(problem.curves.is_open)
        # A root is infinitely steep at 0, where its inverse is flat.
        is_inverted = (curves.powers > 0) & (curves.powers < 1) & (problem.lower[curves.bases - 1] <= 0)
        xs, ys = np.where(is_inverted, [curves.results, curves.bases], [curves.bases, curves.results])
        self._exponents = np.where(is_inverted, 1 / curves.powers, curves.powers)
        self._floors = np.maximum(problem.lower[xs - 1] / 2, _LEAST_FLOOR * (self._exponents < 0))
        heights = model.lift.take(ys)
        self._scales = 2.0 ** -np.frexp(largest_coefficients(heights))[1].clip(-1000, 1000)
        heights = replace(heights, coefficients=heights.coefficients * self._scales[heights.owners], radii=None)
        super().__init__(model.variables, Table.stack([table, heights]))
        self._bases, self.curved = Circuit(model.variables, model.lift.take(xs)), slice(len(table), None)
        sizes = self._bases.table.absolute()
        self._base_sizes = Circuit(model.variables, sizes)

    def values(self, points: Floats) -> Floats:
        values = super().values(points)
        values[:, self.curved] -= self._powers(points)[0]
        return values

    def gradients(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        (values, gradients), (powers, slopes, _) = super().gradients(points, weights), self._powers(points)
        values[:, self.curved] -= powers
        return values, gradients - self._bases.gradients(points, weights[:, self.curved] * slopes)[1]

    def jacobian(self, point: Floats, sparse: bool) -> Matrix:
        own, slopes = np.arange(len(self._bases)), self._powers(point[None])[1][0]
        spread = assemble(own + self.curved.start, own, slopes, (len(self), len(own)), sparse)
        return super().jacobian(point, sparse) - spread @ self._bases.jacobian(point, sparse)

    def hessian(self, point: Floats, weights: Floats, sparse: bool) -> Matrix:
        _, slopes, bends = (weights[self.curved] * part[0] for part in self._powers(point[None]))
        rows = self._bases.jacobian(point, sparse)
        bending = self._bases.hessian(point, slopes, sparse) + rows.T @ (rows * bends[:, None])
        matrix = super().hessian(point, weights, sparse) - bending
        return matrix.tocsr() if sparse else matrix

    def power_sizes(self, points: Floats) -> Floats:
        """What rounding acts on in each xᵉ."""
        powers, slopes, _ = self._powers(points)
        return np.asarray(abs(powers) + abs(slopes) * self._base_sizes.values(abs(points)))

    def _powers(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """With their first and second derivatives."""
        bases, e = self._bases.values(points), self._exponents
        x = np.maximum(bases, self._floors)
        slopes = e * x ** (e - 1)
        bends = np.where(bases < x, 0.0, e * (e - 1) * np.maximum(x, _LEAST_FLOOR) ** (e - 2))
        return self._scales * (x**e + slopes * (bases - x)), self._scales * slopes, self._scales * bends
