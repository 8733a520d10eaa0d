"""The state of a solver, and its link to whoever watches it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from hpcpoly.arrays import Floats
from hpcpoly.stopping import Stopped

# Once a stop is due, presolve and the first descents may go on this long, so that even a run that is stopped at once
# has a point. Making what they reached feasible may take until the second figure.
FIRST_POINT_GRACE, RESCUE_GRACE = 0.8, 1.3


@dataclass(frozen=True, eq=False)
class Guess:
    """What the last projection of a large block found of its smaller side."""

    positive: bool
    vectors: Floats  # its eigenvectors, if they are few
    failures: int = 0  # attempts in a row to do without an exact projection
    pause: int = 0  # exact projections before the next attempt


@dataclass
class Iterate:
    """(X, y, Z, σ), and whatever else a method needs to take exactly the same next step after a restart."""

    x: Floats
    y: Floats
    z: Floats
    sigma: float
    numbers: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, Floats] = field(default_factory=dict)  # block vectors, like x
    guesses: dict[int, Guess] = field(default_factory=dict)  # by block, on the ranks that work on it

    def forget(self) -> None:
        """Drop one method's own state, before another takes over."""
        self.numbers.clear()
        self.vectors.clear()
        self.guesses.clear()


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the scaled SDP, at the end of an iteration."""

    primal: Floats  # b − A(X)
    dual: Floats  # A*(y) + Z − C
    primal_norm: float
    dual_norm: float


@dataclass
class Counts:
    """The steps that a run has taken, over all its restarts."""

    iterations: int = 0
    newton_steps: int = 0
    cg_steps: int = 0
    eigendecompositions: int = 0


class Monitor:
    """Counts the work. A subclass can stop it, and can save the iterate at safe points."""

    def __init__(self) -> None:
        self.counts = Counts()
        self.stop_reason: str | None = None

    def poll(self) -> None:
        """Collective: set `stop_reason`, alike on all ranks, if the solve should stop."""

    def safe_point(self) -> None:
        """Collective: a restart from the iterate as it is now would carry on unchanged."""
        self.stop_point()

    def stop_point(self) -> None:
        """Collective: the work may end here, though the iterate is not saved here."""
        self.poll()
        self.raise_if_stopped()

    def stoppable(self, purpose: str, grace: float = 0.0) -> AbstractContextManager[None]:
        """Collective: a region that `stopping.check()` may end, once a stop has been due for `grace` seconds."""
        return nullcontext()

    def after_cg_step(self) -> bool:
        self.counts.cg_steps += 1
        self.poll()
        return self.stop_reason is not None

    def raise_if_stopped(self) -> None:
        if self.stop_reason is not None:
            raise Stopped(self.stop_reason)
