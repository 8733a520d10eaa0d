"""A primal-dual barrier method whose equalities are soft, as in an augmented Lagrangian.

For a barrier μ, a softness σ and multiplier estimates λ, Newton steps lower the merit function

    f + λ·c + |c|²/2σ − μ·Σ log(distance to a bound).

Then λ takes the multipliers' values, and μ and σ fall. Soft rows may be dependent, or far from met, so no
restoration phase is needed; and the Newton matrix has a full diagonal, so it needs no pivoting.
"""

from typing import NamedTuple

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.search.interior.kkt import Kkt
from hpcpoly.search.interior.standard_form import StandardForm
from hpcpoly.search.matrices import magnitude
from hpcpoly.tuning import interior_search as tuning

_ARMIJO, _HALVINGS, _CORRECTIONS = 1e-4, 25, 3
# Against the objective's unit: the last barrier, the least softness, and the range of the damping.
_LAST_BARRIER, _LEAST_SOFTNESS = 1e-14, 1e-11
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-11, 1e-4, 1e20
# A bound's multiplier stays within this factor of μ over its distance.
_DUAL_LEEWAY = 1e10
_LONGEST_STEP = 100  # against the point's size
_FEASIBLE, _EPSILON = 1e-9, 2.0**-52


class _Trial(NamedTuple):
    z: Floats
    f: float
    c: Floats
    gaps: Floats  # the distances to the bounds


