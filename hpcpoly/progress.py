"""What a running solve tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass

BRANCH_AND_CUT = "branch-and-cut"


@dataclass(frozen=True)
class Progress:
    """One iteration. Numbers are in the user's own sense and units, and None where there is none yet."""

    # "local-search", "certificate", "boundary-point", "newton-cg", "interior-point", "proof" or "branch-and-cut"
    stage: str
    iteration: int  # counted over all stages and restarts
    seconds: float
    order: int | None = None
    value: float | None = None  # at the best feasible point
    bound: float | None = None  # the best proven bound
    objective: float | None = None  # the iterate's objective: no bound until it has converged
    primal_residual: float | None = None
    dual_residual: float | None = None
    sigma: float | None = None
    newton_steps: int = 0
    cg_steps: int = 0
    eigendecompositions: int = 0
    nodes: int | None = None  # of the tree, solved so far
    open_nodes: int | None = None

    @property
    def gap(self) -> float | None:
        """Relative, as in a result."""
        if self.value is None or self.bound is None:
            return None
        return abs(self.value - self.bound) / max(1.0, abs(self.value))

    def __str__(self) -> str:
        figures = (
            ("nodes", self.nodes, ".0f"),
            ("open", self.open_nodes, ".0f"),
            ("R_P", self.primal_residual, ".1e"),
            ("R_D", self.dual_residual, ".1e"),
            ("sigma", self.sigma, ".1e"),
            ("iterate", self.objective, ".8g"),
            ("value", self.value, ".10g"),
            ("bound", self.bound, ".10g"),
            ("gap", self.gap if self.stage == BRANCH_AND_CUT else None, ".1e"),
        )
        shown = "  ".join(f"{name} {number:{style}}" for name, number, style in figures if number is not None)
        return f"{self.iteration:5d} {self.seconds:8.1f}s  {self.stage:<14}  {shown}".rstrip()


# Called on every rank after each iteration. Returning True, on any rank, stops the solve.
Callback = Callable[[Progress], object]
# Polled at every safe point, also inside CG. Returns the reason to stop, such as a signal's name, or None.
Interrupt = Callable[[], str | None]
