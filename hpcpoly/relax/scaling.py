"""A relaxation in well-scaled numbers, and the way back to the paper's terms."""

import numpy as np
from scipy.special import gammaln

from hpcpoly.arrays import Floats, Ints
from hpcpoly.polynomial import monomials as mono
from hpcpoly.relax.plan import FIRST_CONSTRAINT, Plan
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.sizes import solver_stretch, variable_sizes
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
    top = 2 * plan.goal.order - multipliers.degrees[plan.multipliers]
    top[free:] //= 2
    factors = np.sqrt(_multinomials(monomials, top)) / mono.values(monomials, sizes)
    factors[0] *= np.sqrt(len(plan.cliques))  # γ stands against one entry of every moment matrix
    factors[:free] = np.sqrt(factors[:free])
    norms[FIRST_CONSTRAINT:] /= _CONSTRAINT_WEIGHT
    return np.asarray(factors / np.sqrt(norms[plan.multipliers]))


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
        b = self._less_nu(raw.b, self.offset)
        self.sdp = raw.scaled(index_factors(relaxation.plan, sizes) if factors is None else factors, b)

        # As in section 5.1, a variable far from the size 1 is measured in its own unit.
        units = np.where((sizes > 0.02) & (sizes < 2), 1.0, sizes)
        self._row_units = relaxation.row_values(units) if (units != 1).any() else None
        self._index_units = 1 / (mono.values(relaxation.plan.monomials, units) * self.sdp.factors)
        free = relaxation.plan.free
        self._index_units[:free] *= np.sqrt(mono.values(relaxation.plan.monomials[:free], units))
        self._b_norm = self._paper_norm(b)

    def with_moments_of(self, x: Floats, points: list[Floats]) -> Iterate:
        """An iterate whose dual side is the uniform measure on some feasible points."""
        normaliser, y = self.relaxation.goal.normaliser, np.zeros(len(self.sdp.b))
        for point in points:
            y -= self.relaxation.row_values(point) / (normaliser(point)[0] * len(points) * self.sdp.cost_unit)
        z = -self.sdp.shifted(self.sdp.cone.zeros(), y, 1.0)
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
        sdp, team = self.sdp, self.team
        primal = residuals.primal * sdp.b_unit
        slip = self._along_pivot(primal)
        primal_norm = self._paper_norm(self._less_nu(primal, slip))
        del primal
        dual = residuals.dual.copy()
        sdp.cone.scale(dual, self._index_units)
        gamma = self.gamma(iterate.x)
        moment_side = self.offset - team.dot(sdp.b, iterate.y) * sdp.b_unit * sdp.cost_unit
        # To first order, the residual moves the optimum by rᵀy. The second term allows for an error in y itself.
        size, length = np.abs(iterate.y), np.sqrt(team.dot(iterate.y, iterate.y * sdp.diagonal))
        shift = 2 * team.dot(np.abs(residuals.primal), size) + 0.1 * residuals.primal_norm * length
        rounding = 1e-15 * team.dot(np.abs(sdp.b), size)
        return Accuracy(
            primal=primal_norm / (1 + self._b_norm),
            dual=team.norm(dual) * sdp.cost_unit / 2,
            scaled_primal=residuals.primal_norm,
            scaled_dual=residuals.dual_norm,
            primal_value=gamma + slip,
            dual_value=moment_side,
            offset=self.offset,
            allowance=(shift + rounding) * sdp.b_unit * sdp.cost_unit + 4e-15 * (abs(gamma) + abs(self.offset)),
        )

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

    def _along_pivot(self, rows: Floats) -> float:
        return float(self.relaxation.sdp.rows.values_at(rows, self._pivot)[0]) / self._nu_pivot

    def _less_nu(self, rows: Floats, multiple: float) -> Floats:
        result = rows.copy()
        result[self._nu_rows] -= multiple * self._nu
        return result

    def _paper_norm(self, rows: Floats) -> float:
        return self.team.norm(rows if self._row_units is None else rows * self._row_units)
