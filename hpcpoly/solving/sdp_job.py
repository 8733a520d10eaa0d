"""The solve of an SDP that was read from a file."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpcpoly import memory
from hpcpoly.bounding.driver import Event, Position, SdpDriver, SolverState, first_solver, needs_whole_blocks
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.relax.planning import empty_summary
from hpcpoly.result import Answer
from hpcpoly.sdp.accuracy import Accuracy
from hpcpoly.sdp.control import FAILURES, Control
from hpcpoly.sdp.costs import Shape, memory_at_hand
from hpcpoly.sdp.data import SdpData
from hpcpoly.sdp.equilibration import equilibrating_factors
from hpcpoly.sdp.from_data import raw_sdp
from hpcpoly.sdp.scaled_data import ScaledData
from hpcpoly.sdp.separation import infeasible_side
from hpcpoly.solving import interruptions, saving
from hpcpoly.solving.answer import answer_without_points
from hpcpoly.stopping import Stopped
from hpcpoly.storage.sdp import sdp_arrays, sdp_digest
from hpcpoly.storage.store import Stored

_SIDES = {
    "primal": "No x makes x1*F1 + ... + xm*Fm - F0 semidefinite: the primal problem is infeasible, by a checked ray.",
    "dual": "No semidefinite Y meets the equations: the dual problem is infeasible, by a checked ray, "
    "so the primal has no finite optimum.",
}
_STALLED = "The SDP could not be solved to the tolerance, as when one side has no interior; try a looser --tol."
# A stalled run reports the value of an iterate whose error is below this.
_NEARLY_SOLVED = 1e-2


class SdpJob:
    """Drives the SDP to the tolerance, and keeps the most accurate iterate's figures."""

    def __init__(self, data: SdpData, control: Control) -> None:
        self._data, self._shape, self._control, self._settings = data, Shape.of_data(data), control, control.settings
        if self._settings.require_proof:
            raise InputError("require-proof is for polynomial problems: an SDP's value is numerical, and has no proof")
        needed = self._shape.bytes_per_rank(control.team.size, self._settings.method)
        if needed > (free := memory_at_hand(control.team, self._settings)):
            raise TooLargeError(
                f"this SDP needs about {memory.format_bytes(needed)} of memory a rank, and "
                f"{memory.format_bytes(max(free, 0))} is available"
            )
        self._raw = raw_sdp(data, control.team, needs_whole_blocks(self._shape, control))
        scaled = ScaledData(self._raw, equilibrating_factors(self._raw))
        self._state = SolverState(scaled, scaled.sdp.start(), Position(first_solver(self._shape, control)))
        self._best: Accuracy | None = None
        self._method, self._infeasible, self._failure = self._state.position.stage.value, "", ""

    def solve(self) -> str | None:
        self._control.expect(self._shape.step_seconds(self._control.team.size), self._shape.save_seconds())
        try:
            self._solve()
        except Stopped as stop:
            return stop.args[0]
        except FAILURES as error:
            if self._best is None or not self._control.can_survive(error):
                raise
            self._failure = interruptions.sentence(error)
            return self._control.stop_reason or interruptions.stop_reason(error)
        return None

    def _solve(self) -> None:
        state, driver = self._state, SdpDriver(self._state, self._shape, self._control, polishes=True)
        for event, accuracy in driver.events():
            if event is Event.STEPPED:
                if self._best is None or _error(accuracy) < _error(self._best):
                    self._best, self._method = accuracy, driver.method
                driver.report(accuracy, accuracy.dual_value)
            elif event is Event.STALLED:
                self._infeasible = infeasible_side(self._raw, state.scaled.sdp, state.iterate, self._control) or ""
            if self._infeasible or (event is Event.FINISHED and _error(accuracy) <= self._settings.tol):
                return

    def answer(self, stop_reason: str | None) -> Answer:
        best = self._best
        relaxation = empty_summary("sdp", None) | {"blocks": self._data.sizes.tolist(), "rows": len(self._data.c)}
        if best and not self._infeasible and np.isfinite(_error(best)):
            relaxation |= best.figures(1.0) | {"value": best.dual_value}
        value = None
        if self._infeasible:
            status, message = "infeasible", _SIDES[self._infeasible]
        elif best and _error(best) <= self._settings.tol:
            status, message, value = "optimal", "The SDP is solved: errsdp is within the tolerance.", best.dual_value
        elif stop_reason:
            status, message = "stopped", interruptions.stop_message(stop_reason, self._settings.checkpoint)
        else:
            status, message = "stalled", _STALLED
            if best and _error(best) <= _NEARLY_SOLVED:
                value = best.dual_value
                message += (
                    f" The value is only an estimate, from the best iterate, which would pass a tolerance of "
                    f"about {_error(best):.1e}. It is no bound, and the optimum can be further off than that."
                )
        return answer_without_points(
            status,
            message + self._failure,
            sense="min",
            relaxation=relaxation,
            method=self._method,
            stop_reason=stop_reason,
            value=value,
            evidence={"side": self._infeasible} if self._infeasible else None,
        )

    def names(self) -> tuple[str, ...]:
        return ()

    def digest(self) -> str:
        return sdp_digest(self._data)

    def problem_arrays(self) -> dict[str, Any]:
        return sdp_arrays(self._data)

    def evidence_arrays(self) -> dict[str, Any]:
        return {name: array for name, array in self.snapshot()[1].items() if "/history/" not in name}

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = saving.solver_snapshot(self._state)
        best = asdict(self._best) if self._best and np.isfinite(_error(self._best)) else None
        return meta | {"best": best, "method": self._method}, arrays

    def restore(self, meta: dict[str, Any], stored: Stored) -> None:
        scaled = ScaledData(self._raw, stored.array("state/factors"))
        self._best, self._method = meta["best"] and Accuracy(**meta["best"]), meta["method"]
        self._state = saving.solver_state_from(meta, stored, scaled, self._control)

    def close(self) -> None:
        self._raw.close()


def _error(accuracy: Accuracy) -> float:
    """errsdp, and the effect of the residuals on the objectives, which a small gap can hide."""
    error = max(accuracy.errsdp, accuracy.allowance / (1 + abs(accuracy.primal_value) + abs(accuracy.dual_value)) / 2)
    return error if np.isfinite(error + accuracy.residual + accuracy.primal_value + accuracy.dual_value) else np.inf
