"""A relaxation in well-scaled numbers, and the way back to the paper's terms."""

import numpy as np
from scipy.special import gammaln

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.sizes import solver_stretch, variable_sizes
from hpcpoly.sdp import passes
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.equilibration import balanced_factors
from hpcpoly.sdp.iterate import Iterate, Residuals

# Measured: a heavier weight saves eigendecompositions, and costs CG steps.
_CONSTRAINT_WEIGHT = 4.0


def index_factors(plan: Plan, sizes: Floats) -> Floats:
    """Factors that turn the bases into those of the variables x/size, and give every multiplier the norm 1.

    Each monomial is also weighted by the root of its multinomial coefficient. Then rotating (1, x) rotates the basis,
    so the conditioning does not depend on the direction in which the minimiser lies.
    """
    multipliers, monomials, free = plan.goal.multipliers, plan.monomials, plan.free
    scaled = multipliers.coefficients * mono.values(multipliers.monomials, sizes)
    norms = np.sqrt(
        multipliers.sums(
            scaled**2 * _multinomials(multipliers.monomials, multipliers.degrees[multipliers.owners]) ** -1
        )
    )
    norms[norms == 0] = 1
    top = 2 * plan.goal.order - multipliers.degrees[plan.diagonal_multipliers]
    top[free:] //= 2
    factors = np.sqrt(_multinomials(monomials, top)) / mono.values(monomials, sizes)
    factors[:1] *= np.sqrt(len(plan.cliques))  # γ stands against one entry of every moment matrix
    factors[:free] = np.sqrt(factors[:free])
    norms[plan.goal.unknowns.stop :] /= _CONSTRAINT_WEIGHT
    return np.asarray(factors / np.sqrt(norms[plan.diagonal_multipliers]))


def _multinomials(monomials: Ints, degrees: Ints) -> Floats:
    """The coefficient of each monomial in (1 + x₁ + … + xₙ)^degree."""
    spare = np.maximum(degrees - mono.degrees(monomials), 0)
    return np.asarray(np.exp(gammaln(degrees + 1) - gammaln(spare + 1) - np.log(mono.factorials(monomials))))


