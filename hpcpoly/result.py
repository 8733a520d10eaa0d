"""What a solve returns."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

from hpcpoly.errors import InputError
from hpcpoly.progress import Progress

if TYPE_CHECKING:
    from hpcpoly.arrays import Floats
    from hpcpoly.moments import Moments
    from hpcpoly.polynomial.written import Notes, WrittenProblem

FORMAT_VERSION = 1
_EXIT_CODES = {"stalled": 3, "stopped": 75}
_NOT_JSON = ("moments", "history", "names", "coordinates", "written", "notes")


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer:
    """The mathematical part of a result. Every number is in the user's own sense, units and variables."""

    status: str
    message: str
    sense: str
    value: float | None
    points: list[dict[str, Any]]  # of floats, or of complex numbers
    violation: float | None
    bound: float | None
    bound_proven: bool
    proven_bound: float | None = None
    gap: float | None
    relaxation: dict[str, Any]
    method: str
    stop_reason: str | None
    evidence: dict[str, Any] | None = None
    tree: dict[str, int] | None = None  # "nodes", "open" and "cuts"
    multipliers: list[float] | None = None
    moments: Moments | None = field(default=None, compare=False)
    # Internal: the points as they are stored, where that differs; and the problem, where it has multipliers.
    coordinates: Floats | None = field(default=None, compare=False)
    written: WrittenProblem | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Answer):
    """What a solve returns: the answer, and what it cost. docs/results.md describes each attribute."""

    counts: dict[str, int]
    resumed_from: int | None
    seconds: float
    timings: dict[str, float]
    ranks: int
    threads: int
    peak_memory: list[int]
    format_version: int = FORMAT_VERSION
    history: list[Progress] = field(default_factory=list)
    names: tuple[str, ...] = ()
    notes: Notes = field(default_factory=dict, compare=False)  # internal: the problem's

    @cached_property
    def grid(self) -> dict[str, Any] | None:
        """For a MATPOWER case, the dispatch, voltages and nodal prices at the first point."""
        from hpcpoly.formats.grid import GridLayout

        layout = GridLayout.of(self.notes)
        return layout.report(self.points[0], self.multipliers) if layout and self.points else None

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES.get(self.status, 0)

    def to_dict(self) -> dict[str, Any]:
        """The JSON object."""
        own = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _NOT_JSON}
        points = [
            {name: [x.real, x.imag] if isinstance(x, complex) else x for name, x in point.items()}
            for point in self.points
        ]
        return copy.deepcopy(own | {"points": [], "grid": self.grid}) | {"points": points}

    def evaluate(self, expression: Any, point: int = 0) -> Any:
        """An expression, an array of them or a variable's name, at one of the points. NaN where it is undefined."""
        from hpcpoly.modelling import evaluate

        if not -len(self.points) <= point < len(self.points):
            raise InputError(f"this result, with status {self.status!r}, has {len(self.points)} points")
        return evaluate(expression, self.points[point])

    def __getitem__(self, expression: Any) -> Any:
        """Short for `evaluate`."""
        if isinstance(expression, (Integral, slice)):
            raise InputError("a result is indexed by a variable, a name or an expression; its points are in .points")
        return self.evaluate(expression)

    __iter__ = None  # or else Python would iterate by index

    def multiplier(self, constraint: Any) -> Any:
        """The derivative of the optimal value by the right-hand side of a constraint, or of each of several."""
        from hpcpoly.modelling import multiplier

        if self.multipliers is None or self.written is None:
            raise InputError(
                f"this result, with status {self.status!r}, has no multipliers. They need a point where the "
                "constraints' gradients balance the objective's"
            )
        return multiplier(self.written, self.multipliers, constraint)

    def moment(self, expression: Any) -> Any:
        """The relaxation's pseudo-moment. Where a certificate settled the problem, the mean over the optimisers."""
        from hpcpoly.modelling import expansion

        if self.moments is not None:
            table, shape = expansion(expression, self.names)
            values = self.moments.of(table)
            return values.reshape(shape) if shape else float(values[0])
        if self.status != "optimal" or not self.points:
            raise InputError(f"this result, with status {self.status!r}, has no moments")
        return sum(self.evaluate(expression, k) for k in range(len(self.points))) / len(self.points)

    def __str__(self) -> str:
        from hpcpoly.display import as_text

        return as_text(self)

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in ("status", "value", "bound", "bound_proven"))
        return f"Result({', '.join(shown)})"

    def _repr_html_(self) -> str:
        from hpcpoly.display import as_html

        return as_html(self)
