"""Counted work, and budgets on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from hpcpoly.errors import TooLargeError
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.costs import Shape
from hpcpoly.sdp.iterate import Counts, Monitor
from hpcpoly.settings import Settings
from hpcpoly.stopping import SharedMemoryError, Stopped

NUMERICAL_FAILURES = (np.linalg.LinAlgError, ArithmeticError)
FAILURES = (MemoryError, TooLargeError, *NUMERICAL_FAILURES)


class _OverBudgetError(Exception):
    """Raised on all ranks at once, as they all count the same work."""


class Control(Monitor):
    """What a solver knows of the run around it. By itself it has budgets, but no limits, progress or checkpoints.

    Work is in modelled seconds on one core, so it depends on neither the machine nor the number of ranks.
    """

    def __init__(self, settings: Settings, team: Team) -> None:
        super().__init__()
        self.settings, self.team, self.work = settings, team, 0.0
        self._ceiling = math.inf
        self._shape: Shape | None = None  # of the SDP whose steps are being charged
        self._charged = Counts()  # those that `work` includes

    @contextmanager
    def budget(self, work: float) -> Iterator[None]:
        """Leaves the body quietly, at a safe point, once it has spent this, or what an enclosing budget had left."""
        outer, self._ceiling = self._ceiling, min(self._ceiling, self.work + work)
        try:
            with suppress(_OverBudgetError):
                yield
        finally:
            self._ceiling = outer

    @contextmanager
    def charging_for(self, shape: Shape) -> Iterator[None]:
        """The body's projections and CG steps are work, at this SDP's prices."""
        self._charge()
        self._shape = shape
        try:
            yield
        finally:
            self._charge()
            self._shape = None

    def spend(self, work: float) -> None:
        """Before work of a known size, which is not begun if it would pass the budget."""
        if self.work + work > self._ceiling:
            raise _OverBudgetError
        self.work += work

    def safe_point(self) -> None:
        self._charge()
        super().safe_point()
        self.save_if_due()
        self.spend(0.0)

    def between_iterations(self) -> None:
        """Called when another iteration is wanted."""
        self.safe_point()

    def report(self, stage: str, **figures: float | None) -> None:
        """One iteration."""
        self.counts.iterations += 1
        self.note(stage, **figures)

    def note(self, stage: str, **figures: float | None) -> None:
        """Progress that is no iteration."""

    def expect(self, step_seconds: float, save_seconds: float = 0.0, proof_seconds: float | None = None) -> None:
        """Predictions, for which a time limit must leave room."""

    def save_if_due(self) -> None:
        """Collective."""

    def for_last_proof(self, predicted_seconds: float) -> Monitor | None:
        """Collective. The monitor of a proof that may follow a stop, or None if there is no time for it."""
        return self

    def can_survive(self, error: Exception) -> bool:
        """Not if it may be one rank's alone, since the others are then waiting in a collective call."""
        return self.team.size == 1 or isinstance(
            error, Stopped | TooLargeError | SharedMemoryError | FloatingPointError
        )

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Leaves the body quietly if a numerical step fails, and the run can go on without it."""
        try:
            yield
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            if not self.can_survive(error):
                raise

    def _charge(self) -> None:
        """A safe point follows each Newton step, so the CG steps since the last one are all of one kind."""
        now, then, shape = self.counts, self._charged, self._shape
        if shape:
            product = shape.hessian_seconds if now.newton_steps > then.newton_steps else shape.product_seconds
            self.work += shape.projection_seconds * (now.eigendecompositions - then.eigendecompositions)
            self.work += product * (now.cg_steps - then.cg_steps)
        self._charged = replace(now)
