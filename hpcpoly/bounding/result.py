"""What bounding takes and gives: the known bracket on the optimum, and one relaxation's findings."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.certify.certificate import Certificate
from hpcpoly.moments import Moments
from hpcpoly.search.search import Search
from hpcpoly.settings import Settings
from hpcpoly.tuning import routes as tuning


@dataclass(frozen=True)
class Bracket:
    """What is known of the minimised objective's optimum, from above and from below."""

    settings: Settings
    value: float | None = None  # at the incumbent
    proven: float | None = None
    unproven: float | None = None
    ceiling: float = np.inf  # no unproven bound above this can be right

    @property
    def unit(self) -> float:
        """What a gap is measured against."""
        return max(1.0, abs(next((x for x in (self.value, self.unproven, self.proven) if x is not None), 0.0)))

    @property
    def tolerance(self) -> float:
        """The largest difference in value that is no gap."""
        return self.settings.gap_tol * self.unit

    @property
    def estimate(self) -> float | None:
        """The unproven bound, unless something has refuted it."""
        top = self.ceiling if self.value is None else min(self.ceiling, self.value)
        return None if self.unproven is None or self.unproven > top else self.unproven

    @property
    def bound(self) -> tuple[float | None, bool]:
        """The bound to work with, and whether it is proven. A proof wins unless it is much the weaker."""
        proven, estimate = self.proven, self.estimate
        if estimate is None or self.settings.require_proof or self.is_proven:
            return proven, proven is not None
        open_anyway = self.gap(estimate) > self.settings.gap_tol
        if proven is not None and open_anyway and estimate - proven <= tuning.PROOF_PREFERENCE * self.unit:
            return proven, True
        return estimate, False

    @property
    def is_closed(self) -> bool:
        return self.gap(self.bound[0]) <= self.settings.gap_tol

    @property
    def is_proven(self) -> bool:
        """Whether a proof closes it."""
        return self.gap(self.proven) <= self.settings.gap_tol

    def gap(self, bound: float | None) -> float:
        return np.inf if bound is None or self.value is None else abs(self.value - bound) / self.unit

    def is_raised_by(self, proven: float) -> bool:
        return self.proven is None or proven > self.proven


class Ending(StrEnum):
    """How the work on a relaxation ended."""

    CLOSED = auto()  # the bracket is closed
    GAP = auto()  # the relaxation is solved, and leaves a gap
    UNMATCHED = auto()
    DIVERGED = auto()
    UNFINISHED = auto()  # it stalled or failed, or a budget or a limit ended it


CUT_FRACTION = "it holds only because a fraction among the coefficients was cut short (write it as a quotient)"
NO_BOUND_REASONS = {
    Ending.UNMATCHED: "no sum of squares of this degree can match the objective's terms",
    Ending.DIVERGED: "checked pseudo-moments make the objective's top-degree part negative",
}


@dataclass(frozen=True)
class Source:
    """A relaxation, as a result describes it, and the method that worked on it."""

    method: str
    relaxation: dict[str, Any]


@dataclass(frozen=True, eq=False)
class UnprovenBound:
    """An estimate of the bound, from a converged iterate."""

    bound: float
    support: Floats  # for each written variable, how far from the incumbent the iterate vouches for it


@dataclass
class BoundResult:
    """What one relaxation has added to the bracket that it was given. Its bounds hold for its own model."""

    search: Search  # a fork of the caller's, with the points that rounding has found
    latest: Source
    ending: Ending = Ending.UNFINISHED
    proof: Certificate | None = None  # it has an identity only if the settings name a file to keep it in
    estimate: UnprovenBound | None = None
    solved: bool = False  # to the tolerance
    best: Source | None = None  # where the proof or estimate is now the best bound
    moments: Moments | None = None
    doubt: str | None = None  # why an estimate was withheld
    failed_spot_check: bool = False  # then the relaxation is not the problem's, which is a bug
    failure: Exception | None = None  # a stop, or an error of memory or arithmetic, which ended the work

    def narrowed(self, known: Bracket) -> Bracket:
        return replace(
            known,
            value=self.search.value,
            proven=self.proof.bound if self.proof else known.proven,
            unproven=self.estimate.bound if self.estimate else known.unproven,
            ceiling=-np.inf if self.failed_spot_check else known.ceiling,
        )
