"""The options of a solve, validated on construction."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Hashable
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any

from hpcpoly.errors import InputError


class Structure(StrEnum):
    """The symmetry and sparsity that a relaxation uses. docs/solving.md describes each."""

    NONE = "none"
    SYMMETRY = "symmetry"
    CORRELATIVE = "correlative"
    TERM_BLOCKS = "term-blocks"
    TERM = "term"
    CORRELATIVE_TERM_BLOCKS = "correlative-term-blocks"
    CORRELATIVE_TERM = "correlative-term"
    SUPPORTS = "supports"

    @property
    def has_cliques(self) -> bool:
        return self in (Structure.CORRELATIVE, Structure.CORRELATIVE_TERM_BLOCKS, Structure.CORRELATIVE_TERM)

    @property
    def has_term_sparsity(self) -> bool:
        return self not in (Structure.NONE, Structure.SYMMETRY, Structure.CORRELATIVE, Structure.SUPPORTS)

    @property
    def is_chordal(self) -> bool:
        """Whether term sparsity keeps the cliques of a chordal extension, and not whole connected components."""
        return self in (Structure.TERM, Structure.CORRELATIVE_TERM)


METHODS = ("auto", "newton-cg", "boundary-point")
BRANCHING = ("auto", "on", "off")
STRUCTURES = ("auto", *(structure.value for structure in Structure))


@dataclass(frozen=True)
class Settings:
    """Durations and sizes may be given as text (`"90m"`, `"8G"`); they are held as seconds and bytes."""

    method: str = "auto"
    order: int | None = None  # None, or "auto", climbs
    max_order: int | None = None
    structure: str = "auto"
    tol: float = 1e-6
    gap_tol: float = 1e-6
    feasibility_tol: float = 1e-8
    time_limit: float | None = None
    max_iterations: int | None = None
    memory_limit: int | None = None  # per rank
    checkpoint: str | None = None
    checkpoint_every: float = 600.0
    output: str | None = None
    seed: int = 0
    threads: int | None = None
    max_points: int = 32
    quiet: bool = True
    require_proof: bool = False
    branching: str = "auto"  # True and False stand for "on" and "off"

    @property
    def may_branch(self) -> bool:
        """Under "auto", naming an order, a method or a structure asks for relaxations alone."""
        if self.branching != "auto":
            return self.branching == "on"
        return self.order is None and self.max_order is None and self.method == self.structure == "auto"

    @staticmethod
    def from_options(options: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(Settings)]
        for name in options:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
                raise InputError(f"unknown option {name!r}; {hint}")
        return Settings(**options)

    def __post_init__(self) -> None:
        def convert(name: str, reader: Any, *arguments: Any, optional: bool = False) -> None:
            value = getattr(self, name)
            if value is not None or not optional:
                object.__setattr__(self, name, reader(name.replace("_", "-"), value, *arguments))

        if isinstance(self.order, str) and self.order == "auto":
            object.__setattr__(self, "order", None)
        if isinstance(self.branching, bool):
            object.__setattr__(self, "branching", "on" if self.branching else "off")
        convert("branching", _choice, BRANCHING)
        convert("method", _choice, METHODS)
        convert("structure", _choice, STRUCTURES)
        for name in ("order", "max_order", "threads"):
            convert(name, _whole_number, 1, optional=True)
        convert("max_iterations", _whole_number, 0, optional=True)
        convert("seed", _whole_number, 0)
        convert("max_points", _whole_number, 1)
        for name in ("tol", "gap_tol", "feasibility_tol"):
            convert(name, _tolerance)
        convert("require_proof", _switch)
        convert("time_limit", _seconds, optional=True)
        convert("checkpoint_every", _seconds)
        convert("memory_limit", _bytes, optional=True)
        convert("checkpoint", _path, optional=True)
        convert("output", _path, optional=True)
        if self.order and self.max_order and self.order > self.max_order:
            raise InputError(f"order {self.order} is above max-order {self.max_order}")
        if self.checkpoint and self.output and os.path.realpath(self.checkpoint) == os.path.realpath(self.output):
            raise InputError("checkpoint and output must be different files")


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, Hashable) or value not in {True, False}:
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _tolerance(name: str, value: Any) -> float:
    if not 0 < _number(value) < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}")
    return float(value)


def _seconds(name: str, value: Any) -> float:
    seconds = _number(value)
    if isinstance(value, str):
        text = value.strip().lower()
        if unit := re.fullmatch(r"([0-9.]+)\s*(s|m|min|h|d)", text):
            seconds = _number(unit[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[unit[2][0]]
        elif clock := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?|()(?:(\d+):)?(\d+):(\d+)", text):
            # Slurm's forms: D-H, D-H:M, D-H:M:S, H:M:S and M:S.
            parts = clock.groups()[:4] if clock[1] else clock.groups()[4:]
            seconds = sum(float(part or 0) * size for part, size in zip(parts, (86400, 3600, 60, 1), strict=True))
    if not 0 <= seconds < math.inf:
        raise InputError(f"{name} must be seconds or a duration such as 90m, 2h or 2-00:00:00, not {value!r}")
    return seconds


def _bytes(name: str, value: Any) -> int:
    count = _number(value)
    if isinstance(value, str) and (size := re.fullmatch(r"([0-9.]+)\s*(?:([kmgt])i?b?|b)", value.strip().lower())):
        count = _number(size[1]) * 1024 ** " kmgt".index(size[2] or " ")
    if not 1 <= count < math.inf:
        raise InputError(f"{name} must be bytes or a size such as 500M or 8G, not {value!r}")
    return int(count)


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fsdecode(value):
        raise InputError(f"{name} must be a file name, not {value!r}")
    return os.fsdecode(value)
