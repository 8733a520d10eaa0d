"""The first relaxation of a large quadratic model, solved at low rank and never built. Its Lagrangian is the proof."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.certify.lowrank.descent import Descent, Iterate
from hpcpoly.certify.lowrank.forms import Forms, Rows
from hpcpoly.certify.lowrank.proof import prove
from hpcpoly.presolve.model import Model
from hpcpoly.tuning import low_rank as tuning


def suits(model: Model) -> bool:
    """Whether it is quadratic, constrained, and neither small nor huge."""
    tables = model.objective, model.equalities, model.inequalities
    if model.sharded or model.contradictory or model.variables < tuning.FEWEST_VARIABLES:
        return False
    if sum(len(table.coefficients) for table in tables) > tuning.MOST_TERMS or max(t.degree for t in tables) > 2:
        return False
    is_constrained = len(model.equalities) or len(model.inequalities) or model.rules.any()
    return bool(is_constrained) and all(table.degrees.all() for table in tables)


@contextmanager
def _giving_up() -> Iterator[None]:
    with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
        yield


class LowRank:
    """For a model that `suits`. Gaps are shares of max(1, |value|). Only the certificate proves anything."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._random = model, np.random.default_rng(seed)
        self._latest: Iterate | None = None
        self._best: Iterate | None = None  # by its bound

    def advance(self, gap: float, incumbent: float | None) -> float | None:
        """Steps until its gap is so small, or small beside the distance up to the incumbent's value.

        Returns the factor's value, which is at least the relaxation's; or None if it took no step.
        """
        before = self._latest
        with _giving_up():
            while not self._has_reached(gap, incumbent) and (iterate := next(self._iterates, None)):
                self._latest, best = iterate, self._best
                self._best = iterate if best is None or iterate.bound > best.bound else best
        return None if self._latest is before else self._value

    def start(self) -> Floats:
        """One row or none: the best feasible point beside the first moments, or beside samples with those moments."""
        assert self._latest
        factor, descent, found = self._latest.factor, self._descent, []
        enough = self._latest.value + tuning.ROUGH_GAP * max(1.0, abs(self._value)) / self._forms.units[0]
        samples = factor[:, 1:] @ self._random.normal(size=(factor.shape[1] - 1, tuning.SAMPLE_PAIRS))
        for deviation in (0.0, *(sign * sample for sample in samples.T for sign in (1, -1))):
            with _giving_up():
                point = descent.projection((factor[:, 0] + deviation)[:, None], tuning.ROUNDING_STEPS)
                found += [] if point is None else [(descent.value(point), point)]
            if found and found[-1][0] <= enough:
                break
        point = min(found, key=lambda pair: pair[0])[1] if found else factor
        return point[None, 1 : 1 + self._model.variables, 0]

    def certificate(self) -> Certificate | None:
        with _giving_up():
            return prove(self._model, self._rows, self._forms, self._best) if self._best else None
        return None

    def _has_reached(self, gap: float, incumbent: float | None) -> bool:
        if self._latest is None or self._best is None:
            return False
        left = (self._latest.value - self._best.bound) * self._forms.units[0]
        distance = 0.0 if incumbent is None else incumbent - self._value
        return bool(left <= max(gap * max(1.0, abs(self._value)), tuning.LITTLE_GAIN * distance))

    @property
    def _value(self) -> float:
        assert self._latest
        return float(self._latest.value * self._forms.units[0] + self._forms.constant)

    @cached_property
    def _rows(self) -> Rows:
        return Rows.of(self._model)

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self._rows, self._model.variables)

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._forms)

    @cached_property
    def _iterates(self) -> Iterator[Iterate]:
        """As many as the budget allows, while they make progress."""
        model, forms = self._model, self._forms
        reaches = np.zeros(forms.order - 1)
        reaches[: model.variables] = np.maximum(model.lower**2, model.upper**2)
        # An unbounded variable takes no shift in the proof, so the Lagrangian must be able to curve along it.
        is_flat = np.isinf(reaches) & ~forms.squared
        if is_flat.any() or (price := forms.step_seconds()) > tuning.DEAREST_STEP:
            return
        iterates = self._descent.iterates(np.where(np.isinf(reaches), 0.0, reaches), self._random)
        bound, gaps, values = -np.inf, [], []
        for iterate in islice(iterates, min(tuning.MOST_STEPS, int(tuning.WORK / price))):
            yield iterate
            bound = max(bound, iterate.bound)
            gaps.append(iterate.value - bound)
            values.append(self._value)
            then, little = len(gaps) - 1 - tuning.PATIENCE, tuning.ROUGH_GAP * max(1.0, abs(values[-1]))
            if then >= 0 and gaps[-1] > gaps[then] / 2 and values[then] - values[-1] <= little:
                return