class Barrier:
    """One run. `z` is its point, `y` holds the rows' multipliers and `w` those of the bounds."""

    def __init__(self, form: StandardForm, kkt: Kkt, start: Floats, looseness: tuning.Looseness) -> None:
        self.form, self.kkt = form, kkt
        below, above = np.flatnonzero(np.isfinite(form.lower)), np.flatnonzero(np.isfinite(form.upper))
        self.bounded, self.walls = np.append(below, above), np.append(form.lower[below], form.upper[above])
        self.sides = np.repeat((1.0, -1.0), (len(below), len(above)))
        self._slack_bounds = slice(len(below) - len(form.inequalities), len(below))
        self._count = max(len(self.bounded), 0.1 * form.size)  # times μ, it is the error that the barrier makes
        inside = np.clip(start, form.lower, form.upper)
        margins = looseness.margin * np.minimum(np.maximum(abs(inside), 1.0), form.upper - form.lower)
        self.at = self._trial(np.clip(inside, form.lower + margins, form.upper - margins))
        self.unit = form.unit(self.at.z)
        self.barrier, self.softness = looseness.barrier * self.unit, looseness.softness / self.unit
        self.y, self.w = np.zeros(len(form.rows)), self.barrier / self.at.gaps
        self._estimates, self._violation, self._row_noise = self.y.copy(), np.inf, 0.0
        self._damping, self._next_damping, self.steps = 0.0, _FIRST_DAMPING, 0

    def run(self, most_steps: int, far: float) -> bool:
        """Whether it converged to a local minimiser. A symmetric start may lead to a saddle point instead."""
        began = 0
        while self.steps < most_steps and magnitude(self.at.z[: self.form.variables]) <= far:
            self.steps += 1
            if (gain := self._step()) is None:
                return False
            if gain <= self.barrier * self._count + self._noise():
                violation = self._miss()
                if self.barrier <= 2 * self._last_barrier() and violation < _FEASIBLE:
                    return not self._is_saddle()
                if self.softness * self.unit <= _LEAST_SOFTNESS and violation > max(0.9 * self._violation, _FEASIBLE):
                    return False  # at a local minimum of the violation
            elif self.steps - began < tuning.STAGE_STEPS or self.softness * self.unit < 1e-4:
                continue
            self._tighten()
            began = self.steps
        return False

    def metric(self) -> Floats:
        """The weights of a step's squared length. Slacks have none, since they only follow their rows."""
        weights = self.unit / np.maximum(abs(self.at.z), 1.0) ** 2
        weights[self.form.slacks] = 0.0
        return weights

    def stiffness(self) -> Floats:
        """The curvature that the bounds add."""
        return self.spread(self.w / self.at.gaps)

    def newton_step(self) -> tuple[Floats, Floats, float] | None:
        """The changes of z and y, and the merit function's slope. Damping grows until the step is one of descent."""
        form, z, metric, stiffness = self.form, self.at.z, self.metric(), self.stiffness()
        self.y[form.inequalities] = -self.w[self._slack_bounds]  # these have the right signs
        self.kkt.assemble(z, self.y, self.unit)
        gradient = form.gradient(z, self.y) - self.spread(self.sides * self.barrier / self.at.gaps)
        residual, own = self._residual(self.at.c, self.y), slice(form.variables)
        while self._damping < _MOST_DAMPING:
            if self.kkt.factorise(stiffness + max(self._damping, _LEAST_DAMPING) * metric, self.softness):
                dz, dy = self.kkt.solve(-gradient, -residual)
                if magnitude(dz[own]) < _LONGEST_STEP * magnitude(z[own]):
                    return dz, dy, float(gradient @ dz + residual @ (dy - residual / self.softness))
            self._damping = 8 * self._damping or self._next_damping
        return None

    def _step(self) -> float | None:
        """An estimate of what was left to gain before it; or None if no step could be made."""
        if (newton := self.newton_step()) is None:
            return None
        (dz, dy, slope), gaps, w = newton, self.at.gaps, self.w
        changes = self.sides * dz[self.bounded]
        longest = self._to_boundary(gaps, changes)
        if (found := self._line_search(dz, dy, longest, slope)) is None:
            return None
        # Damping shortens a step, and so hides how far there is to go.
        hidden = self._damping * np.sqrt(self.metric() @ dz**2 * self.unit * self.form.size)
        self.at, self.y, length = found
        dw = (self.barrier - w * changes) / gaps - w
        central = self.barrier / self.at.gaps
        self.w = np.clip(w + self._to_boundary(w, dw) * dw, central / _DUAL_LEEWAY, central * _DUAL_LEEWAY)
        self._adapt_damping(length / longest)
        return hidden - slope if length > 0.3 else np.inf

    def _line_search(self, dz: Floats, dy: Floats, length: float, slope: float) -> tuple[_Trial, Floats, float] | None:
        """Backtracking, with second-order corrections that lead each trial back to the curved rows."""
        here, residual = self._merit(self.at), self._residual(self.at.c, self.y)
        for _ in range(_HALVINGS):
            z, y, last = self.at.z + length * dz, self.y + length * dy, np.inf
            for corrections in range(_CORRECTIONS + 1):
                if not (self.gaps(z) > 0.1 * self._margin() * self.at.gaps).all():
                    break
                trial = self._with_best_slacks(self._trial(z))
                rise = self._merit(trial) - here
                if rise <= _ARMIJO * length * slope + self._noise():
                    return trial, y, length
                if corrections == _CORRECTIONS or not rise < 0.5 * last:
                    break
                bend, force = self.kkt.solve(np.zeros(len(z)), (1 - length) * residual - self._residual(trial.c, y))
                z, y, last = trial.z + bend, y + force, rise
            length /= 2
        return None

    def _with_best_slacks(self, trial: _Trial) -> _Trial:
        """Each slack goes to the merit function's minimum, but not below half of its value. Edits the trial."""
        rows, slacks, product = self.form.inequalities, trial.z[self.form.slacks], self.softness * self.barrier
        target = trial.c[rows] + slacks + self.softness * self._estimates[rows]
        larger_root = (abs(target) + np.sqrt(target**2 + 4 * product)) / 2
        best = np.maximum(np.where(target > 0, larger_root, product / larger_root), slacks / 2)
        trial.c[rows] += slacks - best
        trial.z[self.form.slacks] = trial.gaps[self._slack_bounds] = best
        return trial

    def _adapt_damping(self, share: float) -> None:
        """`share` is how much of its longest step the line search took."""
        self._next_damping = max(self._damping / 4, _LEAST_DAMPING) if self._damping else self._next_damping
        if share < 0.2:
            self._damping = max(4 * self._damping, self._next_damping)
        else:
            self._damping = 0.0 if share == 1 or self._damping < 100 * _LEAST_DAMPING else self._damping / 4

    def _tighten(self) -> None:
        """The barrier waits for the rows. Far ahead of them, it would hold the point against the wrong bounds."""
        error, relative = (abs(self.at.c) @ abs(self.y) - self._row_noise) / self._count, self.barrier / self.unit
        violation = self._miss()
        if (
            violation > max(0.1 * self._violation, _FEASIBLE)
            or error > self.barrier
            or self.softness * self.unit > max(relative, 1e-8)
        ):
            self.softness = max(self.softness / 10, _LEAST_SOFTNESS / self.unit)
        wanted = max(np.clip(relative**1.3, relative / 100, relative / 5) * self.unit, self._last_barrier())
        self.barrier = max(wanted, min(self.barrier, error / 10))
        self._estimates, self._violation = self.y.copy(), violation
        errors = _EPSILON * self.form.sizes(self.at.z)
        self._row_noise = float(errors @ (abs(self.y) + errors / self.softness))

    def _miss(self) -> float:
        return magnitude(self.at.c / np.maximum(1e-4 * self.form.sizes(self.at.z), 1.0), 0.0)

    def _is_saddle(self) -> bool:
        return not self.kkt.factorise(self.stiffness() + 1e-3 * self.metric(), self.softness)

    def _last_barrier(self) -> float:
        """No distance to a bound may be lost in rounding."""
        return max(_LAST_BARRIER * self.unit, 16 * _EPSILON * magnitude(self.w * self.walls, 0.0))

    def _trial(self, z: Floats) -> _Trial:
        return _Trial(z, *self.form.values(z), self.gaps(z))

    def gaps(self, z: Floats) -> Floats:
        return self.sides * (z[self.bounded] - self.walls)

    def _merit(self, at: _Trial) -> float:
        return float(
            at.f + at.c @ (self._estimates + at.c / (2 * self.softness)) - self.barrier * np.log(at.gaps).sum()
        )

    def _residual(self, c: Floats, y: Floats) -> Floats:
        return c - self.softness * (y - self._estimates)

    def _noise(self) -> float:
        return 1e-14 * (abs(self.at.f) + self.unit) + self._row_noise

    def _margin(self) -> float:
        """The share of its distance from a bound that a step must leave."""
        return float(np.clip(self.barrier / self.unit, 1e-4, 1e-2))

    def _to_boundary(self, values: Floats, changes: Floats) -> float:
        return min(1.0, (1 - self._margin()) / magnitude(np.minimum(changes / values, 0.0), 1e-300))

    def spread(self, per_bound: Floats) -> Floats:
        return np.bincount(self.bounded, per_bound, self.form.size)