class ScaledRelaxation:
    """A relaxation's SDP, scaled for variables of the magnitudes `sizes`. The target's part along ν is `offset`."""

    def __init__(self, relaxation: Relaxation, sizes: Floats, factors: Floats | None = None) -> None:
        self.relaxation, self.sizes, self.team = relaxation, sizes, relaxation.team
        raw, normaliser = relaxation.sdp, relaxation.goal.normaliser
        rows = relaxation.index.find(normaliser.monomials)
        mine = (rows >= raw.rows.owned.start) & (rows < raw.rows.owned.stop)
        self._nu_rows, self._nu = rows[mine] - raw.rows.owned.start, normaliser.coefficients[mine]
        self._pivot, self._nu_pivot = np.array([rows.min()]), float(normaliser.coefficients[rows.argmin()])
        self.offset = self._along_pivot(raw.b)

        # As in section 5.1, a variable far from the size 1 is measured in its own unit.
        units = np.where((sizes > 0.02) & (sizes < 2), 1.0, sizes)
        self._row_units = relaxation.row_values(units) if (units != 1).any() else None
        b = raw.b.copy()
        b[self._nu_rows] -= self.offset * self._nu
        self._b_norm = self._paper_norm(b)
        self.sdp = raw.scaled(index_factors(relaxation.plan, sizes) if factors is None else factors, b)
        self._index_units = 1 / (mono.values(relaxation.plan.monomials, units) * self.sdp.factors)
        free = relaxation.plan.free
        self._index_units[:free] *= np.sqrt(mono.values(relaxation.plan.monomials[:free], units))

    def dual_of(self, points: list[Floats]) -> Floats:
        """The y of the uniform measure on some feasible points."""
        normaliser, y = self.relaxation.goal.normaliser, np.zeros(len(self.sdp.b))
        for point in points:
            self.relaxation.add_row_values(point, -1 / (normaliser(point)[0] * len(points) * self.sdp.cost_unit), y)
        return y

    def with_moments_of(self, x: Floats, points: list[Floats]) -> Iterate:
        """An iterate whose dual side is that measure."""
        y = self.dual_of(points)
        z = self.sdp.operator.adjoint(y, factor=-1.0)
        # C has only a free number.
        z[self.sdp.cone.layout.free_span] = 0
        return Iterate(x, y, z, 1.0)

    def gamma(self, x: Floats) -> float:
        return self.offset - self.sdp.objective(x) * self.sdp.b_unit * self.sdp.cost_unit

    def gamma_entry(self, gamma: float) -> float:
        return (gamma - self.offset) / (self.sdp.b_unit * self.sdp.cost_unit)

    def moments(self, y: Floats, monomials: Ints) -> Floats:
        """Those of the dual iterate, with 0 for a monomial that is no row."""
        mass = self.team.dot(self._nu, y[self._nu_rows]) or 1.0
        return self.relaxation.sdp.rows.values_at(y, self.relaxation.index.find(monomials)) / mass

    def accuracy(self, iterate: Iterate, residuals: Residuals) -> Accuracy:
        """The residuals of (2.6), (2.14) or (2.21), where γ is eliminated through one row of ν."""
        squares = passes.scaled_squares(self.sdp.cone.layout.columns, residuals.dual, self._index_units)
        return self._accuracy(iterate.x, iterate.y, residuals, squares)

    def accuracy_with_moments_of(self, x: Floats, points: list[Floats]) -> Accuracy:
        """That of `with_moments_of`, with no Z formed: the dual residual lies in the free numbers alone."""
        sdp, y, free = self.sdp, self.dual_of(points), self.sdp.cone.layout.free_indices
        primal, dual = sdp.residual(x), sdp.operator.adjoint_of_first(y, len(free))
        dual[sdp.cost_entries] -= sdp.cost_values
        residuals = Residuals(primal, dual, sdp.row_norm(primal), self.team.norm(dual))
        return self._accuracy(x, y, residuals, float(np.sum((dual * self._index_units[free] ** 2) ** 2)))

    def rescaled(self, iterate: Iterate) -> "ScaledRelaxation | None":
        """Rule (5.1), with the roots of second moments, since first moments vanish on symmetric problems.

        Where that changes little, the diagonals of X and Z are balanced instead.
        """
        plan = self.relaxation.plan
        linear = mono.of_degree(plan.goal.model.variables, 1)
        with np.errstate(all="ignore"):
            magnitudes = np.sqrt(np.abs(self.moments(iterate.y, np.hstack((linear, linear)))))
        if np.isfinite(magnitudes).all() and magnitudes.any():
            sizes = variable_sizes(plan, self.team, magnitudes) * solver_stretch(plan)
            if np.abs(np.log(sizes / self.sizes)).max(initial=0) >= np.log(2):
                return ScaledRelaxation(self.relaxation, sizes)
        factors = balanced_factors(self.sdp, iterate)
        return None if factors is None else ScaledRelaxation(self.relaxation, self.sizes, factors)

    def _accuracy(self, x: Floats, y: Floats, residuals: Residuals, dual_squares: float) -> Accuracy:
        sdp, primal, gamma = self.sdp, residuals.primal, self.gamma(x)
        # ν has few rows, so they are changed in place and put back.
        slip, kept = self._along_pivot(primal), primal[self._nu_rows]
        primal[self._nu_rows] -= slip * self._nu
        try:
            primal_norm = self._paper_norm(primal) * sdp.b_unit
        finally:
            primal[self._nu_rows] = kept
        sums = self.team.sum_array(np.append(passes.row_products(primal, y, sdp.b, sdp.diagonal), dual_squares))
        value, size, reach, y_squares, dual_squares = sums.tolist()
        # To first order, the residual moves the optimum by rᵀy. The second term allows for an error in y itself.
        shift = 2 * reach + 0.1 * residuals.primal_norm * float(np.sqrt(y_squares))
        return Accuracy(
            primal=primal_norm / (1 + self._b_norm),
            dual=float(np.sqrt(dual_squares)) * sdp.cost_unit / 2,
            scaled_primal=residuals.primal_norm,
            scaled_dual=residuals.dual_norm,
            primal_value=gamma + slip * sdp.b_unit,
            dual_value=self.offset - value * sdp.b_unit * sdp.cost_unit,
            offset=self.offset,
            allowance=(shift + 1e-15 * size) * sdp.b_unit * sdp.cost_unit + 4e-15 * (abs(gamma) + abs(self.offset)),
        )

    def _along_pivot(self, rows: Floats) -> float:
        return float(self.relaxation.sdp.rows.values_at(rows, self._pivot)[0]) / self._nu_pivot

    def _paper_norm(self, rows: Floats) -> float:
        return self.team.norm(rows if self._row_units is None else rows * self._row_units)
