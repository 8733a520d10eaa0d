"""What a run with its own settings may make of a checkpoint."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from hpcpoly import memory
from hpcpoly.errors import InputError, TooLargeError
from hpcpoly.result import Result
from hpcpoly.sdp.control import Control
from hpcpoly.sdp.costs import START_UP_BYTES, Shape, memory_at_hand
from hpcpoly.settings import Settings
from hpcpoly.solving.interruptions import stop_message
from hpcpoly.storage.keeping import LEFT_ALONE
from hpcpoly.storage.problem import SHARDED_TERMS
from hpcpoly.storage.store import Share, Stored

_TOLERANCES = ("tol", "gap_tol", "feasibility_tol")
_SETTLED = ("optimal", "infeasible", "unbounded")


def check_same_relaxation(settings: Settings, stored: Stored) -> None:
    saved = stored.meta["settings"]
    for name in ("order", "structure"):
        if saved[name] != getattr(settings, name):
            raise InputError(
                f"{stored.path} is a checkpoint of another relaxation: its {name} is {saved[name] or 'auto'}, "
                f"not {getattr(settings, name) or 'auto'}. {LEFT_ALONE}"
            )


def asks_for_more(settings: Settings, stored: Stored) -> bool:
    """Whether a finished run could have ended with a better answer under these settings."""
    # A setting that the file lacks had its default.
    saved = Settings.from_options({**stored.meta["settings"], "memory_limit": stored.meta.get("memory_limit")})
    result = stored.meta["result"]
    unproven = result["bound"] is not None and not result["bound_proven"]
    if result["status"] == "sos" and not result["evidence"]["proven"] and settings.require_proof:
        return True
    branches_more = settings.may_branch > saved.may_branch or (settings.branching == "on" != saved.branching)
    if (
        any(getattr(settings, name) < getattr(saved, name) for name in _TOLERANCES)
        or raises_order(settings, stored)
        or (settings.max_points > saved.max_points and stored.length("result/points") > 0)
        or (unproven and (settings.require_proof or branches_more or _predates_checks(stored)))
        or has_doubtful_proof(stored)
    ):
        return True
    return result["status"] not in _SETTLED and (
        any(getattr(settings, name) != getattr(saved, name) for name in (*_TOLERANCES, "method"))
        or branches_more
        or saved.require_proof > settings.require_proof
        or (settings.max_order or math.inf) > (saved.max_order or math.inf)
        or (settings.memory_limit or math.inf) > (saved.memory_limit or math.inf)
    )


def raises_order(settings: Settings, stored: Stored) -> bool:
    return (settings.max_order or 0) > (stored.meta["settings"].get("max_order") or 0)


def asks_for_other_points(settings: Settings, stored: Stored) -> bool:
    saved = stored.meta["settings"]
    return bool(settings.max_points > saved["max_points"] or settings.feasibility_tol != saved["feasibility_tol"])


def asks_the_same_of_a_relaxation(settings: Settings, stored: Stored) -> bool:
    """Then one that was worked to its end need not be worked on again."""
    saved, names = stored.meta["settings"], (*_TOLERANCES, "method", "require_proof")
    return all(getattr(settings, name) == saved.get(name, getattr(Settings, name)) for name in names)


def check_room_for_interior_point(shape: Shape, control: Control) -> None:
    needed, free = shape.interior_point_bytes(control.team.size), memory_at_hand(control.team, control.settings)
    if needed >= free:
        raise TooLargeError(
            f"the interior-point method needs about {memory.format_bytes(START_UP_BYTES + needed)} of memory, "
            f"and {memory.format_bytes(START_UP_BYTES + free)} is available"
        )


def has_doubtful_proof(stored: Stored) -> bool:
    """Without the spot check, a proof on several ranks may have lost terms of a shared objective that became alike."""
    identity = "certificate/identity/"
    if not _predates_checks(stored) or stored.meta["result"]["ranks"] == 1 or identity + "power" not in stored:
        return False
    steps = sum(stored.length(f"{identity}derivation/{name}") for name in ("eliminations", "power_rules"))
    large = stored.length("problem/objective/coefficients") > SHARDED_TERMS
    return large and bool(steps or stored.array(identity + "power"))


def _predates_checks(stored: Stored) -> bool:
    return "proven_bound" not in stored.meta["result"]


def as_stopped(saved: Result, reason: str, settings: Settings) -> Result:
    """The answer of a run that was stopped before it could add anything to the checkpoint's."""
    message = stop_message(reason, settings.checkpoint)
    result = replace(saved, status="stopped", stop_reason=reason, message=message, multipliers=None, written=None)
    if result.bound is None or result.bound_proven or not settings.require_proof:
        return result
    bound, value = result.proven_bound, result.value
    gap = None if bound is None or value is None else abs(value - bound) / max(1.0, abs(value))
    return replace(result, bound=bound, bound_proven=bound is not None, gap=gap)


def evidence_in(stored: Stored) -> dict[str, Any]:
    """What a result file takes over from a checkpoint: the certificate, or an SDP's iterate."""
    names = stored.names("state/" if "sdp/c" in stored else "certificate/")
    return {
        name: partial(_share_of, stored, name) if stored.shape(name) else stored.array(name)
        for name in names
        if "/history/" not in name
    }


def _share_of(stored: Stored, name: str) -> Share:
    return Share(stored.share(name))
