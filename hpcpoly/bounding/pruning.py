"""The work on a node's relaxation, which need only show on which side of a level its value lies."""

import numpy as np

from hpcpoly.bounding.built import BuiltRelaxation
from hpcpoly.bounding.certifier import Certifier
from hpcpoly.bounding.driver import Event, Position, SdpDriver, SolverState, Stage
from hpcpoly.bounding.result import BoundResult, Bracket
from hpcpoly.relax.scaling import ScaledRelaxation
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import Control
from hpcpoly.tuning import branching as tuning


def prune(relaxation: BuiltRelaxation, result: BoundResult, known: Bracket, control: Control) -> None:
    """By the interior-point method, whose iterates bracket the value early. The level is the `known` value."""
    level = np.inf if known.value is None else known.value
    scaled = ScaledRelaxation(relaxation.equations, np.ones(result.search.model.variables))
    relaxation.state = state = SolverState(scaled, scaled.sdp.start(), Position(Stage.INTERIOR_POINT))
    certifier = Certifier(relaxation, result, known, control)
    for event, accuracy in SdpDriver(state, relaxation.shape, control).events():
        is_over = event is Event.STALLED or _falls_short(accuracy, level)
        if is_over or (accuracy.primal_value > level and accuracy.primal < tuning.PROVABLE_RESIDUAL):
            certifier.prove_iterate(state.scaled, state.iterate.x, control)
            if is_over or (result.proof and result.proof.bound >= level):
                break
    certifier.keep_moments(state.scaled, state.iterate.y)


def _falls_short(accuracy: Accuracy, level: float) -> bool:
    value, doubt = accuracy.dual_value, abs(accuracy.dual_value - accuracy.primal_value)
    shortfall = min(level - value, max(1.0, abs(value)))
    return bool(accuracy.residual < tuning.SHORT_RESIDUAL and doubt < tuning.SHORT_DOUBT * shortfall)
