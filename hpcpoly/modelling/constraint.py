"""What comparing polynomials gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn

from hpcpoly.errors import InputError
from hpcpoly.modelling.grid import Grid, Shape
from hpcpoly.modelling.printing import display


class Constraint:
    """A constraint, or an array of them. Each element of `body` is ≥ 0, or = 0 for an `equality`."""

    def __init__(self, body: Any, equality: bool) -> None:
        self.body, self.equality = body, equality

    @property
    def shape(self) -> Shape:
        return self._grid.shape

    @property
    def _grid(self) -> Grid:
        return self.body._grid

    def __getitem__(self, key: Any) -> Constraint:
        return Constraint(self.body[key], self.equality)

    def __iter__(self) -> Iterator[Constraint]:
        return (Constraint(body, self.equality) for body in self.body) if self.shape else iter([self])

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a constraint is neither true nor false. Python would drop half of a chain such as 0 <= x <= 1: write "
            "between(0, x, 1), or two constraints. To compare a NumPy array of polynomials, wrap it in array() first"
        )

    def __str__(self) -> str:
        return f"{self.body} {'==' if self.equality else '>='} 0"

    def __repr__(self) -> str:
        return f"{self.body!r} {'==' if self.equality else '>='} 0"

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"

    def _latex(self) -> str:
        return display(self._grid, latex=True) + (" = 0" if self.equality else r" \ge 0")
