"""Burer and Monteiro's method: Newton steps on the factors V that meet the constraints.

At a point, redundant constraints leave the multipliers open, and most choices make the Lagrangian's Hessian H
indefinite. At a factor of higher rank they are no longer redundant, so least squares gives the multipliers that suit
the relaxation. Each step is damped by a shift t that makes H + t·I definite, and t falls to zero near a solution.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.certify.convex.factorising import definite_solver
from hpcpoly.certify.lowrank.forms import Forms
from hpcpoly.tuning import low_rank as tuning

_RIDGE, _FEASIBLE = 1e-11, 1e-9
_LEAST_SHIFT, _MOST_SHIFT = 1e-13, 1e8

_Solver = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Iterate:
    """In the units of the forms."""

    factor: Floats
    multipliers: Floats
    shift: float  # H + shift·I is definite
    value: float  # at the factor, and so at least the relaxation's
    bound: float  # about what these multipliers prove


class _Tangents:
    """The constraints' linearisation J at a factor. Steps are arrays like V without its first row."""

    def __init__(self, forms: Forms, factor: Floats, ridge: float = _RIDGE) -> None:
        self._jacobian, self._shape = forms.jacobian(factor), factor[1:].shape
        normal = csr_array(self._jacobian @ self._jacobian.T + ridge * eye_array(forms.count - 1))
        if (solve := definite_solver(normal)) is None:
            raise np.linalg.LinAlgError
        self._solve = solve

    def multipliers(self, gradient: Floats) -> Floats:
        return self._solve(self._jacobian @ gradient.ravel())

    def projected(self, step: Floats) -> Floats:
        return step - (self._jacobian.T @ self.multipliers(step)).reshape(self._shape)

    def correction(self, violations: Floats) -> Floats:
        return (self._jacobian.T @ self._solve(-violations / 2)).reshape(self._shape)


class Descent:
    """Variables that are in no constraint get no shift, and always have their best values given the others."""

    def __init__(self, forms: Forms) -> None:
        """Raises LinAlgError if they have none."""
        self._forms, self._objective = forms, forms.matrix(np.zeros(forms.count - 1))
        self._damped = csr_array(diags_array(1.0 * forms.constrained))
        self._loose = loose = 1 + np.flatnonzero(~forms.constrained)
        self._loose_rows = self._objective[loose]
        if (solve := definite_solver(self._loose_rows[:, loose]) if len(loose) else np.asarray) is None:
            raise np.linalg.LinAlgError
        self._solve_loose: _Solver = solve

    def iterates(self, reaches: Floats, random: np.random.Generator) -> Iterator[Iterate]:
        """From a random factor, until no step gains. `reaches` bounds each row's squared norm, or else is 0."""
        forms, rank = self._forms, tuning.RANK
        start = np.vstack((np.eye(1, rank), random.normal(size=(forms.order - 1, rank)) / np.sqrt(rank)))
        factor = self.projection(start, tuning.FIRST_PROJECTION_STEPS)
        multipliers, shift, earlier = np.zeros(forms.count - 1), 1.0, 1.0
        while factor is not None:
            tangents = _Tangents(forms, factor)
            # As a correction, so that the multipliers stay as they are where the factor has lost the rank to tell.
            for _ in range(2):
                multipliers = multipliers + tangents.multipliers((forms.matrix(multipliers) @ factor)[1:])
            # A long step leaves the multipliers rough, and the next shift large, but only once.
            matrix, hope, earlier = forms.matrix(multipliers), min(shift / 16, earlier / 4), shift
            hessian, products = matrix[1:, 1:], matrix @ factor
            shift, solve = least_shift(hessian, self._damped, hope)
            # H may need no shift at all, long before the steps can do without.
            unshifted = definite_solver(hessian + _LEAST_SHIFT * self._damped) if shift == hope else None
            needed, inverse = (_LEAST_SHIFT, unshifted) if unshifted else (shift, solve)
            bound = _bound(factor, products[:, 0], needed * forms.constrained, inverse, reaches)
            yield Iterate(factor, multipliers, needed, float(np.vdot(products, factor)), bound)
            step = _newton_step(hessian + shift * self._damped, solve, tangents, products[1:])
            factor = self._along(matrix, factor, tuning.STEP_LENGTH * step)

    def value(self, factor: Floats) -> float:
        return float(np.vdot(self._objective @ factor, factor))

    def projection(self, factor: Floats, most_steps: int) -> Floats | None:
        """A feasible factor nearby, by Levenberg and Marquardt's steps. One Jacobian serves while they gain fast."""
        factor, previous, tangents = factor.copy(), np.inf, None
        for _ in range(4 * most_steps):
            stopping.check()
            violations = self._forms.violations(factor)
            if (size := abs(violations).max()) <= _FEASIBLE:
                factor[self._loose] -= self._solve_loose(self._loose_rows @ factor)
                return factor
            if tangents is None or not size < previous / 8:
                if not np.isfinite(size) or (most_steps := most_steps - 1) < 0:
                    break
                tangents = _Tangents(self._forms, factor, _RIDGE + 1e-2 * min(size, 1.0) ** 2)
            factor[1:] += tangents.correction(violations)
            previous = size
        return None

    def _along(self, matrix: csr_array, factor: Floats, step: Floats) -> Floats | None:
        """A feasible factor that is lower by the Lagrangian, which hardly feels what is left of the violations."""
        for halvings in range(tuning.HALVINGS + 1):
            moved = self.projection(np.vstack((factor[:1], factor[1:] + step / 2**halvings)), tuning.PROJECTION_STEPS)
            if moved is not None and np.vdot(matrix @ (moved - factor), moved + factor) < 0:
                return moved
        return None


def _bound(factor: Floats, slope: Floats, shifts: Floats, solve: _Solver, reaches: Floats) -> float:
    """The least value of the Lagrangian plus Σ shifts·(u² − reaches), by one Newton step from the first moments."""
    means, reaches = factor[1:, 0], np.maximum(reaches, (factor[1:] ** 2).sum(axis=1))
    gradient = slope[1:] + shifts * means
    return float(slope @ factor[:, 0] + shifts @ (means**2 - reaches) - gradient @ solve(gradient))


def least_shift(hessian: csr_array, direction: csr_array, shift: float) -> tuple[float, _Solver]:
    """The first t of shift, 4·shift, … for which hessian + t·direction is definite, and a solver with that matrix."""
    shift = max(shift, _LEAST_SHIFT)
    while (solve := definite_solver(hessian + shift * direction)) is None:
        stopping.check()
        if (shift := 4 * shift) > _MOST_SHIFT:
            raise np.linalg.LinAlgError
    return shift, solve


def _newton_step(hessian: csr_array, solve: _Solver, tangents: _Tangents, gradient: Floats) -> Floats:
    """Conjugate gradients on the tangent space, with the Hessian's inverse on all of space as the preconditioner."""
    step, residual = np.zeros_like(gradient), -tangents.projected(gradient)
    direction = tangents.projected(solve(residual))
    first = size = np.vdot(residual, direction)
    for _ in range(tuning.CG_STEPS):
        stopping.check()
        image = tangents.projected(hessian @ direction)
        if not (curvature := np.vdot(direction, image)) > 0:
            break
        step += size / curvature * direction
        residual -= size / curvature * image
        preconditioned = tangents.projected(solve(residual))
        previous, size = size, np.vdot(residual, preconditioned)
        if size <= tuning.CG_FALL**2 * first:
            break
        direction = preconditioned + size / previous * direction
    return step
