"""A relaxation that is ready for work."""

from dataclasses import dataclass, field, replace

from hpcpoly.bounding.driver import SolverState, needs_whole_blocks
from hpcpoly.bounding.result import BoundResult
from hpcpoly.parallel import layout
from hpcpoly.relax.planning import PlannedRelaxation
from hpcpoly.relax.reducing import LISTING_SECONDS
from hpcpoly.relax.relaxation import Relaxation
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import Shape


@dataclass(eq=False)
class BuiltRelaxation:
    """A relaxation's SDP and the work on it, which `bound` advances in place. A checkpoint may look at any time."""

    planned: PlannedRelaxation
    equations: Relaxation
    shape: Shape
    state: SolverState[ScaledRelaxation] | None = None  # None for a cold start
    faces: list[str] = field(default_factory=list)  # the sets of points for which a certificate has been sought afresh
    interim: BoundResult | None = None  # of a `bound` that has not returned

    def close(self) -> None:
        """Collective."""
        self.equations.close()


def build(planned: PlannedRelaxation, control: Control) -> BuiltRelaxation:
    assert planned.plan is not None
    with control.stoppable("building the relaxation"):
        equations = Relaxation(planned.plan, control.team, whole_blocks=needs_whole_blocks(planned.shape, control))
    control.work += LISTING_SECONDS * (planned.shape.entries + planned.shape.extras)
    # With a block that ranks might share, the choice of method must rest on the same figures as the layout did.
    shareable = planned.shape.sizes.max(initial=0) >= layout.SMALLEST_SHARED
    shape = planned.shape if shareable else replace(planned.shape, rows=equations.index.count)
    return BuiltRelaxation(planned, equations, shape)
